import { UnavailableError } from "./errors.ts";
import type { Abortable, Log, Page, ReadOptions, StoredRecord } from "./log.ts";
import { type JournalRecord, RecordFormat } from "./record.ts";

/** One page of the journal. A record of a newer format ends the page, and fails the read that starts at it. */
export async function readPage(log: Log, from: number, options?: ReadOptions): Promise<Page<JournalRecord>> {
  const page = await log.read(from, options);
  const format = new RecordFormat(log.topic);
  const records: JournalRecord[] = [];
  for (const stored of page.records) {
    try {
      records.push(format.decode(stored));
    } catch (error) {
      if (records.length === 0) throw error;
      return { records, next: stored.offset, tail: page.tail };
    }
  }
  return { records, next: page.next, tail: page.tail };
}

/** Undefined at a gap, and from the tail on. */
export async function readRecord(
  log: Log,
  offset: number,
  signal: AbortSignal | undefined,
): Promise<JournalRecord | undefined> {
  const { records } = await readPage(log, offset, { limit: 1, maxBytes: 1, signal });
  return records.find((record) => record.offset === offset);
}

/** Every record in `[from, to)`, a page at a time. The last page's `next` is `to`. */
export function scan(
  log: Log,
  from: number,
  to: number,
  options: Abortable & Pick<ReadOptions, "maxBytes"> = {},
): AsyncGenerator<Page<JournalRecord>> {
  return pagesOf(from, to, (position, limit) => readPage(log, position, { ...options, limit }));
}

/** Finds the journal's own records. Neither an open transaction nor a record of a newer format stops it. */
export function scanOwn(
  log: Log,
  from: number,
  to: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<Page<StoredRecord>> {
  return scanStored(log, from, to, { signal, withoutTransactions: true });
}

export type ScanOptions = Pick<ReadOptions, "signal" | "withoutTransactions" | "again">;

export function scanStored(
  log: Log,
  from: number,
  to: number,
  { signal, withoutTransactions, again }: ScanOptions,
): AsyncGenerator<Page<StoredRecord>> {
  return pagesOf(from, to, (position, limit) => {
    // Kafka fills `maxBytes` however few records are wanted, so the first read estimates a size. Later reads use the
    // default, because too low a bound would fetch a large batch again for each of its records.
    const maxBytes = position === from ? Math.min(limit, 1024) * 1024 : undefined;
    return log.read(position, { limit, maxBytes, signal, withoutTransactions, again });
  });
}

/** Prefetches the next item while the caller works on the current one. */
export async function* readingAhead<T>(items: AsyncGenerator<T>): AsyncGenerator<T> {
  try {
    for (let fetched = await items.next(); !fetched.done; ) {
      const ahead = items.next();
      // Avoids an unhandled rejection. It is awaited below.
      ahead.catch(() => {});
      yield fetched.value;
      fetched = await ahead;
    }
  } finally {
    items.return(undefined).catch(() => {});
  }
}

async function* pagesOf<T extends { readonly offset: number }>(
  from: number,
  to: number,
  read: (position: number, limit: number) => Promise<Page<T>>,
): AsyncGenerator<Page<T>> {
  for (let position = from; position < to; ) {
    const page = await read(position, to - position);
    if (page.next <= position) {
      throw new UnavailableError(`The log is readable up to ${page.tail}, not yet to ${to}.`);
    }
    position = Math.min(page.next, to);
    const records = page.next > to ? page.records.filter((record) => record.offset < to) : page.records;
    yield { records, next: position, tail: page.tail };
  }
}
