// Reads the records of an archive.
import { CorruptDataError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import { readBody } from "../ledger/files.ts";
import { RowTree } from "../ledger/row-tree.ts";
import { type ArchiveState, SignedHeads } from "../ledger/signed-head.ts";
import type { Abortable, ReadOptions, StoredRecord } from "../log.ts";
import { abortable } from "../signals.ts";
import {
  decodeSegment,
  fileNameOf,
  firstOffsetOf,
  latestTimeOf,
  rowWeightOf,
  SEGMENT_INDEX,
} from "./segment.ts";

const PAGE_BYTES = 2 ** 20;
/** A journal with little traffic has one small segment per seal, so a page can span many files. */
const FILES_AT_ONCE = 16;
const CACHE_WEIGHT = 8 * 2 ** 20;

export class Archive {
  readonly #store: FileStore;
  readonly #topic: string;
  /** The most recently read segments. Most pages end inside a segment, which the next page needs again. */
  readonly #cache = new Map<string, { weight: number; records: Promise<StoredRecord[]> }>();
  /** For a state that an erasure has deleted a segment of: the one to read in its place. */
  readonly #successors = new WeakMap<ArchiveState, ArchiveState>();

  /** Records are returned with the Kafka keys of `topic`. */
  constructor(store: FileStore, topic: string) {
    this.#store = store;
    this.#topic = topic;
  }

  /** As the log's `read`. The page is empty only if the archive has no record from `from` on. */
  read(
    state: ArchiveState,
    from: number,
    options: ReadOptions = {},
  ): Promise<{ records: StoredRecord[]; next: number }> {
    return this.#following(state, options, (current) => this.#read(current, from, options));
  }

  async recordAt(
    state: ArchiveState,
    offset: number,
    { signal }: Abortable = {},
  ): Promise<StoredRecord | undefined> {
    const { records } = await this.read(state, offset, { limit: 1, signal });
    return records.find((record) => record.offset === offset);
  }

  /** The offset of its first record that is stamped at or after `timestamp`, if it has one. */
  offsetAt(state: ArchiveState, timestamp: number, options: Abortable = {}): Promise<number | undefined> {
    return this.#following(state, options, (current) => this.#offsetAt(current, timestamp, options));
  }

  /** Reads back the files of `[from, to)`, up to `maxFiles`, and resolves to the offset that they cover. */
  check(
    state: ArchiveState,
    from: number,
    to: number,
    maxFiles: number,
    options: Abortable = {},
  ): Promise<number> {
    return this.#following(state, options, (current) => this.#check(current, from, to, maxFiles, options));
  }

  /** A file that is missing may have been replaced by an erasure, so `work` is repeated on any newer head. */
  async #following<T>(
    given: ArchiveState,
    options: Abortable,
    work: (state: ArchiveState) => Promise<T>,
  ): Promise<T> {
    for (;;) {
      const state = this.#successors.get(given) ?? given;
      try {
        return await work(state);
      } catch (error) {
        if (!(error instanceof CorruptDataError)) throw error;
        const newest = (await new SignedHeads(this.#store).newest(options))?.archive;
        const isSame = newest?.edge.every((page, level) => state.edge[level]?.equals(page));
        if (!newest || isSame || newest.position < state.position) throw error;
        this.#successors.set(given, newest);
      }
    }
  }

  async #read(
    state: ArchiveState,
    from: number,
    { limit = Infinity, maxBytes = PAGE_BYTES, signal }: ReadOptions,
  ): Promise<{ records: StoredRecord[]; next: number }> {
    const rows = this.#rows(state, signal);
    const records: StoredRecord[] = [];
    let bytes = 0;
    for (let index = Math.max(0, await rows.rowAt(from)); records.length === 0 && index < rows.size; ) {
      const reads: Promise<StoredRecord[]>[] = [];
      for (let weight = 0; index < rows.size && reads.length < FILES_AT_ONCE; index++) {
        const row = await rows.row(index);
        if (reads.length > 0 && (weight >= maxBytes || firstOffsetOf(row) >= from + limit)) break;
        reads.push(this.#segment(row));
        weight += rowWeightOf(row);
      }
      for (const read of reads) {
        // A damaged file ends the page, and fails the read that starts at it.
        const found = await abortable(read, signal).catch((error) => {
          if (records.length === 0) throw error;
        });
        if (!found) break;
        for (const record of found) {
          if (record.offset < from) continue;
          bytes += record.value?.length ?? 0;
          if (records.length > 0 && (records.length >= limit || bytes > maxBytes))
            return { records, next: record.offset };
          records.push(record);
        }
      }
    }
    const last = records.at(-1);
    return { records, next: last ? last.offset + 1 : Math.max(from, state.position) };
  }

  async #offsetAt(
    state: ArchiveState,
    timestamp: number,
    { signal }: Abortable,
  ): Promise<number | undefined> {
    const rows = this.#rows(state, signal);
    const index = await rows.firstWhere((row) => latestTimeOf(row) >= timestamp);
    if (index === rows.size) return undefined;
    const records = await abortable(this.#segment(await rows.row(index)), signal);
    return records.find((record) => record.timestamp >= timestamp)?.offset;
  }

  async #check(
    state: ArchiveState,
    from: number,
    to: number,
    maxFiles: number,
    { signal }: Abortable,
  ): Promise<number> {
    const rows = this.#rows(state, signal);
    const first = Math.max(0, await rows.rowAt(from));
    const end = Math.min(first + maxFiles, (await rows.rowAt(to - 1)) + 1);
    for (let index = first; index < end; index += FILES_AT_ONCE) {
      const reads = Array.from({ length: Math.min(FILES_AT_ONCE, end - index) }, async (_, at) => {
        await readBody({ store: this.#store, signal }, fileNameOf(await rows.row(index + at)));
      });
      await Promise.all(reads);
    }
    return Math.min(to, end < rows.size ? firstOffsetOf(await rows.row(end)) : state.position);
  }

  #rows({ edge }: ArchiveState, signal: AbortSignal | undefined): RowTree {
    return new RowTree(SEGMENT_INDEX, edge, { store: this.#store, signal });
  }

  /** The read is shared between callers, so it takes no caller's signal. */
  #segment(row: Buffer): Promise<StoredRecord[]> {
    const name = fileNameOf(row);
    const cached = this.#cache.get(name);
    if (cached) return cached.records;
    const records = readBody({ store: this.#store, signal: undefined }, name).then((body) =>
      decodeSegment(this.#topic, body),
    );
    records.catch(() => this.#cache.delete(name));
    this.#cache.set(name, { weight: rowWeightOf(row), records });
    let weight = [...this.#cache.values()].reduce((sum, each) => sum + each.weight, 0);
    for (const [oldest, each] of this.#cache) {
      if (weight <= CACHE_WEIGHT && this.#cache.size <= 4 * FILES_AT_ONCE) break;
      this.#cache.delete(oldest);
      weight -= each.weight;
    }
    return records;
  }
}
