// One page of a query's result. It ends at its record limit, size limit or time budget, and gives the next cursor.
import { withCopiedValue } from "../checkpoint/merge.ts";
import { systemClock } from "../clock.ts";
import { NotFoundError, OffsetTrimmedError, UnavailableError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { Entry, JournalRecord } from "../record.ts";
import { type Filter, filterCount } from "./filter.ts";
import { type Lookup, lookupsFor } from "./lookups.ts";
import { cursorAt, cursorPast, endOf, type ScanRange } from "./scan-range.ts";
import { timeBounds } from "./time-bounds.ts";
import { versionsOf } from "./versions.ts";
import { type IndexView, type QuerySource, readIndexView } from "./view.ts";
import { TRIMMED, walk } from "./walk.ts";

const PAGE_BYTES = 4 * 1024 * 1024;
const BUDGET_MS = 2000;
/** A confined page that runs out of time ends at a multiple of this, or at a record of its own. */
const CURSOR_STEP = 256;
const ATTEMPTS = 3;

export interface Query extends Filter, Abortable {
  /** By default, a filtered query starts at offset 0, and an unfiltered one at the log's start. */
  readonly from?: number | undefined;
  readonly before?: number | undefined;
  readonly descending?: boolean | undefined;
  readonly limit: number;
  /** After this long, a page ends with what it has. It always makes some progress. */
  readonly budgetMs?: number | undefined;
}

export interface QueryResult {
  readonly records: JournalRecord[];
  /** The next page's `from`, or if descending its `before`. `null` when the range has ended. */
  readonly next: number | null;
  readonly tail: number;
  /** The version of the query's stream at `tail`. */
  readonly version?: number;
}

interface QueryPage extends QueryResult {
  /** Present if the page stops at trimmed history: the log's start. */
  readonly trimmedBelow?: number;
  /** Present if the page covers the whole range, and a match may yet be committed: the lowest offset it can get. */
  readonly openAt?: number;
}

export async function pageOf(source: QuerySource, query: Query): Promise<QueryPage> {
  const lookups = lookupsFor(query, source.secondaries);
  try {
    return await retryIfMoved(() => tryPage(source, query, lookups));
  } catch (error) {
    // With no snapshots to read, only the stream's own offsets can show that none of it was trimmed.
    if (error instanceof OffsetTrimmedError && query.stream !== undefined && lookups.length > 1)
      return tryPage(source, query, lookups.slice(0, 1));
    // A secondary index only saves time, so a query that needs no other goes on while the index is down.
    const canScan = source.index && lookups.length > 0 && lookups.every(({ secondary }) => secondary);
    if (!canScan || query.signal?.aborted || error instanceof OffsetTrimmedError) throw error;
    const page = await retryIfMoved(() => tryPage(source, query, []));
    // The index might have shown that no match was trimmed.
    if (page.trimmedBelow !== undefined && page.records.length === 0) throw error;
    return page;
  }
}

/** Tries again if a trim or a newer snapshot moves the entries meanwhile. */
export async function retryIfMoved<T>(work: () => Promise<T>): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await work();
    } catch (error) {
      const isRetired = error instanceof NotFoundError;
      if ((isRetired || error instanceof OffsetTrimmedError) && failures < ATTEMPTS) continue;
      throw isRetired ? new UnavailableError("The snapshots keep changing.", { cause: error }) : error;
    }
  }
}

async function tryPage(source: QuerySource, query: Query, lookups: readonly Lookup[]): Promise<QueryPage> {
  const { stream, before = Infinity, until = Infinity, descending = false, limit, signal } = query;
  const startedAt = (source.clock ?? systemClock).now();
  const times = await timeBounds(source.log, query);
  const asked = {
    from: Math.max(query.from ?? 0, times.from),
    to: Math.min(before, times.to),
    descending,
  };
  const streams = stream === undefined ? [] : [stream];
  const view = await readIndexView(source, { ...asked, lookups, streams, limit, signal });
  const { start, tail } = view;
  const isUnfiltered = query.from === undefined && filterCount(query) === 0;
  const from = isUnfiltered && asked.to > start ? start : asked.from;
  const range = { from, to: Math.min(asked.to, tail), descending };

  const pageRange = upTo(range, view.following);
  const { next, ...page } = await fillPage(source, view, query, pageRange, startedAt);
  // Another lookup may show that nothing of the answer was trimmed.
  const others = lookups.filter((lookup) => lookup !== view.lookup);
  if (page.trimmedBelow !== undefined && page.records.length === 0 && view.lookup && others.length > 0)
    return tryPage(source, query, others);
  const isWhole = descending ? next <= range.from : next >= range.to;
  const openAt = Math.max(from, tail);
  const isOpen = asked.to > openAt && until > startedAt;
  return {
    ...page,
    next: isWhole ? (isOpen && !descending ? openAt : null) : next,
    tail,
    ...(isWhole && isOpen && { openAt }),
    ...(stream !== undefined && {
      version: await versionOf(source, view, query, { ...page, range, isWhole }),
    }),
  };
}

/** The part of the range that comes before `offset`, in the range's order. */
function upTo(range: ScanRange, offset: number | undefined): ScanRange {
  if (offset === undefined) return range;
  return range.descending ? { ...range, from: offset + 1 } : { ...range, to: offset };
}

async function fillPage(
  source: QuerySource,
  view: IndexView,
  query: Query,
  pageRange: ScanRange,
  startedAt: number,
): Promise<{ records: JournalRecord[]; next: number; trimmedBelow?: number }> {
  const { limit, budgetMs = BUDGET_MS, confinedTo } = query;
  const { clock = systemClock } = source;
  const records: JournalRecord[] = [];
  let next = pageRange.descending ? pageRange.to : pageRange.from;
  let bytes = 0;
  const isFull = (): boolean => records.length === limit || bytes >= PAGE_BYTES;
  for await (const chunk of walk(source, view, query, pageRange)) {
    if (chunk === TRIMMED) return { records, next, trimmedBelow: view.start };
    for (const record of chunk.records) {
      if (isFull()) return { records, next: cursorAt(record.offset, pageRange.descending) };
      records.push(withCopiedValue(record));
      bytes += record.value.length;
      if (confinedTo && isFull()) return { records, next: cursorPast(record.offset, pageRange.descending) };
    }
    next = chunk.next;
    if (!isFull() && clock.now() - startedAt < budgetMs) continue;
    const cursor =
      confinedTo && next !== endOf(pageRange) ? roundCursor(next, pageRange, records.at(-1)) : next;
    if (cursor !== undefined) return { records, next: cursor };
  }
  return { records, next };
}

/** Rounds a cursor, since an exact one reveals the sizes of other entries. Undefined if it would make no progress. */
function roundCursor(
  next: number,
  { from, to, descending }: ScanRange,
  last: JournalRecord | undefined,
): number | undefined {
  const step = Math[descending ? "ceil" : "floor"](next / CURSOR_STEP) * CURSOR_STEP;
  if (last) return Math[descending ? "min" : "max"](step, cursorPast(last.offset, descending));
  return step > from && step < to ? step : undefined;
}

/** The stream's current version. Beyond the index, it scans only the offsets that the page has not covered. */
async function versionOf(
  source: QuerySource,
  view: IndexView,
  query: Query,
  { records, range, isWhole }: { records: JournalRecord[]; range: ScanRange; isWhole: boolean },
): Promise<number> {
  const sawTail = filterCount(query) === 1 && range.to === view.tail && (isWhole || range.descending);
  if (sawTail && records.length > 0)
    return Math.max(...view.versions, ...records.map((entry) => (entry as Entry).version ?? 0));
  const to = sawTail && isWhole ? range.from : view.tail;
  const streams = [query.stream as string];
  return (await versionsOf(source, view, { streams, from: 0, to, signal: query.signal }))[0] as number;
}
