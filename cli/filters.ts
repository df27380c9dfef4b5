// The flags with which `read` and `tail` choose entries.
import type { Command } from "commander";
import { whereOf } from "../shared/client/display/where.ts";
import { type Filters, OffsetTrimmedError } from "../shared/client/index.ts";
import { InvalidInputError, messageOf } from "../shared/journal/errors.ts";
import { FILTER_NAMES } from "../shared/portable/pages/filters.ts";
import { reworded } from "./failure.ts";
import { wholeNumber } from "./options.ts";
import { notice } from "./terminal/output.ts";
import { momentOf, type TypedTime, typedTime } from "./times.ts";

export interface FilterFlags extends Omit<Filters, "since" | "where"> {
  where?: string[];
  since?: TypedTime;
  until?: TypedTime;
  before?: number;
}

export type ChosenFilters = Omit<FilterFlags, "since" | "until" | "where"> & {
  where: string | undefined;
  since: Date | number | undefined;
  until: Date | number | undefined;
};

/** `hasEnd: false` leaves out the flags that end a range. */
export function withFilters(command: Command, { hasEnd = true } = {}): Command {
  const time = (text: string): TypedTime => typedTime(text);
  command
    .optionsGroup("Filters, which combine:")
    .option("--key <key>", "only this key's entries, deletes included")
    .option("--stream <name>", "only this stream's entries")
    .option("--prefix <text>", "only keys and streams that start with this")
    .option("--subject <subject>", "only what this subject committed")
    .option(
      "--where <condition>",
      "only JSON that has this, any number of times: /type=refund, '/amount>1000', /email, '!/email'",
      (condition: string, earlier: string[] = []) => [...earlier, condition],
    )
    .option("--since <time>", 'from this time on: 2026-12-21, "2026-12-21 10:00", or 2h ago', time);
  if (hasEnd) {
    command
      .option("--until <time>", "only what is earlier than this time", time)
      .option("--before <offset>", "only offsets below this one", wholeNumber(0));
  }
  return command.optionsGroup("Options:");
}

export function hasFilters(flags: FilterFlags): boolean {
  return FILTER_NAMES.some((name) => flags[name] !== undefined);
}

/** Validates the flags, and prints which time zone it assumed for a time that names none. */
export function filtersOf(flags: FilterFlags): ChosenFilters {
  const { key, stream, prefix, subject, where, since, until, before } = flags;
  if (key !== undefined && stream !== undefined) {
    throw new InvalidInputError("No entry has both a key and a stream. Give --key or --stream.");
  }
  if (since && until && since.at >= until.at) {
    throw new InvalidInputError(
      "--until must be later than --since, since the range stops short of it. For a whole day, give the next day.",
    );
  }
  for (const [flag, time] of Object.entries({ since, until })) {
    if (time?.assumed === undefined) continue;
    const utc = new Date(time.at).toISOString().replace(".000", "");
    notice(`--${flag} ${time.text} names no time zone. Assuming ${time.assumed}, it is ${utc}.`);
  }
  return {
    key,
    stream,
    prefix,
    subject,
    where: where && whereIn(where),
    since: since && momentOf(since),
    until: until && momentOf(until),
    before,
  };
}

function whereIn(conditions: readonly string[]): string {
  try {
    return whereOf(conditions);
  } catch (error) {
    throw new InvalidInputError(`--where ${messageOf(error)}`);
  }
}

export function withResumeHint(error: unknown): unknown {
  if (!(error instanceof OffsetTrimmedError)) return error;
  const { start, checkpoint } = error;
  const state =
    checkpoint === undefined
      ? ""
      : ` \`journal read --snapshot ${checkpoint}\` has the state up to offset ${checkpoint}.`;
  return reworded(error, (message) => `${message} Continue with --from ${start}.${state}`);
}
