import type { CopyStatus, Settling } from "../erasure/copy.ts";
import type { Abortable, Ticket } from "../log.ts";
import type { ScanRange } from "../query/scan-range.ts";
import type { SinkState } from "../replay/sink.ts";

/** The most offsets in one `Postings`, which must fit in one row. */
export const ROW_OFFSETS = 10_000;

/** Announces that a commit may be about to be written, with what others need to find it or to fence it. */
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
export interface StreamHead {
  /** The index's generation when the head was written. A head of an earlier generation is void. */
  readonly generation: number;
  readonly version: number;
  readonly intent?: Intent | undefined;
  /** The version comes from `advance`, and no commit has set it since. */
  readonly inferred?: true | undefined;
}

/** An entry that repeats a version of its stream. */
export interface RepeatedVersion {
  readonly stream: string;
  readonly version: number;
  readonly offset: number;
}

/** The entry that stopped the index. Stored as an endless rebuild, it blocks stream commits in every release. */
export function repeatIn(state: Pick<SinkState, "rebuild"> | undefined): RepeatedVersion | undefined {
  return (state?.rebuild as { repeat?: RepeatedVersion } | undefined)?.repeat;
}

export interface IndexState extends Omit<SinkState, "format"> {
  /** Whether the index has ever been fed an entry of a stream. */
  readonly hasStreams: boolean;
  /** Where the log began when the index was built. Below this, it knows only what a snapshot had kept. */
  readonly wholeFrom: number;
}

/** The `wholeFrom` of an index that starts with this state. */
export function wholeFromOf({ position, rebuild }: SinkState): number {
  return Math.max(position, rebuild?.base ?? 0);
}

/** A secondary index within one generation of the index. */
export interface SecondaryId {
  readonly generation: number;
  readonly name: string;
}

export interface StateOptions extends Abortable {
  /** The call is about this secondary index's state, and any rows are of that generation. */
  readonly secondary?: SecondaryId | undefined;
}

/** A state to store. Without `wholeFrom`, the stored one stays. */
export type NextState = SinkState & { readonly wholeFrom?: number };

/** What one batch of the log holds under one term, such as a stream, a key or a subject. */
export interface Postings {
  readonly term: string;
  /** Rising, and never empty. */
  readonly offsets: readonly number[];
  /** For a stream: its name, and the version of its last entry. */
  readonly head?: { readonly stream: string; readonly version: number } | undefined;
}

export interface PostingsRange extends ScanRange {
  readonly generation: number;
  readonly limit: number;
}

export interface HoldOptions extends Abortable {
  readonly generation: number;
  /** Any version will do if there is none. */
  readonly expected?: number | undefined;
}

export interface ReleaseOptions extends Abortable {
  /** The latest generation that the head may have. */
  readonly generation?: number | undefined;
}

/**
 * Durable, strongly consistent storage for each stream's head and each term's offsets. No call needs more than one row
 * to change at once, and each is safe if it is repeated or arrives late. An abort ends any call at once.
 */
export interface IndexStore {
  /** As `Sink.backlogBatch`. One `feed` can then have several postings of a term, which must be stored in order. */
  readonly backlogBatch?: number | undefined;

  /** `undefined` for an index that is new or lost. It creates nothing. */
  state(options?: StateOptions): Promise<IndexState | undefined>;

  head(stream: string, options?: Abortable): Promise<StreamHead | undefined>;

  /**
   * Places the intent on a head that has none, and that has this generation and the expected version. A
   * missing head, or one at version 0 of an earlier generation, counts as version 0 of this one. Resolves to
   * the head as it is afterwards, whether or not it took the intent.
   */
  hold(stream: string, intent: Intent, options: HoldOptions): Promise<StreamHead | undefined>;

  /**
   * Removes that commit's intent, and sets the version if one is given. Resolves to `false`, and changes
   * nothing, if the head lacks that intent, or has a higher version or generation.
   */
  release(stream: string, commitId: string, version?: number, options?: ReleaseOptions): Promise<boolean>;

  /**
   * Sets a head, and marks it `inferred`, if it is missing, of an earlier generation, or lower in this one. It keeps
   * any intent, since the version may be from the middle of that commit.
   */
  advance(
    stream: string,
    head: Pick<StreamHead, "generation" | "version">,
    options?: Abortable,
  ): Promise<void>;

  /**
   * Stores the postings' offsets and advances their heads. Then it stores `to`, provided that the stored state still
   * has the generation and the position of `from`.
   */
  feed(
    postings: readonly Postings[],
    from: SinkState | undefined,
    to: NextState,
    options?: StateOptions,
  ): Promise<boolean>;

  /** The term's first `limit` offsets in the range, in its order. They are complete below the position. */
  offsets(term: string, range: PostingsRange, options?: Abortable): Promise<number[]>;

  /**
   * The `head.version` of the term's last postings below an offset, which is exact up to the position. `undefined` if
   * there is none, or if an earlier release stored it.
   */
  versionBefore(
    term: string,
    place: { readonly generation: number; readonly offset: number },
    options?: Abortable,
  ): Promise<number | undefined>;

  /**
   * Deletes some of the earlier generations' offsets, and advances their heads to version 0 of this one.
   * Resolves to the cursor for the next call, or to `undefined` when nothing is left.
   */
  sweep(generation: number, cursor: string | undefined, options?: Abortable): Promise<string | undefined>;

  /** The names of the secondary indexes that have begun in this generation, and perhaps of others. */
  secondaryNames(generation: number, options?: Abortable): Promise<string[]>;

  /**
   * Takes the offsets out of their terms' rows. The caller has seen to it that any feed that lists them is from a state
   * that is no longer stored. `UnavailableError` while such a feed can still store a row.
   */
  erase(postings: readonly Postings[], generation: number, options?: Abortable): Promise<void>;

  /** `Copy.settle`, for requests whose offsets no row of a field lists any more. */
  settleErasures(requests: readonly Settling[], options: Abortable): Promise<CopyStatus[]>;

  close(): Promise<void>;
}
