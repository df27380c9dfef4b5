// The index as a sink, so that replay builds it, feeds it and rebuilds it like any other.
import { type Clock, pause, systemClock } from "../clock.ts";
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";
import { SINK_FORMAT, type Sink, type SinkState } from "../replay/sink.ts";
import type { IndexStore, StreamRun } from "./index-store.ts";

/** In replay's requests, logs and metrics. No sink can have it, since their names have no dot. */
export const INDEX_NAME = "journal.index";

/** Beyond a commit's timeout, for its last append to arrive. */
const MARGIN_MS = 2000;
const LONGEST_PAUSE_MS = 1000;

export class IndexSink implements Sink {
  readonly prefersLog = true;
  /** One stream's offsets from one batch must fit in one row. */
  readonly batchSize = 10_000;
  readonly #store: IndexStore;
  readonly #waitMs: number;
  readonly #clock: Clock;

  constructor(store: IndexStore, commitTimeoutMs: number, clock: Clock = systemClock) {
    this.#store = store;
    this.#waitMs = commitTimeoutMs + MARGIN_MS;
    this.#clock = clock;
  }

  async state(options?: Abortable): Promise<SinkState | undefined> {
    const state = await this.#store.state(options);
    return state && { ...state, format: SINK_FORMAT };
  }

  reset(from: SinkState | undefined, to: SinkState, options?: Abortable): Promise<boolean> {
    return this.#store.feed([], from, to, options);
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

function runsOf(entries: readonly Entry[]): StreamRun[] {
  const runs = new Map<string, { stream: string; version: number; offsets: number[] }>();
  for (const { stream, version = 0, offset } of entries) {
    if (stream === undefined) continue;
    const run = runs.get(stream) ?? { stream, version, offsets: [] };
    run.version = Math.max(run.version, version);
    run.offsets.push(offset);
    runs.set(stream, run);
  }
  return [...runs.values()];
}
