// Records as lines of JSON, which are safe on a terminal and keep every value's bytes.
import type { Entry, JournalRecord } from "../../shared/client/index.ts";
import { faultIn } from "../../shared/journal/json/scan.ts";
import { entryJsonStart, metadataOf, recordJson } from "../../shared/server/http/record-json.ts";
import { printable } from "./text.ts";

/** This cannot occur inside an earlier member's string, where its quotes would be escaped. */
const JSON_MEMBER = ',"json":';
const [SPACE, TILDE] = [0x20, 0x7e];
const END = Buffer.from("}\n");

export function bufferOf({ bytes }: Entry): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The returned buffer is reused by the next call. Joining strings would take as long as all the rest of a read. */
export function ndjsonWriter(): (records: readonly JournalRecord[]) => Buffer {
  let out = Buffer.allocUnsafe(0);
  let at = 0;
  let shared = { json: "", bytes: Buffer.from(JSON_MEMBER) };

  function reserve(length: number): void {
    if (at + length > out.length) out = Buffer.concat([out.subarray(0, at)], 2 * (at + length));
  }

  function addText(text: string): void {
    reserve(3 * text.length);
    at += out.write(text, at);
  }

  function addBytes(bytes: Uint8Array): void {
    reserve(bytes.length);
    out.set(bytes, at);
    at += bytes.length;
  }

  function add(record: JournalRecord): void {
    const value = record.type === "entry" ? bufferOf(record) : Buffer.alloc(0);
    if (record.type === "entry" && metadataOf(record).kind === "json" && isPlain(value) && !faultIn(value))
      addVerbatim(record, value);
    else addText(lineOf(record, value));
  }

  function addVerbatim(record: Entry, value: Buffer): void {
    const { json } = metadataOf(record);
    if (json !== shared.json) shared = { json, bytes: Buffer.from(printable(json) + JSON_MEMBER) };
    const start = entryJsonStart(record);
    addText((record.key ?? record.stream) === undefined ? start : printable(start));
    addBytes(shared.bytes);
    addBytes(value);
    addBytes(END);
  }

  return (records) => {
    at = 0;
    for (const record of records) add(record);
    return out.subarray(0, at);
  };
}

/** Printable ASCII with no space around it, as most values are. */
function isPlain(value: Buffer): boolean {
  for (let at = 0; at < value.length; at++) {
    const byte = value[at] as number;
    if (byte < SPACE || byte > TILDE) return false;
  }
  return value[0] !== SPACE && value[value.length - 1] !== SPACE;
}

function lineOf(record: JournalRecord, value: Buffer): string {
  // In JSON, a raw tab or line break can only be indentation.
  const line = printable(recordJson({ ...record, value }, false).replace(/[\t\r\n][\t\r\n ]*/g, ""));
  // Text and base64 preserve the bytes. JSON that was reformatted or escaped does not, and a restore needs them.
  const at = line.indexOf(JSON_MEMBER);
  const isExact = at < 0 || line.slice(at + JSON_MEMBER.length, -1) === value.toString();
  return isExact
    ? `${line}\n`
    : `${line.slice(0, at)},"exact":"${value.toString("base64")}"${line.slice(at)}\n`;
}
