// Validates JSON and finds its parts without building values, so that no number is rounded and no byte changes.

/** `at` is the index of the first invalid byte, or the length if the input ends too soon. */
export class JsonFault extends Error {
  readonly at: number;

  constructor(at: number, expected: string) {
    super(expected);
    this.at = at;
  }
}

/** The half-open range of a value's bytes. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
const BACKSLASH = 0x5c;
export const COLON = 0x3a;
const MINUS = 0x2d;
const ZERO = 0x30;
const ESCAPES = Buffer.from('"\\/bfnrt');
const HEX_DIGITS = Buffer.from("0123456789abcdefABCDEF");
const WORDS = new Map(["true", "false", "null"].map((word) => [word.charCodeAt(0), word]));

export function skipSpace(bytes: Buffer, from: number): number {
  let at = from;
  for (; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte !== 0x20 && byte !== 0x0a && byte !== 0x09 && byte !== 0x0d) break;
  }
  return at;
}

/** Checks that `bytes` are exactly one value, with any white space around it. */
export function wholeValue(bytes: Buffer): Span {
  const start = skipSpace(bytes, 0);
  const end = valueEnd(bytes, start);
  const rest = skipSpace(bytes, end);
  if (rest < bytes.length) throw new JsonFault(rest, "nothing after the value");
  return { start, end };
}

/** `undefined` if `bytes` are exactly one JSON value. */
export function faultIn(bytes: Buffer): JsonFault | undefined {
  try {
    wholeValue(bytes);
    return undefined;
  } catch (error) {
    return error as JsonFault;
  }
}

/** Checks the value at `start`. It does not recurse, so any depth is safe. */
export function valueEnd(bytes: Buffer, start: number): number {
  const open: number[] = [];
  for (let at = start; ; ) {
    const first = bytes[at];
    if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
      at = skipSpace(bytes, at + 1);
      // In ASCII, each closing bracket is two above its opening one.
      if (bytes[at] !== first + 2) {
        open.push(first);
        if (first === OPEN_OBJECT) at = memberValueStart(bytes, at);
        continue;
      }
      at++;
    } else at = first === QUOTE ? stringEnd(bytes, at) : scalarEnd(bytes, at);

    for (;;) {
      if (open.length === 0) return at;
      const inner = open[open.length - 1] as number;
      at = skipSpace(bytes, at);
      if (bytes[at] === COMMA) {
        at = skipSpace(bytes, at + 1);
        if (inner === OPEN_OBJECT) at = memberValueStart(bytes, at);
        break;
      }
      if (bytes[at] !== inner + 2) {
        throw new JsonFault(at, inner === OPEN_OBJECT ? '"," or "}"' : '"," or "]"');
      }
      open.pop();
      at++;
    }
  }
}

/** The members of a checked object, repeats included, or the elements of a checked array, named by index. */
export function* childrenOf(bytes: Buffer, parent: Span): Generator<Span & { readonly name: string }> {
  const isObject = bytes[parent.start] === OPEN_OBJECT;
  if (!isObject && bytes[parent.start] !== OPEN_ARRAY) return;
  for (let at = skipSpace(bytes, parent.start + 1), index = 0; at < parent.end - 1; index++) {
    const name = isObject ? stringOf(bytes, { start: at, end: stringEnd(bytes, at) }) : String(index);
    const start = isObject ? memberValueStart(bytes, at) : at;
    const end = valueEnd(bytes, start);
    yield { name, start, end };
    at = skipSpace(bytes, skipSpace(bytes, end) + 1);
  }
}

/**
 * Checks the object or array at `start` in one pass, and returns its end. `visit` gets each child's start and,
 * in an object, its name. It checks that child, and returns its end.
 */
export function walk(bytes: Buffer, start: number, visit: (start: number, name: Span) => number): number {
  const close = (bytes[start] as number) + 2;
  const isObject = bytes[start] === OPEN_OBJECT;
  let at = skipSpace(bytes, start + 1);
  if (bytes[at] === close) return at + 1;
  for (; ; at = skipSpace(bytes, at + 1)) {
    const value = isObject ? memberValueStart(bytes, at) : at;
    at = skipSpace(bytes, visit(value, { start: at, end: isObject ? stringEnd(bytes, at) : at }));
    if (bytes[at] === close) return at + 1;
    if (bytes[at] !== COMMA) throw new JsonFault(at, isObject ? '"," or "}"' : '"," or "]"');
  }
}

/** The text of a checked string. */
export function stringOf(bytes: Buffer, { start, end }: Span): string {
  const text = bytes.toString("utf8", start + 1, end - 1);
  return text.includes("\\") ? JSON.parse(`"${text}"`) : text;
}

/** A checked value without the white space between its tokens. */
export function compact(bytes: Buffer): Buffer {
  const out = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = skipSpace(bytes, 0); at < bytes.length; at = skipSpace(bytes, at)) {
    const end = bytes[at] === QUOTE ? stringEnd(bytes, at) : at + 1;
    while (at < end) out[length++] = bytes[at++] as number;
  }
  return out.subarray(0, length);
}

function memberValueStart(bytes: Buffer, nameStart: number): number {
  if (bytes[nameStart] !== QUOTE) throw new JsonFault(nameStart, "a member's name in double quotes");
  const colon = skipSpace(bytes, stringEnd(bytes, nameStart));
  if (bytes[colon] !== COLON) throw new JsonFault(colon, '":"');
  return skipSpace(bytes, colon + 1);
}

function stringEnd(bytes: Buffer, start: number): number {
  for (let at = start + 1; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    if (byte === QUOTE) return at + 1;
    if (byte < 0x20) throw new JsonFault(at, "a closing quote, or an escape in place of a control character");
    if (byte !== BACKSLASH) continue;
    if (bytes[++at] === 0x75) {
      for (const last = at + 4; at < last; ) {
        if (!HEX_DIGITS.includes(bytes[++at] ?? 0)) throw new JsonFault(at, "four hex digits after \\u");
      }
    } else if (!ESCAPES.includes(bytes[at] ?? 0)) {
      throw new JsonFault(at, "an escape (a backslash itself is written \\\\)");
    }
  }
  throw new JsonFault(bytes.length, "a closing quote");
}

function scalarEnd(bytes: Buffer, start: number): number {
  let at = start;
  if (bytes[at] === MINUS || isDigit(bytes[at])) {
    if (bytes[at] === MINUS) at++;
    at = bytes[at] === ZERO ? at + 1 : digitsEnd(bytes, at);
    if (bytes[at] === 0x2e) at = digitsEnd(bytes, at + 1);
    if (bytes[at] !== 0x65 && bytes[at] !== 0x45) return at;
    return digitsEnd(bytes, bytes[at + 1] === MINUS || bytes[at + 1] === 0x2b ? at + 2 : at + 1);
  }
  const word = WORDS.get(bytes[at] ?? 0);
  if (word === undefined) throw new JsonFault(at, "a value");
  for (; at < start + word.length; at++) {
    if (bytes[at] !== word.charCodeAt(at - start)) {
      throw new JsonFault(at < bytes.length ? start : at, "a value");
    }
  }
  return at;
}

function digitsEnd(bytes: Buffer, start: number): number {
  let at = start;
  while (isDigit(bytes[at])) at++;
  if (at === start) throw new JsonFault(at, "a digit");
  return at;
}

function isDigit(byte: number | undefined): boolean {
  return byte !== undefined && byte >= ZERO && byte <= ZERO + 9;
}
