import type { Abortable, Ticket } from "../log.ts";
import type { SinkState } from "../replay/sink.ts";

/** Says that a commit may be about to be written, and all that it takes to find it or to stop it. */
export interface Intent {
  readonly journalId: string;
  readonly commitId: string;
  readonly ticket: Ticket;
  /** The commit is not, and never will be, below this offset. */
  readonly searchFrom: number;
  /** How many calls its owner makes before it appends, so that others wait longer when the store is slow. */
  readonly steps: number;
}

/** A stream's version. It is exact while there is no intent, and otherwise may lack that one commit. */
export interface Head {
  /** That of the index when the head was written. A head of an earlier one says nothing. */
  readonly generation: number;
  readonly version: number;
  readonly intent?: Intent | undefined;
  /** The version comes from `advance`, and no commit has set it since. */
  readonly inferred?: true | undefined;
}

export interface IndexState extends Omit<SinkState, "format"> {
  /** Whether the index has ever been fed an entry of a stream. */
  readonly hasStreams: boolean;
}

/** What one batch of the log holds of one stream. */
export interface StreamRun {
  readonly stream: string;
  /** That of the last entry. */
  readonly version: number;
  /** Rising, and never empty. */
  readonly offsets: readonly number[];
}

export interface HoldOptions extends Abortable {
  readonly generation: number;
  /** Any version will do if there is none. */
  readonly expected?: number | undefined;
}

/**
 * Durable, strongly consistent storage for each stream's head and offsets. No call needs more than one row to
 * change at once, and each does no harm if it lands twice, or late. An abort ends any call at once.
 */
export interface IndexStore {
  /** `undefined` for an index that is new or lost. It creates nothing. */
  state(options?: Abortable): Promise<IndexState | undefined>;

  head(stream: string, options?: Abortable): Promise<Head | undefined>;

  /**
   * Places the intent on a head that has none, and that has this generation and the expected version. A
   * missing head, or one at version 0 of an earlier generation, counts as version 0 of this one. Resolves to
   * the head as it is afterwards, whether or not it took the intent.
   */
  hold(stream: string, intent: Intent, options: HoldOptions): Promise<Head | undefined>;

  /**
   * Removes that commit's intent, and sets the version if one is given. Resolves to `false`, and changes
   * nothing, if the head lacks that intent or has a higher version.
   */
  release(stream: string, commitId: string, version?: number, options?: Abortable): Promise<boolean>;

  /**
   * Sets, as inferred, a head that is missing, of an earlier generation, or of this one and lower. An intent stays, since
   * the version may be from the middle of its commit.
   */
  advance(stream: string, head: Pick<Head, "generation" | "version">, options?: Abortable): Promise<void>;

  /**
   * Stores the runs' offsets and advances their heads. Then it stores `to`, provided that the stored state
   * still has the generation and the position of `from`.
   */
  feed(
    runs: readonly StreamRun[],
    from: SinkState | undefined,
    to: SinkState,
    options?: Abortable,
  ): Promise<boolean>;

  /** The first `limit` offsets of the stream from `from` on, rising. They are complete below the position. */
  offsets(
    stream: string,
    range: { readonly generation: number; readonly from: number; readonly limit: number },
    options?: Abortable,
  ): Promise<number[]>;

  /**
   * Deletes some of the earlier generations' offsets, and advances their heads to version 0 of this one.
   * Resolves to the cursor for the next call, or to `undefined` when nothing is left.
   */
  sweep(generation: number, cursor: string | undefined, options?: Abortable): Promise<string | undefined>;

  close(): Promise<void>;
}
