import { CorruptDataError, NotFoundError } from "../errors.ts";
import type { Abortable, Log } from "../log.ts";
import { type Checkpoint, checkpointAt, type Entry } from "../record.ts";
import type { Source } from "./files.ts";
import { type Head, type KeptCheckpoint, readHead } from "./head.ts";
import { type Manifest, readManifest } from "./manifest.ts";
import { readEntriesAt, readKeyTable, readLiveEntries, type Segment, weightOf } from "./segment.ts";
import type { SnapshotStore } from "./snapshot-store.ts";

export interface CompletedCheckpoint extends Checkpoint {
  /** The marker's, in milliseconds since the epoch. */
  readonly timestamp: number;
}

export interface EntriesOptions extends Abortable {
  /** The lowest offset wanted. */
  from?: number | undefined;
}

const BATCH_WEIGHT = 2 ** 20;

/** Reads finished snapshots. Every call checks that they belong to the log. */
export class Snapshots {
  readonly #log: Log;
  readonly #store: SnapshotStore;

  constructor(log: Log, store: SnapshotStore) {
    this.#log = log;
    this.#store = store;
  }

  /** Newest first. */
  async list({ signal }: Abortable = {}): Promise<CompletedCheckpoint[]> {
    const { checkpoints } = await this.#head(signal);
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
   * `NotFoundError` if the checkpoint is not kept, which can come about between two batches.
   */
  entries(offset: number, { from = 0, signal }: EntriesOptions = {}): AsyncGenerator<Entry[]> {
    return this.#read(offset, signal, async function* (source, manifest) {
      for await (const entries of liveEntries(source, manifest, from)) yield* batches(entries, from);
    });
  }

  /** For rising `offsets` of entries that nothing supersedes. It reads only the segments that they lie in. */
  entriesAt(offset: number, offsets: readonly number[], { signal }: Abortable = {}): AsyncGenerator<Entry[]> {
    return this.#read(offset, signal, async function* (source, { segments }) {
      let at = 0;
      for (const segment of segments) {
        const wanted = new Set<number>();
        while ((offsets[at] ?? Infinity) < segment.end) wanted.add(offsets[at++] as number);
        if (wanted.size > 0) yield await readEntriesAt(source, segment, wanted);
      }
    });
  }

  async *#read(
    offset: number,
    signal: AbortSignal | undefined,
    read: (source: Source, manifest: Manifest) => AsyncGenerator<Entry[]>,
  ): AsyncGenerator<Entry[]> {
    const source = { store: this.#store, signal };
    const kept = await this.#kept(offset, signal);
    try {
      yield* read(source, await readManifest(source, kept.manifest));
    } catch (error) {
      // A file that retention has removed is no damage.
      if (error instanceof CorruptDataError) await this.#kept(offset, signal);
      throw error;
    }
  }

  async #head(signal: AbortSignal | undefined): Promise<Head> {
    return readHead({ store: this.#store, signal }, (await this.#log.describe({ signal })).id);
  }

  async #kept(offset: number, signal: AbortSignal | undefined): Promise<KeptCheckpoint> {
    const kept = (await this.#head(signal)).checkpoints.find((checkpoint) => checkpoint.offset === offset);
    if (!kept) throw new NotFoundError(`There is no completed checkpoint at offset ${offset}.`);
    return kept;
  }
}

/** A segment at a time, from the one that holds `from`. */
async function* liveEntries(
  source: Source,
  { segments, settled }: Manifest,
  from: number,
): AsyncGenerator<Iterable<Entry>> {
  const first = segments.findIndex((segment) => segment.end > from);
  if (first < 0) return;
  const table = await readKeyTable(source, segments, Math.max(settled, first + 1));
  const read = (number: number): Promise<Iterable<Entry>> =>
    readLiveEntries(source, segments[number] as Segment, table && { table, number });
  let ahead: Promise<Iterable<Entry>> | undefined;
  for (let number = first; number < segments.length; number++) {
    const entries = await (ahead ?? read(number));
    // Only a reader that has come back for a second segment is likely to want a third.
    ahead = number > first && number + 1 < segments.length ? read(number + 1) : undefined;
    ahead?.catch(() => {});
    yield entries;
  }
}

function* batches(entries: Iterable<Entry>, from: number): Generator<Entry[]> {
  let batch: Entry[] = [];
  let weight = 0;
  for (const entry of entries) {
    if (entry.offset < from) continue;
    batch.push(entry);
    weight += weightOf(entry);
    if (weight < BATCH_WEIGHT) continue;
    yield batch;
    batch = [];
    weight = 0;
  }
  if (batch.length > 0) yield batch;
}
