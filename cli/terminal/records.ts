// Records as `read`, `tail` and `get` print them.
import { isUtf8 } from "node:buffer";
import { type Command, Option } from "commander";
import { erasedNote } from "../../shared/client/display/erasure.ts";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Entry, JournalRecord } from "../../shared/client/index.ts";
import { csvPrinter } from "./csv.ts";
import { bufferOf, ndjsonWriter } from "./ndjson.ts";
import { notice, wantsJson, write } from "./output.ts";
import { type TableRow, TextTable } from "./table.ts";
import { count, printable, tableTime } from "./text.ts";

export interface PrintOptions {
  format?: "table" | "ndjson" | "csv";
  json?: boolean;
  raw?: boolean;
  full?: boolean;
}

const LINE_FEED = Buffer.from("\n");
/** More than any screen's line. */
const PREVIEW_BYTES = 2000;

export function withOutput(command: Command): Command {
  return command
    .addOption(
      new Option("--format <format>", "how to print (default: a table on a terminal, or else ndjson)")
        .choices(["table", "ndjson", "csv"])
        .conflicts(["json", "raw"]),
    )
    .addOption(new Option("--raw", "print only each entry's bytes, and a line feed").conflicts("json"))
    .option("--full", "in a table or CSV, cut no value or key short");
}

export function recordPrinter(options: PrintOptions): (records: readonly JournalRecord[]) => Promise<void> {
  if (options.raw) return rawPrinter();
  const { format = wantsJson(options) ? "ndjson" : "table" } = options;
  if (format === "csv") return csvPrinter(options);
  if (format === "ndjson") {
    const linesOf = ndjsonWriter();
    return (records) => write(linesOf(records));
  }
  const { full = false } = options;
  const table = new TextTable([
    { title: "OFFSET", right: true },
    { title: "TIME (UTC)" },
    { title: "SUBJECT", maxWidth: full ? undefined : 16 },
    { title: "KEY", maxWidth: full ? undefined : 24 },
    { title: "VALUE", maxWidth: full ? undefined : "screen" },
  ]);
  return async (records) => {
    const { hasCut } = table;
    await write(table.format(records.map((record) => rowOf(record, full))));
    if (table.hasCut && !hasCut) notice("What ends in … is cut to fit. Add --full to see it whole.");
  };
}

/** Raw output has no way to mark an erased entry, and an empty line would pass for its value. */
function rawPrinter(): (records: readonly JournalRecord[]) => Promise<void> {
  let hasWarned = false;
  return (records) => {
    const puts = records.filter(
      (record): record is Entry => record.type === "entry" && (record.op ?? "put") === "put",
    );
    const first = puts.find(({ erased }) => erased);
    if (first && !hasWarned) {
      notice(`Warning: --raw leaves out erased entries. The first is at offset ${first.offset}.`);
      hasWarned = true;
    }
    return write(rawOf(first ? puts.filter(({ erased }) => !erased) : puts));
  };
}

function rawOf(entries: readonly Entry[]): Buffer | string {
  const bytes = Buffer.concat(entries.flatMap((entry) => [entry.bytes, LINE_FEED]));
  return process.stdout.isTTY ? printable(bytes.toString(), { lines: true }) : bytes;
}

function rowOf(record: JournalRecord, full: boolean): TableRow {
  const lead = [String(record.offset), tableTime(record.timestamp)];
  if (record.type === "checkpoint")
    return { cells: [...lead, "", "", record.fence ? "(marker)" : "(checkpoint)"], colour: "dim" };
  const shown = (name: string | undefined): string => (name === undefined ? "" : shownName(name));
  const name = record.stream === undefined ? shown(record.key) : `${shown(record.stream)} v${record.version}`;
  const cells = [...lead, shown(record.principal?.subject), name];
  if (record.op === "delete") return { cells: [...cells, "(deleted)"], colour: "dim" };
  if (record.erased) return { cells: [...cells, erasedNote(record.erased)], colour: "dim" };
  const bytes = bufferOf(record);
  if (record.op === "erase") return { cells: [...cells, `(request to erase) ${bytes}`], colour: "dim" };
  if (bytes.length > 0 && isUtf8(bytes)) {
    return { cells: [...cells, bytes.toString("utf8", 0, full ? undefined : PREVIEW_BYTES)] };
  }
  const base64 = full && bytes.length > 0 ? `, in base64: ${bytes.toString("base64")}` : "";
  return { cells: [...cells, `(${count(bytes.length, "byte")}${base64})`] };
}
