// Reads the entries that a subscription may deliver next.
import type { Clock } from "../clock.ts";
import { LIMITS } from "../limits.ts";
import type { Abortable, Log } from "../log.ts";
import { entriesAt } from "../query/entries-at.ts";
import { type Filter, matches } from "../query/filter.ts";
import { pageOf } from "../query/page.ts";
import { historyTrimmed } from "../query/run-query.ts";
import type { QuerySource } from "../query/view.ts";
import { parseWhere } from "../query/where.ts";
import { readPage } from "../read.ts";
import { type Entry, type JournalRecord, RecordFormat } from "../record.ts";
import type { Matches, Reread } from "./lanes.ts";
import { recordAt } from "./marks.ts";
import type { State } from "./state.ts";

const BATCH_BYTES = 4 * 1024 * 1024;

/** The entries at these rising offsets, or at as many of them as fit a batch. */
export async function readAt(log: Log, offsets: readonly number[], { signal }: Abortable): Promise<Reread> {
  const entries: Entry[] = [];
  let bytes = 0;
  for await (const entry of eachAt(log, offsets, signal)) {
    if (bytes >= BATCH_BYTES) return { entries, offsets: offsets.filter((offset) => offset < entry.offset) };
    entries.push(entry);
    bytes += entry.value.length;
  }
  return { entries, offsets };
}

export async function* eachAt(
  log: Log,
  offsets: readonly number[],
  signal: AbortSignal | undefined,
): AsyncGenerator<Entry> {
  const format = new RecordFormat(log.topic);
  const range = { from: offsets[0] ?? 0, to: (offsets.at(-1) ?? -1) + 1, descending: false };
  for await (const { records } of entriesAt(log, offsets, range, signal))
    yield* records.map((record) => format.decode(record)).filter(isEntry);
}

export interface Scan extends Abortable {
  readonly from: number;
  readonly limit: number;
  /** Until when to wait at the tail for a match. */
  readonly until: number;
  /** As the scan before this one saw it. */
  readonly tail: number | undefined;
  readonly clock: Clock;
  readonly onWait?: (() => void) | undefined;
  readonly confinedTo: Filter["confinedTo"];
}

export interface Scanned extends Matches {
  readonly tail: number;
  /** The matches and the last record that was passed. For a subscription with no marks yet, also the first. */
  readonly marks: readonly JournalRecord[];
}

/** The next matches from an offset on. */
export async function scanFrom(source: QuerySource, state: State, scan: Scan): Promise<Scanned> {
  const { filters } = state;
  const { from, until, clock, confinedTo, signal } = scan;
  const limit = Math.min(scan.limit, LIMITS.pageRecords);
  const filter = { ...filters, where: filters.where === undefined ? undefined : parseWhere(filters.where) };
  let hasRead = scan.tail === from;
  let [next, tail] = [from, from];
  let entries: Entry[] = [];
  let last: JournalRecord | undefined;
  if (!hasRead && Object.keys(filters).length > 0) {
    // With no snapshots, trimmed history is an error and never a summary.
    const page = await pageOf(
      { ...source, snapshots: undefined },
      { ...filter, from, limit, confinedTo, signal },
    );
    if (page.trimmedBelow !== undefined && page.records.length === 0) throw historyTrimmed(page.trimmedBelow);
    [entries, next, tail] = [page.records.filter(isEntry), page.next ?? from, page.tail];
    [last, hasRead] = [entries.at(-1), true];
  }
  // The index has nothing to add at the tail, so what follows comes straight from the log.
  while (entries.length === 0 && next >= tail) {
    // The first read does not wait, which shows whether there is a backlog.
    const waitMs = hasRead ? until - clock.now() : 0;
    if (hasRead && waitMs <= 0) break;
    if (hasRead) scan.onWait?.();
    const page = await readPage(source.log, next, { limit, waitMs, signal });
    entries = page.records.filter((record): record is Entry => isEntry(record) && matches(filter, record));
    [next, tail, last] = [page.next, page.tail, page.records.at(-1) ?? last];
    hasRead = true;
  }
  if (next > from && last?.offset !== next - 1) last = (await recordAt(source.log, next - 1, signal)) ?? last;
  const marks = last && last !== entries.at(-1) ? [...entries, last] : entries;
  // A restored log that holds no mark at all is taken for another journal.
  const lacksFirst = state.marks.length === 0 && (marks[0]?.offset ?? from) > from;
  const first = lacksFirst && (await recordAt(source.log, from, signal));
  return { entries, from, next, tail, marks: first ? [first, ...marks] : marks };
}

function isEntry(record: JournalRecord): record is Entry {
  return record.type === "entry";
}
