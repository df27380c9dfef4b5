// A restored log gives old offsets to new entries. A subscription therefore remembers the ids of some records that it
// has passed, and goes back to the newest of them that the log still holds.
import { randomUUID } from "node:crypto";
import type { Snapshots } from "../checkpoint/snapshots.ts";
import { refuseIfClosed } from "../closed-log.ts";
import { JournalMismatchError, OffsetTrimmedError } from "../errors.ts";
import { findRecord, type Presence, recordIdOf } from "../identity.ts";
import { allowManyListeners } from "../listeners.ts";
import type { Abortable, Log } from "../log.ts";
import { readRecord } from "../read.ts";
import type { JournalRecord } from "../record.ts";
import { rewind } from "./lanes.ts";
import type { State } from "./state.ts";

/** Marks thin out with age. Going back to one repeats at most this many offsets for each one that was lost. */
const REPEATS_PER_LOSS = 2;
const FORMER_JOURNALS = 8;

type Signal = AbortSignal | undefined;

/**
 * `records` are in order. Only those that stay are hashed. The last mark below `from` always stays, or going back could
 * deliver old entries that the subscription never asked for.
 */
export function withMarks(marks: readonly string[], records: readonly JournalRecord[], from = 0): string[] {
  const known = offsetOf(marks.at(-1) ?? "-1");
  const all = [...marks, ...records.filter(({ offset }) => offset > known)];
  const offsets = all.map((each) => (typeof each === "string" ? offsetOf(each) : each.offset));
  const end = (offsets.at(-1) ?? 0) + 1;
  const pinned = offsets.findLastIndex((offset) => offset < from);
  const kept: string[] = [];
  for (let at = all.length - 1, newer = end; at >= 0; at--) {
    const older = offsets[at - 1] ?? -Infinity;
    const isSpare = kept.length > 0 && newer - older - 1 <= REPEATS_PER_LOSS * (end - newer);
    if (isSpare && at !== pinned) continue;
    const mark = all[at] as string | JournalRecord;
    kept.unshift(typeof mark === "string" ? mark : markOf(mark));
    newer = offsets[at] as number;
  }
  return kept;
}

/** For a new subscription, since a restore can also lose what lies before its first offset. */
export async function marksBefore(log: Log, from: number, start: number, signal: Signal): Promise<string[]> {
  const offsets: number[] = [];
  for (let back = 1; from - back > start; back *= REPEATS_PER_LOSS + 1) offsets.unshift(from - back);
  allowManyListeners(signal);
  const records = await Promise.all([start, ...offsets].map((offset) => recordAt(log, offset, signal)));
  return records.flatMap((record) => (record ? markOf(record) : []));
}

export function recordAt(log: Log, offset: number, signal: Signal): Promise<JournalRecord | undefined> {
  return readRecord(log, offset, signal).catch((error) => {
    if (error instanceof OffsetTrimmedError) return undefined;
    throw error;
  });
}

/** What a restore knows, and the log cannot show. */
export interface Restoring {
  /** The history was copied from the subscription's own log, up to here. */
  readonly copiedBelow?: number | undefined;
  /** Whether other stores show that the subscription's journal shares this history. */
  readonly isRelated?: boolean | undefined;
}

interface AlignOptions extends Abortable, Restoring {
  readonly snapshots?: Pick<Snapshots, "list"> | undefined;
}

/** The state as it applies to this log: the same object if the log still holds all that it has passed. */
export async function alignedWith(log: Log, state: State, options: AlignOptions): Promise<State> {
  const { signal, copiedBelow } = options;
  const newest = state.marks.at(-1);
  const presence = newest && (await findMark(log, newest, signal));
  if (presence !== "lost" && state.journal === log.id) return state;

  const { id, start } = await log.describe({ signal });
  if (presence !== "lost" && state.journal === id) return state;
  allowManyListeners(signal);
  const found: Presence[] = await Promise.all(state.marks.map((mark) => findMark(log, mark, signal)));
  if (state.journal !== id && !(await maySucceed(id, state, found, options))) {
    await refuseIfClosed(log, signal);
    throw new JournalMismatchError("The subscription", state.journal, id);
  }

  const firstLost = state.marks[found.indexOf("lost")];
  const isCopy =
    copiedBelow !== undefined && (!firstLost || (await endsBefore(log, copiedBelow, firstLost, signal)));
  const lastPresent = state.marks[found.lastIndexOf("present")];
  const shared = isCopy ? copiedBelow : Math.max(start, offsetOf(lastPresent ?? "-1") + 1);
  const last = shared > 0 ? await recordAt(log, shared - 1, signal) : undefined;
  const from = Math.min(state.from, shared);
  const earlier = state.marks.filter((mark) => offsetOf(mark) < shared);
  const marks = withMarks(earlier, last ? [last] : [], from);
  const aligned = { ...structuredClone(state), from, journal: id, epoch: randomUUID(), marks };
  if (state.journal !== id)
    aligned.formerJournals = [...(state.formerJournals ?? []), state.journal].slice(-FORMER_JOURNALS);
  if (state.lanes.some(({ next }) => next > shared)) rewind(aligned, shared);
  return aligned;
}

/** Whether the log `id` may take the subscription from the one that has it, which then cannot have it back. */
async function maySucceed(
  id: string,
  { formerJournals }: State,
  found: readonly Presence[],
  { copiedBelow, isRelated, snapshots, signal }: AlignOptions,
): Promise<boolean> {
  // A replica can still serve the log from before a move.
  if (formerJournals?.includes(id)) return false;
  if (copiedBelow !== undefined || isRelated) return true;
  const sharesRecord = found.includes("present");
  if (isRelated === false) return sharesRecord;
  if (!sharesRecord && found.length > 0) return false;
  // No restore has asked for this. A log that was not given the snapshots may be a rehearsal, beside the live one.
  try {
    await snapshots?.list({ signal });
    return true;
  } catch (error) {
    if (error instanceof JournalMismatchError) return false;
    throw error;
  }
}

/**
 * Whether the history is only shorter than what the subscription has seen. It can also be of an older copy that was put
 * back under the same id and written to, and then it ends later than the lost record was written.
 */
async function endsBefore(log: Log, end: number, lost: string, signal: Signal): Promise<boolean> {
  const last = end > 0 && offsetOf(lost) >= end && (await recordAt(log, end - 1, signal));
  return last ? last.timestamp <= Number(lost.split("@")[1]) : false;
}

/** The record's id, and its time. */
function markOf(record: JournalRecord): string {
  return `${recordIdOf(record)}@${record.timestamp}`;
}

function findMark(log: Log, mark: string, signal: Signal): Promise<Presence> {
  return findRecord(log, mark.split("@")[0] as string, signal);
}

function offsetOf(mark: string): number {
  return Number.parseInt(mark, 10);
}
