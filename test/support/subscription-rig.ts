// Subscriptions on a real log and a real store, with a clock that the test moves.
import { systemClock } from "../../shared/journal/clock.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { parkedPage, unparkEntries } from "../../shared/journal/subscriptions/parked.ts";
import { checkedAck, checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { assemble } from "../../shared/library/assemble.ts";
import { storesAt } from "../../shared/library/stores.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";

export function subscriptionRig(
  t,
  { store = subscriptionStoreAt("sqlite::memory:"), path = ":memory:" } = {},
) {
  const log = new SqliteLog(path);
  const { source, writer } = assemble(log, storesAt({}), {});
  t.after(() => writer.close().then(() => Promise.all([log.close(), store.close()])));
  let skipped = 0;
  const startedAt = Date.now();
  const clock = { ...systemClock, now: () => startedAt + skipped };
  const parts = { store, source, clock };
  const catalog = new Catalog(parts);
  const rig = {
    parts,
    catalog,
    pass: (ms) => (skipped += ms),
    /** One entry for each key. `undefined` is an entry with no name. */
    commit: (...keys) => writer.commitEntries(keys.map((key) => ({ key, value: "v" }))),
    writer,
    create: async (definition = {}, name = "s") =>
      (await catalog.put(name, checkedSubscription(definition), {})).subscription,
    status: (name = "s") => catalog.get(name, {}),
    parked: async (name = "s") => (await parkedPage(parts, name, {})).parked,
    unpark: (how, offsets, name = "s") => unparkEntries(parts, name, how, { offsets }),
    async receive(limit = 1000, name = "s") {
      const delivery = new Delivery(parts, name);
      const { entries, lease } = await delivery.receive({ limit, waitMs: 0 });
      return {
        entries,
        offsets: entries.map(({ offset }) => offset),
        ack: (more, options = {}) => delivery.ack(checkedAck({ lease, ...more }), options),
        renew: () => delivery.renew(lease, {}),
      };
    },
    /** Until nothing is ready. */
    async *batches(limit, name) {
      for (;;) {
        const batch = await rig.receive(limit, name);
        if (batch.entries.length === 0) return;
        yield batch;
      }
    },
    /** Acknowledges all that is ready, and resolves to the offsets in the order of their delivery. */
    async drain(fails = () => false, limit = 1000, name = "s") {
      const offsets = [];
      for await (const batch of rig.batches(limit, name)) {
        offsets.push(...batch.offsets);
        await batch.ack({ failed: batch.offsets.filter(fails).map((offset) => ({ offset, reason: "no" })) });
      }
      return offsets;
    },
  };
  return rig;
}
