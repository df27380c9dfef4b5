import { type Command, Option } from "commander";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { countOf, formatOffsets, type OffsetRange } from "../../shared/portable/offsets.ts";
import { FILTER_NAMES } from "../../shared/portable/pages/filters.ts";
import { connect } from "../endpoint.ts";
import { inRequests } from "../erase/requests.ts";
import { showErasures } from "../erase/status.ts";
import { CommandError, reworded } from "../failure.ts";
import { type FilterFlags, filtersOf, hasFilters, withFilters } from "../filters.ts";
import {
  type ConnectionOptions,
  examples,
  offsetList,
  remoteCommand,
  type WaitFlags,
  withWait,
} from "../options.ts";
import { checkCanAsk, isConfirmed } from "../terminal/confirm.ts";
import { notice, report } from "../terminal/output.ts";
import { clip, count } from "../terminal/text.ts";

interface EraseFlags extends ConnectionOptions, FilterFlags, WaitFlags {
  offsets?: OffsetRange[];
  reason: string;
  yes?: boolean;
}

export function addErase(program: Command): void {
  const command = remoteCommand(program, "erase", 30)
    .description("destroy the values of entries for good, and keep their proofs")
    .addOption(
      new Option("--offsets <list>", "these offsets and ranges, such as 7,90-120")
        .argParser(offsetList)
        .conflicts([...FILTER_NAMES]),
    )
    .requiredOption("--reason <text>", "why; it stays in the log, so it must hold nothing personal")
    .option("--yes", "do not ask");
  withFilters(withWait(command, "no copy is pending, and print each"))
    .addHelpText(
      "after",
      examples(
        "journal erase --offsets 7,90-120 --reason 'ticket 12: a password'",
        "journal erase --stream user-17 --reason 'ticket 13' --wait",
        "journal erase --where /userId=u17 --reason 'ticket 14' --yes",
      ),
    )
    .action(erase);
}

async function erase(options: EraseFlags): Promise<void> {
  const { offsets, reason } = options;
  if (!offsets && !hasFilters(options))
    throw new InvalidInputError("Say what to erase, with --offsets or a filter such as --key.");
  checkCanAsk(options, "erase");
  const { checkErasure } = await import("../../shared/journal/erasure/request.ts");
  const { findByFilters, findByOffsets } = await import("../erase/find.ts");
  // Before the search, which can be long.
  checkErasure({ offsets: "0", reason });
  const client = connect(options);
  const found = await (offsets ? findByOffsets(client, offsets) : findByFilters(client, filtersOf(options)));
  const total = countOf(found.offsets);
  const already =
    found.erased > 0 ? ` Left out: ${count(found.erased, "entry", "entries")} erased before.` : "";
  const where = total > 0 ? `, at ${clip(formatOffsets(found.offsets), 60)}` : "";
  notice(`Found ${count(total, "entry", "entries")} to erase${where}.${already}`);
  if (total > 0 && !options.yes && !(await isConfirmed("Their values cannot be brought back. Erase them?")))
    throw new CommandError("declined", "Nothing was erased.");

  const requests: number[] = [];
  for (const ranges of inRequests(found.offsets)) {
    // After a restore, the same offsets can hold other entries.
    const { offset } = await client
      .erase({ offsets: formatOffsets(ranges), reason }, { journal: found.journal })
      .catch((error: unknown) => {
        const made = ` The requests at ${requests.join(", ")} stand. Run the command again for the rest.`;
        throw requests.length > 0 ? reworded(error, (message) => message + made) : error;
      });
    requests.push(offset);
    const text = `The request is at offset ${offset}.`;
    if (options.wait) notice(text);
    else
      await report(
        options,
        { offset, count: countOf(ranges) },
        `${text} Follow it with: journal erasures ${offset}`,
      );
  }
  // A run that repeats an interrupted one finds only tombstones, whose copies may still be pending.
  if (options.wait) await showErasures(client, [...found.earlierRequests, ...requests], options);
}
