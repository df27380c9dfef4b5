// Keeps one sink equal to the log. All progress lives in the sink, so any invocation can carry on from any other.
import { backOff, type Clock, pause, systemClock } from "../clock.ts";
import { type ErasureRequest, lastOffsetOf, requestOf } from "../erasure/request.ts";
import { ConfigurationError, JournalMismatchError, UnavailableError } from "../errors.ts";
import { checkLastRecord, recordIdOf } from "../identity.ts";
import type { Abortable, LogState } from "../log.ts";
import { type Entry, isOwn } from "../record.ts";
import { abortable, withTimeout } from "../signals.ts";
import { batchesOf, type ReplaySource, type SinkBatch, splitAt, trySnapshot } from "./batches.ts";
import { erasedThrough, slicesOf, splitAtRequests, visibleTo } from "./erasing.ts";
import { SinkWriteError } from "./failure.ts";
import { checkSinkFormat, isSameState, SINK_FORMAT, type Sink, type SinkState } from "./sink.ts";
import type { SinkSkips } from "./skips.ts";

/** A lag above this counts as long work, which runs in the background. It is twice the largest batch. */
export const LONG_WORK = 20_000;

const STATE_TIMEOUT_MS = 10_000;
const WRITE_TIMEOUT_MS = 120_000;

export interface NamedSink {
  readonly name: string;
  /** As the settings give it. */
  readonly url?: string | undefined;
  /** Absent for the index, and where there is no store for them. */
  readonly skips?: SinkSkips | undefined;
  /** Called for each run, so that a sink that cannot be opened fails alone, and is retried. */
  open(): Promise<Sink>;
}

interface SinkAndLogState {
  readonly state: SinkState | undefined;
  readonly log: LogState;
}

export interface CatchUpOptions extends Abortable, Pick<NamedSink, "skips"> {
  /** Keep following while the tail moves, unless another invocation takes over. */
  chase?: boolean | undefined;
  /** Asked before long work. If it resolves to `true`, the work is left to another invocation. */
  delegate?: ((states: SinkAndLogState) => Promise<boolean>) | undefined;
  /** Called with each new measurement of the lag, and whether it follows a write of this call. */
  onLag?: ((lag: number, wrote: boolean) => void) | undefined;
  /** Called each time the sink's state is read or written. */
  onState?: ((state: SinkState | undefined) => void) | undefined;
}

export interface PrepareOptions extends Abortable {
  rebuild?: boolean | undefined;
  /** Lets the rebuild take the sink from another journal. */
  adopt?: boolean | undefined;
}

/** Whether a rebuild has written all that it must, and only its sweep is left. */
function isSweeping(state: SinkState | undefined): state is SinkState & { rebuild: object } {
  return state?.rebuild !== undefined && state.position >= state.rebuild.until;
}

export class Follower {
  readonly #name: string;
  readonly #sink: Sink;
  readonly #source: ReplaySource;
  readonly #clock: Clock;

  constructor(name: string, sink: Sink, source: ReplaySource, clock: Clock = systemClock) {
    this.#name = name;
    this.#sink = sink;
    this.#source = source;
    this.#clock = clock;
  }

  /** Brings the sink to where the tail was, unless another invocation turns out to be doing the same long work. */
  async catchUp({ signal, skips, chase, delegate, onLag, onState }: CatchUpOptions = {}): Promise<void> {
    let targetTail: number | undefined;
    let before: SinkAndLogState | undefined;
    for (let overtaken = false; ; ) {
      const states = await this.#readStates(signal);
      const { state, log } = states;
      onState?.(state);
      this.#checkJournal(states);
      if (state && state.position > log.tail) {
        throw new UnavailableError(
          `Sink ${this.#name} is at ${state.position}, but the log ends at ${log.tail}. ` +
            "If this lasts, the log has lost records, and the sink may hold their only copy.",
        );
      }
      if (state && !before) await checkLastRecord(this.#source.log, `Sink ${this.#name}`, state, signal);
      // A pass is repeated only after a write, so an unchanged state would mean an endless loop.
      if (before && isSameState(before.state, state)) {
        throw new UnavailableError(
          `Sink ${this.#name} does not advance: its state is the same after a pass.`,
        );
      }
      before = states;
      const lag = log.tail - (state?.position ?? 0);
      onLag?.(lag, false);
      const long = lag > LONG_WORK;
      targetTail ??= log.tail;
      if (overtaken && (long || (state && !state.rebuild && state.position >= targetTail))) return;
      if (long && (await delegate?.(states))) return;
      const canResume = state && Math.max(state.position, state.rebuild?.base ?? 0) >= log.start;
      const from = canResume ? state : await this.#begin(states, signal);
      if (from) onState?.(from);
      const reached = from && (await this.#advance(from, log.tail, { signal, skips, onLag, onState }));
      overtaken = !reached;
      // Deliveries skip a sink during long work, so a short pass must follow to pick up their entries.
      if (reached && !reached.rebuild && !long && !(chase && lag > 0)) return;
    }
  }

  /** Checks that the sink can follow, and for `rebuild` resets it. `catchUp` does the rest. */
  async prepare({ rebuild, adopt, signal }: PrepareOptions = {}): Promise<void> {
    for (let conflicts = 0; ; conflicts++) {
      const states = await this.#readStates(signal);
      if (!(rebuild && adopt)) {
        this.#checkJournal(states);
        // It may hold the only copy of what the log has lost.
        if (states.state) await checkLastRecord(this.#source.log, `Sink ${this.#name}`, states.state, signal);
      }
      if (!rebuild || (await this.#begin(states, signal))) return;
      await backOff(this.#clock, conflicts, signal);
    }
  }

  /** Reads the sink first, so that a concurrent writer cannot move it past the tail that is read next. */
  async #readStates(signal: AbortSignal | undefined): Promise<SinkAndLogState> {
    const state = await this.#state(signal);
    if (state) checkSinkFormat(state.format);
    return { state, log: await this.#source.log.describe({ signal }) };
  }

  #state(signal: AbortSignal | undefined): Promise<SinkState | undefined> {
    return this.#call(STATE_TIMEOUT_MS, signal, (options) => this.#sink.state(options));
  }

  #checkJournal({ state, log }: SinkAndLogState): void {
    if (!state || state.journal === log.id) return;
    const error = new JournalMismatchError(`Sink ${this.#name}`, state.journal, log.id);
    error.message +=
      " To discard what the sink holds and follow this journal, replay it with rebuild and adopt.";
    throw error;
  }

  /** Resolves to `undefined` if another invocation wrote first. */
  async #begin(
    { state, log }: SinkAndLogState,
    signal: AbortSignal | undefined,
  ): Promise<SinkState | undefined> {
    const { snapshots } = this.#source;
    const { fullHistory, prefersLog } = this.#sink;
    const isWhole = (fullHistory || prefersLog) && log.start === 0;
    const checkpoint = isWhole ? undefined : await snapshots?.latest({ signal });
    const base = fullHistory
      ? 0
      : Math.min(checkpoint?.nextEntryOffset ?? 0, prefersLog ? log.start : Infinity);
    if (base < log.start && (checkpoint || !(await this.#mayBeginAtStart({ state, log }, signal)))) {
      throw new ConfigurationError(
        `Sink ${this.#name} cannot be built: the log starts at ${log.start}, and ` +
          (fullHistory
            ? "the sink asks for the full history."
            : "no snapshot reaches that far. Name the store that has them or, if the records before are gone for " +
              `good, an empty one, with JOURNAL_CHECKPOINTS_FROM=${log.start}.`),
        { details: { setting: fullHistory ? "JOURNAL_SINKS" : "JOURNAL_SNAPSHOTS" } },
      );
    }
    // The sink keeps its data if the snapshot cannot even be opened.
    if (state && snapshots && checkpoint) await trySnapshot(snapshots, checkpoint.offset, signal);
    const first = this.#endRebuildIfDone({
      format: SINK_FORMAT,
      journal: log.id,
      // Using the time keeps generations rising even if someone has deleted the state and left the data.
      generation: Math.max((state?.generation ?? 0) + 1, this.#clock.now()),
      position: checkpoint ? 0 : log.start,
      rebuild: { base, until: Math.max(base, log.tail) },
    });
    const reset = (options: Abortable): Promise<boolean> => this.#sink.reset(state, first, options);
    return (await this.#write(state, signal, reset)) ? first : undefined;
  }

  /**
   * With no snapshot, a new sink starts where the log does. The index may do so only if nothing of this journal can be
   * missing, or an operator accepts the loss: a stream that it missed would begin again at version 1.
   */
  async #mayBeginAtStart({ state, log }: SinkAndLogState, signal: AbortSignal | undefined): Promise<boolean> {
    const { snapshots, goneBelow = 0 } = this.#source;
    if (this.#sink.keepsHistory) return false;
    if (!this.#sink.prefersLog) return state?.journal !== log.id;
    if (!snapshots) return false;
    if (goneBelow >= log.start) return true;
    const [first] = (await this.#source.log.read(log.start, { limit: 1, maxBytes: 1, signal })).records;
    // A topic that another program had already trimmed begins with a record of that program's, or with none.
    return first ? !isOwn(first) : state?.journal !== log.id;
  }

  /** Resolves to `undefined` if another invocation wrote first. */
  async #advance(
    from: SinkState,
    tail: number,
    { signal, skips, onLag, onState }: CatchUpOptions,
  ): Promise<SinkState | undefined> {
    const sink = this.#sink;
    let state = from;
    const store = async (entries: readonly Entry[], to: SinkState, restoring = false): Promise<boolean> => {
      const apply = (options: Abortable): Promise<boolean> =>
        sink.apply(visibleTo(sink, entries), state, to, { ...options, restoring });
      if (!(await this.#write(state, signal, apply, entries[0]?.offset))) return false;
      state = to;
      onState?.(to);
      onLag?.(Math.max(0, tail - to.position), true);
      return true;
    };
    const erase = async (request: ErasureRequest): Promise<boolean> => {
      for await (const slice of slicesOf(this.#source, request, state, sink.batchSize, signal)) {
        await this.#write(state, signal, async (options) => sink.erase?.(slice, state, options), slice.by);
        const partly = {
          generation: state.generation,
          by: slice.by,
          next: (slice.offsets.at(-1) as number) + 1,
        };
        const erased = { ...erasedThrough(state, state.position), partly };
        if (partly.next <= lastOffsetOf(request) && !(await store([], { ...state, erased }))) return false;
      }
      return true;
    };
    // A batch that fails is stored in parts, in order. That ends at the entry at fault, or finds that none is:
    // a sink that writes only each key's last entry can meet a conflict that the history never had.
    const storeBatch = async (batch: SinkBatch, isPart = false): Promise<boolean> => {
      const { entries, next, until, last = entries.at(-1) } = batch;
      const request = sink.erase && entries[0] && requestOf(entries[0]);
      if (request && !(await erase(request))) return false;
      const isInRange = request || (sink.erase && state.erased?.to === state.position);
      const erased = isInRange && { erased: erasedThrough(state, next) };
      let { rebuild } = state;
      if (rebuild && until) rebuild = { ...rebuild, until: Math.max(rebuild.until, until) };
      const format = entries.some(({ stream }) => stream !== undefined) ? SINK_FORMAT : state.format;
      const lastRecord = last ? recordIdOf(last) : state.lastRecord;
      const to = this.#endRebuildIfDone({ ...state, format, position: next, lastRecord, rebuild, ...erased });
      try {
        return await store(entries, to, until !== undefined && entries.length > 0);
      } catch (error) {
        if (!(error instanceof SinkWriteError) || entries.length < 2) throw error;
      }
      // Try the first entry alone at first, since a sink that was already stuck is stuck there.
      const [first, rest] = splitAt(batch, isPart ? entries.length >> 1 : 1);
      return (await storeBatch(first, true)) && storeBatch(rest, true);
    };
    for await (const whole of batchesOf(this.#source, from, tail, sink, signal)) {
      const batch = skips
        ? await this.#call(STATE_TIMEOUT_MS, signal, (options) => skips.without(whole, options))
        : whole;
      for (const part of sink.erase ? splitAtRequests(batch) : [batch])
        if (!(await storeBatch(part))) return undefined;
      // Embedded stores are synchronous, so yield to let timers and requests run.
      if (state.position < tail) await pause(this.#clock, 0);
    }
    while (isSweeping(state)) {
      const { rebuild } = state;
      const skipped = await this.#call(STATE_TIMEOUT_MS, signal, async (options) =>
        skips?.offsets(this.#source.log, options),
      );
      const cursor = await this.#write(state, signal, async (options) =>
        sink.sweep?.(state, rebuild.cursor, { ...options, skipped }),
      );
      // On a busy log, another run moves the sink during nearly every step. If that undid the step, a few runs
      // could keep each other from ever ending the sweep.
      while (
        !(await store([], { ...state, rebuild: cursor === undefined ? undefined : { ...rebuild, cursor } }))
      ) {
        const now = await this.#state(signal);
        if (!isSweeping(now) || now.generation !== state.generation || now.position <= state.position)
          return undefined;
        state = now;
      }
    }
    return state;
  }

  /** With nothing to sweep, a rebuild ends in the write that completes it. */
  #endRebuildIfDone(state: SinkState): SinkState {
    const ends = state.rebuild && !this.#sink.sweep && state.position >= state.rebuild.until;
    return ends ? { ...state, rebuild: undefined } : state;
  }

  /** Rejects with `SinkWriteError` if the sink is up and still at `from`, so that the write itself is at fault. */
  async #write<T>(
    from: SinkState | undefined,
    signal: AbortSignal | undefined,
    work: (options: Abortable) => Promise<T>,
    offset?: number,
  ): Promise<T> {
    try {
      return await this.#call(WRITE_TIMEOUT_MS, signal, work);
    } catch (cause) {
      if (signal?.aborted) throw cause;
      const unmoved = await this.#state(signal).then(
        (state) => isSameState(state, from),
        () => false,
      );
      throw unmoved ? new SinkWriteError(this.#name, cause, offset) : cause;
    }
  }

  /** A call that hangs is abandoned. If it lands later it is a late write, which every sink must tolerate. */
  #call<T>(ms: number, outer: AbortSignal | undefined, work: (options: Abortable) => Promise<T>): Promise<T> {
    outer?.throwIfAborted();
    return withTimeout(this.#clock, ms, outer, (signal) => abortable(work({ signal }), signal));
  }
}
