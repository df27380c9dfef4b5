// The routes of subscriptions, and the worker on them.
import { whereText } from "../portable/pages/where.ts";
import { checkSubscriptionName, nameInPath } from "../portable/subscriptions/names.ts";
import type {
  Batch,
  CreateSubscriptionOptions,
  ParkedPage,
  Subscription,
  SubscriptionCalls,
  Unparked,
  UnparkOptions,
} from "../portable/subscriptions/types.ts";
import { subscribe } from "../portable/subscriptions/worker.ts";
import { timeToSend } from "../portable/time.ts";
import { Entry, type WireEntry } from "./entry.ts";
import { invalidInput } from "./errors.ts";
import {
  checkCallOptions,
  checkCreateSubscriptionOptions,
  checkParkedOptions,
  checkUnparkOptions,
} from "./option-checks.ts";
import { recordOf } from "./pages.ts";
import type { Call, Transport } from "./transport.ts";

type Rest = Pick<Call, "successMarker"> & Partial<Call>;

export function subscriptionCallsOn(transport: Transport): SubscriptionCalls<Entry> {
  async function send<T>(method: Call["method"], name: string, rest: Rest, json?: object): Promise<T> {
    checkSubscriptionName(name, invalidInput);
    const path = `/v1/subscriptions/${nameInPath(name)}${rest.path ?? ""}`;
    const body = json && { body: JSON.stringify(json), contentType: "application/json" };
    return (await transport.send<T>({ ...rest, ...body, method, path })).body;
  }

  async function unpark(name: string, path: string, options: UnparkOptions): Promise<Unparked> {
    checkUnparkOptions(options);
    const { offsets, journal, signal } = options;
    return send("POST", name, { path, successMarker: "count", journal, signal }, { offsets });
  }

  const calls: SubscriptionCalls<Entry> = {
    subscribe: (name, handler, options) =>
      subscribe<Entry>(
        {
          create: (options) => calls.createSubscription(name, options),
          async receive(request, { signal }) {
            const call = {
              path: "/receive",
              successMarker: "lease",
              isPage: true,
              waitSeconds: request.wait,
            };
            const query = { encoding: "base64" };
            const batch = await send<Batch<WireEntry>>("POST", name, { ...call, query, signal }, request);
            return { ...batch, entries: batch.entries.map(recordOf) as Entry[] };
          },
          cancel: ({ signal }) =>
            send("POST", name, { path: "/receive", successMarker: "lease", signal }, { cancel: true }),
          renew: (lease, { signal }) =>
            send("POST", name, { path: "/renew", successMarker: "leaseMs", signal }, { lease }),
          ack: (acknowledgement, { signal }) =>
            send("POST", name, { path: "/ack", successMarker: "lease", signal }, acknowledgement),
          invalid: invalidInput,
        },
        handler,
        options,
      ),
    async createSubscription(name, options = {}) {
      checkCreateSubscriptionOptions(options);
      const { journal, signal } = options;
      return send("PUT", name, { successMarker: "position", journal, signal }, definitionOf(options));
    },
    async subscription(name, options = {}) {
      checkCallOptions(options);
      return send("GET", name, { successMarker: "position", signal: options.signal });
    },
    async subscriptions(options = {}) {
      checkCallOptions(options);
      const call = { method: "GET", path: "/v1/subscriptions", successMarker: "subscriptions" } as const;
      const { signal } = options;
      return (await transport.send<{ subscriptions: Subscription[] }>({ ...call, signal })).body
        .subscriptions;
    },
    async deleteSubscription(name, options = {}) {
      checkCallOptions(options);
      await send("DELETE", name, { successMarker: "name", signal: options.signal });
    },
    async parked(name, options = {}) {
      checkParkedOptions(options);
      const { from, journal, signal } = options;
      const call = { path: "/parked", successMarker: "parked", query: { from, encoding: "base64" } };
      const page = await send<ParkedPage<WireEntry>>("GET", name, { ...call, journal, signal });
      const parked = page.parked.map((each) => ({ ...each, entry: each.entry && new Entry(each.entry) }));
      return { ...page, parked };
    },
    retryParked: (name, options = {}) => unpark(name, "/retry", options),
    discardParked: (name, options = {}) => unpark(name, "/discard", options),
  };
  return calls;
}

/** What is not a filter goes as it is, for the server to refuse with the cause. */
function definitionOf({ filters, from, maxAttempts, leaseSeconds, to }: CreateSubscriptionOptions): object {
  const numbers = { from, maxAttempts, leaseSeconds };
  // JSON would turn these into null, which asks for the default.
  for (const [name, value] of Object.entries(numbers))
    if (typeof value === "number" && !Number.isFinite(value))
      throw invalidInput(name, "must be a whole number");
  if (filters === undefined || filters === null) return { ...numbers, to };
  if (Object.prototype.toString.call(filters) !== "[object Object]")
    throw invalidInput("filters", 'must be an object, such as { prefix: "order-" }');
  const where = whereText(filters.where, invalidInput);
  return {
    ...numbers,
    to,
    filters: { ...filters, where, since: timeToSend(filters, "since", invalidInput) },
  };
}
