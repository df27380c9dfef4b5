import type { CopyStatus, Settling } from "../erasure/copy.ts";
import { InvalidVersionError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";

/** Format 2 adds streams. A sink of format 1 keeps it until its first entry of a stream, or a rebuild. */
export const SINK_FORMAT = 2;
/** What a SQL table of the history stores as its format, so that an earlier release does not delete its rows. */
export const HISTORY_FORMAT = 3;

/** A sink's own record of how far it has come. It is plain JSON, and only replay makes one. */
export interface SinkState {
  readonly format: number;
  /** The id of the journal that the sink belongs to. */
  readonly journal: string;
  /** Rises with each rebuild, so that a writer from before it can be told apart. */
  readonly generation: number;
  /** The first offset that the sink does not cover yet. */
  readonly position: number;
  /** `recordIdOf` the last record that it covers, if known. It shows which history the sink holds, whatever the log's id. */
  readonly lastRecord?: string | undefined;
  /** Present until the sink's data is a consistent state of the journal. */
  readonly rebuild?: Rebuild | undefined;
  /** Present once the sink has carried out a request to erase. */
  readonly erased?: ErasedRange | undefined;
}

/**
 * The sink has carried out every request at an offset in `[from, to)`. `to` follows the position, unless the sink is
 * moved with no `erase`, or by a release that knows of none. The next request then begins a new range.
 */
export interface ErasedRange {
  readonly from: number;
  readonly to: number;
  /** The request that is under way, and the first of its offsets that `erase` has not had. */
  readonly partly?: { readonly generation: number; readonly by: number; readonly next: number } | undefined;
}

/** A request to erase, or a part of a large one. */
export interface SinkErasure {
  /** The request's own offset. */
  readonly by: number;
  readonly reason: string;
  /** Rising, and never empty. Some may hold no entry. */
  readonly offsets: readonly number[];
  /** The entries at those offsets, with no values. One that is skipped, or was superseded and trimmed, is missing. */
  readonly entries: readonly Entry[];
}

interface Rebuild {
  /** Entries below this offset come from a snapshot, and the rest from the log. */
  readonly base: number;
  /** The position at which the rebuild has written all that it must. */
  readonly until: number;
  /** How far the sweep has come. */
  readonly cursor?: string | undefined;
}

export interface ApplyOptions extends Abortable {
  /**
   * The entries come from a snapshot. As long as every batch since `reset` has, no key comes twice and none
   * is deleted. A restore always ends with a batch that does not.
   */
  readonly restoring?: boolean | undefined;
}

export interface SweepOptions extends Abortable {
  /** The offsets that the sink skips. What an earlier generation stored of those entries must go too. */
  readonly skipped?: readonly number[] | undefined;
}

/**
 * A store that replay keeps equal to the log.
 *
 * Any number of invocations may call one store at once, and any of them may die at any moment. `reset`
 * and `apply` are therefore conditional: they store `to` only if the stored state still has the
 * `generation` and `position` of `from`, and otherwise resolve to `false`.
 */
export interface Sink {
  /** Start from the log's first entry, where a snapshot would leave out the superseded ones. */
  readonly fullHistory?: boolean | undefined;
  /** With `fullHistory`: it promises a row for every entry, so it cannot begin on a log that has lost its start. */
  readonly keepsHistory?: boolean | undefined;
  /** `apply` also gets erased entries, which have `erased` and an empty value, and requests, whose `op` is `erase`. */
  readonly includeErased?: boolean | undefined;
  /** For built-in stores: `erase` finds a value by its offset alone, and needs no key. */
  readonly erasesByOffset?: boolean | undefined;
  /** Read from a snapshot only the offsets that are trimmed from the log. */
  readonly prefersLog?: boolean | undefined;
  /** The most entries for one `apply`. */
  readonly batchSize?: number | undefined;
  /** While the sink is behind, pages of the log are joined into batches of about this many entries. */
  readonly backlogBatch?: number | undefined;

  /** The stored state, or `undefined` for a new sink. It writes nothing and creates nothing. */
  state(options?: Abortable): Promise<SinkState | undefined>;

  /** Starts a generation: creates what is missing, and removes all data unless the sink has a `sweep`. */
  reset(from: SinkState | undefined, to: SinkState, options?: Abortable): Promise<boolean>;

  /**
   * Stores the entries, which are in order and may be none, and `to`. Without a transaction for both, the entries go
   * first, and each write must be safe if it is repeated or arrives late.
   */
  apply(entries: readonly Entry[], from: SinkState, to: SinkState, options?: ApplyOptions): Promise<boolean>;

  /**
   * For a store that `reset` cannot empty: removes some of what earlier generations left. Resolves to the
   * cursor for the next call, or to `undefined` when nothing is left.
   */
  sweep?(state: SinkState, cursor: string | undefined, options?: SweepOptions): Promise<string | undefined>;

  /**
   * Destroys what the store has of these entries' values. It is called when the sink is at `state` and the request is
   * its next entry, again in each rebuild, and at least once.
   */
  erase?(erasure: SinkErasure, state: SinkState, options?: Abortable): Promise<unknown>;

  /** For built-in stores: `Copy.settle`, for requests whose values no row holds any more. */
  settleErasures?(requests: readonly Settling[], options: Abortable): Promise<CopyStatus[]>;

  close?(): Promise<void>;
}

type SinkVersion = Partial<SinkState> & Pick<SinkState, "generation" | "position">;

/** The condition of `reset` and `apply`. */
export function isSameState(a: SinkVersion | undefined, b: SinkVersion | undefined): boolean {
  return a?.generation === b?.generation && a?.position === b?.position;
}

export function checkSinkFormat(format: unknown): void {
  if (format === 1 || format === SINK_FORMAT) return;
  throw new InvalidVersionError(
    `The sink has format ${Number(format)}, and this release reads format ${SINK_FORMAT}. ` +
      "Upgrade serverless-journal.",
  );
}
