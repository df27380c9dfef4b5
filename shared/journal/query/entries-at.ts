// Fetches the entries at given offsets of the log: by its shortcut if it has one, and else several reads at a time.
import type { Log, StoredRecord } from "../log.ts";
import { type Chunk, cursorAt, cursorPast, endOf, readRange, type ScanRange } from "./scan-range.ts";

/** Offsets this close come in one read, which is cheaper than a second request. */
const MAX_GAP = 32;
const READS_AT_ONCE = 8;
const MAX_WINDOW = 2048;
const GROWTH = 4;

/**
 * `offsets` lie in the range, in its order. Skipped offsets are left out of the result. A caller that may want only a
 * few of them says how many to ask for at first, in `window`.
 */
export async function* entriesAt(
  log: Log,
  offsets: readonly number[],
  range: ScanRange,
  signal: AbortSignal | undefined,
  window = MAX_WINDOW,
): AsyncGenerator<Chunk<StoredRecord>> {
  const { descending } = range;
  const isBefore = (offset: number, cursor: number): boolean => offset < cursor !== descending;
  let passed = 0;
  for (let size = window; passed < offsets.length; size = Math.min(size * GROWTH, MAX_WINDOW)) {
    const asked = offsets.slice(passed, passed + size);
    const found = [...((await log.readAt?.(asked, { signal })) ?? [])];
    // What follows the last record that was found is asked for again. What is missing before it takes plain reads.
    const last = found.at(-1)?.offset ?? (asked.at(-1) as number);
    const end = cursorPast(last, descending);
    const foundOffsets = new Set(found.map(({ offset }) => offset));
    const missing = asked.filter((offset) => isBefore(offset, end) && !foundOffsets.has(offset));
    const chunkTo = (cursor: number, read: readonly StoredRecord[] = []): Chunk<StoredRecord> => {
      const later = found.findIndex(({ offset }) => !isBefore(offset, cursor));
      const records = found.splice(0, later < 0 ? found.length : later).concat(read);
      if (read.length > 0) records.sort((a, b) => (descending ? b.offset - a.offset : a.offset - b.offset));
      while (passed < offsets.length && isBefore(offsets[passed] as number, cursor)) passed++;
      const following = offsets[passed];
      return { records, next: following === undefined ? endOf(range) : cursorAt(following, descending) };
    };
    if (missing.length > 0) {
      if (missing[0] !== asked[0]) yield chunkTo(cursorAt(missing[0] as number, descending));
      for await (const { records, next } of readClusters(log, missing, descending, signal))
        yield chunkTo(next, records);
    }
    if (found.length > 0) yield chunkTo(end);
  }
}

async function* readClusters(
  log: Log,
  offsets: readonly number[],
  descending: boolean,
  signal: AbortSignal | undefined,
): AsyncGenerator<Chunk<StoredRecord>> {
  const readers = clustersOf(offsets).map((each) => readCluster(log, each, descending, signal));
  const firstChunks: Promise<IteratorResult<Chunk<StoredRecord>>>[] = [];
  for (const [at, reader] of readers.entries()) {
    for (const ahead of readers.slice(at + firstChunks.length, at + READS_AT_ONCE)) {
      const chunk = ahead.next();
      // Avoids an unhandled rejection. It is awaited later.
      chunk.catch(() => {});
      firstChunks.push(chunk);
    }
    const first = await firstChunks.shift();
    if (first?.done === false) yield first.value;
    yield* reader;
  }
}

function clustersOf(offsets: readonly number[]): number[][] {
  const clusters: number[][] = [];
  for (const offset of offsets) {
    const last = clusters.at(-1);
    const isNear = last && Math.abs(offset - (last.at(-1) as number)) <= MAX_GAP;
    if (isNear) last.push(offset);
    else clusters.push([offset]);
  }
  return clusters;
}

async function* readCluster(
  log: Log,
  offsets: number[],
  descending: boolean,
  signal: AbortSignal | undefined,
): AsyncGenerator<Chunk<StoredRecord>> {
  const wanted = new Set(offsets);
  const [from, to] = [Math.min(...offsets), Math.max(...offsets) + 1];
  const chunks = readRange(log, { from, to, descending }, { signal, again: true, span: to - from });
  for await (const { records, next } of chunks) {
    yield { records: records.filter(({ offset }) => wanted.has(offset)), next };
  }
}
