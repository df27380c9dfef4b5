// A quick look at JSON, which spares most values a careful one. It has false positives, but no false negatives.
import { CLOSE_ARRAY, COMMA, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from "./scan.ts";

const BACKSLASH = 0x5c;
const CLOSE_OBJECT = 0x7d;
/** A double holds any number of this many digits. */
const SAFE_DIGITS = 15;
const IN_ARRAY = -1;
/** Up to this length, a loop finds a string's end faster than `indexOf`. */
const SHORT_STRING = 32;
/** Hashes of the names in the open objects. With more names than this, parsing is faster than searching. */
const hashes = new Int32Array(500);
/** For each enclosing level, its `namesStart`. No `maxDepth` may be above its length. */
const outerStarts = new Int32Array(1000);

/** For any bytes. It is false for JSON that is deeper than `maxDepth`. */
export function mayRepeatNames(bytes: Buffer, maxDepth: number): boolean {
  const first = bytes[0] ?? 0;
  return (first === OPEN_OBJECT || first === OPEN_ARRAY || first <= 0x20) && prescan(bytes, maxDepth, false);
}

/** Whether valid JSON may repeat a name, be deeper than `maxDepth`, or have a number that a double cannot hold. */
export function mayBeAmbiguous(bytes: Buffer, maxDepth: number): boolean {
  return prescan(bytes, maxDepth, true);
}

/** Runs for every entry, so it only compares hashes of names. */
function prescan(bytes: Buffer, maxDepth: number, isStrict: boolean): boolean {
  const { length } = bytes;
  let count = 0;
  let depth = 0;
  // Where the innermost object's names begin in `hashes`.
  let namesStart = IN_ARRAY;
  let nameIsNext = false;
  for (let at = 0; at < length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE && !nameIsNext) at = endOfString(bytes, at + 1);
    else if (byte === QUOTE) {
      let hash = 0;
      for (let char = bytes[++at]; char !== QUOTE; char = bytes[++at]) {
        // An escape can spell one name in two ways.
        if (char === BACKSLASH || char === undefined) return true;
        hash = (Math.imul(hash, 31) + char) | 0;
      }
      if (count === hashes.length) return true;
      for (let other = namesStart; other < count; other++) if (hashes[other] === hash) return true;
      hashes[count++] = hash;
      nameIsNext = false;
    } else if (byte === COMMA) nameIsNext = namesStart !== IN_ARRAY;
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      if (depth === maxDepth) return isStrict;
      outerStarts[depth++] = namesStart;
      nameIsNext = byte === OPEN_OBJECT;
      namesStart = nameIsNext ? count : IN_ARRAY;
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (depth <= 1) return false;
      if (namesStart !== IN_ARRAY) count = namesStart;
      namesStart = outerStarts[--depth] as number;
      nameIsNext = false;
    } else if (isStrict && isDigitOrPoint(byte)) {
      const start = at;
      while (at + 1 < length && isDigitOrPoint(bytes[at + 1])) at++;
      if (at - start >= SAFE_DIGITS || bytes[at + 1] === 0x65 || bytes[at + 1] === 0x45) return true;
    }
  }
  return false;
}

function isDigitOrPoint(byte = 0): boolean {
  return (byte >= 0x30 && byte <= 0x39) || byte === 0x2e;
}

function endOfString(bytes: Buffer, start: number): number {
  let at = start;
  for (; at < bytes.length && bytes[at] !== QUOTE; at += bytes[at] === BACKSLASH ? 2 : 1) {
    if (at !== start + SHORT_STRING) continue;
    const quote = bytes.indexOf(QUOTE, at);
    if (quote > 0 && bytes[quote - 1] !== BACKSLASH) return quote;
  }
  return at;
}
