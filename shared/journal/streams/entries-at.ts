// Fetches the entries at given offsets: from the log, and below its start from the newest snapshot.
import type { Snapshots } from "../checkpoint/snapshots.ts";
import { OffsetTrimmedError } from "../errors.ts";
import type { Log } from "../log.ts";
import { scanOwn } from "../read.ts";
import { type Entry, RecordFormat } from "../record.ts";

/** Offsets this close come in one read, which is cheaper than a second request. */
const NEAR = 32;
const SPAN = 256;
const READS_AT_ONCE = 8;

export interface EntrySource {
  readonly log: Log;
  readonly snapshots?: Pick<Snapshots, "latest" | "entries" | "entriesAt"> | undefined;
}

/** The offset of the newest checkpoint, whose snapshot must hold all that the log has lost from `from` on. */
export async function snapshotBelow(
  { snapshots }: EntrySource,
  { from, start }: { from: number; start: number },
  signal: AbortSignal | undefined,
): Promise<number> {
  const latest = await snapshots?.latest({ signal });
  if (latest && latest.nextEntryOffset >= start) return latest.offset;
  const error = new OffsetTrimmedError(from, start);
  error.message +=
    " A stream's older entries are read from the snapshots, which `snapshots` or JOURNAL_SNAPSHOTS names.";
  throw error;
}

/** `offsets` are rising, and `start` is the log's. One that an operator has chosen to skip is left out. */
export async function* entriesAt(
  source: EntrySource,
  offsets: readonly number[],
  start: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<Entry[]> {
  const trimmed = offsets.filter((offset) => offset < start);
  if (trimmed[0] !== undefined) {
    const checkpoint = await snapshotBelow(source, { from: trimmed[0], start }, signal);
    yield* source.snapshots?.entriesAt(checkpoint, trimmed, { signal }) ?? [];
  }
  const readers = clustersOf(offsets.slice(trimmed.length)).map((each) =>
    readCluster(source.log, each, signal),
  );
  const firstPages: Promise<IteratorResult<Entry[]>>[] = [];
  for (const [at, reader] of readers.entries()) {
    for (const ahead of readers.slice(at + firstPages.length, at + READS_AT_ONCE)) {
      const page = ahead.next();
      // Its failure is raised in its turn.
      page.catch(() => {});
      firstPages.push(page);
    }
    const first = await firstPages.shift();
    if (first?.done === false) yield first.value;
    yield* reader;
  }
}

function clustersOf(offsets: readonly number[]): number[][] {
  const clusters: number[][] = [];
  for (const offset of offsets) {
    const last = clusters.at(-1);
    if (last && offset - (last.at(-1) as number) <= NEAR && last.length < SPAN) last.push(offset);
    else clusters.push([offset]);
  }
  return clusters;
}

async function* readCluster(
  log: Log,
  offsets: number[],
  signal: AbortSignal | undefined,
): AsyncGenerator<Entry[]> {
  const format = new RecordFormat(log.topic);
  const wanted = new Set(offsets);
  for await (const { records } of scanOwn(
    log,
    offsets[0] as number,
    (offsets.at(-1) as number) + 1,
    signal,
  )) {
    yield records.filter(({ offset }) => wanted.has(offset)).map((record) => format.decode(record) as Entry);
  }
}
