// Lets the readers that wait in one process share each read of the log's tail. A read that began before a reader's own
// call may have missed an append, a trim or a restore. So that reader gets its records only after a later `describe`,
// and never takes its word that there are none.
import { type Clock, pause, systemClock } from "../clock.ts";
import type { Abortable, DescribeOptions, Log, LogState, Page, ReadOptions, StoredRecord } from "../log.ts";
import { LogWrapper } from "../log-wrapper.ts";
import { withSignals } from "../signals.ts";
import { RecentPages, sliceOf } from "./recent-pages.ts";
import { SharedCall } from "./shared-call.ts";

/** A read with any other option goes straight to the log. */
const KNOWN = new Set(["signal", "limit", "maxBytes", "waitMs", "withoutTransactions", "again", "borrows"]);
/** Kafka describes a log `near` an offset in one request, not three, but sends the whole batch that lies there. */
const SMALL_PAGE_BYTES = 64 * 1024;
const TIME_IS_UP = Symbol("time is up");

interface SharedRead {
  readonly call: SharedCall<Page<StoredRecord>>;
  /** The latest deadline of those who joined before it began. */
  until: number;
  /** Whether only one was left when it ended, which then needs no copy. */
  hasOneReader: boolean;
}

export class SharedTailLog extends LogWrapper {
  readonly readAt?: NonNullable<Log["readAt"]>;
  readonly #clock: Clock;
  /** Reads with and without transactions see different records. */
  readonly #recent: readonly [RecentPages, RecentPages];
  readonly #reads = new Map<string, SharedRead>();
  #describing: SharedCall<LogState> | undefined;
  #readers = 0;
  #lastTail = 0;

  constructor(log: Log, clock: Clock = systemClock) {
    super(log);
    this.#clock = clock;
    this.#recent = [new RecentPages(clock), new RecentPages(clock)];
    const readAt = log.readAt?.bind(log);
    if (readAt) this.readAt = async (...args) => (await this.#keptAt(...args)) ?? readAt(...args);
  }

  override read(from: number, options: ReadOptions = {}): Promise<Page<StoredRecord>> {
    const isIdle = !options.waitMs && this.#recentFor(options).newestBytes === undefined;
    const isShared =
      !isIdle && Object.entries(options).every(([name, value]) => KNOWN.has(name) || value === undefined);
    return isShared ? this.#read(from, options) : this.log.read(from, options);
  }

  /** The queries that one commit wakes all ask this. */
  override describe(options?: DescribeOptions): Promise<LogState> {
    const isShared = options?.near !== undefined && this.#recent.some((each) => each.newestBytes);
    return isShared ? this.#describe(options.signal) : this.log.describe(options);
  }

  /** Whether others are about to get kept pages, and will then want the next. */
  get #isFollowed(): boolean {
    return this.#describing !== undefined;
  }

  async #read(from: number, options: ReadOptions): Promise<Page<StoredRecord>> {
    const { signal, again, waitMs = 0 } = options;
    const recent = this.#recentFor(options);
    const deadline = this.#clock.now() + waitMs;
    for (let waits = waitMs > 0; ; waits &&= this.#clock.now() < deadline) {
      signal?.throwIfAborted();
      const slice = recent.slice(from, options);
      if (slice) {
        const tail = await this.#tailIfHeld(from, slice.next, options);
        return tail === undefined ? this.log.read(from, options) : { ...slice, tail };
      }
      if (again || (waitMs === 0 && !recent.endsAt(from))) return this.log.read(from, options);

      const read = this.#sharedRead(from, waits, options);
      const isLate = read.call.hasBegun;
      if (!isLate) read.until = Math.max(read.until, deadline);
      const page = await this.#join(read, waits ? deadline : Infinity, signal);
      if (!page) waits = false;
      if (!page || isLate) continue;
      const { limit, maxBytes = Infinity, borrows } = options;
      const bounds = { limit, maxBytes, borrows: borrows || read.hasOneReader };
      return { ...sliceOf([{ ...page, from }], from, bounds), tail: page.tail };
    }
  }

  async #keptAt(offsets: readonly number[], options?: Abortable): Promise<StoredRecord[] | undefined> {
    const records = this.#recent[0].at(offsets) ?? this.#recent[1].at(offsets);
    if (!records) return undefined;
    const tail = await this.#tailIfHeld(Math.min(...offsets), Math.max(...offsets) + 1, options);
    return tail === undefined ? undefined : records;
  }

  /** The read that is under way there, or a new one. */
  #sharedRead(from: number, waits: boolean, options: ReadOptions): SharedRead {
    const { limit, maxBytes, withoutTransactions } = options;
    const key = `${from} ${waits} ${Boolean(withoutTransactions)}`;
    const running = this.#reads.get(key);
    if (running) return running;
    const work = async (signal: AbortSignal): Promise<Page<StoredRecord>> => {
      const bounds = this.#readers === 1 && !this.#isFollowed ? { limit, maxBytes } : undefined;
      const waitMs = waits ? Math.max(0, read.until - this.#clock.now()) : 0;
      const page = await this.#watched(
        this.log.read(from, { ...bounds, waitMs, withoutTransactions, signal }),
      );
      read.hasOneReader = read.call.callers === 1;
      // A lone reader, as on Lambda, and one that works through a backlog, leave nothing behind.
      const isWanted =
        read.call.callers > 1 || this.#isFollowed || (this.#readers > 1 && page.next >= page.tail);
      if (isWanted && page.records.length > 0) this.#recentFor(options).add(from, page);
      return page;
    };
    // It begins in the next turn, so that all whom the last page has woken are in time for it.
    const call = new SharedCall(pause(this.#clock, 0), work, () => this.#reads.delete(key));
    const read: SharedRead = { call, until: -Infinity, hasOneReader: false };
    this.#reads.set(key, read);
    return read;
  }

  /** `undefined` if the deadline comes first. */
  async #join(
    read: SharedRead,
    deadline: number,
    signal: AbortSignal | undefined,
  ): Promise<Page<StoredRecord> | undefined> {
    this.#readers++;
    let cancel = (): void => {};
    try {
      return await withSignals([signal], (either, controller) => {
        const leave = (): void => {
          // A read that ends about now is left to do so, since an abort costs Kafka's reader its connection.
          if (read.until > deadline) controller.abort(TIME_IS_UP);
        };
        if (deadline < Infinity) cancel = this.#clock.after(deadline - this.#clock.now(), leave);
        return read.call.join(either);
      });
    } catch (error) {
      if (error === TIME_IS_UP) return undefined;
      throw error;
    } finally {
      cancel();
      this.#readers--;
    }
  }

  /** `undefined` if the log has trimmed or lost any of `[from, to)`. A read of its own then says which. */
  async #tailIfHeld(from: number, to: number, { signal }: Abortable = {}): Promise<number | undefined> {
    const { start, tail } = await this.#describe(signal);
    if (from >= start && to <= tail) return tail;
    this.#forget();
    return undefined;
  }

  /** Joins only a call that has not begun. That begins when the one before it has ended. */
  #describe(signal: AbortSignal | undefined): Promise<LogState> {
    const last = this.#describing;
    if (last && !last.hasBegun) return last.join(signal);
    const work = (signal: AbortSignal): Promise<LogState> => {
      const isSmall = this.#recent.every(({ newestBytes = 0 }) => newestBytes <= SMALL_PAGE_BYTES);
      return this.#watched(this.log.describe({ signal, near: isSmall ? this.#lastTail : undefined }));
    };
    const turn = Promise.allSettled([last?.result]).then(() => pause(this.#clock, 0));
    const call: SharedCall<LogState> = new SharedCall(turn, work, () => {
      if (this.#describing === call) this.#describing = undefined;
    });
    this.#describing = call;
    return call.join(signal);
  }

  /** A log that has been out of reach may come back with other records. */
  async #watched<T extends { readonly tail: number }>(call: Promise<T>): Promise<T> {
    try {
      const answer = await call;
      this.#lastTail = answer.tail;
      return answer;
    } catch (error) {
      if ((error as Error)?.name !== "AbortError") this.#forget();
      throw error;
    }
  }

  #recentFor({ withoutTransactions }: ReadOptions): RecentPages {
    return this.#recent[withoutTransactions ? 1 : 0];
  }

  #forget(): void {
    for (const recent of this.#recent) recent.clear();
  }
}
