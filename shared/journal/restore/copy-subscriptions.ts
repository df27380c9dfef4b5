// Carries subscriptions between an embedded log's file and a copy of them. A copy that is out of date only repeats entries.
import { systemClock } from "../clock.ts";
import { listingIn } from "../subscriptions/catalog.ts";
import type { Document, DocumentParts } from "../subscriptions/documents.ts";
import type { SubscriptionStore } from "../subscriptions/store.ts";
import { firstReasonIn, type Reasons, reasonsIn, stateIn } from "../subscriptions/stored.ts";

const LOST_REASON = "The reason was lost with the log's file.";

/** Whether the store has ever had a subscription. */
export async function isInUse(store: SubscriptionStore): Promise<boolean> {
  return (await read(listingIn(partsOf(store)))) !== undefined;
}

/** A subscription that `target` has already keeps its state. The listing comes last, so a rerun finishes the work. */
export async function copySubscriptions(source: SubscriptionStore, target: SubscriptionStore): Promise<void> {
  const [from, to] = [partsOf(source), partsOf(target)];
  const listing = await read(listingIn(from));
  if (!listing) return;
  for (const { name } of listing) {
    const [state, reasons] = [await read(stateIn(from, name)), await read(reasonsIn(from, name))];
    const kept = await stateIn(to, name).update((existing) => existing ?? state, {});
    if (!kept || !reasons) continue;
    await firstReasonIn(to).update((first) => first ?? { at: to.clock.now() }, {});
    await reasonsIn(to, name).update((existing) => (existing ? withTexts(existing, reasons) : reasons), {});
  }
  await listingIn(to).update((existing = []) => {
    const added = listing.filter(({ name }) => !existing.some((each) => each.name === name));
    return [...existing, ...added].sort((a, b) => (a.name < b.name ? -1 : 1));
  }, {});
}

/** Makes `backup` the same as `source`, but for the reasons' texts: those can quote a value, and no erasure comes here. */
export async function mirrorSubscriptions(
  source: SubscriptionStore,
  backup: SubscriptionStore,
  journal: string,
): Promise<void> {
  const [from, to] = [partsOf(source), partsOf(backup)];
  const listing = await read(listingIn(from));
  if (!listing) return;
  const names = [...new Set([...listing, ...((await read(listingIn(to))) ?? [])].map(({ name }) => name))];
  // The journal has moved to another log, and keeps its subscriptions in what was the backup.
  for (const name of names) if ((await read(stateIn(to, name)))?.formerJournals?.includes(journal)) return;
  for (const name of names) {
    const reasons = await read(reasonsIn(from, name));
    await replace(reasonsIn(to, name), reasons && mapped(reasons, () => LOST_REASON));
    await replace(stateIn(to, name), await read(stateIn(from, name)));
  }
  await replace(listingIn(to), listing);
}

/** An older copy of the log's file has some of the texts that the mirror lacks. */
function withTexts(reasons: Reasons, others: Reasons): Reasons {
  return mapped(reasons, (offset) => {
    const [own, other] = [reasons[offset], others[offset]];
    return own?.reason === LOST_REASON && other?.parkedAt === own.parkedAt ? other.reason : undefined;
  });
}

function mapped(reasons: Reasons, textAt: (offset: number) => string | undefined): Reasons {
  return Object.fromEntries(
    Object.entries(reasons).map(([offset, each]) => [
      offset,
      { ...each, reason: textAt(Number(offset)) ?? each.reason },
    ]),
  );
}

async function replace<T extends object>(document: Document<T>, value: T | undefined): Promise<void> {
  await document.update((old) => (JSON.stringify(old) === JSON.stringify(value) ? old : value), {
    mayLose: true,
  });
}

async function read<T extends object>(document: Document<T>): Promise<T | undefined> {
  return (await document.load({})).value;
}

function partsOf(store: SubscriptionStore): DocumentParts {
  return { store, clock: systemClock };
}
