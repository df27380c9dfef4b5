// Subscriptions on a log whose entries can be given any age.
import { systemClock } from "../../shared/journal/clock.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { put, testJournal } from "./sink-journal.ts";

/** `url` is the subscriptions' store, by default the log's own file. */
export function agedSubscriptions(t, url?) {
  const journal = testJournal(t);
  const { log } = journal;
  const store = subscriptionStoreAt(url ?? `sqlite:${journal.environment.JOURNAL_PATH}`);
  t.after(() => store.close());
  const parts = { store, source: { log, secondaries: [] }, clock: systemClock };
  const catalog = new Catalog(parts);
  const format = new RecordFormat(log.topic);
  const append = async (records, hours) =>
    log.append(await log.ticket(), records, {
      timestamps: records.map(() => Date.now() - hours * 3_600_000),
    });
  return {
    ...journal,
    store,
    catalog,
    commitAged: (hours, key) => append(format.encodeEntries([put(key)], {}), hours),
    markAged: async (hours) => append([format.encodeMarker((await log.describe()).tail)], hours),
    create: (name, options = {}) =>
      catalog.put(name, checkedSubscription({ maxAttempts: 1, ...options }), {}),
    /** Handles all that there is, and parks the entries at `failing`. */
    async work(name, failing = []) {
      const delivery = new Delivery(parts, name);
      for (;;) {
        const { entries, lease } = await delivery.receive({ limit: 100, waitMs: 0 });
        if (!lease) return;
        const failed = entries.flatMap(({ offset }) =>
          failing.includes(offset) ? { offset, reason: "no" } : [],
        );
        await delivery.ack({ lease, failed, unhandled: [] }, {});
      }
    },
  };
}
