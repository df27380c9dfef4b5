// The background work of the checkpoint function.

import { Checkpointer, checkCovered, type RunOutcome } from "../../journal/checkpoint/checkpointer.ts";
import { checkpointAge, lastRecord } from "../../journal/checkpoint/progress.ts";
import { trimLog } from "../../journal/checkpoint/trim.ts";
import { systemClock } from "../../journal/clock.ts";
import { RegisteringLog } from "../../journal/erasure/erasures.ts";
import { readPage } from "../../journal/read.ts";
import { isCheckpoint, type JournalRecord } from "../../journal/record.ts";
import { type Failure, failureOf } from "../../journal/replay/failure.ts";
import { withTimeout } from "../../journal/signals.ts";
import { Catalog } from "../../journal/subscriptions/catalog.ts";
import { isUnreadableRecord } from "../../portable/replay.ts";
import { eraseWhatIsOld } from "../erasure/retention.ts";
import { openParts, snapshotsOf } from "../journal.ts";
import { openInvoker } from "../lambda/invoker.ts";
import { withSmallHeap } from "../lambda/small-heap.ts";
import type { Runtime } from "../runtime.ts";
import { notSet } from "../settings/setting.ts";
import { checkpointFailure, forgetCheckpointFailure, noteCheckpointFailure } from "./checkpoint-failures.ts";
import { erase } from "./erasing.ts";
import { openFailureNotes } from "./failure-notes.ts";
import { applyLogDays } from "./log-days.ts";
import { forgetSealFailure, sealedBound, sealWhatIsNew } from "./sealing.ts";

/** Asks the checkpoint function for the snapshots that are due, and for no new marker. */
export const SNAPSHOT_EVENT = { task: "snapshot" } as const;

/** Asks for a checkpoint only if a record has waited this long for one, so that any number of replicas can ask. */
export interface DueEvent {
  readonly dueAfterSeconds: number;
}

const AGE_TIMEOUT_MS = 5000;
const RETRY_MS = 5000;

/** Before a marker: no snapshot could follow if the store is out of reach, another journal's, or too far behind. */
export async function checkSnapshotsCanFollow(runtime: Runtime, signal: AbortSignal): Promise<void> {
  // The start first: a trim only ever follows a snapshot that covers it.
  const { history } = await runtime.use(openParts);
  const { start } = await history.describe({ signal });
  const latest = await (await snapshotsOf(runtime)).latest({ signal });
  if (!latest) checkCovered(runtime.settings.JOURNAL_CHECKPOINTS_FROM, start);
}

/** The log's last record, for a caller who asks for a checkpoint. Rejects if no snapshot could follow a marker. */
export async function prepareMarker(
  runtime: Runtime,
  signal: AbortSignal,
): Promise<JournalRecord | undefined> {
  await checkSnapshotsCanFollow(runtime, signal);
  const { log } = await runtime.use(openParts);
  try {
    await checkLastFailureIsOver(runtime, signal);
    return await lastRecord(log, { signal });
  } catch (error) {
    if (isUnreadableRecord(failureOf(error, "internal"))) await noteCheckpointFailure(runtime, error);
    throw error;
  }
}

/** Removes the note of a failure that has ended, so that a caller who waits for the next run does not blame that run. */
async function checkLastFailureIsOver(runtime: Runtime, signal: AbortSignal): Promise<void> {
  const notes = await (await runtime.use(openFailureNotes)).list();
  const failure = await lastCheckpointFailure(runtime, notes, signal);
  const { log } = await runtime.use(openParts);
  if (failure?.offset !== undefined && failure.offset >= (await log.describe({ signal })).start) {
    await readPage(log, failure.offset, { limit: 1, maxBytes: 1, signal });
  } else if (failure) {
    // Only a new run can show whether the failure persists. One that lasts until the timeout has got past it.
    await withTimeout(systemClock, RETRY_MS, signal, (limit) =>
      buildSnapshots(runtime, limit).catch((error) => {
        if (!limit.aborted) throw error;
      }),
    );
  }
  await Promise.all([forgetCheckpointFailure(runtime, notes), forgetSealFailure(runtime, notes)]);
}

/**
 * One invocation's work: with `mark`, a marker if anything is new; then the seal, the snapshots, the trim and the
 * erasures. Sealing, the snapshots and the erasures each go on while another fails.
 */
export async function runCheckpoints(runtime: Runtime, mark: boolean, signal: AbortSignal): Promise<void> {
  const notes = await (await runtime.use(openFailureNotes)).list();
  const failures: unknown[] = [];
  const failed = (error: unknown): "failed" => {
    failures.push(error);
    return "failed";
  };
  const noted = (error: unknown): Promise<"failed"> =>
    noteCheckpointFailure(runtime, error).then(() => failed(error));

  const marked = mark ? await markIfDue(runtime, notes, signal).catch(noted) : "done";
  const sealed = marked === "unfinished" ? marked : await sealWhatIsNew(runtime, notes, signal).catch(failed);
  let built = marked;
  if (marked === "done" && sealed !== "unfinished") {
    built = await buildAndTrim(runtime, sealed !== "failed", signal).catch(noted);
  }
  // If another run has overtaken this one, that run clears the failure.
  if (built === "done" || built === "unfinished") await forgetCheckpointFailure(runtime, notes);
  if (sealed === "unfinished" || built === "unfinished") {
    await runtime
      .use(openInvoker)
      .then((invoke) => invoke("checkpoint", SNAPSHOT_EVENT))
      .catch(noted);
  }
  if (!signal.aborted) {
    await applyLogDays(runtime, signal).catch(failed);
    await eraseWhatIsOld(runtime, signal).catch(failed);
    await erase(runtime, signal, true).catch(failed);
  }
  if (failures.length > 0) throw failures[0];
}

/** Whether a record has waited too long for a marker. Another replica may have written one, and be building its snapshot. */
export async function isCheckpointDue(
  runtime: Runtime,
  { dueAfterSeconds }: DueEvent,
  signal: AbortSignal,
): Promise<boolean> {
  const isOverdue = async (): Promise<boolean> => ((await reportAge(runtime)) ?? 0) >= dueAfterSeconds;
  if (!(await isOverdue())) return false;
  // The run that follows meets the same failure, and reports it.
  const outcome = await buildSnapshots(runtime, signal).catch(() => "failed");
  return outcome === "failed" || (outcome === "done" && isOverdue());
}

/** Markers would pile up behind whatever stopped the last run, and each would need a snapshot later. */
async function markIfDue(
  runtime: Runtime,
  notes: readonly string[],
  signal: AbortSignal,
): Promise<RunOutcome> {
  const hasFailed = await lastCheckpointFailure(runtime, notes, signal);
  const outcome = hasFailed ? await buildSnapshots(runtime, signal) : "done";
  if (outcome === "done") await markIfNew(runtime, signal);
  return outcome;
}

async function buildAndTrim(runtime: Runtime, mayTrim: boolean, signal: AbortSignal): Promise<RunOutcome> {
  const outcome = await buildSnapshots(runtime, signal);
  if (outcome === "done" && mayTrim) await trimIfAsked(runtime, signal);
  return outcome;
}

/** `notes` is a listing of the failure notes. */
export async function lastCheckpointFailure(
  runtime: Runtime,
  notes: readonly string[],
  signal: AbortSignal,
): Promise<Failure | undefined> {
  if (notes.length === 0) return undefined;
  const { log } = await runtime.use(openParts);
  const { id } = await log.describe({ signal });
  return checkpointFailure(runtime, notes, id, await (await snapshotsOf(runtime)).latest({ signal }));
}

async function markIfNew(runtime: Runtime, signal: AbortSignal): Promise<void> {
  const { log, writer } = await runtime.use(openParts);
  const last = await lastRecord(log, { signal });
  if (!last || isCheckpoint(last)) return;
  await checkSnapshotsCanFollow(runtime, signal);
  await writer.checkpoint({ signal });
}

async function buildSnapshots(runtime: Runtime, signal: AbortSignal): Promise<RunOutcome> {
  const { log, history, snapshotStore, erasures } = await runtime.use(openParts);
  const checkpointer = new Checkpointer({
    store: snapshotStore ?? notSet("JOURNAL_SNAPSHOTS"),
    log: erasures ? new RegisteringLog(history, erasures) : history,
    unarchived: log,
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
  const { log, snapshotStore, archive, subscriptions: store, source } = await runtime.use(openParts);
  // The trim stays within the archive, where subscriptions read on.
  const catalog = store && !archive ? new Catalog({ store, source, clock: systemClock }) : undefined;
  const trimmed = await trimLog({
    store: snapshotStore ?? notSet("JOURNAL_SNAPSHOTS"),
    log,
    sinks: () => sinkPositions(runtime, { signal }),
    subscriptions: catalog && (() => catalog.needs({ signal })),
    sealed: (state, to) => sealedBound(runtime, state, to, signal),
    claimLifetimeMs: runtime.settings.JOURNAL_CLAIM_LIFETIME_SECONDS * 1000,
    now: Date.now(),
    signal,
  });
  if (trimmed.refused) runtime.logger.warn("log not trimmed", { ...trimmed });
  else runtime.logger.info("trim ended", { ...trimmed });
}

/** Has its own timeout, since the age matters most after a run that has used up the invocation's time. */
export async function reportAge(runtime: Runtime): Promise<number | undefined> {
  try {
    const { log } = await runtime.use(openParts);
    const age = await withTimeout(systemClock, AGE_TIMEOUT_MS, undefined, async (signal) =>
      checkpointAge(log, await snapshotsOf(runtime), Date.now(), { signal }),
    );
    runtime.metric("CheckpointAge", age);
    return age;
  } catch (error) {
    // No metric is better than a false one, and the alarm treats missing data as a breach.
    runtime.logger.warn("checkpoint age not measured", { error });
    return undefined;
  }
}
