// An entry as it comes back, with its exact bytes.

import { fromBase64 } from "../portable/bytes.ts";
import {
  decodeText,
  type Erased,
  erasedMessage,
  type JournalEntry,
  type Principal,
} from "../portable/entries/entry.ts";
import { type InexactNumber, parseExactly } from "../portable/entries/exact-json.ts";
import { ErasedError, inexactNumber } from "./errors.ts";
import { checkJsonOptions } from "./option-checks.ts";

export type { Principal };

export type EntryFields = Omit<Entry, "bytes" | "text" | "json">;
export type WireEntry = EntryFields & { readonly base64: string };

export class Entry implements JournalEntry {
  readonly type = "entry";
  readonly offset: number;
  /** Milliseconds since the epoch. */
  readonly timestamp: number;
  readonly key: string | undefined;
  /** Both are present on an entry of a stream, and on no other. */
  declare readonly stream?: string;
  declare readonly version?: number;
  /** `erase` marks a request to erase. */
  readonly op: "put" | "delete" | "erase" | undefined;
  readonly contentType: string | undefined;
  readonly principal: Principal | undefined;
  /** Present if the value has been erased. `bytes` is then empty, and `text` and `json` throw. */
  declare readonly erased?: Erased;
  /** Exactly what was committed. */
  readonly bytes: Uint8Array;

  constructor(wire: WireEntry | EntryFields, bytes: Uint8Array = fromBase64((wire as WireEntry).base64)) {
    this.offset = wire.offset;
    this.timestamp = wire.timestamp;
    this.key = wire.key;
    if (wire.stream !== undefined) Object.assign(this, { stream: wire.stream, version: wire.version });
    this.op = wire.op;
    this.contentType = wire.contentType;
    this.principal = wire.principal;
    if (wire.erased) Object.assign(this, { erased: wire.erased });
    this.bytes = bytes;
  }

  /** Throws if the bytes are not UTF-8. */
  text(): string {
    if (this.erased) {
      const details = { offset: this.offset, by: this.erased.by };
      throw new ErasedError("erased", erasedMessage(this.offset, this.erased), { details });
    }
    return decodeText(this.bytes);
  }

  /** Throws `inexact_number` rather than round a number, unless `inexact` says what to make of it. */
  json<T = unknown>(options?: { inexact?: InexactNumber }): T {
    checkJsonOptions(options);
    return parseExactly(this.text(), options?.inexact, inexactNumber) as T;
  }
}
