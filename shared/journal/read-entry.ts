// An entry as the library's callers get it: the core's, with the client's `bytes`, `text()` and `json()`.
import { decodeText, type Erased, erasedMessage, type JournalEntry } from "../portable/entries/entry.ts";
import { type InexactNumber, parseExactly } from "../portable/entries/exact-json.ts";
import { ErasedError, JournalError } from "./errors.ts";
import { checkJsonOptions } from "./option-checks.ts";
import type { CheckpointRecord, Entry, JournalRecord } from "./record.ts";

export type ReadRecord = ReadEntry | CheckpointRecord;

class InexactNumberError extends JournalError {
  readonly code = "inexact_number";
}

export class ReadEntry implements Entry, JournalEntry {
  readonly type = "entry";
  readonly offset: number;
  readonly timestamp: number;
  readonly value: Buffer;
  readonly key: JournalEntry["key"];
  readonly op: JournalEntry["op"];
  readonly contentType: JournalEntry["contentType"];
  readonly principal: JournalEntry["principal"];
  readonly traceparent: Entry["traceparent"];
  declare readonly stream?: string;
  declare readonly version?: number;
  declare readonly erased?: Erased;

  constructor(entry: Entry) {
    this.offset = entry.offset;
    this.timestamp = entry.timestamp;
    this.value = entry.value;
    this.key = entry.key;
    this.op = entry.op;
    this.contentType = entry.contentType;
    this.principal = entry.principal;
    this.traceparent = entry.traceparent;
    if (entry.stream !== undefined) Object.assign(this, { stream: entry.stream, version: entry.version });
    if (entry.erased) Object.assign(this, { erased: entry.erased });
  }

  get bytes(): Uint8Array {
    // Not the Buffer itself, whose `slice` and `toString` differ from those of the client's bytes.
    return new Uint8Array(this.value.buffer, this.value.byteOffset, this.value.length);
  }

  text(): string {
    if (this.erased) {
      const details = { offset: this.offset, by: this.erased.by };
      throw new ErasedError(erasedMessage(this.offset, this.erased), { details });
    }
    return decodeText(this.value);
  }

  json<T = unknown>(options?: { inexact?: InexactNumber }): T {
    checkJsonOptions(options);
    return parseExactly(this.text(), options?.inexact, (message) => new InexactNumberError(message)) as T;
  }
}

// Programs hand entries to libraries that take only plain objects, such as DynamoDB's marshaller, and those tell
// by the constructor. Defining the three members on each entry instead would slow a long read by a third.
ReadEntry.prototype.constructor = Object;

export function readRecordOf(record: JournalRecord): ReadRecord {
  return record.type === "entry" ? new ReadEntry(record) : record;
}
