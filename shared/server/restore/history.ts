// A stack's archive as the history to restore, and whether its log needs that.
import { ConfigurationError, LedgerMismatchError } from "../../journal/errors.ts";
import { compareSome } from "../../journal/ledger/compare.ts";
import type { LogState } from "../../journal/log.ts";
import type { CopiedRange } from "../../journal/restore/gaps.ts";
import {
  archiveHistory,
  checkedAgainst,
  type RestoreSource,
  type Sealed,
  sealedIn,
} from "../../journal/restore/sources.ts";
import { openLog, openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { notSet } from "../settings/setting.ts";
import type { RestoreNote } from "./notes.ts";

export interface SealedHistory extends Sealed, Pick<RestoreSource, "pages" | "recordAt"> {
  readonly range: CopiedRange;
}

/** From `from` on, and checked against the ledger as it is read. */
export async function sealedHistory(
  runtime: Runtime,
  { key, from = 0, signal }: { key: string | undefined; from?: number; signal: AbortSignal },
): Promise<SealedHistory> {
  const {
    log,
    ledger = notSet("JOURNAL_LEDGER"),
    archive = notSet("JOURNAL_ARCHIVE"),
  } = await runtime.use(openParts);
  const copy = await archive.newest({ signal });
  const sealed = await sealedIn(ledger, key, { signal });
  if (!sealed)
    throw new ConfigurationError(
      `There is no ledger in ${ledger.store.location}, so nothing is known to restore.`,
    );
  const { topic } = log;
  const history = await archiveHistory(archive, copy, sealed.head, topic, { from, signal });
  const skipped = runtime.settings.JOURNAL_SKIP_OFFSETS ?? [];
  const { pages, recordAt } = checkedAgainst(history, sealed.tree, { topic, skipped });
  return { ...sealed, pages, recordAt, range: { from, start: history.start, end: history.end } };
}

/** Whether the journal has lost nothing, so that a restore could only do harm. `note` is the newest. The log must exist. */
export async function isWhole(
  runtime: Runtime,
  sealed: Sealed,
  note: RestoreNote | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  const state = await (await runtime.use(openLog)).describe({ signal });
  if (!(await holdsLastSealed(runtime, sealed, state, signal))) return false;
  if (state.id === sealed.head.journal || state.id !== note?.journal) return true;
  // A restore has filled this log. Unless that was finished, or has been committed to since, the stores are still to move.
  return note.step === "ended" && (note.abandoned !== "on request" || state.tail > sealed.head.position);
}

/** Two logs that share a record share all earlier ones, so one is enough to compare. */
async function holdsLastSealed(
  runtime: Runtime,
  { head: { position, journal }, tree }: Sealed,
  state: LogState,
  signal: AbortSignal,
): Promise<boolean> {
  if (state.tail < position) return false;
  if (state.start >= position) return state.id === journal;
  const { log } = await runtime.use(openParts);
  const skipped = runtime.settings.JOURNAL_SKIP_OFFSETS;
  try {
    await compareSome({ log, state, tree, position, skipped, signal }, position - 1, 1);
    return true;
  } catch (error) {
    if (error instanceof LedgerMismatchError) return false;
    throw error;
  }
}
