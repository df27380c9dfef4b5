import { systemClock } from "../clock.ts";
import {
  ConfigurationError,
  CorruptDataError,
  JournalMismatchError,
  OffsetTrimmedError,
  UnavailableError,
} from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import { presenceAt } from "../identity.ts";
import type { Abortable, Log, LogState, StoredRecord } from "../log.ts";
import { type CheckpointRecord, RecordFormat } from "../record.ts";
import { withTimeout } from "../signals.ts";
import { type OffsetRange, type Skips, skipsOf } from "../skipping-log.ts";
import { cleanUp } from "./clean-up.ts";
import { OvertakenError, type WriteContext } from "./files.ts";
import { fold } from "./fold.ts";
import { EMPTY_MANIFEST, type Manifest, readManifest, writeManifest } from "./manifest.ts";
import { coversAll, staleIn, unionOf } from "./skips.ts";
import {
  isCurrent,
  type KeptCheckpoint,
  readSnapshotList,
  type SnapshotList,
  writeSnapshotList,
} from "./snapshot-list.ts";
import { DEFAULT_CHECKPOINTS_KEPT, SAVE_MS, TUNING, type Tuning } from "./tuning.ts";

const SAVES_PER_CLEAN_UP = 16;

interface CheckpointerOptions {
  readonly log: Log;
  /** If `log` has an archive: the same log without it. */
  readonly unarchived?: Log | undefined;
  readonly store: FileStore;
  readonly keep?: number | undefined;
  /** Where the first snapshot begins, for a log whose earlier records are known to be gone. */
  readonly from?: number | undefined;
  readonly tuning?: Partial<Tuning> | undefined;
}

/**
 * - `done`: every marker in the log has had its snapshot.
 * - `unfinished`: the signal ended the run. It saved some progress, and the next run resumes from there.
 * - `overtaken`: another run saved first. That run checks the tail again before it ends, so it does the rest.
 */
export type RunOutcome = "done" | "unfinished" | "overtaken";

/** Builds the snapshot of each marker in the log, whoever wrote it. Runs may overlap, and may crash at any point. */
export class Checkpointer {
  readonly #options: CheckpointerOptions;

  constructor(options: CheckpointerOptions) {
    this.#options = options;
  }

  /** An abort before any progress rejects with its reason, so that a stuck run does not keep invoking a successor. */
  async run({ signal }: Abortable = {}): Promise<RunOutcome> {
    const { log, unarchived = log, store } = this.#options;
    const state = await log.describe({ signal });
    let list = await readSnapshotList({ store, signal }, state.id);
    const skips = await skipsOf(unarchived, log, { signal });
    for (;;) {
      const outcome = await new CheckpointRun(this.#options, list, signal).run(state, skips);
      if (outcome !== "overtaken" || signal?.aborted) return outcome;
      list = await readSnapshotList({ store, signal }, state.id);
      if (!list.isErasure) return outcome;
    }
  }
}

/** A snapshot can be extended from `position` only if the log still has every later record. */
export function checkCovered(position: number, start: number): void {
  if (position >= start) return;
  throw new ConfigurationError(
    `The log starts at offset ${start}, but the snapshots cover it only up to ${position}, so a new one would ` +
      "lack entries. Point JOURNAL_SNAPSHOTS at the store that has the rest or, if those entries are gone " +
      `for good, at an empty one with JOURNAL_CHECKPOINTS_FROM=${start}.`,
    { details: { setting: "JOURNAL_CHECKPOINTS_FROM" } },
  );
}

class CheckpointRun {
  readonly #log: Log;
  readonly #store: FileStore;
  readonly #keep: number;
  readonly #tuning: Tuning;
  readonly #signal: AbortSignal | undefined;
  #list: SnapshotList;
  #manifest: Manifest;
  #stale: readonly KeptCheckpoint[] = [];
  #skipped: readonly OffsetRange[] = [];
  #unsavedSteps = 0;
  #progressed = false;

  constructor(options: CheckpointerOptions, list: SnapshotList, signal: AbortSignal | undefined) {
    this.#log = options.log;
    this.#store = options.store;
    this.#keep = options.keep ?? DEFAULT_CHECKPOINTS_KEPT;
    this.#tuning = { ...TUNING, ...options.tuning };
    this.#list = list;
    this.#manifest = { ...EMPTY_MANIFEST, position: options.from ?? 0 };
    this.#signal = signal;
  }

  async run(state: LogState, skips: Skips): Promise<RunOutcome> {
    try {
      await this.#load(state, skips);
      await this.#catchUp();
      await cleanUp(this.#context(), this.#list);
      return "done";
    } catch (error) {
      if (error instanceof OvertakenError) return "overtaken";
      if (this.#signal?.aborted) return this.#saveAndStop();
      // Missing files or records may have been deleted by a run that overtook this one.
      const gone = error instanceof CorruptDataError || error instanceof OffsetTrimmedError;
      if (gone && !(await isCurrent(this.#context(), this.#list))) return "overtaken";
      // Keep the progress for the next run. If this save fails too, report the first error.
      if (this.#unsavedSteps > 0) await this.#save().catch(() => {});
      throw error;
    }
  }

  /** The manifest to resume from: the draft, or else the newest checkpoint that is not stale. */
  async #base(skips: Skips): Promise<{ manifest?: Manifest; skipped?: SnapshotList["draftSkipped"] }> {
    const { checkpoints, draft, draftSkipped } = this.#list;
    const kept = checkpoints[this.#stale.length];
    const next = kept ? kept.offset + 1 : 0;
    if (draft) {
      const manifest = await readManifest(this.#context(), draft);
      const isValid = manifest.position >= next && coversAll(draftSkipped, skips.ranges, manifest.position);
      if (isValid || next < skips.start) return { manifest, skipped: draftSkipped };
    }
    return kept
      ? { manifest: await readManifest(this.#context(), kept.manifest), skipped: kept.skipped }
      : {};
  }

  async #load({ id, start, tail }: LogState, skips: Skips): Promise<void> {
    const [latest] = this.#list.checkpoints;
    this.#stale = staleIn(this.#list, skips);
    const { manifest, skipped } = await this.#base(skips);
    this.#skipped = unionOf(skipped, skips.ranges);
    if (manifest) this.#manifest = manifest;
    // `from` cannot skip records that the log still has.
    else if (this.#manifest.position > start) this.#manifest = { ...this.#manifest, position: start };
    const { position } = this.#manifest;
    checkCovered(position, start);
    if (!latest || latest.offset < start || latest.offset >= tail) return;
    // A log that was put back from an older copy has the same id, and other records.
    const isMarker = (found: StoredRecord): boolean =>
      new RecordFormat(this.#log.topic).decode(found).type === "checkpoint" &&
      found.timestamp === latest.timestamp;
    if ((await presenceAt(this.#log, latest.offset, isMarker, this.#signal)) === "lost") {
      throw new JournalMismatchError(`The snapshot at ${latest.offset}`, id, `${id} without that marker`);
    }
  }

  /** Checks the tail once more after its last save, because the runs that it overtook rely on it to finish. */
  async #catchUp(): Promise<void> {
    // Rebuilding stale checkpoints passes the markers of checkpoints that retention has dropped. Those are ignored.
    const isWanted = ({ offset }: CheckpointRecord): boolean => {
      const { checkpoints } = this.#list;
      return offset > (checkpoints[0]?.offset ?? -1) || checkpoints.some((kept) => kept.offset === offset);
    };
    for (;;) {
      const { tail } = await this.#log.describe({ signal: this.#signal });
      const { generation } = this.#list;
      const { position } = this.#manifest;
      if (tail < position) {
        throw new UnavailableError(
          `The log ends at offset ${tail}, but its snapshots reach ${position}. If that lasts, the log has lost records.`,
        );
      }
      const steps = fold(this.#log, () => this.#context(), this.#manifest, tail, this.#tuning, isWanted);
      for await (const step of steps) {
        this.#manifest = step.manifest;
        if (++this.#unsavedSteps >= this.#tuning.stepsPerSave || step.marker) {
          await this.#save(step.marker);
          if (this.#list.generation % SAVES_PER_CLEAN_UP === 0) await cleanUp(this.#context(), this.#list);
        }
        this.#signal?.throwIfAborted();
      }
      if (this.#unsavedSteps > 0) await this.#save();
      if (this.#list.generation === generation) return;
    }
  }

  async #saveAndStop(): Promise<RunOutcome> {
    try {
      if (this.#unsavedSteps > 0) await this.#save();
    } catch (error) {
      if (error instanceof OvertakenError) return "overtaken";
      throw error;
    }
    if (!this.#progressed) throw this.#signal?.reason;
    return "unfinished";
  }

  /** Writes the manifest, and then the snapshot list that commits it. The run's signal does not interrupt this. */
  async #save(marker?: CheckpointRecord): Promise<void> {
    const { journal, checkpoints: older } = this.#list;
    // A save is never retried: it may have landed, and a retry would store a marker's manifest as a draft.
    this.#unsavedSteps = 0;
    this.#list = await withTimeout(systemClock, SAVE_MS, undefined, async (signal) => {
      const context = { ...this.#context(), signal };
      const manifest = await writeManifest(context, journal, this.#manifest);
      const below = unionOf(this.#skipped, [], this.#manifest.position);
      const skipped = below.length > 0 ? below : undefined;
      const added = marker ? [{ offset: marker.offset, timestamp: marker.timestamp, manifest, skipped }] : [];
      // A stale checkpoint whose marker is skipped is dropped once the run has passed it.
      const isReplaced = (kept: KeptCheckpoint): boolean =>
        marker !== undefined &&
        (this.#stale.includes(kept) ? kept.offset <= marker.offset : kept.offset === marker.offset);
      const checkpoints = [...added, ...older.filter((kept) => !isReplaced(kept))]
        .sort((a, b) => b.offset - a.offset)
        .slice(0, this.#keep);
      const list = {
        generation: context.generation,
        journal,
        checkpoints,
        ...(!marker && { draft: manifest, draftSkipped: skipped }),
      };
      if (!(await writeSnapshotList(context, list))) throw new OvertakenError();
      return list;
    });
    this.#progressed = true;
  }

  #context(): WriteContext {
    return { store: this.#store, signal: this.#signal, generation: this.#list.generation + 1 };
  }
}
