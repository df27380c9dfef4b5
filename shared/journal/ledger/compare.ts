// Before a run seals new records, it compares a part of the log with the ledger. The part is bounded, so that a run's
// cost does not grow with the log, and successive runs take successive parts.
import { OffsetTrimmedError } from "../errors.ts";
import type { Abortable, Log, LogState } from "../log.ts";
import { readRecord, scan } from "../read.ts";
import type { JournalRecord } from "../record.ts";
import type { OffsetRange } from "../skipping-log.ts";
import { Audit, type RequestSource } from "./audit.ts";
import type { Tree } from "./tree.ts";

export const COMPARED_BYTES = 16 * 2 ** 20;

interface Comparison extends Abortable {
  readonly log: Log;
  /** It must have been read after the signed head. */
  readonly state: LogState;
  readonly tree: Tree;
  /** The offset after the last sealed record. */
  readonly position: number;
  readonly skipped: readonly OffsetRange[] | undefined;
}

/** Compares up to `offsets` or `bytes` from `from` on, and the last sealed record. Resolves to where the next run begins. */
export async function compareSome(
  comparison: Comparison,
  from: number,
  offsets: number,
  bytes = COMPARED_BYTES,
): Promise<number> {
  const { state, position } = comparison;
  const begin = Math.max(state.start, from < position ? from : 0);
  const reached = await compare(comparison, begin, Math.min(position, begin + offsets), bytes);
  if (reached >= position) return 0;
  // A log put back from a backup differs at its end, so always compare the last sealed record.
  await compare(comparison, Math.max(state.start, Math.min(state.tail, position - 1)), position);
  return reached;
}

/**
 * For a log that is being sealed, where a request that is not sealed yet counts too, since the sealer adds it next. A new
 * ledger seals a log's tombstones before their requests, and could otherwise never get past them.
 */
export function requestsIn(log: Log, signal: AbortSignal | undefined): RequestSource {
  return { recordAt: (offset) => recordIn(log, offset, signal), acceptsUnsealed: () => true };
}

export async function recordIn(
  log: Log,
  offset: number,
  signal: AbortSignal | undefined,
): Promise<JournalRecord | undefined> {
  if (offset >= (await log.describe({ signal })).tail) return undefined;
  return readRecord(log, offset, signal);
}

async function compare(
  { log, state, tree, skipped, signal }: Comparison,
  from: number,
  to: number,
  maxBytes = COMPARED_BYTES,
): Promise<number> {
  if (from >= to) return to;
  const audit = await Audit.from(tree, from, skipped);
  let bytes = 0;
  try {
    for await (const { records, next } of scan(log, from, Math.min(to, state.tail), { signal })) {
      await audit.check(records);
      await audit.checkTombstones(requestsIn(log, signal));
      bytes = records.reduce((sum, { value }) => sum + value.length, bytes);
      if (bytes > maxBytes && next < to) return audit.reach(next).then(() => next);
    }
  } catch (error) {
    // An overlapping run has trimmed it.
    if (error instanceof OffsetTrimmedError) return to;
    throw error;
  }
  await audit.reach(to);
  return to;
}
