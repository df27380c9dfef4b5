import { backOff, type Clock } from "../clock.ts";
import {
  InvalidInputError,
  JournalError,
  LogClosedError,
  messageOf,
  OutcomeUnknownError,
  TicketOutOfOrderError,
  TooLargeError,
  UnavailableError,
} from "../errors.ts";
import type { Log, RawRecord, Ticket } from "../log.ts";

/** Each commit in flight needs a producer, and each producer costs the broker memory for a day. */
export const MAX_IN_FLIGHT = 32;
/** Kafka's sequence numbers wrap at 2^31; a producer retires well before. */
const LAST_SEQUENCE = 2 ** 30;
/** A log forgets an idle producer and may then refuse its next ticket, which would block a claim that holds it. */
const MAX_IDLE_MS = 10 * 60 * 1000;
/** On DynamoDB, fencing a producer costs a read for each fence since it began. */
const MAX_AGE_MS = 6 * 60 * 60 * 1000;

/**
 * One writer's pool of producers. Each has one ticket outstanding, and returns to the pool only when that ticket is
 * acknowledged or provably unused. An abandoned ticket retires its producer: if it were reused for other records, the
 * log could take them for a duplicate and return the first batch's offset.
 */
export class Producers {
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #idle: Ticket[] = [];
  /** When each ticket's producer began, and when it was last active on the log. */
  readonly #times = new WeakMap<Ticket, { readonly beganAt: number; readonly usedAt: number }>();

  constructor(log: Log, clock: Clock) {
    this.#log = log;
    this.#clock = clock;
  }

  /** Waits for a quota before the append, so that a commit that times out here is certainly not written. */
  async take(bytes: number, signal: AbortSignal): Promise<Ticket> {
    const throttle = this.#log.whenWritable?.(bytes, { signal });
    if (throttle) await throttle;
    for (let ticket = this.#idle.pop(); ticket; ticket = this.#idle.pop()) {
      const [now, { beganAt = 0, usedAt = 0 } = {}] = [this.#clock.now(), this.#times.get(ticket)];
      if (now - usedAt < MAX_IDLE_MS && now - beganAt < MAX_AGE_MS) return ticket;
    }
    return this.#markUsed(await this.#log.ticket({ signal }));
  }

  /** Only for a ticket that was not sent, and that nobody else can send. */
  putBack(ticket: Ticket): void {
    this.#idle.push(ticket);
  }

  /** Only for a ticket from `take`, once its `count` records are known to be in the log. */
  advance(ticket: Ticket, count: number): void {
    const { producerId, epoch, sequence } = ticket;
    if (sequence < LAST_SEQUENCE) {
      this.#idle.push(
        this.#markUsed({ producerId, epoch, sequence: sequence + count }, this.#times.get(ticket)?.beganAt),
      );
    }
  }

  /** Resends the ticket while the outcome is unknown. Only `OutcomeUnknownError` means that it may have written. */
  async send(
    ticket: Ticket,
    records: readonly RawRecord[],
    signal: AbortSignal,
    absentBelow?: number,
  ): Promise<number> {
    let inDoubt = false;
    for (let failures = 0; ; failures++) {
      try {
        return await this.#log.append(ticket, records, { signal, absentBelow });
      } catch (error) {
        const mayHaveWritten = error instanceof OutcomeUnknownError || !(error instanceof JournalError);
        inDoubt ||= mayHaveWritten;
        // A closed log would have answered with the offset if an earlier send had landed, and none can land now.
        if (!inDoubt || error instanceof LogClosedError) throw error;
        if (!(error instanceof OutcomeUnknownError || error instanceof UnavailableError)) {
          throw unknownOutcome(error);
        }
        await backOff(this.#clock, failures, signal);
        if (signal.aborted) throw unknownOutcome(error);
      }
    }
  }

  #markUsed(ticket: Ticket, beganAt = this.#clock.now()): Ticket {
    this.#times.set(ticket, { beganAt, usedAt: this.#clock.now() });
    return ticket;
  }
}

/** Whether the same records may be tried again after `error`, which wrote nothing. */
export function isRetryable(error: unknown): boolean {
  if (error instanceof LogClosedError) return false;
  return error instanceof UnavailableError || error instanceof TicketOutOfOrderError;
}

/** Whether the log refused a batch for what it holds, which may be the fault of only one of its commits. */
export function isContentRefused(error: unknown): boolean {
  return error instanceof TooLargeError || error instanceof InvalidInputError;
}

export function unknownOutcome(cause: unknown): OutcomeUnknownError {
  if (cause instanceof OutcomeUnknownError) return cause;
  // Pass on the setting that the cause names, as for a full disk, so that callers can see it.
  const setting = cause instanceof JournalError ? cause.details.setting : undefined;
  return new OutcomeUnknownError(`The commit may or may not be written: ${messageOf(cause)}`, {
    cause,
    details: setting === undefined ? {} : { setting },
  });
}
