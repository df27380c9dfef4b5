import { UnavailableError } from "../journal/errors.ts";
import type { LogState } from "../journal/log.ts";
import type { Cluster } from "./cluster.ts";
import type { Operation } from "./connection.ts";
import { is } from "./protocol/codes.ts";
import { EARLIEST, fetch, LATEST, listOffset } from "./protocol/requests.ts";
import type { Route } from "./route.ts";
import type { Topic } from "./topic.ts";

/** Asks where the log starts and ends, and never lets its end go back. */
export class Bounds {
  /** The highest tail that a broker has shown or acknowledged. */
  reached = 0;
  readonly #cluster: Cluster;
  readonly #topic: Topic;
  /** The last leader that has given the tail. From then on, its fetches show all that is durable. */
  #settled: Route | undefined;

  constructor(cluster: Cluster, topic: Topic) {
    this.#cluster = cluster;
    this.#topic = topic;
  }

  async describe(route: Route, signal: AbortSignal | undefined): Promise<LogState> {
    const { reached } = this;
    const start = await this.offsetAt(route, EARLIEST, signal);
    const tail = await this.offsetAt(route, LATEST, signal);
    // Last, since offsets are asked for by name: it proves whose they were.
    await this.#topic.confirm(route, signal);
    this.advance(reached, tail);
    this.#settled = route;
    return { id: route.id, start, tail };
  }

  /** One fetch tells as much as three other requests, unless `offset` is outside the log. */
  async describeNear(route: Route, offset: number, signal: AbortSignal | undefined): Promise<LogState> {
    const { reached } = this;
    await this.checkSettled(route, signal);
    const answer = await this.#cluster.send(route.leader, fetch(route, offset, 1, 0, true), signal);
    if (!answer || !is(answer, "NONE")) return this.describe(route, signal);
    if (!answer.byId) await this.#topic.confirm(route, signal);
    this.advance(reached, answer.highWatermark);
    return { id: route.id, start: answer.start, tail: answer.highWatermark };
  }

  async offsetAt(
    route: Route,
    timestamp: number,
    signal: AbortSignal | undefined,
    right: Operation = "Describe",
  ): Promise<number> {
    const answer = await this.#cluster.send(route.leader, listOffset(route, timestamp), signal);
    if (is(answer, "OFFSET_NOT_AVAILABLE", "LEADER_NOT_AVAILABLE")) {
      throw new UnavailableError(
        `The new leader of topic ${route.name} is still catching up. If this lasts, too few replicas are in sync.`,
      );
    }
    return this.#topic.check(answer, right).offset;
  }

  /** A new leader learns late how far the log is durable. Until then this throws, where a fetch would show less. */
  async checkSettled(route: Route, signal: AbortSignal | undefined): Promise<void> {
    if (this.#settled?.epoch === route.epoch && this.#settled.leader === route.leader) return;
    await this.offsetAt(route, LATEST, signal, "Read");
    this.#settled = route;
  }

  /** `before` is what had been reached when the broker was asked for `tail`. */
  advance(before: number, tail: number): void {
    if (tail < before) {
      throw new UnavailableError(
        `The leader of topic ${this.#topic.name} ends at ${tail}, but the log had reached ${before}.`,
      );
    }
    this.reached = Math.max(this.reached, tail);
  }
}
