import type { Command } from "commander";
import { erasedMessage } from "../../shared/portable/entries/entry.ts";
import { connect } from "../endpoint.ts";
import { CommandError } from "../failure.ts";
import { type ConnectionOptions, examples, remoteCommand, wholeNumber } from "../options.ts";
import { type PrintOptions, recordPrinter, withOutput } from "../terminal/records.ts";

interface GetFlags extends ConnectionOptions, PrintOptions {
  before?: number;
}

export function addGet(program: Command): void {
  const command = remoteCommand(program, "get", 30)
    .description("print a key's value, and who committed it")
    .argument("<key>", "the key")
    .option("--before <offset>", "the value as it was before this offset", wholeNumber(0));
  withOutput(command)
    .addHelpText("after", examples("journal get order-17", "journal get order-17 --before 1200 --raw"))
    .action(async (key: string, options: GetFlags) => {
      const { before } = options;
      const entry = await connect(options).get(key, { before });
      if (entry?.erased) {
        if (!options.raw) await recordPrinter(options)([entry]);
        throw new CommandError("erased", erasedMessage(entry.offset, entry.erased));
      }
      if (entry) return recordPrinter(options)([entry]);
      const when = before === undefined ? "has no value" : `had no value before offset ${before}`;
      throw new CommandError("not_found", `The key ${JSON.stringify(key)} ${when}.`);
    });
}
