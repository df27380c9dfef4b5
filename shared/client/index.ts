// serverless-journal/client: the HTTP API for any runtime that has `fetch`.

export type { JournalApi, Lead, StreamList, StreamListOptions } from "../portable/api.ts";
export type { Expectations } from "../portable/call-options.ts";
export type { CampaignOptions } from "../portable/election/campaign.ts";
export type { Erased, JournalEntry } from "../portable/entries/entry.ts";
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
export type { Appender } from "./appender.ts";
export { JournalClient } from "./client.ts";
export { type ClientCredentials, clientCredentials } from "./client-credentials.ts";
export type { Entry, Principal } from "./entry.ts";
export {
  type Conflict,
  ErasedError,
  ForbiddenError,
  IdempotencyKeyReusedError,
  InvalidInputError,
  JournalChangedError,
  JournalClientError,
  LeaseLostError,
  NotFoundError,
  OffsetTrimmedError,
  OutcomeUnknownError,
  SchemaViolationError,
  SinkBehindError,
  SubscriptionConflictError,
  TooLargeError,
  UnauthorizedError,
  UnavailableError,
  VersionConflictError,
} from "./errors.ts";
export type { LedgerClient } from "./ledger.ts";
export { type Receipt, type VerifiedReceipt, verifyReceipt } from "./receipt.ts";
export type * from "./types.ts";
