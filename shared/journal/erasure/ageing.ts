// Finds the entries that have outlived their age. Each writer stamps its own records, and erasing cannot be undone,
// so a timestamp counts only where the log's order agrees with it. Markers settle a doubt: checkpoint runs stamp them.
import type { Snapshots } from "../checkpoint/snapshots.ts";
import { NotFoundError, OffsetTrimmedError } from "../errors.ts";
import { CLOCK_SPREAD_MS, LIMITS } from "../limits.ts";
import type { Log } from "../log.ts";
import { scan } from "../read.ts";
import { isCheckpoint, type JournalRecord } from "../record.ts";
import { isErasable } from "./tombstone.ts";

const HOUR_MS = 60 * 60_000;
/** September 2001. Below it lie 0, Kafka's -1 for no time, and seconds that were given as milliseconds. */
const EARLIEST = 1e12;

/** Days by prefix. The longest prefix of an entry's key or stream decides, and "" also covers entries with no name. */
export type Ages = ReadonlyMap<string, number>;

export interface Ageing {
  readonly ages: Ages;
  /** Only entries that have this age are wanted. */
  readonly days: number;
  readonly now: number;
  /** The timestamp of the last record that was found old before. */
  readonly after?: number | undefined;
}

export interface Aged {
  /** Of the entries to erase, in order. */
  readonly offsets: readonly number[];
  /** It is old, and so is every record before it. */
  readonly last: JournalRecord;
}

export interface Holdings {
  /** With its archive, and with tombstones in place of what is being erased. */
  readonly history: Log;
  readonly snapshots: Pick<Snapshots, "list" | "storedIn"> | undefined;
}

/** A whole hour, so that a steady journal makes one request an hour, and runs that overlap make the same one. */
export function cutoffOf({ days, now }: Pick<Ageing, "days" | "now">): number {
  return (Math.floor(now / HOUR_MS) - days * 24) * HOUR_MS;
}

/** It reads as far as the first marker that is not old, or until more records are young than one batch can hold. */
export async function* agedIn(
  pages: AsyncIterable<readonly JournalRecord[]>,
  { ages, days, now, after = 0 }: Ageing,
): AsyncGenerator<Aged> {
  const cutoff = cutoffOf({ days, now });
  const longestFirst = [...ages].sort(([a], [b]) => b.length - a.length);
  const isDue = (record: JournalRecord): boolean => {
    // An empty value has nothing to destroy, and a null one would never show as erased.
    if (!isErasable(record) || record.value.length === 0) return false;
    const name = record.key ?? record.stream ?? "";
    return longestFirst.find(([prefix]) => name.startsWith(prefix))?.[1] === days;
  };
  let [previous, youngInRow, hasYoung, isOver] = [after, 0, false, false];
  const due: number[] = [];
  for await (const records of pages) {
    let [last, oldCount]: [JournalRecord | undefined, number] = [undefined, 0];
    for (const record of records) {
      const { timestamp } = record;
      const isMarker = isCheckpoint(record);
      if (isDue(record)) due.push(record.offset);
      // A record with an impossible time is as old as the next one with a possible time.
      const earliest = isMarker ? EARLIEST : Math.max(EARLIEST, previous - CLOCK_SPREAD_MS);
      if (timestamp < earliest || timestamp > now + CLOCK_SPREAD_MS) continue;
      // What was written before a marker is old, whatever it says, once no clock's usual error explains the difference.
      const isYoung: boolean = timestamp >= (isMarker && hasYoung ? cutoff - CLOCK_SPREAD_MS : cutoff);
      youngInRow = isYoung ? youngInRow + 1 : 0;
      isOver = isYoung && (isMarker || youngInRow > LIMITS.batchEntries);
      if (isOver) break;
      hasYoung = isYoung || (hasYoung && !isMarker);
      if (!hasYoung) [last, oldCount, previous] = [record, due.length, timestamp];
    }
    if (last) yield { offsets: due.splice(0, oldCount), last };
    if (isOver) return;
  }
}

/** Every record from `from` on that the journal still holds: below the history's start, those in the snapshots. */
export async function* heldFrom(
  { history, snapshots }: Holdings,
  from: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<readonly JournalRecord[]> {
  for (let position = from, failedAt: number | undefined; ; ) {
    try {
      const { start, tail } = await history.describe({ signal });
      // Oldest first, since an older snapshot also has the values that were superseded after it.
      const kept = position < start ? await snapshots?.list({ signal }) : undefined;
      for (const { offset } of kept?.toReversed() ?? []) {
        const range = { from: position, to: Math.min(offset, start), descending: false, signal };
        if (!snapshots || range.from >= range.to) continue;
        for await (const { records, next } of snapshots.storedIn(offset, range)) {
          yield records;
          position = next;
        }
      }
      for await (const { records, next } of scan(history, Math.max(position, start), tail, { signal })) {
        yield records;
        position = next;
      }
      return;
    } catch (error) {
      // Another run has trimmed the log, or dropped the snapshot.
      const isOvertaken = error instanceof OffsetTrimmedError || error instanceof NotFoundError;
      if (!isOvertaken || failedAt === position) throw error;
      failedAt = position;
    }
  }
}
