// Lets one invocation at a time work on a restore. Two would each append the same page, and so spoil the log.
import { randomUUID } from "node:crypto";
import { pause, systemClock } from "../../journal/clock.ts";
import { UnavailableError } from "../../journal/errors.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import { isRunning, type RestoreNote, type RestoreNotes } from "./notes.ts";

/** Each renewal also stores the progress. */
const RENEWALS_PER_LEASE = 15;

export class Lease {
  readonly #notes: RestoreNotes;
  readonly #lengthMs: number;
  readonly #lost = new AbortController();
  readonly #renewal: NodeJS.Timeout;
  #cancelExpiry = (): void => {};
  #note: RestoreNote;
  #saving: Promise<void> = Promise.resolve();

  /** Waits out an earlier lease. Resolves to `undefined` if there is no work, or another invocation does it. */
  static async take(notes: RestoreNotes, lengthMs: number): Promise<Lease | undefined> {
    const note = await notes.newest();
    if (!note || !isRunning(note)) return undefined;
    if (note.owner) await pause(systemClock, note.time + lengthMs - Date.now());
    // An owner that is alive has taken this generation by now.
    const own = await notes.advance({ ...note, owner: randomUUID(), attempts: note.attempts + 1 });
    return own && new Lease(notes, lengthMs, own);
  }

  private constructor(notes: RestoreNotes, lengthMs: number, note: RestoreNote) {
    this.#notes = notes;
    this.#lengthMs = lengthMs;
    this.#note = note;
    this.#expireAfter(note);
    this.#renewal = setInterval(() => this.save({}).catch(() => {}), lengthMs / RENEWALS_PER_LEASE);
    allowManyListeners(this.signal);
  }

  /** Aborts once this invocation must touch nothing more. */
  get signal(): AbortSignal {
    return this.#lost.signal;
  }

  get note(): RestoreNote {
    return this.#note;
  }

  /** The next renewal stores these. */
  update(changes: Partial<RestoreNote>): void {
    this.#note = { ...this.#note, ...changes };
  }

  /** Rejects if the lease is lost. A note that may or may not be stored loses it too. */
  save(changes: Partial<RestoreNote>): Promise<void> {
    this.#saving = this.#saving.then(async () => {
      this.signal.throwIfAborted();
      this.update(changes);
      const stored = await this.#notes.advance(this.#note, this.signal).catch((error) => this.#lose(error));
      if (!stored) this.#lose(new UnavailableError("Another invocation has taken the restore over."));
      this.update({ generation: stored.generation, time: stored.time });
      this.#expireAfter(stored);
    });
    return this.#saving;
  }

  /** Stores the last changes. Unless they clear `owner`, the next invocation waits until the lease has run out. */
  end(changes: Partial<RestoreNote>): Promise<void> {
    clearInterval(this.#renewal);
    return this.save(changes).finally(() => this.#cancelExpiry());
  }

  /** The last third is left for the requests in flight, and for clocks that differ. */
  #expireAfter({ time }: RestoreNote): void {
    this.#cancelExpiry();
    this.#cancelExpiry = systemClock.after(time + (this.#lengthMs * 2) / 3 - Date.now(), () =>
      this.#lost.abort(new UnavailableError("The restore's lease could not be renewed in time.")),
    );
  }

  #lose(reason: unknown): never {
    this.#lost.abort(reason);
    throw reason;
  }
}
