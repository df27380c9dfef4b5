// Commits that name streams: hold the heads, append, release. The append is the commit point.
import { randomUUID } from "node:crypto";
import type { Claim, ClaimStore } from "../claim-store.ts";
import { backOff } from "../clock.ts";
import { refuseIfClosed } from "../closed-log.ts";
import { isRetryable, MAX_IN_FLIGHT, Producers, unknownOutcome } from "../commit/producers.ts";
import { byteLengthOf } from "../entry-input.ts";
import {
  JournalMismatchError,
  OutcomeUnknownError,
  UnavailableError,
  VersionConflictError,
} from "../errors.ts";
import { Gate } from "../gate.ts";
import { checkJournal, expectsOther, type JournalOption } from "../identity.ts";
import { IndexUnavailableError } from "../index/index-errors.ts";
import { type NewEntry, type Origin, RecordFormat } from "../record.ts";
import type { Conditions } from "./conditions.ts";
import { settle } from "./fence.ts";
import { HeldStreams, type HeldStreamsDeps, type StreamAttempt } from "./held-streams.ts";
import { IndexValidator, type ValidatorDeps } from "./index-validator.ts";
import { IntentResolver } from "./intent-resolver.ts";
import { type Share, SharedAppend, type SharedAppendDeps } from "./shared-append.ts";
import { StreamIdempotency, type StreamOutcome } from "./stream-idempotency.ts";
import { type Turn, Turns } from "./turns.ts";

const FENCE_AFTER_MS = 750;
/** The calls that a commit makes besides one per head: reading the index's state, the claim and the append. */
const OTHER_STEPS = 3;
/**
 * The most that a commit may have and still share an append. More streams would keep the others waiting, more bytes
 * could overfill the batch, and a restore from a file could not tell more entries from their neighbours.
 */
const SHARING = { streams: 4, bytes: 32 * 1024, entries: 32 };

interface StreamDeps extends ValidatorDeps {
  readonly claimLifetimeMs: number;
  readonly onWarning: (error: unknown) => void;
  readonly onIndexWarning: (error: unknown) => void;
}

interface StreamCommit extends JournalOption {
  readonly entries: readonly NewEntry[];
  readonly conditions: Conditions;
  readonly origin: Origin;
  readonly once?: { readonly key: string; readonly claims: ClaimStore } | undefined;
}

interface StreamCall extends StreamCommit {
  readonly idempotency: StreamIdempotency | undefined;
  readonly turn: Turn;
  readonly signal: AbortSignal;
}

export class StreamCommits {
  readonly #deps: StreamDeps & HeldStreamsDeps & SharedAppendDeps;
  readonly #format: RecordFormat;
  readonly #turns = new Turns();
  readonly #inFlight = new Gate(MAX_IN_FLIGHT);
  #gathering: SharedAppend | undefined;
  #lastOffset = 0;

  constructor(deps: StreamDeps) {
    const fenceAfterMs = Math.min(FENCE_AFTER_MS, deps.commitTimeoutMs / 4);
    const common = { ...deps, fenceAfterMs, validator: new IndexValidator(deps) };
    // Separate from the pool for plain commits, since a late fence can invalidate a producer's next ticket. Here that
    // costs one attempt, whereas a plain commit's claim could never be written.
    const producers = new Producers(deps.log, deps.clock);
    this.#deps = { ...common, resolver: new IntentResolver(common), producers, lingerMs: fenceAfterMs / 8 };
    this.#format = new RecordFormat(deps.log.topic);
  }

  async commit(commit: StreamCommit, signal: AbortSignal): Promise<StreamOutcome> {
    const { entries, conditions, origin, once } = commit;
    const identity = { entries, conditions, principal: origin.principal };
    const idempotency =
      once && new StreamIdempotency({ ...this.#deps, claims: once.claims }, once.key, identity);
    const turn = this.#turns.join(conditions.streams);
    try {
      return await this.#retryUntilDecided({ ...commit, idempotency, turn, signal });
    } finally {
      turn.pass();
    }
  }

  async #retryUntilDecided(call: StreamCall): Promise<StreamOutcome> {
    const { idempotency, turn, signal } = call;
    let cause: unknown;
    for (let failures = 0; ; failures++) {
      try {
        return await this.#inTurn(call, failures > 0);
      } catch (error) {
        if (error instanceof OutcomeUnknownError) throw error;
        const shouldRetry =
          isRetryable(error) && !(error instanceof IndexUnavailableError) && !signal.aborted;
        if (!shouldRetry) turn.pass();
        // "Not written" must hold for earlier attempts too, and a retry must not conflict with itself.
        const earlier = await idempotency?.earlierOutcome(signal);
        if (earlier) return earlier;
        if (!shouldRetry) {
          const timedOut = error === signal.reason && error instanceof UnavailableError;
          const refusal = timedOut && cause instanceof UnavailableError ? cause : error;
          throw idempotency ? await idempotency.giveUp(refusal) : refusal;
        }
        cause = error;
        await backOff(this.#deps.clock, failures, signal);
      }
    }
  }

  async #inTurn(call: StreamCall, isRetry: boolean): Promise<StreamOutcome> {
    const { conditions, turn, signal } = call;
    const { log } = this.#deps;
    if (expectsOther(log, call)) await checkJournal(log, call);
    checkNotStale(conditions, await turn.wait(signal));
    await this.#inFlight.enter(1, signal);
    try {
      const validated = await this.#deps.validator.current(signal).catch(async (error: unknown) => {
        if (error instanceof JournalMismatchError) await refuseIfClosed(log, signal);
        throw error;
      });
      const share = await this.#joinAppend(call, isRetry);
      const intent = {
        journalId: validated.journalId,
        commitId: randomUUID(),
        ticket: share.ticket,
        searchFrom: Math.max(validated.tail, this.#lastOffset),
        steps: conditions.streams.length + OTHER_STEPS,
      };
      return await this.#attempt(call, { conditions, intent, share, validated, turn, signal });
    } finally {
      this.#inFlight.leave(1);
    }
  }

  /** A retry goes alone, so that what stopped it cannot stop others, nor they it. */
  #joinAppend({ entries, conditions, signal }: StreamCall, isRetry: boolean): Promise<Share> {
    const bytes = byteLengthOf(entries);
    const isSmall =
      conditions.streams.length <= SHARING.streams &&
      bytes <= SHARING.bytes &&
      entries.length <= SHARING.entries;
    if (isRetry || !isSmall) return new SharedAppend(this.#deps).join(bytes, signal);
    if (!this.#gathering?.isOpen) this.#gathering = new SharedAppend(this.#deps);
    return this.#gathering.join(bytes, signal);
  }

  /** Any error but `OutcomeUnknownError` means that this attempt is not written, and never will be. */
  async #attempt(call: StreamCall, attempt: StreamAttempt): Promise<StreamOutcome> {
    const { clock, fenceAfterMs } = this.#deps;
    const { intent, share, turn, signal } = attempt;
    const held = new HeldStreams(this.#deps, attempt);
    let numbered: Numbered;
    let claim: Claim | undefined;
    try {
      numbered = numberEntries(call.entries, await held.take());
      claim = await call.idempotency?.claim(intent, numbered.versions, signal);
    } catch (error) {
      share.leave();
      await held.release();
      throw error;
    }
    // An append that hangs must not hold up this writer's other commits for longer than it would another's.
    const cancel = clock.after(fenceAfterMs / 4, turn.pass);
    try {
      const { entries, versions } = numbered;
      const offset = await this.#append(entries, call.origin, attempt);
      this.#lastOffset = Math.max(this.#lastOffset, offset);
      this.#deps.validator.noteWritten(attempt.validated, versions);
      await Promise.all([held.release(versions), claim && call.idempotency?.confirm(claim, offset)]);
      return { offset, versions, journal: intent.journalId, replayed: false };
    } catch (error) {
      // If the outcome is unknown, the intents stay, and the next commit to these streams settles them.
      if (!(error instanceof OutcomeUnknownError)) await held.release();
      throw error;
    } finally {
      cancel();
    }
  }

  async #append(
    entries: readonly NewEntry[],
    origin: Origin,
    { intent, share, validated, signal }: StreamAttempt,
  ): Promise<number> {
    const records = this.#format.encodeEntries(entries, origin, intent.commitId);
    try {
      return await share.send(records, validated.at + this.#deps.commitTimeoutMs);
    } catch (error) {
      if (!(error instanceof OutcomeUnknownError) || signal.aborted) throw error;
      // It has been fenced, most likely, but an earlier send may have landed first.
      const offset = await settle(this.#deps, intent, signal).catch(() =>
        Promise.reject(unknownOutcome(error)),
      );
      if (offset !== undefined) return offset;
      throw new UnavailableError("The log did not take the commit in time.", { cause: error.cause });
    }
  }
}

interface Numbered {
  readonly entries: NewEntry[];
  /** Of the written streams, after the commit. */
  readonly versions: Map<string, number>;
}

function numberEntries(entries: readonly NewEntry[], before: ReadonlyMap<string, number>): Numbered {
  const versions = new Map<string, number>();
  const numbered = entries.map((entry) => {
    const { stream } = entry;
    if (stream === undefined) return entry;
    const version = (versions.get(stream) ?? before.get(stream) ?? 0) + 1;
    versions.set(stream, version);
    return { ...entry, version };
  });
  return { entries: numbered, versions };
}

/** Fails a commit that an earlier one of this writer has already made stale, without a call to the index. */
function checkNotStale({ expected }: Conditions, seen: ReadonlyMap<string, number>): void {
  if (expected.size !== 1) return;
  for (const [stream, version] of expected) {
    const actual = seen.get(stream) ?? 0;
    if (actual > version) throw new VersionConflictError([{ stream, expected: version, actual }]);
  }
}
