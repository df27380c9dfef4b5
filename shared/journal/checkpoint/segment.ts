// A segment: the entries of one range of offsets, their keys, and which of them have been superseded.
import type { Entry } from "../record.ts";
import { decodeEntries, type EntryFilter, encodeEntries } from "./entry-codec.ts";
import {
  type FileRef,
  type ReadContext,
  readBinary,
  TOMBSTONE_FORMAT,
  type WriteContext,
  writeBinary,
} from "./files.ts";
import { findRow, KeyTable, NO_ENTRY, ROW_BYTES, writeRow } from "./key-table.ts";

export interface Segment {
  /** Its entries are below this offset, and at or above the `end` of the segment before. */
  readonly end: number;
  readonly entryCount: number;
  /** The rows in `keys`. No key is there twice. */
  readonly keyCount: number;
  readonly weight: number;
  /** The part of `weight` that is deletes and dead entries. */
  readonly deadWeight: number;
  /** The weight of the heaviest entry that has a key. */
  readonly heaviest: number;
  readonly data: FileRef;
  readonly keys?: FileRef | undefined;
  /** A bit for each entry, set if it is dead. */
  readonly dead?: FileRef | undefined;
}

/** How many key files are in flight at once. */
export const KEY_FILES_AT_ONCE = 16;

const ENTRY_OVERHEAD = 128;

/** About the bytes that an entry takes in memory. */
export function weightOf({ value, key, stream, contentType, principal, traceparent }: Entry): number {
  const names = principal
    ? principal.issuer.length + principal.subject.length + size(principal.clientId) + size(principal.actor)
    : 0;
  return ENTRY_OVERHEAD + value.length + size(key ?? stream) + size(contentType) + size(traceparent) + names;
}

function size(text: string | undefined): number {
  return text?.length ?? 0;
}

/** `records` are in offset order and below `end`, with no key twice. */
export async function writeSegment(
  context: WriteContext,
  records: readonly Entry[],
  end: number,
): Promise<Segment> {
  const rows = Buffer.allocUnsafe(records.length * ROW_BYTES);
  const entries: Entry[] = [];
  const sums = { keyCount: 0, weight: 0, deadWeight: 0, heaviest: 0 };
  for (const record of records) {
    const deletes = record.op === "delete" && record.key !== undefined;
    const weight = deletes ? ENTRY_OVERHEAD : weightOf(record);
    const index = deletes ? NO_ENTRY : entries.push(record) - 1;
    sums.weight += weight;
    if (record.key === undefined) continue;
    writeRow(rows, sums.keyCount++, record.key, index, weight);
    if (deletes) sums.deadWeight += weight;
    else sums.heaviest = Math.max(sums.heaviest, weight);
  }
  const [data, keys] = await Promise.all([
    writeData(context, entries),
    sums.keyCount > 0
      ? writeBinary(context, "keys", [rows.subarray(0, sums.keyCount * ROW_BYTES)])
      : undefined,
  ]);
  return { end, entryCount: entries.length, ...sums, data, keys };
}

export async function writeData(context: WriteContext, entries: readonly Entry[]): Promise<FileRef> {
  const format = entries.some(({ erased }) => erased) ? TOMBSTONE_FORMAT : undefined;
  return writeBinary(context, "segment", await encodeEntries(entries), format);
}

/** The keys of `segments` from number `first` on, or undefined if they have none. */
export async function readKeyTable(
  context: ReadContext,
  segments: readonly Segment[],
  first: number,
): Promise<KeyTable | undefined> {
  const capacity = keyCountOf(segments.slice(first));
  if (capacity === 0) return undefined;
  const table = new KeyTable(capacity);
  for (let at = first; at < segments.length; at += KEY_FILES_AT_ONCE) {
    await Promise.all(
      segments.slice(at, at + KEY_FILES_AT_ONCE).map(async ({ keys }, index) => {
        if (keys) table.add(await readBinary(context, keys), at + index);
      }),
    );
  }
  return table;
}

export function keyCountOf(segments: readonly Segment[]): number {
  return segments.reduce((sum, segment) => sum + segment.keyCount, 0);
}

/** Keys that may supersede a segment's entries, and that segment's number in the manifest. */
interface LaterKeys {
  readonly table: KeyTable;
  readonly number: number;
}

export async function readLiveEntries(
  context: ReadContext,
  segment: Segment,
  later?: LaterKeys,
): Promise<Iterable<Entry>> {
  const [body, dead, superseded] = await Promise.all([
    readBinary(context, segment.data),
    readDead(context, segment),
    later ? findSuperseded(context, segment, later) : [],
  ]);
  for (const { index } of superseded) mark(dead, index);
  return decodeEntries(body, (index) => !isMarked(dead, index));
}

/** Includes superseded entries, so it needs no key files. */
export async function readStoredEntries(
  context: ReadContext,
  { data }: Segment,
  filter: EntryFilter,
): Promise<Entry[]> {
  return [...(await decodeEntries(await readBinary(context, data), filter))];
}

/** The last segment that has the key decides. If its entry is dead, a delete came after it. */
export async function readEntryOf(
  context: ReadContext,
  segments: readonly Segment[],
  key: string,
): Promise<Entry | undefined> {
  for (let end = segments.length; end > 0; end -= KEY_FILES_AT_ONCE) {
    const group = segments.slice(Math.max(0, end - KEY_FILES_AT_ONCE), end);
    const indexes = await Promise.all(
      group.map(async ({ keys }) => keys && findRow(await readBinary(context, keys), key)),
    );
    const at = indexes.findLastIndex((index) => index !== undefined);
    const [segment, index] = [group[at], indexes[at]];
    if (!segment || index === undefined) continue;
    if (index === NO_ENTRY || isMarked(await readDead(context, segment), index)) return undefined;
    return (await readStoredEntries(context, segment, (each) => each === index))[0];
  }
  return undefined;
}

/** The segment with everything that `later` supersedes marked dead. Its data file stays as it is. */
export async function markSuperseded(
  context: WriteContext,
  segment: Segment,
  later: LaterKeys,
): Promise<Segment> {
  const superseded = await findSuperseded(context, segment, later);
  if (superseded.length === 0) return segment;
  const dead = await readDead(context, segment);
  let { deadWeight } = segment;
  for (const { index, weight } of superseded) {
    if (!isMarked(dead, index)) deadWeight += weight;
    mark(dead, index);
  }
  if (deadWeight === segment.deadWeight) return segment;
  return { ...segment, deadWeight, dead: await writeBinary(context, "dead", [dead]) };
}

async function findSuperseded(
  context: ReadContext,
  { keys }: Segment,
  { table, number }: LaterKeys,
): Promise<{ index: number; weight: number }[]> {
  const found: { index: number; weight: number }[] = [];
  if (keys) {
    table.forEachSuperseded(await readBinary(context, keys), number, (index, weight) => {
      found.push({ index, weight });
    });
  }
  return found;
}

/** A copy, which the caller may change. */
async function readDead(context: ReadContext, { dead, entryCount }: Segment): Promise<Uint8Array> {
  return dead ? new Uint8Array(await readBinary(context, dead)) : new Uint8Array(Math.ceil(entryCount / 8));
}

function mark(bits: Uint8Array, index: number): void {
  (bits[index >>> 3] as number) |= 1 << (index & 7);
}

function isMarked(bits: Uint8Array, index: number): boolean {
  return ((bits[index >>> 3] as number) & (1 << (index & 7))) !== 0;
}
