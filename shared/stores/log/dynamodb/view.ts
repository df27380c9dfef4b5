// What one process knows of the table: which log it holds, where that starts, and where it ends.
import { randomUUID } from "node:crypto";
import type { Clock } from "../../../journal/clock.ts";
import {
  InvalidVersionError,
  JournalMismatchError,
  messageOf,
  OutcomeUnknownError,
  UnavailableError,
} from "../../../journal/errors.ts";
import { lostRecords } from "../../../journal/identity.ts";
import { type Batch, FORMAT, HEADER_KEY, type Header, SPAN, spanId, spanOf, WITHOUT_BODY } from "./format.ts";
import type { Items, Range } from "./items.ts";

/**
 * An answer is believed only if the header was read at most this long before it. That is less than it takes to delete
 * a table and make it again, and far less than a tombstone lives.
 */
const HEADER_MAX_AGE_MS = 1000;

/** One call to the log. Each reads the header at least once. */
export interface Call {
  readonly signal: AbortSignal;
  headerReadAt?: number;
}

/** The end of the log, with what the next batch inherits from the last. */
export interface Tail {
  readonly offset: number;
  /** Where the last batch begins, unless all are trimmed. */
  readonly last?: number | undefined;
  readonly latest: number;
  readonly link: number;
  readonly alone?: 1 | undefined;
  readonly closed?: string | undefined;
}

export class View {
  readonly items: Items;
  readonly clock: Clock;
  /** Once it is set, every call fails with it. */
  mismatch: JournalMismatchError | undefined;
  /** When the table last showed its tail and its header. It is when they were asked for: an answer can be days old. */
  tailSeenAt = Number.NEGATIVE_INFINITY;
  #header: Header | undefined;
  #tail: Tail = { offset: 0, latest: 0, link: -1 };

  constructor(items: Items, clock: Clock) {
    this.items = items;
    this.clock = clock;
  }

  get id(): string | undefined {
    return this.#header?.journal;
  }

  /** Only after `open`. */
  get header(): Header {
    return this.#header as Header;
  }

  /** It may be behind the true one, but never ahead. */
  get tail(): Tail {
    const { floor, link } = this.header;
    return this.#tail.offset < floor ? { offset: floor, latest: 0, link } : this.#tail;
  }

  async open(call: Call): Promise<void> {
    if (!this.#header) await this.readHeader(call);
  }

  async readHeader(call: Call): Promise<void> {
    const askedAt = this.clock.now();
    const wasOpen = this.#header !== undefined;
    const found = (await this.items.get(HEADER_KEY, call.signal)) as Header | undefined;
    const known = this.#header;
    // Another call may have made the log while this answer was on its way.
    if (!found && !wasOpen) {
      await this.#create(call);
      return this.readHeader(call);
    }
    if (known && found?.journal !== known.journal) {
      this.mismatch ??= new JournalMismatchError("This process", known.journal, found?.journal ?? "none");
      throw this.mismatch;
    }
    const header = found as Header;
    if (header.format !== FORMAT) {
      throw new InvalidVersionError(
        `The table ${this.items.name} has log format ${header.format}, and this release reads format ${FORMAT}. Upgrade serverless-journal.`,
      );
    }
    // Answers can overtake each other.
    if (!known || header.start >= known.start) this.#header = header;
    call.headerReadAt = askedAt;
  }

  /** Sends a request. When it resolves, `header` is recent enough to say whether the answer counts. */
  async checked<T>(call: Call, request: () => Promise<T>): Promise<T> {
    // The wall clock, because timers stop while Lambda freezes the function.
    const isRecent = (): boolean =>
      Math.abs(this.clock.now() - (call.headerReadAt ?? Infinity)) <= HEADER_MAX_AGE_MS;
    const [answer] = await Promise.allSettled([request(), isRecent() || this.readHeader(call)]);
    if (this.mismatch) throw this.mismatch;
    if (answer.status === "rejected") throw answer.reason;
    if (!isRecent()) await this.readHeader(call);
    return answer.value;
  }

  /** One query, and one more for each span that has begun since the hint. */
  async findTail(call: Call): Promise<Tail> {
    await this.open(call);
    for (let searchedTo = 0; ; ) {
      const { floor, hint } = this.header;
      const { last = -1 } = this.tail;
      const from = Math.max(floor, hint, last, searchedTo);
      searchedTo = (spanOf(from) + 1) * SPAN;
      const batch = await this.first(call, { from, to: searchedTo, descending: true });
      if (batch && batch.at >= this.header.floor) this.saw(batch);
      else if (from < this.header.floor) searchedTo = 0;
      else if (from === last || (from === hint && hint > 0)) throw this.#lost(from);
      if (this.tail.offset < searchedTo) {
        this.tailSeenAt = call.headerReadAt as number;
        return this.tail;
      }
    }
  }

  /** Only for a batch that is surely in the log. */
  saw({ at, count, latest, linked, link, alone, closed }: Batch): void {
    if (at + count < this.#tail.offset || this.#tail.closed) return;
    this.#tail = { offset: at + count, last: at, latest, link: linked ? at : link, alone, closed };
  }

  /** The items that begin in `[from, to)`, tombstones too. */
  async *pages(call: Call, range: Omit<Range, "id">): AsyncGenerator<Batch[]> {
    for (let { from, to } = range; from < to; ) {
      const span = spanOf(range.descending ? to - 1 : from);
      const query = { ...range, id: spanId(this.header.journal, span), from, to };
      const { items, more } = await this.checked(call, () => this.items.query(query, call.signal));
      if (items.length > 0) yield items as Batch[];
      const reached = more ? items.at(-1)?.at : undefined;
      if (range.descending) to = reached ?? span * SPAN;
      else from = reached === undefined ? (span + 1) * SPAN : reached + 1;
    }
  }

  /** By default it has no body. */
  async first(call: Call, range: Omit<Range, "id">): Promise<Batch | undefined> {
    for await (const [batch] of this.pages(call, { only: WITHOUT_BODY, ...range, limit: 1 })) return batch;
    return undefined;
  }

  /** With its body. */
  batchAt(call: Call, at: number): Promise<Batch | undefined> {
    return this.first(call, { from: at, to: at + 1, only: undefined });
  }

  /** The last batch that begins at or before `offset`, unless that has been trimmed. */
  async holding(call: Call, offset: number, range?: Pick<Range, "only">): Promise<Batch | undefined> {
    const batch = await this.first(call, {
      from: this.header.floor,
      to: offset + 1,
      descending: true,
      ...range,
    });
    return batch && batch.at >= this.header.floor ? batch : undefined;
  }

  async #create({ signal }: Call): Promise<void> {
    const header: Header = {
      format: FORMAT,
      journal: randomUUID(),
      start: 0,
      floor: 0,
      link: -1,
      swept: 0,
      hint: 0,
      wanted: 0,
    };
    await this.items.create({ ...HEADER_KEY, ...header }, signal).catch((cause: unknown) => {
      throw cause instanceof OutcomeUnknownError ? new UnavailableError(messageOf(cause), { cause }) : cause;
    });
  }

  #lost(offset: number): JournalMismatchError {
    this.mismatch ??= lostRecords("This process", this.header.journal, offset);
    return this.mismatch;
  }
}
