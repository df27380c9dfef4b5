// A page of one stream. It joins the index with the log beyond the index's position, so it is never stale, needs
// no intent to be settled, and writes nothing.
import { detached } from "../checkpoint/merge.ts";
import { checkName } from "../entry-input.ts";
import { NotFoundError, OffsetTrimmedError, UnavailableError } from "../errors.ts";
import type { Abortable, LogState, Page } from "../log.ts";
import { scanOwn } from "../read.ts";
import { type Entry, RecordFormat } from "../record.ts";
import { type EntrySource, entriesAt, snapshotBelow } from "./entries-at.ts";
import { checkIndexFits, disagreement } from "./index-errors.ts";
import type { IndexStore } from "./index-store.ts";

const PAGE_BYTES = 4 * 1024 * 1024;
/** A page that has entries ends after this long, as when each one lies in another file of a snapshot. */
const PAGE_MS = 5000;
const ATTEMPTS = 3;

export interface StreamSource extends EntrySource {
  /** Without one, the whole journal is read. */
  readonly index?: IndexStore | undefined;
}

export interface StreamQuery extends Abortable {
  readonly from: number;
  readonly limit: number;
  readonly waitMs: number;
}

export interface StreamPage extends Page<Entry> {
  /** The stream's, at `tail`. */
  readonly version: number;
  /** How many offsets had to be read for want of the index. */
  readonly unindexed: number;
}

export async function readStream(
  source: StreamSource,
  stream: string,
  query: StreamQuery,
): Promise<StreamPage> {
  checkName(stream, "stream");
  const { signal, waitMs } = query;
  const deadline = Date.now() + waitMs;
  for (let failures = 0, from = query.from; ; ) {
    try {
      const page = await pageOf(source, stream, { ...query, from });
      if (page.records.length > 0 || Date.now() >= deadline) return page;
      const { next, found } = await waitFor(source, stream, page.next, deadline, signal);
      if (!found) return { ...page, next, tail: page.next > page.tail ? page.tail : next };
      from = next;
    } catch (error) {
      // A trim or a newer snapshot has moved the entries meanwhile.
      const moved = error instanceof OffsetTrimmedError || error instanceof NotFoundError;
      if (!moved || (++failures === ATTEMPTS && error instanceof OffsetTrimmedError)) throw error;
      if (failures === ATTEMPTS) throw new UnavailableError("The snapshots keep changing.", { cause: error });
    }
  }
}

async function pageOf(source: StreamSource, stream: string, query: StreamQuery): Promise<StreamPage> {
  const { from, limit, signal } = query;
  const { position, offsets, log, ...known } = await askIndex(source, stream, query);
  const ends = Date.now() + PAGE_MS;
  const records: Entry[] = [];
  let next: number | undefined;
  let bytes = 0;
  const take = (entry: Entry): void => {
    if (next !== undefined || entry.offset < from) return;
    if (records.length === limit || (records.length > 0 && (bytes >= PAGE_BYTES || Date.now() > ends))) {
      next = entry.offset;
      return;
    }
    records.push(detached(entry));
    bytes += entry.value.length;
  };
  for await (const entries of entriesAt(source, offsets.slice(0, limit), log.start, signal)) {
    for (const entry of entries) {
      if (entry.stream !== stream) throw disagreement(`offset ${entry.offset} is not in the stream`);
      take(entry);
    }
    if (next !== undefined) break;
  }
  next ??= offsets[limit];
  // To the tail even if the page is full, for the version. The log below `from` matters only if that has none.
  const first = Math.min(Math.max(position, from), log.tail);
  let newest: number | undefined;
  for (const range of [
    { from: first, to: log.tail },
    { from: position, to: first },
  ]) {
    if (newest !== undefined) break;
    for await (const entry of unindexed(source, stream, { ...range, start: log.start }, signal)) {
      newest = entry.version;
      take(entry);
    }
  }
  const version = Math.max(known.version, newest ?? 0);
  const { tail } = log;
  return { records, next: next ?? Math.max(from, tail), tail, version, unindexed: tail - position };
}

interface Indexed {
  readonly position: number;
  readonly version: number;
  /** Below `position`, and one more than the page takes if there are so many. */
  readonly offsets: number[];
  readonly log: LogState;
}

/** The index is asked before the log, so that it knows of nothing beyond the tail. */
async function askIndex(
  source: StreamSource,
  stream: string,
  { from, limit, signal }: StreamQuery,
): Promise<Indexed> {
  const { index } = source;
  for (let state = await index?.state({ signal }); index && state; ) {
    const { generation, position } = state;
    const [offsets, head] = await Promise.all([
      from < position ? index.offsets(stream, { generation, from, limit: limit + 1 }, { signal }) : [],
      index.head(stream, { signal }),
    ]);
    const [log, later] = await Promise.all([source.log.describe({ signal }), index.state({ signal })]);
    checkIndexFits(state, log);
    // Otherwise a rebuild may have taken rows away while they were read.
    if (later?.generation === generation && later.position >= position) {
      const version = head?.generation === generation ? head.version : 0;
      return { position, version, offsets: offsets.filter((offset) => offset < position), log };
    }
    state = later;
  }
  return { position: 0, version: 0, offsets: [], log: await source.log.describe({ signal }) };
}

async function* unindexed(
  source: EntrySource,
  stream: string,
  { from, to, start }: { from: number; to: number; start: number },
  signal: AbortSignal | undefined,
): AsyncGenerator<Entry> {
  const { log, snapshots } = source;
  const below = Math.min(start, to);
  if (from < below) {
    const checkpoint = await snapshotBelow(source, { from, start }, signal);
    for await (const entries of snapshots?.entries(checkpoint, { from, signal }) ?? []) {
      yield* entries.filter((entry) => entry.stream === stream && entry.offset < below);
      if ((entries.at(-1) as Entry).offset >= below) break;
    }
  }
  const format = new RecordFormat(log.topic);
  for await (const { records } of scanOwn(log, Math.max(from, start), to, signal)) {
    for (const record of records) {
      if (format.placeOf(record)?.stream === stream) yield format.decode(record) as Entry;
    }
  }
}

/** Follows the log until it has an entry of the stream, which is then at `next`. */
async function waitFor(
  { log }: EntrySource,
  stream: string,
  from: number,
  deadline: number,
  signal: AbortSignal | undefined,
): Promise<{ next: number; found: boolean }> {
  const format = new RecordFormat(log.topic);
  let next = from;
  for (let waitMs = deadline - Date.now(); waitMs > 0; waitMs = deadline - Date.now()) {
    const page = await log.read(next, { waitMs, signal, withoutTransactions: true });
    const found = page.records.find((record) => format.placeOf(record)?.stream === stream);
    if (found) return { next: found.offset, found: true };
    next = page.next;
  }
  return { next, found: false };
}
