// Kafka's record batch, format ("magic") 2: where each field of its header starts.

export const AT = {
  baseOffset: 0,
  /** Counts the bytes after itself. */
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  /** Covers everything after itself. */
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  baseSequence: 53,
  count: 57,
  records: 61,
} as const;

export const MAGIC = 2;

export const ATTRIBUTE = {
  compression: 0x07,
  logAppendTime: 0x08,
  transactional: 0x10,
  control: 0x20,
} as const;

export const GZIP = 1;
export const ZSTD = 4;

/** The `max.message.bytes` of a journal's topic, and the most that MSK Serverless allows. */
export const MAX_BATCH_BYTES = 8 * 1024 * 1024;

/** The most that one batch's records may take once decompressed. */
export const MAX_EXPANDED_BYTES = 128 * 1024 * 1024;
