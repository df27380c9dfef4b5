// What `journal serve` refuses to start with, and what it warns of.
import { ConfigurationError } from "../../shared/journal/errors.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import type { Settings } from "../../shared/server/settings/index.ts";
import { secretSetting, secretValue } from "../../shared/server/settings/secrets.ts";
import { storeUrlsOf } from "../../shared/server/settings/stores.ts";
import { listedTargets } from "../../shared/server/settings/targets.ts";
import { localPathOf } from "../../shared/stores/local-paths.ts";
import { parseSinkList } from "../../shared/stores/sinks/sink-list.ts";
import { refuseFaults } from "../aws/faults.ts";
import { isWebhook } from "../aws/targets.ts";

const NEEDED_FOR = {
  claims: "commits with an idempotency key, which the client always sends",
  subscriptions: "subscriptions",
  index: "streams",
  snapshots: "checkpoints",
  ledger: "seals and receipts",
  archive: "a restore",
};

export function checkSettings(settings: Settings): void {
  const { AUTH_ISSUER, JOURNAL_LEDGER, JOURNAL_LEDGER_KEY, JOURNAL_ARCHIVE } = settings;
  const { log, ...stores } = storeUrlsOf(settings);
  refuseFaults([
    (!AUTH_ISSUER || !settings.AUTH_AUDIENCE) &&
      "Set AUTH_ISSUER and AUTH_AUDIENCE: the server takes tokens from your own issuer, and makes none. To try a journal without one, run `journal dev`.",
    !log && "Name the log, in JOURNAL_LOG or in JOURNAL_TOPIC with the KAFKA_ settings.",
    [log, ...Object.values(stores)].includes("sqlite::memory:") &&
      "A store in :memory: would be lost with the process. Name a file.",
    JOURNAL_LEDGER && !JOURNAL_LEDGER_KEY && "JOURNAL_LEDGER needs JOURNAL_LEDGER_KEY.",
    JOURNAL_ARCHIVE && !JOURNAL_LEDGER && "JOURNAL_ARCHIVE needs JOURNAL_LEDGER.",
    settings.JOURNAL_TRIM && !settings.JOURNAL_SNAPSHOTS && "JOURNAL_TRIM needs JOURNAL_SNAPSHOTS.",
    settings.JOURNAL_TARGETS &&
      !stores.subscriptions &&
      "JOURNAL_TARGETS needs JOURNAL_SUBSCRIPTIONS or JOURNAL_CLAIMS.",
  ]);
}

/** Apart from the other settings, since the list may be in a secret. */
export async function checkTargets(runtime: Runtime): Promise<void> {
  if (runtime.settings.JOURNAL_WEBHOOK_SECRET) return;
  const webhook = (await listedTargets(runtime)).find(({ url }) => isWebhook(url));
  refuseFaults([
    webhook &&
      `Target ${webhook.name} is a webhook, whose messages are signed. Set JOURNAL_WEBHOOK_SECRET to what this prints: echo whsec_$(openssl rand -base64 32)`,
  ]);
}

/** A replica cannot see the others, so it must go by the URLs. */
export async function checkStoresAreShared(runtime: Runtime): Promise<void> {
  const names = ["LOG", "CLAIMS", "SUBSCRIPTIONS", "INDEX", "SNAPSHOTS", "LEDGER", "ARCHIVE"] as const;
  const local = names
    .map((name) => `JOURNAL_${name}` as const)
    .filter((name) => localPathOf(runtime.settings[name]));
  const found: string[] = [...(runtime.settings.JOURNAL_PATH ? ["JOURNAL_PATH"] : []), ...local];
  for (const { name, url } of parseSinkList((await secretSetting(runtime, "JOURNAL_SINKS")) ?? "")) {
    if (localPathOf(await secretValue(runtime, `The URL of sink ${name}`, url)))
      found.push(`the sink ${name}`);
  }
  if (found.length === 0) return;
  throw new ConfigurationError(
    `These are files on this machine, which other replicas could not share: ${found.join(", ")}. Replicas with ` +
      "stores of their own would write a retry twice, and give out the same versions. Name stores on DynamoDB, S3 or " +
      "PostgreSQL, or add --single if this is the only replica.",
  );
}

export function warnOfMissingStores({ settings, logger }: Runtime): void {
  const urls = storeUrlsOf(settings);
  for (const [store, neededFor] of Object.entries(NEEDED_FOR)) {
    if (urls[store as keyof typeof NEEDED_FOR]) continue;
    logger.warn("store not set", { setting: `JOURNAL_${store.toUpperCase()}`, neededFor });
  }
}
