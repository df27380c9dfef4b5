import type { Abortable } from "../../journal/log.ts";
import type { StoredDocument, SubscriptionStore, WriteOptions } from "../../journal/subscriptions/store.ts";
import {
  openSqlite,
  prepareAll,
  type SqliteDatabase,
  type SqliteStatement,
  storeFailure,
  withoutSync,
} from "../sqlite.ts";

// Each document has its own format.
const SCHEMA = `CREATE TABLE IF NOT EXISTS journal_subscriptions (
  id TEXT PRIMARY KEY, revision TEXT NOT NULL, document TEXT NOT NULL
) STRICT`;

const STATEMENTS = {
  get: "SELECT document, revision FROM journal_subscriptions WHERE id = ?",
  insert: "INSERT OR IGNORE INTO journal_subscriptions (document, revision, id) VALUES (?, ?, ?)",
  update: "UPDATE journal_subscriptions SET document = ?, revision = ? WHERE id = ? AND revision = ?",
  delete: "DELETE FROM journal_subscriptions WHERE id = ? AND revision = ?",
};

/** Subscriptions in a SQLite file, which the claims and the embedded log may share. */
export class SqliteSubscriptions implements SubscriptionStore {
  readonly #path: string;
  readonly #database: SqliteDatabase;
  readonly #sql: Record<keyof typeof STATEMENTS, SqliteStatement>;

  constructor(path: string) {
    const database = openSqlite(path);
    this.#path = path;
    this.#database = database;
    try {
      this.#sql = this.#run(undefined, () => {
        database.exec(SCHEMA);
        return prepareAll(database, STATEMENTS);
      });
    } catch (error) {
      database.close();
      throw error;
    }
  }

  async get(id: string, options?: Abortable): Promise<StoredDocument | undefined> {
    const row = this.#run(options, () => this.#sql.get.get([id])) as Record<string, string> | undefined;
    return row && { text: row.document as string, revision: row.revision as string };
  }

  async put(
    id: string,
    { text, revision }: StoredDocument,
    expected: string | undefined,
    options?: WriteOptions,
  ): Promise<boolean> {
    const write = (): boolean =>
      (expected === undefined
        ? this.#sql.insert.run([text, revision, id])
        : this.#sql.update.run([text, revision, id, expected])
      ).changes > 0;
    return this.#run(options, options?.mayLose ? () => withoutSync(this.#database, write) : write);
  }

  async delete(id: string, expected: string, options?: Abortable): Promise<boolean> {
    return this.#run(options, () => this.#sql.delete.run([id, expected]).changes > 0);
  }

  async close(): Promise<void> {
    this.#database.close();
  }

  #run<T>(options: Abortable | undefined, work: () => T): T {
    options?.signal?.throwIfAborted();
    try {
      return work();
    } catch (cause) {
      throw storeFailure("The subscription store", "JOURNAL_SUBSCRIPTIONS", cause, this.#path);
    }
  }
}
