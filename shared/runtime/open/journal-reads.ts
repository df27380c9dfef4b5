// Pages for the library, where reading also keeps the index near the tail.
import { invalidField } from "../../journal/errors.ts";
import { DEFAULT_PAGE_RECORDS, LIMITS } from "../../journal/limits.ts";
import type { Abortable } from "../../journal/log.ts";
import { checkReadOptions } from "../../journal/option-checks.ts";
import { readPage } from "../../journal/read.ts";
import type { Entry, JournalRecord } from "../../journal/record.ts";
import { readStream, type StreamSource } from "../../journal/streams/read-stream.ts";

export interface ReadOptions extends Abortable {
  /** Only this stream's entries. */
  stream?: string | undefined;
  /** The lowest offset wanted. By default, the oldest that there is. */
  from?: number | undefined;
  /** 1,000 by default, and at most 10,000. */
  limit?: number | undefined;
  /** How long to wait for a first record, up to 20. */
  waitSeconds?: number | undefined;
}

export interface Page {
  readonly entries: JournalRecord[];
  /** The `from` of the next page. Once it has reached `tail`, there is no more for now. */
  readonly next: number;
  readonly tail: number;
}

export interface StreamPage extends Page {
  readonly entries: Entry[];
  /** The stream's, at `tail`. */
  readonly version: number;
}

export interface Reading extends StreamSource {
  /** Starts to bring the index up to date. */
  feed(): void;
}

/** To read this many records costs about as much as one write to the index. */
const UNINDEXED = 200;

export async function pageOf(source: Reading, options: ReadOptions = {}): Promise<Page | StreamPage> {
  checkReadOptions(options);
  const { stream, signal } = options;
  const from = wholeNumber(options, "from", 0, Number.MAX_SAFE_INTEGER);
  const limit = wholeNumber(options, "limit", 1, LIMITS.pageRecords) ?? DEFAULT_PAGE_RECORDS;
  const waitMs = (wholeNumber(options, "waitSeconds", 0, LIMITS.waitSeconds) ?? 0) * 1000;
  if (stream === undefined) {
    const start = from ?? (await source.log.describe({ signal })).start;
    const { records, next, tail } = await readPage(source.log, start, { limit, waitMs, signal });
    return { entries: records, next, tail };
  }
  const { records, unindexed, ...page } = await readStream(source, stream, {
    from: from ?? 0,
    limit,
    waitMs,
    signal,
  });
  if (unindexed > UNINDEXED) source.feed();
  return { entries: records, ...page };
}

function wholeNumber(
  options: ReadOptions,
  name: "from" | "limit" | "waitSeconds",
  min: number,
  max: number,
): number | undefined {
  const number = options[name];
  if (number === undefined || (Number.isInteger(number) && number >= min && number <= max)) return number;
  throw invalidField(name, `must be a whole number from ${min} to ${max}`);
}
