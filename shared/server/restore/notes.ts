// The progress of a stack's restore. It changes only by creating the next generation's note. Notes are never deleted, so
// of all runs that start from one note, exactly one goes on.
import { createIdempotently, damaged, padGeneration } from "../../journal/checkpoint/files.ts";
import { InvalidVersionError } from "../../journal/errors.ts";
import type { FileStore } from "../../journal/file-store.ts";
import { fileStoreAt } from "../../stores/files/index.ts";
import type { Runtime } from "../runtime.ts";
import { required } from "../settings/setting.ts";
import type { StoreResult } from "./stores.ts";

export const NOTE_FORMAT = 1;
/** Both are folders of the snapshot store. */
export const NOTES_FOLDER = "restores";
export const SAVED_FOLDER = "replaced";

/** `read` is among them since a log that is half filled would tell followers that entries are lost. */
export const HELD_FUNCTIONS = ["commit", "read", "checkpoint", "replay"] as const;
export type HeldFunction = (typeof HELD_FUNCTIONS)[number];

/** Names count down from here, so that a listing gives the newest first. */
const LAST_GENERATION = 999_999_999_999;

export type Step = "holding" | "saving" | "filling" | "adopting" | "restarting" | "releasing" | "ended";

/** The command's flags of these names. */
export interface RestoreFlags {
  readonly key?: string | undefined;
  readonly discard?: boolean | undefined;
  readonly replace?: boolean | undefined;
}

export interface RestoreNote extends RestoreFlags {
  readonly format: number;
  /** From 1, through all of the stack's restores. */
  readonly generation: number;
  readonly time: number;
  /** The invocation that is at work. Its lease runs from `time`. */
  readonly owner?: string | undefined;
  readonly step: Step;
  /** Set when it ends, or is about to, without having restored. */
  readonly abandoned?: "on request" | "log is whole" | undefined;
  /** The invocations since it last got further. */
  readonly attempts: number;
  /** Each function's reserved concurrency from before the hold, or `null` if it had none. */
  readonly concurrency: Partial<Record<HeldFunction, number | null>>;
  /** The id of the log that it fills, which is known to hold the history below `position`. */
  readonly journal?: string | undefined;
  readonly position: number;
  /** Where the history ends. */
  readonly end: number;
  /** The offsets of the requests to erase that the history has below `position`. */
  readonly searched?: { readonly position: number; readonly requests: readonly number[] } | undefined;
  /** The `count` entries that only replaced logs held. The last such log, `journal`, has been searched up to `position`. */
  readonly saved?: SavedEntries | undefined;
  readonly stores?: readonly StoreResult[] | undefined;
  /** Why it has stopped, until the command is run again. */
  readonly failure?: Problem | undefined;
  /** The transient failure after which it is trying again. */
  readonly warning?: string | undefined;
}

export interface SavedEntries {
  readonly url: string;
  readonly count: number;
  readonly journal: string;
  readonly position: number;
}

export interface Problem {
  readonly code: string;
  readonly message: string;
}

export function isRunning({ step, failure }: RestoreNote): boolean {
  return step !== "ended" && !failure;
}

/** Whether the log or the stores may still need work. */
export function isRestoring({ step }: RestoreNote): boolean {
  return !["restarting", "releasing", "ended"].includes(step);
}

export function checkNoteFormat({ format }: Pick<RestoreNote, "format">): void {
  if (format === NOTE_FORMAT) return;
  throw new InvalidVersionError(
    `The restore's note has format ${format}, and this release reads format ${NOTE_FORMAT}. Upgrade serverless-journal.`,
  );
}

export class RestoreNotes {
  readonly #store: FileStore;

  constructor(store: FileStore) {
    this.#store = store;
  }

  async newest(signal?: AbortSignal): Promise<RestoreNote | undefined> {
    const store = this.#store;
    // More than one, in case files of other programs sort before ours.
    const names = await store.list(NOTES_FOLDER, { signal, limit: 16 });
    const name = names.find((each) => /\/\d{12}$/.test(each));
    if (name === undefined) return undefined;
    const text = (await store.get(name, { signal }))?.toString() ?? "";
    let note: RestoreNote;
    try {
      note = JSON.parse(text) ?? {};
    } catch {
      throw damaged(store, name, "is not JSON");
    }
    checkNoteFormat(note);
    return note;
  }

  /** Stores `note` as the next generation. Resolves to `undefined` if another run got there first. */
  async advance(note: RestoreNote, signal?: AbortSignal): Promise<RestoreNote | undefined> {
    const next = { ...note, generation: note.generation + 1, time: Date.now() };
    const name = `${NOTES_FOLDER}/${padGeneration(LAST_GENERATION - next.generation)}`;
    const bytes = Buffer.from(`${JSON.stringify(next)}\n`);
    return (await createIdempotently({ store: this.#store, signal }, name, bytes)) ? next : undefined;
  }

  close(): Promise<void> {
    return this.#store.close();
  }
}

export function openRestoreNotes({ settings }: Runtime): RestoreNotes {
  return new RestoreNotes(fileStoreAt(required(settings, "JOURNAL_SNAPSHOTS")));
}
