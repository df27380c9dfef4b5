// Errors that name the line of the input.
import { isUtf8 } from "node:buffer";
import { InvalidInputError, TooLargeError } from "../journal/errors.ts";
import { JsonFault } from "../journal/json/scan.ts";
import { LIMITS } from "../journal/limits.ts";

export const NEWLINE = 0x0a;

export function invalidLine(line: number, fault: string): InvalidInputError {
  return new InvalidInputError(`Line ${line} ${fault}.`, { details: { line } });
}

/** `override` is the option that names the header's line, which turns these checks off. */
export function notDataError(line: number, looksLike: string, override: string): InvalidInputError {
  return invalidLine(line, `looks like ${looksLike}. Remove it, or take every row as data with ${override}`);
}

export function entryTooLarge(line: number): TooLargeError {
  const limit = LIMITS.entryBytes;
  return new TooLargeError(`The entry at line ${line} is over the limit of ${limit} bytes.`, {
    details: { line, limit },
  });
}

export function batchTooLarge(found: string, limit: number): TooLargeError {
  return new TooLargeError(`The batch has ${found}; the limit is ${limit}.`, {
    details: { field: "entries", limit },
  });
}

export function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) count++;
  return count;
}

/** `bytes` have been through the decoder, and begin on `firstLine`. `option` is how a user names an encoding. */
export function checkDecoded(bytes: Buffer, firstLine: number, encoding: string, option: string): void {
  if (isUtf8(bytes)) return;
  const repaired = Buffer.from(bytes.toString());
  const at = bytes.findIndex((byte, index) => byte !== repaired[index]);
  throw invalidLine(
    firstLine + countLines(bytes.subarray(0, at)),
    `is not valid ${encoding.toUpperCase()}. Save the input as UTF-8, or name its encoding, as in ${option}windows-1252`,
  );
}

/** Gives a `JsonFault` in `bytes`, which begin on `firstLine`, its line and context. Returns other errors as is. */
export function withLocation(error: unknown, bytes: Buffer, firstLine: number, hint = ""): unknown {
  if (!(error instanceof JsonFault)) return error;
  const before = bytes.subarray(0, error.at);
  const lead = [...before.toString("utf8", Math.max(before.lastIndexOf(NEWLINE) + 1, error.at - 80))];
  const where = lead.join("").trim() === "" ? "at its start" : `after \`${lead.slice(-20).join("").trim()}\``;
  return invalidLine(
    firstLine + countLines(before),
    `is not valid JSON: expected ${error.message} ${where}, but ${foundAt(bytes, error.at)}${hint}`,
  );
}

function foundAt(bytes: Buffer, at: number): string {
  const code = bytes.toString("utf8", at, at + 4).codePointAt(0);
  if (code === undefined || code === NEWLINE) return "it ends there";
  const word = /^(\w+|[!-~])/.exec(bytes.toString("latin1", at, at + 12))?.[0];
  if (word) return `found \`${word}\``;
  return `found U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
}
