// Erasure, as the client and the library show it.
import type { Abortable, JournalOption } from "./call-options.ts";
import type { Principal } from "./entries/entry.ts";

export interface NewErasure {
  /** Offsets and ranges, such as `"7,90-120"`, or a list of offsets. */
  readonly offsets: string | readonly number[];
  /** It stays in the log for good, so it must hold nothing personal. */
  readonly reason: string;
}

export interface EraseOptions extends Abortable, JournalOption {
  /** A repeat with the same key gets the first request's offset. */
  idempotencyKey?: string | false | undefined;
}

/** `kept` means that the journal cannot remove the copy. `detail` then says why, and what can be done. */
export type CopyState = "pending" | "erased" | "kept";

export interface ErasureCopy {
  readonly name: string;
  readonly state: CopyState;
  readonly detail?: string | undefined;
}

export interface Erasure {
  /** Of the request, which is an entry of the log. */
  readonly offset: number;
  readonly timestamp: number;
  readonly principal?: Principal | undefined;
  readonly reason: string;
  /** How many offsets the request names. Its own entry lists them. */
  readonly count: number;
  /** No reader is served those values any more. */
  readonly hidden: boolean;
  /** No copy is `pending`. */
  readonly done: boolean;
  readonly copies: readonly ErasureCopy[];
}

export interface ErasureListOptions extends Abortable {
  /** Only requests below this offset. */
  before?: number | undefined;
}

export interface ErasureList {
  /** Newest first, and at most 100. */
  readonly erasures: Erasure[];
  /** The `before` of the next page, or `null` at the end. */
  readonly next: number | null;
  /** Of all the journal's requests: whether each is hidden, and whether each is done. */
  readonly hidden: boolean;
  readonly done: boolean;
}

export interface ErasureCalls {
  /** Asks for the values at these offsets to be destroyed, and resolves to the request's own offset. */
  erase(erasure: NewErasure, options?: EraseOptions): Promise<{ readonly offset: number }>;
  /** How far the request at this offset has come. */
  erasure(offset: number, options?: Abortable): Promise<Erasure>;
  erasures(options?: ErasureListOptions): Promise<ErasureList>;
}
