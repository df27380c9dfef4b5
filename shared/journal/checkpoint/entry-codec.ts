// The body of a segment's data file: a JSON table of the entries' fields, then their values, in Brotli.
import { promisify } from "node:util";
import { brotliCompress, brotliDecompress, constants } from "node:zlib";
import { type Entry, sameMetadata } from "../record.ts";

type Attributes = Pick<Entry, "op" | "contentType" | "principal" | "traceparent">;

export type EntryFilter = (index: number, offset: number) => boolean;

/** One element per entry, except for `attributeSets`, to which `attributes` holds indexes. */
interface EntryColumns {
  readonly offsets: number[];
  readonly timestamps: number[];
  readonly keys: (string | null)[];
  readonly lengths: number[];
  readonly attributes: number[];
  readonly attributeSets: Attributes[];
  /** Both are absent if no entry is in a stream. */
  readonly streams?: (string | null)[];
  readonly versions?: (number | null)[];
  /** Absent if no entry is a tombstone. */
  readonly erased?: (Entry["erased"] | null)[];
}

/** When the output fits in one chunk, zlib needs one call to its thread pool and no copy. */
const SPARE_BYTES = 4096;

export function encodeEntries(entries: readonly Entry[]): Promise<Buffer[]> {
  return packTable(
    columnsOf(entries),
    entries.map((entry) => entry.value),
  );
}

export async function packTable(columns: object, values: readonly Buffer[]): Promise<Buffer[]> {
  const table = Buffer.from(JSON.stringify(columns));
  const plain = Buffer.concat([table, ...values]);
  const lengths = Buffer.alloc(8);
  lengths.writeUInt32LE(table.length, 0);
  lengths.writeUInt32LE(plain.length, 4);
  // Brotli is in every Node, and at this quality several times faster than gzip.
  // A window of 256 KiB keeps its own buffers small, which each of zlib's threads would otherwise hold on to.
  const params = { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 };
  return [lengths, await promisify(brotliCompress)(plain, { params, chunkSize: plain.length + SPARE_BYTES })];
}

/** The entries that pass `filter`, decoded lazily. Their values share one buffer. */
export async function decodeEntries(body: Buffer, filter: EntryFilter): Promise<Iterable<Entry>> {
  const { table, values } = await unpackTable<EntryColumns>(body);
  return entriesIn(table, values, filter);
}

export async function unpackTable<T>(body: Buffer): Promise<{ table: T; values: Buffer }> {
  const chunkSize = body.readUInt32LE(4) + SPARE_BYTES;
  const options = { chunkSize, maxOutputLength: chunkSize };
  const plain = await promisify(brotliDecompress)(body.subarray(8), options);
  const tableLength = body.readUInt32LE(0);
  return { table: JSON.parse(plain.toString("utf8", 0, tableLength)), values: plain.subarray(tableLength) };
}

function* entriesIn(columns: EntryColumns, values: Buffer, filter: EntryFilter): Generator<Entry> {
  const sets = columns.attributeSets.map(attributesOf);
  for (let index = 0, end = 0; index < columns.lengths.length; index++) {
    const start = end;
    end += columns.lengths[index] as number;
    const offset = columns.offsets[index] as number;
    if (!filter(index, offset)) continue;
    const { op, contentType, principal, traceparent } = sets[
      columns.attributes[index] as number
    ] as Attributes;
    const entry: Entry = {
      type: "entry",
      offset,
      timestamp: columns.timestamps[index] as number,
      value: values.subarray(start, end),
      key: columns.keys[index] ?? undefined,
      op,
      contentType,
      principal,
      traceparent,
    };
    const erased = columns.erased?.[index];
    if (erased) Object.assign(entry, { erased });
    const stream = columns.streams?.[index];
    yield stream ? Object.assign(entry, { stream, version: columns.versions?.[index] }) : entry;
  }
}

function columnsOf(entries: readonly Entry[]): EntryColumns {
  const attributeSets: Attributes[] = [];
  const known = new Map<string, number>();
  let index = -1;
  const attributes = entries.map((entry) => {
    if (sameAttributes(entry, attributeSets[index])) return index;
    const set = attributesOf(entry);
    const json = JSON.stringify(set);
    index = known.get(json) ?? attributeSets.push(set) - 1;
    known.set(json, index);
    return index;
  });
  return {
    offsets: entries.map((entry) => entry.offset),
    timestamps: entries.map((entry) => entry.timestamp),
    keys: entries.map((entry) => entry.key ?? null),
    lengths: entries.map((entry) => entry.value.length),
    attributes,
    attributeSets,
    ...(entries.some((entry) => entry.stream !== undefined) && {
      streams: entries.map((entry) => entry.stream ?? null),
      versions: entries.map((entry) => entry.version ?? null),
    }),
    ...(entries.some((entry) => entry.erased) && { erased: entries.map((entry) => entry.erased ?? null) }),
  };
}

function attributesOf({ op, contentType, principal: who, traceparent }: Attributes): Attributes {
  const principal = who && {
    issuer: who.issuer,
    subject: who.subject,
    clientId: who.clientId,
    ...(who.actor !== undefined && { actor: who.actor }),
  };
  return { op, contentType, principal, traceparent };
}

function sameAttributes(a: Attributes, b: Attributes | undefined): boolean {
  return b !== undefined && a.traceparent === b.traceparent && sameMetadata(a, b);
}
