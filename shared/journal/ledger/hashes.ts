// RFC 6962's hashes, and the leaves that they are made from.
import { hash } from "node:crypto";
import { LEAF_BYTES, leafText, type SealedFields } from "../../portable/tlog/leaf.ts";

/** 32 bytes, as Latin-1 text. Allocating a Buffer for each would cost more than the hashing. */
export type Hash = string;

export const HASH_BYTES = 32;
export const EMPTY_ROOT: Hash = hash("sha256", "", "binary");

/** A record as the core decodes it, or as the client does. */
export type Sealable = SealedFields & { readonly value?: Uint8Array; readonly bytes?: Uint8Array };

const leafInput = Buffer.alloc(1 + LEAF_BYTES);
const nodeInput = Buffer.alloc(1 + 2 * HASH_BYTES, 1);

export function digestOf(record: Sealable): Hash {
  if (record.erased) return hash("sha256", leafText(record, record.erased.valueHash), "binary");
  const value = record.type === "entry" ? (record.value ?? record.bytes) : undefined;
  return hash("sha256", leafText(record, value && hash("sha256", value, "hex")), "binary");
}

/** Decodes one record at a time, so that each is garbage before a collection has to move it. */
export function leavesOf<T extends { readonly offset: number }>(
  records: readonly T[],
  decode: (record: T) => Sealable,
): Buffer {
  const leaves = Buffer.allocUnsafe(records.length * LEAF_BYTES);
  let at = 0;
  for (const record of records) {
    writeNumber(leaves, at, record.offset);
    leaves.write(digestOf(decode(record)), at + 8, "latin1");
    at += LEAF_BYTES;
  }
  return leaves;
}

export function leafHashes(leaves: Buffer): Hash[] {
  const hashes: Hash[] = [];
  for (let at = 0; at < leaves.length; at += LEAF_BYTES) {
    for (let each = 0; each < LEAF_BYTES; each++) leafInput[each + 1] = leaves[at + each] as number;
    hashes.push(hash("sha256", leafInput, "binary"));
  }
  return hashes;
}

export function nodeHash(left: Hash, right: Hash): Hash {
  nodeInput.write(left + right, 1, "latin1");
  return hash("sha256", nodeInput, "binary");
}

/** The hashes, then the parents of each whole pair, and so on up. */
export function layersOf(hashes: Hash[]): Hash[][] {
  const layers = [hashes];
  for (let below = hashes; below.length > 1; ) {
    const above: Hash[] = [];
    for (let at = 1; at < below.length; at += 2)
      above.push(nodeHash(below[at - 1] as Hash, below[at] as Hash));
    layers.push(above);
    below = above;
  }
  return layers;
}

/** The hash that begins at `first`, and at every `stride` bytes after it. */
export function hashesIn(bytes: Buffer, first = 0, stride = HASH_BYTES): Hash[] {
  const hashes: Hash[] = [];
  for (let at = first; at < bytes.length; at += stride)
    hashes.push(bytes.toString("latin1", at, at + HASH_BYTES));
  return hashes;
}

export function bytesOf(...hashes: Hash[]): Buffer {
  return Buffer.from(hashes.join(""), "latin1");
}

/** Eight bytes, big-endian and signed. */
export function writeNumber(bytes: Buffer, at: number, number: number): void {
  bytes.writeInt32BE(Math.floor(number / 2 ** 32) | 0, at);
  bytes.writeUInt32BE(number >>> 0, at + 4);
}

export function readNumber(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}
