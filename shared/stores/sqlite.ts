import { mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import Database from "libsql";
import { ConfigurationError, JournalError, messageOf, UnavailableError } from "../journal/errors.ts";
import { diskError, explainError } from "./disk.ts";

// Not through the default import, which would reach the package's types and need `esModuleInterop` of its users.
export type SqliteDatabase = import("libsql").Database;
export type SqliteStatement = import("libsql").Statement;

const BUSY_TIMEOUT_MS = 5000;
/** "SJsd", as the `application_id` of a file in which all that was ever deleted has been zeroed. */
const SECURELY_DELETED = 0x534a7364;

/**
 * The driver closes a connection only once its statements are garbage-collected, and until then recent commits
 * stay in the `-wal` file. This checkpoints on close, so that the database file alone can be copied or moved.
 */
class SelfContainedDatabase extends Database {
  override close(): this {
    if (!this.open) return this;
    try {
      this.exec("PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // The commits are safe in the WAL, and the next connection to close tries again.
    }
    return super.close();
  }
}

/** Opens or creates a database that several processes can share, and whose commits are synced to disk. */
export function openSqlite(path: string): SqliteDatabase {
  let database: SqliteDatabase | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true });
    database = new SelfContainedDatabase(path);
    // `fullfsync` is for macOS, where a plain fsync stops at the drive's cache.
    database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}; PRAGMA fullfsync = ON`);
    useWriteAheadLog(database);
    // Always, since a value that is erased later may have been overwritten or trimmed by then.
    database.exec("PRAGMA secure_delete = ON");
    if (isEmpty(database)) withoutSync(database, () => markSecurelyDeleted(database as SqliteDatabase));
    database.exec("PRAGMA synchronous = FULL");
    return database;
  } catch (cause) {
    database?.close();
    const message = `${path} cannot be opened as a SQLite database: ${explainError(cause, path)}`;
    throw new ConfigurationError(message, { cause });
  }
}

export function wasSecurelyDeleted(database: SqliteDatabase): boolean {
  return pragma(database, "application_id") === SECURELY_DELETED;
}

/** A file that another application has marked as its own stays as it is. */
export function markSecurelyDeleted(database: SqliteDatabase): void {
  if (pragma(database, "application_id") === 0) database.exec(`PRAGMA application_id = ${SECURELY_DELETED}`);
}

/** The first number of the pragma's answer. */
export function pragma(database: SqliteDatabase, name: string): number {
  return (database.prepare(`PRAGMA ${name}`).raw().all([]) as [[number]])[0][0];
}

export function inodeOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.ino;
}

/** Adds a column that a table from an earlier release lacks. Call it in a transaction. */
export function addColumn(database: SqliteDatabase, table: string, column: string, type: string): void {
  if (!hasColumn(database, table, column)) database.exec(`ALTER TABLE ${table} ADD ${column} ${type}`);
}

export function hasColumn(database: SqliteDatabase, table: string, column: string): boolean {
  return (
    database.prepare("SELECT 1 FROM pragma_table_info(?) WHERE name = ?").all([table, column]).length > 0
  );
}

/** Takes the write lock first, so that two processes queue instead of failing half way. */
export function inTransaction<T>(database: SqliteDatabase, work: () => T): T {
  database.exec("BEGIN IMMEDIATE");
  try {
    const result = work();
    database.exec("COMMIT");
    return result;
  } catch (error) {
    // SQLite has already rolled back after some errors, a full disk among them.
    if (database.inTransaction) database.exec("ROLLBACK");
    throw error;
  }
}

/** Skips the fsync. The write survives a crash of the process. A power cut may undo it, but corrupts nothing. */
export function withoutSync<T>(database: SqliteDatabase, work: () => T): T {
  database.exec("PRAGMA synchronous = NORMAL");
  try {
    return work();
  } finally {
    database.exec("PRAGMA synchronous = FULL");
  }
}

export function prepareAll<Name extends string>(
  database: SqliteDatabase,
  statements: Record<Name, string>,
): Record<Name, SqliteStatement> {
  const prepared = Object.entries<string>(statements).map(([name, sql]) => [name, database.prepare(sql)]);
  return Object.fromEntries(prepared);
}

/** The error that a store throws for a failed call. It is retryable unless the disk is the cause. */
export function storeFailure(store: string, setting: string, cause: unknown, path: string): JournalError {
  if (cause instanceof JournalError) return cause;
  return (
    diskError(store, setting, cause, path) ??
    new UnavailableError(`${store} ${path} failed: ${messageOf(cause)}`, { cause })
  );
}

export function isBusy(error: unknown): boolean {
  return String((error as { code?: unknown }).code).startsWith("SQLITE_BUSY");
}

export function isFull(error: unknown): boolean {
  return (error as { code?: unknown } | undefined)?.code === "SQLITE_FULL";
}

export function isCorrupt(error: unknown): boolean {
  return String((error as { code?: unknown }).code).startsWith("SQLITE_CORRUPT");
}

function isEmpty(database: SqliteDatabase): boolean {
  return pragma(database, "page_count") <= 1;
}

/** When two processes create one file at once, this switch fails without waiting for the busy timeout. */
function useWriteAheadLog(database: SqliteDatabase): void {
  for (const deadline = Date.now() + BUSY_TIMEOUT_MS; ; ) {
    try {
      database.exec("PRAGMA journal_mode = WAL");
      return;
    } catch (error) {
      if (!isBusy(error) || Date.now() > deadline) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
}
