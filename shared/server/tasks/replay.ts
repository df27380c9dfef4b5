// The background work of the replay function: it keeps the sinks and the index equal to the log.

import { allowManyListeners } from "../../journal/listeners.ts";
import { Replayer } from "../../journal/replay/replayer.ts";
import { openParts } from "../journal.ts";
import { openInvoker } from "../lambda/invoker.ts";
import { withSmallHeap } from "../lambda/small-heap.ts";
import type { Runtime } from "../runtime.ts";
import { noteSinkRuns } from "./sink-failures.ts";
import { openSinks } from "./sinks.ts";

/** Why replay was woken. The schedule gives no reason. */
export interface ReplayEvent {
  /** The log has advanced, at least to this tail. */
  readonly advancedTo?: number;
  /** An earlier invocation has handed over this sink's remaining work. */
  readonly sink?: string;
}

export async function runReplay(
  runtime: Runtime,
  { advancedTo, sink }: ReplayEvent,
  signal: AbortSignal,
): Promise<void> {
  const sinks = await (await runtime.use(openSinks)).list();
  if (sinks.length === 0) return;
  allowManyListeners(signal);
  const replayer = await runtime.use(openReplayer);
  if (advancedTo !== undefined) {
    return replayer.deliver(sinks, advancedTo, { signal, onEnd: await noteSinkRuns(runtime, "own") });
  }
  const wanted = sinks.filter(({ name }) => sink === undefined || name === sink);
  const onEnd = await noteSinkRuns(runtime, "all");
  await withSmallHeap(() => replayer.catchUp(wanted, { signal, chase: sink !== undefined, onEnd }));
}

export async function openReplayer(runtime: Runtime): Promise<Replayer> {
  const { logger, metric } = runtime;
  const sinks = await runtime.use(openSinks);
  const { source } = await runtime.use(openParts);
  return new Replayer(source, {
    handOver: async (sink) => (await runtime.use(openInvoker))("replay", { sink } satisfies ReplayEvent),
    onWarning: (error, sink) =>
      logger.warn("replay not handed over; the schedule will go on", { sink, error }),
    onReport({ name: sink, lag, error }) {
      if (lag !== undefined) metric("SinkLag", lag, { sink });
      if (error === undefined) return;
      sinks.noteFailure();
      metric("SinkFailures", 1, { sink });
      logger.error("sink failed", { sink, error });
    },
  });
}
