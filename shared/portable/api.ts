// The calls that the HTTP client and the library have in common.
import type { Abortable, Expectations, JournalOption } from "./call-options.ts";
import type { CampaignOptions } from "./election/campaign.ts";
import type { Term } from "./election/lead.ts";
import type { JournalEntry, NewEntry } from "./entries/entry.ts";
import type { ErasureCalls } from "./erasure.ts";
import type { Filters, GetOptions, NameFilter, OpenEnded, RangeEnd, RangePage } from "./pages/filters.ts";
import type { Loaded, LoadOptions, Updated, UpdateOptions } from "./streams/update.ts";
import type { SubscriptionCalls } from "./subscriptions/types.ts";

export interface CommitOptions extends Abortable, JournalOption {
  /**
   * A repeat with the same key gets the first answer, and writes nothing. The client sends a random one by default.
   * With `false` it sends none, and then does not try again a commit that is in doubt.
   */
  idempotencyKey?: string | false | undefined;
  /** The version that each of these streams must have, or else nothing is written. */
  expect?: Expectations | undefined;
}

/** An answer whose offsets and versions belong to one log. A restore makes another. */
export interface OfJournal {
  /** The log's id. */
  readonly journal: string;
}

export interface Committed extends OfJournal {
  readonly offset: number;
  /** The entry's number in its stream, if it has one. */
  readonly version?: number;
  /** An earlier request with this idempotency key had written it. */
  readonly replayed: boolean;
}

export interface CommittedBatch extends OfJournal {
  readonly firstOffset: number;
  readonly count: number;
  /** The new version of each stream that was written. Present if the commit named a stream. */
  readonly versions?: Readonly<Record<string, number>>;
  readonly replayed: boolean;
}

/** A marker at `offset` covers exactly what is before it. */
export interface Checkpoint {
  readonly offset: number;
  readonly lastEntryOffset: number;
  readonly nextEntryOffset: number;
}

export interface CompletedCheckpoint extends Checkpoint {
  /** The marker's, in milliseconds since the epoch. */
  readonly timestamp: number;
}

export interface CheckpointRecord extends CompletedCheckpoint {
  readonly type: "checkpoint";
  /** Present on a marker that stopped an unfinished commit to a stream. It gets no snapshot. */
  readonly fence?: true;
}

export interface ReadOptions extends Abortable, Filters, JournalOption {
  /** The lowest offset wanted. `earliest` leaves out what has been trimmed, where a filter would fail on it. */
  from?: number | "earliest" | undefined;
  /** The most records in a page: 1,000 by default, and at most 10,000. */
  limit?: number | undefined;
  /** How long to wait for a first record, up to 20. */
  waitSeconds?: number | undefined;
}

export interface PageOf<Record> extends OfJournal {
  readonly entries: Record[];
  /** The `from` of the next page. Once it has reached `tail`, there is no more for now. */
  readonly next: number;
  readonly tail: number;
}

export interface StreamPageOf<Entry> extends PageOf<Entry> {
  /** The stream's, at `tail`. */
  readonly version: number;
}

export interface StreamListOptions extends Abortable, JournalOption {
  /** Only streams that start with this. */
  prefix?: string | undefined;
  /** Only streams that began at this offset or later. */
  from?: number | undefined;
  /** The most streams in a page: 100 by default, and at most 1,000. */
  limit?: number | undefined;
}

export interface StreamList extends OfJournal {
  readonly streams: { readonly name: string; readonly version: number }[];
  /** The `from` of the next page, or `null` at the end. */
  readonly next: number | null;
}

export interface Reads<Entry, Marker> {
  /** One page of the records that pass the filters. It can be empty and still move `next`. */
  read(options: ReadOptions & OpenEnded & { stream: string }): Promise<StreamPageOf<Entry>>;
  read(options: ReadOptions & OpenEnded & NameFilter): Promise<PageOf<Entry>>;
  read(options?: ReadOptions & OpenEnded): Promise<PageOf<Entry | Marker>>;
  read(options: ReadOptions & RangeEnd & NameFilter): Promise<RangePage<Entry>>;
  read(options: ReadOptions & RangeEnd): Promise<RangePage<Entry | Marker>>;
  /** The records of all pages, up to the tail as it was at first. */
  entries(options: ReadOptions & RangeEnd & NameFilter): AsyncGenerator<Entry, void>;
  entries(options?: ReadOptions & RangeEnd): AsyncGenerator<Entry | Marker, void>;
  /** The key's newest entry, or `undefined` if it has none or is deleted. */
  get(key: string, options?: GetOptions): Promise<Entry | undefined>;
  /** One page of the streams, in the order in which they began. It can be empty and still move `next`. */
  streams(options?: StreamListOptions): Promise<StreamList>;
}

export interface Lead extends Term {
  /** As the journal's `commit`, and for an array as `commitBatch`. It writes only in this term. */
  commit(entry: NewEntry, options?: CommitOptions): Promise<Committed>;
  commit(entries: readonly NewEntry[], options?: CommitOptions): Promise<CommittedBatch>;
}

/** Code that takes this type runs on a `JournalClient` and on the library's `Journal` alike. */
export interface JournalApi
  extends Reads<JournalEntry, CheckpointRecord>,
    ErasureCalls,
    SubscriptionCalls<JournalEntry> {
  /** Resolves once the entry is durable. */
  commit(entry: NewEntry, options?: CommitOptions): Promise<Committed>;
  /** All or nothing, at consecutive offsets. */
  commitBatch(entries: readonly NewEntry[], options?: CommitOptions): Promise<CommittedBatch>;
  /** Folds a stream's entries into a state. */
  load<State>(stream: string, options: LoadOptions<State, JournalEntry>): Promise<Loaded<State>>;
  /** Loads the stream, decides, and commits if it is unchanged. After a conflict it decides again. */
  update<State>(
    stream: string,
    options: UpdateOptions<State, JournalEntry, NewEntry>,
  ): Promise<Updated<State, Omit<CommittedBatch, "replayed">>>;
  /** Resolves when this caller is the primary of the election `name`. */
  campaign(name: string, options?: CampaignOptions): Promise<Lead>;
}
