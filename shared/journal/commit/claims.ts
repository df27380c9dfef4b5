// Claim handling that plain commits and commits to streams share.
import { hash } from "node:crypto";
import type { Claim, ClaimProgress, ClaimStore } from "../claim-store.ts";
import type { Clock } from "../clock.ts";
import {
  AccessDeniedError,
  CorruptDataError,
  IdempotencyKeyReusedError,
  InvalidVersionError,
  JournalMismatchError,
} from "../errors.ts";
import { lostRecords, presenceAt } from "../identity.ts";
import type { Log, StoredRecord } from "../log.ts";
import { COMMIT_ID_HEADER, type NewEntry, VALUE_HASH_HEADER } from "../record.ts";
import { withTimeout } from "../signals.ts";
import { describeForClaim } from "./claim-search.ts";
import { unknownOutcome } from "./producers.ts";

/** The time allowed after a commit's deadline for one claim call, which makes its error accurate or its retry cheap. */
const GRACE_MS = 1000;

export interface ClaimDeps {
  readonly log: Log;
  readonly claims: ClaimStore;
  readonly clock: Clock;
  readonly onWarning: (error: unknown) => void;
}

export async function earlierClaim(
  { claims, clock }: Pick<ClaimDeps, "claims" | "clock">,
  id: string,
): Promise<Claim | undefined> {
  try {
    return await withTimeout(clock, GRACE_MS, undefined, (signal) => claims.get(id, clock.now(), { signal }));
  } catch (error) {
    throw claimFailure(error);
  }
}

/**
 * Whether an earlier attempt at this very commit has claimed the key, and so may be written. It throws if another
 * commit has the key for good.
 */
export async function isClaimedFor(
  deps: Pick<ClaimDeps, "claims" | "clock">,
  id: string,
  fingerprint: string,
): Promise<boolean> {
  const claim = await earlierClaim(deps, id);
  if (!claim) return false;
  const [hash, versions] = claim.fingerprint.split(".");
  if (hash === fingerprint) return true;
  // A commit to streams that is not confirmed may yet give its key up.
  if (versions === undefined || claim.offset !== undefined) throw keyReused();
  return false;
}

/** Never fails the commit: without the update, a retry only has to search the log. */
export async function saveClaim(deps: ClaimDeps, claim: Claim, progress: ClaimProgress): Promise<void> {
  const { claims, clock, onWarning } = deps;
  await withTimeout(clock, GRACE_MS, undefined, (signal) => claims.update(claim, progress, { signal })).catch(
    onWarning,
  );
}

/** Checks that a confirmed commit is still in the log. If the log is unreachable, the stored result stands. */
export async function checkConfirmed(
  { log, clock }: ClaimDeps,
  claim: Claim,
  [first]: readonly NewEntry[],
  outer: AbortSignal,
): Promise<void> {
  const offset = claim.offset as number;
  // A log that was restored from a file has no commit ids.
  const isSame = ({ headers, value }: StoredRecord): boolean =>
    (headers[COMMIT_ID_HEADER] ?? claim.commitId) === claim.commitId &&
    headers["journal-key"] === first?.key &&
    value !== null &&
    first !== undefined &&
    (first.value.equals(value) || headers[VALUE_HASH_HEADER] === hash("sha256", first.value, "hex"));
  const check = async (signal: AbortSignal): Promise<void> => {
    await describeForClaim(log, claim, signal);
    // The caller may have the right to write but not to read.
    const presence = await presenceAt(log, offset, isSame, signal).catch(() => "unknown");
    if (presence === "lost") throw lostRecords("The claim of this idempotency key", claim.journalId, offset);
  };
  await withTimeout(clock, GRACE_MS, outer, check).catch((error: unknown) => {
    if (error instanceof JournalMismatchError || error instanceof AccessDeniedError) throw error;
  });
}

export function keyReused(): IdempotencyKeyReusedError {
  return new IdempotencyKeyReusedError(
    "This idempotency key was already used with another body, entry key, op, content type, stream or expectation.",
  );
}

/** If the claim store fails, the outcome of earlier attempts is unknown. An unreadable claim keeps its own error. */
export function claimFailure(error: unknown): Error {
  return error instanceof InvalidVersionError || error instanceof CorruptDataError
    ? error
    : unknownOutcome(error);
}
