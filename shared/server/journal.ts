// The journal that the settings describe. Each part is opened when a function first uses it.
import type { Snapshots } from "../journal/checkpoint/snapshots.ts";
import type { Log } from "../journal/log.ts";
import { assemble, type JournalParts } from "../library/assemble.ts";
import { type BrokerConnection, logAt, type Stores, storesAt } from "../library/stores.ts";
import type { Runtime } from "./runtime.ts";
import { brokerOptions } from "./settings/broker-options.ts";
import { isPolicyChecked } from "./settings/msk-serverless.ts";
import { notSet } from "./settings/setting.ts";
import { actsAsCaller, logUrlOf, storeUrlsOf } from "./settings/stores.ts";

/** Under the service's own identity. */
export async function openParts(runtime: Runtime): Promise<JournalParts> {
  return partsOn(runtime, await runtime.use(openLog));
}

export async function partsOn(runtime: Runtime, log: Log): Promise<JournalParts> {
  const { settings, logger } = runtime;
  return assemble(log, await runtime.use(openStores), {
    skipped: settings.JOURNAL_SKIP_OFFSETS,
    checkpointsFrom: settings.JOURNAL_CHECKPOINTS_FROM,
    indexFields: settings.JOURNAL_INDEX_FIELDS,
    indexSeparators: settings.JOURNAL_INDEX_SEPARATORS,
    authorizesReads: actsAsCaller(settings),
    claimLifetimeMs: settings.JOURNAL_CLAIM_LIFETIME_SECONDS * 1000,
    commitTimeoutMs: settings.JOURNAL_COMMIT_TIMEOUT_MS,
    onWarning: (error) => logger.warn("claim not updated", { error }),
    onIndexWarning: (error) => logger.warn("stream not released", { error }),
  });
}

/** Apart from the log, since a service that acts as its callers may have no identity of its own to open that with. */
export function openStores({ settings }: Runtime): Stores {
  return storesAt(storeUrlsOf(settings));
}

/** Puts other stores in the place of some that the settings name. Call it before the parts are first used. */
export function replaceStores(runtime: Runtime, change: (stores: Stores) => Partial<Stores>): void {
  runtime.provide(
    openStores,
    runtime.use(openStores).then((stores) => ({ ...stores, ...change(stores) })),
  );
}

/** The whole log, with no offset skipped. Nothing is fetched or connected until its first call. */
export async function openLog(runtime: Runtime): Promise<Log> {
  return connectLog(runtime, () => ({
    ...brokerOptions(runtime),
    isPolicyChecked: isPolicyChecked(runtime),
    onWarning: (error) => runtime.logger.warn("topic has too few replicas", { error }),
  }));
}

export async function connectLog({ settings }: Runtime, connection: () => BrokerConnection): Promise<Log> {
  const url = logUrlOf(settings) ?? notSet("JOURNAL_TOPIC");
  return logAt(url, () => ({ compression: settings.KAFKA_COMPRESSION, ...connection() }));
}

/** For work that cannot do without snapshots. */
export async function snapshotsOf(runtime: Runtime): Promise<Snapshots> {
  return (await runtime.use(openParts)).snapshots ?? notSet("JOURNAL_SNAPSHOTS");
}
