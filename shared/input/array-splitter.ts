// Streams the elements of a JSON array. It buffers at most one element, whatever surrounds the array.

import { pointerTo } from "../journal/json/pointer.ts";
import {
  CLOSE_ARRAY,
  COLON,
  COMMA,
  compact,
  JsonFault,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  skipSpace,
  stringOf,
  valueEnd,
} from "../journal/json/scan.ts";
import { LIMITS } from "../journal/limits.ts";
import { entryTooLarge, invalidLine, NEWLINE } from "./faults.ts";
import type { InputBuffer, InputItem } from "./input-buffer.ts";

const BOM = Buffer.from("\ufeff");
const MAX_DEPTH = 10_000;
/** How many members' names an error lists. */
const MAX_NAMES = 8;

type Expected = "value" | "first" | "name" | ":" | "," | "nothing";

/** An object or an array that is open. */
interface Level {
  readonly isObject: boolean;
  readonly line: number;
  /** Whether it is the array that the path names, or one of its ancestors. */
  readonly onPath: boolean;
  /** How many children have begun, and the name of the last. */
  count: number;
  name: string;
  /** Whether one of its children has matched the path's next step. */
  found: boolean;
  readonly names: string[];
}

export class ArraySplitter {
  readonly #input: InputBuffer;
  readonly #path: readonly string[];
  readonly #allowsManyValues: boolean;
  readonly #open: Level[] = [];
  #expected: Expected = "value";

  /** With a `path`, the input is any number of values, each with an array there. Without, it is one array. */
  constructor(input: InputBuffer, path?: readonly string[]) {
    this.#input = input;
    this.#path = path ?? [];
    this.#allowsManyValues = path !== undefined;
  }

  /** Yields every element before an error, then throws. */
  *split(last: boolean): Generator<InputItem> {
    const input = this.#input;
    for (;;) {
      input.take(skipSpace(input.bytes, 0));
      const next = input.bytes[0];
      const level = this.#open.at(-1);
      if (next === undefined && !(last && level)) return;
      if (this.#expected === "nothing") throw invalidLine(input.line, "has more after the end of the array");
      // Concatenated files keep their byte-order marks.
      if (!level && next === BOM[0] && input.bytes.length < BOM.length && !last) return;
      if (!level && input.bytes.subarray(0, BOM.length).equals(BOM)) input.take(BOM.length);
      else if (level && this.#consumePunctuation(level, next)) continue;
      else if (level?.onPath && this.#open.length > this.#path.length) {
        const source = this.#nextValue(last);
        if (!source) return;
        const item = input.item(source, source.includes(NEWLINE) ? compact(source) : source);
        this.#advance(source.length, ",");
        yield item;
      } else if (
        !(level && this.#expected === "name"
          ? this.#consumeName(level, last)
          : this.#consumeValue(level, last))
      )
        return;
    }
  }

  /** False if a name or a value comes next, and not punctuation. */
  #consumePunctuation(level: Level, next: number | undefined): boolean {
    const expected = this.#expected;
    const child = level.isObject ? "name" : "value";
    if (
      (expected === "first" || expected === ",") &&
      next === (level.isObject ? OPEN_OBJECT + 2 : CLOSE_ARRAY)
    ) {
      this.#close(level);
    } else if (expected === "first") this.#expected = child;
    else if (expected === ",") {
      if (next !== COMMA) throw this.#syntaxError(level.isObject ? '"," or "}"' : '"," or "]"');
      this.#advance(1, child);
    } else if (expected === ":") {
      if (next !== COLON) throw this.#syntaxError('":"');
      this.#advance(1, "value");
    } else return false;
    return true;
  }

  /** False if the name may continue in the next chunk. */
  #consumeName(level: Level, last: boolean): boolean {
    if (this.#input.bytes[0] !== QUOTE) throw this.#syntaxError("a member's name in double quotes");
    const source = this.#nextValue(last);
    if (!source) return false;
    if (level.onPath) level.name = stringOf(this.#input.item(source).value, { start: 0, end: source.length });
    if (level.onPath && level.names.length <= MAX_NAMES) level.names.push(level.name.slice(0, 64));
    this.#advance(source.length, ":");
    return true;
  }

  /** Enters an object or an array, and skips any other value. False if it may continue in the next chunk. */
  #consumeValue(parent: Level | undefined, last: boolean): boolean {
    const { bytes, line } = this.#input;
    const depth = this.#open.length;
    const isObject = bytes[0] === OPEN_OBJECT;
    const opens = isObject || bytes[0] === OPEN_ARRAY;
    const length = opens ? 1 : this.#nextValue(last)?.length;
    if (length === undefined) return false;
    const onPath = !parent || this.#isNextStep(parent);
    if (onPath && (!opens || (isObject && depth === this.#path.length))) {
      const what = isObject
        ? "an object"
        : bytes[0] === QUOTE
          ? "a string"
          : bytes.toString("latin1", 0, Math.min(length, 20));
      throw this.#noArray(line, `It has ${what} ${this.#describePath(depth)}`);
    }
    if (depth === MAX_DEPTH) throw invalidLine(line, `is nested more than ${MAX_DEPTH} levels deep`);
    if (opens) this.#open.push({ isObject, line, onPath, count: 0, name: "", found: false, names: [] });
    this.#advance(length, opens ? "first" : ",");
    return true;
  }

  #isNextStep(parent: Level): boolean {
    const name = parent.isObject ? parent.name : String(parent.count);
    parent.count++;
    if (!parent.onPath || name !== this.#path[this.#open.length - 1]) return false;
    if (parent.found) {
      throw invalidLine(
        this.#input.line,
        `has the member ${JSON.stringify(name)} twice, so its entries are unclear`,
      );
    }
    parent.found = true;
    return true;
  }

  #close({ onPath, found, line, isObject, names, count }: Level): void {
    const depth = this.#open.length - 1;
    if (onPath && !found && depth < this.#path.length) {
      const listed = names.map((name, at) => (at < MAX_NAMES ? JSON.stringify(name) : "more")).join(", ");
      const has = isObject
        ? count > 0
          ? `the members ${listed}`
          : "no members"
        : `an array of length ${count}`;
      throw this.#noArray(line, `It has ${has} ${this.#describePath(depth)}`);
    }
    this.#open.pop();
    this.#advance(1, depth > 0 ? "," : this.#allowsManyValues ? "value" : "nothing");
  }

  /** The value at the front of the input, or `undefined` if it may continue in the next chunk. */
  #nextValue(last: boolean): Buffer | undefined {
    const { bytes, line } = this.#input;
    let end = bytes.length;
    try {
      end = valueEnd(bytes, 0);
    } catch (error) {
      if (last || (error as JsonFault).at < bytes.length) throw this.#input.withLocation(error as JsonFault);
    }
    // Indentation does not count towards an entry's size, so an element may be larger than an entry.
    if (end > LIMITS.batchBytes) throw entryTooLarge(line);
    return end < bytes.length || last ? bytes.subarray(0, end) : undefined;
  }

  #advance(length: number, then: Expected): void {
    this.#input.take(length);
    this.#expected = then;
  }

  #describePath(depth: number): string {
    return depth === 0 ? "at its top" : `at ${pointerTo(this.#path.slice(0, depth))}`;
  }

  #noArray(line: number, instead: string): Error {
    return invalidLine(line, `has no array ${this.#describePath(this.#path.length)}. ${instead}`);
  }

  #syntaxError(expected: string): unknown {
    return this.#input.withLocation(new JsonFault(0, expected));
  }
}
