// Group commit: the small writes that arrive in one turn of the event loop share a transaction, and so one fsync.
import { JournalError } from "../journal/errors.ts";
import type { Abortable } from "../journal/log.ts";
import { inTransaction, type SqliteDatabase, withoutSync } from "./sqlite.ts";

export interface GroupedWriteOptions extends Abortable {
  /** `false` for a write that a power cut may undo. */
  readonly sync?: boolean;
}

interface Write<Sql> extends GroupedWriteOptions {
  work(sql: Sql): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Runs `work` with the store's connection and statements, and throws the store's own errors. */
type Access<Sql> = (work: (sql: Sql, database: SqliteDatabase) => void) => void;

export class GroupCommit<Sql> {
  readonly #access: Access<Sql>;
  #queue: Write<Sql>[] = [];

  constructor(access: Access<Sql>) {
    this.#access = access;
  }

  /** A `JournalError` from `work` fails that write alone, so it must come before any change. */
  write<T>(work: (sql: Sql) => T, { signal, sync = true }: GroupedWriteOptions = {}): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#queue.push({ work, signal, sync, resolve, reject }) === 1) setImmediate(() => this.flush());
    });
  }

  flush(): void {
    for (const { signal, reject } of this.#queue) if (signal?.aborted) reject(signal.reason);
    const writes = this.#queue.filter(({ signal }) => !signal?.aborted);
    this.#queue = [];
    if (writes.length === 0) return;
    try {
      this.#access((sql, database) => {
        const commit = (): unknown[] => inTransaction(database, () => writes.map((write) => run(write, sql)));
        const results = writes.some(({ sync }) => sync) ? commit() : withoutSync(database, commit);
        for (const [at, { resolve }] of writes.entries()) resolve(results[at]);
      });
    } catch (error) {
      for (const { reject } of writes) reject(error);
    }
  }
}

function run<Sql>(write: Write<Sql>, sql: Sql): unknown {
  try {
    return write.work(sql);
  } catch (error) {
    if (!(error instanceof JournalError)) throw error;
    return write.reject(error);
  }
}
