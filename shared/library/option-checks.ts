// The names that `openJournal` knows.
import { ConfigurationError } from "../journal/errors.ts";
import { type CallNames, type OptionCheck, optionCheck } from "../portable/options/checker.ts";
import { KAFKA, KAFKA_AUTH, type Members, OPENING, SSL } from "../portable/options/unsafe-names.ts";

const invalid = (name: string, problem: string): Error =>
  new ConfigurationError(`${name} ${problem}.`, { details: { field: name } });
const check = (call: CallNames, extra?: Partial<CallNames>): OptionCheck => optionCheck(call, invalid, extra);

const COMMON = {
  strictKeys: [
    "claims",
    "claimLifetimeMs",
    "subscriptions",
    "index",
    "snapshots",
    "archive",
    "skipOffsets",
    "schemas",
  ],
  otherKeys: ["checkpointsFrom", "indexFields", "indexSeparators", "commitTimeoutMs", "onWarning", "signal"],
  unsafe: OPENING,
};

const checkEmbedded = check(
  {
    what: "an option of an embedded journal",
    strictKeys: ["path"],
    unsafe: [["encryptionKey", "The file is not encrypted"]],
  },
  COMMON,
);

// `openJournal` itself refuses the other two.
const checkAtUrl = check(
  { what: "an option of a journal with a log URL", strictKeys: ["log"], otherKeys: ["path", "brokers"] },
  COMMON,
);

const checkKafka = check(
  {
    what: "an option of a journal on Kafka",
    strictKeys: ["brokers", "topic", "ssl", "auth"],
    otherKeys: ["compression"],
    unsafe: KAFKA,
  },
  COMMON,
);

const checkSsl = check({
  what: "an option of ssl",
  strictKeys: ["ca", "cert", "key", "pfx", "passphrase", "servername", "minVersion", "ciphers"],
  // Node reads these too.
  otherKeys: ["crl", "maxVersion", "secureProtocol", "secureOptions", "ecdhCurve", "sigalgs"],
  unsafe: [SSL],
});

const checkAuth = check({
  what: "an option of auth",
  strictKeys: [
    ...["mechanism", "username", "password", "region", "credentials", "roleArn", "sessionName"],
    ...["tokenUrl", "clientId", "clientSecret", "privateKey", "keyId", "scope", "audience", "token"],
    ...["extensions", "principal", "keytab", "serviceName", "resource", "assertionAudience", "fetch"],
  ],
  otherKeys: ["timeoutMs"],
  unsafe: KAFKA_AUTH,
});

/** Beside `path` or `brokers`, programs have passed their own `log`, such as a logger or a level. That only draws a warning. */
export function namesLog(options: object): boolean {
  const { log, path, brokers } = options as Members;
  if (typeof log !== "string") return false;
  return (path === undefined && brokers === undefined) || /^(dynamodb|sqlite):/.test(log);
}

export function checkJournalOptions(options: object): void {
  const { path, ssl, auth } = options as Members;
  (namesLog(options) ? checkAtUrl : path === undefined ? checkKafka : checkEmbedded)(options);
  if (typeof ssl === "object") checkSsl(ssl);
  if (typeof auth === "object") checkAuth(auth);
}
