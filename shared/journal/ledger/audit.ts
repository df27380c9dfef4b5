// Compares records with what was sealed.
import { LEAF_BYTES } from "../../portable/tlog/leaf.ts";
import { TILE_WIDTH } from "../../portable/tlog/tiles.ts";
import { isSkippedIn, type OffsetRange } from "../skipping-log.ts";
import { digestOf, readNumber } from "./hashes.ts";
import { type Checkable, mismatch, notSealedYet, Tombstones } from "./tombstones.ts";
import type { Tree } from "./tree.ts";

const BUNDLES_AHEAD = 8;

/** Where an audit finds a request to erase that was not among its sealed records. */
export interface RequestSource {
  recordAt?: ((offset: number) => Promise<Checkable | undefined>) | undefined;
  /** Whether to accept a request that the audit's tree does not reach. By default none is. */
  acceptsUnsealed?: ((request: Checkable) => boolean | Promise<boolean>) | undefined;
}

/**
 * Give it every record from an offset on, in order, and then call `checkTombstones`. It throws `LedgerMismatchError` at
 * the first that differs.
 */
export class Audit {
  /** The number of sealed records before the audit's first offset. */
  readonly passedOver: number;
  /** The records that matched, and those that came after the last sealed one. */
  matched = 0;
  unsealed = 0;
  readonly #tree: Tree;
  readonly #skipped: readonly OffsetRange[];
  readonly #tombstones = new Tombstones();
  /** The requests that came after the last sealed record. */
  readonly #unsealedRequests = new Map<number, Checkable>();
  readonly #ahead: Promise<Buffer>[] = [];
  #bundle: Buffer = Buffer.alloc(0);
  #at = 0;
  /** The next leaf. */
  #index: number;
  #lastOffset = -1;

  private constructor(tree: Tree, index: number, skipped: readonly OffsetRange[]) {
    this.#tree = tree;
    this.#index = index;
    this.passedOver = index;
    this.#skipped = skipped;
  }

  /** At a `skipped` offset, a record may be in the log or in the ledger alone. */
  static async from(tree: Tree, offset: number, skipped: readonly OffsetRange[] = []): Promise<Audit> {
    return new Audit(tree, await tree.countBelow(offset), skipped);
  }

  async check(records: readonly Checkable[]): Promise<void> {
    for (const record of records) {
      const { offset } = record;
      if (!(offset > this.#lastOffset)) throw mismatch(offset, "is out of order");
      this.#lastOffset = offset;
      // Most records match the next leaf, which avoids an `await`.
      if (this.#nextOffset() !== offset) await this.reach(offset);
      if (this.#index === this.#tree.size) {
        this.unsealed++;
        // A copy, since the page's buffer may be used again.
        if (record.op === "erase")
          this.#unsealedRequests.set(offset, {
            ...record,
            value: Buffer.from(record.value ?? record.bytes ?? []),
          });
      } else if (this.#nextOffset() === offset) {
        const sealed = this.#bundle.toString("latin1", this.#at + 8, this.#at + LEAF_BYTES);
        if (digestOf(record) !== sealed) throw mismatch(offset, "is not the one that was sealed there");
        this.#tombstones.add(record);
        this.matched++;
        this.#step();
      } else if (!this.#isSkipped(offset)) throw mismatch(offset, "was not there when the log was sealed");
    }
  }

  /** Declares that no more records lie below this offset, and throws if a sealed one is missing. */
  async reach(offset: number): Promise<void> {
    for (; this.#index < this.#tree.size; this.#step()) {
      if (this.#at === this.#bundle.length) await this.#nextBundle();
      const sealed = this.#nextOffset() as number;
      if (sealed >= offset) return;
      if (!this.#isSkipped(sealed)) throw mismatch(sealed, "was sealed, and is missing");
    }
  }

  /** How many of the records that matched are tombstones. */
  get erased(): number {
    return this.#tombstones.count;
  }

  /** Throws unless a sealed request names each tombstone so far. */
  checkTombstones({ recordAt, acceptsUnsealed }: RequestSource = {}): Promise<void> {
    return this.#tombstones.finish(async (by, tombstone) => {
      const record = this.#unsealedRequests.get(by) ?? (await recordAt?.(by));
      if (record?.op !== "erase" || (await isSealed(this.#tree, record)) || (await acceptsUnsealed?.(record)))
        return record;
      throw notSealedYet(by, tombstone);
    });
  }

  #nextOffset(): number | undefined {
    return this.#at < this.#bundle.length ? readNumber(this.#bundle, this.#at) : undefined;
  }

  #step(): void {
    this.#at += LEAF_BYTES;
    this.#index++;
  }

  async #nextBundle(): Promise<void> {
    const first = Math.floor(this.#index / TILE_WIDTH);
    const end = Math.min(first + BUNDLES_AHEAD, Math.ceil(this.#tree.size / TILE_WIDTH));
    for (let index = first + this.#ahead.length; index < end; index++) {
      const bundle = this.#tree.bundle(index);
      // Avoids an unhandled rejection. It is awaited later.
      bundle.catch(() => {});
      this.#ahead.push(bundle);
    }
    this.#bundle = await (this.#ahead.shift() as Promise<Buffer>);
    this.#at = (this.#index % TILE_WIDTH) * LEAF_BYTES;
  }

  #isSkipped(offset: number): boolean {
    return isSkippedIn(this.#skipped, offset);
  }
}

/** Whether the tree reaches the record's offset. Throws if it does, and has not sealed that very record. */
export async function isSealed(tree: Tree, record: Checkable): Promise<boolean> {
  const audit = await Audit.from(tree, record.offset);
  await audit.check([record]);
  return audit.matched > 0;
}
