// Pages of records: unpacked, and fetched before they are asked for.

import type { Erased } from "../portable/entries/entry.ts";
import { pagesOf, type RangePage } from "../portable/pages/filters.ts";
import { type PageHeader, ROW_LENGTH } from "../portable/pages/packed-page.ts";
import { Entry, type EntryFields, type WireEntry } from "./entry.ts";
import type { CheckpointRecord, JournalRecord, RangeOptions } from "./types.ts";

type Page = RangePage<JournalRecord>;
export type ReadPage = (options: RangeOptions) => Promise<Page>;

/** The server builds one page while the client unpacks the one before, and the consumer has a third. */
const AHEAD = 2;

/**
 * An option of `read`, for a caller that keeps no entry: its bytes are then part of the page's buffer. A buffer for
 * each entry takes a third of a read's time, but programs count on it, and one entry would keep its whole page.
 */
export const SHARE_PAGE_BUFFER = Symbol("sharesBuffer");

export function recordOf(wire: WireEntry | JournalRecord): JournalRecord {
  return wire.type === "entry" && !(wire instanceof Entry) ? new Entry(wire) : wire;
}

/** Throws if the bytes are not a whole packed page. */
export function unpack(bytes: Uint8Array, sharesBuffer: boolean): Record<string, unknown> {
  const { buffer, byteOffset, length } = bytes;
  let at = 4 + new DataView(buffer, byteOffset, length).getUint32(0);
  const { shapes, rows, ...position }: PageHeader = JSON.parse(
    new TextDecoder().decode(bytes.subarray(4, at)),
  );
  const entries: JournalRecord[] = [];
  const fields = { offset: 0, timestamp: 0 } as { -readonly [Name in keyof EntryFields]: EntryFields[Name] };
  for (let row = 0; row < rows.length; row += ROW_LENGTH) {
    const shape = shapes[rows[row] as number] as EntryFields | CheckpointRecord;
    fields.offset += rows[row + 1] as number;
    fields.timestamp += rows[row + 2] as number;
    if (shape.type !== "entry") {
      entries.push(shape);
      continue;
    }
    const name = (rows[row + 4] ?? undefined) as string;
    fields.version = rows[row + 5] as number;
    fields.key = fields.version > 0 ? undefined : name;
    fields.stream = (fields.version > 0 ? name : undefined) as string;
    fields.op = shape.op;
    fields.erased = shape.erased as Erased;
    fields.contentType = shape.contentType;
    fields.principal = shape.principal && { ...shape.principal };
    const start = at;
    at += rows[row + 3] as number;
    entries.push(new Entry(fields, sharesBuffer ? bytes.subarray(start, at) : bytes.slice(start, at)));
  }
  if (at !== length) throw new RangeError("The page's values do not fill it.");
  return { entries, ...position };
}

/** The pages up to the tail as it was at first. */
export function pagesAhead(read: ReadPage, options: RangeOptions): AsyncGenerator<Page, void> {
  return prefetching(read, (ahead) => pagesOf(ahead, options));
}

/**
 * Runs `walk`, which reads one page after another with the same filters. From its second page on, and while
 * there is a backlog, the next ones are on their way before it asks. Its pages are the same as without prefetching.
 */
export async function* prefetching<T>(
  read: ReadPage,
  walk: (read: ReadPage) => AsyncGenerator<T, void>,
): AsyncGenerator<T, void> {
  const ahead: Prefetch[] = [];
  let pages = 0;
  const discard = (): void => {
    for (const { stop } of ahead.splice(0)) stop.abort();
  };

  async function readNext(options: RangeOptions): Promise<Page> {
    const { from, limit } = options;
    if (ahead[0]?.from !== from) discard();
    const early = await ahead.shift()?.page;
    // One that failed is read again, and reports its error then.
    const page = early && early.next !== from ? early : await read(options);
    const { entries, next, tail } = page;
    if (ahead[0]?.from !== next) discard();
    if (++pages < 2 || next === null || typeof from !== "number" || options.order === "desc") return page;
    // Only after a page that was full, and had no gap, can the start of the next but one be guessed.
    const depth = entries.length === limit && next - from === limit ? AHEAD : 1;
    const following = (): number => next + ahead.length * entries.length;
    while (ahead.length < depth && following() < tail) ahead.push(prefetch(read, options, following()));
    return page;
  }

  try {
    yield* walk(readNext);
  } finally {
    discard();
  }
}

interface Prefetch {
  readonly from: number;
  readonly page: Promise<Page | undefined>;
  readonly stop: AbortController;
}

function prefetch(read: ReadPage, options: RangeOptions, from: number): Prefetch {
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  if (options.signal?.aborted) abort();
  options.signal?.addEventListener("abort", abort);
  const page = read({ ...options, from, waitSeconds: undefined, signal: stop.signal })
    .catch(() => undefined)
    .finally(() => options.signal?.removeEventListener("abort", abort));
  return { from, page, stop };
}
