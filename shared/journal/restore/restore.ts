// Writes a history into a log at its original offsets. The log itself is the only progress state, so a rerun resumes.
import { backOff, systemClock } from "../clock.ts";
import { isRetryable } from "../commit/producers.ts";
import {
  CannotTrimError,
  ConfigurationError,
  InvalidInputError,
  OutcomeUnknownError,
  TicketOutOfOrderError,
  TooLargeError,
} from "../errors.ts";
import { digestOf } from "../ledger/hashes.ts";
import type { Abortable, Log, StoredRecord, Ticket } from "../log.ts";
import { readingAhead, scanStored } from "../read.ts";
import { isFiller, RecordFormat } from "../record.ts";
import type { OffsetRange } from "../skipping-log.ts";
import { type CopiedRange, filled, isRangeSkipped } from "./gaps.ts";

const RETRY_FOR_MS = 60_000;

interface RestoreLogOptions extends Abortable {
  /** The gaps that may be filled. */
  readonly skipped?: readonly OffsetRange[] | undefined;
  /** What `pages` cover, if that is known. The log is taken to hold the history below it. */
  readonly range?: CopiedRange | undefined;
  /** The log may hold a value where the history has a tombstone, since the caller has it erased afterwards. */
  readonly erasesLater?: boolean | undefined;
  readonly onProgress?: (position: number) => void;
}

/** The log holds a record that the history does not, so it can never be filled. */
export class OtherHistoryError extends InvalidInputError {
  /** What was found, without the advice. */
  readonly finding: string;

  constructor(finding: string, advice = "Restore into an empty one.") {
    super(`${finding} ${advice}`);
    this.finding = finding;
  }
}

export interface Restored {
  /** The history is `[start, end)`. */
  readonly start: number;
  readonly end: number;
  /** The records that this run wrote, and those that it found there. */
  readonly written: number;
  readonly present: number;
}

/** `pages` are in rising order of offset, with the keys of `log`'s topic. `log` must skip nothing. */
export async function restore(
  log: Log,
  pages: AsyncGenerator<StoredRecord[]>,
  options: RestoreLogOptions = {},
): Promise<Restored> {
  const { signal, skipped = [], range, erasesLater, onProgress } = options;
  const { start: logStart, tail } = await log.describe({ signal });
  const writer = new RestoreWriter(log, signal);
  const result = { start: -1, end: range?.end ?? 0, written: 0, present: 0 };
  for await (const page of readingAhead(filled(pages, logStart, skipped, range))) {
    const [first, last] = [page[0], page.at(-1)] as [StoredRecord, StoredRecord];
    const isFill = isFiller(first);
    if (first.offset < logStart)
      throw differentHistory(`starts at offset ${logStart}, and the history at ${first.offset}`);
    const isBeforeStart = isFill && result.start < 0 && !isRangeSkipped([first.offset, last.offset], skipped);
    const [old, fresh] = [
      page.filter(({ offset }) => offset < tail),
      page.filter(({ offset }) => offset >= tail),
    ];
    const other = await writer.firstDifference(old, !erasesLater);
    if (other !== undefined) throw differentHistory(`has another record at offset ${other}`);
    // Deletes nothing, but fails early on a log that cannot be trimmed, before it gets fillers.
    if (isBeforeStart) await writer.trim(logStart);
    await writer.append(fresh);
    if (isBeforeStart) await writer.trim(last.offset + 1);
    result.end = Math.max(result.end, last.offset + 1);
    onProgress?.(last.offset + 1);
    if (isFill) continue;
    if (result.start < 0) result.start = first.offset;
    result.written += fresh.length;
    result.present += old.length;
  }
  if (result.start < 0 && !range) throw noRecords();
  if (result.start < 0) result.start = result.end;
  const now = await log.describe({ signal });
  if (now.tail !== result.end)
    throw differentHistory(`goes on to offset ${now.tail}, and the history ends at ${result.end}`);
  return result;
}

class RestoreWriter {
  readonly #log: Log;
  readonly #signal: AbortSignal | undefined;
  readonly #format: RecordFormat;
  #ticket: Ticket | undefined;
  #keepsTimes = false;

  constructor(log: Log, signal: AbortSignal | undefined) {
    this.#log = log;
    this.#signal = signal;
    this.#format = new RecordFormat(log.topic);
  }

  /** The first of these consecutive records that is missing or different in the log. */
  async firstDifference(
    records: readonly StoredRecord[],
    refusesErased = false,
  ): Promise<number | undefined> {
    const from = records[0]?.offset ?? 0;
    let at = 0;
    for await (const page of scanStored(this.#log, from, from + records.length, { signal: this.#signal })) {
      for (const found of page.records) {
        const wanted = records[at] as StoredRecord;
        if (!this.#isSame(found, wanted)) return from + at;
        if (refusesErased && wanted.value?.length === 0 && found.value?.length && this.#isTombstone(wanted))
          throw new OtherHistoryError(
            `The log holds the value at offset ${from + at}, which has been erased since.`,
          );
        at++;
      }
    }
    return at < records.length ? from + at : undefined;
  }

  async append(records: readonly StoredRecord[]): Promise<void> {
    const [first] = records;
    if (!first) return;
    try {
      if ((await this.#send(first.offset, records)) !== first.offset) throw concurrentWrite(first.offset);
    } catch (error) {
      if (error instanceof ConfigurationError && error.details.field === "timestamp") {
        throw new ConfigurationError(
          `The topic refuses the times of the records from offset ${first.offset} on. For the restore, lift its ` +
            "message.timestamp.before.max.ms and message.timestamp.after.max.ms.",
          { cause: error },
        );
      }
      if (!(error instanceof TooLargeError) || records.length === 1) throw error;
      await this.append(records.slice(0, records.length >> 1));
      return this.append(records.slice(records.length >> 1));
    }
    if (!this.#keepsTimes && (await this.firstDifference([first])) !== undefined) {
      throw new ConfigurationError(
        "The log did not keep a record's time. Restore into a new topic with message.timestamp.type=CreateTime.",
      );
    }
    this.#keepsTimes = true;
  }

  async trim(before: number): Promise<void> {
    try {
      await this.#log.trim(before, { signal: this.#signal });
    } catch (cause) {
      if (!(cause instanceof CannotTrimError)) throw cause;
      throw new InvalidInputError(
        "The history does not begin at offset 0, and these brokers cannot delete records. Name the offsets before " +
          "its first in JOURNAL_SKIP_OFFSETS, for the restore and for the journal afterwards.",
        { cause },
      );
    }
  }

  /** A broker expires producers by record time and may then not deduplicate, so a retry checks the tail first. */
  async #send(offset: number, records: readonly StoredRecord[]): Promise<number> {
    const [log, signal] = [this.#log, this.#signal];
    const timestamps = records.map(({ timestamp }) => timestamp);
    for (let failures = 0, deadline = Date.now() + RETRY_FOR_MS; ; failures++) {
      try {
        const { tail = offset } = failures > 0 ? await log.describe({ signal }) : {};
        if (tail !== offset) {
          this.#ticket = undefined;
          const hasLanded =
            tail === offset + records.length && (await this.firstDifference(records)) === undefined;
          return hasLanded ? offset : tail;
        }
        const ticket = this.#ticket ?? (await log.ticket({ signal }));
        this.#ticket = ticket;
        const written = await log.append(ticket, records, { signal, timestamps });
        this.#ticket = { ...ticket, sequence: (ticket.sequence + records.length) % 2 ** 31 };
        return written;
      } catch (error) {
        signal?.throwIfAborted();
        if (!(isRetryable(error) || error instanceof OutcomeUnknownError) || Date.now() > deadline)
          throw error;
        if (error instanceof TicketOutOfOrderError) this.#ticket = undefined;
        await backOff(systemClock, failures, signal);
      }
    }
  }

  #isTombstone(record: StoredRecord): boolean {
    const decoded = this.#format.decode(record);
    return decoded.type === "entry" && decoded.erased !== undefined;
  }

  /** Compares ledger digests, so that a restore begun from a file can be finished from an archive. */
  #isSame(found: StoredRecord, wanted: StoredRecord): boolean {
    if (isFiller(found) || isFiller(wanted))
      return isFiller(found) && isFiller(wanted) && found.offset === wanted.offset;
    return digestOf(this.#format.decode(found)) === digestOf(this.#format.decode(wanted));
  }
}

export function noRecords(): InvalidInputError {
  return new InvalidInputError("The history has no records.");
}

function differentHistory(how: string): OtherHistoryError {
  return new OtherHistoryError(`The log holds something else: it ${how}.`);
}

function concurrentWrite(offset: number): OtherHistoryError {
  return new OtherHistoryError(
    `Something else wrote to the log at offset ${offset}, during the restore.`,
    "Stop every writer, and restore into an empty log.",
  );
}
