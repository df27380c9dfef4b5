// Buffers the part of a JSON input that is decoded, but not yet split into entries.

import { JsonFault } from "../journal/json/scan.ts";
import { LIMITS } from "../journal/limits.ts";
import { Decoder } from "./decode.ts";
import { checkDecoded, countLines, entryTooLarge, withLocation } from "./faults.ts";

/** One validated JSON value, with no line break in it. */
export interface InputItem {
  readonly value: Buffer;
  /** The line on which it begins, from 1. */
  readonly line: number;
  /** For a row with a CR in a cell: the value that earlier releases committed, with every line end as LF. */
  readonly legacyValue?: Buffer;
}

/** How much consumed input is kept, for error messages. */
const CONTEXT_BYTES = 80;

export class InputBuffer {
  bytes: Buffer = Buffer.alloc(0);
  /** The line on which `bytes` begin. */
  line = 1;
  /** `bytes`, preceded by some of the consumed input. */
  #withContext: Buffer = this.bytes;
  readonly #decoder: Decoder;
  readonly #encodingOption: string;

  constructor(encoding: string | undefined, encodingOption: string) {
    this.#decoder = new Decoder(encoding);
    this.#encodingOption = encodingOption;
  }

  add(chunk: Buffer, last: boolean): void {
    const decoded = this.#decoder.push(chunk, last);
    const kept = this.#withContext.subarray(-(this.bytes.length + CONTEXT_BYTES));
    this.#withContext = kept.length > 0 ? Buffer.concat([kept, decoded]) : decoded;
    this.bytes = this.#withContext.subarray(kept.length - this.bytes.length);
  }

  take(length: number): void {
    if (length === 0) return;
    this.line += countLines(this.bytes.subarray(0, length));
    this.bytes = this.bytes.subarray(length);
  }

  /** Turns a fault in `bytes`, which can begin in the middle of a line, into an error with its line. */
  withLocation({ at, message }: JsonFault): unknown {
    const consumed = this.#withContext.subarray(0, this.#withContext.length - this.bytes.length);
    return withLocation(
      new JsonFault(consumed.length + at, message),
      this.#withContext,
      this.line - countLines(consumed),
    );
  }

  /** `source` begins on the current line. */
  item(source: Buffer, value = source): InputItem {
    if (value.length > LIMITS.entryBytes) throw entryTooLarge(this.line);
    checkDecoded(source, this.line, this.#decoder.encoding, this.#encodingOption);
    return { value, line: this.line };
  }
}
