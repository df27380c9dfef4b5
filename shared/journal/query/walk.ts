// Finds a filter's records in a range of offsets: through the index as far as that reaches, and beyond by reading the
// log. So a result is never stale, needs no intent to be settled, and writes nothing.
import { pause, systemClock } from "../clock.ts";
import { OffsetTrimmedError } from "../errors.ts";
import { indexMismatch } from "../index/index-errors.ts";
import type { Abortable, StoredRecord } from "../log.ts";
import { type JournalRecord, RecordFormat } from "../record.ts";
import { entriesAt } from "./entries-at.ts";
import { type Filter, isOfStreams, matches } from "./filter.ts";
import type { Lookup } from "./lookups.ts";
import { type Chunk, endOf, readRange, type ScanRange } from "./scan-range.ts";
import type { IndexView, QuerySource } from "./view.ts";

/** Stands for a part of the range that is trimmed, and that may have held a match. */
export const TRIMMED = "trimmed";

type RecordChunk = Chunk<JournalRecord>;

const FIRST_SPAN = 256;
/** Where the index lists more than the matches, a page may be full after a few of them. */
const FIRST_CANDIDATES = 16;
/** The embedded log is synchronous, so a scan must yield to the event loop for commits and timers to run. */
const YIELD_AFTER_MS = 20;

/** `view.offsets` must hold all that the index has of the range. */
export async function* walk(
  source: QuerySource,
  view: IndexView,
  filter: Filter & Abortable,
  { from, to, descending }: ScanRange,
): AsyncGenerator<RecordChunk | typeof TRIMMED> {
  const { start, position } = view;
  // The archive can reach below where the index is complete.
  const wholeFrom = isOfStreams(filter) ? 0 : view.wholeFrom;
  const cuts = [...new Set([from, start, Math.max(start, wholeFrom), position, to])].filter(
    (cut) => cut >= from && cut <= to,
  );
  const parts = cuts
    .sort((a, b) => a - b)
    .slice(1)
    .map((to, at): ScanRange => ({ from: cuts[at] as number, to, descending }));
  for (const part of descending ? parts.reverse() : parts) {
    const isTrimmed = part.from < start;
    const isIndexed = part.from < position && (isTrimmed || part.from >= wholeFrom);
    const offsets = view.offsets.filter((offset) => offset >= part.from && offset < part.to);
    // A snapshot keeps the full history of streams, but not of keys or subjects.
    const isGone = isTrimmed && !isOfStreams(filter);
    if (isIndexed && offsets.length === 0 && !(isGone && part.from < wholeFrom)) {
      yield { records: [], next: endOf(part) };
    } else if (isGone) yield TRIMMED;
    else {
      const listed = isIndexed ? offsets : undefined;
      const chunks = isTrimmed
        ? inSnapshot(source, part, listed, start, filter.signal)
        : inLog(source, part, listed, filter, view.lookup?.isExact ? undefined : FIRST_CANDIDATES);
      const isMatch = (record: JournalRecord): boolean => {
        if (matches(filter, record)) return true;
        if (isIndexed) checkListed(record, view.lookup as Lookup);
        return false;
      };
      for await (const { records, next } of chunks) yield { records: records.filter(isMatch), next };
    }
  }
}

/** A query of streams need not decode the records of other programs. */
export function decoderFor(
  filter: Filter,
  topic: string,
): (records: readonly StoredRecord[]) => JournalRecord[] {
  const format = new RecordFormat(topic);
  const isInStream = (record: StoredRecord): boolean => {
    const name = format.placeOf(record)?.stream;
    return name !== undefined && name === (filter.stream ?? name);
  };
  return (records) =>
    (isOfStreams(filter) ? records.filter(isInStream) : records).map((record) => format.decode(record));
}

async function* inLog(
  { log, clock = systemClock }: QuerySource,
  part: ScanRange,
  offsets: readonly number[] | undefined,
  filter: Filter & Abortable,
  window: number | undefined,
): AsyncGenerator<RecordChunk> {
  const { signal } = filter;
  const decode = decoderFor(offsets ? {} : filter, log.topic);
  const chunks = offsets
    ? entriesAt(log, offsets, part, signal, window)
    : readRange(log, part, { signal, withoutTransactions: isOfStreams(filter), span: FIRST_SPAN });
  let yieldedAt = clock.now();
  for await (const { records, next } of chunks) {
    yield { records: decode(records), next };
    if (clock.now() - yieldedAt < YIELD_AFTER_MS) continue;
    await pause(clock, 0, signal);
    yieldedAt = clock.now();
  }
}

async function* inSnapshot(
  { snapshots }: QuerySource,
  part: ScanRange,
  offsets: readonly number[] | undefined,
  start: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<RecordChunk> {
  const [latest] = (await snapshots?.list({ signal })) ?? [];
  if (!snapshots || !latest || latest.nextEntryOffset < start) throw noSnapshot(part.from, start);
  yield* snapshots.storedIn(latest.offset, { ...part, offsets, signal });
  yield { records: [], next: endOf(part) };
}

export function noSnapshot(offset: number, start: number): OffsetTrimmedError {
  const error = new OffsetTrimmedError(offset, start);
  error.message +=
    " Streams and the values of keys outlast a trim in the snapshots, which `snapshots` or JOURNAL_SNAPSHOTS names.";
  return error;
}

function checkListed(record: JournalRecord, { terms, termsOf }: Lookup): void {
  // An index of a field lists an erased entry until the erasure reaches it.
  if (record.type === "entry" && record.erased) return;
  if (record.type === "entry" && termsOf(record).some((term) => terms.includes(term))) return;
  throw indexMismatch(`it lists offset ${record.offset} under a name that the record lacks`);
}
