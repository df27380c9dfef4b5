// What the ledger seals of a record.

/** The offset, big-endian, and then the digest. */
export const LEAF_BYTES = 40;

export interface SealedFields {
  readonly type: string;
  readonly offset: number;
  readonly timestamp: number;
  readonly key?: string | undefined;
  readonly op?: string | undefined;
  readonly contentType?: string | undefined;
  readonly principal?:
    | {
        readonly issuer: string;
        readonly subject: string;
        readonly clientId?: string | undefined;
        readonly actor?: string | undefined;
      }
    | undefined;
  readonly stream?: string | undefined;
  readonly version?: number | undefined;
  /** An erased entry has its value's hash in place of the value. */
  readonly erased?: { readonly valueHash: string } | undefined;
}

/**
 * The text whose SHA-256 is a leaf's digest. For an array of strings, integers and nulls, `JSON.stringify`
 * gives RFC 8785's form. `valueHash` is in hex, and a marker has none.
 */
export function leafText(record: SealedFields, valueHash: string | undefined): string {
  const { offset, timestamp, type, key, op, contentType, principal: who, stream, version } = record;
  return JSON.stringify([
    offset,
    timestamp,
    type,
    key,
    op,
    contentType,
    who?.issuer,
    who?.subject,
    who?.clientId,
    who?.actor,
    stream,
    version,
    valueHash,
  ]);
}
