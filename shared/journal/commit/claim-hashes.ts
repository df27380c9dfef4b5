// Stored claims are compared with these hashes, so their input is part of the claim format.
import { createHash } from "node:crypto";
import type { NewEntry, Principal } from "../record.ts";

const JOINED = Buffer.allocUnsafeSlow(64 * 1024);

export function claimIdOf(idempotencyKey: string, principal: Principal | undefined): string {
  const scoped = JSON.stringify([principal?.issuer, principal?.subject, idempotencyKey]);
  return createHash("sha256").update(scoped).digest("base64url");
}

/** `expected` is given for every commit that names a stream, and is in name order. */
export function fingerprintOf(entries: readonly NewEntry[], expected?: ReadonlyMap<string, number>): string {
  const hash = createHash("sha256");
  // Each call to the hash costs as much as hashing a small entry, so those are joined first.
  let at = 0;
  let before: NewEntry | undefined;
  let fields = "";
  for (const entry of entries) {
    const { key, op = "put", contentType, value } = entry;
    if (!before || key !== before.key || entry.op !== before.op || contentType !== before.contentType)
      fields = JSON.stringify([key, op, contentType]).slice(0, -1);
    before = entry;
    const head = `${fields},${value.length}]`;
    if (at + 3 * head.length + value.length > JOINED.length) {
      hash.update(JOINED.subarray(0, at)).update(head).update(value);
      at = 0;
    } else {
      at += JOINED.write(head, at);
      JOINED.set(value, at);
      at += value.length;
    }
  }
  hash.update(JOINED.subarray(0, at));
  if (expected) hash.update(JSON.stringify([entries.map(({ stream }) => stream), [...expected]]));
  return hash.digest("base64url");
}
