// Erases from a log that cannot rewrite a record, by trimming it once the archive can serve the rest.
//
// Sinks, snapshots and subscriptions read the archive, so they do not hold this trim back. Writers read only
// the log: to find an unconfirmed commit, and the versions that the index lacks.
import { heldForClaimsMs } from "../../journal/checkpoint/trim.ts";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { AccessDeniedError, CannotTrimError } from "../../journal/errors.ts";
import { CLOCK_SPREAD_MS } from "../../journal/limits.ts";
import type { Abortable, Log } from "../../journal/log.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { sealedBound } from "../tasks/sealing.ts";

const DEFAULT_SEGMENT_MS = 7 * 86_400_000;

/** What the log's start has to reach for one request. */
interface Goal {
  /** From this start on, no read of the log returns the values. */
  readonly unreadable: number;
  /** The time of the request's last record. */
  readonly time: number;
  /** A record that is stamped later than this is in a later segment. */
  readonly rollsAt?: number | undefined;
  /** From this start on, the segments that hold the values are deleted. Unknown until the log has such a record. */
  readonly deleted?: number | undefined;
}

/** Why the log's start stays below a goal. */
interface Hold {
  readonly by: "claims" | "index" | "archive" | "no archive" | "no right" | "brokers";
  /** The start that it allows. */
  readonly start: number;
}

export async function trimPast(
  runtime: Runtime,
  log: Log,
  requests: readonly Settling[],
  options: Abortable,
): Promise<CopyStatus[]> {
  const { start: before } = await log.describe(options);
  const canTrim = await log.trim(before, options).then(
    () => true,
    (error) => (error instanceof CannotTrimError ? false : Promise.reject(error)),
  );
  const segmentMs = canTrim ? await log.segmentMs?.(options) : undefined;
  const goals: Goal[] = [];
  for (const request of requests) goals.push(await goalOf(runtime, request, segmentMs, options));
  const wanted = goals.flatMap(({ unreadable, deleted = 0 }) => [unreadable, deleted]);
  const holds = canTrim
    ? await trimTowards(runtime, wanted, options)
    : [{ by: "brokers", start: 0 } as const];
  const { start } = await log.describe(options);

  return goals.map((goal, n): CopyStatus => {
    // Where nothing can trim, only retention moves the start, and that deletes whole segments.
    if (start >= ((canTrim ? goal.deleted : goal.unreadable) ?? Infinity)) return { state: "erased" };
    if (start >= goal.unreadable) return inSegment(goal);
    const hold = holds.find((each) => each.start < goal.unreadable)?.by ?? "archive";
    const isWaiting = hold === "claims" || hold === "index" || hold === "archive";
    // A copy that has been `kept` is never `pending` again, and its detail must not go stale.
    const state = isWaiting && requests[n]?.previous?.state !== "kept" ? "pending" : "kept";
    return { state, readable: true, detail: whyHeld(runtime, hold, goal), until: goal.rollsAt };
  });
}

async function goalOf(
  runtime: Runtime,
  { offset, offsets, previous }: Settling,
  segmentMs: number | undefined,
  options: Abortable,
): Promise<Goal> {
  const { log, storedHistory } = await runtime.use(openParts);
  // A request forgets its offsets only after the start has passed them.
  const last = offsets.at(-1)?.[1];
  const [unreadable, time] = [(last ?? -1) + 1, await timeAt(runtime, last ?? offset, options)];
  if (segmentMs === undefined) return { unreadable, time };
  const after = (ms: number): number => time + ms + Math.min(ms, CLOCK_SPREAD_MS);
  // A low segment.ms may be new, so it counts only from the request on, or from when a later run first saw it.
  const earlier = previous?.until;
  const lowSince =
    earlier === undefined
      ? Math.min(after(DEFAULT_SEGMENT_MS), (await timeAt(runtime, offset, options)) - 1)
      : Math.min(earlier, Date.now());
  // Once the record is gone, `time` is a later record's, and would rise with every trim.
  const isGone = last === undefined || last < (await storedHistory.describe(options)).start;
  const rollsAt = Math.min(Math.max(after(segmentMs), lowSince), (isGone && earlier) || Infinity);
  const { tail } = await log.describe(options);
  const next = await log.offsetAt(rollsAt + 1, options);
  // Another program can stamp a record with a time far ahead, which the search then finds first.
  return { unreadable, time, rollsAt, deleted: next >= unreadable && next < tail ? next : undefined };
}

/** When the record at this offset was written, at the latest. */
async function timeAt(runtime: Runtime, offset: number, options: Abortable): Promise<number> {
  const { storedHistory } = await runtime.use(openParts);
  const { start } = await storedHistory.describe(options);
  const { records } = await storedHistory.read(Math.max(start, offset), {
    ...options,
    limit: 1,
    maxBytes: 1,
  });
  return records[0]?.timestamp ?? Date.now();
}

/** Trims to the highest of these starts that nothing holds back, and no further. Resolves to the holds, gravest first. */
async function trimTowards(runtime: Runtime, wanted: readonly number[], options: Abortable): Promise<Hold[]> {
  const { log, archive, index } = await runtime.use(openParts);
  let state = await log.describe(options);
  if (wanted.every((start) => start <= state.start)) return [];
  if (!archive) return [{ by: "no archive", start: 0 }];
  const indexed = await index?.state(options);
  // An index that is being built takes no commits to streams until it has caught up, which it does from the archive.
  const isInUse = indexed?.journal === state.id && !indexed.rebuild;
  const holds: Hold[] = [
    { by: "claims", start: await log.offsetAt(Math.max(0, Date.now() - heldMs(runtime)), options) },
    { by: "index", start: isInUse ? indexed.position : Infinity },
  ];
  const to = Math.max(0, ...wanted.filter((start) => holds.every((hold) => start <= hold.start)));
  try {
    while (state.start < to) {
      const signal = options.signal ?? new AbortController().signal;
      const archived = Math.min(
        to,
        ...(await sealedBound(runtime, state, to, signal)).map(({ start }) => start),
      );
      if (archived <= state.start) break;
      await log.trim(archived, options);
      state = { ...state, start: archived };
    }
  } catch (error) {
    if (error instanceof CannotTrimError) return [{ by: "brokers", start: 0 }];
    if (error instanceof AccessDeniedError) return [{ by: "no right", start: 0 }];
    throw error;
  }
  return holds;
}

function heldMs({ settings }: Runtime): number {
  return heldForClaimsMs(settings.JOURNAL_CLAIM_LIFETIME_SECONDS * 1000);
}

function whyHeld(runtime: Runtime, hold: Hold["by"], { time }: Goal): string {
  const days = runtime.settings.JOURNAL_LOG_DAYS;
  const expiry = days
    ? `The brokers delete each segment ${days} days after its last record, so not before ${dateOf(time + days * 86_400_000)}.`
    : "Set JOURNAL_LOG_DAYS, so that the brokers delete old records themselves.";
  return {
    claims: `The topic is trimmed after ${dateOf(time + heldMs(runtime))}. Until then, the retry of a commit may need its records. JOURNAL_CLAIM_LIFETIME_SECONDS sets that time.`,
    index: "The topic is trimmed once replay has brought the index past these entries.",
    archive: "The topic is trimmed once the archive has the records before these entries.",
    "no archive":
      "A topic's records can only be trimmed, which without an archive would destroy all earlier entries. Set JOURNAL_ARCHIVE.",
    "no right":
      "The checkpoint function may not trim the topic. Grant it the Delete ACL, or on MSK kafka-cluster:DeleteTopic.",
    brokers: `The topic's brokers cannot trim it. ${expiry}`,
  }[hold];
}

function inSegment({ rollsAt }: Goal): CopyStatus {
  const wayOut =
    rollsAt === undefined
      ? "To find out when, grant the checkpoint function DescribeConfigs on the topic."
      : `That happens once the topic has a record from after ${dateOf(rollsAt)}, and can be trimmed up to it. A lower segment.ms makes it sooner.`;
  const detail = `The topic is trimmed past these entries, but the brokers keep their bytes until a whole segment file can be deleted. ${wayOut}`;
  return { state: "kept", detail, until: rollsAt };
}

function dateOf(time: number): string {
  return new Date(Math.min(time, Date.UTC(9999, 0))).toISOString();
}
