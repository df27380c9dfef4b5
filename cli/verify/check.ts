// Verifies a journal through its API. It trusts only the key and the earlier signed head that it is given.
import { setTimeout as sleep } from "node:timers/promises";
import {
  type JournalClient,
  type JournalRecord,
  NotFoundError,
  OffsetTrimmedError,
  type RangeOptions,
} from "../../shared/client/index.ts";
import { SHARE_PAGE_BUFFER } from "../../shared/client/pages.ts";
import { LedgerMismatchError } from "../../shared/journal/errors.ts";
import { Audit, isSealed } from "../../shared/journal/ledger/audit.ts";
import { fromBundle } from "../../shared/journal/ledger/ledger.ts";
import { type TileSource, Tree } from "../../shared/journal/ledger/tree.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { readingAhead } from "../../shared/journal/read.ts";
import type { OffsetRange } from "../../shared/journal/skipping-log.ts";
import { pagesOf } from "../../shared/portable/pages/filters.ts";
import { openNote, ProofError, parseVerifierKey, type TreeHead } from "../../shared/portable/tlog/note.ts";
import { tilePath } from "../../shared/portable/tlog/tiles.ts";
import { withTightHeap } from "../../shared/server/lambda/small-heap.ts";

/** A value is hidden at once, and its request is sealed about a second later. */
const SEAL_PAUSES_MS = [0, 250, 500, 1000, 2000, 4000];

/** The ledger does not extend the signed head that was saved earlier. */
export class SavedHeadMismatchError extends ProofError {}

export interface CheckOptions {
  /** By default, the one that the server names. */
  readonly key?: string | undefined;
  readonly earlier?: TreeHead | undefined;
  /** By default every sealed record must be there. */
  readonly from?: number | "earliest" | undefined;
  readonly skipped?: readonly OffsetRange[] | undefined;
  readonly onProgress?: (checked: number, of: number) => void;
}

export interface VerifiedJournal {
  readonly note: string;
  readonly key: string;
  readonly size: number;
  readonly checked: number;
  readonly unsealed: number;
  /** How many of the checked records are erased. */
  readonly erased: number;
}

export function verifyJournal(client: JournalClient, options: CheckOptions = {}): Promise<VerifiedJournal> {
  return withTightHeap(() => verify(client, options));
}

/** The newest signed head, once its signature is checked. */
export async function openHead(
  client: JournalClient,
  options: Pick<CheckOptions, "key" | "earlier">,
): Promise<{ note: string; key: string; head: TreeHead }> {
  const note = await client.ledger.head().catch((error) => {
    const isGone = error instanceof NotFoundError && (options.earlier || options.key !== undefined);
    throw isGone ? new ProofError(`The ledger is gone. ${error.message}`) : error;
  });
  const key = options.key ?? (await client.ledger.key());
  return { note, key, head: await openNote(note, [parseVerifierKey(key) ?? []].flat()) };
}

async function verify(client: JournalClient, options: CheckOptions): Promise<VerifiedJournal> {
  const { earlier, skipped, onProgress } = options;
  const { note, key, head } = await openHead(client, options);
  const tree = await Tree.under(head, tilesOf(client));
  if (earlier) await checkConsistency(earlier, head, tree);

  const from = await firstOffset(client, tree, options.from);
  const audit = await Audit.from(tree, from, skipped);
  const query = { from, limit: LIMITS.pageRecords, [SHARE_PAGE_BUFFER]: true };
  const pages = pagesOf((each: RangeOptions) => client.read(each), query);
  for await (const { entries } of readingAhead(pages)) {
    await audit.check(entries);
    onProgress?.(audit.passedOver + audit.matched, tree.size);
  }
  await audit.reach(Infinity);
  await audit.checkTombstones({
    recordAt: (offset) => recordAt(client, offset),
    acceptsUnsealed: (request) =>
      soon(async () => {
        const later = (await openHead(client, { key })).head;
        const grown = await Tree.under(later, tilesOf(client));
        await checkConsistency(head, later, grown);
        return isSealed(grown, request);
      }),
  });
  const { matched: checked, unsealed, erased } = audit;
  return { note, key, size: tree.size, checked, unsealed, erased };
}

export async function recordAt(client: JournalClient, offset: number): Promise<JournalRecord | undefined> {
  const { entries } = await client.read({ from: offset, limit: 1 });
  return entries.find((record) => record.offset === offset);
}

/** Whether a request is sealed within a few seconds. */
export async function soon(isSealedNow: () => Promise<boolean>): Promise<boolean> {
  for (const ms of SEAL_PAUSES_MS) {
    await sleep(ms);
    if (await isSealedNow()) return true;
  }
  return false;
}

async function checkConsistency(earlier: TreeHead, head: TreeHead, tree: Tree): Promise<void> {
  if (earlier.origin !== head.origin) {
    throw new SavedHeadMismatchError(
      `The ledger is ${head.origin}, and the saved head is of ${earlier.origin}: it has been replaced.`,
    );
  }
  if (earlier.size > head.size) {
    throw new SavedHeadMismatchError(
      `The ledger has ${head.size} records, and had ${earlier.size} at the saved head: it has been cut short.`,
    );
  }
  if (!(await tree.rootAt(earlier.size)).equals(earlier.root)) {
    throw new SavedHeadMismatchError(
      `The ledger's first ${earlier.size} records are not those of the saved head: the history has been rewritten and signed again.`,
    );
  }
}

/** Nothing proves that the oldest records were trimmed and not removed, so skipping sealed ones needs `from`. */
async function firstOffset(client: JournalClient, tree: Tree, from: CheckOptions["from"]): Promise<number> {
  if (typeof from === "number") return from;
  try {
    await client.read({ from: 0, limit: 1 });
    return 0;
  } catch (error) {
    if (!(error instanceof OffsetTrimmedError)) throw error;
    if (from === "earliest" || (await tree.countBelow(error.start)) === 0) return error.start;
    const offset = await tree.offsetOf(0);
    throw new LedgerMismatchError(
      `The records from offset ${offset} up to ${error.start} were sealed, and the journal says that it has trimmed them. ` +
        `If that is meant, add --from ${error.start} or --from earliest.`,
      { details: { offset } },
    );
  }
}

function tilesOf(client: JournalClient): TileSource {
  return {
    async tile(tile) {
      const path = tilePath(tile);
      const response = await client.ledger.tile(path).catch((error) => {
        throw error instanceof NotFoundError
          ? new ProofError(`The ledger's tile ${path} is missing.`)
          : error;
      });
      const bytes = Buffer.from(response.buffer, response.byteOffset, response.length);
      return tile.level === "entries" ? fromBundle(bytes) : bytes;
    },
  };
}
