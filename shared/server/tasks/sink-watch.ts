// Waits for a sink to reach an offset. Replay runs elsewhere, so this polls, and all who wait for a sink share each read.
import { pause, systemClock } from "../../journal/clock.ts";
import { UnavailableError } from "../../journal/errors.ts";
import type { NamedSink } from "../../journal/replay/follower.ts";
import { abortable, withTimeout } from "../../journal/signals.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openFailureNotes } from "./failure-notes.ts";
import { type SinkHealth, sinkHealth } from "./sink-failures.ts";
import {
  openStateReader,
  POSITION_TIMEOUT_MS,
  positionOf,
  probeSinks,
  type SinkPosition,
} from "./sink-positions.ts";

/** For each kind of read: the least time between two, however many wait, and the most that one may take. */
const READS = {
  state: { gapMs: 20, limitMs: POSITION_TIMEOUT_MS },
  probe: { gapMs: 20, limitMs: 3 * POSITION_TIMEOUT_MS },
  health: { gapMs: 100, limitMs: 3 * POSITION_TIMEOUT_MS },
};
/** A waiter pauses for a tenth of the time that it has waited, up to this. */
const LONGEST_PAUSE_MS = 500;
/** To look for a failure takes a listing of the notes, which most waits are too short to need. */
const FIRST_HEALTH_MS = 250;
const HEALTH_EVERY_MS = 2000;

export function hasReached({ position, rebuilding }: SinkPosition, offset: number): boolean {
  return position !== null && position > offset && !rebuilding;
}

export class SinkWatch {
  readonly #runtime: Runtime;
  readonly #nextReads = new Map<string, Promise<unknown>>();
  readonly #gaps = new Map<string, Promise<void>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Resolves when the sink has reached the offset, or is found to be failing, or after `waitMs`. */
  async wait(sink: NamedSink, offset: number, waitMs: number, signal: AbortSignal): Promise<SinkHealth> {
    const startedAt = performance.now();
    const elapsed = (): number => performance.now() - startedAt;
    for (let healthAt = FIRST_HEALTH_MS; ; ) {
      if (await abortable(this.#seemsToHaveReached(sink, offset), signal)) {
        // Only a probe checks that the position is one in this log.
        const probed = await abortable(this.#probe(sink), signal);
        if (probed && hasReached(probed, offset)) return { ...probed, failure: undefined };
        healthAt = 0;
      }
      if (elapsed() >= Math.min(healthAt, waitMs)) {
        const health = await abortable(this.#health(sink), signal);
        if (hasReached(health, offset)) return { ...health, failure: undefined };
        if (health.failure || elapsed() >= waitMs) return health;
        healthAt = elapsed() + HEALTH_EVERY_MS;
      }
      await pause(systemClock, Math.min(elapsed() / 10, LONGEST_PAUSE_MS, waitMs - elapsed()), signal);
    }
  }

  /** Asks only the sink. If that fails, its health will say why. */
  async #seemsToHaveReached(sink: NamedSink, offset: number): Promise<boolean> {
    const readState = await this.#runtime.use(openStateReader);
    const state = await this.#shared("state", sink, (signal) => readState(sink, signal)).catch(
      () => undefined,
    );
    return hasReached(positionOf({ name: sink.name, state }), offset);
  }

  #probe(sink: NamedSink): Promise<SinkPosition | undefined> {
    return this.#shared("probe", sink, async (signal) => {
      const { probes } = await probeSinks(this.#runtime, { signal, only: sink.name });
      return probes.map(positionOf)[0];
    });
  }

  #health(sink: NamedSink): Promise<SinkHealth> {
    return this.#shared("health", sink, async (signal) => {
      const { log } = await this.#runtime.use(openParts);
      const notes = (await this.#runtime.use(openFailureNotes)).list();
      const [health] = await sinkHealth(this.#runtime, log, notes, { signal, only: sink.name });
      if (!health) throw new UnavailableError(`JOURNAL_SINKS no longer names ${sink.name}.`);
      return health;
    });
  }

  /** Joins a read that has not begun yet. One under way may show the sink as it was before the caller's rebuild. */
  #shared<T>(
    kind: keyof typeof READS,
    { name }: NamedSink,
    read: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const { gapMs, limitMs } = READS[kind];
    const key = `${kind} ${name}`;
    const joined = this.#nextReads.get(key);
    if (joined) return joined as Promise<T>;
    const next = Promise.resolve(this.#gaps.get(key)).then(() => {
      this.#nextReads.delete(key);
      return withTimeout(systemClock, limitMs, undefined, (signal) => abortable(read(signal), signal));
    });
    const gap = (): Promise<void> => pause(systemClock, gapMs);
    this.#nextReads.set(key, next);
    this.#gaps.set(key, next.then(gap, gap));
    return next;
  }
}

export function openSinkWatch(runtime: Runtime): SinkWatch {
  return new SinkWatch(runtime);
}
