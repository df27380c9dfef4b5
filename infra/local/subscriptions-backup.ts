// An embedded log keeps its subscriptions in its own file, so they would be lost with it, and after a restore their
// workers would start again from the first entry. The local stack therefore copies them to claims.db. It does so on a
// timer, since replay's process and library programs change them too, and since no acknowledgement should wait for it.
import { join } from "node:path";
import {
  copySubscriptions,
  isInUse,
  mirrorSubscriptions,
} from "../../shared/journal/restore/copy-subscriptions.ts";
import type { SubscriptionStore } from "../../shared/journal/subscriptions/store.ts";
import { openStores } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { storeUrlsOf } from "../../shared/server/settings/stores.ts";
import { localPathOf } from "../../shared/stores/local-paths.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";

const EVERY_MS = 2000;

/** The store, if it is the log's own file. */
export async function subscriptionsInLog(runtime: Runtime): Promise<SubscriptionStore | undefined> {
  const { log, subscriptions } = storeUrlsOf(runtime.settings);
  const isInLog = localPathOf(log) !== undefined && subscriptions === log;
  return isInLog ? (await runtime.use(openStores)).subscriptions : undefined;
}

/** Only into a file that has never had any, since otherwise those that it lacks were deleted. Resolves to both stores. */
export async function putBackSubscriptions(
  runtime: Runtime,
  directory: string,
): Promise<{ store: SubscriptionStore; backup: SubscriptionStore } | undefined> {
  const store = await subscriptionsInLog(runtime);
  if (!store) return undefined;
  const backup = await runtime.use(() => subscriptionStoreAt(`sqlite:${join(directory, "claims.db")}`));
  if (!(await isInUse(store))) await copySubscriptions(backup, store);
  return { store, backup };
}

/** Resolves to a function that makes a last copy, and stops. `journal` is the log's id. */
export async function backUpSubscriptions(
  runtime: Runtime,
  directory: string,
  journal: string,
): Promise<() => Promise<void>> {
  const stores = await putBackSubscriptions(runtime, directory);
  if (!stores) return async () => {};
  let last = Promise.resolve();
  const copy = (): Promise<void> => {
    last = last
      .then(() => mirrorSubscriptions(stores.store, stores.backup, journal))
      .catch((error) => runtime.logger.warn("subscriptions not backed up", { error }));
    return last;
  };
  const timer = setInterval(copy, EVERY_MS);
  return () => {
    clearInterval(timer);
    return copy();
  };
}
