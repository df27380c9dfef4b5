import { backUpClaims } from "../../infra/local/claims-backup.ts";
import { putBackSubscriptions, subscriptionsInLog } from "../../infra/local/subscriptions-backup.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import type { Audit } from "../../shared/journal/ledger/audit.ts";
import { MissingRequestError } from "../../shared/journal/ledger/tombstones.ts";
import { describeLost, lostRequests } from "../../shared/journal/restore/adopt-erasures.ts";
import { isInUse } from "../../shared/journal/restore/copy-subscriptions.ts";
import { erasing, RequestSearch } from "../../shared/journal/restore/erased.ts";
import { checkGaps } from "../../shared/journal/restore/gaps.ts";
import { noRecords, type Restored, restore } from "../../shared/journal/restore/restore.ts";
import { checkedAgainst } from "../../shared/journal/restore/sources.ts";
import { openParts } from "../../shared/server/journal.ts";
import { withSmallHeap } from "../../shared/server/lambda/small-heap.ts";
import { adoptStores, type StoreResult } from "../../shared/server/restore/stores.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { notice } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { type Backup, openBackup } from "./backup.ts";
import { type HistoryOptions, openHistory } from "./history.ts";
import { type Destination, type PlaceOptions, placeOf } from "./place.ts";

export interface RestoreOptions extends PlaceOptions, HistoryOptions {
  adopt?: boolean;
  discard?: boolean;
}

export interface RestoreResult extends Restored {
  /** The URL of the ledger that the history was checked against. */
  readonly ledger: string | null;
  /** The sealed records that come before the history's first. */
  readonly lacking: number;
  /** The settings that the journal still needs in order to extend the same ledger. */
  readonly settings: Record<string, string> | undefined;
  readonly stores: StoreResult[] | undefined;
}

export async function runRestore(
  source: string,
  options: RestoreOptions,
  signal: AbortSignal,
): Promise<RestoreResult> {
  const place = placeOf(options);
  const backup = await openBackup(source, place.runtime.settings.JOURNAL_SKIP_OFFSETS);
  if (backup?.whyClosed) {
    notice(
      `${source} was closed for good: ${backup.whyClosed}. If that log is in use, this one is a fork of it.`,
    );
  }
  return withSmallHeap(() => fill(place, source, backup, options, signal)).finally(() =>
    Promise.all([place.runtime.close(), backup?.close()]),
  );
}

async function fill(
  { runtime, topic, open }: Destination,
  source: string,
  backup: Backup | undefined,
  options: RestoreOptions,
  signal: AbortSignal,
): Promise<RestoreResult> {
  const { JOURNAL_SKIP_OFFSETS: skipped = [], JOURNAL_LEDGER, JOURNAL_ARCHIVE } = runtime.settings;
  const { history: unchecked, sealed } = await openHistory(source, backup, options, topic, signal);
  let lacking = 0;
  const onEnd = ({ passedOver }: Audit): void => {
    lacking = passedOver;
  };
  const history = sealed ? checkedAgainst(unchecked, sealed.tree, { topic, skipped, onEnd }) : unchecked;
  const { end, range, journal: predecessor } = history;
  if (end === 0) throw noRecords();
  showProgress({ text: "Reading the history through…" });
  const search = new RequestSearch(topic);
  await checkGaps(search.through(history), skipped, signal).catch((error) => {
    if (error instanceof MissingRequestError)
      error.message +=
        " Restore a history that reaches it, or leave the erased entry out and name it in JOURNAL_SKIP_OFFSETS.";
    throw error;
  });
  const onProgress = (position: number): void =>
    showProgress({
      text: `Restored up to offset ${position}${end ? ` of ${end}` : ""}.`,
      fraction: end && position / end,
    });
  const target = await open();
  if (backup && (await target.describe({ signal })).id === predecessor) {
    throw new InvalidInputError(
      "The log to fill is this very journal, or a copy of it. Move it away first, or name an empty one.",
    );
  }
  const pages = erasing(history.pages(), search.found, topic);
  const restored = await restore(target, pages, { signal, skipped, range, onProgress });

  if (options.adopt && options.data !== undefined) await backUpClaims(runtime, options.data);
  const { log, claims, snapshotStore: store } = await runtime.use(openParts);
  if (options.adopt && claims) await backup?.copyClaims?.(claims);
  if (options.adopt) await bringSubscriptions(runtime, backup, options.data);
  const adoption = { log, predecessor, requests: search.found, discard: options.discard === true, signal };
  const stores = options.adopt
    ? await adoptStores(runtime, { ...adoption, state: await log.describe({ signal }) })
    : undefined;
  if (store && !options.adopt) {
    const lost = await lostRequests(log, { store, signal });
    if (lost.length > 0) notice(describeLost(lost));
  }
  const isElsewhere =
    sealed && history.isArchive && (JOURNAL_LEDGER !== sealed.url || JOURNAL_ARCHIVE !== source);
  const settings = isElsewhere ? { JOURNAL_LEDGER: sealed.url, JOURNAL_ARCHIVE: source } : undefined;
  return { ...restored, ledger: sealed?.url ?? null, lacking, settings, stores };
}

/** Those that were in an embedded log's file. The directory's copy comes first, since it is newer than any backup. */
async function bringSubscriptions(
  runtime: Runtime,
  backup: Backup | undefined,
  data: string | undefined,
): Promise<void> {
  if (data !== undefined) await putBackSubscriptions(runtime, data);
  const { subscriptions } = await runtime.use(openParts);
  if (subscriptions && backup?.copySubscriptions) return backup.copySubscriptions(subscriptions);
  const inLog = await subscriptionsInLog(runtime);
  if (inLog ? !(await isInUse(inLog)) : backup?.copySubscriptions)
    notice(
      "No subscriptions came along. If the journal had any, name their store in JOURNAL_SUBSCRIPTIONS and run this " +
        "again, or create them again.",
    );
}
