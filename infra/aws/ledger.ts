// The ledger's bucket and its signing key. A setting that names one of the deployer's own takes its place.
import type { Faults } from "./faults.ts";
import type { Plan } from "./plan.ts";
import { onlyReadBy } from "./secrets.ts";
import { pathOf, privateBucket } from "./storage.ts";
import { join, type Resources, ref, resource, retained, type Value } from "./template.ts";

const PLACES = { JOURNAL_LEDGER: "ledger", JOURNAL_ARCHIVE: "archive" } as const;
const KEY_CHARACTERS = 64;

type Place = keyof typeof PLACES;

/** Whoever trims means to delete, and so gets an archive only by asking for one. */
function hasArchive({ stack, settings }: Plan): boolean {
  return (
    stack.STACK_LEDGER &&
    (stack.STACK_ARCHIVE ?? (settings.JOURNAL_ARCHIVE !== undefined || !settings.JOURNAL_TRIM))
  );
}

/** Its bucket, and its path with the bucket's name. Nothing if the stack has no such place. */
export function placeOf(plan: Plan, setting: Place): { bucket: Value; path: Value } | undefined {
  if (!(setting === "JOURNAL_ARCHIVE" ? hasArchive(plan) : plan.stack.STACK_LEDGER)) return undefined;
  const path = pathOf(plan.settings[setting]);
  const bucket = path?.split("/")[0] ?? ref("LedgerBucket");
  return { bucket, path: path ?? join`${bucket}/${PLACES[setting]}` };
}

export function ledgerVariables(plan: Plan): Record<string, Value | undefined> {
  const urlOf = (setting: Place): Value | undefined => {
    const place = placeOf(plan, setting);
    return place && join`s3://${place.path}`;
  };
  return {
    JOURNAL_LEDGER: urlOf("JOURNAL_LEDGER"),
    JOURNAL_ARCHIVE: urlOf("JOURNAL_ARCHIVE"),
    JOURNAL_LEDGER_KEY: makesKey(plan) ? ref("LedgerKey") : plan.settings.JOURNAL_LEDGER_KEY,
  };
}

export function makesKey({ stack, settings }: Plan): boolean {
  return stack.STACK_LEDGER && settings.JOURNAL_LEDGER_KEY === undefined;
}

function makesBucket(plan: Plan): boolean {
  return (Object.keys(PLACES) as Place[]).some(
    (setting) => placeOf(plan, setting) && !plan.settings[setting],
  );
}

export function describeLedger(plan: Plan): Resources {
  const { STACK_LEDGER_LOCK_DAYS: Days, STACK_LEDGER_LOCK_MODE: mode = "governance" } = plan.stack;
  const lock = Days && {
    ObjectLockEnabled: true,
    ObjectLockConfiguration: {
      ObjectLockEnabled: "Enabled",
      Rule: { DefaultRetention: { Mode: mode.toUpperCase(), Days } },
    },
  };
  // No rule expires anything, so a file that is replaced or deleted can always be brought back.
  return {
    ...(makesBucket(plan) && privateBucket("LedgerBucket", lock || {})),
    ...(makesKey(plan) && signingKey()),
  };
}

function signingKey(): Resources {
  return {
    // One whose deploy is rolled back may already have signed.
    LedgerKey: retained(
      resource("SecretsManager::Secret", {
        Description: "Signs the journal's ledger",
        GenerateSecretString: { PasswordLength: KEY_CHARACTERS, ExcludePunctuation: true },
      }),
    ),
    LedgerKeyPolicy: onlyReadBy("LedgerKey", ["CheckpointRole"]),
  };
}

export function ledgerFaults({ stack, settings }: Plan): Faults {
  if (!stack.STACK_LEDGER) {
    const named = Object.entries({ ...settings, ...stack }).filter(
      ([key, value]) => value && /^\w+_(LEDGER|ARCHIVE)/.test(key),
    );
    return named.map(([key]) => `${key} has no effect with STACK_LEDGER=false.`);
  }
  return [
    ...(Object.keys(PLACES) as Place[]).map(
      (key) => settings[key]?.startsWith("file:") && `${key} must be s3://bucket/prefix on AWS.`,
    ),
    stack.STACK_ARCHIVE === false &&
      settings.JOURNAL_ARCHIVE !== undefined &&
      "JOURNAL_ARCHIVE names an archive, and STACK_ARCHIVE=false asks for none.",
    stack.STACK_LEDGER_LOCK_MODE !== undefined &&
      !stack.STACK_LEDGER_LOCK_DAYS &&
      "STACK_LEDGER_LOCK_MODE needs STACK_LEDGER_LOCK_DAYS.",
    stack.STACK_LEDGER_LOCK_DAYS !== undefined &&
      settings.JOURNAL_LEDGER !== undefined &&
      "STACK_LEDGER_LOCK_DAYS locks the stack's own bucket, and JOURNAL_LEDGER names another. Turn Object Lock on there.",
  ];
}
