import { type Command, Option } from "commander";
import type { JournalClient, JournalRecord, RangeOptions } from "../../shared/client/index.ts";
import { pagesAhead, SHARE_PAGE_BUFFER } from "../../shared/client/pages.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { FILTER_NAMES } from "../../shared/portable/pages/filters.ts";
import { connect } from "../endpoint.ts";
import { type FilterFlags, filtersOf, hasFilters, withFilters, withResumeHint } from "../filters.ts";
import { type ConnectionOptions, examples, offsetOr, remoteCommand, wholeNumber } from "../options.ts";
import { notice, wantsJson } from "../terminal/output.ts";
import { type PrintOptions, recordPrinter, withOutput } from "../terminal/records.ts";

interface ReadFlags extends ConnectionOptions, FilterFlags, PrintOptions {
  from?: number | "earliest" | "checkpoint";
  reverse?: boolean;
  limit?: number;
  snapshot?: number | "latest" | true;
}

export function addRead(program: Command): void {
  const command = remoteCommand(program, "read", 30)
    .description("print the log, some of it, or a snapshot, and end")
    .option(
      "--from <offset>",
      "begin at an offset, earliest or checkpoint",
      offsetOr("earliest", "checkpoint"),
    )
    .option("--reverse", "print the newest first")
    .option("--limit <count>", "stop after this many records", wholeNumber(1))
    .addOption(
      new Option("--snapshot [checkpoint]", "print the state at a checkpoint (default: latest)")
        .argParser(offsetOr("latest"))
        .conflicts([...FILTER_NAMES, "reverse"]),
    );
  withFilters(withOutput(command))
    .addHelpText(
      "after",
      examples(
        "journal read --from 100 --limit 20",
        "journal read --key order-17 --reverse --limit 20",
        "journal read --subject billing --since 2026-12-01 --until 2027-01-01 --format csv > december.csv",
        "journal read --where /type=refund --where '/amount>1000' --since 2026-10-01",
        "journal read --stream account-1 | jq .json",
        "journal read --snapshot --raw > state.ndjson",
      ),
    )
    .action(read);
}

async function read(options: ReadFlags): Promise<void> {
  const { from, limit = Infinity } = options;
  const order = options.reverse ? "desc" : undefined;
  const query = { ...filtersOf(options), from, order, limit: Math.min(limit, LIMITS.pageRecords) } as const;
  const client = connect(options);
  const print = recordPrinter(options);
  const pages =
    options.snapshot === undefined ? logPages(client, query, options) : snapshotPages(client, options);
  try {
    for await (const records of pages) await print(records);
  } catch (error) {
    throw withResumeHint(error);
  }
}

async function* logPages(
  client: JournalClient,
  query: RangeOptions,
  options: ReadFlags,
): AsyncGenerator<JournalRecord[]> {
  const { from, limit = Infinity } = options;
  const borrowing = { ...query, [SHARE_PAGE_BUFFER]: true };
  let [count, tail] = [0, 0];
  for await (const page of pagesAhead((each) => client.read(each), borrowing)) {
    yield page.entries.slice(0, limit - count);
    [count, tail] = [count + page.entries.length, page.tail];
    if (count >= limit) return;
  }
  if (count > 0) return;
  if (typeof from === "number" && from > tail) {
    notice(
      `No records: offset ${from} is past the tail. The tail is ${tail}, where the next record will go.`,
    );
  } else if (!wantsJson(options))
    notice(`No records${hasFilters(options) ? " match" : ""}. The tail is ${tail}.`);
}

async function* snapshotPages(client: JournalClient, options: ReadFlags): AsyncGenerator<JournalRecord[]> {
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
