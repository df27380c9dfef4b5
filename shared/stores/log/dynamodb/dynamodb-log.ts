import { type Clock, pause, systemClock } from "../../../journal/clock.ts";
import {
  ClosedError,
  OffsetTrimmedError,
  OutcomeUnknownError,
  UnavailableError,
} from "../../../journal/errors.ts";
import { allowManyListeners } from "../../../journal/listeners.ts";
import type {
  Abortable,
  AppendOptions,
  Log,
  LogState,
  Page,
  Purged,
  Purging,
  RawRecord,
  ReadOptions,
  Rewrite,
  StoredRecord,
  Ticket,
} from "../../../journal/log.ts";
import { withSignals } from "../../../journal/signals.ts";
import { Appender } from "./appender.ts";
import { HEADER_KEY, movedKey } from "./format.ts";
import { DynamoDbItems, type Items } from "./items.ts";
import { Reader } from "./reader.ts";
import { rewrite } from "./rewrite.ts";
import { purge } from "./strays.ts";
import { trim } from "./trim.ts";
import { type Call, View } from "./view.ts";

/** A waiting reader asks again after the first of these, and less often while the log stays quiet. Each query is billed. */
const POLL_MS = { first: 25, longest: 250 };

/** A log in one DynamoDB table, with no server and nothing to pay while it is idle. docs/internals/protocols.md explains it. */
export class DynamoDbLog implements Log {
  readonly topic = "journal";
  readonly #view: View;
  readonly #appender: Appender;
  readonly #reader: Reader;
  readonly #closed = new AbortController();

  /** A simulation gives its own table, time and chance. */
  constructor(table: string | Items, clock: Clock = systemClock, random = Math.random) {
    this.#view = new View(typeof table === "string" ? new DynamoDbItems(table) : table, clock);
    this.#appender = new Appender(this.#view, random);
    this.#reader = new Reader(this.#view);
    allowManyListeners(this.#closed.signal);
  }

  get id(): string | undefined {
    return this.#view.id;
  }

  ticket({ signal }: Abortable = {}): Promise<Ticket> {
    return this.#run(signal, (call) => this.#appender.ticket(call));
  }

  /** A log that is closed for good refuses a commit here, before anything is claimed for it. */
  whenWritable(_bytes: number, { signal }: Abortable = {}): Promise<void> | undefined {
    return this.#appender.isReady ? undefined : this.#run(signal, (call) => this.#appender.prepare(call));
  }

  async append(ticket: Ticket, records: readonly RawRecord[], options: AppendOptions = {}): Promise<number> {
    const { signal } = options;
    try {
      return await this.#run(signal, (call) => this.#appender.append(call, ticket, records, options));
    } catch (cause) {
      const wasAborted = signal?.aborted && cause === signal.reason;
      throw wasAborted ? new UnavailableError("The append was aborted.", { cause }) : cause;
    }
  }

  read(from: number, options: ReadOptions = {}): Promise<Page<StoredRecord>> {
    const { signal, again, waitMs = 0 } = options;
    const view = this.#view;
    return this.#run(signal, async (call) => {
      await view.open(call);
      if (!again || from >= view.tail.offset) await this.#waitFor(call, from, waitMs);
      if (from < view.header.start) throw new OffsetTrimmedError(from, view.header.start);
      const records = from < view.tail.offset ? await this.#reader.records(call, from, options) : [];
      return { records, next: from + records.length, tail: view.tail.offset };
    });
  }

  describe({ signal }: Abortable = {}): Promise<LogState> {
    return this.#run(signal, async (call) => {
      const { offset: tail } = await this.#view.findTail(call);
      const { journal: id, start } = this.#view.header;
      return { id, start, tail: Math.max(start, tail) };
    });
  }

  offsetAt(timestamp: number, { signal }: Abortable = {}): Promise<number> {
    return this.#run(signal, (call) => this.#reader.offsetAt(call, timestamp));
  }

  trim(before: number, { signal }: Abortable = {}): Promise<void> {
    return this.#run(signal, (call) => trim(this.#view, call, before));
  }

  rewrite(offsets: readonly number[], change: Rewrite, { signal }: Abortable = {}): Promise<number[]> {
    return this.#run(signal, (call) => rewrite(this.#view, call, offsets, change));
  }

  purge(requests: readonly Purging[], { signal }: Abortable = {}): Promise<Purged[]> {
    return this.#run(signal, (call) => purge(this.#view, call, requests));
  }

  /** Stops every writer, for good, and resolves to the final tail. They get `LogClosedError` with `reason`. Reads go on. */
  closeForGood(reason: string, { signal }: Abortable = {}): Promise<number> {
    return this.#run(signal, (call) => this.#appender.closeForGood(call, reason));
  }

  /** The reason that `closeForGood` was given, or `undefined` while the log takes commits. */
  whyClosed({ signal }: Abortable = {}): Promise<string | undefined> {
    return this.#run(signal, async (call) => (await this.#view.findTail(call)).closed);
  }

  /** Whether the table holds a log. Every other call creates one if it does not. */
  exists({ signal }: Abortable = {}): Promise<boolean> {
    return this.#run(signal, async (call) => Boolean(await this.#view.items.get(HEADER_KEY, call.signal)));
  }

  /**
   * Makes the table hold no log, so that its next user creates one. This log's items stay, under its own id, and whoever
   * has it open gets `JournalMismatchError`.
   */
  remove({ signal }: Abortable = {}): Promise<void> {
    return this.#run(signal, async (call) => {
      await this.#view.readHeader(call);
      await this.#view.items.deleteAll([HEADER_KEY], call.signal);
    });
  }

  /** Records that the log with this id holds all that this closed one does. The first record stands. */
  recordMove(to: string, { signal }: Abortable = {}): Promise<void> {
    return this.#run(signal, async (call) => {
      await this.#view.open(call);
      await this.#view.items.create({ ...movedKey(this.#view.header.journal), to }, call.signal);
    });
  }

  /** The id that `recordMove` was given. */
  movedTo({ signal }: Abortable = {}): Promise<string | undefined> {
    return this.#run(signal, async (call) => {
      await this.#view.open(call);
      const moved = await this.#view.items.get(movedKey(this.#view.header.journal), call.signal);
      return moved?.to as string | undefined;
    });
  }

  async close(): Promise<void> {
    this.#closed.abort(new ClosedError("The log is closed."));
    this.#view.items.close();
  }

  async #waitFor(call: Call, offset: number, waitMs: number): Promise<void> {
    const { clock } = this.#view;
    const deadline = clock.now() + waitMs;
    for (let pollMs = POLL_MS.first; ; pollMs = Math.min(pollMs * 1.5, POLL_MS.longest)) {
      const tail = await this.#view.findTail(call);
      const left = deadline - clock.now();
      if (offset < tail.offset || left <= 0 || waitMs === 0) return;
      await pause(clock, Math.min(left, pollMs), call.signal);
    }
  }

  #run<T>(outer: AbortSignal | undefined, work: (call: Call) => Promise<T>): Promise<T> {
    return withSignals([outer, this.#closed.signal], async (signal) => {
      signal.throwIfAborted();
      if (this.#view.mismatch) throw this.#view.mismatch;
      allowManyListeners(signal);
      return work({ signal }).catch((error: unknown) => {
        throw signal.aborted && !(error instanceof OutcomeUnknownError) ? signal.reason : error;
      });
    });
  }
}
