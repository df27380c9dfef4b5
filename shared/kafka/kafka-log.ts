import {
  CannotTrimError,
  ConfigurationError,
  JournalError,
  messageOf,
  UnavailableError,
} from "../journal/errors.ts";
import { Gate } from "../journal/gate.ts";
import type {
  Abortable,
  AppendOptions,
  DescribeOptions,
  Log,
  LogState,
  Page,
  RawRecord,
  ReadOptions,
  StoredRecord,
  Ticket,
} from "../journal/log.ts";
import type { AccessOptions } from "./auth/access.ts";
import { Bounds } from "./bounds.ts";
import { Cluster, CONNECTIONS_PER_KIND, throttled } from "./cluster.ts";
import { OffsetReader } from "./offset-reader.ts";
import { produceBatch } from "./produce.ts";
import { deleteRecords, describeConfigs } from "./protocol/admin-requests.ts";
import { API, NO_COMMON_VERSION } from "./protocol/apis.ts";
import { describeError, hasCode, isRejected, isWithheld } from "./protocol/codes.ts";
import { BY_ID, initProducerId, maxMutedFor } from "./protocol/requests.ts";
import { PartitionReader } from "./reader.ts";
import { type Compression, compressionFault } from "./records/compression.ts";
import { encodeBatch, recycle } from "./records/encode.ts";
import { Topic, type TopicOptions } from "./topic.ts";
import { checkTopicName } from "./topic-rules.ts";

export type KafkaLogOptions = AccessOptions &
  TopicOptions & {
    /** For the batches that it writes; `none` by default. */
    compression?: Compression | undefined;
  };

/** After this long without a check, a writer confirms the topic's id before it appends by name. */
const RECHECK_ID_MS = 1000;
const WRITABLE_WAIT_MS = 1000;

/** The log on partition 0 of a Kafka topic. A ticket is the broker's producer id, epoch and sequence. */
export class KafkaLog implements Log {
  readonly topic: string;
  readonly #compression: Compression;
  readonly #cluster: Cluster;
  readonly #topic: Topic;
  readonly #bounds: Bounds;
  readonly #reader: PartitionReader;
  readonly #offsetReader: OffsetReader;
  readonly #reads = new Gate(CONNECTIONS_PER_KIND);
  readonly #appends = new Gate(CONNECTIONS_PER_KIND);
  readonly #lookups = new Gate(CONNECTIONS_PER_KIND);
  /** The broker that took the last append. */
  #appendedTo = "";

  constructor(options: KafkaLogOptions) {
    checkTopicName(options.topic);
    this.topic = options.topic;
    this.#compression = options.compression ?? "none";
    const fault = compressionFault(this.#compression);
    if (fault) throw new ConfigurationError(`compression ${fault}.`, { details: { field: "compression" } });
    this.#cluster = new Cluster(options);
    this.#topic = new Topic(this.#cluster, { ...options, onWarning: options.onWarning ?? warnProcess });
    this.#bounds = new Bounds(this.#cluster, this.#topic);
    this.#reader = new PartitionReader(this.#cluster, this.#topic, this.#bounds, this.#reads);
    this.#offsetReader = new OffsetReader(this.#cluster, this.#topic, this.#bounds, this.#reads);
  }

  get id(): string | undefined {
    return this.#topic.id;
  }

  ticket({ signal }: Abortable = {}): Promise<Ticket> {
    return this.#topic.onLeader(this.#lookups, signal, async ({ leader }) => {
      const response = await this.#cluster.send(leader, initProducerId(), signal);
      const { producerId, producerEpoch } = this.#topic.check(response, "IdempotentWrite");
      return { producerId, epoch: producerEpoch, sequence: 0 };
    });
  }

  whenWritable(bytes: number, { signal }: Abortable = {}): Promise<void> | undefined {
    const ms = this.#cluster.throttleDelayMs(this.#appendedTo, API.produce, maxMutedFor(bytes));
    if (ms === 0) return undefined;
    return this.#cluster.pause(Math.min(ms, WRITABLE_WAIT_MS), signal).then(() => {
      this.#cluster.closing.throwIfAborted();
      if (ms > WRITABLE_WAIT_MS || signal?.aborted) throw throttled(API.produce, ms);
    });
  }

  async append(
    ticket: Ticket,
    records: readonly RawRecord[],
    { signal, timestamps }: AppendOptions = {},
  ): Promise<number> {
    try {
      const batch = await encodeBatch(ticket, records, timestamps ?? Date.now(), this.#compression);
      const offset = await this.#topic.onLeader(this.#appends, signal, async (route) => {
        const confirmId = (): Promise<void> => this.#topic.confirmId(route, signal);
        // The check after the append keeps its result correct. This one keeps the batch out of a re-created topic.
        if (this.#mayBeRecreated()) await confirmId();
        this.#appendedTo = route.leader;
        return produceBatch(this.#cluster, route, batch, signal, confirmId);
      });
      recycle(batch);
      this.#bounds.advance(0, offset + records.length);
      return offset;
    } catch (error) {
      const aborted = signal?.aborted && error === signal.reason;
      if (error instanceof JournalError && !aborted) throw error;
      throw new UnavailableError(`The batch was not written: ${messageOf(error)}`, { cause: error });
    }
  }

  read(from: number, options: ReadOptions = {}): Promise<Page<StoredRecord>> {
    return this.#reader.read(from, options);
  }

  readAt(offsets: readonly number[], { signal }: Abortable = {}): Promise<StoredRecord[]> {
    return this.#offsetReader.read(offsets, signal);
  }

  describe({ signal, mayLag, near }: DescribeOptions = {}): Promise<LogState> {
    return this.#topic.onLeader(this.#lookups, signal, (route) => {
      const state =
        near === undefined
          ? this.#bounds.describe(route, signal)
          : this.#bounds.describeNear(route, near, signal);
      return mayLag ? state : this.#topic.witnessed(route, state, signal);
    });
  }

  async offsetAt(timestamp: number, { signal }: Abortable = {}): Promise<number> {
    const { tail } = await this.describe({ signal });
    // Negative timestamps are Kafka's codes for other lookups.
    const since = Math.min(Math.max(0, Math.ceil(timestamp)), Number.MAX_SAFE_INTEGER);
    return this.#topic.onLeader(this.#lookups, signal, async (route) => {
      const offset = await this.#bounds.offsetAt(route, since, signal);
      await this.#topic.confirmId(route, signal);
      return offset < 0 ? tail : offset;
    });
  }

  trim(before: number, { signal }: Abortable = {}): Promise<void> {
    return this.#topic.onLeader(this.#lookups, signal, async (route) => {
      const { start, tail } = await this.#bounds.describe(route, signal);
      if (this.#cluster.lowestVersion(API.deleteRecords) === NO_COMMON_VERSION)
        throw cannotTrim("do not offer DeleteRecords");
      const end = Math.min(before, tail);
      if (end <= start) return;
      const response = await this.#cluster.send(route.leader, deleteRecords(this.topic, end), signal);
      if (hasCode(response, "UNSUPPORTED_VERSION") || isRejected(response)) {
        throw cannotTrim(`refuse DeleteRecords with ${describeError(response)}`);
      }
      this.#topic.check(response, "Delete");
    });
  }

  segmentMs({ signal }: Abortable = {}): Promise<number | undefined> {
    return this.#topic.onLeader(this.#lookups, signal, async ({ leader }) => {
      const response = await this.#cluster.send(leader, describeConfigs(this.topic, ["segment.ms"]), signal);
      if (isWithheld(response)) return undefined;
      return Number(this.#topic.check(response, "DescribeConfigs").configs["segment.ms"]) || undefined;
    });
  }

  async close(): Promise<void> {
    this.#cluster.close();
  }

  #mayBeRecreated(): boolean {
    return (
      this.#cluster.lowestVersion(API.produce) < BY_ID &&
      Math.abs(Date.now() - this.#topic.confirmedAt) > RECHECK_ID_MS
    );
  }
}

export function warnProcess({ message }: Error): void {
  process.emitWarning(message, "JournalWarning");
}

function cannotTrim(what: string): CannotTrimError {
  return new CannotTrimError(`The log cannot be trimmed, since its brokers ${what}. Turn JOURNAL_TRIM off.`, {
    details: { setting: "JOURNAL_TRIM" },
  });
}
