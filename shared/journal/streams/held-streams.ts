// One attempt's intents: placed in name order, and released again.
import { type Conflict, UnavailableError, VersionConflictError } from "../errors.ts";
import { indexMismatch, withRetries } from "../index/index-errors.ts";
import type { Intent, StreamHead } from "../index/index-store.ts";
import { withTimeout } from "../signals.ts";
import type { Conditions } from "./conditions.ts";
import type { ValidatedIndex } from "./index-validator.ts";
import type { IntentDeps, IntentResolver } from "./intent-resolver.ts";
import type { Share } from "./shared-append.ts";
import type { Turn } from "./turns.ts";

/** The timeout of a release, which may run after the commit's deadline. */
const GRACE_MS = 1000;

export interface HeldStreamsDeps extends IntentDeps {
  readonly resolver: IntentResolver;
  readonly onIndexWarning: (error: unknown) => void;
}

export interface StreamAttempt {
  readonly conditions: Conditions;
  readonly intent: Intent;
  readonly share: Share;
  readonly validated: ValidatedIndex;
  readonly turn: Turn;
  readonly signal: AbortSignal;
}

export class HeldStreams {
  readonly #deps: HeldStreamsDeps;
  readonly #attempt: StreamAttempt;
  /** The heads that have the intent, or may have. */
  readonly #placed = new Set<string>();
  /** Whether a head looked as it would in an index that has just been lost, so that the index must be rechecked. */
  #mustRecheck = false;

  constructor(deps: HeldStreamsDeps, attempt: StreamAttempt) {
    this.#deps = deps;
    this.#attempt = attempt;
  }

  /** Holds every head, and resolves to their versions. Even if it fails, `release` must follow. */
  async take(): Promise<Map<string, number>> {
    const { conditions } = this.#attempt;
    const versions = new Map<string, number>();
    let until: number | undefined;
    for (const stream of conditions.streams) {
      const expected = conditions.expected.get(stream);
      const version = await this.#hold(stream, expected, until);
      versions.set(stream, version);
      if (expected !== undefined && version !== expected) throw await this.#conflict(versions);
      until ??= this.#deps.clock.now() + this.#deps.fenceAfterMs / 4;
    }
    await this.#recheckIndex();
    return versions;
  }

  /**
   * Pass the new versions if the commit is written, and none if it never will be. It never fails, because a head that
   * stays held only makes the next commit wait.
   */
  async release(versions?: ReadonlyMap<string, number>): Promise<void> {
    if (this.#placed.size === 0) return;
    const { index, clock, onIndexWarning } = this.#deps;
    const { intent, validated, turn } = this.#attempt;
    const streams = [...this.#placed];
    const recordVersion = turn.versionRecorder();
    this.#placed.clear();
    const releases = streams.map((stream) =>
      withTimeout(clock, GRACE_MS, undefined, async (signal) => {
        const version = versions?.get(stream);
        // A later generation may be of a restored log, which lacks this commit.
        const options = { signal, generation: version === undefined ? undefined : validated.generation };
        const release = (): Promise<boolean> => index.release(stream, intent.commitId, version, options);
        if ((await withRetries(clock, signal, release)) && version !== undefined)
          recordVersion(stream, version);
      }).catch(onIndexWarning),
    );
    await Promise.all(releases);
  }

  /** Resolves to the stream's version. The head is held, unless that is not the one expected. */
  async #hold(stream: string, expected: number | undefined, until: number | undefined): Promise<number> {
    const { index, clock, resolver } = this.#deps;
    const { intent, share, validated, turn, signal } = this.#attempt;
    const options = { generation: validated.generation, expected, signal };
    for (;;) {
      this.#placed.add(stream);
      let head = await withRetries(clock, signal, () => index.hold(stream, intent, options));
      const blocker = head?.intent;
      if (blocker?.commitId === intent.commitId) return this.#versionOf(stream, head);
      this.#placed.delete(stream);
      if (blocker) {
        share.ensureAlone();
        head = await resolver.waitOut(stream, blocker, { validated, signal, until });
      }
      if (
        blocker &&
        until !== undefined &&
        (head?.intent?.commitId === blocker.commitId || clock.now() >= until)
      ) {
        // A stuck stream must not hold up the others that this commit names.
        await this.release();
        turn.pass();
        await resolver.waitOut(stream, blocker, { validated, signal });
        throw new UnavailableError("Another commit was holding one of the streams.");
      }
      // Even under a new intent, this was the version at some moment since the call began.
      const version = await this.#versionOf(stream, head);
      if (expected !== undefined && version !== expected) return version;
    }
  }

  /** Names every expectation that fails, also those that `take` had not reached. */
  async #conflict(versions: Map<string, number>): Promise<VersionConflictError> {
    const { conditions, share, turn } = this.#attempt;
    share.leave();
    await this.release();
    turn.pass();
    const conflicts: Conflict[] = [];
    for (const [stream, expected] of conditions.expected) {
      const actual = versions.get(stream) ?? (await this.#readVersion(stream));
      if (actual !== expected) conflicts.push({ stream, expected, actual });
    }
    await this.#recheckIndex();
    return new VersionConflictError(conflicts);
  }

  async #recheckIndex(): Promise<void> {
    const { validated, signal } = this.#attempt;
    if (this.#mustRecheck || !this.#deps.validator.isRecent(validated))
      await this.#deps.validator.confirm(validated, signal);
  }

  async #readVersion(stream: string): Promise<number> {
    const { index, clock, resolver } = this.#deps;
    const { validated, signal } = this.#attempt;
    const head = await withRetries(clock, signal, () => index.head(stream, { signal }));
    return this.#versionOf(
      stream,
      head?.intent ? await resolver.waitOut(stream, head.intent, { validated, signal }) : head,
    );
  }

  async #versionOf(stream: string, head: StreamHead | undefined): Promise<number> {
    const { intent, validated, signal } = this.#attempt;
    const version = await this.#versionInGeneration(head);
    // A head that another commit holds may not include that commit yet, so its version is not checked.
    if ((head?.intent ?? intent).commitId === intent.commitId)
      await this.#deps.validator.checkVersion(validated, stream, version, signal);
    return version;
  }

  async #versionInGeneration(head: StreamHead | undefined): Promise<number> {
    const { validated, signal } = this.#attempt;
    // In a lost index a stream looks new, or has the version that a late write from replay has left there.
    this.#mustRecheck ||= !head?.version || head.inferred === true;
    if (!head || (head.version === 0 && head.generation < validated.generation)) return 0;
    if (head.generation === validated.generation) return head.version;
    await this.#deps.validator.confirm(validated, signal);
    throw indexMismatch("a stream's version was stored by another build of the index");
  }
}
