// The names that are dangerous to ignore, as users of other logs and stores write them. They are compared as words,
// so `ifMatch` also stands for `If-Match` and `IF_MATCH`. Listing a new one breaks the programs that pass it.
import { FILTER_NAMES, isAscending } from "../pages/filters.ts";

export type Members = Readonly<Record<string, unknown>>;

export interface UnknownOption {
  readonly name: string;
  readonly value: unknown;
  /** The object that has it. */
  readonly given: Members;
  /** The call's other argument, or each element of it. */
  readonly rest: readonly (Members | undefined)[];
}

type Judge = (option: UnknownOption) => "refuse" | "warn" | "pass";

/** The names are separated by white space. The advice says what to do instead. By default, `unlessFalse` judges. */
export type Rule = readonly [names: string, advice: string, judge?: Judge];

function refuseIf(isDangerous: (option: UnknownOption) => unknown): Judge {
  return (option) => (isDangerous(option) ? "refuse" : "warn");
}

/** `reverse: false` asks for nothing. */
export const unlessFalse = refuseIf(({ value }) => value !== false);
const ifFalse = refuseIf(({ value }) => value === false);

/** A misplaced name does no harm if its right place has the same value, as when one object serves as both. */
const unlessAgreed: Judge = (option) => {
  const { name, value, rest } = option;
  const agrees = (place: Members | undefined): boolean => {
    const there = place?.[name] ?? (name === "op" ? "put" : undefined);
    return there === value || (typeof value === "object" && JSON.stringify(there) === JSON.stringify(value));
  };
  return rest.every(agrees) ? "pass" : unlessFalse(option);
};

/** Programs pass their own objects, so such a name is a request only in a commit that has `other`. */
const ifBeside = (other: string): Judge =>
  refuseIf(({ given, rest }) => [given, ...rest].some((place) => place?.[other]));

/** Other words for the option `meant`. Beside that option itself, they are only extras. */
export function synonyms(meant: string, names: string): Rule {
  const judge = refuseIf(({ value, given }) => value !== false && given[meant] === undefined);
  return [names, `The likely name is ${meant}`, judge];
}

const CONDITIONS = `expect expected expectedVersion expectVersion expectedStreamVersion expectedRevision
  expectedOffset expectedPosition expectedSequence expectedLastSequence expectedState previousVersion baseVersion
  matchSeqNum ifMatch ifNoneMatch ifExists ifNotExists ifAbsent ifVersion onlyIf mustExist mustNotExist createOnly
  condition conditions conditionExpression precondition fencingToken cas nx xx ifmatch expectedversion`;
export const IDEMPOTENCY_KEYS = `idempotencyKey idempotencyId idempotencyToken idempotenceKey idempotentKey
  dedupKey dedupId dedupeKey dedupeId deduplicationKey deduplicationId messageDeduplicationId`;
export const KEYS = "entryKey recordKey messageKey partitionKey";
export const FIELDS = `key keys stream op contentType contenttype ${KEYS}`;
export const STARTS =
  "offset position cursor next start after fromOffset startOffset startAt startFrom startAfter";
const FILTERS = `${FILTER_NAMES.join(" ")} keys streams subjects streamId streamName keyPrefix streamPrefix
  prefixes startsWith type types eventType eventTypes filter filters query match pattern exclude entriesOnly
  to toOffset end endOffset asOf last fromTime toTime startTime endTime fromTimestamp toTimestamp
  reverse reversed desc descending backwards newestFirst upTo maxOffset tags`;
export const TOKEN_DEMANDS = `scope scopes requiredScope requiredScopes role roles requiredRoles groups permissions
  claims requiredClaims subject sub clientId azp nonce typ tokenUse algorithms maxAge maxTokenAge
  expectedAudience expectedIssuer allowedAudiences`;

const USE_EXPECT =
  "The only condition is expect: { stream: version }, in a commit's options. To make a retry safe, use idempotencyKey";
const CONDITION_HEADERS = ["if-match", "if-none-match", "idempotency-key", "x-idempotency-key"];

export const conditions = (advice = USE_EXPECT): Rule[] => [
  [CONDITIONS, advice],
  ["overwrite upsert", advice, ifFalse],
  ["dryRun dryrun validateOnly", "The call would take effect"],
];

export const filters = (advice: string): Rule[] => [
  [FILTERS, advice],
  ["order orderBy sort direction", advice, refuseIf(({ value }) => !isAscending(value))],
];

export const reads = (advice: string): Rule[] => [
  ...filters(advice),
  synonyms("from", STARTS),
  ["fromBeginning", "The likely name is from", ifFalse],
];

export const misplaced = (names: string, advice: string): Rule => [names, advice, unlessAgreed];

const isDelete = (place: Members | undefined): boolean => place?.op === "delete";

/** For a commit's entries and for its options. */
export const COMMITS: Rule[] = [
  ...conditions(),
  [
    "erased",
    "The entry's value was erased, and an empty one would be written in its place",
    refuseIf(({ value }) => "valueHash" in Object(value)),
  ],
  ["version revision streamVersion", USE_EXPECT, ifBeside("stream")],
  ["streamId streamName", "The likely name is stream", ifBeside("expect")],
  [
    "delete remove tombstone",
    'To remove a key, give the entry op: "delete"',
    ({ value, given, rest }) =>
      value !== true ? "warn" : isDelete(given) || rest.every(isDelete) ? "pass" : "refuse",
  ],
];

const IN_ENTRY = "Put it in the entry: each entry has its own key, stream, op and contentType";

export const ENTRY_FIELDS: Rule[] = [
  misplaced(FIELDS, IN_ENTRY),
  ["keyFrom", IN_ENTRY, refuseIf(({ rest }) => rest.some((entry) => entry?.key === undefined))],
];

export const HTTP_COMMITS: Rule[] = [
  ["principal", "The journal takes the principal from the token"],
  [
    "headers",
    "To add a header, give the client a fetch that does",
    refuseIf(({ value }) =>
      (value instanceof Headers ? [...value.keys()] : Object.keys(Object(value))).some((name) =>
        CONDITION_HEADERS.includes(name.toLowerCase()),
      ),
    ),
  ],
];

export const OPENING: Rule[] = [
  [
    "readOnly readonly mustExist fileMustExist",
    "A journal opens for reading and writing, and is created if it is missing",
  ],
  ["create createIfMissing allowAutoTopicCreation", "A journal is created if it is missing", ifFalse],
  ["prefix keyPrefix filter", "A journal is opened whole"],
];

/** To ignore these would connect in the clear, or as nobody. */
export const KAFKA: Rule[] = [
  [
    "tls secure ca cert pfx",
    "The likely name is ssl",
    refuseIf(({ value, given }) => value && !given.ssl && !given.auth),
  ],
  [
    "sasl mechanism authentication",
    "The likely name is auth",
    refuseIf(({ value, given }) => value && !given.auth),
  ],
];

export const SSL: Rule = [
  "rejectUnauthorized checkServerIdentity",
  "The broker's certificate and host name are always checked, in the standard way",
  ({ value }) => (value === true ? "pass" : "warn"),
];

/** To ignore these would connect as another identity. */
export const KAFKA_AUTH: Rule[] = [
  synonyms(
    "credentials",
    "accessKeyId secretAccessKey awsAccessKeyId profile awsProfile credentialsProvider",
  ),
  synonyms("roleArn", "role assumeRole assumeRoleArn awsRoleArn"),
];

const WHOLE_LOG = "A sink gets every entry from the start. Skip the unwanted ones in apply";

export const SINKS: Rule[] = [
  ...filters(WHOLE_LOG),
  [`from ${STARTS}`, WHOLE_LOG, refuseIf(({ value }) => value !== 0)],
];
