// Opens a journal's log and its other stores from their URLs. Only this file knows which kinds of log there are.
import type { ClaimStore } from "../journal/claim-store.ts";
import type { FileStore } from "../journal/file-store.ts";
import type { IndexStore } from "../journal/index/index-store.ts";
import { SignedHeads } from "../journal/ledger/signed-head.ts";
import type { Log } from "../journal/log.ts";
import type { SubscriptionStore } from "../journal/subscriptions/store.ts";
import type { KafkaLogOptions } from "../kafka/kafka-log.ts";
import { claimStoreAt } from "../stores/claims/index.ts";
import { fileStoreAt } from "../stores/files/index.ts";
import { indexStoreAt } from "../stores/index/index.ts";
import { tableOf } from "../stores/on-demand.ts";
import { subscriptionStoreAt } from "../stores/subscriptions/index.ts";

export type LogUrl = `sqlite:${string}` | `dynamodb://${string}` | `kafka:${string}`;

/** What a topic's URL leaves out: where its brokers are, and how to sign in to them. */
export type BrokerConnection = Omit<KafkaLogOptions, "topic">;

export type StoreUrls = {
  readonly [Name in "log" | "claims" | "subscriptions" | "index" | "snapshots" | "ledger" | "archive"]?:
    | string
    | undefined;
};

/** What a journal keeps besides its log. Each is absent if the journal has none. */
export interface Stores {
  readonly claims: ClaimStore | undefined;
  readonly subscriptions: SubscriptionStore | undefined;
  readonly index: IndexStore | undefined;
  readonly snapshotStore: FileStore | undefined;
  readonly ledger: SignedHeads | undefined;
  readonly archive: SignedHeads | undefined;
  close(): Promise<void>;
}

/** Only the driver that the URL needs is loaded. */
export async function logAt(url: LogUrl, connection: () => BrokerConnection): Promise<Log> {
  const name = url.slice(url.indexOf(":") + 1);
  if (url.startsWith("sqlite:")) return new (await import("../stores/log/sqlite-log.ts")).SqliteLog(name);
  const table = tableOf(url);
  if (table) return new (await import("../stores/log/dynamodb/dynamodb-log.ts")).DynamoDbLog(table);
  return new (await import("../kafka/kafka-log.ts")).KafkaLog({ ...connection(), topic: name });
}

/** An embedded log keeps its claims and its index in its own file, so all who open that file share them. Subscriptions are kept with the claims. */
export function withDefaultStores(urls: StoreUrls): StoreUrls {
  const ownFile = urls.log?.startsWith("sqlite:") ? urls.log : undefined;
  const claims = urls.claims ?? ownFile;
  return { ...urls, claims, subscriptions: urls.subscriptions ?? claims, index: urls.index ?? ownFile };
}

/** No store is touched, and no driver loaded, until its first call. */
export function storesAt(given: StoreUrls): Stores {
  const urls = withDefaultStores(given);
  const open = <T>(url: string | undefined, at: (url: string) => T): T | undefined =>
    url === undefined ? undefined : at(url);
  const stores = {
    claims: open(urls.claims, claimStoreAt),
    subscriptions: open(urls.subscriptions, subscriptionStoreAt),
    index: open(urls.index, indexStoreAt),
    snapshotStore: open(urls.snapshots, fileStoreAt),
    ledger: open(urls.ledger, (url) => new SignedHeads(fileStoreAt(url, "ledger"))),
    archive: open(urls.archive, (url) => new SignedHeads(fileStoreAt(url, "archive"))),
  };
  return {
    ...stores,
    async close() {
      await Promise.all(Object.values(stores).map((store) => store?.close()));
    },
  };
}
