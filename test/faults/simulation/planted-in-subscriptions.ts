// Mistakes that the rules of delivery must catch, planted from outside by wrapping the log, the store or the worker's calls.
// Each names the `kind` of run that shows it, and the `rules` that it must break.
import { wrapped } from "../../support/wrapped.ts";

/** Changes each state on its way into the store. */
const storing = (change) => (store) =>
  wrapped(store, {
    put(id, { text, revision }, ...rest) {
      const document = JSON.parse(text);
      if (id.startsWith("subscription/")) change(document.value);
      return store.put(id, { text: JSON.stringify(document), revision }, ...rest);
    },
  });

const acking = (change) => (delivery) =>
  wrapped(delivery, { ack: (ack, options) => change(ack, (sent) => delivery.ack(sent, options)) });

export const PLANTED_IN_SUBSCRIPTIONS = {
  "a store that does not compare": {
    kind: "no failure",
    rules: ["shared", "repeated"],
    store: (store) =>
      wrapped(store, {
        put: async (id, next, _, options) =>
          store.put(id, next, (await store.get(id, options))?.revision, options),
      }),
  },
  "a shared page that is confirmed by what the log said before": {
    kind: "no failure",
    rules: ["stale tail"],
    log: (log) => {
      let tail;
      return wrapped(log, {
        async read(from, options) {
          const page = await log.read(from, options);
          tail = page.tail;
          return page;
        },
        describe: async (options) =>
          options.near === undefined ? log.describe(options) : { id: log.id, start: 0, tail },
      });
    },
  },
  "a subscription that forgets its filters": {
    kind: "no failure",
    rules: ["stray"],
    store: storing((state) => state.marks.length > 2 && Object.assign(state, { filters: {} })),
  },
  "an entry that is given back, and dropped": {
    kind: "faults",
    rules: ["lost", "order", "position"],
    delivery: acking((ack, send) => send({ ...ack, unhandled: [] })),
  },
  "an acknowledgement that is never refused": {
    kind: "faults",
    rules: ["late"],
    delivery: acking((ack, send) =>
      send(ack).catch((error) => error.code === "lease_lost" || Promise.reject(error)),
    ),
  },
  "a renewal that is not stored": {
    kind: "no failure",
    rules: ["cut short", "repeated"],
    store: (store) => {
      const ends = {};
      return storing(({ leases }) => {
        for (const [id, endsAt] of Object.entries(leases)) leases[id] = ends[id] ??= endsAt;
      })(store);
    },
  },
  "attempts that are not counted": {
    kind: "bad entries",
    rules: ["not parked", "stalled"],
    store: storing((state) => Object.assign(state, { attempts: {} })),
  },
  "a whole batch blamed for a silent worker": {
    kind: "bad entries",
    rules: ["innocent"],
    store: storing(({ lanes }) => {
      for (const lane of lanes) if (lane.leased) lane.isSuspect = true;
    }),
  },
  "reasons that are not stored": {
    kind: "bad entries",
    rules: ["reason"],
    store: (store) =>
      wrapped(store, {
        put: async (id, ...rest) => id.startsWith("subscription-reasons/") || store.put(id, ...rest),
      }),
  },
  "a subscription with no marks": {
    kind: "log put back",
    rules: ["skipped"],
    store: storing((state) => Object.assign(state, { marks: [] })),
  },
  "a subscription with only its first and last marks": {
    kind: "log put back",
    rules: ["repeated"],
    store: storing(({ marks }) => marks.splice(1, marks.length - 2)),
  },
};
