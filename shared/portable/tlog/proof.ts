// C2SP's tlog-proof: one leaf's path to a signed head.
import { digest, fromExactBase64, toBase64, toHex } from "../bytes.ts";
import { LEAF_BYTES, leafText, type SealedFields } from "./leaf.ts";
import { openNote, ProofError, type TreeHead, type VerifierKey } from "./note.ts";

const MARK = "c2sp.org/tlog-proof@v1";
const PROOF =
  /^c2sp\.org\/tlog-proof@v1\n(?:extra ([^\n]*)\n)?index (0|[1-9]\d{0,14})\n((?:[^\n]{44}\n){0,64})\n(.*)$/s;

/** `hashes` go from the leaf up. */
export function proofText(index: number, hashes: readonly Uint8Array[], note: string): string {
  return [MARK, `index ${index}`, ...hashes.map(toBase64), "", note].join("\n");
}

/** Resolves to the signed head whose tree holds this record. A marker has no `value`. An `extra` line is not signed, and is passed over. */
export async function checkProof(
  proof: string,
  record: SealedFields,
  value: Uint8Array | undefined,
  keys: readonly VerifierKey[],
): Promise<TreeHead> {
  const [, extra = "", index, lines = "", note] = PROOF.exec(proof) ?? [];
  const hashes = lines.split("\n").slice(0, -1).map(fromExactBase64);
  if (note === undefined || !fromExactBase64(extra) || !hashes.every((hash) => hash?.length === 32)) {
    throw new ProofError("The proof is malformed.");
  }
  const head = await openNote(note, keys);
  const leaf = new Uint8Array(LEAF_BYTES);
  new DataView(leaf.buffer).setBigUint64(0, BigInt(record.offset));
  const valueHash = record.erased?.valueHash ?? (value && toHex(await digest(value)));
  leaf.set(await digest(leafText(record, valueHash)), 8);
  const sides = sidesOf(Number(index), head.size);
  if (Number(index) < head.size && sides.length === hashes.length) {
    let hash = await digest([0], leaf);
    for (const [at, { isLeft }] of sides.entries()) {
      const sibling = hashes[at] as Uint8Array;
      hash = await (isLeft ? digest([1], sibling, hash) : digest([1], hash, sibling));
    }
    if (toHex(hash) === toHex(head.root)) return head;
  }
  throw new ProofError(`The record is not what was sealed at offset ${record.offset}.`);
}

/** The leaves `[from, to)` under each hash of a proof, from the leaf up. */
export function sidesOf(index: number, size: number): { from: number; to: number; isLeft: boolean }[] {
  const sides = [];
  for (let from = 0, to = size; to - from > 1; ) {
    const middle = from + splitOf(to - from);
    const isLeft = index >= middle;
    sides.unshift(isLeft ? { from, to: middle, isLeft } : { from: middle, to, isLeft });
    [from, to] = isLeft ? [middle, to] : [from, middle];
  }
  return sides;
}

/** A tree of two or more leaves splits at the largest power of two below its size. */
export function splitOf(size: number): number {
  let split = 1;
  while (split * 2 < size) split *= 2;
  return split;
}
