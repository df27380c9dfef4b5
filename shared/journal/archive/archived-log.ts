// A log that serves offsets below its start from the archive.
import { JournalMismatchError, OffsetTrimmedError } from "../errors.ts";
import type { ArchiveState, SignedHead, SignedHeads } from "../ledger/signed-head.ts";
import type { Abortable, DescribeOptions, Log, LogState, Page, ReadOptions, StoredRecord } from "../log.ts";
import { LogWrapper } from "../log-wrapper.ts";
import { Archive } from "./archive.ts";
import { firstOffsetOf } from "./segment.ts";

/** An older head can lead to a cached segment with a value that has been erased since, and is no longer hidden. */
const HEAD_LIFETIME_MS = 60_000;

/** The archive and its cached signed head, shared by all logs of one process. */
export class ArchiveReader {
  readonly archive: Archive;
  readonly #heads: SignedHeads;
  #head: SignedHead | undefined;
  #headReadAt = 0;

  constructor(heads: SignedHeads, topic: string) {
    this.#heads = heads;
    this.archive = new Archive(heads.store, topic);
  }

  /** The archive's state, if it reaches the log's start. Only values change, so for all else any cached head will do. */
  async stateBelow(
    { id, start }: LogState,
    signal: AbortSignal | undefined,
    { forValues = false } = {},
  ): Promise<ArchiveState | undefined> {
    if (start === 0) return undefined;
    const reaches = (head: SignedHead | undefined): boolean => (head?.archive?.position ?? 0) >= start;
    let head = this.#head;
    const now = Date.now();
    const isStale = forValues && Math.abs(now - this.#headReadAt) >= HEAD_LIFETIME_MS;
    if (isStale || !reaches(head) || head?.journal !== id) {
      head = await this.#heads.newest({ signal });
      [this.#head, this.#headReadAt] = [head, now];
    }
    if (!head?.archive || !reaches(head) || head.archive.start >= start) return undefined;
    if (head.journal === id) return head.archive;
    // A restored log starts at the archive's first record, and has another id until its first seal.
    const oldest = head.archive.edge.findLast((page) => page.length > 0);
    if (oldest && firstOffsetOf(oldest) < start)
      throw new JournalMismatchError("The archive", head.journal, id);
    return undefined;
  }
}

export class ArchivedLog extends LogWrapper {
  readonly #reader: ArchiveReader;
  /** Offsets below this are known to be trimmed. The log's own refusal also proved that this caller may read. */
  #trimmedBelow = 0;

  constructor(log: Log, reader: ArchiveReader) {
    super(log);
    this.#reader = reader;
  }

  override async describe(options: DescribeOptions = {}): Promise<LogState> {
    const state = await this.log.describe(options);
    const archived = await this.#reader.stateBelow(state, options.signal);
    return archived ? { ...state, start: archived.start } : state;
  }

  override async read(from: number, options: ReadOptions = {}): Promise<Page<StoredRecord>> {
    const { signal, again } = options;
    try {
      if (from >= this.#trimmedBelow) return await this.log.read(from, options);
    } catch (error) {
      if (!(error instanceof OffsetTrimmedError)) throw error;
      this.#trimmedBelow = error.start;
    }
    const state = await this.log.describe({ signal, mayLag: again });
    const archived = await this.#reader.stateBelow(state, signal, { forValues: true });
    if (!archived || from < archived.start)
      throw new OffsetTrimmedError(from, archived?.start ?? state.start);
    const page = await this.#reader.archive.read(archived, from, options);
    return { ...page, tail: state.tail };
  }

  async readAt(offsets: readonly number[], options?: Abortable): Promise<StoredRecord[]> {
    const untrimmed = offsets.filter((offset) => offset >= this.#trimmedBelow);
    return this.log.readAt?.(untrimmed, options) ?? [];
  }

  override async offsetAt(timestamp: number, options: Abortable = {}): Promise<number> {
    // Ask the log first: whatever is trimmed afterwards is in the archive.
    const inLog = await this.log.offsetAt(timestamp, options);
    const { signal } = options;
    const archived = await this.#reader.stateBelow(await this.log.describe({ signal, mayLag: true }), signal);
    const inArchive = archived && (await this.#reader.archive.offsetAt(archived, timestamp, options));
    return Math.min(inLog, inArchive ?? Infinity);
  }
}
