// A page of records with no base64 and no repeats: the length of a JSON header in four bytes, big-endian; that
// header; and then every entry's value, end to end. Released clients ask for it, so it never changes.

export const PACKED_PAGE_TYPE = "application/vnd.serverless-journal.page.v1";

export const ACCEPT_PACKED = `${PACKED_PAGE_TYPE}, application/json`;

export const ROW_LENGTH = 6;

/** The page's `next`, `tail` and `version` stand beside these. */
export interface PageHeader {
  /** A whole marker, or an entry's `type`, `op`, `contentType`, `principal` and `erased`. */
  readonly shapes: object[];
  /**
   * Six for each record: the index of its shape; its offset and its timestamp, each less that of the record
   * before; its value's length; its key or stream, or `null`; and its version, which is 0 unless that is a stream.
   */
  readonly rows: (number | string | null)[];
}
