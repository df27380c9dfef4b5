import { noErasures } from "../../journal/erasure/erasures.ts";
import { runRetention } from "../../journal/erasure/retention.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";

/** Requests the erasure of what has outlived JOURNAL_ERASE_AFTER_DAYS. */
export async function eraseWhatIsOld(runtime: Runtime, signal: AbortSignal): Promise<void> {
  const { JOURNAL_ERASE_AFTER_DAYS: ages, JOURNAL_SKIP_OFFSETS, JOURNAL_ARCHIVE } = runtime.settings;
  if (!ages) return;
  const { history, snapshots, erasures, snapshotStore, claims } = await runtime.use(openParts);
  const outcome = await runRetention({
    ages,
    history,
    snapshots,
    erasures: erasures ?? noErasures(),
    store: snapshotStore ?? noErasures(),
    hasClaims: claims !== undefined,
    view: JSON.stringify([JOURNAL_SKIP_OFFSETS, JOURNAL_ARCHIVE]),
    now: Date.now(),
    signal,
  });
  if (outcome.requests > 0 || outcome.unfinished) runtime.logger.info("retention run ended", { ...outcome });
}
