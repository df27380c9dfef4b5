import { ConfigurationError, InvalidInputError } from "../../shared/journal/errors.ts";
import { Heads } from "../../shared/journal/ledger/head.ts";
import { checkGaps } from "../../shared/journal/restore/gaps.ts";
import { restore } from "../../shared/journal/restore/restore.ts";
import {
  archiveHistory,
  checkedAgainst,
  type History,
  type Sealed,
  sealedIn,
} from "../../shared/journal/restore/sources.ts";
import { openLog } from "../../shared/runtime/open/log.ts";
import { snapshotStoreAt } from "../../shared/stores/snapshots/index.ts";
import { openSource } from "../import/source.ts";
import { interruption } from "../interruption.ts";
import { setting } from "../target.ts";
import { jsonLine, notice, wantsJson, write } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { count, printable } from "../terminal/text.ts";
import { type PlaceOptions, placeOf } from "./place.ts";
import { printedHistory } from "./printed.ts";
import { adoptStores, type StoreResult } from "./stores.ts";

export interface RestoreOptions extends PlaceOptions {
  /** `false` for --no-ledger. */
  ledger?: string | false;
  key?: string;
  adopt?: boolean;
  discard?: boolean;
  json?: boolean;
}

interface Opened {
  readonly history: History;
  readonly sealed?: (Sealed & { url: string }) | undefined;
}

export async function runRestore(source: string, options: RestoreOptions): Promise<void> {
  if (options.discard && !options.adopt) throw new InvalidInputError("--discard goes with --adopt.");
  const signal = interruption();
  const { runtime, topic, open } = placeOf(options);
  try {
    const skipped = runtime.settings.JOURNAL_SKIP_OFFSETS ?? [];
    const { history: unchecked, sealed } = await openHistory(source, options, topic, signal);
    let lacking = 0;
    const onEnd = ({ passedOver }: { passedOver: number }): void => {
      lacking = passedOver;
    };
    const history = sealed ? checkedAgainst(unchecked, sealed.tree, { topic, skipped, onEnd }) : unchecked;
    if (history.needsLook) {
      showProgress({ text: "Reading the history through…" });
      await checkGaps(history.pages(), skipped, signal);
    }
    const { end } = history;
    const onProgress = (position: number): void =>
      showProgress({
        text: `Restored up to offset ${position}${end ? ` of ${end}` : ""}.`,
        fraction: end && position / end,
      });
    const restored = await restore(await open(), history.pages(), { signal, skipped, onProgress });

    let stores: StoreResult[] | undefined;
    if (options.adopt) {
      const log = await runtime.use(openLog);
      const state = await log.describe({ signal });
      stores = await adoptStores(runtime, {
        log,
        state,
        predecessor: history.journal,
        discard: options.discard === true,
        signal,
      });
    }
    const { start, written, present } = restored;
    const lines = [
      `The log holds the offsets ${start} to ${restored.end - 1}. Written now: ${count(written, "record")}. There already: ${present}.`,
      sealed
        ? `Every sealed record matches the ledger in ${sealed.url}.`
        : "No ledger was asked, so nothing proves that this is the history that was written.",
      ...(stores ?? []).map(({ store, outcome, detail }) => `${store}: ${outcome}. ${detail}`),
    ];
    const result = { ...restored, ledger: sealed?.url ?? null, lacking, stores };
    await write(wantsJson(options) ? jsonLine(result) : `${printable(lines.join("\n"), { lines: true })}\n`);
    if (sealed && options.key === undefined)
      notice(`The ledger's own key was trusted. To insist on yours, add --key.`);
    if (lacking > 0)
      notice(`The history lacks the first ${count(lacking, "record")} that the ledger has sealed.`);
    if (
      sealed &&
      history.journal !== undefined &&
      (runtime.settings.JOURNAL_LEDGER !== sealed.url || runtime.settings.JOURNAL_ARCHIVE !== source)
    ) {
      notice(
        `To go on in the same tree, run the journal with JOURNAL_LEDGER=${sealed.url}, JOURNAL_ARCHIVE=${source} and the same JOURNAL_LEDGER_KEY.`,
      );
    }
    advise(stores);
  } finally {
    await runtime.close();
  }
}

function advise(stores: StoreResult[] | undefined): void {
  if (!stores)
    notice(
      "If the journal had snapshots, sinks or idempotency keys, run this again with --adopt before the first commit.",
    );
  else if (stores.length === 0) notice("No store was moved, since the settings name none.");
  const stuck = stores?.filter(({ outcome }) => outcome === "left" || outcome === "failed") ?? [];
  if (stuck.length === 0) return;
  const discard = stuck.some(({ outcome }) => outcome === "left")
    ? " Copy what you need from what was left, and then add --discard."
    : "";
  notice(`journal: Not moved: ${stuck.map(({ store }) => store).join(", ")}.${discard}`);
  process.exitCode = 1;
}

async function openHistory(
  source: string,
  options: RestoreOptions,
  topic: string,
  signal: AbortSignal,
): Promise<Opened> {
  const isArchive = /^(s3:\/\/|file:)/.test(source);
  // The stack and `journal dev` keep the two side by side.
  const beside = /\/archive\/*$/.test(source) ? source.replace(/archive\/*$/, "ledger") : undefined;
  const url = options.ledger ?? (isArchive ? (setting("JOURNAL_LEDGER") ?? beside) : false);
  if (url === false && options.key !== undefined)
    throw new InvalidInputError("--key needs a ledger to check against.");
  const archive = isArchive ? new Heads(snapshotStoreAt(source, "archive")) : undefined;
  const copy = await archive?.newest({ signal });
  const found = url
    ? await sealedIn(new Heads(snapshotStoreAt(url, "ledger")), options.key, { signal })
    : undefined;
  if (url !== false && !found && (copy || !archive)) {
    throw new ConfigurationError(
      `There is no ledger${url ? ` in ${url}` : ""} to check the history against. Name it with --ledger, or if it is lost, add --no-ledger.`,
    );
  }
  const sealed = found && url ? { ...found, url } : undefined;
  if (archive)
    return { history: await archiveHistory(archive, copy, found?.head, topic, { signal }), sealed };
  return { history: printedHistory(openSource(source, ""), topic), sealed };
}
