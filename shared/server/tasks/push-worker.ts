// The worker of one subscription that pushes. It has several leases at a time, so that a slow lane holds up few others.
import { backOff, systemClock } from "../../journal/clock.ts";
import { JournalError, LeaseLostError, NotFoundError, UnavailableError } from "../../journal/errors.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { Entry } from "../../journal/record.ts";
import { withSignals, withTimeout } from "../../journal/signals.ts";
import { Delivery } from "../../journal/subscriptions/delivery.ts";
import type { SubscriptionParts } from "../../journal/subscriptions/stored.ts";
import { codeOf, type Target } from "../../stores/targets/target.ts";
import type { Logger } from "../lambda/logger.ts";
import { type Sent, sendEntries } from "./push-batch.ts";
import type { Targets } from "./push-targets.ts";

/** Each lease takes half of the lanes that are left, so six cover all. */
const MOST_LEASES = 8;
const BATCH_ENTRIES = 200;
/** After this long a batch gives its other entries back, which frees its fast lanes from its slow ones. */
const BATCH_MS = 2000;
const STORE_TIMEOUT_MS = 4000;
const LONGEST_RETRY_AFTER_MS = 3_600_000;

export interface WorkerParts extends SubscriptionParts {
  readonly opened: Targets;
  readonly logger: Logger;
  /** Nothing more is begun after this. */
  readonly stopping: AbortSignal;
  /** Ends the requests that are still under way. */
  readonly cutOff: AbortSignal;
}

export class PushWorker {
  /** When it may have work without a commit. */
  dueAt = Infinity;
  readonly #parts: WorkerParts;
  readonly #name: string;
  readonly #to: string;
  readonly #delivery: Delivery;
  readonly #batches = new Set<Promise<void>>();
  #receiving: Promise<void> | undefined;
  #isWoken = false;
  #timer: NodeJS.Timeout | undefined;
  #retryAfter: { detail: string; until: number } | undefined;
  #lastWarning: string | undefined;

  constructor(parts: WorkerParts, name: string, to: string) {
    const authorize: SubscriptionParts["authorize"] = (_, state) => {
      if (state.to !== to) throw new NotFoundError("Another subscription has the name by now.");
    };
    this.#delivery = new Delivery({ ...parts, authorize }, name);
    this.#parts = parts;
    this.#name = name;
    this.#to = to;
  }

  get isBusy(): boolean {
    return this.#receiving !== undefined || this.#batches.size > 0;
  }

  wake(): void {
    this.#isWoken = true;
    if (this.#receiving || this.#batches.size >= MOST_LEASES || this.#parts.stopping.aborted) return;
    this.#isWoken = false;
    this.#receiving = this.#receive().finally(() => {
      this.#receiving = undefined;
      if (this.#isWoken) this.wake();
    });
  }

  /** After `stopping`, resolves once it holds nothing. */
  async ended(): Promise<void> {
    await this.#receiving;
    await Promise.all(this.#batches);
    clearTimeout(this.#timer);
  }

  async #receive(): Promise<void> {
    clearTimeout(this.#timer);
    this.dueAt = Infinity;
    const onEmpty = (dueAt: number): void => {
      this.dueAt = dueAt;
      if (dueAt < Infinity) this.#timer = setTimeout(() => this.wake(), Math.max(1, dueAt - Date.now()));
    };
    // The store learns of a Retry-After only with the acknowledgement of its batch.
    if (this.#isPaused && this.#batches.size > 0) return;
    try {
      const askedAt = Date.now();
      // Not `stopping`, which could lose a lease that was just stored.
      const { cutOff: signal } = this.#parts;
      const { entries, lease, leaseMs } = await this.#delivery.receive({
        limit: BATCH_ENTRIES,
        waitMs: 0,
        onEmpty,
        signal,
      });
      if (lease === null) return;
      const batch = this.#push(entries, lease, askedAt + leaseMs)
        .catch((error) => this.#warn("push not acknowledged", error))
        .finally(() => {
          this.#batches.delete(batch);
          // From here on the stored wait counts, which an operator's retry can end.
          if (this.#batches.size === 0) this.#retryAfter = undefined;
          this.wake();
        });
      this.#batches.add(batch);
      this.#isWoken = true;
    } catch (error) {
      if (!(error instanceof NotFoundError || this.#parts.stopping.aborted)) this.#warn("push failed", error);
    }
  }

  get #isPaused(): boolean {
    return Date.now() < (this.#retryAfter?.until ?? 0);
  }

  async #push(entries: readonly Entry[], lease: string, expiresAt: number): Promise<void> {
    const { stopping, cutOff } = this.#parts;
    await withSignals([cutOff], async (signal, controller) => {
      allowManyListeners(signal);
      const renew = async (): Promise<void> => {
        const askedAt = Date.now();
        try {
          expiresAt = askedAt + (await this.#stored((signal) => this.#delivery.renew(lease, { signal })));
        } catch (error) {
          if (error instanceof LeaseLostError || error instanceof NotFoundError) controller.abort();
        }
      };
      const renewals = setInterval(renew, Math.max(100, (expiresAt - Date.now()) / 3));
      try {
        const target = await this.#parts.opened.open(this.#to).catch(unopened);
        const endsAt = Date.now() + BATCH_MS;
        const sent = await sendEntries(target, entries, {
          subscription: this.#name,
          signal,
          // The clock, since no timer fires in a process that was frozen, and another may have the lanes by now.
          mayGoOn: () =>
            !stopping.aborted &&
            !signal.aborted &&
            !this.#isPaused &&
            Date.now() < Math.min(endsAt, expiresAt),
          onRetryAfter: (ms, detail) => {
            const until = Date.now() + Math.min(ms, LONGEST_RETRY_AFTER_MS);
            if (until > (this.#retryAfter?.until ?? 0)) this.#retryAfter = { detail, until };
          },
        });
        await this.#acknowledge(lease, sent);
      } finally {
        clearInterval(renewals);
      }
    });
  }

  async #acknowledge(lease: string, { failed, unhandled, ...push }: Sent): Promise<void> {
    const outage = this.#isPaused ? this.#retryAfter : undefined;
    const [stalled] = push.stalled;
    if (stalled) this.#warn("target unavailable", new UnavailableError(stalled.detail));
    await this.#stored((signal) =>
      this.#delivery.ack({ lease, failed, unhandled }, { signal, outage, push }),
    );
  }

  /** It tries again for a while, since a lost lease means that its messages are sent twice. */
  #stored<T>(call: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return withTimeout(systemClock, STORE_TIMEOUT_MS, undefined, async (signal) => {
      for (let failures = 0; ; failures++) {
        try {
          return await call(signal);
        } catch (error) {
          if (!(error instanceof UnavailableError) || signal.aborted) throw error;
          await backOff(systemClock, failures, signal);
        }
      }
    });
  }

  /** What fails does so at each commit, so the same warning is not repeated. */
  #warn(message: string, error: unknown): void {
    const warning = `${message} ${error}`;
    if (warning !== this.#lastWarning) this.#parts.logger.warn(message, { subscription: this.#name, error });
    this.#lastWarning = warning;
  }
}

/** A target that cannot be opened is waited for like one that is down, and so shows in status. */
function unopened(error: unknown): Target {
  const detail =
    error instanceof JournalError
      ? error.message.slice(0, 400)
      : `The target could not be opened (${codeOf(error)}).`;
  return {
    batchSize: Infinity,
    send: async (messages) => messages.map(() => ({ kind: "unavailable", detail, mayBeEntry: false })),
  };
}
