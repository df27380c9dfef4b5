// Reads records at scattered offsets in one round trip, with pipelined fetches. It leaves out whatever is not plainly
// there: what a gap, a trim, damage or a quota means is for the partition's reader to say.
import type { Gate } from "../journal/gate.ts";
import type { StoredRecord } from "../journal/log.ts";
import { Arena } from "./arena.ts";
import type { Bounds } from "./bounds.ts";
import type { PipelineMemory } from "./channel.ts";
import { type Cluster, MAX_THROTTLE_MS } from "./cluster.ts";
import { PLAN_BYTES, type PlannedFetch, planFetches, type Sizes } from "./fetch-plan.ts";
import { hasCode } from "./protocol/codes.ts";
import { type Fetched, fetch } from "./protocol/requests.ts";
import { RecordCache } from "./record-cache.ts";
import { Picked, pickRecords } from "./records/pick.ts";
import type { LeaderRoute } from "./route.ts";
import type { Topic } from "./topic.ts";

/** A broker serves a connection's requests one by one, so a second connection keeps more of its threads busy. */
const MAX_CONNECTIONS = 4;
const FETCHES_PER_CONNECTION = 4;
/** Where batches are far larger than planned, the rest is given up. */
const MAX_BYTES = 4 * PLAN_BYTES;

export class OffsetReader {
  readonly #cluster: Cluster;
  readonly #topic: Topic;
  readonly #bounds: Bounds;
  readonly #permits: Gate;
  #sizes: Sizes = { record: 512, batch: 16 * 1024 };
  #throttledAt = -Infinity;
  #epoch = -1;
  #cache: { era: string; records: RecordCache } | undefined;

  constructor(cluster: Cluster, topic: Topic, bounds: Bounds, permits: Gate) {
    this.#cluster = cluster;
    this.#topic = topic;
    this.#bounds = bounds;
    this.#permits = permits;
  }

  async read(offsets: readonly number[], signal: AbortSignal | undefined): Promise<StoredRecord[]> {
    // Each throttled pipeline costs a connection, and under a quota it saves no time.
    if (offsets.length === 0 || performance.now() - this.#throttledAt < MAX_THROTTLE_MS) return [];
    const cache = this.#currentCache();
    const cached = offsets.map((offset) => cache.get(offset));
    const uncached = offsets.filter((_, at) => !cached[at]);
    const { records, start } = await this.#fetchRecords(uncached, signal);
    if (uncached.length < offsets.length && cache !== this.#currentCache()) return this.read(offsets, signal);
    // One record alone takes a fetch in any case.
    if (offsets.length > 1) for (const record of records.values()) cache.add(record);
    // It stops where the fetches did, so that the caller asks for the rest again.
    const unreached = uncached[uncached.findLastIndex((offset) => records.has(offset)) + 1];
    return offsets
      .slice(0, unreached === undefined ? undefined : offsets.indexOf(unreached))
      .map((offset, at) => records.get(offset) ?? (offset >= start ? cached[at] : undefined))
      .filter((record) => record !== undefined);
  }

  /**
   * Kafka never changes a record. An offset gets another only from a new leader that lacks it, or from a broker that has
   * restarted on older files. The first raises the epoch and the second takes a new connection, so either ends the cache.
   */
  #currentCache(): RecordCache {
    const era = `${this.#epoch} ${this.#cluster.connectionCount}`;
    if (this.#cache?.era !== era) this.#cache = { era, records: new RecordCache() };
    return this.#cache.records;
  }

  /**
   * With no offsets it still fetches once, at the tail. So nothing comes from the cache unless the broker has just let
   * this principal read this topic, and told its `start`. That is infinite if no fetch was served.
   */
  async #fetchRecords(
    offsets: readonly number[],
    signal: AbortSignal | undefined,
  ): Promise<{ records: Map<number, StoredRecord>; start: number }> {
    const plan = planFetches(offsets.length > 0 ? offsets : [this.#bounds.highestTail], this.#sizes);
    const connections = Math.min(MAX_CONNECTIONS, Math.ceil(plan.length / FETCHES_PER_CONNECTION));
    const memory = { arena: new Arena(), maxBytes: MAX_BYTES / connections };
    const shares = await Promise.all(
      Array.from({ length: connections }, (_, share) => {
        const fetches = plan.filter((_, at) => at % connections === share);
        return this.#topic.onLeader(this.#permits, signal, (route) =>
          this.#fetchAll(route, fetches, memory, signal),
        );
      }),
    );
    const rising = offsets.toSorted((a, b) => a - b);
    const picked = new Picked();
    for (const [at, { first, last }] of plan.entries()) {
      const response = shares[at % connections]?.[Math.floor(at / connections)];
      if (!response || offsets.length === 0) break;
      if (picked.records.has(first) && picked.records.has(last)) continue;
      // Not below `first`, since a batch can begin before the log's start.
      const wanted = rising.slice(rising.indexOf(first));
      await pickRecords(response.batches, wanted, MAX_BYTES, picked).catch(() => {});
    }
    // Not after a failure, when other connections may still be writing to it.
    memory.arena.release();
    const { bytes, batches, offsets: count, records } = picked;
    if (records.size > 0 && count >= batches) this.#sizes = { record: bytes / count, batch: bytes / batches };
    const starts = shares
      .flat()
      .filter(isServed)
      .map(({ start }) => start);
    return { records, start: starts.length > 0 ? Math.max(...starts) : Infinity };
  }

  async #fetchAll(
    route: LeaderRoute,
    fetches: readonly PlannedFetch[],
    memory: PipelineMemory,
    signal: AbortSignal | undefined,
  ): Promise<(Fetched | undefined)[]> {
    const { highestTail } = this.#bounds;
    this.#epoch = route.epoch;
    await this.#bounds.checkLeaderCaughtUp(route, signal);
    const requests = fetches.map(({ first, maxBytes }) => fetch(route, first, maxBytes, 0, true));
    const responses = await this.#cluster.pipeline(route.leader, requests, memory, signal);
    if (responses.includes(undefined)) this.#throttledAt = performance.now();
    const served = responses.filter(isServed);
    for (const response of served) this.#topic.check(response, "Read");
    if (served.some(({ byId }) => !byId)) await this.#topic.confirmId(route, signal);
    for (const { highWatermark } of served) this.#bounds.advance(highestTail, highWatermark);
    return responses;
  }
}

function isServed(response: Fetched | undefined): response is Fetched {
  return response !== undefined && !hasCode(response, "OFFSET_OUT_OF_RANGE", "CORRUPT_MESSAGE");
}
