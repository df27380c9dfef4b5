import { refuseIfClosed } from "../closed-log.ts";
import type { Hiding } from "../erasure/hiding.ts";
import { CorruptDataError, JournalMismatchError, NotFoundError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import { checkLastRecord, recordIdOf } from "../identity.ts";
import type { Abortable, Log } from "../log.ts";
import type { Chunk, ScanRange } from "../query/scan-range.ts";
import { type Checkpoint, checkpointAt, type Entry } from "../record.ts";
import { isSkippedIn, type OffsetRange, skipsOf } from "../skipping-log.ts";
import type { ReadContext } from "./files.ts";
import { type Manifest, readManifest } from "./manifest.ts";
import {
  readEntryOf,
  readKeyTable,
  readLiveEntries,
  readStoredEntries,
  type Segment,
  weightOf,
} from "./segment.ts";
import { staleIn, unionOf } from "./skips.ts";
import { type KeptCheckpoint, readSnapshotList } from "./snapshot-list.ts";

export interface CompletedCheckpoint extends Checkpoint {
  /** The marker's, in milliseconds since the epoch. */
  readonly timestamp: number;
}

export interface EntriesOptions extends Abortable {
  /** The lowest offset wanted. */
  from?: number | undefined;
}

type UsableCheckpoint = KeptCheckpoint & { readonly skipped: readonly OffsetRange[] };

const BATCH_WEIGHT = 2 ** 20;

/** Reads finished snapshots. Every call checks that they belong to the log, and none returns a skipped entry or an erased value. */
export class Snapshots {
  readonly #log: Log;
  readonly #store: FileStore;
  readonly #history: Log;
  readonly #hiding: Hiding | undefined;

  /** `history` is the log with its archive. */
  constructor(log: Log, store: FileStore, history: Log = log, hiding?: Hiding) {
    this.#hiding = hiding;
    this.#history = history;
    this.#log = log;
    this.#store = store;
  }

  /** Newest first. */
  async list({ signal }: Abortable = {}): Promise<CompletedCheckpoint[]> {
    const checkpoints = await this.#usable(signal);
    return checkpoints.map(({ offset, timestamp }) => ({ ...checkpointAt(offset), timestamp }));
  }

  async latest(options?: Abortable): Promise<CompletedCheckpoint | undefined> {
    return (await this.list(options))[0];
  }

  async get(offset: number, options?: Abortable): Promise<CompletedCheckpoint | undefined> {
    return (await this.list(options)).find((checkpoint) => checkpoint.offset === offset);
  }

  /**
   * The newest entry for each key and every keyless entry, in offset order, in batches that are never empty.
   * `NotFoundError` if the checkpoint is not kept, which can also happen between two batches.
   */
  entries(offset: number, { from = 0, signal }: EntriesOptions = {}): AsyncGenerator<Entry[]> {
    let next = from;
    return this.#read(offset, signal, async function* (context, manifest, skipped, hide) {
      const isWanted = (each: number): boolean => each >= next && !isSkippedIn(skipped, each);
      for await (const entries of liveEntries(context, manifest, next)) {
        for (const batch of batches(entries, isWanted)) {
          next = (batch.at(-1) as Entry).offset + 1;
          yield await hide(batch);
        }
      }
    });
  }

  /** The entries stored in a range, even superseded ones. Given `offsets`, it reads only their segments. */
  storedIn(
    offset: number,
    {
      from,
      to,
      descending,
      offsets,
      signal,
    }: ScanRange & Abortable & { offsets?: readonly number[] | undefined },
  ): AsyncGenerator<Chunk<Entry>> {
    const listed = offsets && new Set(offsets);
    return this.#read(offset, signal, async function* (context, { segments }, skipped, hide) {
      const parts = segments.map((segment, at) => ({
        segment,
        low: Math.max(from, segments[at - 1]?.end ?? 0),
        high: Math.min(to, segment.end),
      }));
      for (const { segment, low, high } of descending ? parts.reverse() : parts) {
        const isWanted = (each: number): boolean =>
          each >= low && each < high && (listed?.has(each) ?? true) && !isSkippedIn(skipped, each);
        if (low >= high || offsets?.some(isWanted) === false) continue;
        const records = await hide(await readStoredEntries(context, segment, (_, each) => isWanted(each)));
        if (descending) to = low;
        else from = high;
        yield descending ? { records: records.reverse(), next: low } : { records, next: high };
      }
    });
  }

  /**
   * The key's entry in the snapshot. It reads the keys of the segments, newest first, and the values of one.
   * If that entry is skipped, the value that it replaced is unknown.
   */
  async entryOf(
    offset: number,
    key: string,
    { signal }: Abortable = {},
  ): Promise<Entry | undefined | "unknown"> {
    const reading = this.#read(offset, signal, async function* (context, { segments }, skipped, hide) {
      const entry = await readEntryOf(context, segments, key);
      yield entry && isSkippedIn(skipped, entry.offset)
        ? ("unknown" as const)
        : entry && (await hide([entry]))[0];
    });
    return (await reading.next()).value;
  }

  /** The offsets at which the snapshot gives no entry, since they are skipped or were when it was built. */
  async skippedIn(offset: number, { signal }: Abortable = {}): Promise<readonly OffsetRange[]> {
    return (await this.#kept(offset, signal)).skipped;
  }

  /** If an erasure replaces the files meanwhile, `read` is called again, and must go on from where it was. */
  async *#read<T>(
    offset: number,
    signal: AbortSignal | undefined,
    read: (
      context: ReadContext,
      manifest: Manifest,
      skipped: UsableCheckpoint["skipped"],
      hide: (entries: Entry[]) => Promise<Entry[]>,
    ) => AsyncGenerator<T>,
  ): AsyncGenerator<T> {
    const context = { store: this.#store, signal };
    this.#hiding?.prefetch();
    let kept = await this.#kept(offset, signal);
    const marker = recordIdOf({ type: "checkpoint", offset, timestamp: kept.timestamp });
    await checkLastRecord(
      this.#log,
      "The snapshot",
      { journal: this.#log.id as string, lastRecord: marker },
      signal,
    );
    const hide = async (entries: Entry[]): Promise<Entry[]> =>
      this.#hiding?.entries(this.#history, entries, signal) ?? entries;
    for (;;) {
      try {
        return yield* read(context, await readManifest(context, kept.manifest), kept.skipped, hide);
      } catch (error) {
        if (!(error instanceof CorruptDataError)) throw error;
        // If retention has dropped the checkpoint, a missing file means "not found", not corruption.
        const current = await this.#kept(offset, signal, kept.skipped);
        if (current.manifest.name === kept.manifest.name) throw error;
        kept = current;
      }
    }
  }

  async #usable(signal: AbortSignal | undefined): Promise<UsableCheckpoint[]> {
    const id = this.#log.describe({ signal }).then((state) => state.id);
    const listed = readSnapshotList({ store: this.#store, signal }, id);
    // The log's failure counts first.
    listed.catch(() => {});
    await id;
    const list = await listed.catch(async (error: unknown) => {
      if (error instanceof JournalMismatchError) await refuseIfClosed(this.#log, signal);
      throw error;
    });
    const skips = await skipsOf(this.#log, this.#history, { signal });
    return list.checkpoints
      .slice(staleIn(list, skips).length)
      .map((kept) => ({ ...kept, skipped: unionOf(kept.skipped, skips.ranges, kept.offset) }));
  }

  /** Given what was skipped, it also throws if the snapshot has been rebuilt with other entries since. */
  async #kept(
    offset: number,
    signal: AbortSignal | undefined,
    skipped?: readonly OffsetRange[],
  ): Promise<UsableCheckpoint> {
    const kept = (await this.#usable(signal)).find((checkpoint) => checkpoint.offset === offset);
    if (!kept || (skipped && String(kept.skipped) !== String(skipped)))
      throw new NotFoundError(`There is no completed checkpoint at offset ${offset}.`);
    return kept;
  }
}

/** A segment at a time, from the one that holds `from`. */
async function* liveEntries(
  context: ReadContext,
  { segments, settled }: Manifest,
  from: number,
): AsyncGenerator<Iterable<Entry>> {
  const first = segments.findIndex((segment) => segment.end > from);
  if (first < 0) return;
  const table = await readKeyTable(context, segments, Math.max(settled, first + 1));
  const read = (number: number): Promise<Iterable<Entry>> =>
    readLiveEntries(context, segments[number] as Segment, table && { table, number });
  let ahead: Promise<Iterable<Entry>> | undefined;
  for (let number = first; number < segments.length; number++) {
    const entries = await (ahead ?? read(number));
    // Prefetch only from the second segment on, because many readers want just one page.
    ahead = number > first && number + 1 < segments.length ? read(number + 1) : undefined;
    ahead?.catch(() => {});
    yield entries;
  }
}

function* batches(entries: Iterable<Entry>, isWanted: (offset: number) => boolean): Generator<Entry[]> {
  let batch: Entry[] = [];
  let weight = 0;
  for (const entry of entries) {
    if (!isWanted(entry.offset)) continue;
    batch.push(entry);
    weight += weightOf(entry);
    if (weight < BATCH_WEIGHT) continue;
    yield batch;
    batch = [];
    weight = 0;
  }
  if (batch.length > 0) yield batch;
}
