import type { Command } from "commander";
import { LIMITS } from "../../shared/journal/limits.ts";
import { connect } from "../endpoint.ts";
import { type ConnectionOptions, examples, remoteCommand, wholeNumber } from "../options.ts";
import { jsonLine, notice, wantsJson, write } from "../terminal/output.ts";
import { TextTable } from "../terminal/table.ts";

interface StreamsFlags extends ConnectionOptions {
  prefix?: string;
  limit?: number;
}

export function addStreams(program: Command): void {
  remoteCommand(program, "streams", 30)
    .description("list the streams and their versions, in the order in which they began")
    .option("--prefix <text>", "only streams that start with this")
    .option("--limit <count>", "stop after this many streams", wholeNumber(1))
    .addHelpText("after", examples("journal streams", "journal streams --prefix acme/ | jq -r .name"))
    .action(list);
}

async function list(options: StreamsFlags): Promise<void> {
  const { prefix, limit = Infinity } = options;
  const client = connect(options);
  const table = new TextTable([{ title: "VERSION", right: true }, { title: "STREAM" }]);
  let [count, journal]: [number, string?] = [0];
  for (let from: number | null = 0; from !== null && count < limit; ) {
    const page = await client.streams({
      prefix,
      from,
      limit: Math.min(limit - count, LIMITS.pageStreams),
      journal,
    });
    const rows = page.streams.map(({ name, version }) => ({ cells: [String(version), name] }));
    await write(wantsJson(options) ? page.streams.map(jsonLine).join("") : table.format(rows));
    [from, count, journal] = [page.next, count + rows.length, page.journal];
  }
  if (count === 0 && !wantsJson(options)) notice(`No streams${prefix === undefined ? "" : " match"}.`);
}
