// One record as JSON text. A JSON value is spliced in as it was written, so no number is ever rounded.
import { isUtf8 } from "node:buffer";
import type { Entry, JournalRecord } from "../journal/record.ts";

const JSON_TYPE = /^\s*[\w.+-]+\/([\w.+-]+\+)?json\s*(;|$)/i;
// curl sends any `-d` body as a form.
const TEXT_TYPE =
  /^\s*(text\/|[\w.+-]+\/([\w.+-]+\+)?(json|xml|yaml|x-ndjson|x-www-form-urlencoded)\s*(;|$))/i;
const OTHER_CHARSET = /;\s*charset\s*=\s*(?!["\s]*(utf-?8|us-ascii)\b)/i;

export function recordJson(record: JournalRecord, base64: boolean): string {
  const { type, offset, timestamp } = record;
  if (type === "checkpoint") {
    const { lastEntryOffset, nextEntryOffset, fence } = record;
    return JSON.stringify({ type, offset, timestamp, lastEntryOffset, nextEntryOffset, fence });
  }
  const { key, stream, version, op, contentType, principal } = record;
  const fields = JSON.stringify({
    type,
    offset,
    timestamp,
    key,
    stream,
    version,
    op,
    contentType,
    principal,
  });
  return `${fields.slice(0, -1)},${(!base64 && readable(record)) || `"base64":"${record.value.toString("base64")}"`}}`;
}

function readable({ value, contentType }: Entry): string | undefined {
  if (contentType !== undefined && (!TEXT_TYPE.test(contentType) || OTHER_CHARSET.test(contentType))) {
    return undefined;
  }
  if (!isUtf8(value)) return undefined;
  const text = value.toString();
  return JSON_TYPE.test(contentType ?? "") && isJson(text)
    ? `"json":${text.trim()}`
    : `"text":${JSON.stringify(text)}`;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
