// Subscriptions for the library. Its workers share the work with those that use the API, through the same store.
import { pause, systemClock } from "../journal/clock.ts";
import { invalidField } from "../journal/errors.ts";
import { checkJournal } from "../journal/identity.ts";
import {
  checkCreateSubscriptionOptions,
  checkParkedOptions,
  checkPrepareOptions,
  checkUnparkOptions,
} from "../journal/option-checks.ts";
import type { QuerySource } from "../journal/query/view.ts";
import { ReadEntry } from "../journal/read-entry.ts";
import { Catalog, noSubscriptions } from "../journal/subscriptions/catalog.ts";
import { Delivery, refusePush } from "../journal/subscriptions/delivery.ts";
import { parkedPage, unparkEntries } from "../journal/subscriptions/parked.ts";
import {
  checkedAck,
  checkedOffsets,
  checkedSubscription,
  wholeNumber,
} from "../journal/subscriptions/requests.ts";
import type { SubscriptionStore } from "../journal/subscriptions/store.ts";
import type { SubscriptionParts } from "../journal/subscriptions/stored.ts";
import type { Closing } from "../portable/election/campaign.ts";
import type { SubscriptionCalls, Unparked, UnparkOptions } from "../portable/subscriptions/types.ts";
import { STOP_GRACE_MS, subscribe, type WorkerHost } from "../portable/subscriptions/worker.ts";
import { abortable, withGrace } from "../portable/waits.ts";

export function subscriptionCallsOn(
  store: SubscriptionStore | undefined,
  source: QuerySource,
  closing: Closing,
): SubscriptionCalls<ReadEntry> {
  const open = (): SubscriptionParts => {
    closing.signal.throwIfAborted();
    return { store: store ?? noSubscriptions(), source, clock: systemClock };
  };
  const catalog = (options: unknown): Catalog => {
    checkPrepareOptions(options);
    return new Catalog(open());
  };
  const unpark = async (
    name: string,
    how: "retry" | "discard",
    options: UnparkOptions,
  ): Promise<Unparked> => {
    checkUnparkOptions(options);
    const [parts, offsets] = [open(), checkedOffsets({ offsets: options.offsets })];
    await checkJournal(source.log, options);
    return { count: await unparkEntries(parts, name, how, { offsets, signal: options.signal }) };
  };
  const calls: SubscriptionCalls<ReadEntry> = {
    async subscribe(name, handler, options) {
      const delivery = new Delivery({ ...open(), authorize: refusePush }, name);
      const host = hostOf(delivery, (options) => calls.createSubscription(name, options));
      const working = subscribe(host, handler, options, closing.signal);
      // A handler may be the one that closes the journal, so that must not wait for it without end.
      closing.waitFor(withGrace(STOP_GRACE_MS, [closing.signal], (late) => abortable(working, late)));
      return working;
    },
    async createSubscription(name, options = {}) {
      checkCreateSubscriptionOptions(options);
      const { filters, from, maxAttempts, leaseSeconds, to, signal } = options;
      if (to !== undefined)
        throw invalidField("to", "is for the API, since only the server knows its targets");
      const [parts, wanted] = [open(), checkedSubscription({ filters, from, maxAttempts, leaseSeconds })];
      await checkJournal(source.log, options);
      return (await new Catalog(parts).put(name, wanted, { signal })).subscription;
    },
    subscription: async (name, options = {}) => catalog(options).get(name, options),
    subscriptions: async (options = {}) => catalog(options).list(options),
    deleteSubscription: async (name, options = {}) => catalog(options).delete(name, options),
    async parked(name, options = {}) {
      checkParkedOptions(options);
      const [parts, from] = [open(), wholeNumber("from", options.from, 0, Number.MAX_SAFE_INTEGER)];
      await checkJournal(source.log, options);
      const page = await parkedPage(parts, name, { from, signal: options.signal });
      const parked = page.parked.map((each) => ({ ...each, entry: each.entry && new ReadEntry(each.entry) }));
      return { ...page, parked };
    },
    retryParked: (name, options = {}) => unpark(name, "retry", options),
    discardParked: (name, options = {}) => unpark(name, "discard", options),
  };
  return calls;
}

function hostOf(delivery: Delivery, create: WorkerHost<ReadEntry>["create"]): WorkerHost<ReadEntry> {
  return {
    create,
    async receive({ limit, wait }, { signal }) {
      const batch = await delivery.receive({ limit, waitMs: wait * 1000, signal });
      // An embedded journal never waits for I/O, so a backlog would otherwise keep all timers from firing.
      await pause(systemClock, 0);
      return { ...batch, entries: batch.entries.map((entry) => new ReadEntry(entry)) };
    },
    renew: async (lease, options) => ({ leaseMs: await delivery.renew(lease, options) }),
    ack: (acknowledgement, options) => delivery.ack(checkedAck(acknowledgement), options),
    invalid: invalidField,
  };
}
