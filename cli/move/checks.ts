// What a move finds out about the stores while it can still be given up.
// To try a right, it writes what is already there, or has already expired.
import { readSnapshotList, writeSnapshotList } from "../../shared/journal/checkpoint/snapshot-list.ts";
import type { Claim, ClaimStore } from "../../shared/journal/claim-store.ts";
import { systemClock } from "../../shared/journal/clock.ts";
import { forwardingClaim, isForwarding, lastLogOf } from "../../shared/journal/commit/moved-claims.ts";
import { ConfigurationError, JournalMismatchError, messageOf } from "../../shared/journal/errors.ts";
import { checkCopy } from "../../shared/journal/ledger/custody.ts";
import { Follower } from "../../shared/journal/replay/follower.ts";
import { Catalog, listingIn } from "../../shared/journal/subscriptions/catalog.ts";
import type { SubscriptionParts } from "../../shared/journal/subscriptions/stored.ts";
import type { JournalParts } from "../../shared/library/assemble.ts";
import { INDEX_NAME } from "../../shared/portable/replay.ts";
import { retrying } from "../../shared/server/restore/retrying.ts";
import type { Sinks } from "../../shared/server/tasks/sinks.ts";

/** Throws unless every store belongs to the source's journal, and can be given to another. */
export async function checkStores(parts: JournalParts, sinks: Sinks, signal: AbortSignal): Promise<void> {
  const { log, ledger, archive, snapshotStore: store, claims, subscriptions, source } = parts;
  const { id, start } = await log.describe({ signal });
  const copy = await archive?.newest({ signal });
  const head = await ledger?.newest({ signal });
  checkCopy(head, copy);
  if (head?.archive && head.archive.start < start && !copy) {
    throw new ConfigurationError(
      `Name the archive in JOURNAL_ARCHIVE. It has the records below offset ${start}.`,
    );
  }
  if (store) {
    const list = await readSnapshotList({ store, signal }, id);
    if (list.generation > 0) await writeSnapshotList({ store, signal }, list);
  }
  if (claims) await retrying(signal, () => checkClaims(claims, id, signal));
  if (subscriptions)
    await retrying(signal, () =>
      checkSubscriptions({ store: subscriptions, source, clock: systemClock }, signal),
    );
  for (const { name, open, skips } of await sinks.list()) {
    const check = async (): Promise<void> => {
      const sink = await open();
      const state = await sink.state({ signal });
      if (state && state.journal !== id) throw new JournalMismatchError("It", state.journal, id);
      if (state && !state.rebuild) await sink.apply([], state, state, { signal });
      if (state && sink.sweep) await new Follower(name, sink, source).catchUp({ signal, skips });
    };
    await retrying(signal, check).catch((error: unknown) => {
      signal.throwIfAborted();
      const what = name === INDEX_NAME ? "The index" : `Sink ${name}`;
      throw new ConfigurationError(`${what} cannot be moved. ${sinks.redact(messageOf(error))}`);
    });
  }
}

async function checkClaims(claims: ClaimStore, id: string, signal: AbortSignal): Promise<void> {
  const now = Date.now();
  // The first page shows whose they are. It can also have claims that a restore left in doubt.
  const page: Claim[] = (await claims.all(now, { signal }).next()).value ?? [];
  const journals = [
    ...new Set(page.filter((claim) => !isForwarding(claim)).map(({ journalId }) => journalId)),
  ];
  const logs = await Promise.all(journals.map((each) => lastLogOf(claims, each, now, { signal })));
  if (logs[0] !== undefined && !logs.includes(id))
    throw new JournalMismatchError("The claim store", logs[0], id);
  await claims.insert(forwardingClaim("probe", id, now - 86_400_000), now, { signal });
}

async function checkSubscriptions(parts: SubscriptionParts, signal: AbortSignal): Promise<void> {
  const foreign = (await new Catalog(parts).needs({ signal })).find(({ offset }) => offset === null);
  if (foreign) {
    throw new ConfigurationError(
      `The subscription ${foreign.name} belongs to another journal. Check JOURNAL_SUBSCRIPTIONS, or delete it.`,
    );
  }
  await listingIn(parts).update((listing) => listing && [...listing], { signal });
}
