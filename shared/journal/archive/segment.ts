// An archive's segment: some records exactly as the log stored them, encoded like a snapshot's segment.
import { packTable, unpackTable } from "../checkpoint/entry-codec.ts";
import { type FileKind, nameOf } from "../ledger/files.ts";
import { HASH_BYTES, readNumber, writeNumber } from "../ledger/hashes.ts";
import { type RowLayout, rowsOf } from "../ledger/row-tree.ts";
import type { RawRecord, StoredRecord } from "../log.ts";
import { keyOnTopic } from "../record.ts";

export const SEGMENT_FILE: FileKind = { folder: "segments", magic: "SJA" };

const SUMMARY_BYTES = 16;
const RECORD_OVERHEAD = 128;

/** A row is a segment's first offset, its latest timestamp, its weight and its SHA-256. */
export const SEGMENT_INDEX: RowLayout = {
  folder: "index",
  magic: "SJI",
  rowBytes: SUMMARY_BYTES + 8 + HASH_BYTES,
  summaryBytes: SUMMARY_BYTES,
  summarize(page, level) {
    const summary = Buffer.from(page.subarray(0, SUMMARY_BYTES));
    writeNumber(summary, 8, Math.max(...rowsOf(SEGMENT_INDEX, page, level).map(latestTimeOf)));
    return summary;
  },
};

export const firstOffsetOf = (row: Buffer): number => readNumber(row, 0);
export const latestTimeOf = (row: Buffer): number => readNumber(row, 8);
export const rowWeightOf = (row: Buffer): number => readNumber(row, SUMMARY_BYTES);
export const fileHashOf = (row: Buffer): Buffer => row.subarray(-HASH_BYTES);
export const fileNameOf = (row: Buffer): string => nameOf(SEGMENT_FILE, fileHashOf(row));

/** About the memory that a record takes. Neighbours mostly share their headers. */
export function weightOf({ headers, value }: StoredRecord, previous: StoredRecord | undefined): number {
  let weight = RECORD_OVERHEAD + (value?.length ?? 0);
  if (headers !== previous?.headers) {
    for (const name in headers) weight += name.length + (headers[name] as string).length;
  }
  return weight;
}

export function rowFor(records: readonly StoredRecord[], weight: number, file: Buffer): Buffer {
  const row = Buffer.alloc(SEGMENT_INDEX.rowBytes);
  const latest = records.reduce((most, { timestamp }) => Math.max(most, timestamp), -1);
  for (const [at, number] of [records[0]?.offset ?? 0, latest, weight].entries())
    writeNumber(row, at * 8, number);
  file.copy(fileHashOf(row));
  return row;
}

type KeyAndHeaders = Omit<RawRecord, "value">;

/** One element per record, except for `envelopeSets`, to which `envelopes` holds indexes. */
interface Columns {
  readonly topic: string;
  readonly offsets: number[];
  readonly timestamps: number[];
  /** `null` for a record with no value. */
  readonly lengths: (number | null)[];
  readonly envelopes: number[];
  readonly envelopeSets: KeyAndHeaders[];
}

export function encodeSegment(topic: string, records: readonly StoredRecord[]): Promise<Buffer[]> {
  const table: Columns = { topic, offsets: [], timestamps: [], lengths: [], envelopes: [], envelopeSets: [] };
  const values: Buffer[] = [];
  let last: KeyAndHeaders | undefined;
  for (const { offset, timestamp, key, value, headers } of records) {
    if (last?.headers !== headers || last.key !== key) {
      last = { key, headers };
      table.envelopeSets.push(last);
    }
    table.offsets.push(offset);
    table.timestamps.push(timestamp);
    table.lengths.push(value ? value.length : null);
    table.envelopes.push(table.envelopeSets.length - 1);
    if (value) values.push(value);
  }
  return packTable(table, values);
}

/** The records as they would be stored on `topic`. Their values share one buffer. */
export async function decodeSegment(topic: string, body: Buffer): Promise<StoredRecord[]> {
  const { table, values } = await unpackTable<Columns>(body);
  const sets = table.envelopeSets.map(({ key, headers }) => ({
    key: keyOnTopic(key, table.topic, topic),
    headers,
  }));
  let end = 0;
  return table.lengths.map((length, at) => {
    const { key, headers } = sets[table.envelopes[at] as number] as KeyAndHeaders;
    end += length ?? 0;
    const value = length === null ? null : values.subarray(end - length, end);
    return {
      offset: table.offsets[at] as number,
      timestamp: table.timestamps[at] as number,
      key,
      value,
      headers,
    };
  });
}
