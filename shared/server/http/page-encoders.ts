// The two encodings of a page: JSON, and the packed binary one that the client asks for.
import { type JournalRecord, sameMetadata } from "../../journal/record.ts";
import { PACKED_PAGE_TYPE, type PageHeader } from "../../portable/pages/packed-page.ts";
import { metadataOf, recordJson } from "./record-json.ts";

/** Lambda's 6 MB, less room for the rest of the response. */
export const RESPONSE_BYTES = 5_900_000;
/** A page below both limits is sent as JSON, which is easier to inspect, since packing would gain nothing. */
const SMALL = { records: 100, bytes: 64 * 1024 };
/** The most that a row's numbers and commas take. */
const ROW_BYTES = 72;

export interface PagePosition {
  readonly next: number | null;
  readonly tail?: number;
  readonly version?: number;
  readonly journal: string | undefined;
}

interface PageBody {
  readonly contentType: string;
  readonly body: string | Buffer;
}

export interface PageEncoder {
  readonly count: number;
  /** False if the record does not fit in this page. The first record always fits. */
  add(record: JournalRecord): boolean;
  finish(position: object): PageBody;
}

export class JsonPage implements PageEncoder {
  readonly #base64: boolean;
  readonly #records: string[] = [];
  #bytes = 0;

  constructor(base64: boolean) {
    this.#base64 = base64;
  }

  get count(): number {
    return this.#records.length;
  }

  add(record: JournalRecord): boolean {
    const { json, bytes } = sizedRecordJson(record, this.#base64);
    if (this.#bytes + bytes > RESPONSE_BYTES && this.count > 0) return false;
    this.#records.push(json);
    this.#bytes += bytes;
    return true;
  }

  finish(position: object): PageBody {
    const body = `{"entries":[${this.#records.join(",")}],${JSON.stringify(position).slice(1)}`;
    return { contentType: "application/json", body };
  }
}

/** The record as JSON, in base64 if it would not fit in a response otherwise, and its size in the response. */
export function sizedRecordJson(record: JournalRecord, base64: boolean): { json: string; bytes: number } {
  const json = recordJson(record, base64);
  // Lambda counts the body after it is escaped into the response's own JSON.
  const bytes = Buffer.byteLength(JSON.stringify(json));
  // Escapes can make text seven times its size.
  return bytes > RESPONSE_BYTES && !base64 ? sizedRecordJson(record, true) : { json, bytes };
}

export class PackedPage implements PageEncoder {
  readonly #records: JournalRecord[] = [];
  readonly #rows: PageHeader["rows"] = [];
  /** The index of each distinct metadata JSON. The page header lists them as `shapes`. */
  readonly #metadataIndexes = new Map<string, number>();
  #metadataIndex = 0;
  #valueBytes = 0;
  /** An upper bound on the page header's size. */
  #headerBytes = 0;

  get count(): number {
    return this.#records.length;
  }

  add(record: JournalRecord): boolean {
    const previous = this.#records.at(-1);
    const offset = record.offset - (previous?.offset ?? 0);
    const time = record.timestamp - (previous?.timestamp ?? 0);
    // Another program's timestamp can be too large for a difference to be exact.
    if (previous && previous.timestamp + time !== record.timestamp) return false;
    const entry = record.type === "entry" ? record : undefined;
    const metadata =
      entry && previous?.type === "entry" && sameMetadata(previous, entry) ? undefined : metadataJson(record);
    const name = entry?.stream ?? entry?.key ?? null;
    const size = entry?.value.length ?? 0;
    const isNew = metadata !== undefined && !this.#metadataIndexes.has(metadata);
    const headerBytes =
      ROW_BYTES + (isNew ? Buffer.byteLength(metadata) : 0) + (name ? escapedBytes(name) : 0);
    // Lambda takes a binary body as base64.
    if (previous && (this.#headerBytes + headerBytes + this.#valueBytes + size) * (4 / 3) > RESPONSE_BYTES)
      return false;
    if (isNew) this.#metadataIndexes.set(metadata, this.#metadataIndexes.size);
    if (metadata !== undefined) this.#metadataIndex = this.#metadataIndexes.get(metadata) as number;
    this.#rows.push(this.#metadataIndex, offset, time, size, name, entry?.version ?? 0);
    this.#records.push(record);
    this.#headerBytes += headerBytes;
    this.#valueBytes += size;
    return true;
  }

  finish(position: object): PageBody {
    if (this.count < SMALL.records && this.#valueBytes < SMALL.bytes) {
      const page = new JsonPage(true);
      if (this.#records.every((record) => page.add(record))) return page.finish(position);
    }
    const rest = JSON.stringify({ rows: this.#rows, ...position });
    const header = Buffer.from(`{"shapes":[${[...this.#metadataIndexes.keys()].join(",")}],${rest.slice(1)}`);
    const body = Buffer.allocUnsafe(4 + header.length + this.#valueBytes);
    let at = body.writeUInt32BE(header.length);
    at += header.copy(body, at);
    for (const record of this.#records) {
      if (record.type !== "entry") continue;
      body.set(record.value, at);
      at += record.value.length;
    }
    return { contentType: PACKED_PAGE_TYPE, body };
  }
}

function metadataJson(record: JournalRecord): string {
  return record.type === "entry" ? `{"type":"entry"${metadataOf(record).json}}` : recordJson(record, true);
}

function escapedBytes(name: string): number {
  return /[^\x20\x21\x23-\x5b\x5d-\x7e]/.test(name) ? Buffer.byteLength(JSON.stringify(name)) : name.length;
}
