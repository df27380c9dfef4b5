import { checkedFields, checkedSeparators, DEFAULT_SEPARATORS } from "../../journal/index/terms.ts";
import { parseOffsets } from "../../journal/skipping-log.ts";
import { DEFAULT_CLAIM_LIFETIME_MS, DEFAULT_COMMIT_TIMEOUT_MS } from "../../journal/writer.ts";
import { splitList } from "../../portable/lists.ts";
import { LOG_LEVELS } from "../lambda/logger.ts";
import { custom, flag, integer, matching, oneOf, text, withDefault } from "./setting.ts";

const store = matching(/^(dynamodb:\/\/[\w.-]{3,255}|sqlite:.+)$/, "must be dynamodb://table or sqlite:path");

export const journalSettings = {
  JOURNAL_TOPIC: matching(/^[\w.-]{1,249}$/, "must be 1 to 249 letters, digits, dots, dashes or underscores"),
  JOURNAL_PATH: text(),
  JOURNAL_LOG: store,
  JOURNAL_CLAIMS: store,
  JOURNAL_SUBSCRIPTIONS: store,
  JOURNAL_INDEX: store,
  JOURNAL_INDEX_FIELDS: custom((value) => checkedFields(splitList(value))),
  JOURNAL_INDEX_SEPARATORS: withDefault(custom(checkedSeparators), DEFAULT_SEPARATORS),
  JOURNAL_CLAIM_LIFETIME_SECONDS: withDefault(integer(1, 365 * 86_400), DEFAULT_CLAIM_LIFETIME_MS / 1000),
  JOURNAL_COMMIT_TIMEOUT_MS: withDefault(integer(100, 27_000), DEFAULT_COMMIT_TIMEOUT_MS),
  JOURNAL_SCHEMAS: text(),
  JOURNAL_SKIP_OFFSETS: custom(parseOffsets),
  JOURNAL_FUNCTION_PREFIX: text(),
  JOURNAL_LOG_LEVEL: withDefault(oneOf(LOG_LEVELS), "info"),
  JOURNAL_LOG_READS: withDefault(flag(), false),
};
