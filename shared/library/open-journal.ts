import { ClosedError, ConfigurationError, messageOf } from "../journal/errors.ts";
import { noIndex } from "../journal/index/index-errors.ts";
import { TOLERATED_LAG } from "../journal/index/secondary-sink.ts";
import type { IndexOptions, SecondaryIndex } from "../journal/index/terms.ts";
import { allowManyListeners } from "../journal/listeners.ts";
import type { Abortable } from "../journal/log.ts";
import { checkReindexOptions } from "../journal/option-checks.ts";
import type { ReadEntry } from "../journal/read-entry.ts";
import { Receiver, type ReceiverOptions } from "../journal/receiver.ts";
import { type OffsetRange, parseOffsets } from "../journal/skipping-log.ts";
import type { Writer, WriterOptions } from "../journal/writer.ts";
import type { KafkaLogOptions } from "../kafka/kafka-log.ts";
import type { JournalApi } from "../portable/api.ts";
import type { ErasureCalls } from "../portable/erasure.ts";
import { splitList } from "../portable/lists.ts";
import type { SubscriptionCalls } from "../portable/subscriptions/types.ts";
import { tableOf } from "../stores/on-demand.ts";
import { assemble, type JournalParts } from "./assemble.ts";
import { type Commits, commitsOn } from "./commits.ts";
import { erasureCallsOn } from "./erasures.ts";
import { checkJournalOptions, namesLog } from "./option-checks.ts";
import { type LibraryReads, readsOn } from "./reads.ts";
import { type SchemasByPrefix, schemasFromOption } from "./schemas/open.ts";
import { type BrokerConnection, type LogUrl, logAt, storesAt } from "./stores.ts";
import { type StreamCalls, streamCallsOn } from "./streams.ts";
import { subscriptionCallsOn } from "./subscriptions.ts";

interface CommonOptions
  extends Abortable,
    IndexOptions,
    Pick<WriterOptions, "claimLifetimeMs" | "commitTimeoutMs" | "onWarning"> {
  /**
   * Where idempotency keys are claimed: `dynamodb://table` or `sqlite:path`. Every writer of a journal
   * must use the same store. An embedded journal keeps them in its own file by default.
   */
  claims?: string | undefined;
  /** Where subscriptions keep their positions, in the same forms. By default, with the claims. */
  subscriptions?: string | undefined;
  /** Where streams have their versions and filters find their offsets, in the same forms and with the same default as `claims`. */
  index?: string | undefined;
  /** The journal's snapshots, `s3://bucket/prefix` or `file:path`. Streams and `get` need them once the log is trimmed. */
  snapshots?: string | undefined;
  /** For a topic whose oldest records are gone for good: the index may begin as late as this offset, with no snapshot. */
  checkpointsFrom?: number | undefined;
  /** The journal's archive, in the same forms. Reads then go on below the log's start. */
  archive?: string | undefined;
  /** Offsets and ranges, such as `"7,90-120"`, to treat as gaps. */
  skipOffsets?: string | undefined;
  /** What the entries under each prefix must look like. A commit that breaks one is refused. */
  schemas?: SchemasByPrefix | undefined;
}

type OnKafka = Pick<KafkaLogOptions, "topic" | "ssl" | "auth" | "compression"> & {
  brokers: string | readonly string[];
  path?: never;
};
type Embedded = { path: string; brokers?: never };
/** `dynamodb://table` or `sqlite:path`. */
type AtUrl = { log: string; path?: never; brokers?: never };

export type JournalOptions = CommonOptions & (OnKafka | Embedded | AtUrl);

export interface Journal
  extends AsyncDisposable,
    Commits,
    StreamCalls,
    LibraryReads,
    ErasureCalls,
    SubscriptionCalls<ReadEntry> {
  /** The journal's one writer. Share it: its commits are gathered, and its checkpoints pause them all. */
  writer(): Writer;
  /** A new reader, with a position of its own. */
  receiver(options?: ReceiverOptions): Receiver;
  /** Makes the index again, and resolves when it takes commits. `adopt` takes over one of another journal. */
  reindex(options?: Abortable & { adopt?: boolean | undefined }): Promise<void>;
  /** Waits for the commits in flight. Whoever still waits to read gets `ClosedError`. */
  close(): Promise<void>;
}

/**
 * Opens a journal on a Kafka topic, in a SQLite file or in a DynamoDB table. It creates a missing topic or file.
 *
 * @example
 * const journal = await openJournal({ path: "journal.db" });
 * const { offset } = await journal.commit({ key: "order-1", json: { total: 5 } });
 * await journal.close();
 */
export async function openJournal(options: JournalOptions): Promise<Journal> {
  checkJournalOptions(options ?? {});
  const { claims, index, snapshots, archive, checkpointsFrom, claimLifetimeMs, commitTimeoutMs, onWarning } =
    options ?? {};
  const skipped = rangesOf(options?.skipOffsets);
  const url = logUrlOf(options ?? {});
  const schemas = await schemasFromOption(options.schemas);
  const stores = storesAt({
    log: url,
    claims,
    subscriptions: options.subscriptions,
    index,
    snapshots,
    archive,
  });
  const log = await logAt(url, () => connectionOf(options as OnKafka & CommonOptions));
  const closeStores = (): Promise<unknown> => Promise.all([log.close(), stores.close()]);
  try {
    const assembly = { skipped, checkpointsFrom, claimLifetimeMs, commitTimeoutMs, onWarning };
    const { indexFields, indexSeparators } = options;
    const parts = assemble(log, stores, {
      ...assembly,
      indexFields,
      indexSeparators,
      schemas,
      feedsIndex: true,
    });
    await parts.log.describe({ signal: options.signal });
    return journalOn(parts, closeStores, onWarning);
  } catch (error) {
    await closeStores();
    throw error;
  }
}

function journalOn(
  parts: JournalParts,
  closeStores: () => Promise<unknown>,
  onWarning: CommonOptions["onWarning"],
): Journal {
  const { writer, history, source, indexFeeder } = parts;
  const closed = new AbortController();
  allowManyListeners(closed.signal);
  const onLag = (lag: number, secondary?: SecondaryIndex): void => {
    if (lag <= TOLERATED_LAG) return;
    const run = secondary ? indexFeeder?.catchUpSecondary(secondary) : indexFeeder?.catchUp();
    run?.catch((error) => closed.signal.aborted || onWarning?.(error));
  };
  const reads = readsOn({ ...source, onLag }, closed.signal);
  const leads = new Set<Promise<unknown>>();
  const waitFor = (lead: Promise<unknown>): void => {
    leads.add(lead);
    lead.catch(() => {}).then(() => leads.delete(lead));
  };
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed.abort(new ClosedError("The journal is closed."));
    // A lead resigns through the writer, and a worker acknowledges through its store.
    closing ??= (leads.size === 0 ? parts.close() : Promise.allSettled(leads).then(parts.close)).then(
      async () => void (await closeStores()),
    );
    return closing;
  };
  const journal: Journal = {
    writer: () => writer,
    receiver(receiverOptions) {
      closed.signal.throwIfAborted();
      return new Receiver(history, receiverOptions);
    },
    ...commitsOn(writer),
    ...reads,
    ...erasureCallsOn(parts.erasures, closed.signal),
    ...streamCallsOn(reads, writer, { signal: closed.signal, waitFor }),
    ...subscriptionCallsOn(parts.subscriptions, { ...source, onLag }, { signal: closed.signal, waitFor }),
    async reindex(reindexOptions = {}) {
      checkReindexOptions(reindexOptions);
      closed.signal.throwIfAborted();
      if (!indexFeeder) throw noIndex();
      await indexFeeder.rebuild(reindexOptions);
    },
    close,
    [Symbol.asyncDispose]: close,
  };
  return journal satisfies JournalApi;
}

function rangesOf(skipOffsets: string | undefined): OffsetRange[] {
  const text = String(skipOffsets ?? "").trim();
  try {
    return text === "" ? [] : parseOffsets(text);
  } catch (error) {
    throw new ConfigurationError(`skipOffsets ${messageOf(error)}.`);
  }
}

function logUrlOf(options: JournalOptions): LogUrl {
  const { path, brokers, topic } = options as Partial<Embedded | OnKafka> & { topic?: unknown };
  if (namesLog(options)) {
    const { log } = options as AtUrl;
    if (path !== undefined || brokers !== undefined)
      throw new ConfigurationError("openJournal takes one of log, path and brokers.");
    if (tableOf(log) || /^sqlite:./.test(log)) return log as LogUrl;
    throw new ConfigurationError("log must be dynamodb://table or sqlite:path.");
  }
  if (path && typeof path === "string" && brokers === undefined) return `sqlite:${path}`;
  if (path === undefined && brokers?.length && topic && typeof topic === "string") return `kafka:${topic}`;
  throw new ConfigurationError("openJournal needs either { path }, { log }, or { brokers, topic }.");
}

function connectionOf({
  brokers,
  ssl,
  auth,
  compression,
  onWarning,
}: OnKafka & CommonOptions): BrokerConnection {
  return {
    brokers: typeof brokers === "string" ? splitList(brokers) : [...brokers],
    ssl,
    auth,
    compression,
    onWarning,
  };
}
