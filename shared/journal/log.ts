import type { Abortable } from "../portable/call-options.ts";
import type { CopyState } from "../portable/erasure.ts";

export type { Abortable };

export type RecordHeaders = Readonly<Record<string, string>>;

/** A record as the log stores it. Neighbours often share one `headers` object, so a log may cache by it. */
export interface RawRecord {
  readonly key: string | null;
  readonly value: Buffer | null;
  readonly headers: RecordHeaders;
}

export interface StoredRecord extends RawRecord {
  readonly offset: number;
  /** Milliseconds since the epoch. */
  readonly timestamp: number;
}

/** The right to append one batch. The producer's next ticket is `sequence` plus that batch's length. */
export interface Ticket {
  readonly producerId: string;
  readonly epoch: number;
  readonly sequence: number;
}

/** The log holds the half-open range `[start, tail)`, which can have gaps. */
export interface LogState {
  /** Differs when a log is deleted and made again under the same name. */
  readonly id: string;
  readonly start: number;
  readonly tail: number;
}

export interface Page<T> {
  readonly records: T[];
  /** The first offset that this page does not cover. */
  readonly next: number;
  readonly tail: number;
}

export interface ReadOptions extends Abortable {
  /** The most records to return. By default, as many as fit `maxBytes`. */
  limit?: number | undefined;
  /** A soft bound on the page's size, 1 MiB by default. The first record always fits. */
  maxBytes?: number | undefined;
  /** How long to wait when there is no record yet; 0 by default. */
  waitMs?: number | undefined;
  /** The caller only looks at the values, and hands none on. So they may be the same buffers that other readers get. */
  borrows?: boolean | undefined;
  /** Leaves out all that other programs wrote in transactions, so that an open one hides nothing after it. */
  withoutTransactions?: boolean | undefined;
  /**
   * For a caller that wants only records which it has read before. It skips the check that the broker is still the
   * leader, so the page may also hold uncommitted records, and its `tail` may be too low.
   */
  again?: boolean | undefined;
}

export interface AppendOptions extends Abortable {
  /** For a restore: each record's time, in place of the present. The log may then soon forget the ticket. */
  timestamps?: readonly number[] | undefined;
  /** For a retry: neither this ticket nor a later epoch of its producer is below this offset. It can save a search. */
  absentBelow?: number | undefined;
}

export interface DescribeOptions extends Abortable {
  /** Skips the check that the broker is still the leader, so the tail may be too low. */
  mayLag?: boolean | undefined;
  /** The probable tail, which can save requests. The caller must have the right to read. */
  near?: number | undefined;
}

/** Gives a record's replacement, with the same offset and time, or the record itself to leave it as it is. */
export type Rewrite = (record: StoredRecord) => StoredRecord;

/** What is left in a log of the values that a request to erase names. */
export interface Purged {
  readonly state: CopyState;
  readonly detail?: string | undefined;
  readonly until?: number | undefined;
}

export interface Purging {
  /** The request's own offset. */
  readonly offset: number;
  /** The last answer about this request. */
  readonly previous?: Purged | undefined;
}

/**
 * One ordered, durable sequence of records.
 *
 * No call retries for longer than a few seconds, though it waits out a quota: a transient failure is
 * `UnavailableError`, and a permanent one `ConfigurationError` or `AccessDeniedError`. An abort ends any call at once.
 * Apart from `append`, it rejects with the signal's reason. A log is bound to the first `id` that it saw, and raises
 * `JournalMismatchError` from the moment it notices another.
 */
export interface Log {
  readonly topic: string;

  /** The id that it is bound to. It is known once any call has succeeded. */
  readonly id: string | undefined;

  /** The first ticket of a new producer. */
  ticket(options?: Abortable): Promise<Ticket>;

  /**
   * For a log that can hold back an append of this size, as a quota does. Returns nothing if it would not.
   * Otherwise it waits a little, and rejects with `UnavailableError` if that was not enough.
   */
  whenWritable?(bytes: number, options?: Abortable): Promise<void> | undefined;

  /**
   * Appends the records as one batch, all or nothing, and resolves to the first one's offset once they are durable. A
   * ticket is written at most once, whoever presents it: a repeat of one of its producer's last five gets the first
   * offset again, and any other wrong sequence `TicketOutOfOrderError`. A producer's next epoch begins at sequence 0.
   * From then on, every ticket of an earlier one gets that error.
   *
   * `OutcomeUnknownError` means that this call may have written, or may yet. Every other `JournalError` means that it
   * certainly did not, so an abort rejects with `OutcomeUnknownError` or `UnavailableError`.
   */
  append(ticket: Ticket, records: readonly RawRecord[], options?: AppendOptions): Promise<number>;

  /**
   * Durable records from `from` on. The page is empty only when no record lies between `from` and the
   * tail; `next` then is the tail, or `from` if that is higher. Below the start: `OffsetTrimmedError`.
   *
   * The page's `tail` lies beyond every append that was acknowledged before the call.
   */
  read(from: number, options?: ReadOptions): Promise<Page<StoredRecord>>;

  /**
   * For a log in which each read is costly: a shortcut to records that the caller has read before. `offsets` either
   * rise or fall, and the records are in their order. Each is as `read` with `again` gives it, but any may be left
   * out, and only `read` tells whether that one exists.
   */
  readAt?(offsets: readonly number[], options?: Abortable): Promise<StoredRecord[]>;

  /** Always asks the store; never answers from a cache. The tail covers all that was acknowledged before. */
  describe(options?: DescribeOptions): Promise<LogState>;

  /**
   * The offset of the first record stamped at or after `timestamp`, or the tail if there is none. It may miss a record
   * that is stamped more than `CLOCK_SPREAD_MS` ahead of the records after it.
   */
  offsetAt(timestamp: number, options?: Abortable): Promise<number>;

  /**
   * Deletes every record below `before`, permanently. The start never passes the tail. A log that knows that it cannot
   * raises `CannotTrimError` even when there is nothing to delete.
   */
  trim(before: number, options?: Abortable): Promise<void>;

  /**
   * For a log that can erase in place. Replaces the value and headers of the records at these offsets, which are in
   * order, beside any other call. Resolves to the offsets that it had to leave because they are damaged.
   */
  rewrite?(offsets: readonly number[], change: Rewrite, options?: Abortable): Promise<number[]>;

  /** With `rewrite`: destroys what is left of rewritten and trimmed records, and says what is true of each request. */
  purge?(requests: readonly Purging[], options?: Abortable): Promise<Purged[]>;

  /**
   * For a log that deletes only whole segments: a record that is stamped this much later than another is in a later
   * one. `undefined` if the store does not tell.
   */
  segmentMs?(options?: Abortable): Promise<number | undefined>;

  close(): Promise<void>;
}
