// Runs every sink concurrently, so that one that is down, slow or far behind delays no other.
import { type Clock, systemClock } from "../clock.ts";
import { JournalError, messageOf, UnavailableError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import { abortable, withSignals } from "../signals.ts";
import type { ReplaySource } from "./batches.ts";
import { type CatchUpOptions, Follower, type NamedSink, type PrepareOptions } from "./follower.ts";
import type { SinkState } from "./sink.ts";

/** How long a delivery waits for the other sinks once one has caught up. */
const SLOW_SINK_WAIT_MS = 2000;
/** The same, for a sink that did not finish its last delivery. */
const LAGGING_SINK_WAIT_MS = 250;
/** How long a background invocation is given before another is started for the same work. */
const HAND_OVER_MS = 30_000;
const VISIBLE_WAIT_MS = 1000;

interface SinkReport {
  readonly name: string;
  /** Unknown if the sink did not answer. */
  lag?: number | undefined;
  error?: unknown;
}

export interface RunEnd {
  readonly name: string;
  /** Absent if the run worked. */
  error?: unknown;
  /** As it was last seen: `null` for a new sink, and absent if the sink did not answer. */
  state?: SinkState | null | undefined;
}

interface RunOptions extends Abortable {
  /** Called as soon as a sink's run has succeeded or failed, without waiting for the other sinks. */
  onEnd?: ((end: RunEnd) => Promise<void>) | undefined;
}

interface ReplayerOptions {
  /** Starts an invocation that calls `catchUp` with `chase` for this sink, since deliveries rely on it from then on. */
  handOver(name: string): Promise<void>;
  onReport?(report: SinkReport): void;
  onWarning?(error: unknown, name: string): void;
  clock?: Clock | undefined;
}

interface SinkRun extends SinkReport, Pick<RunEnd, "state"> {
  wrote: boolean;
  ended: boolean;
}

export class Replayer {
  readonly #source: ReplaySource;
  readonly #options: ReplayerOptions;
  readonly #clock: Clock;
  // Both are only optimisations, and need not survive the process.
  readonly #unfinished = new Set<string>();
  readonly #handedOver = new Map<string, { at: number; tail: number }>();

  constructor(source: ReplaySource, options: ReplayerOptions) {
    this.#source = source;
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
  }

  /** A rebuild is stored in the sink before this resolves, so it is neither lost nor begun twice by a retried event. */
  async request(
    { name, open }: NamedSink,
    { onAccepted, ...options }: PrepareOptions & { onAccepted?: () => Promise<void> },
  ): Promise<void> {
    try {
      const sink = await abortable(open(), options.signal);
      await new Follower(name, sink, this.#source, this.#clock).prepare(options);
    } catch (cause) {
      if (cause instanceof JournalError) throw cause;
      throw new UnavailableError(`Sink ${name} failed: ${messageOf(cause)}`, { cause });
    }
    await onAccepted?.();
    await this.#handOver(name);
  }

  /** Works until each sink has caught up or `signal` aborts, and then hands the rest to a new invocation. */
  async catchUp(
    sinks: readonly NamedSink[],
    { onEnd, ...options }: RunOptions & Pick<CatchUpOptions, "chase"> = {},
  ): Promise<void> {
    const runs = sinks.map(async (sink) => {
      const run = await this.#run(sink, options);
      if (!run.ended && !run.wrote) {
        run.error = new UnavailableError("The sink stored nothing before the deadline.");
      }
      await onEnd?.(run);
      // Hand over only after progress, or a sink that hangs would start invocations for ever.
      if (!run.ended && run.wrote) await this.#handOver(run.name);
      return run;
    });
    this.#report(await Promise.all(runs));
  }

  /** Called when the log has reached `next`. Long or slow work is handed over, since the next delivery waits. */
  async deliver(
    sinks: readonly NamedSink[],
    next: number,
    { signal, onEnd }: RunOptions = {},
  ): Promise<void> {
    const { log } = this.#source;
    const { tail } = await log.describe({ signal });
    // A new leader can be briefly behind. So can an open transaction, whose end the schedule will see.
    if (tail < next) await log.read(tail, { limit: 1, waitMs: VISIBLE_WAIT_MS, signal });
    let oneCaughtUp = (): void => {};
    const first = new Promise<void>((resolve) => {
      oneCaughtUp = resolve;
    });
    const runs = sinks.map((sink) =>
      withSignals([signal], async (own, controller) => {
        const waitMs = this.#unfinished.has(sink.name) ? LAGGING_SINK_WAIT_MS : SLOW_SINK_WAIT_MS;
        const waiting = first.then(() => this.#clock.after(waitMs, () => controller.abort()));
        let delegated = false;
        const delegate: CatchUpOptions["delegate"] = async ({ state, log }) => {
          delegated = await this.#handOverOnce(sink.name, state?.position ?? 0, log.tail);
          return delegated;
        };
        const run = await this.#run(sink, { signal: own, delegate });
        waiting.then((cancel) => cancel());
        if (run.ended && run.error === undefined && !delegated) {
          this.#unfinished.delete(sink.name);
          this.#handedOver.delete(sink.name);
          oneCaughtUp();
        } else this.#unfinished.add(sink.name);
        if (!run.ended) {
          await this.#handOverOnce(sink.name, run.lag === undefined ? -1 : tail - run.lag, tail);
        } else if (!delegated) await onEnd?.(run);
        return run;
      }),
    );
    this.#report(await Promise.all(runs));
  }

  async #run(sink: NamedSink, options: CatchUpOptions): Promise<SinkRun> {
    const run: SinkRun = { name: sink.name, wrote: false, ended: true };
    const onLag = (lag: number, wrote: boolean): void => {
      run.lag = lag;
      run.wrote ||= wrote;
    };
    const onState = (state: SinkState | undefined): void => {
      run.state = state ?? null;
    };
    try {
      const opened = await abortable(sink.open(), options.signal);
      await new Follower(sink.name, opened, this.#source, this.#clock).catchUp({
        ...options,
        skips: sink.skips,
        onLag,
        onState,
      });
    } catch (error) {
      if (options.signal?.aborted) run.ended = false;
      else run.error = error ?? new Error("The sink failed with no reason.");
    }
    return run;
  }

  /**
   * Fails only if every sink did. Failing for one sink would put all of them on the trigger's back-off. Nothing is
   * skipped either way: each sink keeps its own position.
   */
  #report(runs: readonly SinkRun[]): void {
    for (const { name, lag, error } of runs) this.#options.onReport?.({ name, lag, error });
    if (runs.length === 0 || runs.some((run) => run.error === undefined)) return;
    if (runs.length === 1) throw runs[0]?.error;
    const causes = runs.map(({ name, error }) => `${name}: ${messageOf(error)}`);
    throw new UnavailableError(`Every sink failed. ${causes.join(" ")}`);
  }

  /** Starts no second invocation while the first may still be short of the tail that it was started for. */
  async #handOverOnce(name: string, position: number, tail: number): Promise<boolean> {
    const last = this.#handedOver.get(name);
    if (last && position < last.tail && this.#clock.now() - last.at < HAND_OVER_MS) return true;
    if (!(await this.#handOver(name))) return false;
    this.#handedOver.set(name, { at: this.#clock.now(), tail });
    return true;
  }

  /** If this fails, the next scheduled run does the work. */
  async #handOver(name: string): Promise<boolean> {
    try {
      await this.#options.handOver(name);
      return true;
    } catch (error) {
      this.#options.onWarning?.(error, name);
      return false;
    }
  }
}
