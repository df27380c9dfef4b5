import { CorruptDataError, InvalidVersionError, JournalError, messageOf } from "../../journal/errors.ts";
import type { StoredRecord } from "../../journal/log.ts";
import type { AbortedTransaction } from "../protocol/requests.ts";
import { crc32c } from "./crc32c.ts";
import { decompress } from "./decompress.ts";
import { AT, ATTRIBUTE, MAGIC, MAX_EXPANDED_BYTES } from "./layout.ts";
import { RecordReader } from "./record-reader.ts";

interface DecodeOptions {
  readonly from: number;
  readonly limit: number;
  /** Counts records as they are before compression. The first always fits. */
  readonly maxBytes: number;
  /** The transactions to leave out. */
  readonly aborted: readonly AbortedTransaction[] | "all";
}

interface BatchHeader {
  readonly baseOffset: number;
  readonly lastOffset: number;
  readonly baseTimestamp: number;
  /** 0 where the broker's stamp on the batch overrides each record's own. */
  readonly timeScale: 0 | 1;
  readonly attributes: number;
  readonly producerId: number;
  readonly count: number;
}

interface PartialPage {
  readonly records: StoredRecord[];
  next: number;
  bytes: number;
}

/**
 * The committed data records in a fetch's response, and the first offset that they do not cover. The response starts
 * with the whole batch that holds `from`, and may end in part of one. A damaged batch ends the page, and fails the read
 * that starts at it.
 */
export async function decodeBatches(
  bytes: Buffer,
  options: DecodeOptions,
  onBatch?: (stored: number, expanded: number) => void,
): Promise<{ records: StoredRecord[]; next: number }> {
  const plain = new RecordReader(bytes);
  const isHidden = hiddenBatches(options.aborted);
  const page: PartialPage = { records: [], next: options.from, bytes: 0 };
  for (let start = 0, end = 0; start + AT.leaderEpoch <= bytes.length; start = end) {
    end = start + AT.leaderEpoch + plain.view.getInt32(start + AT.length);
    if (end > bytes.length || page.records.length >= Math.max(1, options.limit)) break;
    const kept = page.records.length;
    const { next } = page;
    try {
      const batch = readHeader(plain.view, start, end, next);
      if (!isHidden(batch) && batch.lastOffset >= next) {
        const codec = batch.attributes & ATTRIBUTE.compression;
        let reader = plain;
        reader.at = start + AT.records;
        if (codec !== 0) {
          reader = new RecordReader(
            await decompress(codec, bytes.subarray(reader.at, end), MAX_EXPANDED_BYTES),
          );
        }
        onBatch?.(end - start, codec === 0 ? end - start : AT.records + reader.view.byteLength);
        if (!readRecords(reader, codec === 0 ? end : reader.view.byteLength, batch, options, page)) break;
      }
      // Compaction can leave a batch without its last records.
      page.next = Math.max(page.next, batch.lastOffset + 1);
    } catch (cause) {
      if (kept > 0) return { records: page.records.slice(0, kept), next };
      if (cause instanceof JournalError) throw cause;
      throw unreadableBatch(next, messageOf(cause), {
        cause,
        last: lastOffsetInHeader(plain.view, start, end),
      });
    }
  }
  return { records: page.records, next: page.next };
}

/** `last` is the batch's last offset, where that can be told. */
export function unreadableBatch(
  offset: number,
  why: string,
  { cause, last = offset }: { cause?: unknown; last?: number | undefined } = {},
): CorruptDataError {
  const extent = last > offset ? ` Its header says that it holds the offsets ${offset}-${last}.` : "";
  return new CorruptDataError(`The record batch at offset ${offset} cannot be read: ${why}.${extent}`, {
    cause,
    details: { offset },
  });
}

function lastOffsetInHeader(view: DataView, start: number, end: number): number | undefined {
  if (end < start + AT.records) return undefined;
  return Number(view.getBigInt64(start + AT.baseOffset)) + view.getInt32(start + AT.lastOffsetDelta);
}

/** Checks the batch, and reads its header. `offset` is for the error. */
export function readHeader(view: DataView, start: number, end: number, offset: number): BatchHeader {
  const int64 = (at: number): number => view.getInt32(start + at) * 2 ** 32 + view.getUint32(start + at + 4);
  const baseOffset = int64(AT.baseOffset);
  const magic = end > start + AT.magic ? view.getInt8(start + AT.magic) : MAGIC;
  if (magic !== MAGIC) {
    throw new InvalidVersionError(
      `The batch at offset ${offset} has Kafka's record format ${magic}; only ${MAGIC} (since Kafka 0.11) is read.`,
      { details: { offset } },
    );
  }
  if (end < start + AT.records) throw new RangeError("it is shorter than a header");
  if (view.getInt32(start + AT.crc) !== crc32c(view, start + AT.attributes, end)) {
    throw new RangeError("it fails its checksum");
  }
  const attributes = view.getInt16(start + AT.attributes);
  const stamped = (attributes & ATTRIBUTE.logAppendTime) !== 0;
  const lastOffset = baseOffset + view.getInt32(start + AT.lastOffsetDelta);
  if (baseOffset < 0 || !Number.isSafeInteger(lastOffset + 1)) {
    throw new RangeError("its offsets are out of range");
  }
  return {
    baseOffset,
    lastOffset,
    baseTimestamp: int64(stamped ? AT.maxTimestamp : AT.baseTimestamp),
    timeScale: stamped ? 0 : 1,
    attributes,
    producerId: int64(AT.producerId),
    count: view.getInt32(start + AT.count),
  };
}

/** Adds the batch's records to the page. Returns false if the page filled up first. */
function readRecords(
  reader: RecordReader,
  end: number,
  batch: BatchHeader,
  options: DecodeOptions,
  page: PartialPage,
): boolean {
  const { baseOffset, baseTimestamp, timeScale, lastOffset } = batch;
  const { from, limit, maxBytes } = options;
  const { records } = page;
  for (let left = batch.count; left > 0; left--) {
    const start = reader.at;
    const record = reader.next(end, baseOffset, baseTimestamp, timeScale, from);
    if (!record) continue;
    if (record.offset < page.next || record.offset > lastOffset) {
      throw new RangeError("its offsets are out of order");
    }
    page.bytes += reader.at - start;
    if (records.length > 0 && (records.length >= limit || page.bytes > maxBytes)) return false;
    records.push(record);
    page.next = record.offset + 1;
  }
  if (reader.at !== end) throw new RangeError("its records do not fill it");
  return true;
}

/** Tells, for each batch in turn, whether it is a transaction's marker or part of an aborted transaction. */
function hiddenBatches(aborted: DecodeOptions["aborted"]): (batch: BatchHeader) => boolean {
  if (aborted === "all")
    return ({ attributes }) => (attributes & (ATTRIBUTE.control | ATTRIBUTE.transactional)) !== 0;
  const ahead = [...aborted].sort((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<number>();
  return ({ attributes, producerId, lastOffset }) => {
    for (let next = ahead.at(-1); next && next.firstOffset <= lastOffset; next = ahead.at(-1)) {
      aborting.add(next.producerId);
      ahead.pop();
    }
    if (attributes & ATTRIBUTE.control) {
      // A producer has one transaction at a time, so its next marker is the one that aborts it.
      aborting.delete(producerId);
      return true;
    }
    return (attributes & ATTRIBUTE.transactional) !== 0 && aborting.has(producerId);
  };
}
