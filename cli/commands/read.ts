import { type Command, Option } from "commander";
import { type JournalClient, type JournalRecord, OffsetTrimmedError } from "../../shared/client/index.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { reworded } from "../failure.ts";
import { examples, offsetOr, remoteCommand, type TargetOptions, wholeNumber } from "../options.ts";
import { connect } from "../target.ts";
import { notice, wantsJson } from "../terminal/output.ts";
import { FULL_OPTION, RAW_OPTION, recordPrinter } from "../terminal/records.ts";

interface ReadOptions extends TargetOptions {
  from?: number | "earliest" | "checkpoint";
  stream?: string;
  limit?: number;
  snapshot?: number | "latest" | true;
  raw?: boolean;
  full?: boolean;
}

export function addRead(program: Command): void {
  remoteCommand(program, "read", 30)
    .description("print the log, or a snapshot, and end")
    .option(
      "--from <offset>",
      "an offset, earliest (default) or checkpoint",
      offsetOr("earliest", "checkpoint"),
    )
    .addOption(new Option("--stream <name>", "print only this stream's entries").conflicts("snapshot"))
    .option("--limit <count>", "stop after this many records", wholeNumber(1))
    .option(
      "--snapshot [checkpoint]",
      "print the state at a checkpoint (default: latest)",
      offsetOr("latest"),
    )
    .addOption(new Option(...RAW_OPTION).conflicts("json"))
    .option(...FULL_OPTION)
    .addHelpText(
      "after",
      examples(
        "journal read --from 100 --limit 20",
        "journal read --stream account-1",
        "journal read | jq .json",
        "journal read --snapshot --raw > state.ndjson",
      ),
    )
    .action(read);
}

async function read(options: ReadOptions): Promise<void> {
  const client = connect(options);
  const print = recordPrinter(options);
  const pages = options.snapshot === undefined ? logPages(client, options) : snapshotPages(client, options);
  try {
    for await (const records of pages) await print(records);
  } catch (error) {
    throw withResumeHint(error);
  }
}

/** Up to the tail as it was at first, so that it ends on a busy journal too. */
async function* logPages(client: JournalClient, options: ReadOptions): AsyncGenerator<JournalRecord[]> {
  let { from, limit: left = Infinity } = options;
  for (let end: number | undefined; left > 0; ) {
    const page = await client.read({
      stream: options.stream,
      from,
      limit: Math.min(left, LIMITS.pageRecords),
      waitSeconds: end ? 1 : 0,
    });
    const tail = end ?? page.tail;
    if (end === undefined && page.entries.length === 0 && page.next >= tail) {
      if (typeof from === "number" && from > tail) {
        notice(
          `No records: offset ${from} is past the tail. The tail is ${tail}, where the next record will go.`,
        );
      } else if (!wantsJson(options)) notice(`No records. The tail is ${tail}.`);
    }
    yield page.entries.filter(({ offset }) => offset < tail);
    if (page.next >= tail) return;
    [from, left, end] = [page.next, left - page.entries.length, tail];
  }
}

async function* snapshotPages(client: JournalClient, options: ReadOptions): AsyncGenerator<JournalRecord[]> {
  let { from: first = "earliest", limit: left = Infinity, snapshot = true } = options;
  if (first === "checkpoint") throw new InvalidInputError("With --snapshot, --from must be an offset.");
  const { offset } = await client.getCheckpoint(snapshot === true ? "latest" : snapshot);
  const start = first === "earliest" ? 0 : first;
  for (let from: number | null = start; from !== null && left > 0; ) {
    const page = await client.readSnapshot(offset, { from, limit: Math.min(left, LIMITS.pageRecords) });
    if (page.entries.length === 0 && page.next === null && from === start) {
      if (start > offset)
        notice(`No records: offset ${start} is past the snapshot, which ends at offset ${offset}.`);
      else if (!wantsJson(options)) notice("No records.");
    }
    yield page.entries;
    [from, left] = [page.next, left - page.entries.length];
  }
}

export function withResumeHint(error: unknown): unknown {
  if (!(error instanceof OffsetTrimmedError)) return error;
  const { start, checkpoint } = error;
  const state =
    checkpoint === undefined
      ? ""
      : ` \`journal read --snapshot ${checkpoint}\` has the state up to offset ${checkpoint}.`;
  return reworded(error, (message) => `${message} Go on with --from ${start}.${state}`);
}
