import type { Command } from "commander";
import { everythingStuck, sinkState } from "../../shared/client/display/stuck.ts";
import type { LedgerStatus, SinkStatus, Status } from "../../shared/client/index.ts";
import { connect, requireEndpoint } from "../endpoint.ts";
import { type ConnectionOptions, examples, remoteCommand } from "../options.ts";
import { causeAndFix, subscriptionTable } from "../subscriptions/show.ts";
import { jsonLine, wantsJson, write } from "../terminal/output.ts";
import { type TableRow, TextTable } from "../terminal/table.ts";
import { duration, printable } from "../terminal/text.ts";

export function addStatus(program: Command): void {
  remoteCommand(program, "status", 3)
    .description("show the tail, the checkpoint's age, and the lag of each sink and subscription")
    .addHelpText("after", examples("journal status", "journal status | jq '.sinks[].lag'"))
    .action(async (options: ConnectionOptions) => {
      const endpoint = requireEndpoint(options);
      const status = await connect(options, endpoint).status();
      await write(wantsJson(options) ? jsonLine(status) : summary(endpoint.url, status));
    });
}

function summary(url: string, status: Status): string {
  const { start, tail, checkpoint, sinks, index, ledger, archive } = status;
  const age = checkpoint && duration(Date.now() - checkpoint.timestamp);
  const lines = [
    `Journal     ${url}`,
    `Id          ${status.journal ?? "unknown"}`,
    `Start       ${start}`,
    `Tail        ${tail}`,
    `Checkpoint  ${checkpoint ? `at offset ${checkpoint.offset}, ${age} old` : "none yet"}`,
    `Ledger      ${ledger ? ledgerState(ledger) : "none"}`,
    `Archive     ${archive ? `from offset ${archive.start} up to ${archive.position}` : "none"}`,
    `Index       ${index ? indexState(index, tail) : "none"}`,
    ...(index?.secondary ?? []).map(
      ({ name, lag }) => `            ${name}: ${lag === null ? "not begun" : `a lag of ${lag}`}`,
    ),
  ];
  const table = new TextTable([
    { title: "SINK" },
    { title: "POSITION", right: true },
    { title: "LAG", right: true },
    { title: "STATE" },
  ]).format(sinks.map(sinkRow));
  const subscriptions = subscriptionTable(status.subscriptions ?? []);
  return [
    `${printable(lines.join("\n"), { lines: true })}\n`,
    table ? `\n${table}` : "Sinks       none\n",
    subscriptions && `\n${subscriptions}`,
    ...everythingStuck(status).map(causeAndFix),
  ].join("");
}

function ledgerState({ size, position, error }: LedgerStatus): string {
  // A ledger that cannot be read is reported as empty.
  if (error && size === 0) return `failing: ${error}`;
  return `sealed up to offset ${position}${error ? `, failing: ${error}` : ""}`;
}

function indexState(index: SinkStatus, tail: number): string {
  const state = sinkState(index);
  if (!index.lag) return state;
  const done = index.rebuilding ? `, ${Math.floor((100 * (tail - index.lag)) / tail)}% done` : "";
  return `${state}${done}, with a lag of ${index.lag}`;
}

function sinkRow(sink: SinkStatus): TableRow {
  const cells = [sink.name, String(sink.position ?? "-"), String(sink.lag ?? "-"), sinkState(sink)];
  return sink.error ? { cells, colour: "red" } : sink.rebuilding ? { cells, colour: "yellow" } : { cells };
}
