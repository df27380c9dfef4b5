// The library: `import { openJournal } from "serverless-journal"`.
export type { EntryInput, EntryValue } from "../journal/entry-input.ts";
export {
  AccessDeniedError,
  ClosedError,
  ConfigurationError,
  type Conflict,
  CorruptDataError,
  ErasedError,
  IdempotencyKeyReusedError,
  InvalidInputError,
  InvalidVersionError,
  JournalChangedError,
  JournalError,
  JournalMismatchError,
  LeaseLostError,
  NoMoreMessageError,
  NotFoundError,
  OffsetTrimmedError,
  OutcomeUnknownError,
  SchemaViolationError,
  SubscriptionConflictError,
  TooLargeError,
  UnavailableError,
  VersionConflictError,
} from "../journal/errors.ts";
export { LIMITS } from "../journal/limits.ts";
export type { Receiver, ReceiverOptions } from "../journal/receiver.ts";
export type { Checkpoint, CheckpointRecord, Entry, JournalRecord, Op, Principal } from "../journal/record.ts";
export type { Expectations } from "../journal/streams/conditions.ts";
export type { CommitOptions, Committed, WriteOptions, Writer } from "../journal/writer.ts";
export type * from "../kafka/auth/options.ts";
export type { CommittedBatch, JournalApi, StreamList, StreamListOptions } from "../portable/api.ts";
export type { CampaignOptions } from "../portable/election/campaign.ts";
export type { Erased, JournalEntry, NewEntry } from "../portable/entries/entry.ts";
export { erasedOffsets } from "../portable/erased-offsets.ts";
export type {
  CopyState,
  EraseOptions,
  Erasure,
  ErasureCopy,
  ErasureList,
  ErasureListOptions,
  NewErasure,
} from "../portable/erasure.ts";
export type { Filters, GetOptions, RangePage, Time } from "../portable/pages/filters.ts";
export type { Where } from "../portable/pages/where.ts";
export type { Loaded, LoadOptions, Updated, UpdateOptions } from "../portable/streams/update.ts";
export type {
  CreateSubscriptionOptions,
  EntryHandler,
  Parked,
  ParkedOptions,
  ParkedPage,
  SubscribeOptions,
  Subscription,
  SubscriptionProgress,
  Unparked,
  UnparkOptions,
} from "../portable/subscriptions/types.ts";
export type { Violation } from "../portable/violation.ts";
export { type Journal, type JournalOptions, openJournal } from "./open-journal.ts";
export type { EntryPage, Page, RangeOptions, ReadOptions, StreamPage } from "./reads.ts";
export type { Lead } from "./streams.ts";
