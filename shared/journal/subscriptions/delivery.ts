// What a worker does with a subscription: it receives a batch under a lease, renews that, and acknowledges it.
import { randomBytes } from "node:crypto";
import type { Batch } from "../../portable/subscriptions/types.ts";
import { pause } from "../clock.ts";
import { invalidField, LeaseLostError, SubscriptionConflictError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";
import { eachAt, readAt, type Scan, type Scanned, scanFrom } from "./finder.ts";
import {
  dueAt,
  dueOffsets,
  expire,
  type LeaseRequest,
  lease,
  offsetsOf,
  type Reread,
  readyLanes,
  settle,
} from "./lanes.ts";
import { withMarks } from "./marks.ts";
import type { Ack } from "./requests.ts";
import { type PushReport, settlePush } from "./stalls.ts";
import type { State } from "./state.ts";
import { ERASED_REASON, StoredSubscription, type SubscriptionParts } from "./stored.ts";

/** A scan looks at more entries than it may lease, since most lanes are left to others. */
const LOOK_AHEAD = 4;
const SMALLEST_SCAN = 64;
/** A waiting worker reads the state this often: soon while others hold lanes, and else only for an operator's retry. */
const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 2000;
/** After this long, a search through entries that are not for this worker ends with an empty batch. */
const SEARCH_MS = 5000;

export interface ReceiveOptions extends Abortable, Pick<LeaseRequest, "limit" | "fit"> {
  readonly waitMs: number;
  /** Called when there is nothing to read for now. */
  readonly onWait?: (() => void) | undefined;
  /** Called before an empty batch, with the time at which there may be one without a commit. */
  readonly onEmpty?: ((dueAt: number) => void) | undefined;
}

type Search = Omit<Scan, "from" | "clock" | "confinedTo">;

export interface AckOptions extends Abortable {
  /** For a push whose target is down: nothing goes out before `until`. An acknowledgement without it ends the outage. */
  readonly outage?: { readonly detail: string; readonly until: number } | undefined;
  readonly push?: PushReport | undefined;
}

/** For `authorize`: a worker must not take entries from a target. */
export function refusePush(name: string, { to }: Pick<State, "to">): void {
  if (to !== undefined)
    throw new SubscriptionConflictError(`The subscription ${name} pushes to ${to}, so it takes no workers.`);
}

export function noBatch(): Batch<Entry> {
  return { entries: [], lease: null, leaseMs: 0 };
}

export class Delivery {
  readonly #parts: SubscriptionParts;
  readonly #stored: StoredSubscription;

  constructor(parts: SubscriptionParts, name: string) {
    this.#parts = parts;
    this.#stored = new StoredSubscription(parts, name);
  }

  async receive({ limit, waitMs, fit, onWait, onEmpty, signal }: ReceiveOptions): Promise<Batch<Entry>> {
    const { clock } = this.#parts;
    const askedAt = clock.now();
    const deadline = askedAt + waitMs;
    let cancels: number | undefined;
    let tail: number | undefined;
    for (let round = 0; ; round++) {
      const loaded = await this.#stored.load({ signal });
      const state = loaded.value;
      const now = clock.now();
      cancels ??= state.cancels;
      const isCancelled = (current: State): boolean => waitMs > 0 && current.cancels !== cancels;
      if (isCancelled(state)) return noBatch();
      if (Object.values(state.leases).some((endsAt) => endsAt <= now)) {
        await this.#stored.change((state, parkings) => expire(state, now, parkings), { loaded, signal });
        continue;
      }
      const pollMs = Object.keys(state.leases).length > 0 ? FIRST_POLL_MS * 2 ** round : LONGEST_POLL_MS;
      const until = Math.min(deadline, now + Math.min(pollMs, LONGEST_POLL_MS), dueAt(state, now));
      const finding = this.#find(state, round, { limit, until, tail, onWait, signal });
      const seen = await finding.catch(() => undefined);
      tail = seen && "tail" in seen ? seen.tail : undefined;
      // An idle worker must cost no more than it has to.
      if (round > 0 && seen && "next" in seen && seen.next === seen.from && clock.now() < deadline) continue;
      // After the read, so that the entries cannot be from a later history than the one that was checked.
      if (!(await this.#stored.isAligned(loaded, { signal }))) continue;

      const found = await finding;
      const batch = await this.#stored.change(
        (current): Batch<Entry> | undefined => {
          if (!found || current.epoch !== state.epoch || isCancelled(current)) return undefined;
          if ("marks" in found) current.marks = withMarks(current.marks, found.marks, state.from);
          // New for each try: one that was refused may have taken effect, and its entries never reach the worker.
          const id = randomBytes(9).toString("base64url");
          const entries = lease(current, found, { id, now: clock.now(), limit, fit });
          const endsAt = current.leases[id];
          return endsAt === undefined ? undefined : { entries, lease: id, leaseMs: endsAt - askedAt };
        },
        { loaded, signal, mayLose: true },
      );
      if (batch) return batch;
      const hasMore = found && ("offsets" in found || found.next < found.tail);
      if (clock.now() < (hasMore ? Math.max(deadline, askedAt + SEARCH_MS) : deadline)) continue;
      onEmpty?.(hasMore ? now : dueAt(state, now));
      return noBatch();
    }
  }

  /** Ends every wait that is under way with an empty batch, so that none leases to a worker that has left. */
  async cancel({ signal }: Abortable): Promise<void> {
    await this.#stored.change((state) => state.cancels++, { signal, mayLose: true });
  }

  /** Resolves to how long the lease now lasts. */
  renew(id: string, { signal }: Abortable): Promise<number> {
    return this.#stored.change(
      (state) => {
        state.leases[id] = this.#checkHeld(state, id) + state.leaseSeconds * 1000;
        return state.leaseSeconds * 1000;
      },
      { signal, mayLose: true },
    );
  }

  async ack({ lease: id, failed, unhandled }: Ack, { signal, outage, push }: AckOptions): Promise<void> {
    const unfinished = [...failed.map(({ offset }) => offset), ...unhandled];
    // The entries are about to be read again, so they must be this log's.
    const loaded = await (unfinished.length > 0
      ? this.#stored.align({ signal })
      : this.#stored.load({ signal }));
    this.#checkHeld(loaded.value, id);
    const offsets = offsetsOf(loaded.value, id);
    const stray = unfinished.find((offset) => !offsets.includes(offset));
    if (stray !== undefined) {
      throw invalidField(
        unhandled.includes(stray) ? "unhandled" : "failed",
        `has ${stray}, which is not in the lease`,
      );
    }
    const [names, erased] = [new Map<number, string | undefined>(), new Set<number>()];
    const first = Math.min(...unfinished);
    const affected = offsets.filter((offset) => offset >= first);
    for await (const entry of eachAt(this.#parts.source.log, affected, signal)) {
      names.set(entry.offset, entry.key ?? entry.stream);
      if (entry.erased) erased.add(entry.offset);
    }
    const failures = failed.map((each) =>
      erased.has(each.offset) ? { ...each, reason: ERASED_REASON } : each,
    );
    await this.#stored.change(
      (state, parkings) => {
        const now = this.#checkHeld(state, id);
        const outcome = { failed: failures, unhandled, names };
        if (push) settlePush(state, id, { ...outcome, ...push }, now, parkings);
        else settle(state, id, outcome, now, parkings);
        if (outage) state.outage = { ...outage, since: state.outage?.since ?? now };
        // Batches go out side by side, and one that succeeds must not cut short a wait that the target has asked for.
        else if (state.outage && state.outage.until <= now && unhandled.length < offsets.length)
          state.outage = undefined;
      },
      { loaded, signal, mayLose: true },
    );
  }

  /** What has failed before comes first. With no lane ready, it only waits. */
  async #find(state: State, round: number, search: Search): Promise<Scanned | Reread | undefined> {
    const { limit, until, onWait, signal } = search;
    const { source, clock, confinedTo } = this.#parts;
    const now = clock.now();
    const due = dueOffsets(state, now);
    if (due.length > 0) return readAt(source.log, due.slice(0, limit * LOOK_AHEAD), { signal });
    const from = Math.min(...readyLanes(state, now).map(({ next }) => next));
    const scanLimit = Math.max(SMALLEST_SCAN, limit * LOOK_AHEAD) * 2 ** round;
    if (from < Infinity)
      return scanFrom(source, state, { ...search, from, limit: scanLimit, clock, confinedTo });
    onWait?.();
    await pause(clock, until - now, signal);
    signal?.throwIfAborted();
    return undefined;
  }

  /** Returns the present time. */
  #checkHeld({ leases }: State, id: string): number {
    const now = this.#parts.clock.now();
    if (Object.hasOwn(leases, id) && (leases[id] as number) > now) return now;
    throw new LeaseLostError(
      "The lease has run out, or was acknowledged before. Entries that were not acknowledged are delivered again.",
    );
  }
}
