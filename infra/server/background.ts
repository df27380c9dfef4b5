// What AWS runs with nobody calling: background invocations, the schedules and the trigger on the log.
import { type Clock, pause, systemClock } from "../../shared/journal/clock.ts";
import { OffsetTrimmedError } from "../../shared/journal/errors.ts";
import type { Log } from "../../shared/journal/log.ts";
import type { WorkerName } from "../../shared/server/lambda/invoker.ts";
import type { Logger } from "../../shared/server/lambda/logger.ts";
import type { ReplayEvent } from "../../shared/server/tasks/replay.ts";
import { invokeLocally, type LocalFunction } from "./lambda-context.ts";

export const TIMEOUT_MS = 300_000;
const RETRY_MS = 1000;
const POLL_MS = 10_000;
/** Replay reads the log to its end by itself, so one record is enough to wake it. */
const ONE_RECORD = { limit: 1, maxBytes: 1 };
/** After a delivery, commits gather for this long, as in Lambda's batching window. */
const WINDOW_MS = 50;
/**
 * A delivery costs some milliseconds however little it brings, and takes the index's lock from the commits. So above
 * `perSecond` records they gather for longer, until either bound is reached. Readers must scan what the index lacks.
 */
const BUSY = { perSecond: 500, windowMs: 250, records: 1000 };
const SCHEDULED_EVENT = { source: "aws.events", "detail-type": "Scheduled Event", detail: {} };

/** A worker's process has only its own function. */
type Workers = Readonly<Partial<Record<WorkerName, LocalFunction>>>;

export class Background {
  readonly #functions: Workers;
  readonly #logger: Logger;
  readonly #clock: Clock;
  readonly #stopping = new AbortController();
  #busyWindow: AbortController | undefined;

  constructor(functions: Workers, logger: Logger, clock: Clock = systemClock) {
    this.#functions = functions;
    this.#logger = logger;
    this.#clock = clock;
  }

  /** The handler logs its own failure, and the next scheduled run takes the work up. */
  async invoke(name: WorkerName, event: object): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    await invokeLocally(name, this.#functions[name] as LocalFunction, event, TIMEOUT_MS).catch(() => {});
  }

  async schedule(name: WorkerName, everyMs: number, event: object = SCHEDULED_EVENT): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await pause(this.#clock, everyMs, signal);
      await this.invoke(name, event);
    }
  }

  /** Tells replay that the log has advanced, and after a failure tells it again. */
  async trigger(log: Log, from: number): Promise<void> {
    const { signal } = this.#stopping;
    let deliveredAt = -Infinity;
    for (let position = from, failures = 0; !signal.aborted; ) {
      try {
        const { records, next, tail } = await log.read(position, { ...ONE_RECORD, waitMs: POLL_MS, signal });
        if (records.length > 0) {
          const windowMs = windowAt((1000 * (tail - position)) / (this.#clock.now() - deliveredAt));
          deliveredAt = this.#clock.now();
          this.#busyWindow = windowMs > WINDOW_MS ? new AbortController() : undefined;
          const event: ReplayEvent = { advancedTo: next };
          await invokeLocally("replay", this.#functions.replay as LocalFunction, event, TIMEOUT_MS);
          await pause(this.#clock, WINDOW_MS, signal);
          if (this.#busyWindow) await pause(this.#clock, windowMs - WINDOW_MS, this.#busyWindow.signal);
        }
        position = Math.max(next, tail);
        failures = 0;
      } catch (error) {
        if (error instanceof OffsetTrimmedError) {
          position = error.start;
        } else if (!signal.aborted && failures === 0) {
          this.#logger.warn("replay trigger is retrying", { error });
        }
        await pause(this.#clock, Math.min(++failures, 5) * RETRY_MS, signal);
      }
    }
  }

  /** Someone waits for a sink, so the next delivery comes as soon as on a quiet log. */
  hurry(): void {
    this.#busyWindow?.abort();
  }

  /** Work under way is cut short when its stores close, which it survives as it would a crash. */
  stop(): void {
    this.#stopping.abort();
    this.hurry();
  }
}

function windowAt(perSecond: number): number {
  return perSecond > BUSY.perSecond ? Math.min(BUSY.windowMs, (1000 * BUSY.records) / perSecond) : WINDOW_MS;
}
