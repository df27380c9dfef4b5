// Verifies the entries under one prefix. Tiles are closed to a tenant, so each entry takes a proof of its own.

import {
  type Entry,
  type JournalClient,
  NotFoundError,
  type RangeOptions,
  verifyReceipt,
} from "../../shared/client/index.ts";
import { receiptOf } from "../../shared/client/receipt.ts";
import { LedgerMismatchError } from "../../shared/journal/errors.ts";
import { pagesOf } from "../../shared/portable/pages/filters.ts";
import { type CheckOptions, openHead, type VerifiedJournal } from "./check.ts";

const PROOFS_AT_ONCE = 8;

export async function verifyPrefix(
  client: JournalClient,
  prefix: string,
  options: Pick<CheckOptions, "key" | "from"> & { onProgress(checked: number): void },
): Promise<VerifiedJournal> {
  const { note, key, head } = await openHead(client, options);
  let [checked, unsealed] = [0, 0];

  async function check(entry: Entry): Promise<void> {
    const { offset } = entry;
    const proof = await client.ledger.proof(offset).catch((error) => {
      if (!(error instanceof NotFoundError)) throw error;
      // A tree of that size reaches at least that far, so the server cannot pass this one off as new.
      if (offset < head.size)
        throw new LedgerMismatchError(`The entry at offset ${offset} has no proof.`, { details: { offset } });
    });
    if (proof === undefined) unsealed++;
    else {
      await verifyReceipt(receiptOf(entry, proof), key).catch((error) => {
        throw Object.assign(error, { details: { offset } });
      });
      checked++;
    }
  }

  const query = { from: options.from ?? 0 };
  for await (const { entries } of pagesOf((each: RangeOptions) => client.read({ ...each, prefix }), query)) {
    for (let at = 0; at < entries.length; at += PROOFS_AT_ONCE) {
      await Promise.all(entries.slice(at, at + PROOFS_AT_ONCE).map(check));
      options.onProgress(checked);
    }
  }
  return { note, key, size: head.size, checked, unsealed };
}
