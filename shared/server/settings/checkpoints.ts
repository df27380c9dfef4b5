import { DEFAULT_CHECKPOINTS_KEPT } from "../../journal/checkpoint/tuning.ts";
import { custom, flag, integer, matching, withDefault } from "./setting.ts";

const MOST_DAYS = 36_500;

export const filePlace = matching(
  /^(s3:\/\/[a-z\d][a-z\d.-]{2,62}(\/.*)?|file:.+)$/,
  "must be s3://bucket/prefix or file:path",
);

function parseAges(text: string): ReadonlyMap<string, number> {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    // The parser's message quotes the value.
  }
  if (typeof parsed !== "object" || parsed === null || Array.isArray(parsed))
    throw new Error('must be a JSON object of prefixes and days, such as {"audit/": 2557}');
  const ages = new Map<string, number>(Object.entries(parsed));
  if (![...ages.values()].every((days) => Number.isInteger(days) && days >= 1 && days <= MOST_DAYS))
    throw new Error(`must give each prefix a whole number of days from 1 to ${MOST_DAYS}`);
  // JSON.parse keeps the last of two equal names, which could be the shorter age. Every string here is a name.
  if ((text.match(/"(?:[^"\\]|\\.)*"/g)?.length ?? 0) > ages.size) throw new Error("has a prefix twice");
  return ages;
}

export const checkpointSettings = {
  JOURNAL_SNAPSHOTS: filePlace,
  JOURNAL_CHECKPOINTS_KEPT: withDefault(integer(1, 1000), DEFAULT_CHECKPOINTS_KEPT),
  JOURNAL_CHECKPOINTS_FROM: withDefault(integer(0, Number.MAX_SAFE_INTEGER), 0),
  JOURNAL_TRIM: withDefault(flag(), false),
  JOURNAL_ERASE_AFTER_DAYS: custom(parseAges),
};

/**
 * How long an erasure may be pending before someone should look. A topic is trimmed past an entry only once no
 * idempotency key can need it, which takes up to an hour more than their lifetime.
 */
export function erasureOverdueSeconds(
  { JOURNAL_CLAIM_LIFETIME_SECONDS: claims }: { readonly JOURNAL_CLAIM_LIFETIME_SECONDS: number },
  isTopic: boolean,
  checkpointMinutes: number,
): number {
  return (isTopic ? claims + 3600 : 0) + Math.max(3 * 3600, 4 * checkpointMinutes * 60);
}

/** Read by whoever schedules the checkpoints, the AWS stack or `journal serve`, and by no function. */
export const checkpointScheduleSettings = {
  STACK_CHECKPOINT_MINUTES: withDefault(integer(1, 360), 15),
};
