import { ConfigurationError } from "../../journal/errors.ts";
import type { Settings } from "./index.ts";

const DAY_SECONDS = 86_400;

type LogDaysSettings = Pick<
  Settings,
  "JOURNAL_LOG_DAYS" | "JOURNAL_LOG" | "JOURNAL_PATH" | "JOURNAL_ARCHIVE" | "JOURNAL_CLAIM_LIFETIME_SECONDS"
>;

/** The topic's retention, if JOURNAL_LOG_DAYS asks for one. Throws if the other settings make that unsafe. */
export function logRetentionMs(settings: LogDaysSettings): number | undefined {
  const { JOURNAL_LOG_DAYS: days, JOURNAL_LOG, JOURNAL_PATH, JOURNAL_ARCHIVE } = settings;
  if (days === undefined) return undefined;
  const least = Math.ceil((2 * settings.JOURNAL_CLAIM_LIFETIME_SECONDS) / DAY_SECONDS);
  const fault =
    ((JOURNAL_LOG || JOURNAL_PATH) && "is only for a Kafka topic. Other logs erase in place") ||
    (!JOURNAL_ARCHIVE && "needs JOURNAL_ARCHIVE, or the entries that expire would be lost") ||
    (days < least && `must be at least ${least}, which is twice JOURNAL_CLAIM_LIFETIME_SECONDS`);
  if (!fault) return days * DAY_SECONDS * 1000;
  throw new ConfigurationError(`JOURNAL_LOG_DAYS ${fault}.`, { details: { setting: "JOURNAL_LOG_DAYS" } });
}
