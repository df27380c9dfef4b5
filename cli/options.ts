// What the subcommands' options have in common.
import { type Command, InvalidArgumentError } from "commander";
import { messageOf } from "../shared/journal/errors.ts";
import { joined, type OffsetRange, parseOffsets } from "../shared/portable/offsets.ts";

export const DEFAULT_DATA = ".journal";

export interface ConnectionOptions {
  url?: string;
  data?: string;
  retryFor?: number;
  json?: boolean;
}

/** A subcommand that talks to a journal. Without `retryForSeconds`, it has no `--retry-for`. */
export function remoteCommand(program: Command, name: string, retryForSeconds?: number): Command {
  const command = program
    .command(name)
    .optionsGroup("Connection and output:")
    .option("--url <url>", "the journal's address (default: JOURNAL_URL)")
    .option(
      "--data <dir>",
      `use the \`journal dev\` on this directory (default: the nearest ${DEFAULT_DATA})`,
    );
  if (retryForSeconds !== undefined) {
    command.option(
      "--retry-for <seconds>",
      "how long to wait out an outage",
      wholeNumber(0),
      retryForSeconds,
    );
  }
  return command.option("--json", "print NDJSON, as in a pipe").optionsGroup("Options:");
}

export interface WaitFlags {
  wait?: boolean;
  timeout: number;
}

export function withWait(command: Command, until: string): Command {
  return command
    .option("--wait", `wait until ${until}`)
    .option("--timeout <seconds>", "give up waiting after this long", wholeNumber(1), 3600);
}

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const number = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN;
    if (number >= min && number <= max) return number;
    const range = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`;
    throw new InvalidArgumentError(`It must be a whole number${range}.`);
  };
}

export function offsetOr<const Name extends string>(...names: Name[]): (text: string) => number | Name {
  return (text) => {
    if (names.includes(text as Name)) return text as Name;
    if (/^\d+$/.test(text)) return wholeNumber(0)(text);
    throw new InvalidArgumentError(`It must be an offset, or ${names.join(", ")}.`);
  };
}

export function offsetList(text: string): OffsetRange[] {
  try {
    return joined(parseOffsets(text));
  } catch (error) {
    throw new InvalidArgumentError(`It ${messageOf(error)}.`);
  }
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}
