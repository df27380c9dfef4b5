import { existsSync } from "node:fs";
import { backOff, systemClock } from "../../journal/clock.ts";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { ConfigurationError } from "../../journal/errors.ts";
import { Gate } from "../../journal/gate.ts";
import type { Abortable } from "../../journal/log.ts";
import type { Entry } from "../../journal/record.ts";
import { type ApplyOptions, isSameState, type Sink, type SinkState } from "../../journal/replay/sink.ts";
import { diskError } from "../disk.ts";
import type { SqliteDatabase } from "../sqlite.ts";
import { type Projection, STATE_TABLE, stateOfRow, stateRow, type Tables, tablesOf } from "./projection.ts";

/** A `libsql` connection inside a transaction, which the sink commits. */
export type SqliteTransaction = Pick<SqliteDatabase, "prepare" | "exec">;

/**
 * Each batch dirties pages all over an index, which is cheaper with 8 MB of cache and 32 MB of WAL. By default,
 * libsql sorts a new index in memory, whatever its size.
 */
const PRAGMAS = `PRAGMA busy_timeout = 0; PRAGMA cache_size = -8000; PRAGMA wal_autocheckpoint = 8000;
  PRAGMA temp_store = FILE`;

const STORE_STATE = `INSERT OR REPLACE INTO journal_sinks
  (name, format, journal, generation, position, rebuild, last_record) VALUES (?, ?, ?, ?, ?, ?, ?)`;

const STORE_ERASED = "UPDATE journal_sinks SET erased = ? WHERE name = ?";

/** A sink that keeps your own tables in the SQLite database at `path`. */
export function sqliteProjection(
  projection: Projection<SqliteTransaction> & { readonly path: string },
): Sink {
  const tables = tablesOf(projection);
  if (!projection.path) throw new ConfigurationError(`Projection ${projection.name} needs a path.`);
  return new SqliteTables(projection.path, tables);
}

export class SqliteTables implements Sink {
  readonly fullHistory: boolean | undefined;
  readonly keepsHistory: boolean | undefined;
  readonly includeErased: boolean | undefined;
  readonly erasesByOffset: boolean | undefined;
  readonly batchSize: number | undefined;
  readonly erase?: NonNullable<Sink["erase"]>;
  readonly #path: string;
  readonly #tables: Tables<SqliteTransaction>;
  /** A connection has one transaction at a time, and a projection may await inside it. */
  readonly #lock = new Gate(1);
  #database: SqliteDatabase | undefined;

  constructor(path: string, tables: Tables<SqliteTransaction>) {
    this.fullHistory = tables.fullHistory || tables.keepsHistory;
    this.keepsHistory = tables.keepsHistory;
    this.includeErased = tables.includeErased;
    this.erasesByOffset = tables.erasesByOffset;
    this.batchSize = tables.batchSize;
    if (tables.erase) {
      this.erase = (erasure, state, options) =>
        this.#transact(state, state, options?.signal, (database) => tables.erase?.(erasure, database));
    }
    this.#path = path;
    this.#tables = tables;
  }

  async state({ signal }: Abortable = {}): Promise<SinkState | undefined> {
    if (!this.#database && !existsSync(this.#path)) return undefined;
    return this.#retryBusy((database) => this.#storedState(database), signal);
  }

  reset(from: SinkState | undefined, to: SinkState, { signal }: Abortable = {}): Promise<boolean> {
    return this.#transact(from, to, signal, async (database) => {
      database.exec(STATE_TABLE);
      await this.#tables.reset(database, from === undefined);
      if (!to.rebuild) this.#tables.index?.(database);
    });
  }

  apply(
    entries: readonly Entry[],
    from: SinkState,
    to: SinkState,
    options: ApplyOptions = {},
  ): Promise<boolean> {
    return this.#transact(from, to, options.signal, (database) => {
      if (!options.restoring) this.#tables.index?.(database);
      return entries.length > 0 && this.#tables.apply(entries, database);
    });
  }

  /** No write lands late, so a request needs the file scrubbed only once. */
  async settleErasures(requests: readonly Settling[]): Promise<CopyStatus[]> {
    if (requests.some(({ previous }) => previous?.state !== "erased") && existsSync(this.#path))
      (await import("../sqlite-scrub-file.ts")).scrubFile(this.#path);
    return requests.map(() => ({ state: "erased" }));
  }

  async close(): Promise<void> {
    this.#database?.close();
    this.#database = undefined;
  }

  async #transact(
    from: SinkState | undefined,
    to: SinkState,
    signal: AbortSignal | undefined,
    work: (database: SqliteDatabase) => unknown,
  ): Promise<boolean> {
    await this.#lock.enter(1, signal);
    try {
      const { addColumn } = await import("../sqlite.ts");
      const database = await this.#retryBusy(begin, signal);
      try {
        if (!isSameState(this.#storedState(database), from)) return false;
        // Not abortable: after a rollback, the projection's next statement would commit on its own.
        await work(database);
        if (!database.inTransaction) {
          throw new Error("The projection ended the transaction that it was given.");
        }
        if (from?.lastRecord === undefined) addColumn(database, "journal_sinks", "last_record", "TEXT");
        database.prepare(STORE_STATE).run([...stateRow(this.#tables, to), to.lastRecord ?? null]);
        if (to.erased) {
          if (!from?.erased) addColumn(database, "journal_sinks", "erased", "TEXT");
          database.prepare(STORE_ERASED).run([JSON.stringify(to.erased), this.#tables.name]);
        }
        database.exec("COMMIT");
        return true;
      } finally {
        if (database.open && database.inTransaction) database.exec("ROLLBACK");
      }
    } catch (cause) {
      throw diskError(this.#path, "JOURNAL_SINKS", cause, this.#path) ?? cause;
    } finally {
      this.#lock.leave(1);
    }
  }

  #storedState(database: SqliteDatabase): SinkState | undefined {
    if (!database.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'journal_sinks'").get()) return undefined;
    return stateOfRow(
      this.#tables,
      database.prepare("SELECT * FROM journal_sinks WHERE name = ?").get([this.#tables.name]),
    );
  }

  /** SQLite's busy timeout would block the thread, and so every other sink. */
  async #retryBusy<T>(work: (database: SqliteDatabase) => T, signal: AbortSignal | undefined): Promise<T> {
    const { isBusy, openSqlite } = await import("../sqlite.ts");
    if (!this.#database) {
      this.#database = openSqlite(this.#path);
      this.#database.exec(PRAGMAS);
    }
    for (let failures = 0, database = this.#database; ; failures++) {
      signal?.throwIfAborted();
      try {
        return work(database);
      } catch (error) {
        if (!isBusy(error)) throw error;
      }
      await backOff(systemClock, Math.min(failures, 3), signal);
    }
  }
}

function begin(database: SqliteDatabase): SqliteDatabase {
  database.exec("BEGIN IMMEDIATE");
  return database;
}
