// Records as a table for a spreadsheet, in which no cell can become a formula.
import type { Entry, Erasure } from "../index.ts";
import { textOrBase64 } from "../receipt.ts";
import { erasedNote } from "./erasure.ts";
import { printable } from "./printable.ts";

export const CSV_HEADER =
  "offset,time,op,key,stream,version,subject,issuer,client,content_type,encoding,value\r\n";
/** Without it, Excel takes UTF-8 for the machine's code page. */
export const BYTE_ORDER_MARK = "\ufeff";
/** Excel holds 32,767 characters in a cell, and reads the rest as further cells. */
const LONGEST_CELL = 32_000;

/**
 * Where a formula could begin. A spreadsheet that splits at semicolons or tabs does not see our quotes, so it
 * begins a cell after each of those, and a row after each line break.
 */
const FORMULA_START = /^(?=[\t\r\n])|(?<=^|[;\t\r\n])(?=(?:[^\S\t\r\n]|")*[-+=@－＋＝＠])/g;

export interface CsvOptions {
  /** Escapes tabs and line breaks too, for a terminal. */
  readonly oneLine?: boolean;
  /** Told once, when a cell is first cut to fit a spreadsheet. Without it, none is cut. */
  readonly onCut?: (() => void) | undefined;
}

/** `request` is the one that erased the entry, if it is known. */
export function csvRows({ oneLine, onCut }: CsvOptions): (entry: Entry, request?: Erasure) => string {
  let hasCut = false;

  function cell(text: string | undefined): string {
    if (!text) return "";
    const shown = oneLine ? printable(text) : text.replace(/[^\t\r\n]+/g, (part) => printable(part));
    let safe = shown.replace(FORMULA_START, "'");
    if (safe.length > LONGEST_CELL && onCut) {
      if (!hasCut) onCut();
      [hasCut, safe] = [true, `${safe.slice(0, LONGEST_CELL).toWellFormed()}…`];
    }
    return `"${safe.replaceAll('"', '""')}"`;
  }

  return (entry, request) => {
    const { offset, timestamp, op = "put", key, stream, version, principal, contentType } = entry;
    const [encoding, value] = encoded(entry, request);
    const names = [principal?.subject, principal?.issuer, principal?.clientId, contentType].map(cell);
    const time = new Date(timestamp).toJSON();
    return `${[offset, time, op, cell(key), cell(stream), version, ...names, encoding, cell(value)].join(",")}\r\n`;
  };
}

function encoded(entry: Entry, request: Erasure | undefined): [encoding: string, value: string] {
  if (entry.erased) return ["erased", erasedNote(entry.erased, request)];
  const content = textOrBase64(entry);
  return "text" in content ? ["utf8", content.text] : ["base64", content.base64];
}
