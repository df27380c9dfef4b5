// Refuses combinations of flags that Commander would accept while silently ignoring part of them.
import type { Command } from "commander";
import { InvalidInputError } from "../shared/journal/errors.ts";
import { findEndpoint } from "./endpoint.ts";
import type { ConnectionOptions } from "./options.ts";
import { notice } from "./terminal/output.ts";

/** Repeating these looks like a list, so it is refused. Others may be a default that a script overrides. */
const ONLY_ONCE = [
  "--each",
  "--key",
  "--key-from",
  "--offsets",
  "--prefix",
  "--scope",
  "--stream",
  "--subject",
];
const REPEATABLE = ["--expect"];

/** Adds the checks to `command` and its subcommands. `argv` is the command line that it will parse. */
export function addStrictChecks(command: Command, argv: readonly string[]): void {
  for (const each of command.commands) addStrictChecks(each, argv);
  for (const option of command.options.filter(({ required, optional }) => required || optional)) {
    const flag = option.long ?? "";
    let earlier: string | undefined;
    command.on(`option:${option.name()}`, (value: string) => {
      // As when the shell variable in `--key $KEY --delete` is empty.
      if (command.options.some(({ long }) => long === value) && !argv.includes(`${flag}=${value}`)) {
        throw new InvalidInputError(
          `${flag} needs a value, but ${value} follows it. If that is the value, write ${flag}=${value}.`,
        );
      }
      if (earlier !== undefined && earlier !== value && !REPEATABLE.includes(flag)) {
        if (ONLY_ONCE.includes(flag))
          throw new InvalidInputError(`${flag} is given twice, and takes one value.`);
        notice(`Warning: ${flag} is given more than once. Only the last counts.`);
      }
      earlier = value;
    });
  }
  command.hook("preAction", () => {
    const options: ConnectionOptions = command.opts();
    if (options.url !== undefined && options.data !== undefined && !findEndpoint(options)?.dev) {
      throw new InvalidInputError("--url is not the journal that runs on --data. Give one or the other.");
    }
  });
}
