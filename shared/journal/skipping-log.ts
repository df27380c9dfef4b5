// Hides the records that an operator has named, so that one unreadable record does not stop a journal.
import { type OffsetRange, parseOffsets } from "../portable/offsets.ts";
import { ConfigurationError, CorruptDataError, OffsetTrimmedError } from "./errors.ts";
import type {
  Abortable,
  DescribeOptions,
  Log,
  LogState,
  Page,
  ReadOptions,
  StoredRecord,
  Ticket,
} from "./log.ts";
import { LogWrapper } from "./log-wrapper.ts";
import { isFiller } from "./record.ts";

export { type OffsetRange, parseOffsets };

/** `from`, or if that is skipped the next offset that is not. `ranges` are in order, as `parseOffsets` gives them. */
export function firstUnskipped(from: number, ranges: readonly OffsetRange[]): number {
  let offset = from;
  for (const [first, last] of ranges) if (offset >= first && offset <= last) offset = last + 1;
  return offset;
}

/** `log`, with gaps at these offsets. */
export function skipping(log: Log, ranges: readonly OffsetRange[] | undefined): Log {
  return ranges?.length ? new SkippingLog(log, ranges) : log;
}

export function isSkippedIn(ranges: readonly OffsetRange[], offset: number): boolean {
  return firstUnskipped(offset, ranges) > offset;
}

/** What a log's gaps mean for its snapshots. */
export interface Skips {
  /** The offsets that snapshots must leave out. */
  readonly ranges: readonly OffsetRange[];
  /** The first offset from which snapshots can be rebuilt. */
  readonly start: number;
}

/** `history` is `log` with its archive. */
export async function skipsOf(log: Log, history: Log, { signal }: Abortable = {}): Promise<Skips> {
  if (!(log instanceof SkippingLog)) return { ranges: [], start: 0 };
  const [fillerEnd, { start }] = await Promise.all([
    log.fillerEnd(signal),
    history.describe({ signal, mayLag: true }),
  ]);
  return { ranges: log.ranges.filter(([first]) => first >= fillerEnd), start: Math.max(start, fillerEnd) };
}

class SkippingLog extends LogWrapper {
  readonly ranges: readonly OffsetRange[];
  #checked = false;
  #fillerEnd: number | undefined;

  constructor(log: Log, ranges: readonly OffsetRange[]) {
    super(log);
    this.ranges = ranges;
  }

  override async read(from: number, options: ReadOptions = {}): Promise<Page<StoredRecord>> {
    await this.#check(options);
    for (let position = from; ; ) {
      const page = await this.log.read(firstUnskipped(position, this.ranges), options);
      const records = page.records.filter(({ offset }) => !isSkippedIn(this.ranges, offset));
      if (records.length > 0 || page.records.length === 0) return { ...page, records };
      position = page.next;
    }
  }

  async readAt(offsets: readonly number[], options: Abortable = {}): Promise<StoredRecord[]> {
    await this.#check(options);
    const unskipped = offsets.filter((offset) => !isSkippedIn(this.ranges, offset));
    return this.log.readAt?.(unskipped, options) ?? [];
  }

  override async ticket(options: Abortable = {}): Promise<Ticket> {
    await this.#check(options);
    return this.log.ticket(options);
  }

  /** Refuses a range beyond the tail, because it would hide entries that are committed later. */
  override async describe(options?: DescribeOptions): Promise<LogState> {
    const state = await this.log.describe(options);
    const beyond = this.ranges.find(([, last]) => last >= state.tail);
    if (beyond && !this.#checked) {
      throw new ConfigurationError(
        `JOURNAL_SKIP_OFFSETS (\`skipOffsets\`) names offset ${beyond[1]}, but the log's next offset is ` +
          `${state.tail}. Only records that are already in the log can be skipped.`,
        { details: { setting: "JOURNAL_SKIP_OFFSETS" } },
      );
    }
    this.#checked = true;
    return state;
  }

  /**
   * The end of the leading fillers, which a restore writes when its history begins above offset 0. They are skipped,
   * but they stand for entries that only the snapshots hold, so snapshots must not drop those offsets. If the log is
   * trimmed and its first record cannot be checked, a skipped range from 0 that has several offsets counts as fillers.
   */
  async fillerEnd(signal: AbortSignal | undefined): Promise<number> {
    const end = firstUnskipped(0, this.ranges);
    if (end === 0) return 0;
    this.#fillerEnd ??= await this.log.read(0, { limit: 1, maxBytes: 1, signal }).then(
      ({ records: [first] }) => (first && isFiller(first) ? end : 0),
      (error) => {
        if (error instanceof OffsetTrimmedError) return end > 1 ? end : 0;
        if (error instanceof CorruptDataError) return 0;
        throw error;
      },
    );
    return this.#fillerEnd;
  }

  async #check({ signal }: Abortable): Promise<void> {
    if (!this.#checked) await this.describe({ signal });
  }
}
