// Records as a table for a spreadsheet, in which no cell can become a formula.
import { isUtf8 } from "node:buffer";
import type { Entry, JournalRecord } from "../../shared/client/index.ts";
import { notice, write } from "./output.ts";
import { printable } from "./text.ts";

const HEADER = "offset,time,op,key,stream,version,subject,issuer,client,content_type,encoding,value";
/** Without it, Excel takes UTF-8 for the machine's code page. */
const BYTE_ORDER_MARK = "\ufeff";
/** Excel holds 32,767 characters in a cell, and reads the rest as further cells. */
const LONGEST_CELL = 32_000;

/**
 * Where a formula could begin. A spreadsheet that splits at semicolons or tabs does not see our quotes, so it
 * begins a cell after each of those, and a row after each line break.
 */
const FORMULA_START = /^(?=[\t\r\n])|(?<=^|[;\t\r\n])(?=(?:[^\S\t\r\n]|")*[-+=@－＋＝＠])/g;

/** Markers are left out. The header comes with the first page, even if that is empty. */
export function csvPrinter({ full = false }): (records: readonly JournalRecord[]) => Promise<void> {
  const { isTTY } = process.stdout;
  let header = `${isTTY ? "" : BYTE_ORDER_MARK}${HEADER}\r\n`;
  let hasCut = false;

  function cell(text: string | undefined): string {
    if (!text) return "";
    const shown = isTTY ? printable(text) : text.replace(/[^\t\r\n]+/g, (part) => printable(part));
    let safe = shown.replace(FORMULA_START, "'");
    if (safe.length > LONGEST_CELL && !full) {
      if (!hasCut) notice("What ends in … is cut to fit a spreadsheet's cell. Add --full to have it whole.");
      [hasCut, safe] = [true, `${safe.slice(0, LONGEST_CELL).toWellFormed()}…`];
    }
    return `"${safe.replaceAll('"', '""')}"`;
  }

  function row({
    offset,
    timestamp,
    op = "put",
    key,
    stream,
    version,
    principal,
    contentType,
    bytes,
  }: Entry): string {
    const encoding = isUtf8(bytes) ? "utf8" : "base64";
    const names = [principal?.subject, principal?.issuer, principal?.clientId, contentType].map(cell);
    const value = cell(Buffer.from(bytes).toString(encoding));
    const time = new Date(timestamp).toJSON();
    return `${[offset, time, op, cell(key), cell(stream), version, ...names, encoding, value].join(",")}\r\n`;
  }

  return (records) => {
    const text = header + records.map((record) => (record.type === "entry" ? row(record) : "")).join("");
    header = "";
    return write(text);
  };
}
