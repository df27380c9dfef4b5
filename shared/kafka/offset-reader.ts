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

  constructor(cluster: Cluster, topic: Topic, bounds: Bounds, permits: Gate) {
    this.#cluster = cluster;
    this.#topic = topic;
    this.#bounds = bounds;
    this.#permits = permits;
  }

  async read(offsets: readonly number[], signal: AbortSignal | undefined): Promise<StoredRecord[]> {
    // Each throttled pipeline costs a connection, and under a quota it saves no time.
    if (performance.now() - this.#throttledAt < MAX_THROTTLE_MS) return [];
    const plan = planFetches(offsets, this.#sizes);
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
      if (!response) break;
      if (picked.records.has(first) && picked.records.has(last)) continue;
      // Not below `first`, since a batch can begin before the log's start.
      const wanted = rising.slice(rising.indexOf(first));
      await pickRecords(response.batches, wanted, MAX_BYTES, picked).catch(() => {});
    }
    // Not after a failure, when other connections may still be writing to it.
    memory.arena.release();
    const { bytes, batches, offsets: count, records } = picked;
    if (records.size > 0 && count >= batches) this.#sizes = { record: bytes / count, batch: bytes / batches };
    return offsets.map((offset) => records.get(offset)).filter((record) => record !== undefined);
  }

  async #fetchAll(
    route: LeaderRoute,
    fetches: readonly PlannedFetch[],
    memory: PipelineMemory,
    signal: AbortSignal | undefined,
  ): Promise<(Fetched | undefined)[]> {
    const { highestTail } = this.#bounds;
    await this.#bounds.checkLeaderCaughtUp(route, signal);
    const requests = fetches.map(({ first, maxBytes }) => fetch(route, first, maxBytes, 0, true));
    const responses = await this.#cluster.pipeline(route.leader, requests, memory, signal);
    if (responses.includes(undefined)) this.#throttledAt = performance.now();
    const served = responses.filter(
      (each): each is Fetched =>
        each !== undefined && !hasCode(each, "OFFSET_OUT_OF_RANGE", "CORRUPT_MESSAGE"),
    );
    for (const response of served) this.#topic.check(response, "Read");
    if (served.some(({ byId }) => !byId)) await this.#topic.confirmId(route, signal);
    for (const { highWatermark } of served) this.#bounds.advance(highestTail, highWatermark);
    return responses;
  }
}
