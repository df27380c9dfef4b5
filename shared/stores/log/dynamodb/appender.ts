// Writes a batch at the tail, on the condition that nothing is there. That write is the commit point.
import { backOff, pause } from "../../../journal/clock.ts";
import {
  JournalMismatchError,
  LogClosedError,
  messageOf,
  OutcomeUnknownError,
  UnavailableError,
} from "../../../journal/errors.ts";
import { Gate } from "../../../journal/gate.ts";
import type { AppendOptions, RawRecord, Ticket } from "../../../journal/log.ts";
import { checkTicket, withBatch } from "../tickets.ts";
import {
  type Batch,
  encodeBody,
  encodeTickets,
  HEADER_KEY,
  INLINE_BYTES,
  PARTS_MAX_AGE_MS,
  type Parts,
  spanId,
  spanOf,
  splitBody,
  ticketName,
} from "./format.ts";
import type { Item } from "./items.ts";
import { Pacing } from "./pacing.ts";
import { belowStart, type Producer, Producers } from "./producers.ts";
import type { Call, Tail, View } from "./view.ts";

/** An older tail is read again before a write, since the table may have been put back or closed meanwhile. */
const TAIL_MAX_AGE_MS = 30_000;
/** Each is about two round trips. The caller then decides whether to go on. */
const MAX_TRIES = 50;
const PART_TRIES = 10;

type Content = { readonly body: Buffer } | { readonly parts: Parts; readonly time: number };

export class Appender {
  readonly #view: View;
  readonly #producers: Producers;
  readonly #pacing: Pacing;
  /** This process's appends take turns, or they would race each other. */
  readonly #turn = new Gate(1);

  constructor(view: View, random: () => number) {
    this.#view = view;
    this.#producers = new Producers(view);
    this.#pacing = new Pacing(random);
  }

  get #isTailRecent(): boolean {
    return Math.abs(this.#view.clock.now() - this.#view.tailSeenAt) < TAIL_MAX_AGE_MS;
  }

  get isReady(): boolean {
    return this.#isTailRecent && this.#view.tail.closed === undefined;
  }

  async prepare(call: Call): Promise<void> {
    refuseIfClosed(this.#isTailRecent ? this.#view.tail : await this.#view.findTail(call));
  }

  async ticket(call: Call): Promise<Ticket> {
    await this.prepare(call);
    return this.#producers.issue();
  }

  async append(
    call: Call,
    ticket: Ticket,
    records: readonly RawRecord[],
    options: AppendOptions,
  ): Promise<number> {
    const view = this.#view;
    if (!this.#isTailRecent) await view.findTail(call);
    const content = await this.#contentOf(call, ticket, records, options);
    const producer = this.#producers.of(ticket, options.absentBelow);
    const count = records.length;
    return this.#inTurn(call, ticket.epoch > 0 || !producer.isOwn, async (tail, isCurrent) => {
      await this.#producers.catchUp(call, producer, ticket.epoch, tail);
      // A refusal or a repeat has no write to prove that the tail is still there.
      const last = producer.batches.at(-1);
      if (!isCurrent && ticket.sequence !== (last?.sequence ?? 0) + (last?.count ?? 0)) return undefined;
      const earlier = checkTicket(producer.batches, ticket, count);
      if (earlier !== undefined) return earlier;
      refuseIfClosed(tail);
      if (!isUsableAt(content, tail, view.clock.now()))
        throw new UnavailableError("The log moved on while a large batch waited.");
      const batches = withBatch(producer.batches, ticket, count, tail.offset);
      const time = view.clock.now();
      const newest = options.timestamps?.reduce((a, b) => Math.max(a, b)) ?? time;
      const batch = this.#batchAt(tail, {
        count,
        time,
        latest: Math.max(tail.latest, newest),
        producer: producer.id,
        tickets: encodeTickets(batches),
        linked: ticket.epoch > 0 || !producer.isOwn ? 1 : undefined,
        alone: this.#pacing.isAlone ? 1 : undefined,
        ...("body" in content ? content : { parts: JSON.stringify(content.parts) }),
      });
      if (!(await this.#put(call, batch, producer))) return undefined;
      Object.assign(producer, { batches, knownTo: tail.offset + count, inDoubtAt: undefined });
      return tail.offset;
    });
  }

  /** Takes the tail's place with an item that no batch may follow. Resolves to the final tail. */
  closeForGood(call: Call, reason: string): Promise<number> {
    return this.#inTurn(call, true, async (tail) => {
      if (tail.closed !== undefined) return tail.offset;
      const empty = {
        count: 0,
        time: this.#view.clock.now(),
        latest: tail.latest,
        producer: "",
        tickets: "[]",
      };
      return (await this.#put(call, this.#batchAt(tail, { ...empty, closed: reason })))
        ? tail.offset
        : undefined;
    });
  }

  /** Calls `attempt` with a newer tail each time, until it gives an offset. */
  async #inTurn(
    call: Call,
    readsFirst: boolean,
    attempt: (tail: Tail, isCurrent: boolean) => Promise<number | undefined>,
  ): Promise<number> {
    const [view, pacing] = [this.#view, this.#pacing];
    await this.#turn.enter(1, call.signal);
    try {
      for (let tries = 0, next = pacing.firstTry(view.clock.now()); tries < MAX_TRIES; tries++) {
        if (next.delayMs > 0) await pause(view.clock, next.delayMs, call.signal);
        const began = view.clock.now();
        const isCurrent = readsFirst || next.readsTail;
        const tail = isCurrent ? await view.findTail(call) : view.tail;
        const advising = this.#advise(call, tail, tries > 0);
        const offset = await attempt(tail, isCurrent).finally(() => advising);
        if (offset !== undefined) return offset;
        next = pacing.lost(tries, view.clock.now() - began, tail.alone === 1);
      }
    } finally {
      this.#turn.leave(1);
    }
    throw new UnavailableError(
      `Other writers got to the table ${view.items.name} first, ${MAX_TRIES} times. At this load, the journal needs Kafka.`,
    );
  }

  #batchAt({ offset, link }: Tail, fields: object): Batch {
    return { id: spanId(this.#view.header.journal, spanOf(offset)), at: offset, link, ...fields } as Batch;
  }

  /** False if the place is taken, or the tail must be read again. */
  async #put(call: Call, batch: Batch, producer?: Producer): Promise<boolean> {
    const view = this.#view;
    // So a batch that lands where a tombstone has expired is always days old, which `Producers` relies on.
    if (!this.#isTailRecent || batch.at < view.header.floor) return false;
    let mayBeWritten = false;
    try {
      await view.checked(call, async () => {
        mayBeWritten = await view.items.create(batch, call.signal);
      });
      if (!mayBeWritten) return false;
      // The place may have been free only because its tombstone had expired.
      if (batch.at < view.header.floor) throw belowStart();
    } catch (cause) {
      if (cause instanceof JournalMismatchError || !(mayBeWritten || cause instanceof OutcomeUnknownError))
        throw cause;
      if (producer) producer.inDoubtAt = batch.at;
      throw cause instanceof OutcomeUnknownError
        ? cause
        : new OutcomeUnknownError(messageOf(cause), { cause });
    }
    view.saw(batch);
    view.tailSeenAt = call.headerReadAt as number;
    this.#pacing.won(batch.at, batch.at + batch.count, view.header.wanted, view.clock.now());
    return true;
  }

  /** Brings the header's advice to others up to date, which is rarely needed. If that fails, a later try does it. */
  async #advise({ signal }: Call, { offset, last = 0, alone }: Tail, hasLost: boolean): Promise<void> {
    const { items, header } = this.#view;
    const raise = (values: Record<string, number>): Promise<void> =>
      items.raise(HEADER_KEY, header.journal, values, signal).catch(() => {});
    if (spanOf(last) > spanOf(header.hint)) await raise({ hint: last });
    else if (hasLost && alone) await raise({ wanted: offset });
  }

  async #contentOf(
    call: Call,
    ticket: Ticket,
    records: readonly RawRecord[],
    { timestamps }: AppendOptions,
  ): Promise<Content> {
    const { tail, header, clock } = this.#view;
    const body = encodeBody(records, timestamps);
    if (body.length <= INLINE_BYTES) return { body };
    const time = clock.now();
    const origin = { time, ticket: ticketName(ticket) };
    const { parts, items } = splitBody(header.journal, spanOf(tail.offset), body, origin);
    await Promise.all(items.map((item) => this.#putPart(call, item)));
    return { parts, time };
  }

  /** A part counts for nothing until a batch refers to it, so a failure here is never in doubt. */
  async #putPart({ signal }: Call, part: Item): Promise<void> {
    const { items, clock } = this.#view;
    for (let failures = 0; ; failures++) {
      try {
        if (await items.create(part, signal)) return;
        const there = (await items.get({ id: part.id, at: part.at }, signal))?.part;
        if (there instanceof Uint8Array && Buffer.compare(there, part.part as Buffer) === 0) return;
        throw new UnavailableError("Another batch has the key of a part.");
      } catch (cause) {
        if (!(cause instanceof UnavailableError || cause instanceof OutcomeUnknownError)) throw cause;
        if (failures === PART_TRIES) throw new UnavailableError(messageOf(cause), { cause });
      }
      await backOff(clock, failures, signal);
    }
  }
}

/** Beyond these bounds, a trim or an erasure may take the parts for abandoned. */
function isUsableAt(content: Content, { offset }: Tail, now: number): boolean {
  if ("body" in content) return true;
  return spanOf(offset) <= content.parts[0] + 1 && now - content.time < PARTS_MAX_AGE_MS;
}

function refuseIfClosed({ closed }: Tail): void {
  if (closed !== undefined) throw new LogClosedError(`The log takes no more commits: ${closed}`);
}
