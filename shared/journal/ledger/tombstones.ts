// A tombstone has the digest of the entry that it replaces, so anyone who can write to the log could make one. It counts
// only if the request that it points at names it.
import { includes, type OffsetRange, offsetsIn } from "../../portable/offsets.ts";
import { requestOf } from "../erasure/request.ts";
import { LedgerMismatchError } from "../errors.ts";
import type { JournalRecord } from "../record.ts";
import type { Sealable } from "./hashes.ts";

/** A record as the core decodes it, or as the client does. */
export type Checkable = Sealable & { readonly erased?: { readonly by: number } | undefined };

/** Resolves to the record at an offset, once the caller has checked it against the ledger. */
export type RequestLookup = (by: number, tombstone: number) => Promise<Checkable | undefined>;

/** Give it records in order. A request comes after its tombstones, which wait here until then. */
export class Tombstones {
  count = 0;
  /** Both are by the request's offset. */
  readonly #waiting = new Map<number, [number, number][]>();
  readonly #lookedUp = new Map<number, readonly OffsetRange[]>();

  add(record: Checkable): void {
    const { offset, erased } = record;
    if (this.#waiting.has(offset)) this.#resolve(offset, record);
    this.#lookedUp.delete(offset);
    if (!erased) return;
    // Its digest covers no value, so a value beside it would pass as proven.
    if (record.type !== "entry" || record.op === "erase" || (record.value ?? record.bytes)?.length)
      throw mismatch(offset, "is marked as erased, which no such record can be");
    this.count++;
    const named = this.#lookedUp.get(erased.by);
    if (named && includes(named, offset)) return;
    const ranges = this.#waiting.get(erased.by) ?? [];
    const last = ranges.at(-1);
    if (last?.[1] === offset - 1) last[1] = offset;
    else ranges.push([offset, offset]);
    this.#waiting.set(erased.by, ranges);
  }

  /** Checks those that still wait. More records may follow. */
  async finish(lookUp?: RequestLookup): Promise<void> {
    for (const [by, ranges] of this.#waiting) {
      const first = (ranges[0] as OffsetRange)[0];
      const record = Number.isSafeInteger(by) && by > first ? await lookUp?.(by, first) : undefined;
      if (!record) throw new MissingRequestError(first, by);
      this.#lookedUp.set(by, this.#resolve(by, record));
    }
  }

  #resolve(by: number, record: Checkable): readonly OffsetRange[] {
    const value = Buffer.from(record.value ?? record.bytes ?? []);
    const named = requestOf({ ...record, value } as JournalRecord)?.offsets;
    for (const offset of offsetsIn(this.#waiting.get(by) ?? [])) {
      if (!named) throw mismatch(offset, `is erased by offset ${by}, which is not a request to erase`);
      if (!includes(named, offset))
        throw mismatch(offset, `is erased by the request at offset ${by}, which does not name it`);
    }
    this.#waiting.delete(by);
    return named ?? [];
  }
}

export class MissingRequestError extends LedgerMismatchError {
  constructor(offset: number, by: number) {
    super(`The record at offset ${offset} is erased by a request at offset ${by}, which is missing.`, {
      details: { offset },
    });
  }
}

export function notSealedYet(by: number, tombstone: number): LedgerMismatchError {
  return mismatch(tombstone, `is erased by offset ${by}, which is not sealed yet`);
}

export function mismatch(offset: number, what: string): LedgerMismatchError {
  return new LedgerMismatchError(`The record at offset ${offset} ${what}.`, { details: { offset } });
}
