import type { Command } from "commander";
import { followersIn, refusedOffset, skipsOf, stuckSinkOf } from "../../shared/client/display/stuck.ts";
import type { SinkStatus } from "../../shared/client/index.ts";
import { INDEX_NAME } from "../../shared/portable/replay.ts";
import { connect } from "../endpoint.ts";
import {
  type ConnectionOptions,
  examples,
  remoteCommand,
  type WaitFlags,
  wholeNumber,
  withWait,
} from "../options.ts";
import { notice, report } from "../terminal/output.ts";
import { type WaitProgress, waitWhile } from "../wait.ts";

interface ReplayFlags extends ConnectionOptions, WaitFlags {
  rebuild?: boolean;
  adopt?: boolean;
  skip?: number[];
  unskip?: number[];
}

export function addReplay(program: Command): void {
  withWait(remoteCommand(program, "replay", 30), "the sink has reached the present tail")
    .description("bring a sink up to date, rebuild it, or have it skip an entry")
    .argument("<sink>", "its name, as `journal status` shows it")
    .option("--rebuild", "fill it anew, from the newest snapshot and the log")
    .option("--adopt", "with --rebuild: discard what the sink holds of another journal")
    .option("--skip <offsets>", "do not give these entries to this sink, now or in a rebuild", offsetList)
    .option("--unskip <offsets>", "take that back; a sink that is past them also needs --rebuild", offsetList)
    .addHelpText(
      "after",
      examples(
        "journal replay local",
        "journal replay local --rebuild --wait",
        "journal replay local --skip 17,21",
      ),
    )
    .action(replay);
}

function offsetList(text: string, earlier: number[] = []): number[] {
  return [...earlier, ...text.split(",").map(wholeNumber(0))];
}

export function addReindex(program: Command): void {
  withWait(remoteCommand(program, "reindex", 30), "the index is whole")
    .description("make the index again, from the snapshot and the log")
    .option("--adopt", "discard what the index holds of another journal")
    .addHelpText("after", examples("journal reindex --wait"))
    .action((options: ReplayFlags) => replay(INDEX_NAME, { ...options, rebuild: true }));
}

async function replay(sink: string, options: ReplayFlags): Promise<void> {
  const client = connect(options);
  const { rebuild = false, adopt, skip, unskip } = options;
  // It is only for advice, and an administrator's token need not allow it.
  const before = unskip && (await client.status().catch(() => undefined));
  await client.replay(sink, { rebuild, adopt, skip, unskip });
  if (unskip)
    adviseOnUnskip(
      before?.sinks.find(({ name }) => name === sink),
      unskip,
      rebuild,
    );
  if (!options.wait) {
    const sentence = `The ${rebuild ? "rebuild" : "replay"} of ${sink} has begun. \`journal status\` shows its progress.`;
    return report(options, { sink, rebuild }, sentence);
  }
  let goal: number | undefined;
  let but = "";
  await waitWhile(options.timeout, async () => {
    const status = await client.status();
    const { tail } = status;
    goal ??= tail;
    const found = followersIn(status).find(({ name }) => name === sink);
    but = found?.skipped ? `, but ${skipsOf(found)}` : "";
    const progress = progressOf(found ?? { name: sink, position: null, lag: null }, goal, tail);
    // A run that began before the request can still report the entry that is now skipped.
    const isOutdated = found && skip?.includes(refusedOffset(found) ?? -1);
    return progress && isOutdated ? { ...progress, stuck: undefined } : progress;
  });
  await report(
    options,
    { sink, rebuild, position: goal },
    `${sink} has everything before offset ${goal}${but}.`,
  );
}

function adviseOnUnskip(sink: SinkStatus | undefined, unskip: number[], rebuild: boolean): void {
  if (!sink) return;
  const { name, position, skipped = [] } = sink;
  for (const offset of unskip) {
    if (!skipped.includes(offset)) notice(`${name} did not skip offset ${offset}.`);
    else if (!rebuild && offset < (position ?? Infinity))
      notice(`${name} gets offset ${offset} in its next rebuild: journal replay ${name} --rebuild`);
  }
}

function progressOf(sink: SinkStatus, goal: number, tail: number): WaitProgress | undefined {
  const { name, position, rebuilding } = sink;
  // A failure beyond the goal does not fail this wait.
  if (position !== null && position >= goal && position <= tail && !rebuilding) return undefined;
  const at = position ?? 0;
  // This phase can last as long as a commit's timeout, and would otherwise look like a hang at 100%.
  const awaitsCommits = name === INDEX_NAME && rebuilding && at >= goal;
  return {
    fraction: at / (goal || 1),
    text: awaitsCommits
      ? `${name} has caught up, and waits for commits under way to end.`
      : `${name} is ${rebuilding ? "rebuilding, " : ""}at ${at} of ${goal}.`,
    stuck: stuckSinkOf(sink),
  };
}
