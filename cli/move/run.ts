// The table and the new log hold all of a move's progress, so the same command finishes one that was cut short.
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { Follower } from "../../shared/journal/replay/follower.ts";
import { Copier } from "../../shared/journal/restore/copier.ts";
import type { JournalParts } from "../../shared/library/assemble.ts";
import { openParts, partsOn } from "../../shared/server/journal.ts";
import { withSmallHeap } from "../../shared/server/lambda/small-heap.ts";
import { retrying } from "../../shared/server/restore/retrying.ts";
import { adoptStores, type StoreResult } from "../../shared/server/restore/stores.ts";
import { openSinks, type Sinks } from "../../shared/server/tasks/sinks.ts";
import type { DynamoDbLog } from "../../shared/stores/log/dynamodb/dynamodb-log.ts";
import { type Destination, type PlaceOptions, placeOf } from "../restore/place.ts";
import { existingTable } from "../restore/table.ts";
import { notice } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { checkStores } from "./checks.ts";

export interface MoveResult {
  /** The new log's id. */
  readonly journal: string;
  /** The offset at which the table was closed. */
  readonly end: number;
  /** How long this run took after it had closed the table. `null` if an earlier run did that. */
  readonly pauseMs: number | null;
  /** The settings that point the journal at the new log. */
  readonly settings: Record<string, string>;
  readonly stores: StoreResult[];
}

export async function runMove(
  source: string,
  options: PlaceOptions,
  signal: AbortSignal,
): Promise<MoveResult> {
  const place = placeOf(options);
  const table = await existingTable(source);
  try {
    return await withSmallHeap(() => move(table, place, signal));
  } catch (error) {
    const closed = await table
      .whyClosed({ signal: AbortSignal.timeout(5000) })
      .then(Boolean, () => undefined);
    if (closed === false) notice("The table is still open, and the journal goes on there.");
    else
      notice(`The table ${closed ? "is" : "may be"} closed. A move goes on when its command is run again.`);
    throw error;
  } finally {
    await Promise.all([place.runtime.close(), table.close()]);
  }
}

async function move(table: DynamoDbLog, place: Destination, signal: AbortSignal): Promise<MoveResult> {
  const { runtime, name, settings } = place;
  const [old, sinks] = [await partsOn(runtime, table), await runtime.use(openSinks)];
  const wasClosed = (await table.whyClosed({ signal })) !== undefined;
  if (!wasClosed) await checkStores(old, sinks, signal);
  const target = await place.open();
  const { id, tail: copied } = await target.describe({ signal });
  if (id === table.id) throw new InvalidInputError("The log to fill is this very journal, or a copy of it.");
  const copiedLiveFrom = copied > 0 ? 0 : (await retrying(signal, () => table.describe({ signal }))).tail;
  const copier = new Copier({
    source: old.history,
    target,
    isResumed: wasClosed,
    ledger: old.ledger,
    skipped: runtime.settings.JOURNAL_SKIP_OFFSETS ?? [],
    signal,
    onProgress: (position, end) =>
      showProgress({ text: `Copied up to offset ${position} of ${end}.`, fraction: position / end }),
  });
  if (!wasClosed) {
    // Shows that it takes writes, even if there is nothing to copy yet.
    await retrying(signal, () => target.ticket({ signal }));
    await retrying(signal, () => copier.approach());
  }

  const began = performance.now();
  const end = await retrying(signal, () => closeFor(table, name, id, signal));
  if (!wasClosed)
    notice(`The table is closed at offset ${end}. Commits get 503 until the journal runs on ${name}.`);
  await retrying(signal, async () => {
    if (await table.movedTo({ signal })) return;
    await copier.toTail();
    await table.recordMove(id, { signal });
  });
  const { log } = await runtime.use(openParts);
  const state = await retrying(signal, () => log.describe({ signal }));
  await catchUp(old, sinks, signal);
  const adoption = {
    log,
    state,
    predecessor: table.id,
    closedAt: end,
    copiedLiveFrom,
    discard: false,
    signal,
  };
  const stores = await adoptStores(runtime, adoption, (work) => retrying(signal, work));
  const pauseMs = wasClosed ? null : Math.round(performance.now() - began);
  return { journal: id, end, pauseMs, settings, stores };
}

/** The closing item names the new log, so of two moves to different logs only one goes on. */
async function closeFor(table: DynamoDbLog, name: string, id: string, signal: AbortSignal): Promise<number> {
  const end = await table.closeForGood(`the journal moves to ${name}, whose id is ${id}`, { signal });
  const reason = await table.whyClosed({ signal });
  if (reason?.endsWith(` ${id}`)) return end;
  throw new InvalidInputError(
    `The table was closed for another log: ${reason}. The id of ${name} is ${id}. ` +
      "If that other log is lost, fill a new one with `journal restore`.",
  );
}

/** The index, and any other sink that sweeps, is spared a rebuild only at the table's very end. */
async function catchUp({ log, source }: JournalParts, sinks: Sinks, signal: AbortSignal): Promise<void> {
  const attempts = (await sinks.list()).map(({ name, open, skips }) =>
    retrying(signal, async () => {
      const sink = await open();
      if (sink.sweep && (await sink.state({ signal }))?.journal === log.id)
        await new Follower(name, sink, source).catchUp({ signal, skips });
    }),
  );
  // Adopting a sink that fails here rebuilds it, or reports the failure.
  await Promise.allSettled(attempts);
}
