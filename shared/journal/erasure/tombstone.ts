// A tombstone is an erased entry: the same record with an empty value, and the hash that the ledger sealed of the old one.
import { hash } from "node:crypto";
import { includes } from "../../portable/offsets.ts";
import type { StoredRecord } from "../log.ts";
import {
  type Entry,
  ERASED_BY_HEADER,
  isReadable,
  type JournalRecord,
  type RecordFormat,
  VALUE_HASH_HEADER,
} from "../record.ts";
import type { ErasureRequest } from "./request.ts";

const EMPTY = Buffer.alloc(0);

/** Markers and requests cannot be erased. Nor can a delete with no value, which has nothing to erase. */
export function isErasable(record: JournalRecord): record is Entry {
  if (record.type !== "entry" || record.op === "erase" || record.erased) return false;
  return record.op !== "delete" || record.value.length > 0;
}

/** The tombstone, or the entry itself if it is one already or cannot be erased. */
export function erasedEntry(entry: Entry, by: number): Entry {
  if (!isErasable(entry)) return entry;
  return { ...entry, value: EMPTY, erased: { by, valueHash: hash("sha256", entry.value, "hex") } };
}

/** The same for a record as the log stores it. A null value stays, since it decodes differently from an empty one. */
export function erasedRecord(format: RecordFormat, record: StoredRecord, by: number): StoredRecord {
  if (record.value === null || !isReadable(record) || !isErasable(format.decode(record))) return record;
  const marks = { [ERASED_BY_HEADER]: String(by), [VALUE_HASH_HEADER]: hash("sha256", record.value, "hex") };
  const { offset, timestamp, key } = record;
  return { offset, timestamp, key, value: EMPTY, headers: { ...record.headers, ...marks } };
}

/** `items` are in offset order, either way. Each that a request names is replaced, on behalf of the first such request. */
export function withTombstones<T extends { readonly offset: number }>(
  items: T[],
  requests: readonly Pick<ErasureRequest, "offset" | "offsets">[],
  erased: (item: T, by: number) => T,
): T[] {
  const ends = [items[0]?.offset ?? 0, items.at(-1)?.offset ?? 0];
  const near = requests.filter(({ offsets }) => includes(offsets, Math.min(...ends), Math.max(...ends)));
  if (near.length === 0) return items;
  return items.map((item) => {
    const request = near.find(({ offsets }) => includes(offsets, item.offset));
    return request ? erased(item, request.offset) : item;
  });
}
