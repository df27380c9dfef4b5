// The background work of the checkpoint function.
import { Checkpointer, checkCovered, type Outcome } from "../journal/checkpoint/checkpointer.ts";
import { checkpointAge, lastRecord } from "../journal/checkpoint/progress.ts";
import { trimLog } from "../journal/checkpoint/trim.ts";
import { systemClock } from "../journal/clock.ts";
import { readPage } from "../journal/read.ts";
import { isCheckpoint, type JournalRecord } from "../journal/record.ts";
import { type Failure, failureOf, isUnreadableRecord } from "../journal/replay/failure.ts";
import { withTimeout } from "../journal/signals.ts";
import { withSmallHeap } from "../runtime/lambda/small-heap.ts";
import { openFailureNotes } from "../runtime/open/failure-notes.ts";
import { openInvoker } from "../runtime/open/invoker.ts";
import { openLog } from "../runtime/open/log.ts";
import { openSnapshotStore, openSnapshots } from "../runtime/open/snapshots.ts";
import { openWriter } from "../runtime/open/writer.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { checkpointFailure, forgetCheckpointFailure, noteCheckpointFailure } from "./checkpoint-failures.ts";

/** Asks the checkpoint function for the snapshots that are due, and for no new marker. */
export const SNAPSHOT_EVENT = { task: "snapshot" } as const;

const AGE_TIMEOUT_MS = 5000;
const RETRY_MS = 5000;

/** Before a marker: no snapshot could follow if the store is out of reach, another journal's, or too far behind. */
export async function checkSnapshotsCanFollow(runtime: Runtime, signal: AbortSignal): Promise<void> {
  // The start first: a trim only ever follows a snapshot that covers it.
  const { start } = await (await runtime.use(openLog)).describe({ signal });
  const latest = await (await runtime.use(openSnapshots)).latest({ signal });
  if (!latest) checkCovered(runtime.settings.JOURNAL_CHECKPOINTS_FROM, start);
}

/** The log's last record, for a caller who asks for a checkpoint. Rejects if no snapshot could follow a marker. */
export async function prepareMarker(
  runtime: Runtime,
  signal: AbortSignal,
): Promise<JournalRecord | undefined> {
  await checkSnapshotsCanFollow(runtime, signal);
  try {
    await checkLastFailureIsOver(runtime, signal);
    return await lastRecord(await runtime.use(openLog), { signal });
  } catch (error) {
    if (isUnreadableRecord(failureOf(error, "internal"))) await noteCheckpointFailure(runtime, error);
    throw error;
  }
}

/** Removes the note of one that is over, so that whoever waits for the next run does not take it for that one's. */
async function checkLastFailureIsOver(runtime: Runtime, signal: AbortSignal): Promise<void> {
  const notes = await (await runtime.use(openFailureNotes)).list();
  const failure = await lastCheckpointFailure(runtime, notes, signal);
  const log = await runtime.use(openLog);
  if (failure?.offset !== undefined && failure.offset >= (await log.describe({ signal })).start) {
    await readPage(log, failure.offset, { limit: 1, maxBytes: 1, signal });
  } else if (failure) {
    // Only a run can tell. One that is still at work when its time is up has not met the failure again.
    await withTimeout(systemClock, RETRY_MS, signal, (limit) =>
      buildSnapshots(runtime, limit).catch((error) => {
        if (!limit.aborted) throw error;
      }),
    );
  }
  await forgetCheckpointFailure(runtime, notes);
}

/** One invocation's work: with `mark`, a marker if anything is new; then the snapshots, and the trim. */
export async function runCheckpoints(runtime: Runtime, mark: boolean, signal: AbortSignal): Promise<void> {
  const notes = await (await runtime.use(openFailureNotes)).list();
  try {
    let outcome: Outcome = "done";
    // Markers would pile up behind whatever stopped the last run, and each would need a snapshot later.
    if (mark && (await lastCheckpointFailure(runtime, notes, signal)))
      outcome = await buildSnapshots(runtime, signal);
    if (outcome === "done") {
      if (mark) await markIfNew(runtime, signal);
      outcome = await buildSnapshots(runtime, signal);
    }
    if (outcome === "done") await trimIfAsked(runtime, signal);
    // The run that went ahead reports for both.
    if (outcome !== "overtaken") await forgetCheckpointFailure(runtime, notes);
    if (outcome === "unfinished") await (await runtime.use(openInvoker))("checkpoint", SNAPSHOT_EVENT);
  } catch (error) {
    await noteCheckpointFailure(runtime, error);
    throw error;
  }
}

/** `notes` is a listing of the failure notes. */
export async function lastCheckpointFailure(
  runtime: Runtime,
  notes: readonly string[],
  signal: AbortSignal,
): Promise<Failure | undefined> {
  if (notes.length === 0) return undefined;
  const { id } = await (await runtime.use(openLog)).describe({ signal });
  return checkpointFailure(runtime, notes, id, await (await runtime.use(openSnapshots)).latest({ signal }));
}

async function markIfNew(runtime: Runtime, signal: AbortSignal): Promise<void> {
  const last = await lastRecord(await runtime.use(openLog), { signal });
  if (!last || isCheckpoint(last)) return;
  await checkSnapshotsCanFollow(runtime, signal);
  await (await runtime.use(openWriter)).checkpoint({ signal });
}

async function buildSnapshots(runtime: Runtime, signal: AbortSignal): Promise<Outcome> {
  const checkpointer = new Checkpointer({
    store: await runtime.use(openSnapshotStore),
    log: await runtime.use(openLog),
    keep: runtime.settings.JOURNAL_CHECKPOINTS_KEPT,
    from: runtime.settings.JOURNAL_CHECKPOINTS_FROM,
  });
  const outcome = await withSmallHeap(() => checkpointer.run({ signal }));
  runtime.logger.info("snapshot run ended", { outcome });
  return outcome;
}

async function trimIfAsked(runtime: Runtime, signal: AbortSignal): Promise<void> {
  if (!runtime.settings.JOURNAL_TRIM) return;
  const { sinkPositions } = await import("./sink-positions.ts");
  const trimmed = await trimLog({
    store: await runtime.use(openSnapshotStore),
    log: await runtime.use(openLog),
    sinks: () => sinkPositions(runtime, { signal }),
    claimLifetimeMs: runtime.settings.JOURNAL_CLAIM_LIFETIME_SECONDS * 1000,
    now: Date.now(),
    signal,
  });
  if (trimmed.refused) runtime.logger.warn("log not trimmed", { ...trimmed });
  else runtime.logger.info("trim ended", { ...trimmed });
}

/** Has time of its own, since a run that has used all of the invocation's is the one to report. */
export async function reportAge(runtime: Runtime): Promise<void> {
  try {
    const age = await withTimeout(systemClock, AGE_TIMEOUT_MS, undefined, async (signal) =>
      checkpointAge(await runtime.use(openLog), await runtime.use(openSnapshots), Date.now(), { signal }),
    );
    runtime.metric("CheckpointAge", age);
  } catch (error) {
    // No figure would be true. The alarm takes its absence as a breach.
    runtime.logger.warn("checkpoint age not measured", { error });
  }
}
