import type { Command } from "commander";
import { progressOf } from "../../shared/client/display/erasure.ts";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Erasure } from "../../shared/client/index.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { connect } from "../endpoint.ts";
import { showErasures } from "../erase/status.ts";
import {
  type ConnectionOptions,
  examples,
  remoteCommand,
  type WaitFlags,
  wholeNumber,
  withWait,
} from "../options.ts";
import { jsonLine, notice, wantsJson, write } from "../terminal/output.ts";
import { type TableRow, TextTable } from "../terminal/table.ts";
import { tableTime } from "../terminal/text.ts";

type ErasuresFlags = ConnectionOptions & WaitFlags;

export function addErasures(program: Command): void {
  withWait(remoteCommand(program, "erasures", 30), "none of that request's copies is pending")
    .description("list the requests to erase, newest first, or show each copy of one")
    .argument("[offset]", "the request's own offset", wholeNumber(0))
    .addHelpText("after", examples("journal erasures", "journal erasures 121 --wait"))
    .action((offset: number | undefined, options: ErasuresFlags) =>
      offset === undefined ? list(options) : showErasures(connect(options), [offset], options),
    );
}

async function list(options: ErasuresFlags): Promise<void> {
  if (options.wait) throw new InvalidInputError("--wait needs the offset of a request.");
  const client = connect(options);
  const table = new TextTable([
    { title: "OFFSET", right: true },
    { title: "TIME (UTC)" },
    { title: "SUBJECT" },
    { title: "COUNT", right: true },
    { title: "STATE" },
    { title: "REASON" },
  ]);
  for (let before: number | undefined | null; before !== null; ) {
    const { erasures, next } = await client.erasures({ before });
    await write(wantsJson(options) ? erasures.map(jsonLine).join("") : table.format(erasures.map(rowOf)));
    if (before === undefined && erasures.length === 0 && !wantsJson(options)) notice("No requests to erase.");
    before = next;
  }
}

function rowOf(erasure: Erasure): TableRow {
  const { offset, timestamp, principal, count, reason } = erasure;
  const subject = principal ? shownName(principal.subject) : "";
  return {
    cells: [String(offset), tableTime(timestamp), subject, String(count), progressOf(erasure), reason],
  };
}
