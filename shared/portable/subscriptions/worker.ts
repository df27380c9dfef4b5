// `subscribe`: takes a batch, handles it while it keeps the lease, and acknowledges it.
import type { Abortable } from "../call-options.ts";
import { isRetryable } from "../election/lease.ts";
import type { JournalEntry } from "../entries/entry.ts";
import { LIMITS } from "../limits.ts";
import { CALLS } from "../options/calls.ts";
import { optionCheck } from "../options/checker.ts";
import { sleep, withGrace, within, withSignals } from "../waits.ts";
import type { Acknowledgement, Batch, EntryHandler, SubscribeOptions, SubscriptionOptions } from "./types.ts";

/** The calls on one subscription. */
export interface WorkerHost<Entry> {
  create(options: SubscriptionOptions): Promise<unknown>;
  receive(request: { limit: number; wait: number }, options: Abortable): Promise<Batch<Entry>>;
  /** Ends a `receive` that the server may still be working on. */
  cancel?(options: Abortable): Promise<unknown>;
  renew(lease: string, options: Abortable): Promise<{ readonly leaseMs: number }>;
  ack(acknowledgement: Acknowledgement, options: Abortable): Promise<unknown>;
  invalid(field: string, rule: string): Error;
}

/** A batch is sized to take this long, so that slow work is shared out and a crash repeats little. */
const BATCH_MS = 200;
const BATCH_GROWTH = 8;
/** A batch that turns out to take longer gives its other entries back. */
const LONGEST_BATCH_MS = 2000;
const RETRY_MS = 500;
const CANCEL_MS = 1000;
/** A lease that seems to have run out may not have, since its time is counted from an earlier moment here. */
const SHORTEST_RENEWAL_MS = 2000;
/** How long a worker that is stopped may take to acknowledge. */
export const STOP_GRACE_MS = 5000;

export async function subscribe<Entry extends JournalEntry>(
  host: WorkerHost<Entry>,
  handler: EntryHandler<Entry>,
  options: SubscribeOptions<Entry> = {},
  closed?: AbortSignal,
): Promise<void> {
  optionCheck(CALLS.subscribe, host.invalid)(options);
  if (typeof handler !== "function") throw host.invalid("handler", "must be a function");
  const { filters, from, maxAttempts, leaseSeconds, onError = () => {} } = options ?? {};
  if (typeof onError !== "function") throw host.invalid("onError", "must be a function");
  await withSignals([options?.signal, closed], async (signal) => {
    const worker = { host, handler, onError, signal };
    try {
      await retrying(worker, signal, () => host.create({ filters, from, maxAttempts, leaseSeconds, signal }));
      for (let limit = 1; !signal.aborted; ) limit = await handleNextBatch(worker, limit);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  });
}

interface Worker<Entry> {
  readonly host: WorkerHost<Entry>;
  readonly handler: EntryHandler<Entry>;
  readonly onError: NonNullable<SubscribeOptions<Entry>["onError"]>;
  readonly signal: AbortSignal;
}

/** Resolves to the size for the next batch. */
async function handleNextBatch<Entry extends JournalEntry>(
  worker: Worker<Entry>,
  limit: number,
): Promise<number> {
  const { host, signal } = worker;
  let askedAt = 0;
  const { entries, lease, leaseMs } = await retrying(worker, signal, () => {
    askedAt = Date.now();
    return host.receive({ limit, wait: LIMITS.waitSeconds }, { signal });
  }).catch(async (error) => {
    if (signal.aborted && host.cancel)
      await within(CANCEL_MS, undefined, (signal) => host.cancel?.({ signal }));
    throw error;
  });
  if (lease === null) return limit;
  const startedAt = Date.now();
  const held = new HeldLease(worker, lease, askedAt + leaseMs);
  try {
    const { failed, unhandled } = await withSignals([signal, held.lost], (either) =>
      handleEach(worker, entries, held, either),
    );
    const msEach = Math.max(1, Date.now() - startedAt) / Math.max(1, entries.length - unhandled.length);
    await held.ack({ lease, failed, unhandled });
    return Math.ceil(Math.min(BATCH_MS / msEach, limit * BATCH_GROWTH, LIMITS.receiveEntries));
  } finally {
    held.end();
  }
}

async function handleEach<Entry extends JournalEntry>(
  { handler, onError }: Worker<Entry>,
  entries: readonly Entry[],
  held: HeldLease<Entry>,
  signal: AbortSignal,
): Promise<{ failed: { offset: number; reason: string }[]; unhandled: number[] }> {
  const [failed, unhandled]: [{ offset: number; reason: string }[], number[]] = [[], []];
  const blocked = new Set<string | undefined>();
  const [context, endsAt] = [{ signal }, Date.now() + LONGEST_BATCH_MS];
  for (const entry of entries) {
    const { offset } = entry;
    const name = entry.key ?? entry.stream;
    // No timer fires in a process that was frozen, or whose handlers never wait.
    if (held.isDue && !signal.aborted) await held.renew();
    if (signal.aborted || Date.now() > endsAt || blocked.has(name)) {
      unhandled.push(offset);
      continue;
    }
    try {
      await handler(entry, context);
    } catch (error) {
      if (name !== undefined) blocked.add(name);
      if (signal.aborted) unhandled.push(offset);
      else {
        failed.push({ offset, reason: reasonOf(error) });
        onError(error, entry);
      }
    }
  }
  return { failed, unhandled };
}

/** Renews a lease until it is acknowledged. It is lost when the journal says so, or cannot be reached before it ends. */
class HeldLease<Entry> {
  readonly #worker: Worker<Entry>;
  readonly #id: string;
  readonly #ended = new AbortController();
  #expiresAt = 0;
  #dueAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #renewing: Promise<void> | undefined;

  constructor(worker: Worker<Entry>, id: string, expiresAt: number) {
    this.#worker = worker;
    this.#id = id;
    this.#schedule(expiresAt);
  }

  get lost(): AbortSignal {
    return this.#ended.signal;
  }

  get isDue(): boolean {
    return Date.now() >= this.#dueAt;
  }

  renew(): Promise<void> {
    const leftMs = Math.max(this.#expiresAt - Date.now(), SHORTEST_RENEWAL_MS);
    this.#renewing ??= this.#call(leftMs, async (signal) => {
      const askedAt = Date.now();
      this.#schedule(askedAt + (await this.#worker.host.renew(this.#id, { signal })).leaseMs);
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  async ack(acknowledgement: Acknowledgement): Promise<void> {
    // A renewal that arrived after it would be refused.
    await this.#renewing;
    clearTimeout(this.#timer);
    await this.#call(Infinity, (signal) => this.#worker.host.ack(acknowledgement, { signal }));
  }

  end(): void {
    clearTimeout(this.#timer);
    this.#ended.abort();
  }

  #schedule(expiresAt: number): void {
    clearTimeout(this.#timer);
    const ms = (expiresAt - Date.now()) / 3;
    [this.#expiresAt, this.#dueAt] = [expiresAt, Date.now() + ms];
    if (!this.lost.aborted) this.#timer = setTimeout(() => this.renew(), Math.max(0, ms));
  }

  /** After a refusal the entries go to another worker. If it is not just the lease, the next `receive` is refused too. */
  async #call(withinMs: number, send: (signal: AbortSignal) => Promise<unknown>): Promise<void> {
    const worker = this.#worker;
    try {
      await withGrace(STOP_GRACE_MS, [worker.signal], (late) =>
        withSignals([late, this.lost], (either) =>
          within(withinMs, either, (signal) => retrying(worker, signal, () => send(signal))),
        ),
      );
    } catch (error) {
      if (this.lost.aborted) return;
      this.end();
      worker.onError(error);
    }
  }
}

async function retrying<T, Entry>(
  { onError }: Worker<Entry>,
  signal: AbortSignal,
  send: () => Promise<T>,
): Promise<T> {
  for (;;) {
    signal.throwIfAborted();
    try {
      return await send();
    } catch (error) {
      if (signal.aborted || !isRetryable(error)) throw error;
      onError(error);
      await sleep(RETRY_MS, signal);
    }
  }
}

/** A handler can throw anything, and a reason that cannot be sent would lose the whole acknowledgement. */
function reasonOf(error: unknown): string {
  try {
    return String((error as Error | undefined)?.message || error).slice(0, LIMITS.reasonLength);
  } catch {
    return "The handler threw a value that has no text.";
  }
}
