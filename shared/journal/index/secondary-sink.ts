// A secondary index as a sink. Its rows and its state belong to one generation of the index, so a rebuild, a restore
// or a lost index makes it start again, even when an earlier release does that.
import { INDEX_NAME } from "../../portable/replay.ts";
import { JournalMismatchError, UnavailableError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";
import { SINK_FORMAT, type Sink, type SinkState } from "../replay/sink.ts";
import {
  type IndexStore,
  type NextState,
  type Postings,
  ROW_OFFSETS,
  type SecondaryId,
  wholeFromOf,
} from "./index-store.ts";
import { PostingsBuilder } from "./postings.ts";
import type { SecondaryIndex } from "./terms.ts";

/** To read this many records costs a query about as much as it costs to index them, so a smaller lag is left alone. */
export const TOLERATED_LAG = 200;
/** Less than the index's own, since several may be built at once. */
const BACKLOG_BATCH = 25_000;

/** The name under which replay feeds it. */
export function sinkNameOf({ name }: SecondaryIndex): string {
  return `${INDEX_NAME} ${name}`;
}

/** Make one for each run, since it writes to the generation that `state` last found. */
export class SecondarySink implements Sink {
  readonly prefersLog = true;
  readonly includeErased = true;
  readonly backlogBatch: number | undefined;
  readonly batchSize: number;
  readonly #store: IndexStore;
  readonly #index: SecondaryIndex;
  #id: SecondaryId | undefined;
  #journal = "";

  constructor(store: IndexStore, index: SecondaryIndex) {
    this.#store = store;
    this.#index = index;
    this.backlogBatch = store.backlogBatch && BACKLOG_BATCH;
    this.batchSize = store.backlogBatch ? Infinity : ROW_OFFSETS;
  }

  async state(options?: Abortable): Promise<SinkState | undefined> {
    const main = await this.#store.state(options);
    if (!main) throw new UnavailableError("The index (JOURNAL_INDEX) has not been built yet.");
    this.#id = { generation: main.generation, name: this.#index.name };
    this.#journal = main.journal;
    const own = await this.#store.state({ ...options, secondary: this.#id });
    // A move gives the index to another log, and keeps its generation.
    return own && { ...own, format: SINK_FORMAT, journal: main.journal };
  }

  async reset(from: SinkState | undefined, to: SinkState, options?: Abortable): Promise<boolean> {
    if (to.journal !== this.#journal) throw new JournalMismatchError("The index", this.#journal, to.journal);
    return this.#feed([], from, { ...to, wholeFrom: wholeFromOf(to) }, options);
  }

  apply(entries: readonly Entry[], from: SinkState, to: SinkState, options?: Abortable): Promise<boolean> {
    const postings = new PostingsBuilder();
    for (const entry of entries)
      for (const term of this.#index.termsOf(entry)) postings.add(term, entry.offset);
    return this.#feed(postings.all, from, to, options);
  }

  #feed(
    postings: readonly Postings[],
    from: SinkState | undefined,
    to: NextState,
    options: Abortable | undefined,
  ): Promise<boolean> {
    return this.#store.feed(postings, from, to, { ...options, secondary: this.#id });
  }
}
