// Pages of records, from the log and from a snapshot.
import { systemClock } from "../journal/clock.ts";
import { invalidField } from "../journal/errors.ts";
import { DEFAULT_PAGE_RECORDS, LIMITS } from "../journal/limits.ts";
import type { Log } from "../journal/log.ts";
import { readPage } from "../journal/read.ts";
import type { Entry, JournalRecord } from "../journal/record.ts";
import { withTimeout } from "../journal/signals.ts";
import { readStream, type StreamQuery, type StreamSource } from "../journal/streams/read-stream.ts";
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

  constructor({ query: { limit, encoding } }: Request) {
    if (encoding !== undefined && encoding !== "base64") {
      throw invalidField("encoding", 'can only be "base64"');
    }
    this.#limit =
      limit === undefined ? DEFAULT_PAGE_RECORDS : wholeNumber("limit", limit, 1, LIMITS.pageRecords);
    this.#base64 = encoding !== undefined;
  }

  get room(): number {
    return this.#limit - this.#records.length;
  }

  /** Returns the first record that did not fit. The page's first record always does. */
  fill(records: readonly JournalRecord[]): JournalRecord | undefined {
    for (const record of records) {
      if (this.room === 0) return record;
      let json = recordJson(record, this.#base64);
      let bytes = responseBytes(json);
      if (bytes > RESPONSE_BYTES) {
        // Escapes can make text seven times its size.
        json = recordJson(record, true);
        bytes = responseBytes(json);
      }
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

/** Lambda counts the body after it is escaped into the response's own JSON. */
function responseBytes(json: string): number {
  return Buffer.byteLength(JSON.stringify(json));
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

export async function streamPage(
  page: PageBuilder,
  source: StreamSource,
  stream: string,
  query: Omit<StreamQuery, "limit">,
): Promise<Response> {
  const { records, next, tail, version } = await readStream(source, stream, { ...query, limit: page.room });
  return page.response({ next: page.fill(records)?.offset ?? next, tail, version });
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
