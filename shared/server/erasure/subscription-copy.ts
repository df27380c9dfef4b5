// The reasons of parked entries.
import { systemClock } from "../../journal/clock.ts";
import type { Copy, CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { eraseReasons } from "../../journal/erasure/reasons.ts";
import { inGroups } from "../../journal/in-groups.ts";
import type { Abortable } from "../../journal/log.ts";
import { listingIn } from "../../journal/subscriptions/catalog.ts";
import { firstReasonIn, reasonsIn } from "../../journal/subscriptions/stored.ts";
import { localPathOf } from "../../stores/local-paths.ts";
import { tableOf } from "../../stores/on-demand.ts";
import { openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { storeUrlsOf } from "../settings/stores.ts";

export async function subscriptionCopies(runtime: Runtime, options: Abortable): Promise<Copy[]> {
  const { subscriptions: store } = await runtime.use(openStores);
  const { subscriptions: url } = storeUrlsOf(runtime.settings);
  if (!store || !url) return [];
  const parts = { store, clock: systemClock };
  const listing = listingIn(parts);

  async function settle(requests: readonly Settling[], options: Abortable): Promise<CopyStatus[]> {
    if (!(await firstReasonIn(parts).load(options)).value) return requests.map(() => ({ state: "erased" }));
    const { value: names = [] } = await listing.load(options);
    const found = await inGroups(names, ({ name }) =>
      eraseReasons(reasonsIn(parts, name), requests, options),
    );
    // A late writer's reason starts the time of the table's recovery again.
    const erasedNow = new Set(found.flat());
    const settling = requests.map((each) => (erasedNow.has(each) ? { previous: undefined } : each));
    // Even if none was found, since a retry, a discard or a deletion can have removed one.
    return removeTraces(url as string, settling, options);
  }

  // A store that does not answer may have some, and `settle` then reports the failure.
  const isUnused = await listing.load(options).then(
    ({ value }) => !value,
    () => false,
  );
  // An acknowledgement that read the entry before it was hidden can still park it.
  return [{ name: "subscriptions", place: url, hasLateWriters: true, isUnused, settle }];
}

async function removeTraces(
  url: string,
  requests: readonly Pick<Settling, "previous">[],
  { signal }: Abortable,
): Promise<CopyStatus[]> {
  const table = tableOf(url);
  if (table)
    return (await import("../../stores/dynamodb/recovery.ts")).statusUnderRecovery(table, requests, signal);
  const { scrubFile } = await import("../../stores/sqlite-scrub-file.ts");
  scrubFile(localPathOf(url) as string, { tables: ["journal_subscriptions"] });
  return requests.map(() => ({ state: "erased" }));
}
