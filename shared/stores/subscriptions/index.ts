import type { SubscriptionStore } from "../../journal/subscriptions/store.ts";
import { onDemand } from "../on-demand.ts";

/** The subscription store at `sqlite:path` or `dynamodb://table`. Its driver is loaded on first use. */
export function subscriptionStoreAt(url: string): SubscriptionStore {
  const { opened, close } = onDemand<SubscriptionStore>(url, {
    what: "The subscription store",
    any: "A subscription store",
    sqlite: async (path) => new (await import("./sqlite-subscriptions.ts")).SqliteSubscriptions(path),
    dynamodb: async (table) => new (await import("./dynamodb-subscriptions.ts")).DynamoDbSubscriptions(table),
  });
  return {
    get: async (id, options) => (await opened(options)).get(id, options),
    put: async (id, next, expected, options) => (await opened(options)).put(id, next, expected, options),
    delete: async (id, expected, options) => (await opened(options)).delete(id, expected, options),
    close,
  };
}
