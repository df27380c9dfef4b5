// Reads partition 0. A reader is told that it has caught up only if it has every entry that was acknowledged before its
// read began. Four things could hide one: a former leader, a cut-off leader that does not know that it has been
// replaced, a new leader whose high watermark is behind, and another program's open transaction.
import { OffsetTrimmedError, UnavailableError } from "../journal/errors.ts";
import type { Gate } from "../journal/gate.ts";
import type { Page, ReadOptions, StoredRecord } from "../journal/log.ts";
import type { Bounds } from "./bounds.ts";
import { type Cluster, MAX_THROTTLE_MS, ThrottledError } from "./cluster.ts";
import { hasCode } from "./protocol/codes.ts";
import { type Fetched, fetch } from "./protocol/requests.ts";
import { decodeBatches, unreadableBatch } from "./records/decode.ts";
import type { LeaderRoute } from "./route.ts";
import { TailWatch } from "./tail-watch.ts";
import type { Topic } from "./topic.ts";

const PAGE_BYTES = 1024 * 1024;
/** By default a page extends to the end of a large batch, which would otherwise be fetched again. */
const WHOLE_BATCH_BYTES = 16 * 1024 * 1024;
const MAX_FETCH_BYTES = 32 * 1024 * 1024;
const MAX_EXPANSION = 32;
/** The least that a read waits for another program's transaction to end. */
const TRANSACTION_WAIT_MS = 3000;

interface FetchedPage extends Page<StoredRecord> {
  /** Where an open transaction begins to hide the log, or else the tail. */
  readonly visible: number;
}

export class PartitionReader {
  readonly #cluster: Cluster;
  readonly #topic: Topic;
  readonly #bounds: Bounds;
  readonly #permits: Gate;
  readonly #watch = new TailWatch((tail, waitMs, signal) => this.#poll(tail, waitMs, signal));
  /**
   * The compression ratio of the last page. Each fetch asks for that much less, or it would transfer several pages to
   * fill one, and quotas and the bill would count them all.
   */
  #expansion = 1;

  constructor(cluster: Cluster, topic: Topic, bounds: Bounds, permits: Gate) {
    this.#cluster = cluster;
    this.#topic = topic;
    this.#bounds = bounds;
    this.#permits = permits;
  }

  async read(from: number, options: ReadOptions): Promise<Page<StoredRecord>> {
    const { signal, waitMs = 0 } = options;
    const began = performance.now();
    /** Once this is set the guarantee above is met, and the rest of the call only waits for new records. */
    let caughtUp: Page<StoredRecord> | undefined;
    for (let position = from; ; ) {
      const { visible, ...page } = await this.#topic.onLeader(this.#permits, signal, (route) => {
        const fetched = this.#fetch(route, position, options);
        return caughtUp || options.again ? fetched : this.#topic.witnessed(route, fetched, signal);
      });
      if (page.records.length > 0) return page;
      position = page.next;
      if (position < visible) continue;
      if (position >= page.tail) caughtUp = page;
      const left = began + (caughtUp ? waitMs : Math.max(waitMs, TRANSACTION_WAIT_MS)) - performance.now();
      if (left > 0) await this.#watch.wait(visible, left, signal);
      else if (caughtUp) return caughtUp;
      else {
        throw new UnavailableError(
          `Another program's open transaction hides topic ${this.#topic.name} from offset ${visible} on.`,
          { details: { offset: visible } },
        );
      }
    }
  }

  async #fetch(route: LeaderRoute, from: number, options: ReadOptions): Promise<FetchedPage> {
    const { signal, limit = Number.POSITIVE_INFINITY, maxBytes = WHOLE_BATCH_BYTES } = options;
    const { highestTail } = this.#bounds;
    await this.#bounds.checkLeaderCaughtUp(route, signal);
    const response = await this.#fetchWithinQuota(route, from, options);
    if (hasCode(response, "OFFSET_OUT_OF_RANGE")) {
      const { start, tail } = await this.#bounds.describe(route, signal);
      if (from < start) throw new OffsetTrimmedError(from, start);
      if (from >= tail) return { records: [], next: from, tail, visible: tail };
    }
    if (hasCode(response, "CORRUPT_MESSAGE")) throw unreadableBatch(from, "the broker finds it damaged");
    const { batches, highWatermark, stableOffset } = this.#topic.check(response, "Read");
    if (!response.byId) await this.#topic.confirmId(route, signal);
    this.#bounds.advance(highestTail, highWatermark);
    const visible = isUncommitted(options) ? highWatermark : stableOffset;
    const aborted = options.withoutTransactions ? "all" : response.aborted;
    let [stored, expanded] = [0, 0];
    const { records, next } = await decodeBatches(
      batches,
      { from, limit, maxBytes, aborted },
      (before, after) => {
        stored += before;
        expanded += after;
      },
    );
    if (stored > 0) this.#expansion = Math.min(Math.max(1, expanded / stored), MAX_EXPANSION);
    // Tiered storage answers with nothing while it is slow. Treating that as a gap would skip records.
    if (next === from && from < visible) {
      throw new UnavailableError(`The broker has not yet served offset ${from}.`, {
        details: { offset: from },
      });
    }
    return { records, next, tail: highWatermark, visible };
  }

  /** The cluster waits out each throttle. A smaller fetch then fits the quota sooner. */
  async #fetchWithinQuota(route: LeaderRoute, from: number, options: ReadOptions): Promise<Fetched> {
    const deadline = performance.now() + MAX_THROTTLE_MS;
    const wanted = Math.ceil((options.maxBytes ?? PAGE_BYTES) / this.#expansion);
    let bytes = Math.max(1, Math.min(wanted, MAX_FETCH_BYTES));
    try {
      for (; performance.now() < deadline; bytes = Math.ceil(bytes / 2)) {
        const request = fetch(route, from, bytes, 0, isUncommitted(options));
        const response = await this.#cluster.send(route.leader, request, options.signal);
        if (response) return response;
      }
    } catch (error) {
      if (!(error instanceof ThrottledError)) throw error;
    }
    throw new ThrottledError(
      `The broker's quota holds back the read at offset ${from}. A broker never serves a batch that is larger ` +
        "than about ten seconds of consumer_byte_rate, so if this lasts, raise that quota.",
      { details: { offset: from } },
    );
  }

  async #poll(tail: number, waitMs: number, signal: AbortSignal): Promise<void> {
    const route = await this.#topic.route(signal);
    try {
      const response = await this.#cluster.send(route.leader, fetch(route, tail, 1, waitMs), signal);
      if (response) this.#topic.check(response, "Read");
    } catch (error) {
      this.#topic.forget(route);
      throw error;
    }
  }
}

/** Whether to fetch with `read_uncommitted`, which also saves the broker a search for aborted transactions. */
function isUncommitted({ withoutTransactions, again }: ReadOptions): boolean {
  return Boolean(withoutTransactions || again);
}
