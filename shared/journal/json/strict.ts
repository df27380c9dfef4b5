// JSON that every reader takes the same way, which is the only kind that a schema can vouch for.
import { isUtf8 } from "node:buffer";
import { survives } from "../../portable/entries/exact-json.ts";
import { pointerTo } from "./pointer.ts";
import { mayBeAmbiguous } from "./prescan.ts";
import { faultIn, OPEN_ARRAY, OPEN_OBJECT, skipSpace, stringOf, valueEnd, walk } from "./scan.ts";

/** A validator recurses. */
const MAX_DEPTH = 100;
const NUMBER = /^[-\d]/;

/** `rule` completes a sentence about the value at `pointer`, and quotes none of it. */
export interface Flaw {
  readonly pointer: string;
  readonly rule: string;
  /** The index of the byte at fault. */
  readonly at?: number | undefined;
}

export type Parsed = { readonly value: unknown; readonly flaw?: undefined } | { readonly flaw: Flaw };

export function parseStrictly(bytes: Buffer): Parsed {
  const text = bytes.toString();
  // Bad UTF-8 decodes to U+FFFD, and looking for that is free in a string of one-byte characters.
  if (text.includes("\ufffd") && !isUtf8(bytes))
    return { flaw: { pointer: "", rule: "must be JSON in UTF-8" } };
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    const { message, at } = faultIn(bytes) ?? {};
    return { flaw: { pointer: "", rule: `must be JSON: expected ${message} at byte ${at}`, at } };
  }
  const flaw = mayBeAmbiguous(bytes, MAX_DEPTH) ? ambiguityIn(bytes) : undefined;
  return flaw ? { flaw } : { value };
}

/** The first in valid JSON. */
function ambiguityIn(bytes: Buffer): Flaw | undefined {
  const steps: string[] = [];
  let flaw: Flaw | undefined;
  const note = (at: number, rule: string): void => {
    flaw ??= { pointer: pointerTo(steps), rule, at };
  };
  function visit(start: number): number {
    const isObject = bytes[start] === OPEN_OBJECT;
    const isNested = isObject || bytes[start] === OPEN_ARRAY;
    if (isNested && steps.length === MAX_DEPTH) note(start, `is nested more than ${MAX_DEPTH} levels deep`);
    if (!isNested || flaw) {
      const end = valueEnd(bytes, start);
      const token = bytes.toString("latin1", start, end);
      if (NUMBER.test(token) && !survives(token))
        note(start, "is a number that a double cannot hold, so it must be written as a string");
      return end;
    }
    const names = new Set<string>();
    return walk(bytes, start, (at, span) => {
      const name = isObject ? stringOf(bytes, span) : String(names.size);
      steps.push(name);
      if (names.size === names.add(name).size) note(at, "is given twice");
      const end = visit(at);
      steps.pop();
      return end;
    });
  }
  visit(skipSpace(bytes, 0));
  return flaw;
}
