// The JSON form of a batch: {"expect"?: {stream: version}, "entries": [{key?, stream?, op?, contentType?, json | text | base64}]}.

import { Decoder } from "../../input/decode.ts";
import { checkDecoded, located } from "../../input/faults.ts";
import {
  childrenOf,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  type Span,
  stringOf,
  wholeValue,
} from "../../input/json-scan.ts";
import { checkEntry } from "../../journal/entry-input.ts";
import { invalidField } from "../../journal/errors.ts";
import type { NewEntry, Op } from "../../journal/record.ts";
import type { Expectations } from "../../journal/streams/conditions.ts";

const VALUE_MEMBERS = ["json", "text", "base64"];
const ENTRY_MEMBERS = ["key", "stream", "op", "contentType", ...VALUE_MEMBERS];
const USE_LINES =
  "For plain JSON values, one a line, indented or in an array, send Content-Type: application/x-ndjson";

export function parseEnvelope(
  body: Buffer,
  charset: string | undefined,
): { entries: Iterable<NewEntry>; expect: Expectations | undefined } {
  const decoder = new Decoder(charset);
  const bytes = decoder.push(body, true);
  checkDecoded(bytes, 1, decoder.encoding, "charset=");
  let root: Span;
  try {
    root = wholeValue(bytes);
  } catch (error) {
    throw located(error, bytes, 1, /^nothing/.test((error as Error).message) ? `. ${USE_LINES}` : "");
  }
  const members =
    bytes[root.start] === OPEN_OBJECT ? membersOf(bytes, root, "", ["entries", "expect"]) : undefined;
  const list = members?.get("entries");
  if (!list || bytes[list.start] !== OPEN_ARRAY) {
    throw invalidField("entries", `must be an array, in a body of the form {"entries": […]}. ${USE_LINES}`);
  }
  return { entries: entriesOf(bytes, list), expect: expectationsOf(bytes, members?.get("expect")) };
}

function* entriesOf(bytes: Buffer, list: Span): Generator<NewEntry> {
  for (const element of childrenOf(bytes, list)) yield entryOf(bytes, element, Number(element.name));
}

/** The writer checks the names and the versions. */
function expectationsOf(bytes: Buffer, span: Span | undefined): Expectations | undefined {
  if (!span || bytes[span.start] === "n".charCodeAt(0)) return undefined;
  if (bytes[span.start] !== OPEN_OBJECT)
    throw invalidField("expect", 'must be an object, such as {"account-1": 3}');
  const versions = [...membersOf(bytes, span, "expect.")].map(([stream, { start, end }]) => {
    const text = bytes.toString("latin1", start, end);
    return [stream, /^\d+(\.0+)?$/.test(text) ? Number(text) : Number.NaN];
  });
  return Object.fromEntries(versions);
}

function entryOf(bytes: Buffer, span: Span, index: number): NewEntry {
  const path = `entries[${index}]`;
  if (bytes[span.start] !== OPEN_OBJECT) throw invalidField(path, 'must be an object, such as {"json": …}');
  const members = membersOf(bytes, span, `${path}.`, ENTRY_MEMBERS);
  // Many serializers write an absent member as null.
  const string = (name: string): string | undefined => {
    const member = members.get(name);
    if (!member || bytes[member.start] === "n".charCodeAt(0)) return undefined;
    if (bytes[member.start] === QUOTE) return stringOf(bytes, member);
    throw invalidField(`${path}.${name}`, "must be a string");
  };
  const [json, text, base64, op] = [members.get("json"), string("text"), string("base64"), string("op")];
  const given = [json, text, base64].filter((member) => member !== undefined).length;
  // A delete needs no value, and `checkEntry` has the better words for a misspelt one.
  if (given > 1 || (given === 0 && (op ?? "put") === "put")) {
    throw invalidField(path, `must have exactly one of ${VALUE_MEMBERS.join(", ")}`);
  }
  if (text?.isWellFormed() === false) throw invalidField(`${path}.text`, "has half of a surrogate pair");
  const value = json ? bytes.subarray(json.start, json.end) : (text ?? fromBase64(base64 ?? "", path));
  const impliedType = json
    ? "application/json"
    : text === undefined
      ? undefined
      : "text/plain; charset=utf-8";
  const contentType = string("contentType") ?? impliedType;
  return checkEntry(
    { value, key: string("key"), stream: string("stream"), op: op as Op | undefined, contentType },
    index,
  );
}

function membersOf(bytes: Buffer, object: Span, prefix: string, known?: string[]): Map<string, Span> {
  const members = new Map<string, Span>();
  for (const member of childrenOf(bytes, object)) {
    const field = prefix + member.name.slice(0, 64).toWellFormed();
    if (known && !known.includes(member.name)) {
      const hint = prefix === "" ? `. ${USE_LINES}` : "";
      throw invalidField(field, `is not a known member; expected ${known.join(", ")}${hint}`);
    }
    if (members.has(member.name)) throw invalidField(field, "is given twice");
    members.set(member.name, member);
  }
  return members;
}

/** Node skips whatever is not base64, which would store other bytes than were meant. */
function fromBase64(text: string, path: string): Buffer {
  const digits = text.replace(/[\r\n]/g, "").replace(/==?$/, "");
  const bytes = Buffer.from(digits, "base64");
  if (bytes.toString("base64url") === digits.replaceAll("+", "-").replaceAll("/", "_")) return bytes;
  throw invalidField(`${path}.base64`, "is not valid base64");
}
