import {
  followersIn,
  type Stuck,
  skipsOf,
  stuckSink,
  stuckSinkOf,
} from "../../shared/client/display/stuck.ts";
import type { Status } from "../../shared/client/index.ts";
import { LONG_WORK } from "../../shared/journal/replay/follower.ts";
import { INDEX_NAME } from "../../shared/portable/replay.ts";
import { openParts } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { openFailureNotes } from "../../shared/server/tasks/failure-notes.ts";
import { sinkHealth } from "../../shared/server/tasks/sink-failures.ts";
import { type Finding, failed, ok, skipped, warning } from "./finding.ts";

/** The sinks as status reports them, and as this machine finds them where that differs. */
export async function* checkSinks(
  runtime: Runtime | undefined,
  status: Status | undefined,
  isDev: boolean,
): AsyncGenerator<Finding> {
  const own = runtime ? await ownSinks(runtime) : [];
  const reported = (status ? followersIn(status) : []).map((sink) => judge(sink, stuckSinkOf(sink)));
  const news =
    isDev && status ? [] : own.filter(({ message }) => !reported.some((each) => each.message === message));
  yield* [...reported, ...news, ...skipFindings(status), ...secondaryFindings(status)];
  if ([...reported, ...news].some(({ check }) => check === "sinks") || !runtime) return;
  yield skipped(
    "sinks",
    isDev && !status ? "Set JOURNAL_TOKEN to check those of `journal dev`." : "JOURNAL_SINKS is not set.",
  );
}

/** An administrator has chosen this, so it is no warning. */
function skipFindings(status: Status | undefined): Finding[] {
  return (status?.sinks ?? []).flatMap((sink) =>
    sink.skipped ? ok("sinks", `${sink.name} ${skipsOf(sink)}.`) : [],
  );
}

/** A small lag is usual, and a failure of the index itself has its own finding. */
function secondaryFindings(status: Status | undefined): Finding[] {
  const { position = null, rebuilding, secondary = [] } = status?.index ?? {};
  if (position === null || rebuilding) return [];
  return secondary
    .filter((each) => position - (each.position ?? 0) > LONG_WORK)
    .map(({ name, position: reached }) =>
      warning(
        "index",
        `The index of ${name} is at ${reached ?? 0} of ${position}, so its queries are slow.`,
        "Wait for replay to build it. If it does not advance, replay's log says why.",
      ),
    );
}

/** The sinks of JOURNAL_SINKS, asked from here. */
async function ownSinks(runtime: Runtime): Promise<Finding[]> {
  try {
    const notes = (await runtime.use(openFailureNotes)).list();
    const healths = await sinkHealth(runtime, (await runtime.use(openParts)).log, notes);
    return healths.map((sink) => judge(sink, sink.failure && stuckSink(sink.name, sink.failure)));
  } catch (error) {
    return [failed("sinks", error, "Correct JOURNAL_SINKS, which docs/guides/sinks.md describes.")];
  }
}

function judge(
  { name, position, rebuilding }: { name: string; position: number | null; rebuilding?: boolean },
  stuck: Stuck | undefined,
): Finding {
  const check = name === INDEX_NAME ? "index" : "sinks";
  if (stuck) return failed(check, stuck.message, stuck.fix);
  const state = rebuilding ? "is rebuilding" : position === null ? "has not started" : `is at ${position}`;
  return ok(check, `${name} ${state}.`);
}
