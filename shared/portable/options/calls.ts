// The names that each public call knows, and the unsafe ones that apply to it. The client and the library share these.
import { FILTER_NAMES } from "../pages/filters.ts";
import type { CallNames } from "./checker.ts";
import type { Rule } from "./unsafe-names.ts";
import * as names from "./unsafe-names.ts";

const { COMMITS, conditions, filters, IDEMPOTENCY_KEYS, misplaced, reads, STARTS, synonyms } = names;

const FIELD_KEYS = ["key", "stream", "op", "contentType"];
export const CONTENT_KEYS = ["json", "text", "bytes"];
export const ORIGIN_KEYS = ["principal", "traceparent"];

const SIGNAL = ["signal"];
const JOURNAL = ["journal", "signal"];
const FROM = { number: "from", bigint: "from", string: "from" };
const OTHER_KEY = synonyms("key", `${names.KEYS} keyFrom`);
const OTHER_FOLD = synonyms("fold", "reduce reducer evolve apply");
const FILTERED = reads(`The filters are ${FILTER_NAMES.join(", ")}, and read() takes order: "desc"`);
const UNFILTERED = "Records come oldest first and unfiltered here. read() and entries() take filters";
const KEY_IN_OPTIONS = "Put idempotencyKey in the options, the second argument";
const ONLY_BEFORE = "It gives the newest value, or with before the one as of an offset. For more, use read()";
const WHOLE_REPLAY = "A replay goes on from the sink's own position, or with rebuild from nothing";
const APPENDING: Rule[] = [
  [`expect token ${IDEMPOTENCY_KEYS}`, "An appender chooses its own batches. Use commit or commitBatch"],
  ["key keys keyFrom stream op contentType", "Give it to each entry"],
  ...COMMITS,
];

const SUBSCRIPTION_KEYS = ["filters", "from", "maxAttempts", "leaseSeconds"];
const SUBSCRIBING: Rule[] = [
  synonyms("filters", "filter"),
  ...filters("Put it in filters"),
  synonyms("from", STARTS),
  synonyms("maxAttempts", "attempts retries maxRetries maxRetryCount maxDeliver"),
];

function call(
  name: string,
  strictKeys: string[],
  otherKeys: string[],
  unsafe: Rule[] = [],
  bare = {},
): CallNames {
  return { what: `an option of ${name}`, strictKeys, otherKeys, unsafe, bare };
}

function commit(name: string, keys: string[], unsafe: Rule[], bareString: string): CallNames {
  const rules = [...COMMITS, synonyms("idempotencyKey", IDEMPOTENCY_KEYS), ...unsafe];
  const strictKeys = [...keys, "idempotencyKey", "expect"];
  return { ...call(name, strictKeys, JOURNAL, rules, { string: bareString }), acceptsRecords: true };
}

// biome-ignore format: one row for each call
export const CALLS = {
  /** `rest` is the commit's options. Each side adds the names under which it takes a value. */
  entry: { what: "a member of an entry", strictKeys: FIELD_KEYS, acceptsRecords: true,
    unsafe: [...COMMITS, OTHER_KEY, misplaced(IDEMPOTENCY_KEYS, KEY_IN_OPTIONS)] },
  /** For `commit`, `commitBatch` and `commitEntries`. `rest` is the entries. */
  commit: commit("a commit", [], names.ENTRY_FIELDS, "idempotencyKey"),
  commitEntry: commit("commitEntry", FIELD_KEYS, [OTHER_KEY], "key"),
  commitLines: commit("commitLines", ["keyFrom", "stream"],
    [synonyms("keyFrom", "key keys keyField keyPath"), misplaced("op", "Every line is a put")], "keyFrom"),
  appender: call("appender", [], ["maxQueuedBytes", "signal"], APPENDING, { number: "maxQueuedBytes" }),
  append: call("append", [], [], [["journal signal", "Use commit or commitBatch"], ...APPENDING]),
  checkpoint: call("checkpoint", [], SIGNAL, conditions()),

  read: call("read", [...FILTER_NAMES, "order", "from", "limit"], ["waitSeconds", ...JOURNAL], FILTERED, FROM),
  follow: call("follow", ["from", ...FILTER_NAMES], JOURNAL, FILTERED, FROM),
  readSnapshot: call("readSnapshot", ["from", "limit"], JOURNAL, reads(UNFILTERED), FROM),
  receiver: call("receiver", ["from"], JOURNAL, reads(UNFILTERED), FROM),
  /** `rest` is the receiver's options. */
  fetch: call("a fetch", [], SIGNAL,
    [...filters(UNFILTERED), misplaced(`from ${STARTS}`, "Give from to receiver(), or call setOffset")]),
  get: call("get", ["before"], JOURNAL,
    [...filters(ONLY_BEFORE), ["at from offset version revision timestamp", ONLY_BEFORE]], { number: "before" }),
  streams: call("streams", ["prefix", "from", "limit"], JOURNAL,
    reads("Streams are listed in the order in which they began, and the only filter is prefix"), { string: "prefix", number: "from" }),
  json: call("json", [], ["inexact"], [], { function: "inexact" }),
  listCheckpoints: call("listCheckpoints", [], JOURNAL,
    [["since until before after filter where", "It gives every completed checkpoint"]]),

  /** One object may serve both `load` and `update`. */
  load: call("load", ["initial", "fold", "foldErased", "from"], ["signal", "decide", "retryForMs"], [OTHER_FOLD]),
  update: call("update", ["initial", "fold", "foldErased", "from", "decide"], ["signal", "retryForMs"], [OTHER_FOLD,
    [IDEMPOTENCY_KEYS, "Put the request's id in the entry, and let decide look for it"],
    ...conditions("For other conditions, call load and commit with expect")]),
  campaign: call("campaign", ["leaseMs"], SIGNAL, [synonyms("leaseMs", "lease ttl")], { number: "leaseMs" }),

  replay: call("replay", ["rebuild", "adopt", "skip", "unskip"], JOURNAL,
    [synonyms("skip", "skipOffsets skipped passOver"), ...conditions(), ...filters(WHOLE_REPLAY), [`from reset ${STARTS}`, WHOLE_REPLAY]], { boolean: "rebuild" }),
  waitForSink: call("waitForSink", [], ["timeoutMs", ...JOURNAL], [], { number: "timeoutMs", string: "journal" }),
  reindex: call("reindex", ["adopt"], SIGNAL),
  erase: call("erase", ["idempotencyKey"], JOURNAL, [
    misplaced("offsets reason", "Put it in the first argument"), ["dryRun wait", "It erases at once. erasure() tells how far it has come"],
    ...conditions(), ...filters("It takes offsets, which read() finds")]),
  erasures: call("erasures", ["before"], SIGNAL, [], { number: "before" }),
  subscribe: call("subscribe", SUBSCRIPTION_KEYS, ["onError", "signal"],
    [["to", "The journal itself pushes to a target. Use createSubscription"], ...SUBSCRIBING]),
  createSubscription: call("createSubscription", [...SUBSCRIPTION_KEYS, "to"], JOURNAL, SUBSCRIBING),
  parked: call("parked", ["from"], JOURNAL, [], { number: "from" }),
  /** For `retryParked` and `discardParked`, where an option that is ignored would act on every parked entry. */
  unpark: call("this call", ["offsets"], JOURNAL,
    [synonyms("offsets", "offset entry entries ids 0"), ["from limit dryRun", "It takes offsets, which parked() lists"],
      ...filters("It takes offsets, which parked() lists")], { number: "offsets", string: "offsets" }),
  signalOnly: call("this call", [], SIGNAL),

  client: call("JournalClient", ["url", "token"], ["retryForMs", "timeoutMs", "onRetry", "fetch"], [
    ["prefix keyPrefix filter", "A client sees and writes the whole journal"],
    ["readOnly readonly", "Use a token with only journal:read"]]),
  /** `rest` is `parameters`. */
  clientCredentials: call("clientCredentials",
    ["tokenUrl", "clientId", "clientSecret", "scope", "parameters", "method"], ["fetch"],
    [misplaced("audience resource", "Put it in parameters"), synonyms("parameters", "params extraParams")]),
  /** Other libraries take their demands on a token with each call. `rest` is the Verifier's issuers. */
  verify: call("verify", ["certificate"], [], [
    misplaced("issuer issuers iss audience audiences aud profile rules subjectClaim requireEncryption jwksUri",
      "Give it to the Verifier, with its issuer"),
    [names.TOKEN_DEMANDS, "Check the scopes, principal or claims of the result"],
    synonyms("certificate", "cert clientCert clientCertificate")]),
} satisfies Record<string, CallNames>;
