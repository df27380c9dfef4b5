// Decodes only the wanted records of a fetch's response. It steps over other batches by their headers alone.
import type { StoredRecord } from "../../journal/log.ts";
import { readHeader } from "./decode.ts";
import { decompress } from "./decompress.ts";
import { AT, ATTRIBUTE, MAX_EXPANDED_BYTES } from "./layout.ts";
import { RecordReader } from "./record-reader.ts";

/** What the responses so far have held. */
export class Picked {
  readonly records = new Map<number, StoredRecord>();
  /** The whole batches, wanted or not: how many, their offsets and their bytes as stored. */
  batches = 0;
  offsets = 0;
  bytes = 0;
  /** The bytes that were decompressed. */
  expanded = 0;
}

/**
 * Adds copies of the records at `offsets`, which rise. Each comes from a batch that has passed its checksum, and a damaged batch
 * throws. No other batch is checked, so the absence of a record proves nothing.
 */
export async function pickRecords(
  bytes: Buffer,
  offsets: readonly number[],
  maxExpanded: number,
  picked: Picked,
): Promise<void> {
  const plain = new RecordReader(bytes);
  const { view } = plain;
  for (
    let start = 0, end = 0, at = 0;
    at < offsets.length && start + AT.records <= bytes.length;
    start = end
  ) {
    end = start + AT.leaderEpoch + view.getInt32(start + AT.length);
    if (end > bytes.length || end < start + AT.records || picked.expanded > maxExpanded) return;
    const first = view.getInt32(start + AT.baseOffset) * 2 ** 32 + view.getUint32(start + AT.baseOffset + 4);
    const last = first + view.getInt32(start + AT.lastOffsetDelta);
    picked.batches++;
    picked.offsets += last - first + 1;
    picked.bytes += end - start;
    while (at < offsets.length && (offsets[at] as number) < first) at++;
    if ((offsets[at] ?? Infinity) > last) continue;

    const { attributes, count, baseTimestamp, timeScale } = readHeader(view, start, end, first);
    if (attributes & ATTRIBUTE.control) continue;
    const codec = attributes & ATTRIBUTE.compression;
    let [reader, readerEnd] = [plain, end];
    plain.at = start + AT.records;
    if (codec !== 0) {
      reader = new RecordReader(await decompress(codec, bytes.subarray(plain.at, end), MAX_EXPANDED_BYTES));
      readerEnd = reader.view.byteLength;
      picked.expanded += readerEnd;
    }
    for (let left = count; left > 0 && (offsets[at] ?? Infinity) <= last; left--) {
      const record = reader.next(readerEnd, first, baseTimestamp, timeScale, offsets[at] as number);
      if (!record) continue;
      const { offset, timestamp, key, value, headers } = record;
      picked.records.set(offset, { offset, timestamp, key, value: value && Buffer.from(value), headers });
      while ((offsets[at] ?? Infinity) <= offset) at++;
    }
  }
}
