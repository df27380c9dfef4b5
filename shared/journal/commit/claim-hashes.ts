// Stored claims are compared with these hashes, so their input is part of the claim format.
import { createHash } from "node:crypto";
import type { NewEntry, Principal } from "../record.ts";

export function claimIdOf(idempotencyKey: string, principal: Principal | undefined): string {
  const scoped = JSON.stringify([principal?.issuer, principal?.subject, idempotencyKey]);
  return createHash("sha256").update(scoped).digest("base64url");
}

/** `expected` is given for every commit that names a stream, and is in name order. */
export function fingerprintOf(entries: readonly NewEntry[], expected?: ReadonlyMap<string, number>): string {
  const hash = createHash("sha256");
  for (const { key, op = "put", contentType, value } of entries) {
    hash.update(JSON.stringify([key, op, contentType, value.length])).update(value);
  }
  if (expected) hash.update(JSON.stringify([entries.map(({ stream }) => stream), [...expected]]));
  return hash.digest("base64url");
}
