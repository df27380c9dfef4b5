// Takes each entry's key from its JSON, by JSON Pointer (RFC 6901).
import { checkEntry } from "../journal/entry-input.ts";
import { InvalidInputError, JournalError, TooLargeError } from "../journal/errors.ts";
import { stepsOf } from "../journal/json/pointer.ts";
import { childrenOf, QUOTE, type Span, skipSpace, stringOf, wholeValue } from "../journal/json/scan.ts";
import { invalidLine } from "./faults.ts";
import type { InputItem } from "./split.ts";

const NO_VALUE = Buffer.alloc(0);

/** `field` is the option's name, for errors. A numeric key is its digits, as they are written. */
export function keyReader(pointer: string, field: string): (item: InputItem) => string {
  const names = stepsOf(pointer, field, "/id or /order/id");
  return ({ value, line }) => {
    let span: Span =
      value.at(-1) === 0x7d ? { start: skipSpace(value, 0), end: value.length } : wholeValue(value);
    for (const name of names) {
      let found: Span | undefined;
      for (const child of childrenOf(value, span)) {
        if (child.name !== name) continue;
        if (found) {
          throw invalidLine(line, `has the member ${JSON.stringify(name)} twice, so its key is unclear`);
        }
        found = child;
      }
      if (!found) {
        const like = [...childrenOf(value, span)].find(
          (child) => child.name.toLowerCase() === name.toLowerCase(),
        );
        const hint = like ? `. It has ${JSON.stringify(like.name)}, and a pointer is case-sensitive` : "";
        throw invalidLine(line, `has nothing at ${pointer} to take its key from${hint}`);
      }
      span = found;
    }
    if (value[span.start] === QUOTE) return checkKey(stringOf(value, span), line);
    const source = value.toString("latin1", span.start, span.end);
    if (/^[-\d]/.test(source)) return checkKey(source, line);
    throw invalidLine(line, `has neither a string nor a number at ${pointer} to take its key from`);
  };
}

function checkKey(key: string, line: number): string {
  try {
    checkEntry({ value: NO_VALUE, key });
    return key;
  } catch (error) {
    if (!(error instanceof JournalError)) throw error;
    const Kind = error instanceof TooLargeError ? TooLargeError : InvalidInputError;
    throw new Kind(`Line ${line}: ${error.message}`, { details: { ...error.details, line } });
  }
}
