// Replay's work on the secondary indexes. No commit and no trim waits for them, so they are fed after the sinks.
import { SecondarySink, sinkNameOf, TOLERATED_LAG } from "../../journal/index/secondary-sink.ts";
import { INDEX_NAME } from "../../portable/replay.ts";
import { openParts, openStores } from "../journal.ts";
import { withSmallHeap } from "../lambda/small-heap.ts";
import type { Runtime } from "../runtime.ts";
import { openReplayer, type ReplayEvent } from "./replay.ts";

/** The index's position when this instance last fed them on a delivery. */
function openLastDelivery(): { position: number } {
  return { position: 0 };
}

export async function feedSecondaryIndexes(
  runtime: Runtime,
  { advancedTo, sink = INDEX_NAME }: ReplayEvent,
  signal: AbortSignal,
): Promise<void> {
  const { index } = await runtime.use(openStores);
  if (!index || signal.aborted) return;
  const sinks = (await runtime.use(openParts)).source.secondaries
    .map((each) => ({ name: sinkNameOf(each), open: async () => new SecondarySink(index, each) }))
    .filter(({ name }) => sink === INDEX_NAME || sink === name);
  // The index's own run reports why it is down. Its rebuild goes first, since commits to streams wait for that.
  const main = sinks.length > 0 && (await index.state({ signal }).catch(() => undefined));
  if (!main || main.rebuild) return;
  const [replayer, last] = await Promise.all([runtime.use(openReplayer), runtime.use(openLastDelivery)]);
  if (advancedTo !== undefined) {
    if (Math.abs(main.position - last.position) <= TOLERATED_LAG) return;
    last.position = main.position;
  }
  const run =
    advancedTo === undefined
      ? withSmallHeap(() => replayer.catchUp(sinks, { signal, chase: sink !== INDEX_NAME }))
      : replayer.deliver(sinks, 0, { signal });
  // The replayer has reported any failure, which must not put the sinks on the trigger's back-off.
  await run.catch(() => {});
}
