// The index as a sink, so that replay builds it, feeds it and rebuilds it like any other.
import { type Clock, pause, systemClock } from "../clock.ts";
import type { Abortable } from "../log.ts";
import { termOf } from "../query/filter.ts";
import type { Entry } from "../record.ts";
import { SINK_FORMAT, type Sink, type SinkState } from "../replay/sink.ts";
import { type IndexStore, ROW_OFFSETS, type Run } from "./index-store.ts";

/** In replay's requests, logs and metrics. No sink can have it, since their names have no dot. */
export const INDEX_NAME = "journal.index";

/** Beyond a commit's timeout, for its last append to arrive. */
const MARGIN_MS = 2000;
const LONGEST_PAUSE_MS = 1000;

export class IndexSink implements Sink {
  readonly prefersLog = true;
  readonly backlogBatch: number | undefined;
  readonly batchSize: number;
  readonly #store: IndexStore;
  readonly #waitMs: number;
  readonly #clock: Clock;

  constructor(store: IndexStore, commitTimeoutMs: number, clock: Clock = systemClock) {
    this.#store = store;
    this.backlogBatch = store.backlogBatch;
    this.batchSize = store.backlogBatch ? Infinity : ROW_OFFSETS;
    this.#waitMs = commitTimeoutMs + MARGIN_MS;
    this.#clock = clock;
  }

  async state(options?: Abortable): Promise<SinkState | undefined> {
    const state = await this.#store.state(options);
    return state && { ...state, format: SINK_FORMAT };
  }

  reset(from: SinkState | undefined, to: SinkState, options?: Abortable): Promise<boolean> {
    const wholeFrom = Math.max(to.position, to.rebuild?.base ?? 0);
    return this.#store.feed([], from, { ...to, wholeFrom }, options);
  }

  apply(entries: readonly Entry[], from: SinkState, to: SinkState, options?: Abortable): Promise<boolean> {
    return this.#store.feed(runsOf(entries), from, to, options);
  }

  /**
   * A lost index takes with it the intents of commits that may yet be written, so the rebuild lasts until they
   * are over. A journal that has never had a stream is spared the wait. The cursor is its end, and the store's own.
   */
  async sweep(
    state: SinkState,
    cursor: string | undefined,
    options: Abortable = {},
  ): Promise<string | undefined> {
    if (cursor === undefined && (await this.#store.state(options))?.hasStreams) {
      return JSON.stringify([this.#clock.now() + this.#waitMs]);
    }
    const [end, swept]: [number, string?] = JSON.parse(cursor ?? "[0]");
    const left = end - this.#clock.now();
    if (left > 0) {
      await pause(this.#clock, Math.min(left, LONGEST_PAUSE_MS), options.signal);
      return cursor;
    }
    const next = await this.#store.sweep(state.generation, swept, options);
    return next === undefined ? undefined : JSON.stringify([0, next]);
  }
}

type OpenRun = { term: string; offsets: number[]; head?: Run["head"] };

function runsOf(entries: readonly Entry[]): Run[] {
  const runs: OpenRun[] = [];
  const open = new Map<string, OpenRun>();
  const add = (term: string | undefined, offset: number): OpenRun | undefined => {
    if (term === undefined) return undefined;
    let run = open.get(term);
    if (run && run.offsets.length < ROW_OFFSETS) run.offsets.push(offset);
    else {
      run = { term, offsets: [offset], head: undefined };
      open.set(term, run);
      runs.push(run);
    }
    return run;
  };
  let [subject, subjectTerm]: (string | undefined)[] = [];
  for (const { offset, key, stream, version = 0, principal } of entries) {
    const run = add(termOf({ key, stream }), offset);
    if (run && stream !== undefined && version > (run.head?.version ?? 0)) run.head = { stream, version };
    // Neighbours mostly share their subject.
    if (principal?.subject !== subject)
      [subject, subjectTerm] = [principal?.subject, termOf(principal ?? {})];
    add(subjectTerm, offset);
  }
  return runs;
}
