// Stores the last failure of each sink and of the checkpointer in the snapshots' file store, where the function
// that serves status can read it. A note is informational: only `destroy` rejects, and no data depends on one.
import { sha256 } from "../journal/checkpoint/files.ts";
import { systemClock } from "../journal/clock.ts";
import type { FileStore } from "../journal/file-store.ts";
import type { Abortable } from "../journal/log.ts";
import type { Failure } from "../journal/replay/failure.ts";
import { abortable, withTimeout } from "../journal/signals.ts";

const FORMAT = 1;
const FOLDER = "failures";
const DETAIL_LENGTH = 1000;
/** Independent of the run's deadline, which may have passed. Short, since it delays the next delivery. */
const CALL_TIMEOUT_MS = 3000;

interface NotedFailure extends Failure {
  /** The subject's position when it failed, if known. Once the position changes, the note is stale. */
  readonly progress?: string | undefined;
}

interface FailureNote extends NotedFailure {
  readonly format: number;
  /** Absent if the log did not answer. */
  readonly journal?: string | undefined;
  readonly time: number;
}

/** The notes that one process could not store, as on a full disk, by name. */
export type UnstoredNotes = ReadonlyMap<string, FailureNote>;

interface FailureNotesOptions {
  /** Without one, only this process knows of its failures. */
  readonly store: FileStore | undefined;
  journal(options: Abortable): Promise<string>;
  onWarning(error: unknown): void;
}

/**
 * A note is stored as `failures/<subject>.<hash of its content>.json`, so a repeated failure costs only a
 * listing. A run removes only notes that it listed before it finished, so it never removes a later run's.
 */
export class FailureNotes {
  readonly #options: FailureNotesOptions;
  readonly #written = new Set<string>();
  readonly #unstored = new Map<string, FailureNote>();
  readonly #ofWorkers = new Map<string, UnstoredNotes>();
  #onUnstored: ((notes: UnstoredNotes) => void) | undefined;
  #journal: string | undefined;
  #closed = false;

  constructor(options: FailureNotesOptions) {
    this.#options = options;
  }

  /** The names of the notes that this process wrote. Does no I/O. */
  own(): string[] {
    return [...this.#written];
  }

  /** For a server's worker. `listener` gets the unstored notes now, and whenever they may have changed. */
  watchUnstored(listener: (notes: UnstoredNotes) => void): void {
    this.#onUnstored = listener;
    listener(this.#unstored);
  }

  /** For the server, so that its status shows a worker's failure even if that is the store's own. */
  setUnstoredOf(worker: string, notes: UnstoredNotes): void {
    this.#ofWorkers.set(worker, new Map(notes));
  }

  /** The names of all notes. */
  async list(): Promise<string[]> {
    const own = [...this.own(), ...this.#allUnstored().keys()];
    const stored = await this.#withStore((store, options) => store.list(FOLDER, options));
    return [...new Set([...own, ...(stored ?? [])])];
  }

  /** The subject's failures among `names`, newest first. Runs that overlap can leave more than one. */
  async read(subject: string, names: readonly string[], journal: string): Promise<NotedFailure[]> {
    const notes = await Promise.all(
      namesOf(subject, names).map(
        (name) =>
          this.#allUnstored().get(name) ??
          this.#withStore(async (store, options) => parse(await store.get(name, options))),
      ),
    );
    return notes
      .filter((note): note is FailureNote => note !== undefined && (note.journal ?? journal) === journal)
      .sort((a, b) => b.time - a.time);
  }

  /** Replaces the subject's notes. */
  async write(subject: string, { code, offset, detail, progress }: NotedFailure): Promise<void> {
    this.#journal ??= await this.#bestEffort(this.#options.journal);
    const content = {
      format: FORMAT,
      journal: this.#journal,
      code,
      offset,
      detail: detail.slice(0, DETAIL_LENGTH).toWellFormed(),
      progress,
    };
    const name = `${FOLDER}/${subject}.${sha256(JSON.stringify(content)).slice(0, 16)}.json`;
    const note = { ...content, time: Date.now() };
    this.#forget(namesOf(subject, this.own()));
    this.#written.add(name);
    this.#unstored.set(name, note);
    await this.#withStore(async (store, options) => {
      const stored = namesOf(subject, await store.list(FOLDER, options));
      if (!stored.includes(name)) await store.create(name, Buffer.from(JSON.stringify(note)), options);
      this.#unstored.delete(name);
      const older = stored.filter((each) => each !== name);
      if (older.length > 0) await store.delete(older, options);
    });
    this.#onUnstored?.(this.#unstored);
  }

  /** Removes the subject's notes among `names`. Does no I/O if there are none. */
  async remove(subject: string, names: readonly string[]): Promise<void> {
    const removed = namesOf(subject, names);
    if (removed.length === 0) return;
    this.#forget(removed);
    this.#onUnstored?.(this.#unstored);
    await this.#withStore((store, options) => store.delete(removed, options));
  }

  /**
   * Destroys the notes that may quote an entry up to `lastOffset`, and all that the store has of older ones. Resolves
   * to the reason if something must stay.
   */
  async destroy(lastOffset: number, options: Abortable): Promise<string | undefined> {
    const { store } = this.#options;
    if (!store) return undefined;
    const names: string[] = [];
    for (const name of await store.list(FOLDER, options)) {
      const note = await store
        .get(name, options)
        .then(parse)
        .catch(() => undefined);
      if (!note || (note.offset ?? Infinity) <= lastOffset) names.push(name);
    }
    this.#forget(names);
    await store.delete(names, options);
    return store.purge?.(FOLDER, options);
  }

  /** Stops storing notes: work that a shutdown interrupts is not a failure. */
  close(): void {
    this.#closed = true;
  }

  #allUnstored(): UnstoredNotes {
    return new Map([this.#unstored, ...this.#ofWorkers.values()].flatMap((notes) => [...notes]));
  }

  #forget(names: readonly string[]): void {
    for (const name of names) {
      this.#written.delete(name);
      this.#unstored.delete(name);
    }
  }

  async #withStore<T>(work: (store: FileStore, options: Abortable) => Promise<T>): Promise<T | undefined> {
    const { store } = this.#options;
    return store && this.#bestEffort((options) => work(store, options));
  }

  async #bestEffort<T>(work: (options: Abortable) => Promise<T>): Promise<T | undefined> {
    if (this.#closed) return undefined;
    try {
      return await withTimeout(systemClock, CALL_TIMEOUT_MS, undefined, (signal) =>
        abortable(work({ signal }), signal),
      );
    } catch (error) {
      this.#options.onWarning(error);
      return undefined;
    }
  }
}

function namesOf(subject: string, names: readonly string[]): string[] {
  return names.filter((name) => name.startsWith(`${FOLDER}/${subject}.`));
}

/** Ignores a note in a newer format. The next run replaces or removes it. */
function parse(bytes: Buffer | undefined): FailureNote | undefined {
  const note: Partial<FailureNote> | null = bytes ? JSON.parse(bytes.toString()) : null;
  return note?.format === FORMAT && typeof note.code === "string" ? (note as FailureNote) : undefined;
}
