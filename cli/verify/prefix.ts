// Verifies the entries under one prefix. Tiles are closed to a tenant, so each entry takes a proof of its own.

import {
  ForbiddenError,
  type JournalClient,
  type JournalRecord,
  NotFoundError,
  type RangeOptions,
  verifyReceipt,
} from "../../shared/client/index.ts";
import { receiptOf } from "../../shared/client/receipt.ts";
import { LedgerMismatchError } from "../../shared/journal/errors.ts";
import { mismatch, notSealedYet, Tombstones } from "../../shared/journal/ledger/tombstones.ts";
import { pagesOf } from "../../shared/portable/pages/filters.ts";
import { type CheckOptions, openHead, recordAt, soon, type VerifiedJournal } from "./check.ts";

const PROOFS_AT_ONCE = 8;

export async function verifyPrefix(
  client: JournalClient,
  prefix: string,
  options: Pick<CheckOptions, "key" | "from"> & { onProgress(checked: number): void },
): Promise<VerifiedJournal & { readonly requestsChecked: boolean }> {
  const { note, key, head } = await openHead(client, options);
  let [checked, unsealed] = [0, 0];
  const tombstones = new Tombstones();

  /** Throws if it is sealed as something else. */
  async function isSealed(entry: JournalRecord): Promise<boolean> {
    const { offset } = entry;
    const proof = await client.ledger.proof(offset).catch((error) => {
      if (!(error instanceof NotFoundError)) throw error;
      // A tree of that size reaches at least that far, so the server cannot pass this one off as new.
      if (offset < head.size)
        throw new LedgerMismatchError(`The entry at offset ${offset} has no proof.`, { details: { offset } });
    });
    if (proof === undefined) return false;
    const { origin } = await verifyReceipt(receiptOf(entry, proof), key).catch((error) => {
      throw Object.assign(error, { details: { offset } });
    });
    if (origin === head.origin) return true;
    throw mismatch(offset, "has a proof from another ledger");
  }

  async function sealedRequest(by: number, tombstone: number): Promise<JournalRecord | undefined> {
    const record = await recordAt(client, by);
    if (record?.type !== "entry" || record.op !== "erase" || (await soon(() => isSealed(record))))
      return record;
    throw notSealedYet(by, tombstone);
  }

  const query = { from: options.from ?? 0 };
  for await (const { entries } of pagesOf((each: RangeOptions) => client.read({ ...each, prefix }), query)) {
    for (let at = 0; at < entries.length; at += PROOFS_AT_ONCE) {
      const some = entries.slice(at, at + PROOFS_AT_ONCE);
      const sealed = await Promise.all(some.map(isSealed));
      for (const entry of some.filter((_, each) => sealed[each])) {
        tombstones.add(entry);
        checked++;
      }
      unsealed += sealed.filter((each) => !each).length;
      options.onProgress(checked);
    }
  }
  // A request has no name, so no tenant can read one.
  const requestsChecked = await tombstones.finish(sealedRequest).then(
    () => true,
    (error) => (error instanceof ForbiddenError ? false : Promise.reject(error)),
  );
  return { note, key, size: head.size, checked, unsealed, erased: tombstones.count, requestsChecked };
}
