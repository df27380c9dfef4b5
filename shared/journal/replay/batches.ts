// Where a sink's next entries come from: a snapshot while it is being restored, and then the log.
import { weightOf } from "../checkpoint/segment.ts";
import type { Snapshots } from "../checkpoint/snapshots.ts";
import { NotFoundError } from "../errors.ts";
import type { Sealable } from "../ledger/hashes.ts";
import type { Abortable, Log } from "../log.ts";
import { readingAhead, scan } from "../read.ts";
import type { Checkpoint, Entry } from "../record.ts";
import type { Sink, SinkState } from "./sink.ts";

const MAX_JOINED_WEIGHT = 48 * 2 ** 20;

interface SnapshotSource extends Pick<Snapshots, "storedIn"> {
  latest(options?: Abortable): Promise<(Checkpoint & { readonly timestamp: number }) | undefined>;
  entries(offset: number, options?: Abortable & { from?: number }): AsyncIterable<Entry[]>;
}

export interface ReplaySource {
  readonly log: Log;
  readonly snapshots?: SnapshotSource | undefined;
  /** An operator has said that the records below this offset are gone permanently. */
  readonly goneBelow?: number | undefined;
}

export interface SinkBatch {
  readonly entries: readonly Entry[];
  /** The sink's position once it holds these. */
  readonly next: number;
  /** Only for a batch from a snapshot: the sink is not a consistent state until it reaches this position. */
  readonly until?: number | undefined;
  /** The last record that it covers, where that is not its last entry. */
  readonly last?: Sealable | undefined;
}

/** The entries before `index`, and the rest. Neither part may be empty. */
export function splitAt(batch: SinkBatch, index: number): [SinkBatch, SinkBatch] {
  const { entries, until } = batch;
  return [
    { entries: entries.slice(0, index), next: (entries[index] as Entry).offset, until },
    { ...batch, entries: entries.slice(index) },
  ];
}

/** Throws if the snapshot's first batch is damaged. A snapshot that clean-up has just removed is no error. */
export async function trySnapshot(
  snapshots: SnapshotSource,
  offset: number,
  signal?: AbortSignal,
): Promise<void> {
  try {
    for await (const _ of snapshots.entries(offset, { signal })) break;
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
  }
}

/** The batches that bring a sink from `state` to the offset `to`. Each is fetched while the one before is stored. */
export async function* batchesOf(
  source: ReplaySource,
  state: SinkState,
  to: number,
  { batchSize = Infinity, backlogBatch = 0 }: Pick<Sink, "batchSize" | "backlogBatch">,
  signal: AbortSignal | undefined,
): AsyncGenerator<SinkBatch> {
  for await (const batch of readingAhead(fetchBatches(source, state, to, backlogBatch, signal))) {
    const { entries, until } = batch;
    let at = 0;
    for (; at + batchSize < entries.length; at += batchSize) {
      const following = entries[at + batchSize] as Entry;
      yield { entries: entries.slice(at, at + batchSize), next: following.offset, until };
    }
    yield { ...batch, entries: entries.slice(at) };
  }
}

/**
 * A restore is not tied to the snapshot that it began with, which clean-up may remove at any time. Below
 * `base`, any later snapshot serves: all that it leaves out was superseded or deleted by an entry between
 * `base` and its own marker, and the log brings those next. So no restore has to start over, however slow.
 */
async function* fetchBatches(
  { log, snapshots }: ReplaySource,
  state: SinkState,
  to: number,
  minEntries: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<SinkBatch, undefined> {
  const base = state.rebuild?.base ?? 0;
  let position = state.position;
  for (let gone: number | undefined; snapshots && position < base; ) {
    const checkpoint = await snapshots.latest({ signal });
    // With no snapshot left, the log may still hold it all.
    if (!checkpoint || checkpoint.nextEntryOffset < base || checkpoint.offset === gone) break;
    const until = checkpoint.nextEntryOffset;
    try {
      for await (const all of snapshots.entries(checkpoint.offset, { from: position, signal })) {
        const entries = until === base ? all : all.filter((entry) => entry.offset < base);
        const last = entries.at(-1);
        if (last) {
          position = last.offset + 1;
          yield { entries, next: position, until };
        }
        if (entries.length < all.length) break;
      }
      position = base;
      const { offset, timestamp } = checkpoint;
      const last = until === base ? ({ type: "checkpoint", offset, timestamp } as const) : undefined;
      yield { entries: [], next: base, until, last };
    } catch (error) {
      if (!(error instanceof NotFoundError)) throw error;
      gone = checkpoint.offset;
    }
  }
  yield* logBatches(log, position, to, minEntries, signal);
}

/** Joins pages until they have `minEntries` entries. Pages read before a failure are still yielded. */
async function* logBatches(
  log: Log,
  from: number,
  to: number,
  minEntries: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<SinkBatch> {
  let pending: SinkBatch | undefined;
  let weight = 0;
  try {
    // A page's `next` steps over markers and gaps too, so a sink reaches the tail even if no entry is there.
    for await (const { records, next } of scan(log, from, to, { signal })) {
      const page = records.filter((record) => record.type === "entry");
      const batch = {
        entries: pending?.entries.concat(page) ?? page,
        next,
        last: records.at(-1) ?? pending?.last,
      };
      const wantsMore = batch.entries.length < minEntries && next < to;
      if (wantsMore) weight = page.reduce((sum, entry) => sum + weightOf(entry), pending ? weight : 0);
      pending = wantsMore && weight < MAX_JOINED_WEIGHT ? batch : undefined;
      if (!pending) yield batch;
    }
  } catch (error) {
    if (pending) yield pending;
    throw error;
  }
}
