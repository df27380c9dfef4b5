// The items of a DynamoDB sink.
import type { AttributeValue } from "@aws-sdk/client-dynamodb";
import type { Entry } from "../../journal/record.ts";
import type { SinkState } from "../../journal/replay/sink.ts";
import type { Item } from "../dynamodb/items.ts";
import { jsonTextOf, numberParts, tokensOf } from "./json.ts";
import { storedKey } from "./rows.ts";

export const KEYED = "key:";
export const KEYLESS = "offset:";

/** An item holds 400 KB. This much is for the value and its JSON, and the rest for the other attributes. */
export const INLINE_BYTES = 250_000;
/** Far above what the API takes, but another program can write headers of any length. */
const MAX_TEXT_LENGTH = 8192;
const MAX_DEPTH = 31;
const MAX_DIGITS = 38;
/** A tombstone must outlast any invocation, and those end within 15 minutes. */
const TOMBSTONE_SECONDS = 86_400;

export function idOf({ key, offset }: Entry): string {
  return key === undefined ? KEYLESS + offset : KEYED + storedKey(key);
}

export function numberOf(value: number): AttributeValue {
  return { N: String(value) };
}

/** With `valueUrl`, the item points to its value instead of holding it. */
export function itemOf(entry: Entry, { journal, generation }: SinkState, valueUrl?: string): Item {
  const item: Item = {
    id: { S: idOf(entry) },
    journal: { S: journal },
    generation: numberOf(generation),
    offset: numberOf(entry.offset),
    timestamp: numberOf(entry.timestamp),
  };
  const { key, stream, version, contentType, traceparent, principal } = entry;
  if (version !== undefined) item.version = numberOf(version);
  for (const [name, text] of Object.entries({ key, stream, contentType, traceparent, ...principal })) {
    if (text !== undefined) item[name] = { S: text.slice(0, MAX_TEXT_LENGTH).toWellFormed() };
  }
  if (entry.erased) return { ...item, erasedBy: numberOf(entry.erased.by) };
  if (valueUrl !== undefined) return { ...item, valueUrl: { S: valueUrl } };
  item.value = { B: entry.value };
  const json = documentOf(entry.value, INLINE_BYTES - entry.value.length);
  if (json) item.json = json;
  return item;
}

/** Marks a deleted key, so that a late write of an older entry fails its condition. */
export function tombstoneOf(id: string, generation: number, offset: number): Item {
  return {
    id: { S: id },
    generation: numberOf(generation),
    offset: numberOf(offset),
    deleted: { BOOL: true },
    ttl: numberOf(Math.floor(Date.now() / 1000) + TOMBSTONE_SECONDS),
  };
}

/** The value as DynamoDB's own maps, lists and numbers, if they can hold it exactly in `maxBytes`. */
function documentOf(value: Buffer, maxBytes: number): AttributeValue | undefined {
  const json = jsonTextOf(value);
  if (json === undefined) return undefined;
  const top: AttributeValue[] = [];
  const open: (AttributeValue[] | Item)[] = [top];
  let name: string | undefined;
  let bytes = 0;
  for (const token of tokensOf(json)) {
    const parent = open.at(-1) as AttributeValue[] | Item;
    if (token === "]" || token === "}") {
      open.pop();
      continue;
    }
    // An upper bound on the size that DynamoDB counts.
    bytes += Buffer.byteLength(token) + 3;
    if (bytes > maxBytes) return undefined;
    if (!Array.isArray(parent) && name === undefined) {
      name = stringOf(token);
      // DynamoDB rejects an empty name, and the SDK drops `__proto__`.
      if (!name || name === "__proto__") return undefined;
      continue;
    }
    const attribute = attributeOf(token);
    if (!attribute) return undefined;
    if (Array.isArray(parent)) parent.push(attribute);
    else parent[name as string] = attribute;
    name = undefined;
    const child = attribute.L ?? attribute.M;
    if (child && open.push(child) > MAX_DEPTH + 1) return undefined;
  }
  return top[0];
}

function attributeOf(token: string): AttributeValue | undefined {
  if (token === "{") return { M: {} };
  if (token === "[") return { L: [] };
  if (token === "null") return { NULL: true };
  if (token === "true" || token === "false") return { BOOL: token === "true" };
  if (!token.startsWith('"')) return decimalOf(token);
  const text = stringOf(token);
  return text === undefined ? undefined : { S: text };
}

function stringOf(token: string): string | undefined {
  if (!token.includes("\\")) return token.slice(1, -1);
  const text: string = JSON.parse(token);
  return text.isWellFormed() ? text : undefined;
}

/** DynamoDB's numbers have 38 digits, and a magnitude from 1e-130 to just under 1e126. */
function decimalOf(token: string): AttributeValue | undefined {
  const { whole = "", fraction = "", exponent = 0 } = numberParts(token) ?? {};
  const digits = whole + fraction;
  const first = digits.search(/[1-9]/);
  if (first < 0) return { N: "0" };
  const magnitude = whole.length - first - 1 + exponent;
  const fits = magnitude >= -130 && magnitude <= 125 && !/[1-9]/.test(digits.slice(first + MAX_DIGITS));
  return fits ? { N: token } : undefined;
}
