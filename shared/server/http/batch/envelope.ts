// The JSON form of a batch: {"expect"?: {stream: version}, "entries": [{key?, stream?, op?, contentType?, json | text | base64}]}.

import { Decoder } from "../../../input/decode.ts";
import { batchTooLarge, checkDecoded, withLocation } from "../../../input/faults.ts";
import { checkEntry } from "../../../journal/entry-input.ts";
import { invalidField } from "../../../journal/errors.ts";
import {
  childrenOf,
  faultIn,
  JsonFault,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  type Span,
  skipSpace,
  stringOf,
  valueEnd,
  walk,
} from "../../../journal/json/scan.ts";
import { LIMITS } from "../../../journal/limits.ts";
import type { NewEntry, Op } from "../../../journal/record.ts";
import type { Expectations } from "../../../journal/streams/conditions.ts";

const VALUE_MEMBERS = ["json", "text", "base64"];
const ENTRY_MEMBERS = ["key", "stream", "op", "contentType", ...VALUE_MEMBERS];
const [KEY, STREAM, OP, CONTENT_TYPE, JSON_VALUE, TEXT, BASE64] = [0, 1, 2, 3, 4, 5, 6];
const ENVELOPE_MEMBERS = ["entries", "expect"];
const NULL = "n".charCodeAt(0);
const NDJSON_HINT =
  "For plain JSON values, one a line, indented or in an array, send Content-Type: application/x-ndjson";

interface BatchBody {
  entries?: NewEntry[];
  expect?: Expectations | undefined;
}

/** The entries' values share memory with `body`. */
export function parseEnvelope(
  body: Buffer,
  charset: string | undefined,
): { entries: NewEntry[]; expect: Expectations | undefined } {
  const decoder = new Decoder(charset);
  const bytes = decoder.push(body, true);
  checkDecoded(bytes, 1, decoder.encoding, "charset=");
  try {
    const { entries, expect } = envelopeOf(bytes);
    if (entries) return { entries, expect };
    throw noEntriesError();
  } catch (error) {
    // Parsing stops at the first problem. If the JSON is invalid further on, that is the more useful error.
    const fault = faultIn(bytes);
    throw fault
      ? withLocation(fault, bytes, 1, /^nothing/.test(fault.message) ? `. ${NDJSON_HINT}` : "")
      : error;
  }
}

function envelopeOf(bytes: Buffer): BatchBody {
  const start = skipSpace(bytes, 0);
  if (bytes[start] !== OPEN_OBJECT) throw noEntriesError();
  const envelope: BatchBody = {};
  const end = walk(bytes, start, (at, name) => {
    const member = ENVELOPE_MEMBERS[nameIndex(bytes, name, ENVELOPE_MEMBERS, undefined)] as keyof BatchBody;
    if (member in envelope) throw invalidField(member, "is given twice");
    if (member === "expect") {
      const end = valueEnd(bytes, at);
      envelope.expect = expectationsOf(bytes, { start: at, end });
      return end;
    }
    if (bytes[at] !== OPEN_ARRAY) throw noEntriesError();
    const entries: NewEntry[] = [];
    envelope.entries = entries;
    return walk(bytes, at, (element) => addEntry(bytes, element, entries));
  });
  if (skipSpace(bytes, end) < bytes.length) throw new JsonFault(end, "nothing after the value");
  return envelope;
}

function noEntriesError(): Error {
  return invalidField("entries", `must be an array, in a body of the form {"entries": […]}. ${NDJSON_HINT}`);
}

/** The writer checks the names and the versions. */
function expectationsOf(bytes: Buffer, span: Span): Expectations | undefined {
  if (bytes[span.start] === NULL) return undefined;
  if (bytes[span.start] !== OPEN_OBJECT)
    throw invalidField("expect", 'must be an object, such as {"account-1": 3}');
  const versions = new Map<string, number>();
  for (const { name, start, end } of childrenOf(bytes, span)) {
    if (versions.has(name)) throw invalidField(`expect.${truncated(name)}`, "is given twice");
    const text = bytes.toString("latin1", start, end);
    versions.set(name, /^\d+(\.0+)?$/.test(text) ? Number(text) : Number.NaN);
  }
  return Object.fromEntries(versions);
}

/** Returns the end of the element at `start`. */
function addEntry(bytes: Buffer, start: number, entries: NewEntry[]): number {
  const index = entries.length;
  if (index === LIMITS.batchEntries) throw batchTooLarge("too many entries", LIMITS.batchEntries);
  if (bytes[start] !== OPEN_OBJECT)
    throw invalidField(pathOf(index), 'must be an object, such as {"json": …}');
  const members: (Span | undefined)[] = new Array(ENTRY_MEMBERS.length);
  const end = walk(bytes, start, (at, name) => {
    const position = nameIndex(bytes, name, ENTRY_MEMBERS, index);
    if (members[position]) throw invalidField(pathOf(index, ENTRY_MEMBERS[position]), "is given twice");
    const span = { start: at, end: valueEnd(bytes, at) };
    members[position] = span;
    return span.end;
  });
  entries.push(entryOf(bytes, members, index));
  return end;
}

/** `members` are in the order of `ENTRY_MEMBERS`. */
function entryOf(bytes: Buffer, members: readonly (Span | undefined)[], index: number): NewEntry {
  // Many serializers write an absent member as null.
  const string = (position: number): string | undefined => {
    const member = members[position];
    if (!member || bytes[member.start] === NULL) return undefined;
    if (bytes[member.start] === QUOTE) return stringOf(bytes, member);
    throw invalidField(pathOf(index, ENTRY_MEMBERS[position]), "must be a string");
  };
  const [json, text, base64, op] = [members[JSON_VALUE], string(TEXT), string(BASE64), string(OP)];
  const given = Number(json !== undefined) + Number(text !== undefined) + Number(base64 !== undefined);
  // A delete needs no value, and `checkEntry` has a better message for a misspelt op.
  if (given > 1 || (given === 0 && (op ?? "put") === "put")) {
    throw invalidField(pathOf(index), `must have exactly one of ${VALUE_MEMBERS.join(", ")}`);
  }
  if (text?.isWellFormed() === false)
    throw invalidField(pathOf(index, "text"), "has half of a surrogate pair");
  const value = json
    ? bytes.subarray(json.start, json.end)
    : text === undefined
      ? fromBase64(base64 ?? "", index)
      : Buffer.from(text);
  const impliedType = json
    ? "application/json"
    : text === undefined
      ? undefined
      : "text/plain; charset=utf-8";
  const contentType = string(CONTENT_TYPE) ?? impliedType;
  const entry = { value, key: string(KEY), stream: string(STREAM), op: op as Op | undefined, contentType };
  // The writer checks again, but its error omits `entries[0]` in a batch of one.
  checkEntry(entry, index);
  return entry;
}

/** The index in `known` of a member's name. `index` is that of the entry, or `undefined` for the envelope. */
function nameIndex(bytes: Buffer, name: Span, known: readonly string[], index: number | undefined): number {
  // Comparing bytes is far cheaper than making a string, which only a name with escapes needs.
  for (let position = 0; position < known.length; position++) {
    const word = known[position] as string;
    if (word.length !== name.end - name.start - 2) continue;
    let at = 0;
    while (at < word.length && bytes[name.start + 1 + at] === word.charCodeAt(at)) at++;
    if (at === word.length) return position;
  }
  const text = stringOf(bytes, name);
  if (known.includes(text)) return known.indexOf(text);
  const rule = `is not a known member; expected ${known.join(", ")}`;
  throw index === undefined
    ? invalidField(truncated(text), `${rule}. ${NDJSON_HINT}`)
    : invalidField(pathOf(index, truncated(text)), rule);
}

function pathOf(index: number, member?: string): string {
  return `entries[${index}]${member === undefined ? "" : `.${member}`}`;
}

function truncated(name: string): string {
  return name.slice(0, 64).toWellFormed();
}

/** Node ignores invalid base64 characters, which would store other bytes than the caller meant. */
function fromBase64(text: string, index: number): Buffer {
  const digits = text.replace(/[\r\n]/g, "").replace(/==?$/, "");
  const bytes = Buffer.from(digits, "base64");
  if (bytes.toString("base64url") === digits.replaceAll("+", "-").replaceAll("/", "_")) return bytes;
  throw invalidField(pathOf(index, "base64"), "is not valid base64");
}
