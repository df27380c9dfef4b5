// Sealing, on its own schedule and as a part of each checkpoint run.

import { Archive } from "../../journal/archive/archive.ts";
import type { RunOutcome } from "../../journal/checkpoint/checkpointer.ts";
import type { Trimmed } from "../../journal/checkpoint/trim.ts";
import { ClosedError, ConfigurationError, messageOf } from "../../journal/errors.ts";
import { type SealOptions, seal } from "../../journal/ledger/sealer.ts";
import { Signer } from "../../journal/ledger/signer.ts";
import type { LogState } from "../../journal/log.ts";
import { failureOf } from "../../journal/replay/failure.ts";
import { openParts, openStores } from "../journal.ts";
import { openInvoker } from "../lambda/invoker.ts";
import { withSmallHeap } from "../lambda/small-heap.ts";
import { LEDGER_SUBJECT } from "../routes/ledger.ts";
import type { Runtime } from "../runtime.ts";
import { secretSetting } from "../settings/secrets.ts";
import { notSet, required } from "../settings/setting.ts";
import { openFailureNotes } from "./failure-notes.ts";

/** About 2 GB of records. A larger backlog is trimmed by several runs. */
const FILES_PER_TRIM = 1024;

/** Asks the checkpoint function to seal and archive what is new, with no marker, snapshot or trim. */
export const SEAL_EVENT = { task: "seal" } as const;

/** The log's tail when this process last sealed all of it. A new process knows nothing, and asks the ledger. */
function openSealedTail(): { tail: number } {
  return { tail: 0 };
}

/** One invocation of the seal schedule. While the tail stands still, it asks the log for that and nothing else. */
export async function runSeal(runtime: Runtime, signal: AbortSignal): Promise<void> {
  if (!(await sealsAnything(runtime))) return;
  const sealed = await runtime.use(openSealedTail);
  const { tail } = await reportingFailure(runtime, async () =>
    (await runtime.use(openParts)).log.describe({ signal }),
  );
  if (tail === sealed.tail) return;
  const notes = await (await runtime.use(openFailureNotes)).list();
  // A brief run could miss the difference that a checkpoint run has found, and would then clear its report.
  const brief = !notes.some((name) => name.includes(`/${LEDGER_SUBJECT}.`));
  const outcome = await sealWhatIsNew(runtime, notes, signal, { brief });
  if (outcome === "done") sealed.tail = tail;
  if (outcome === "unfinished") await (await runtime.use(openInvoker))("checkpoint", SEAL_EVENT);
}

/** `notes` is a listing of the failure notes, from before the run. */
export async function sealWhatIsNew(
  runtime: Runtime,
  notes: readonly string[],
  signal: AbortSignal,
  { brief, rebind }: Pick<SealOptions, "brief" | "rebind"> = {},
): Promise<RunOutcome> {
  const { settings, logger } = runtime;
  if (!(await sealsAnything(runtime))) return "done";
  return reportingFailure(runtime, async () => {
    const { log, ledger, archive } = await runtime.use(openParts);
    const options = {
      log,
      ledger: ledger ?? notSet("JOURNAL_LEDGER"),
      archive,
      signer: await currentSigner(runtime),
      takeOver: settings.JOURNAL_LEDGER_TAKE_OVER,
      skipped: settings.JOURNAL_SKIP_OFFSETS,
      from: settings.JOURNAL_CHECKPOINTS_FROM,
      brief,
      rebind,
      signal,
    };
    const outcome = await withSmallHeap(() => seal(options));
    logger.info("seal ended", { outcome });
    await forgetSealFailure(runtime, notes);
    return outcome;
  });
}

async function reportingFailure<T>(runtime: Runtime, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ClosedError) throw error;
    // The next run must not be skipped as idle, or nothing would clear this failure's note.
    (await runtime.use(openSealedTail)).tail = -1;
    runtime.metric("SealFailures", 1);
    const failure = failureOf(error, "internal");
    runtime.logger.error("seal failed", { offset: failure.offset, error });
    await (await runtime.use(openFailureNotes)).write(LEDGER_SUBJECT, failure);
    throw error;
  }
}

/** So that a caller who waits for the next run does not blame it for an earlier failure. */
export async function forgetSealFailure(runtime: Runtime, notes: readonly string[]): Promise<void> {
  await (await runtime.use(openFailureNotes)).remove(LEDGER_SUBJECT, notes);
}

/** How much of `[start, to)` may leave the log: what is sealed and, if there is an archive, can be read there. */
export async function sealedBound(
  runtime: Runtime,
  { id, start }: LogState,
  to: number,
  signal: AbortSignal,
): Promise<Trimmed[]> {
  const { log, ledger, archive } = await runtime.use(openParts);
  const heads = archive ?? ledger;
  if (!heads) return [];
  const head = await heads.newest({ signal });
  const sealed = { start: head?.journal === id ? head.position : 0, heldBy: "the ledger" };
  if (!archive) return [sealed];
  const archived = head?.archive
    ? await new Archive(archive.store, log.topic).check(head.archive, start, to, FILES_PER_TRIM, { signal })
    : 0;
  return [sealed, { start: archived, heldBy: "the archive" }];
}

/** Read for every run, so that a new key needs no restart. */
async function currentSigner(runtime: Runtime): Promise<Signer> {
  required(runtime.settings, "JOURNAL_LEDGER_KEY");
  const secret = await secretSetting(runtime, "JOURNAL_LEDGER_KEY", { refresh: true });
  try {
    return new Signer(secret ?? "");
  } catch (error) {
    throw new ConfigurationError(`JOURNAL_LEDGER_KEY ${messageOf(error)}.`, {
      details: { setting: "JOURNAL_LEDGER_KEY" },
    });
  }
}

/** True for an archive with no ledger too, so that sealing reports that mistake. */
async function sealsAnything(runtime: Runtime): Promise<boolean> {
  const { ledger, archive } = await runtime.use(openStores);
  return Boolean(ledger ?? archive);
}
