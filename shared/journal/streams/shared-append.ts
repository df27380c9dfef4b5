// Group commit for streams. Commits that begin together share one ticket, and so one append, but each has its own
// commit id, intents and claim. Whoever fences one of them stops the whole batch, and whoever finds one finds it whole.
import type { Clock } from "../clock.ts";
import { isContentRefused, type Producers, unknownOutcome } from "../commit/producers.ts";
import { UnavailableError } from "../errors.ts";
import type { RawRecord, Ticket } from "../log.ts";
import { abortable, withTimeout } from "../signals.ts";

export interface SharedAppendDeps {
  readonly producers: Producers;
  readonly clock: Clock;
  /** How long a commit that is ready waits for the others. */
  readonly lingerMs: number;
}

/** One commit's part in an append. It must end with `send` or `leave`. */
export interface Share {
  readonly ticket: Ticket;
  /** Call it before a wait. It throws a retryable error if other commits would have to wait too. */
  ensureAlone(): void;
  /** As `Producers.send`, for this commit's records. Nothing is sent after `deadline`, a time of day. */
  send(records: readonly RawRecord[], deadline: number): Promise<number>;
  leave(): void;
}

interface ReadyCommit {
  readonly records: readonly RawRecord[];
  readonly deadline: number;
  resolve(offset: number): void;
  reject(error: unknown): void;
}

export class SharedAppend {
  /** Whether another commit may join. */
  isOpen = true;
  readonly #deps: SharedAppendDeps;
  /** The commits that are still placing their intents and claims. */
  readonly #preparing = new Set<object>();
  /** The commits that have given their records, and whose callers still wait. */
  readonly #ready = new Set<ReadyCommit>();
  #taking: Promise<Ticket> | undefined;
  #ticket: Ticket | undefined;
  #sending: AbortController | undefined;
  #cancelLinger: (() => void) | undefined;

  constructor(deps: SharedAppendDeps) {
    this.#deps = deps;
  }

  async join(bytes: number, signal: AbortSignal): Promise<Share> {
    const member = {};
    const leave = (): void => {
      if (this.#preparing.delete(member)) this.#sendIfDue();
    };
    this.#preparing.add(member);
    try {
      this.#ticket ??= await this.#take(bytes, signal);
    } catch (error) {
      this.isOpen = false;
      leave();
      throw error;
    }
    return {
      ticket: this.#ticket,
      leave,
      ensureAlone: () => {
        if (!this.#preparing.has(member) || this.#preparing.size + this.#ready.size > 1) throw mustGoAlone();
        this.isOpen = false;
      },
      send: (records, deadline) =>
        this.#preparing.delete(member) ? this.#add(records, deadline, signal) : Promise.reject(mustGoAlone()),
    };
  }

  /** The first commit takes the ticket. Its failure may be its own abort, so the others only try again. */
  #take(bytes: number, signal: AbortSignal): Promise<Ticket> {
    if (this.#taking)
      return abortable(this.#taking, signal).catch((cause) => Promise.reject(mustGoAlone(cause)));
    this.#taking = this.#deps.producers.take(bytes, signal);
    return this.#taking;
  }

  #add(records: readonly RawRecord[], deadline: number, signal: AbortSignal): Promise<number> {
    this.isOpen = false;
    return new Promise((resolve, reject) => {
      const end =
        <T>(settle: (result: T) => void) =>
        (result: T): void => {
          signal.removeEventListener("abort", abort);
          this.#ready.delete(commit);
          settle(result);
        };
      const abort = (): void => this.#giveUp(commit, signal.reason);
      const commit: ReadyCommit = { records, deadline, resolve: end(resolve), reject: end(reject) };
      this.#ready.add(commit);
      if (signal.aborted) return abort();
      signal.addEventListener("abort", abort);
      this.#sendIfDue();
    });
  }

  #giveUp(commit: ReadyCommit, reason: unknown): void {
    if (!this.#sending) {
      commit.reject(reason);
      this.#sendIfDue();
    } else if (this.#ready.size > 1) commit.reject(unknownOutcome(reason));
    // The last caller waits for the aborted append, which knows whether anything was sent.
    else this.#sending.abort(reason);
  }

  #sendIfDue(): void {
    const { clock, lingerMs } = this.#deps;
    if (this.#preparing.size === 0) void this.#send();
    else if (this.#ready.size > 0) this.#cancelLinger ??= clock.after(lingerMs, () => void this.#send());
  }

  /** Runs once, leaves out any commit that is not ready, and settles the others. */
  async #send(): Promise<void> {
    const { producers, clock } = this.#deps;
    const [ticket, commits] = [this.#ticket, [...this.#ready]];
    this.isOpen = false;
    this.#cancelLinger?.();
    this.#preparing.clear();
    if (!ticket) return;
    if (commits.length === 0) return producers.putBack(ticket);
    // By the wall clock, which keeps running while a process is frozen.
    const left = Math.min(...commits.map(({ deadline }) => deadline)) - clock.now();
    this.#sending = new AbortController();
    try {
      if (left <= 0) throw new UnavailableError("The commit held its streams for too long.");
      const records = commits.flatMap(({ records }) => records);
      let offset = await withTimeout(clock, left, this.#sending.signal, (signal) =>
        producers.send(ticket, records, signal),
      );
      producers.advance(ticket, records.length);
      for (const commit of commits) {
        commit.resolve(offset);
        offset += commit.records.length;
      }
    } catch (error) {
      // If the log refuses the batch's content, only the faulty commit must fail.
      const reason = isContentRefused(error) && commits.length > 1 ? mustGoAlone(error) : error;
      for (const commit of commits) commit.reject(reason);
    }
  }
}

function mustGoAlone(cause?: unknown): UnavailableError {
  return new UnavailableError("The commit could not share an append with the others.", { cause });
}
