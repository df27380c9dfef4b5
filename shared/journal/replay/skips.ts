// The entries that one sink is not given. They are kept with the subscriptions, since a rebuild empties the sink, and
// a user's module stores only what it likes.
import { LIMITS } from "../../portable/limits.ts";
import { type Clock, systemClock } from "../clock.ts";
import { invalidField } from "../errors.ts";
import { findRecord, recordIdOf } from "../identity.ts";
import type { Abortable, Log } from "../log.ts";
import { type EntrySource, entriesNamed } from "../query/entries-named.ts";
import type { Entry } from "../record.ts";
import { Document } from "../subscriptions/documents.ts";
import type { SubscriptionStore } from "../subscriptions/store.ts";
import type { SinkBatch } from "./batches.ts";
import type { SinkState } from "./sink.ts";

interface SkipList {
  /** Record ids, by rising offset. After a restore, a new entry at one of these offsets has another id. */
  readonly records: readonly string[];
  /** The highest offset that was ever taken off the list, and when the last one was. */
  readonly unskipped?: { readonly offset: number; readonly time: number } | undefined;
}

export interface SkipChange {
  readonly skip: readonly number[];
  readonly unskip: readonly number[];
}

const offsetOf = (recordId: string): number => Number.parseInt(recordId, 10);

export class SinkSkips {
  readonly #document: Document<SkipList>;
  readonly #clock: Clock;

  constructor(store: SubscriptionStore, sink: string, clock: Clock = systemClock) {
    this.#document = new Document({ store, clock }, `subscription-sink-skips/${sink}`);
    this.#clock = clock;
  }

  /** The list is read for each batch, so that a change reaches a run that is under way, in any process. */
  async without(batch: SinkBatch, options: Abortable): Promise<SinkBatch> {
    if (batch.entries.length === 0) return batch;
    const { records } = await this.#load(options);
    if (records.length === 0) return batch;
    const ids = new Map(records.map((id) => [offsetOf(id), id]));
    const isSkipped = (entry: Entry): boolean =>
      ids.has(entry.offset) && ids.get(entry.offset) === recordIdOf(entry);
    const entries = batch.entries.filter((entry) => !isSkipped(entry));
    return { ...batch, entries, last: batch.last ?? batch.entries.at(-1) };
  }

  async offsets(log: Log, options: Abortable): Promise<number[]> {
    return (await withoutLost(log, (await this.#load(options)).records, options)).map(offsetOf);
  }

  /** Changes nothing if any offset is refused. To repeat a change does no harm. */
  async change(source: EntrySource, { skip, unskip }: SkipChange, { signal }: Abortable): Promise<void> {
    const added = await recordIdsAt(source, skip, signal);
    await this.#document.update(
      async (list = { records: [] }) => {
        const present = await withoutLost(source.log, list.records, { signal });
        const removed = present.map(offsetOf).filter((offset) => unskip.includes(offset));
        const kept = present.filter((id) => !removed.includes(offsetOf(id)) && !skip.includes(offsetOf(id)));
        const records = [...kept, ...added].sort((a, b) => offsetOf(a) - offsetOf(b));
        if (records.length > LIMITS.sinkSkips) {
          throw invalidField(
            "skip",
            `would have the sink skip ${records.length} entries, and the limit is ${LIMITS.sinkSkips}. ` +
              "Correct what refuses them, and unskip some",
          );
        }
        if (removed.length === 0) return { ...list, records };
        const offset = Math.max(list.unskipped?.offset ?? 0, ...removed);
        return { records, unskipped: { offset, time: this.#clock.now() } };
      },
      { signal },
    );
  }

  /** The highest offset of an entry that the sink may not have got, or -1. A rebuild's generation is at least its time. */
  async lastMissed({ generation }: Pick<SinkState, "generation">, options: Abortable): Promise<number> {
    const { records, unskipped } = await this.#load(options);
    const stillMissing = unskipped && generation < unskipped.time ? unskipped.offset : -1;
    return Math.max(stillMissing, ...records.map(offsetOf));
  }

  async #load(options: Abortable): Promise<SkipList> {
    return (await this.#document.load(options)).value ?? { records: [] };
  }
}

/** A log that has a record has all earlier ones too, so this usually takes one read. */
async function withoutLost(log: Log, records: readonly string[], { signal }: Abortable): Promise<string[]> {
  const kept = [...records];
  while (kept.length > 0 && (await findRecord(log, kept.at(-1) as string, signal)) === "lost") kept.pop();
  return kept;
}

async function recordIdsAt(
  source: EntrySource,
  offsets: readonly number[],
  signal: AbortSignal | undefined,
): Promise<string[]> {
  if (offsets.length === 0) return [];
  const { tail } = await source.log.describe({ signal });
  const rising = [...new Set(offsets)].filter((offset) => offset < tail).sort((a, b) => a - b);
  const ids = new Map<number, string>();
  for await (const entry of entriesNamed(source, rising, signal)) {
    if (entry.op === "erase") {
      throw invalidField(
        "skip",
        `names offset ${entry.offset}, which is a request to erase and must reach every sink. ` +
          "Correct what makes the sink refuse it",
      );
    }
    ids.set(entry.offset, recordIdOf(entry));
  }
  const empty = offsets.find((offset) => !ids.has(offset));
  if (empty !== undefined) throw invalidField("skip", `names offset ${empty}, which holds no entry`);
  return [...ids.values()];
}
