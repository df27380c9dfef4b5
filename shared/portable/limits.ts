// The limits that the journal enforces, and that the client keeps to.
const MiB = 1024 * 1024;

export const LIMITS = {
  entryBytes: MiB,
  /** A key, or the name of a stream. */
  keyBytes: 512,
  contentTypeLength: 255,
  /** Each of the issuer, the subject, the client id and the `traceparent`. */
  originLength: 512,
  batchEntries: 10_000,
  batchBytes: 4 * MiB,
  /** The streams that one commit writes or checks. */
  commitStreams: 25,
  pageRecords: 10_000,
  pageStreams: 1000,
  /** Percent-encoded, it still fits beside a token in API Gateway's 10,240 bytes for a request's line and headers. */
  whereBytes: 2048,
  whereConditions: 16,
  /** In one `in`. */
  whereValues: 100,
  indexFields: 8,
  /** In one request to erase. */
  erasureOffsets: 100_000,
  reasonLength: 256,
  waitSeconds: 20,
  subscriptions: 1000,
  /** In one batch of a subscription. */
  receiveEntries: 1000,
  /** Of one subscription. */
  parkedEntries: 1000,
  maxAttempts: 100,
  leaseSeconds: 3600,
  /** The entries that one sink skips. */
  sinkSkips: 100,
  idempotencyKeyLength: 255,
  /** What one writer holds while its log is slow. Past either, it refuses new commits at once. */
  queuedEntries: 100_000,
  queuedBytes: 64 * MiB,
} as const;
