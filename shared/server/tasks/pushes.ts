// Replay's work for the subscriptions that push. The trigger and the schedule only start the pusher, in an invocation of
// its own, since the next delivery to the sinks waits for them. The pusher then watches the log by itself.
import { pause, systemClock } from "../../journal/clock.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import { withSignals, withTimeout } from "../../journal/signals.ts";
import { Catalog } from "../../journal/subscriptions/catalog.ts";
import type { SubscriptionParts } from "../../journal/subscriptions/stored.ts";
import { openParts, openStores } from "../journal.ts";
import type { Task } from "../lambda/handler.ts";
import { openInvoker } from "../lambda/invoker.ts";
import type { Runtime } from "../runtime.ts";
import { targetNames } from "../settings/targets.ts";
import { PusherLease } from "./push-lease.ts";
import { Targets } from "./push-targets.ts";
import { PushWorker, type WorkerParts } from "./push-worker.ts";

/** With no commit, the pusher looks this often for new subscriptions and for retries, or else ends. */
const POLL_MS = 1000;
/** Commits gather for this long, since each look at a subscription costs a write. */
const WINDOW_MS = 50;
/** A longer back-off is left to the schedule. */
const WAITS_FOR_MS = 5000;
const CALL_TIMEOUT_MS = 4000;
/** A server gives its worker's process three seconds to close. */
const CLOSE_GRACE_MS = 1500;

export interface PushEvent {
  /** With `stay`, the pusher does not end when it has nothing to do. */
  readonly push: "once" | "stay";
}

export function isPushEvent(event: unknown): event is PushEvent {
  return (event as PushEvent | null)?.push !== undefined;
}

/** Starts a pusher if one is needed and none runs. It never rejects, which would put the sinks on the trigger's back-off. */
export async function wakePusher(runtime: Runtime): Promise<void> {
  if (!runtime.settings.JOURNAL_TARGETS) return;
  await briefly(async (signal) => {
    const parts = await partsOf(runtime);
    if (!parts || (await new PusherLease(parts).isHeld(signal))) return;
    if ((await pushesOf(runtime, parts, signal)).length === 0) return;
    await (await runtime.use(openInvoker))("replay", { push: "once" } satisfies PushEvent, { signal });
  }).catch((error) => runtime.logger.warn("pusher not started; the schedule will go on", { error }));
}

export async function runPusher(
  runtime: Runtime,
  { push }: PushEvent,
  { signal, reserveMs }: Task,
): Promise<void> {
  const parts = await partsOf(runtime);
  if (!parts || (await pushesOf(runtime, parts, signal)).length === 0) return;
  const runs = await runtime.use(openRuns);
  await runs.track(
    withSignals([signal, runs.closed], async (stopping, stop) => {
      const [lease, opened, cutOff] = [new PusherLease(parts), new Targets(runtime), new AbortController()];
      allowManyListeners(cutOff.signal);
      if (!(await lease.hold(stopping))) return;
      const workers = new Workers({
        ...parts,
        opened,
        logger: runtime.logger,
        stopping,
        cutOff: cutOff.signal,
      });
      try {
        await follow(runtime, { parts, lease, workers, stays: push === "stay" }, stopping);
      } catch (error) {
        if (!stopping.aborted) throw error;
      } finally {
        stop.abort();
        // A request that is cut off has to be sent again, so those under way get the time that is left.
        const graceMs = runs.closed.aborted ? CLOSE_GRACE_MS : reserveMs * 0.7;
        const cancel = systemClock.after(graceMs, () => cutOff.abort());
        const handOver = async (): Promise<void> => (signal.aborted ? wakePusher(runtime) : undefined);
        // Twice, so that the other subscriptions need not wait for a slow target's last answer.
        const released = briefly((signal) => lease.release(signal)).then(handOver, () => {});
        const wasBusy = workers.isBusy;
        await Promise.all([released, workers.ended()]).finally(cancel);
        await Promise.all([opened.close(), wasBusy && handOver()]);
      }
    }),
  );
}

interface Run {
  readonly parts: SubscriptionParts;
  readonly lease: PusherLease;
  readonly workers: Workers;
  readonly stays: boolean;
}

/** Wakes the workers whenever the log advances, until they have nothing to do or another run has the lease. */
async function follow(
  runtime: Runtime,
  { parts, lease, workers, stays }: Run,
  signal: AbortSignal,
): Promise<void> {
  const { log } = parts.source;
  let { tail } = await log.describe({ signal });
  while (await lease.hold(signal)) {
    workers.wake(await pushesOf(runtime, parts, signal));
    await pause(systemClock, WINDOW_MS, signal);
    const seen = tail;
    ({ tail } = await log.read(seen, { limit: 1, maxBytes: 1, waitMs: POLL_MS, signal }));
    signal.throwIfAborted();
    if (tail > seen || stays || workers.hasWorkWithin(WAITS_FOR_MS)) continue;
    await lease.release(signal);
    // The trigger has started no pusher for a commit that came just before the release.
    ({ tail } = await log.describe({ signal }));
    if (tail <= seen) return;
  }
}

type Push = { readonly name: string; readonly to: string };

class Workers {
  readonly #parts: WorkerParts;
  readonly #all = new Map<string, PushWorker>();

  constructor(parts: WorkerParts) {
    this.#parts = parts;
  }

  get isBusy(): boolean {
    return [...this.#all.values()].some(({ isBusy }) => isBusy);
  }

  hasWorkWithin(ms: number): boolean {
    return this.isBusy || [...this.#all.values()].some(({ dueAt }) => dueAt < Date.now() + ms);
  }

  wake(pushes: readonly Push[]): void {
    for (const { name, to } of pushes) {
      const worker = this.#all.get(`${name} ${to}`) ?? new PushWorker(this.#parts, name, to);
      this.#all.set(`${name} ${to}`, worker);
      worker.wake();
    }
  }

  async ended(): Promise<void> {
    await Promise.all(Array.from(this.#all.values(), (worker) => worker.ended()));
  }
}

/** Lets a server that stops wait until its pusher has given back what it holds. */
function openRuns(): {
  closed: AbortSignal;
  track(run: Promise<void>): Promise<void>;
  close(): Promise<void>;
} {
  const [closed, runs] = [new AbortController(), new Set<Promise<void>>()];
  return {
    closed: closed.signal,
    track(run) {
      runs.add(run);
      return run.finally(() => runs.delete(run));
    },
    async close() {
      closed.abort();
      await Promise.allSettled(runs);
    },
  };
}

async function partsOf(runtime: Runtime): Promise<SubscriptionParts | undefined> {
  const { subscriptions: store } = await runtime.use(openStores);
  return store && { store, source: (await runtime.use(openParts)).source, clock: systemClock };
}

/** One whose target has gone is left as it is. Status says so. */
async function pushesOf(runtime: Runtime, parts: SubscriptionParts, signal: AbortSignal): Promise<Push[]> {
  const [listing, names] = await Promise.all([new Catalog(parts).listing({ signal }), targetNames(runtime)]);
  return listing.filter((each): each is Push => each.to !== undefined && names.includes(each.to));
}

function briefly(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  return withTimeout(systemClock, CALL_TIMEOUT_MS, undefined, work);
}
