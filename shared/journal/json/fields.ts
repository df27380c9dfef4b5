// Finds the value at a JSON Pointer in an entry's bytes, and compares it.
import { isUtf8 } from "node:buffer";
import { canonicalNumber, compareNumbers } from "./numbers.ts";
import {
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
} from "./scan.ts";

const BACKSLASH = 0x5c;

/** `text` is a string's characters, a number or literal as it is written, and empty for an object or array. */
export interface FieldValue {
  readonly type: "string" | "number" | "literal" | "object" | "array";
  readonly text: string;
}

/** Gives `undefined` if there is no value at the pointer. It does not check that all the bytes are JSON. */
export type FieldReader = (bytes: Buffer) => FieldValue | undefined;

export function isJson(bytes: Buffer): boolean {
  return isUtf8(bytes) && faultIn(bytes) === undefined;
}

/** Of members with the same name the last counts, as in `JSON.parse` and jq. */
export function fieldReader(steps: readonly string[]): FieldReader {
  let found: Span | undefined;
  const visit = (bytes: Buffer, start: number, depth: number): number => {
    const [step, isObject] = [steps[depth], bytes[start] === OPEN_OBJECT];
    if (step === undefined || !(isObject || bytes[start] === OPEN_ARRAY)) {
      const end = valueEnd(bytes, start);
      if (step === undefined) found = { start, end };
      return end;
    }
    let index = 0;
    return walk(bytes, start, (child, name) => {
      if (!(isObject ? isNamed(bytes, name, step) : String(index++) === step)) return valueEnd(bytes, child);
      found = undefined;
      return visit(bytes, child, depth + 1);
    });
  };
  return (bytes) => {
    const start = skipSpace(bytes, 0);
    if (bytes[start] !== OPEN_OBJECT && bytes[start] !== OPEN_ARRAY) return undefined;
    found = undefined;
    try {
      visit(bytes, start, 0);
    } catch (error) {
      if (error instanceof JsonFault) return undefined;
      throw error;
    }
    return found && valueIn(bytes, found);
  };
}

/** Decodes only a name that has an escape or is not ASCII, since a scan compares every name of every entry. */
function isNamed(bytes: Buffer, name: Span, wanted: string): boolean {
  const length = name.end - name.start - 2;
  for (let at = 0; at < length; at++) {
    const byte = bytes[name.start + 1 + at] as number;
    if (byte === BACKSLASH || byte > 0x7f) return stringOf(bytes, name) === wanted;
    if (byte !== wanted.charCodeAt(at)) return false;
  }
  return length === wanted.length;
}

/** The checked value at `span`. */
export function valueIn(bytes: Buffer, span: Span): FieldValue {
  const first = bytes[span.start];
  if (first === QUOTE) return { type: "string", text: stringOf(bytes, span) };
  if (first === OPEN_OBJECT) return { type: "object", text: "" };
  if (first === OPEN_ARRAY) return { type: "array", text: "" };
  const text = bytes.toString("latin1", span.start, span.end);
  return { type: /^[tfn]/.test(text) ? "literal" : "number", text };
}

/** Equal values, and only they, have the same canonical form. An object or array has none. */
export function canonical({ type, text }: FieldValue): string | undefined {
  if (type === "string") return `"${text}`;
  return type === "number" ? canonicalNumber(text) : text || undefined;
}

/** `NaN` for values of different types. Strings are ordered by code point. */
export function compareValues(a: FieldValue, b: FieldValue): number {
  if (a.type !== b.type) return Number.NaN;
  if (a.type === "number") return compareNumbers(a.text, b.text);
  return Buffer.compare(Buffer.from(a.text), Buffer.from(b.text));
}
