// Splits a stream into JSON values: one a line, each indented over several lines, or the elements of an array.

import { stepsOf } from "../journal/json/pointer.ts";
import {
  COMMA,
  childrenOf,
  compact,
  faultIn,
  type JsonFault,
  OPEN_ARRAY,
  OPEN_OBJECT,
  skipSpace,
  valueEnd,
  wholeValue,
} from "../journal/json/scan.ts";
import { LIMITS } from "../journal/limits.ts";
import { ArraySplitter } from "./array-splitter.ts";
import { countLines, entryTooLarge, invalidLine, NEWLINE, withLocation } from "./faults.ts";
import { InputBuffer, type InputItem } from "./input-buffer.ts";

export type { InputItem };

export interface SplitOptions {
  encoding?: string | undefined;
  /** The option that names an encoding, for errors: `charset=` or `--encoding `. */
  encodingOption: string;
  /** How to say that the input is a table, for errors: `add --format csv`. */
  tableOption?: string | undefined;
}

export class Splitter {
  readonly #input: InputBuffer;
  readonly #array: ArraySplitter;
  /** Added to a syntax error, unless the input begins with an object or an array. */
  #tableHint: string;
  #layout: "lines" | "array" | undefined;

  /** With `each`, the values are the elements of the array at that JSON Pointer. */
  constructor(
    { encoding, encodingOption, tableOption }: SplitOptions,
    each?: { pointer: string; field: string },
  ) {
    this.#input = new InputBuffer(encoding, encodingOption);
    this.#tableHint = tableOption ? `. If it is CSV or TSV, ${tableOption}` : "";
    const path =
      each && (each.pointer === "" ? [] : stepsOf(each.pointer, each.field, "/Records or /data/items"));
    this.#array = new ArraySplitter(this.#input, path);
    if (each) this.#layout = "array";
  }

  /** Yields every value before an error, then throws. It buffers at most one unfinished value. */
  *push(chunk: Buffer, last: boolean): Generator<InputItem> {
    this.#input.add(chunk, last);
    this.#layout ??= this.#detectLayout(last);
    if (this.#layout === "lines") yield* this.#lines(last);
    if (this.#layout === "array") yield* this.#array.split(last);
  }

  #detectLayout(last: boolean): "lines" | "array" | undefined {
    const start = skipSpace(this.#input.bytes, 0);
    this.#input.take(this.#input.bytes.subarray(0, start).lastIndexOf(NEWLINE) + 1);
    const rest = this.#input.bytes;
    const first = rest[skipSpace(rest, 0)];
    if (first === OPEN_OBJECT || first === OPEN_ARRAY) this.#tableHint = "";
    if (first !== undefined && first !== OPEN_ARRAY) return "lines";
    const newline = rest.indexOf(NEWLINE);
    const line = newline < 0 ? rest : rest.subarray(0, newline);
    if (line.length > LIMITS.entryBytes) return first === undefined ? "lines" : "array";
    if (first === undefined || (newline < 0 && !last)) return undefined;
    if (faultIn(line)) return "array";
    if (skipSpace(rest, line.length) < rest.length || rest.length > LIMITS.batchBytes) return "lines";
    if (!last) return undefined;
    for (const { start } of childrenOf(line, wholeValue(line))) {
      if (line[start] === OPEN_OBJECT) continue;
      throw invalidLine(
        this.#input.line,
        "is a lone array, which could be one entry or a list of them. Commit it as a single entry, or put each element on its own line",
      );
    }
    return "array";
  }

  *#lines(last: boolean): Generator<InputItem> {
    const rest = this.#input.bytes;
    let start = 0;
    let limit = LIMITS.entryBytes + 3;
    while (start < rest.length) {
      // Blank lines are stepped over here, so that millions of them cost next to nothing.
      const newline = rest[start] === NEWLINE ? start : rest.indexOf(NEWLINE, start);
      if (newline < 0 && !last) break;
      const end = newline < 0 ? rest.length : newline;
      // Concatenated files keep their byte-order marks.
      if (rest[start] === 0xef && rest[start + 1] === 0xbb && rest[start + 2] === 0xbf) start += 3;
      const value = end > start ? rest.subarray(start, end) : undefined;
      if (value && skipSpace(value, 0) < value.length) {
        const item = this.#input.item(value);
        if (!this.#isCompleteLine(value)) {
          const source = this.#indented(rest.subarray(start), value, last);
          if (!source) {
            limit = LIMITS.batchBytes;
            break;
          }
          yield this.#input.item(source, compact(source));
          this.#input.line += countLines(source);
          start += source.length;
          continue;
        }
        yield item;
      }
      start = end + 1;
      this.#input.line++;
    }
    this.#input.bytes = rest.subarray(start);
    if (this.#input.bytes.length > limit) throw entryTooLarge(this.#input.line);
  }

  /** False for a line that opens an object or an array and is valid so far. Throws for an invalid line. */
  #isCompleteLine(line: Buffer): boolean {
    // Indented files would otherwise cost an exception for each entry.
    if (line.length === 1 && line[0] === OPEN_OBJECT) return false;
    const fault = faultIn(line);
    if (!fault) return true;
    const first = line[skipSpace(line, 0)];
    if ((first === OPEN_OBJECT || first === OPEN_ARRAY) && fault.at >= line.length) return false;
    throw withLocation(
      fault,
      line,
      this.#input.line,
      first === COMMA ? ". Only an array has commas between entries" : this.#tableHint,
    );
  }

  /** The multi-line value that begins with `firstLine`, or `undefined` if it continues in the next chunk. */
  #indented(bytes: Buffer, firstLine: Buffer, last: boolean): Buffer | undefined {
    try {
      return bytes.subarray(0, valueEnd(bytes, skipSpace(bytes, 0)));
    } catch (error) {
      if (!last && (error as JsonFault).at >= bytes.length) return undefined;
      // If another entry or nothing follows, the first line is a truncated entry, not the start of an indented one.
      const next = skipSpace(bytes, firstLine.length);
      const isTruncated =
        next === bytes.length || (bytes[next] === OPEN_OBJECT && bytes[next - 1] === NEWLINE);
      if (isTruncated) throw withLocation(faultIn(firstLine), firstLine, this.#input.line);
      const isBelow = (error as JsonFault).at > firstLine.length;
      throw withLocation(
        error,
        bytes,
        this.#input.line,
        isBelow ? `. The entry begins on line ${this.#input.line}` : "",
      );
    }
  }
}
