// Pages of records, from the log and from a snapshot.
import { systemClock } from "../journal/clock.ts";
import { invalidField } from "../journal/errors.ts";
import { DEFAULT_PAGE_RECORDS, LIMITS } from "../journal/limits.ts";
import type { Log } from "../journal/log.ts";
import type { Answer } from "../journal/query/page.ts";
import { cursorAt } from "../journal/query/stretch.ts";
import { readPage } from "../journal/read.ts";
import type { Entry, JournalRecord } from "../journal/record.ts";
import { withTimeout } from "../journal/signals.ts";
import { wholeNumber } from "./query.ts";
import { recordJson } from "./record-json.ts";
import type { Request } from "./request.ts";
import { jsonText, type Response } from "./response.ts";

/** Lambda's 6 MB, less room for the rest of the response. */
const RESPONSE_BYTES = 5_900_000;
/** How long a page that has records waits for more, as under a quota. */
const TOP_UP_MS = 1000;
const MiB = 1024 * 1024;

/** Takes records until the request's `limit`, or Lambda's response, is full. */
export class PageBuilder {
  readonly #limit: number;
  readonly #base64: boolean;
  readonly #records: string[] = [];
  #bytes = 0;

  constructor(request: Request) {
    const { limit } = request.query;
    this.#base64 = wantsBase64(request);
    this.#limit =
      limit === undefined ? DEFAULT_PAGE_RECORDS : wholeNumber("limit", limit, 1, LIMITS.pageRecords);
  }

  get room(): number {
    return this.#limit - this.#records.length;
  }

  /** Returns the first record that did not fit. The page's first record always does. */
  fill(records: readonly JournalRecord[]): JournalRecord | undefined {
    for (const record of records) {
      if (this.room === 0) return record;
      const { json, bytes } = fitted(record, this.#base64);
      if (this.#bytes + bytes > RESPONSE_BYTES && this.#records.length > 0) return record;
      this.#records.push(json);
      this.#bytes += bytes;
    }
    return undefined;
  }

  response(position: { next: number | null; tail?: number; version?: number }): Response {
    return jsonText(200, `{"entries":[${this.#records.join(",")}],${JSON.stringify(position).slice(1)}`);
  }
}

export function wantsBase64({ query: { encoding } }: Request): boolean {
  if (encoding === undefined || encoding === "base64") return encoding !== undefined;
  throw invalidField("encoding", 'can only be "base64"');
}

/** The record as JSON that fits in a response, and its size there. */
export function fitted(record: JournalRecord, base64: boolean): { json: string; bytes: number } {
  const json = recordJson(record, base64);
  // Lambda counts the body after it is escaped into the response's own JSON.
  const bytes = Buffer.byteLength(JSON.stringify(json));
  // Escapes can make text seven times its size.
  return bytes > RESPONSE_BYTES && !base64 ? fitted(record, true) : { json, bytes };
}

export async function logPage(
  page: PageBuilder,
  log: Log,
  from: number,
  { waitMs, signal }: { waitMs: number; signal: AbortSignal },
): Promise<Response> {
  const sized = (): { limit: number; maxBytes: number } => ({
    limit: page.room,
    maxBytes: Math.min(4 * MiB, 64 * 1024 + page.room * 1024),
  });
  let read = await readPage(log, from, { ...sized(), waitMs, signal });
  for (;;) {
    const { next, tail } = read;
    const left = page.fill(read.records);
    if (left || page.room === 0 || next >= tail) return page.response({ next: left?.offset ?? next, tail });
    try {
      read = await withTimeout(systemClock, TOP_UP_MS, signal, (signal) =>
        readPage(log, next, { ...sized(), signal }),
      );
    } catch {
      // The caller gets what is readable now, and any error that lasts with its next request.
      return page.response({ next, tail });
    }
    if (read.next <= next) return page.response({ next, tail });
  }
}

export function answerPage(
  page: PageBuilder,
  { records, ...position }: Answer,
  descending = false,
): Response {
  const left = page.fill(records);
  return page.response(left ? { ...position, next: cursorAt(left.offset, descending) } : position);
}

export async function snapshotPage(
  page: PageBuilder,
  chunks: AsyncIterable<readonly Entry[]>,
): Promise<Response> {
  for await (const entries of chunks) {
    const left = page.fill(entries);
    if (left) return page.response({ next: left.offset });
  }
  return page.response({ next: null });
}
