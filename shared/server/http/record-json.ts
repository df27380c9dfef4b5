// One record as JSON text. A JSON value is spliced in as it was written, so no number is ever rounded.
import { isUtf8 } from "node:buffer";
import { faultIn } from "../../journal/json/scan.ts";
import { type Entry, type EntryMetadata, type JournalRecord, sameMetadata } from "../../journal/record.ts";

const JSON_TYPE = /^\s*[\w.+-]+\/([\w.+-]+\+)?json\s*(;|$)/i;
// curl sends any `-d` body as a form.
const TEXT_TYPE =
  /^\s*(text\/|[\w.+-]+\/([\w.+-]+\+)?(json|xml|yaml|x-ndjson|x-www-form-urlencoded)\s*(;|$))/i;
const OTHER_CHARSET = /;\s*charset\s*=\s*(?!["\s]*(utf-?8|us-ascii)\b)/i;

/** A one-entry cache: consecutive entries mostly have the same metadata. */
let last: { fields: EntryMetadata; json: string; kind: "json" | "text" | "binary" } | undefined;

export function recordJson(record: JournalRecord, base64: boolean): string {
  if (record.type === "checkpoint") {
    const { type, offset, timestamp, lastEntryOffset, nextEntryOffset, fence } = record;
    return JSON.stringify({ type, offset, timestamp, lastEntryOffset, nextEntryOffset, fence });
  }
  // An erased entry has no value. Released clients ask for base64, and fail without that member.
  if (record.erased)
    return `${entryJsonStart(record)}${metadataOf(record).json}${base64 ? ',"base64":""' : ""}}`;
  return `${entryJsonStart(record)}${metadataOf(record).json},${(!base64 && readableValueJson(record)) || `"base64":"${record.value.toString("base64")}"`}}`;
}

/** The start of an entry's JSON: the members that differ from one entry to the next. */
export function entryJsonStart(entry: Omit<Entry, "value">): string {
  const { offset, timestamp, key, stream, version } = entry;
  const keyed = key === undefined ? "" : `,"key":${JSON.stringify(key)}`;
  const inStream = stream === undefined ? "" : `,"stream":${JSON.stringify(stream)},"version":${version}`;
  return `{"type":"entry","offset":${offset},"timestamp":${timestamp}${keyed}${inStream}`;
}

/** The metadata members as JSON, and the kind of value that the content type declares. */
export function metadataOf(entry: EntryMetadata): NonNullable<typeof last> {
  if (last && sameMetadata(last.fields, entry)) return last;
  const { op, contentType, principal, erased } = entry;
  const fields = { op, contentType, principal: principal && { ...principal }, erased };
  const members = JSON.stringify(fields).slice(1, -1);
  const isText =
    contentType === undefined || (TEXT_TYPE.test(contentType) && !OTHER_CHARSET.test(contentType));
  const kind = !isText ? "binary" : JSON_TYPE.test(contentType ?? "") ? "json" : "text";
  last = { fields, json: members && `,${members}`, kind };
  return last;
}

function readableValueJson(entry: Entry): string | undefined {
  const { kind } = metadataOf(entry);
  if (kind === "binary" || !isUtf8(entry.value)) return undefined;
  const text = entry.value.toString();
  return kind === "json" && !faultIn(entry.value)
    ? `"json":${text.trim()}`
    : `"text":${JSON.stringify(text)}`;
}
