// Pages of records, from the log and from a snapshot.
import { systemClock } from "../../journal/clock.ts";
import { invalidField } from "../../journal/errors.ts";
import { DEFAULT_PAGE_RECORDS, LIMITS } from "../../journal/limits.ts";
import type { Log } from "../../journal/log.ts";
import type { QueryResult } from "../../journal/query/page.ts";
import { cursorAt } from "../../journal/query/scan-range.ts";
import { readPage } from "../../journal/read.ts";
import type { Entry, JournalRecord } from "../../journal/record.ts";
import { withTimeout } from "../../journal/signals.ts";
import { PACKED_PAGE_TYPE } from "../../portable/pages/packed-page.ts";
import { compressedResponse, weightsIn } from "./compress.ts";
import { JsonPage, PackedPage, type PageEncoder, type PagePosition } from "./page-encoders.ts";
import { wholeNumber } from "./query.ts";
import type { Request } from "./request.ts";
import type { Response } from "./response.ts";

/** How long a page that already has records waits for more, as when the broker throttles reads. */
const TOP_UP_MS = 1000;
const MiB = 1024 * 1024;

/** Collects records until it reaches the request's `limit`, or Lambda's limit on a response. */
export class PageBuilder {
  readonly #acceptEncoding: string | undefined;
  readonly #limit: number;
  readonly #encoder: PageEncoder;
  readonly #served: Request["served"];

  constructor(request: Request) {
    const { limit } = request.query;
    this.#acceptEncoding = request.event?.headers?.["accept-encoding"];
    this.#served = request.served;
    this.#encoder = encoderFor(request);
    this.#limit =
      limit === undefined ? DEFAULT_PAGE_RECORDS : wholeNumber("limit", limit, 1, LIMITS.pageRecords);
  }

  get room(): number {
    return this.#limit - this.#encoder.count;
  }

  /** Returns the first record that did not fit. The page's first record always does. */
  fill(records: readonly JournalRecord[]): JournalRecord | undefined {
    for (const record of records) {
      if (this.room === 0 || !this.#encoder.add(record)) return record;
      this.#served?.add(record.offset);
    }
    return undefined;
  }

  async response(position: PagePosition): Promise<Response> {
    const { contentType, body } = this.#encoder.finish(position);
    return compressedResponse(body, { "content-type": contentType }, this.#acceptEncoding);
  }
}

export function encoderFor(request: Request): PageEncoder {
  const base64 = wantsBase64(request);
  const acceptsPacked =
    base64 && (weightsIn(request.event?.headers?.accept ?? "").get(PACKED_PAGE_TYPE) ?? 0) > 0;
  return acceptsPacked ? new PackedPage() : new JsonPage(base64);
}

export function wantsBase64({ query: { encoding } }: Request): boolean {
  if (encoding === undefined || encoding === "base64") return encoding !== undefined;
  throw invalidField("encoding", 'can only be "base64"');
}

export async function logPage(
  page: PageBuilder,
  log: Log,
  from: number,
  { waitMs, signal, onWait }: { waitMs: number; signal: AbortSignal; onWait?: (() => void) | undefined },
): Promise<Response> {
  const readLimits = (): { limit: number; maxBytes: number } => ({
    limit: page.room,
    maxBytes: Math.min(4 * MiB, 64 * 1024 + page.room * 1024),
  });
  // Only a read that does not wait can show that the next one will.
  let read = await readPage(log, from, { ...readLimits(), waitMs: onWait ? 0 : waitMs, signal });
  if (onWait && waitMs > 0 && read.records.length === 0) {
    onWait();
    read = await readPage(log, from, { ...readLimits(), waitMs, signal });
  }
  for (;;) {
    const { next, tail } = read;
    const position = { next, tail, journal: log.id };
    const overflow = page.fill(read.records);
    if (overflow || page.room === 0 || next >= tail)
      return page.response({ ...position, next: overflow?.offset ?? next });
    try {
      read = await withTimeout(systemClock, TOP_UP_MS, signal, (signal) =>
        readPage(log, next, { ...readLimits(), signal }),
      );
    } catch {
      // Return what has been read. If the error persists, the caller's next request reports it.
      return page.response(position);
    }
    if (read.next <= next) return page.response(position);
  }
}

export function queryPage(
  page: PageBuilder,
  { records, ...position }: QueryResult & PagePosition,
  descending = false,
): Promise<Response> {
  const overflow = page.fill(records);
  return page.response(overflow ? { ...position, next: cursorAt(overflow.offset, descending) } : position);
}

export async function snapshotPage(
  page: PageBuilder,
  log: Log,
  chunks: AsyncIterable<readonly Entry[]>,
): Promise<Response> {
  for await (const entries of chunks) {
    const overflow = page.fill(entries);
    if (overflow) return page.response({ next: overflow.offset, journal: log.id });
  }
  return page.response({ next: null, journal: log.id });
}
