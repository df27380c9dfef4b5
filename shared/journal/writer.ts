import type { Abortable, Expectations, JournalOption } from "../portable/call-options.ts";
import type { OptionCheck } from "../portable/options/checker.ts";
import type { ClaimStore } from "./claim-store.ts";
import { type Clock, systemClock } from "./clock.ts";
import { claimIdOf, fingerprintOf } from "./commit/claim-hashes.ts";
import { isClaimedFor } from "./commit/claims.ts";
import { CommitOnce } from "./commit/commit-once.ts";
import { Gatherer } from "./commit/gatherer.ts";
import { followingMoves } from "./commit/moved-claims.ts";
import { Producers, unknownOutcome } from "./commit/producers.ts";
import {
  type AnyInput,
  byteLengthOf,
  checkDuration,
  checkEntries,
  checkIdempotencyKey,
  checkOrigin,
  type EntryValue,
} from "./entry-input.ts";
import {
  ClosedError,
  ConfigurationError,
  InvalidInputError,
  SchemaViolationError,
  UnavailableError,
} from "./errors.ts";
import { Gate } from "./gate.ts";
import { checkJournal, expectsOther } from "./identity.ts";
import { noIndex } from "./index/index-errors.ts";
import type { IndexStore } from "./index/index-store.ts";
import { LIMITS } from "./limits.ts";
import type { Log } from "./log.ts";
import {
  checkCheckpointOptions,
  checkCommitEntryOptions,
  checkCommitOptions,
  checkPrepareOptions,
} from "./option-checks.ts";
import {
  type Checkpoint,
  checkpointAt,
  type EntryFields,
  type NewEntry,
  type Origin,
  RecordFormat,
} from "./record.ts";
import { withTimeout } from "./signals.ts";
import { type Conditions, conditionsOf } from "./streams/conditions.ts";
import { StreamCommits } from "./streams/stream-commits.ts";
import type { Schemas } from "./violations.ts";

export const DEFAULT_COMMIT_TIMEOUT_MS = 15_000;
export const DEFAULT_CLAIM_LIFETIME_MS = 24 * 60 * 60 * 1000;

export interface WriterOptions {
  /** Needed for commits with an idempotency key, and touched by no others. */
  claims?: ClaimStore | undefined;
  /** Needed for commits that name a stream, and touched by no others. */
  index?: IndexStore | undefined;
  /** Where no replay runs: builds the index, or brings it up to date. */
  catchUpIndex?: ((signal?: AbortSignal) => Promise<void>) | undefined;
  schemas?: Schemas | undefined;
  claimLifetimeMs?: number | undefined;
  commitTimeoutMs?: number | undefined;
  /** Told of failures that change no answer, such as a claim that could not be confirmed. */
  onWarning?: ((error: unknown) => void) | undefined;
  /** Takes the place of `onWarning` for a stream that stays held after its commit. */
  onIndexWarning?: ((error: unknown) => void) | undefined;
  clock?: Clock | undefined;
}

export interface WriteOptions extends Abortable, Origin {
  /** How long to try, not counting a wait for the checkpoint lock. */
  timeoutMs?: number | undefined;
}

export interface CommitOptions extends WriteOptions, JournalOption {
  /** A repeat with the same key, issuer and subject gets the first offset, and writes nothing. */
  idempotencyKey?: string | undefined;
  /** The version that each of these streams must have, or else nothing is written. */
  expect?: Expectations | undefined;
}

export interface Committed {
  /** The id of the log that these offsets and versions belong to. */
  readonly journal: string;
  readonly firstOffset: number;
  readonly count: number;
  /** The new version of each stream that was written. Present if the commit named a stream. */
  readonly versions?: Readonly<Record<string, number>>;
  /** Present when an earlier commit had claimed the idempotency key. */
  readonly replayed?: true;
}

/** A commit takes one part of the lock, and a checkpoint all of them. */
const EXCLUSIVE = LIMITS.queuedEntries;

/**
 * Commits entries and checkpoint markers. A commit that rejects with `OutcomeUnknownError` may be
 * written; with anything else, it is not. Commits with no idempotency key and no stream get offsets in
 * call order.
 */
export class Writer {
  readonly #log: Log;
  readonly #format: RecordFormat;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #gatherer: Gatherer;
  readonly #once: CommitOnce | undefined;
  readonly #claims: ClaimStore | undefined;
  readonly #streams: StreamCommits | undefined;
  readonly #schemas: Schemas | undefined;
  readonly #lock = new Gate(EXCLUSIVE);
  /** Set while a checkpoint holds the lock. */
  #pause: { marker?: Promise<Checkpoint> | undefined } | undefined;
  #queuedEntries = 0;
  #queuedBytes = 0;
  #closed = false;

  constructor(log: Log, options: WriterOptions = {}) {
    const {
      index,
      clock = systemClock,
      claimLifetimeMs = DEFAULT_CLAIM_LIFETIME_MS,
      onWarning = () => {},
      onIndexWarning = onWarning,
    } = options;
    const claims = options.claims && followingMoves(options.claims, log);
    const producers = new Producers(log, clock);
    this.#log = log;
    this.#format = new RecordFormat(log.topic);
    this.#clock = clock;
    this.#timeoutMs = checkDuration("commitTimeoutMs", options.commitTimeoutMs ?? DEFAULT_COMMIT_TIMEOUT_MS);
    checkDuration("claimLifetimeMs", claimLifetimeMs);
    this.#gatherer = new Gatherer(producers, clock);
    this.#once = claims && new CommitOnce({ log, producers, claims, claimLifetimeMs, clock, onWarning });
    this.#claims = claims;
    this.#schemas = options.schemas;
    const timing = { clock, claimLifetimeMs, commitTimeoutMs: this.#timeoutMs };
    this.#streams =
      index &&
      new StreamCommits({ log, index, catchUp: options.catchUpIndex, onWarning, onIndexWarning, ...timing });
  }

  /** Resolves to the entry's offset once it is durable. */
  async commitEntry(value: EntryValue, options: CommitOptions & EntryFields = {}): Promise<number> {
    const { key, stream, op, contentType } = options;
    const entry = { value, key, stream, op, contentType };
    return (await this.#commit([entry], options, checkCommitEntryOptions)).firstOffset;
  }

  /** Commits all of the entries, at contiguous offsets, or none. */
  commitEntries(inputs: readonly AnyInput[], options: CommitOptions = {}): Promise<Committed> {
    return this.#commit(inputs, options, checkCommitOptions);
  }

  /** For the server, where one writer is shared with work that must not load schemas. Static, so it is not public. */
  static commitUnder(
    schemas: Schemas | undefined,
    writer: Writer,
    inputs: readonly AnyInput[],
    options: CommitOptions,
  ): Promise<Committed> {
    return writer.#commit(inputs, options, checkCommitOptions, schemas);
  }

  /** Commits a request to erase, which no schema applies to. Static, so it is not public. */
  static commitRequest(writer: Writer, value: string, options: CommitOptions): Promise<Committed> {
    const input = { value, contentType: "application/json" };
    return writer.#commit([input], options, checkCommitOptions, undefined, "erase");
  }

  async #commit(
    inputs: readonly AnyInput[],
    options: CommitOptions,
    checkOptions: OptionCheck,
    schemas = this.#schemas,
    op?: "erase",
  ): Promise<Committed> {
    const { idempotencyKey, signal, timeoutMs = this.#timeoutMs } = options;
    const checked = checkEntries(inputs, options);
    const entries = op ? checked.map((entry) => ({ ...entry, op })) : checked;
    checkOptions(options, entries);
    const conditions = conditionsOf(entries, options.expect);
    const count = entries.length;
    const bytes = byteLengthOf(entries);
    checkOrigin(options);
    if (idempotencyKey !== undefined) checkIdempotencyKey(idempotencyKey);
    this.#checkOpen();
    this.#checkRoom(count, bytes, idempotencyKey !== undefined);
    const violations = op ? [] : (schemas?.violationsOf(entries) ?? []);
    this.#queuedEntries += count;
    this.#queuedBytes += bytes;
    let entered = false;
    try {
      await this.#lock.enter(1, signal);
      entered = true;
      if (violations.length > 0 && !(await this.#isRetry(entries, conditions, options)))
        throw new SchemaViolationError(violations, count > 1);
      if (conditions) return await this.#commitToStreams(conditions, entries, options);
      if (idempotencyKey !== undefined) return await this.#commitOnce(idempotencyKey, entries, options);
      if (expectsOther(this.#log, options))
        await this.#inTime(options, (signal) =>
          checkJournal(this.#log, { journal: options.journal, signal }),
        );
      const records = this.#format.encodeEntries(entries, options);
      const firstOffset = await this.#gatherer.commit(records, bytes, timeoutMs, signal);
      return { firstOffset, count, journal: this.#log.id as string };
    } catch (error) {
      // Until the claim store is asked, an earlier attempt with the key may have written.
      throw entered || idempotencyKey === undefined ? error : unknownOutcome(error);
    } finally {
      if (entered) this.#lock.leave(1);
      this.#queuedEntries -= count;
      this.#queuedBytes -= bytes;
    }
  }

  /** Waits for this writer's commits in flight, and holds back later ones until `exitCheckpoint`. */
  async prepareCheckpoint(options: Abortable = {}): Promise<void> {
    checkPrepareOptions(options);
    this.#checkOpen();
    await this.#lock.enter(EXCLUSIVE, options.signal);
    this.#pause = {};
  }

  /** Writes a marker: one for each `prepareCheckpoint`. Without that, it takes the lock by itself. */
  async checkpoint(options: WriteOptions = {}): Promise<Checkpoint> {
    checkCheckpointOptions(options);
    checkOrigin(options);
    this.#checkOpen();
    const pause = this.#pause;
    if (!pause) return this.withCheckpoint((checkpoint) => checkpoint, options);
    pause.marker ??= this.#writeMarker(options).catch((error: unknown) => {
      pause.marker = undefined;
      throw error;
    });
    return pause.marker;
  }

  exitCheckpoint(): void {
    if (!this.#pause) {
      throw new InvalidInputError("exitCheckpoint needs a prepareCheckpoint that has resolved.");
    }
    this.#pause = undefined;
    this.#lock.leave(EXCLUSIVE);
  }

  /** Pauses commits, writes a marker, and resumes when `save` ends. `save` must not wait for a commit. */
  async withCheckpoint<T>(
    save: (checkpoint: Checkpoint) => T | Promise<T>,
    options: WriteOptions = {},
  ): Promise<T> {
    await this.prepareCheckpoint({ signal: options.signal });
    try {
      return await save(await this.checkpoint(options));
    } finally {
      this.exitCheckpoint();
    }
  }

  /** Refuses new commits and those held back by a checkpoint, and waits for those in flight. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#lock.refuseWaiting(new ClosedError("The journal was closed before this call's turn came."));
    if (this.#pause) await this.#pause.marker?.catch(() => {});
    else await this.#lock.enter(EXCLUSIVE);
  }

  /** A commit that has claimed its key passed the schemas of its time, and must get its answer under newer ones. */
  async #isRetry(
    entries: readonly NewEntry[],
    conditions: Conditions | undefined,
    { idempotencyKey, principal }: CommitOptions,
  ): Promise<boolean> {
    if (idempotencyKey === undefined || !this.#claims) return false;
    const deps = { claims: this.#claims, clock: this.#clock };
    return isClaimedFor(
      deps,
      claimIdOf(idempotencyKey, principal),
      fingerprintOf(entries, conditions?.expected),
    );
  }

  async #commitOnce(key: string, entries: readonly NewEntry[], options: CommitOptions): Promise<Committed> {
    const once = this.#once;
    if (!once) throw noClaims();
    const { offset, journal, replayed } = await this.#inTime(options, (signal) =>
      once.commit(key, entries, options, signal),
    );
    return { firstOffset: offset, count: entries.length, journal, ...(replayed && { replayed }) };
  }

  async #commitToStreams(
    conditions: Conditions,
    entries: readonly NewEntry[],
    options: CommitOptions,
  ): Promise<Committed> {
    const [streams, claims, key] = [this.#streams, this.#claims, options.idempotencyKey];
    if (!streams) throw noIndex();
    if (key !== undefined && !claims) throw noClaims();
    const commit = {
      entries,
      conditions,
      origin: options,
      journal: options.journal,
      once: claims && key ? { key, claims } : undefined,
    };
    const { offset, versions, journal, replayed } = await this.#inTime(options, (signal) =>
      streams.commit(commit, signal),
    );
    const count = entries.length;
    return {
      firstOffset: offset,
      count,
      versions: Object.fromEntries(versions),
      journal,
      ...(replayed && { replayed }),
    };
  }

  #inTime<T>({ timeoutMs, signal }: WriteOptions, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return withTimeout(this.#clock, timeoutMs ?? this.#timeoutMs, signal, work);
  }

  async #writeMarker(options: WriteOptions): Promise<Checkpoint> {
    const { signal, timeoutMs = this.#timeoutMs } = options;
    const { tail } = await this.#log.describe({ signal });
    return checkpointAt(
      await this.#gatherer.commit([this.#format.encodeMarker(tail, options)], 0, timeoutMs, signal),
    );
  }

  #checkOpen(): void {
    if (this.#closed) throw new ClosedError("The journal is closed.");
  }

  #checkRoom(count: number, bytes: number, keyed: boolean): void {
    const { queuedEntries, queuedBytes } = LIMITS;
    if (this.#queuedEntries + count <= queuedEntries && this.#queuedBytes + bytes <= queuedBytes) return;
    const full = new UnavailableError(
      `The writer's queue is full (${queuedEntries} entries or ${queuedBytes} bytes). Wait for earlier commits.`,
    );
    // An earlier attempt with the same key may have written.
    throw keyed ? unknownOutcome(full) : full;
  }
}

function noClaims(): ConfigurationError {
  return new ConfigurationError("An idempotency key needs a claim store: set `claims`, or JOURNAL_CLAIMS.", {
    details: { setting: "JOURNAL_CLAIMS" },
  });
}
