// Subscriptions, as the client and the library show them.
import type { Abortable, JournalOption } from "../call-options.ts";
import type { Filters } from "../pages/filters.ts";

export interface SubscriptionOptions extends Abortable, JournalOption {
  /** Which entries it delivers; all by default. They cannot be changed later. */
  filters?: Filters | undefined;
  /** Where a new subscription begins; `earliest` by default. One that exists keeps its position. */
  from?: number | "earliest" | "latest" | undefined;
  /** How often an entry may fail before it is parked; 10 by default. */
  maxAttempts?: number | undefined;
  /** How long the entries of a worker that has gone silent wait for another; 30 by default. */
  leaseSeconds?: number | undefined;
}

export interface CreateSubscriptionOptions extends SubscriptionOptions {
  /** One of JOURNAL_TARGETS, to which the journal itself then pushes the entries. */
  to?: string | undefined;
}

export interface SubscribeOptions<Entry> extends Omit<SubscriptionOptions, "journal"> {
  /** Hears of each failure that the worker goes on after: the handler's, with its entry, or the journal's. */
  onError?: ((error: unknown, entry?: Entry) => void) | undefined;
}

/** An entry counts as handled when this returns. `signal` aborts when the worker is stopped or has lost its lease. */
export type EntryHandler<Entry> = (entry: Entry, context: { readonly signal: AbortSignal }) => unknown;

/** `where` is JSON text, so that no number is rounded, and `since` is in milliseconds since the epoch. */
export interface StoredFilters extends Pick<Filters, "key" | "stream" | "subject" | "prefix"> {
  where?: string | undefined;
  since?: number | undefined;
}

export interface SubscriptionProgress {
  readonly name: string;
  readonly to?: string | undefined;
  /** Every matching entry below this offset is handled or parked. */
  readonly position: number;
  /** The offsets from `position` to the tail, whether they match or not. */
  readonly lag: number;
  readonly parked: number;
  /** Entries that have failed, and will be tried again. */
  readonly failing: number;
  /** The batches that workers hold now. */
  readonly leases: number;
  /** A stable code for what stops it, and the cause in words. */
  readonly error?: string | undefined;
  readonly errorDetail?: string | undefined;
}

export interface Subscription extends SubscriptionProgress {
  readonly filters: StoredFilters;
  /** The offset at which it began. */
  readonly from: number;
  readonly maxAttempts: number;
  readonly leaseSeconds: number;
}

export interface Parked<Entry> {
  readonly offset: number;
  /** Why its last attempt failed. */
  readonly reason: string;
  readonly attempts: number;
  /** Milliseconds since the epoch. */
  readonly parkedAt: number;
  /** `null` if the journal can no longer serve it. */
  readonly entry: Entry | null;
}

export interface ParkedPage<Entry> {
  /** By offset, and at most 100. */
  readonly parked: Parked<Entry>[];
  /** The `from` of the next page, or `null` at the end. */
  readonly next: number | null;
  readonly journal: string;
}

export interface ParkedOptions extends Abortable, JournalOption {
  /** The lowest offset wanted. */
  from?: number | undefined;
}

export interface UnparkOptions extends Abortable, JournalOption {
  /** Only these of the parked entries. */
  offsets?: readonly number[] | undefined;
}

export interface Unparked {
  /** How many entries have left the parked ones. */
  readonly count: number;
}

export interface SubscriptionCalls<Entry> {
  /**
   * Creates the subscription if it is missing, and handles a share of its entries: each at least once, and those of a
   * key or stream in order. It waits out any outage, and resolves once `signal` has aborted.
   */
  subscribe(name: string, handler: EntryHandler<Entry>, options?: SubscribeOptions<Entry>): Promise<void>;
  /** For one that exists with the same filters, it sets `maxAttempts` and `leaseSeconds` if they are given. */
  createSubscription(name: string, options?: CreateSubscriptionOptions): Promise<Subscription>;
  subscription(name: string, options?: Abortable): Promise<Subscription>;
  /** Those that the caller may see, by name. */
  subscriptions(options?: Abortable): Promise<Subscription[]>;
  deleteSubscription(name: string, options?: Abortable): Promise<void>;
  /** The entries that failed `maxAttempts` times. */
  parked(name: string, options?: ParkedOptions): Promise<ParkedPage<Entry>>;
  /** Delivers parked entries again, with a new count of attempts. */
  retryParked(name: string, options?: UnparkOptions): Promise<Unparked>;
  /** Gives up on parked entries. They stay in the log. */
  discardParked(name: string, options?: UnparkOptions): Promise<Unparked>;
}

export interface Batch<Entry> {
  readonly entries: Entry[];
  /** `null` with no entries. */
  readonly lease: string | null;
  /** How long the lease lasts, counted from the request's arrival. */
  readonly leaseMs: number;
}

/** Every other entry of the lease counts as handled, unless it follows one of these in its key or stream. */
export interface Acknowledgement {
  readonly lease: string;
  readonly failed?: readonly { readonly offset: number; readonly reason: string }[] | undefined;
  /** Given back, with no attempt counted. */
  readonly unhandled?: readonly number[] | undefined;
}
