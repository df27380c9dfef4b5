// Turns the table's batches into pages of records.
import { CorruptDataError, OffsetTrimmedError } from "../../../journal/errors.ts";
import { DEFAULT_PAGE_BYTES } from "../../../journal/limits.ts";
import type { ReadOptions, StoredRecord } from "../../../journal/log.ts";
import { type Batch, decodeBody, partKeys, SPAN, spanOf } from "./format.ts";
import type { Call, View } from "./view.ts";

/** What a record weighs besides its value, which also bounds how many are asked for. */
const RECORD_BYTES = 200;

export class Reader {
  readonly #view: View;
  /** One large batch fills several pages. */
  #lastLarge: { readonly parts: string; readonly body: Buffer } | undefined;

  constructor(view: View) {
    this.#view = view;
  }

  /** At least one record, up to the first that is missing or damaged. `from` must be below the known tail. */
  async records(call: Call, from: number, options: ReadOptions): Promise<StoredRecord[]> {
    const { limit = Infinity, maxBytes = DEFAULT_PAGE_BYTES } = options;
    const view = this.#view;
    const to = Math.min(
      view.tail.offset,
      from + Math.max(1, Math.min(limit, Math.ceil(maxBytes / RECORD_BYTES))),
    );
    const records: StoredRecord[] = [];
    let bytes = 0;
    page: for await (const batch of this.#batches(call, from, to)) {
      const next = from + records.length;
      const all = batch.at <= next ? await this.#currentRecordsOf(call, batch) : undefined;
      if (!all) break;
      for (const record of all.slice(next - batch.at, to - batch.at)) {
        bytes += RECORD_BYTES + (record.value?.length ?? 0);
        if (bytes > maxBytes && records.length > 0) break page;
        records.push(record);
      }
      if (bytes >= maxBytes) break;
    }
    if (records.length === 0) await view.readHeader(call);
    if (from < view.header.start) throw new OffsetTrimmedError(from, view.header.start);
    if (records.length > 0) return records;
    throw new CorruptDataError(
      `The record at offset ${from} in the table ${view.items.name} is missing or damaged.`,
      {
        details: { offset: from },
      },
    );
  }

  async offsetAt(call: Call, timestamp: number): Promise<number> {
    const view = this.#view;
    const { offset: tail } = await view.findTail(call);
    let [low, high] = [view.header.start, tail];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const batch = await view.holding(call, middle);
      if (batch && batch.latest >= timestamp) high = batch.at;
      else low = Math.max(middle + 1, batch ? batch.at + batch.count : view.header.start);
    }
    // The record that made `latest` may be trimmed, so the search can go on past this batch.
    for (let from = low; ; ) {
      from = Math.max(from, view.header.start);
      if (from >= tail) return from;
      const records = await this.records(call, from, { limit: 1000 }).catch((error: unknown) => {
        if (error instanceof OffsetTrimmedError) return [];
        throw error;
      });
      const found = records.find((record) => record.timestamp >= timestamp);
      if (found) return found.offset;
      from += records.length;
    }
  }

  async *#batches(call: Call, from: number, to: number): AsyncGenerator<Batch> {
    const view = this.#view;
    // A range that crosses into the next span has two partition keys, which are asked at once.
    const border = Math.min(to, (spanOf(from) + 1) * SPAN);
    const spans = [view.pages(call, { from, to: border }), view.pages(call, { from: border, to })];
    const firstPages: Batch[][] = await Promise.all(
      spans.map(async (pages) => (await pages.next()).value ?? []),
    );
    // Most reads begin where a batch does, and then need no query for the one before.
    const before = firstPages[0]?.[0]?.at !== from && (await view.holding(call, from, { only: undefined }));
    if (before) yield before;
    for (const [n, pages] of spans.entries()) {
      yield* firstPages[n] as Batch[];
      for await (const page of pages) yield* page;
    }
  }

  /** An erasure can replace a batch's parts between the reads of the batch and of them. */
  async #currentRecordsOf(call: Call, batch: Batch): Promise<StoredRecord[] | undefined> {
    const records = await this.recordsOf(call, batch);
    if (records || batch.parts === undefined) return records;
    const current = await this.#view.batchAt(call, batch.at);
    return current && current.revision !== batch.revision ? this.#currentRecordsOf(call, current) : undefined;
  }

  /** `undefined` if the batch is damaged, or its parts are gone. */
  async recordsOf(call: Call, batch: Batch): Promise<StoredRecord[] | undefined> {
    const { parts } = batch;
    if (parts === undefined) return batch.body && decodeBody(batch, batch.body);
    if (this.#lastLarge?.parts === parts) return decodeBody(batch, this.#lastLarge.body);
    const { items, header } = this.#view;
    const found = await Promise.all(
      partKeys(header.journal, JSON.parse(parts)).map((key) => items.get(key, call.signal)),
    );
    const body = Buffer.concat(
      found.flatMap((item) => (item?.part instanceof Uint8Array ? [item.part] : [])),
    );
    const records = decodeBody(batch, body);
    if (records) this.#lastLarge = { parts, body };
    return records;
  }
}
