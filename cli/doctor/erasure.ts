// The erasures that have not reached every copy, and what the next one would not reach.
import type { JournalClient } from "../../shared/client/index.ts";
import type { Erasure, ErasureList, ErasureListOptions } from "../../shared/portable/erasure.ts";
import { openParts } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import {
  checkpointScheduleSettings,
  erasureOverdueSeconds,
} from "../../shared/server/settings/checkpoints.ts";
import { readTable } from "../../shared/server/settings/index.ts";
import { logUrlOf } from "../../shared/server/settings/stores.ts";
import { codeOf } from "../failure.ts";
import { count, duration } from "../terminal/text.ts";
import { erasureLimits } from "./erasure-limits.ts";
import { attempt, type Finding, ok, skipped, warning } from "./finding.ts";

const FIX_STORE = "Check JOURNAL_SNAPSHOTS, and the right to list and read it.";
const MOST_PAGES = 5;

/** `client` is present if the API takes the token. */
export async function* checkErasure(
  runtime: Runtime,
  hasLog: boolean,
  client: JournalClient | undefined,
): AsyncGenerator<Finding> {
  const own = hasLog ? (await runtime.use(openParts)).erasures : undefined;
  const list = own ? own.list.bind(own) : client?.erasures.bind(client);
  if (!list) {
    if (hasLog) yield skipped("erasure", "Nothing can be erased without JOURNAL_SNAPSHOTS.");
    return;
  }
  let isInUse = runtime.settings.JOURNAL_ERASE_AFTER_DAYS !== undefined;
  yield await attempt("erasure", FIX_STORE, async (signal) => {
    const newest = await newestOf(list, signal);
    if (!newest) return skipped("erasure", "This journal does not erase.");
    isInUse ||= newest.erasures.length > 0;
    // Seen through the API alone, the log may be a topic.
    const isTopic = logUrlOf(runtime.settings)?.startsWith("kafka:") ?? true;
    const { STACK_CHECKPOINT_MINUTES: minutes } = readTable(checkpointScheduleSettings, runtime.environment);
    return judge(newest, erasureOverdueSeconds(runtime.settings, isTopic, minutes) * 1000);
  });
  const limits = own ? await erasureLimits(runtime) : [];
  if (limits.length === 0) return;
  // A journal that erases nothing loses nothing by them.
  const level = isInUse ? "warning" : "ok";
  yield { check: "erasure", level, message: "An erasure would leave these copies:", examples: limits };
}

type Lister = (options: ErasureListOptions) => Promise<ErasureList>;

/** The first page, and a few more while any request is not done. */
async function newestOf(list: Lister, signal: AbortSignal): Promise<ErasureList | undefined> {
  let page = await list({ signal }).catch((error: unknown) => {
    // An earlier release has no such route.
    if (codeOf(error) !== "not_found" && codeOf(error) !== "invalid_configuration") throw error;
  });
  if (!page) return undefined;
  const erasures = [...page.erasures];
  for (let pages = 1; !page.done && page.next !== null && pages < MOST_PAGES; pages++) {
    page = await list({ before: page.next, signal });
    erasures.push(...page.erasures);
  }
  return { ...page, erasures };
}

function judge({ erasures, next }: ErasureList, overdueMs: number): Finding {
  if (erasures.length === 0) return ok("erasure", "Nothing has been erased.");
  const all = `${next === null ? "" : "the newest "}${count(erasures.length, "request")} to erase`;
  const open = erasures.filter(({ done }) => !done);
  const overdue = open.filter(({ timestamp }) => Date.now() - timestamp > overdueMs);
  const kept = erasures.filter(({ copies }) => copies.some(({ state }) => state === "kept"));
  const examples = [...linesOf(overdue.toReversed(), "pending"), ...linesOf(kept, "kept")];
  const counts = `Of ${all}, ${open.length} pending and ${kept.length} with a copy that is kept.`;
  if (examples.length === 0) return ok("erasure", counts);
  const oldest = overdue.at(-1);
  if (!oldest) return { check: "erasure", level: "warning", message: counts, examples };
  const message = `${counts} The one at offset ${oldest.offset} has waited ${duration(Date.now() - oldest.timestamp)}.`;
  return { ...warning("erasure", message, "Fix the cause, and run `journal checkpoint --wait`."), examples };
}

/** One line for each copy in that state, from the first request that has it so. */
function linesOf(erasures: readonly Erasure[], wanted: "pending" | "kept"): string[] {
  const lines = new Map<string, string>();
  for (const { offset, copies } of erasures) {
    for (const { name, state, detail = "" } of copies) {
      if (state === wanted && !lines.has(name))
        lines.set(name, `Request ${offset}, ${name}: ${state}. ${detail}`.trim());
    }
  }
  return [...lines.values()];
}
