// The filters of `read`, and `entries`, which goes through its pages.
import type { Abortable, JournalOption } from "../call-options.ts";
import type { Where } from "./where.ts";

/** A `Date`, milliseconds since the epoch, or RFC 3339 text. */
export type Time = Date | number | string;

/** They combine. With `key`, `stream`, `subject`, `prefix` or `where`, a page has no markers. */
export interface Filters {
  /** Only this key's entries, deletes included. */
  key?: string | undefined;
  /** Only this stream's entries. */
  stream?: string | undefined;
  /** Only what this subject committed. */
  subject?: string | undefined;
  /** Only keys and streams that start with this. */
  prefix?: string | undefined;
  /** Only JSON that meets all of these, such as `{ "/type": "refund", "/amount": { gt: 1000 } }`, or that as text. */
  where?: Where | string | undefined;
  /** Only what is stamped at this time or later. */
  since?: Time | undefined;
}

/** With one of these the range has an end, where a page's `next` is `null`. */
export interface RangeEnd {
  /** Only what is stamped earlier than this. */
  until?: Time | undefined;
  /** Only offsets below this one. */
  before?: number | undefined;
  /** With `desc` the newest come first, and a page's `next` is the `before` of the next page. */
  order?: "asc" | "desc" | undefined;
}

export const FILTER_NAMES = [
  "key",
  "stream",
  "subject",
  "prefix",
  "where",
  "since",
  "until",
  "before",
] as const;

/** Callers without types also write `ascending`, `forwards`, `offset` and `1`. */
export function isAscending(order: unknown): boolean {
  return /^(asc|forward|offset$|1$)/i.test(String(order));
}

export type OpenEnded = { until?: undefined; before?: undefined; order?: "asc" | undefined };

/** Options under which every record is an entry. */
export type NameFilter =
  { key: string } | { stream: string } | { subject: string } | { prefix: string } | { where: Where | string };

export interface RangePage<Record> {
  readonly entries: Record[];
  /** `null` when the range has ended. */
  readonly next: number | null;
  readonly tail: number;
  /** That of the stream, if one was named, at `tail`. */
  readonly version?: number;
  /** The id of the log that these offsets and versions belong to. */
  readonly journal: string;
}

export interface GetOptions extends Abortable, JournalOption {
  /** The value as it was before this offset. */
  before?: number | undefined;
}

/** Each page's records, up to the tail as it was at first, so that it ends on a busy journal too. All are of one log. */
export async function* pagesOf<Options extends RangeEnd, Record extends { readonly offset: number }>(
  read: (options: Options) => Promise<RangePage<Record>>,
  options: Options,
): AsyncGenerator<RangePage<Record>, void> {
  const first = await read(options);
  yield first;
  const [isDescending, { tail, journal }] = [options.order === "desc", first];
  for (let { next } = first; next !== null && (isDescending || next < tail); ) {
    const page = await read({
      ...options,
      journal,
      waitSeconds: undefined,
      [isDescending ? "before" : "from"]: next,
    });
    yield { ...page, entries: page.entries.filter(({ offset }) => offset < tail) };
    next = page.next;
  }
}

export async function* recordsOf<Record>(
  pages: AsyncIterable<RangePage<Record>>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Record, void> {
  for await (const { entries } of pages) {
    for (const record of entries) {
      signal?.throwIfAborted();
      yield record;
    }
  }
}
