// The index as a sink, so that replay builds it, feeds it and rebuilds it like any other.
import { type Clock, pause, systemClock } from "../clock.ts";
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";
import { SINK_FORMAT, type Sink, type SinkState } from "../replay/sink.ts";
import { RepeatedVersionError } from "./index-errors.ts";
import {
  type IndexStore,
  type Postings,
  type RepeatedVersion,
  ROW_OFFSETS,
  repeatIn,
  wholeFromOf,
} from "./index-store.ts";
import { PostingsBuilder } from "./postings.ts";
import { term } from "./terms.ts";

/** Added to the commit timeout, so that a commit's last append has time to arrive. */
const MARGIN_MS = 2000;
const LONGEST_PAUSE_MS = 1000;
const MIN_TIMESTAMP = 1e12;
const LOOKUPS_AT_ONCE = 25;

export class IndexSink implements Sink {
  readonly prefersLog = true;
  readonly includeErased = true;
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
    return this.#store.feed([], from, { ...to, wholeFrom: wholeFromOf(to) }, options);
  }

  async apply(
    entries: readonly Entry[],
    from: SinkState,
    to: SinkState,
    options?: Abortable,
  ): Promise<boolean> {
    // Only a rebuild clears a repeated version, since the stream heads may count entries that the repair skips.
    const known = repeatIn(from);
    if (known) throw new RepeatedVersionError(known);
    const repeat = await this.#firstRepeat(entries, from, options);
    if (!repeat) return this.#store.feed(postingsOf(entries), from, to, options);
    // Replay splits a batch that fails, so what comes before the entry is stored first.
    if (repeat.offset === entries[0]?.offset) {
      const rebuild = { base: 0, until: Number.MAX_SAFE_INTEGER, repeat };
      if (!(await this.#store.feed([], from, { ...from, rebuild }, options))) return false;
    }
    throw new RepeatedVersionError(repeat);
  }

  /**
   * Waits, and then sweeps. A lost index also loses the intents of commits that may still be written, so the rebuild
   * must outlast their timeout, unless the journal has never had a stream. The cursor holds the remaining wait and the
   * store's own cursor. The wait is a duration, not a deadline, so clock skew cannot change it.
   */
  async sweep(
    state: SinkState,
    cursor: string | undefined,
    options: Abortable = {},
  ): Promise<string | undefined> {
    if (cursor === undefined && (await this.#store.state(options))?.hasStreams) {
      return JSON.stringify([this.#waitMs]);
    }
    const [stored, swept]: [number, string?] = JSON.parse(cursor ?? "[0]");
    // Earlier releases stored a deadline, in milliseconds since the epoch.
    const left = stored > MIN_TIMESTAMP ? this.#waitMs : stored;
    if (left > 0) {
      const ms = Math.min(left, LONGEST_PAUSE_MS);
      await pause(this.#clock, ms, options.signal);
      options.signal?.throwIfAborted();
      return JSON.stringify([left - ms]);
    }
    const next = await this.#store.sweep(state.generation, swept, options);
    return next === undefined ? undefined : JSON.stringify([0, next]);
  }

  /** A gap in the versions is allowed, since an operator may have skipped the entry. */
  async #firstRepeat(
    entries: readonly Entry[],
    { generation, position }: SinkState,
    options: Abortable | undefined,
  ): Promise<RepeatedVersion | undefined> {
    const inStreams = entries.filter((entry): entry is Entry & RepeatedVersion => entry.stream !== undefined);
    const streams = [...new Set(inStreams.map(({ stream }) => stream))];
    const versions = new Map<string, number>();
    const loadVersion = async (stream: string): Promise<void> => {
      const place = { generation, offset: position };
      versions.set(stream, (await this.#store.versionBefore(term("stream", stream), place, options)) ?? 0);
    };
    for (let at = 0; at < streams.length; at += LOOKUPS_AT_ONCE)
      await Promise.all(streams.slice(at, at + LOOKUPS_AT_ONCE).map(loadVersion));
    for (const { stream, version, offset } of inStreams) {
      if (version <= (versions.get(stream) as number)) return { stream, version, offset };
      versions.set(stream, version);
    }
    return undefined;
  }
}

function postingsOf(entries: readonly Entry[]): Postings[] {
  const postings = new PostingsBuilder();
  let [subject, subjectTerm]: [string | undefined, string] = [undefined, ""];
  for (const { offset, key, stream, version = 0, principal } of entries) {
    if (stream !== undefined) {
      const row = postings.add(term("stream", stream), offset);
      if (version > (row.head?.version ?? 0)) row.head = { stream, version };
    } else if (key !== undefined) postings.add(term("key", key), offset);
    if (!principal) continue;
    // Neighbours mostly share their subject.
    if (principal.subject !== subject)
      [subject, subjectTerm] = [principal.subject, term("subject", principal.subject)];
    postings.add(subjectTerm, offset);
  }
  return postings.all;
}
