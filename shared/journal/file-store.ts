import type { Abortable } from "./log.ts";

export type FileStoreUse = "snapshot" | "ledger" | "archive" | "overflow";

export interface PurgeOptions extends Abortable {
  /** Files whose older versions must stay. */
  readonly except?: ReadonlySet<string>;
}

/**
 * Durable, strongly consistent storage for files that never change. A name is `folder/file`. A transient failure is
 * `UnavailableError` and a permanent one `ConfigurationError`; an abort rejects with its reason.
 */
export interface FileStore {
  /** The store's URL, for messages. */
  readonly location: string;
  /** What it is used for, also for messages. */
  readonly holds: FileStoreUse;

  /**
   * Stores the file, whole or not at all, unless the name is taken. Of several racing calls at most one
   * resolves to true. False can also mean that this call's own first attempt took the name.
   */
  create(name: string, bytes: Buffer, options?: Abortable): Promise<boolean>;

  get(name: string, options?: Abortable): Promise<Buffer | undefined>;

  /** The full names of the folder's files, sorted. With `limit`, at most that many. */
  list(folder: string, options?: Abortable & { limit?: number }): Promise<string[]>;

  /** Ignores names that do not exist. */
  delete(names: readonly string[], options?: Abortable): Promise<void>;

  /**
   * Destroys what the store still holds of the folder's deleted files and unfinished writes, such as older versions on
   * S3. Resolves to the reason, for a user, if something must stay.
   */
  purge?(folder: string, options?: PurgeOptions): Promise<string | undefined>;

  close(): Promise<void>;
}
