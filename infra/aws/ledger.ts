// The ledger's bucket and its signing key. Each is left out if a setting names the deployer's own.
import type { Faults } from "./faults.ts";
import type { Plan } from "./plan.ts";
import { onlyReadBy } from "./secrets.ts";
import { pathOf, privateBucket } from "./storage.ts";
import { join, type Resources, ref, resource, retained, type Value } from "./template.ts";

const FOLDERS = { JOURNAL_LEDGER: "ledger", JOURNAL_ARCHIVE: "archive" } as const;
const KEY_CHARACTERS = 64;

type StoreSetting = keyof typeof FOLDERS;

/** With trimming on, the archive is opt-in, since trimming is meant to delete. */
function hasArchive({ stack, settings }: Plan): boolean {
  return (
    stack.STACK_LEDGER &&
    (stack.STACK_ARCHIVE ?? (settings.JOURNAL_ARCHIVE !== undefined || !settings.JOURNAL_TRIM))
  );
}

/** The store's bucket, and its path including the bucket's name. `undefined` if the stack has no such store. */
export function s3LocationOf(plan: Plan, setting: StoreSetting): { bucket: Value; path: Value } | undefined {
  if (!(setting === "JOURNAL_ARCHIVE" ? hasArchive(plan) : plan.stack.STACK_LEDGER)) return undefined;
  const path = pathOf(plan.settings[setting]);
  const bucket = path?.split("/")[0] ?? ref("LedgerBucket");
  return { bucket, path: path ?? join`${bucket}/${FOLDERS[setting]}` };
}

export function ledgerVariables(plan: Plan): Record<string, Value | undefined> {
  const urlOf = (setting: StoreSetting): Value | undefined => {
    const location = s3LocationOf(plan, setting);
    return location && join`s3://${location.path}`;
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
  return (Object.keys(FOLDERS) as StoreSetting[]).some(
    (setting) => s3LocationOf(plan, setting) && !plan.settings[setting],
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
  // No rule expires anything, so a file that is replaced or deleted can be brought back, unless an erasure destroyed it.
  return {
    ...(makesBucket(plan) && privateBucket("LedgerBucket", lock || {})),
    ...(makesKey(plan) && signingKey()),
  };
}

function signingKey(): Resources {
  return {
    // Retained even on a rollback, since it may already have signed.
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
    ...(Object.keys(FOLDERS) as StoreSetting[]).map(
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
