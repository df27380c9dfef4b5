// The pages that were last read at the tail, for the readers that are a moment behind.
import type { Clock } from "../clock.ts";
import { DEFAULT_PAGE_BYTES } from "../limits.ts";
import type { Page, ReadOptions, StoredRecord } from "../log.ts";

/** Far less than the hour for which readers go on hiding a value that the log has erased. */
export const KEPT_MS = 2000;
export const KEPT_BYTES = 8 * 1024 * 1024;
const KEPT_PAGES = 256;
/** What a record's objects take in memory. */
const RECORD_OVERHEAD = 200;

export type Slice = Omit<Page<StoredRecord>, "tail">;

interface KeptPage extends Slice {
  readonly from: number;
  readonly bytes: number;
  readonly keptAt: number;
}

export class RecentPages {
  readonly #clock: Clock;
  /** The oldest first. They can overlap, and have gaps between them. */
  #pages: KeptPage[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get newestBytes(): number | undefined {
    return this.#current().at(-1)?.bytes;
  }

  /** It keeps a copy, since a value can be a view of a far larger response. The newest page always fits. */
  add(from: number, { records, next }: Slice): void {
    const bytes = records.reduce((sum, record) => sum + weightOf(record), 0);
    const pages = this.#current();
    let total = pages.reduce((sum, page) => sum + page.bytes, bytes);
    while (pages.length >= KEPT_PAGES || (pages.length > 0 && total > KEPT_BYTES))
      total -= (pages.shift() as KeptPage).bytes;
    pages.push({ from, records: records.map(copyOf), next, bytes, keptAt: this.#clock.now() });
  }

  endsAt(offset: number): boolean {
    return this.#current().some(({ next }) => next === offset);
  }

  /** `undefined` unless it has the first record from there on. */
  slice(from: number, options: ReadOptions): Slice | undefined {
    const slice = sliceOf(this.#current(), from, options);
    return slice.records.length > 0 ? slice : undefined;
  }

  /** `undefined` unless it has a record at each. */
  at(offsets: readonly number[]): StoredRecord[] | undefined {
    const records: StoredRecord[] = [];
    for (const offset of offsets) {
      const record = this.slice(offset, { limit: 1 })?.records[0];
      if (record?.offset !== offset) return undefined;
      records.push(record);
    }
    return records.length > 0 ? records : undefined;
  }

  clear(): void {
    this.#pages = [];
  }

  /** By the time of day, because timers stop while a process is frozen. */
  #current(): KeptPage[] {
    if (this.#pages.length === 0) return this.#pages;
    const now = this.#clock.now();
    const isYoung = ({ keptAt }: KeptPage): boolean => now >= keptAt && now - keptAt < KEPT_MS;
    if (!this.#pages.every(isYoung)) this.#pages = this.#pages.filter(isYoung);
    return this.#pages;
  }
}

/** As much as one read may have of the pages that follow each other from `from` on, with values of its own. */
export function sliceOf(
  pages: readonly (Slice & { readonly from: number })[],
  from: number,
  { limit = Infinity, maxBytes = DEFAULT_PAGE_BYTES, borrows }: ReadOptions,
): Slice {
  const records: StoredRecord[] = [];
  let [next, bytes] = [from, 0];
  for (const page of pages) {
    if (next < page.from || next >= page.next) continue;
    // Without gaps, a record's place follows from its offset. With them, it lies before that.
    let at = Math.min(next - page.from, page.records.length);
    while (at > 0 && (page.records[at - 1] as StoredRecord).offset >= next) at--;
    for (; at < page.records.length; at++) {
      const record = page.records[at] as StoredRecord;
      bytes += record.value?.length ?? 0;
      if (records.length > 0 && (records.length >= limit || bytes > maxBytes)) return { records, next };
      records.push(borrows ? record : copyOf(record));
      next = record.offset + 1;
    }
    next = page.next;
  }
  return { records, next };
}

function copyOf({ offset, timestamp, key, value, headers }: StoredRecord): StoredRecord {
  return { offset, timestamp, key, value: value && Buffer.from(value), headers };
}

function weightOf({ key, value, headers }: StoredRecord): number {
  let bytes = RECORD_OVERHEAD + (key?.length ?? 0) + (value?.length ?? 0);
  for (const name in headers) bytes += (headers[name] as string).length;
  return bytes;
}
