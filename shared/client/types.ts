import type {
  Checkpoint,
  CheckpointRecord,
  CommitOptions,
  Committed,
  CommittedBatch,
  ReadOptions as CommonReadOptions,
  CompletedCheckpoint,
  OfJournal,
  PageOf,
  StreamPageOf,
} from "../portable/api.ts";
import type { JournalOption } from "../portable/call-options.ts";
import type { NewEntry } from "../portable/entries/entry.ts";
import type { Filters, RangeEnd } from "../portable/pages/filters.ts";
import type { SubscriptionProgress } from "../portable/subscriptions/types.ts";
import type { Entry, Principal } from "./entry.ts";

export type {
  Checkpoint,
  CheckpointRecord,
  CommitOptions,
  Committed,
  CommittedBatch,
  CompletedCheckpoint,
  NewEntry,
  OfJournal,
};

/** `rejected` is a token that the journal has just refused: do not give it again. */
export type TokenProvider = (request: {
  rejected: string | undefined;
  signal: AbortSignal;
}) => string | Promise<string>;

export interface ClientOptions {
  url: string | URL;
  token: string | TokenProvider;
  /** How long a call goes on trying after its first failure; 30 s by default. */
  retryForMs?: number | undefined;
  /** The limit for one try, on top of a long poll's wait; 35 s by default. */
  timeoutMs?: number | undefined;
  onRetry?: ((retry: { error: Error; failures: number; delayMs: number }) => void) | undefined;
  fetch?: typeof fetch | undefined;
}

export interface CallOptions {
  signal?: AbortSignal | undefined;
}

export interface CommitLinesOptions extends CommitOptions {
  /** A JSON Pointer to each line's key. */
  keyFrom?: string | undefined;
  /** Every line is appended to this stream, which is the only one that `expect` may name. */
  stream?: string | undefined;
}

export interface ReadOptions extends Omit<CommonReadOptions, "from"> {
  /** The lowest offset wanted. `earliest` leaves out what has been trimmed, where a filter would fail on it. */
  from?: number | "earliest" | "checkpoint" | "latest" | undefined;
}

export interface RangeOptions extends ReadOptions, RangeEnd {}

export interface SnapshotOptions extends CallOptions, JournalOption {
  from?: number | undefined;
  limit?: number | undefined;
}

export interface ReplayOptions extends CallOptions, JournalOption {
  rebuild?: boolean | undefined;
  /** With `rebuild`: discard what the sink holds of another journal. */
  adopt?: boolean | undefined;
  /** The offsets of entries that this sink is not to get, now or in any rebuild. */
  skip?: readonly number[] | undefined;
  /** Takes that back. A sink that is already past such an entry gets it in its next rebuild. */
  unskip?: readonly number[] | undefined;
}

export interface WaitForSinkOptions extends CallOptions, JournalOption {
  /** The limit for the whole wait; 30 s by default. */
  timeoutMs?: number | undefined;
}

export interface FollowOptions extends CallOptions, Filters, JournalOption {
  /** The first offset that the consumer has not seen. Without it, the newest snapshot comes first. */
  from?: number | "latest" | undefined;
}

/** With `until` or `before`, following has an end. */
export interface FollowRangeOptions extends FollowOptions, Omit<RangeEnd, "order"> {}

export interface AppenderOptions extends CallOptions {
  /** About how much memory the entries that are not yet acknowledged may take; 64 MiB by default. */
  maxQueuedBytes?: number | undefined;
}

export type Appended = Omit<Committed, "replayed">;

/** `commitBatch(entries, { idempotencyKey })` has these entries in the journal exactly once. */
export interface InDoubt {
  /** In the order of their calls, with each value as the `text` or `bytes` that were sent. */
  readonly entries: readonly NewEntry[];
  readonly idempotencyKey: string;
}

export type JournalRecord = Entry | CheckpointRecord;

export interface Page extends PageOf<JournalRecord> {}
export interface EntryPage extends PageOf<Entry> {}
export interface StreamPage extends StreamPageOf<Entry> {}

export interface SnapshotPage extends OfJournal {
  readonly entries: Entry[];
  /** `null` on the last page. */
  readonly next: number | null;
}

export interface SinkStatus {
  readonly name: string;
  /** `null` for a sink that has no position yet, or that cannot be asked. */
  readonly position: number | null;
  readonly lag: number | null;
  readonly rebuilding?: boolean;
  /** The offsets of the entries that it is not given, if there are any. */
  readonly skipped?: number[];
  /** A stable code for why the sink cannot be asked, or why its last run failed. */
  readonly error?: string;
  /** The offset of the record at which the sink is stuck. */
  readonly errorOffset?: number;
  /** The cause in words, for a token with `journal:admin`. */
  readonly errorDetail?: string;
}

export interface IndexStatus extends SinkStatus {
  /** The index of prefixes, and one for each indexed field. A lag makes their queries slower, and hides nothing. */
  readonly secondary?: Pick<SinkStatus, "name" | "position" | "lag">[];
}

export interface Status extends OfJournal {
  readonly start: number;
  readonly tail: number;
  readonly checkpoint: CompletedCheckpoint | null;
  /** The failure of the last checkpoint run. `detail` is for a token with `journal:admin`. */
  readonly checkpointError?: { readonly code: string; readonly offset?: number; readonly detail?: string };
  readonly sinks: SinkStatus[];
  /** Absent if the journal has no store for them. `errorDetail` is for a token with `journal:admin`. */
  readonly subscriptions?: SubscriptionProgress[];
  /** A stable code, if that store cannot be asked. */
  readonly subscriptionsError?: string;
  /** Absent if the journal has no index. */
  readonly index?: IndexStatus;
  /** Each is absent if the journal has none. The archive holds the offsets from its `start` up to its `position`. */
  readonly ledger?: LedgerStatus;
  readonly archive?: { readonly start: number; readonly position: number };
}

export interface Caller {
  readonly principal: Principal;
  /** Such as `journal:read`, or `journal:write:acme/` for a prefix. */
  readonly scopes: readonly string[];
}

export interface LedgerStatus extends Pick<SinkStatus, "error" | "errorOffset" | "errorDetail"> {
  /** How many records are sealed, and the offset after the last of them. */
  readonly size: number;
  readonly position: number;
}

/** RFC 9728. */
export interface ResourceMetadata {
  readonly resource: string;
  readonly authorization_servers?: string[];
  readonly scopes_supported?: string[];
}

export interface Following<End> extends AsyncGenerator<FollowEvent, End> {
  /** The id of the log that the latest event is from. Save it with your position, and pass both to a later `follow`. */
  readonly journal: string | undefined;
}

/**
 * On `reset`, forget everything: the entries from there to `restored` are the whole state before the
 * checkpoint. The log goes on after `restored`.
 */
export type FollowEvent =
  JournalRecord | { readonly type: "reset" | "restored"; readonly checkpoint: Checkpoint };
