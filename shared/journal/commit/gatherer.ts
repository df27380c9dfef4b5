import { backOff, type Clock, pause } from "../clock.ts";
import { messageOf, OutcomeUnknownError, UnavailableError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { RawRecord } from "../log.ts";
import { isContentRefused, isRetryable, type Producers, unknownOutcome } from "./producers.ts";

/** The size limit of a shared batch. A larger commit is sent alone. */
const MAX_SHARED_BYTES = 1024 * 1024;

interface PendingCommit {
  readonly records: readonly RawRecord[];
  readonly bytes: number;
  /** Whether the log may have been handed these records. */
  sent: boolean;
  /** Why its caller stopped waiting, once it has. */
  gaveUp?: { reason: unknown };
  resolve(offset: number): void;
  reject(error: unknown): void;
}

/** Commits with no idempotency key: written in order of arrival, one shared batch at a time. */
export class Gatherer {
  readonly #producers: Producers;
  readonly #clock: Clock;
  readonly #queue = new Set<PendingCommit>();
  /** The commits of the current batch whose callers still wait. */
  #batch = new Set<PendingCommit>();
  #batchAbort = new AbortController();
  #running = false;
  #hasConcurrentCallers = true;
  #lastFailure: unknown;

  constructor(producers: Producers, clock: Clock) {
    this.#producers = producers;
    this.#clock = clock;
  }

  commit(
    records: readonly RawRecord[],
    bytes: number,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<number> {
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const abort = (): void => this.#giveUp(commit, signal?.reason);
      const cancelTimer = this.#clock.after(timeoutMs, () => this.#giveUp(commit, this.#timedOut(timeoutMs)));
      const end = (): void => {
        cancelTimer();
        signal?.removeEventListener("abort", abort);
        this.#queue.delete(commit);
        this.#batch.delete(commit);
      };
      const commit: PendingCommit = {
        records,
        bytes,
        sent: false,
        resolve(offset) {
          end();
          resolve(offset);
        },
        reject(error) {
          end();
          reject(error);
        },
      };
      signal?.addEventListener("abort", abort);
      this.#queue.add(commit);
      if (!this.#running) void this.#run();
    });
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (this.#queue.size > 0) {
      // Wait one turn of the event loop, so that the last batch's callers can join the next. A lone caller skips it.
      await (this.#hasConcurrentCallers ? pause(this.#clock, 0) : undefined);
      const commits = this.#takeBatch();
      await this.#write(commits);
      this.#hasConcurrentCallers = commits.length > 1 || this.#queue.size > 0;
    }
    this.#running = false;
  }

  #takeBatch(): PendingCommit[] {
    const commits: PendingCommit[] = [];
    let bytes = 0;
    let count = 0;
    for (const commit of this.#queue) {
      bytes += commit.bytes;
      count += commit.records.length;
      if (commits.length > 0 && (bytes > MAX_SHARED_BYTES || count > LIMITS.batchEntries)) break;
      commits.push(commit);
      this.#queue.delete(commit);
    }
    return commits;
  }

  /** Settles every one of `commits`, and never throws. */
  async #write(commits: PendingCommit[]): Promise<void> {
    if (this.#batchAbort.signal.aborted) this.#batchAbort = new AbortController();
    const { signal } = this.#batchAbort;
    const batch = new Set(commits.filter((commit) => !commit.gaveUp));
    this.#batch = batch;
    for (let failures = 0; batch.size > 0; failures++) {
      try {
        await this.#send(batch, signal);
      } catch (error) {
        if (!signal.aborted) this.#lastFailure = error;
        for (const commit of batch) {
          commit.sent = false;
          if (error instanceof OutcomeUnknownError) commit.reject(error);
          else if (commit.gaveUp) commit.reject(commit.gaveUp.reason);
        }
        if (isRetryable(error)) {
          await backOff(this.#clock, failures, signal);
        } else if (batch.size > 1 && isContentRefused(error)) {
          // The log refused the batch's content. Send each commit alone, so that only the faulty one fails.
          for (const commit of [...batch]) await this.#write([commit]);
          return;
        } else {
          for (const commit of batch) commit.reject(error);
        }
      }
    }
  }

  async #send(batch: Set<PendingCommit>, signal: AbortSignal): Promise<void> {
    let bytes = 0;
    for (const commit of batch) bytes += commit.bytes;
    const ticket = await this.#producers.take(bytes, signal);
    const commits = [...batch];
    if (commits.length === 0) return this.#producers.putBack(ticket);
    const records: RawRecord[] = [];
    for (const commit of commits) {
      commit.sent = true;
      for (const record of commit.records) records.push(record);
    }
    let offset = await this.#producers.send(ticket, records, signal);
    this.#producers.advance(ticket, records.length);
    this.#lastFailure = undefined;
    for (const commit of commits) {
      commit.resolve(offset);
      offset += commit.records.length;
    }
  }

  #giveUp(commit: PendingCommit, reason: unknown): void {
    commit.gaveUp ??= { reason };
    const last = this.#batch.size === 1 && this.#batch.has(commit);
    if (last) this.#batchAbort.abort(reason);
    if (!commit.sent) commit.reject(reason);
    // The batch's last caller waits for the aborted append, which knows whether anything was sent.
    else if (!last) commit.reject(unknownOutcome(reason));
  }

  #timedOut(timeoutMs: number): UnavailableError {
    const cause = this.#lastFailure;
    const why = cause === undefined ? "." : `: ${messageOf(cause)}`;
    return new UnavailableError(`The log did not take the commit within ${timeoutMs} ms${why}`, { cause });
  }
}
