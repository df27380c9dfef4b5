import type { CopyState } from "../../portable/erasure.ts";
import type { Abortable } from "../log.ts";
import type { ErasureRequest } from "./request.ts";

/** Some of one request's offsets: few enough to erase well within one invocation. */
export interface Slice {
  /** The request's offset. */
  readonly by: number;
  /** In order. They can include markers, gaps, other requests and tombstones, which all stay as they are. */
  readonly offsets: readonly number[];
}

export interface CopyStatus {
  readonly state: CopyState;
  /** Why it is `pending` or `kept`, and the way out. Any reader may see that of a `kept` copy. */
  readonly detail?: string | undefined;
  /** A `kept` copy that reads still come from, so that its values must go on being hidden. */
  readonly readable?: true | undefined;
  /** When a `kept` copy expires by itself, in milliseconds since the epoch. */
  readonly until?: number | undefined;
  /** What the copy wants to find in `previous` when it is next asked. Status does not show it. */
  readonly note?: string | undefined;
}

export interface Settling extends ErasureRequest {
  /** What `settle` last said of this request. */
  readonly previous?: CopyStatus | undefined;
}

/**
 * One place in which a journal keeps values.
 *
 * A copy hears of a request only when it is sealed and its values are hidden. Any number of runs may call a copy at once,
 * and any may die at any moment. An error leaves the copy `pending`, with the message as its detail, for a later run.
 */
export interface Copy {
  /** As status shows it. */
  readonly name: string;
  /** Where it is, if a setting can move it. A request that still hides values starts again when this changes. */
  readonly place?: string | undefined;
  /** It finds its rows by the values, so the copies after it wait until it has had all of a request's slices. */
  readonly needsValues?: true | undefined;
  /** A run from before the request can still leave a value here, so `settle` is repeated until none can be alive. */
  readonly hasLateWriters?: true | undefined;
  /** It has never held anything, so a request that does not list it yet leaves it out. */
  readonly isUnused?: boolean | undefined;

  /** Replaces the values with tombstones. It gets a request's slices in order, each at least once. */
  erase?(slice: Slice, options: Abortable): Promise<void>;

  /**
   * For requests whose slices are all erased: removes what is left of the old values, and says what is true of each
   * request. It is called again while that is `pending`, and by each checkpoint run while it is `kept`.
   */
  settle(requests: readonly Settling[], options: Abortable): Promise<CopyStatus[]>;
}
