// Which log and which stores the settings name.
import { ConfigurationError } from "../../journal/errors.ts";
import { type LogUrl, type StoreUrls, withDefaultStores } from "../../library/stores.ts";
import type { Settings } from "./index.ts";

/** `undefined` if the settings name no log. */
export function logUrlOf(settings: Settings): LogUrl | undefined {
  const { JOURNAL_LOG, JOURNAL_PATH, JOURNAL_TOPIC, KAFKA_BROKERS, MSK_CLUSTER_ARN } = settings;
  if (JOURNAL_LOG && JOURNAL_PATH) throw new ConfigurationError("Set JOURNAL_LOG or JOURNAL_PATH, not both.");
  const url = JOURNAL_PATH ? `sqlite:${JOURNAL_PATH}` : JOURNAL_LOG;
  if (url === undefined) return JOURNAL_TOPIC === undefined ? undefined : `kafka:${JOURNAL_TOPIC}`;
  if (KAFKA_BROKERS || MSK_CLUSTER_ARN) {
    throw new ConfigurationError(
      `Set ${JOURNAL_PATH ? "JOURNAL_PATH" : "JOURNAL_LOG"} or the brokers (KAFKA_BROKERS, MSK_CLUSTER_ARN), not both.`,
    );
  }
  return url as LogUrl;
}

export function storeUrlsOf(settings: Settings): StoreUrls {
  return withDefaultStores({
    log: logUrlOf(settings),
    claims: settings.JOURNAL_CLAIMS,
    subscriptions: settings.JOURNAL_SUBSCRIPTIONS,
    index: settings.JOURNAL_INDEX,
    snapshots: settings.JOURNAL_SNAPSHOTS,
    ledger: settings.JOURNAL_LEDGER,
    archive: settings.JOURNAL_ARCHIVE,
  });
}

/** Whether each request reaches the log with its caller's own token. */
export function actsAsCaller(settings: Settings): boolean {
  return settings.KAFKA_AUTH === "caller" && (logUrlOf(settings)?.startsWith("kafka:") ?? true);
}
