import type { Claim, ClaimProgress, ClaimStore, InsertOptions } from "../../journal/claim-store.ts";
import type { Abortable } from "../../journal/log.ts";
import {
  inTransaction,
  openSqlite,
  prepareAll,
  type SqliteDatabase,
  type SqliteStatement,
  storeFailure,
} from "../sqlite.ts";
import { GroupCommit } from "../sqlite-group-commit.ts";
import { CLAIM_FORMAT, type ClaimFields, checkClaimFormat, claimOf, fieldsOf } from "./claim-format.ts";

// The format's version has its own table, not `user_version`, because the embedded log may share the file.
const SCHEMA = `
  CREATE TABLE claims_format (format INTEGER NOT NULL) STRICT;
  INSERT INTO claims_format VALUES (${CLAIM_FORMAT});
  CREATE TABLE claims (
    id TEXT PRIMARY KEY, journalId TEXT NOT NULL, fingerprint TEXT NOT NULL, commitId TEXT NOT NULL,
    producerId TEXT NOT NULL, epoch INTEGER NOT NULL, sequence INTEGER NOT NULL,
    searchFrom INTEGER NOT NULL, expiresAt INTEGER NOT NULL, "offset" INTEGER
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX claims_by_expiry ON claims (expiresAt)`;

const STATEMENTS = {
  get: "SELECT * FROM claims WHERE id = ? AND expiresAt > ?",
  put: `INSERT OR REPLACE INTO claims VALUES
    (:id, :journalId, :fingerprint, :commitId, :producerId, :epoch, :sequence, :searchFrom, :expiresAt, :offset)`,
  // Runs with each insert. It deletes more than the insert adds, but too few rows to slow a commit.
  sweep: "DELETE FROM claims WHERE id IN (SELECT id FROM claims WHERE expiresAt <= ? LIMIT 16)",
  offset: `UPDATE claims SET "offset" = ? WHERE id = ? AND commitId = ?`,
  searchFrom: "UPDATE claims SET searchFrom = ? WHERE id = ? AND commitId = ?",
  expiresAt: "UPDATE claims SET expiresAt = ? WHERE id = ? AND commitId = ?",
  journalId: "UPDATE claims SET journalId = ? WHERE id = ? AND commitId = ?",
  page: "SELECT * FROM claims WHERE id > ? AND expiresAt > ? ORDER BY id LIMIT 1000",
};

type Prepared = Record<keyof typeof STATEMENTS, SqliteStatement>;

/** Claims in a SQLite file, which any number of processes on one machine can share. */
export class SqliteClaims implements ClaimStore {
  readonly #path: string;
  readonly #database: SqliteDatabase;
  readonly #sql: Prepared;
  readonly #group = new GroupCommit<Prepared>((work) =>
    this.#run(undefined, () => work(this.#sql, this.#database)),
  );

  constructor(path: string) {
    const database = openSqlite(path);
    this.#path = path;
    this.#database = database;
    try {
      this.#sql = this.#run(undefined, () => {
        checkClaimFormat(
          inTransaction(database, () => createTables(database)),
          path,
        );
        return prepareAll(database, STATEMENTS);
      });
    } catch (error) {
      database.close();
      throw error;
    }
  }

  async insert(claim: Claim, now: number, options?: InsertOptions): Promise<Claim> {
    return this.#group.write((sql) => {
      const existing = this.#get(claim.id, now);
      if (existing && existing.commitId !== options?.replacing) return existing;
      sql.sweep.run([now]);
      sql.put.run({ offset: null, ...fieldsOf(claim) });
      return claim;
    }, options);
  }

  async get(id: string, now: number, options?: Abortable): Promise<Claim | undefined> {
    return this.#run(options, () => this.#get(id, now));
  }

  async update({ id, commitId }: Claim, progress: ClaimProgress, options?: Abortable): Promise<void> {
    const [field, value] = Object.entries(progress)[0] as [
      "offset" | "searchFrom" | "expiresAt" | "journalId",
      unknown,
    ];
    // A lost offset only costs a retry a search of the log, so this skips the fsync. The next insert syncs it.
    await this.#group.write((sql) => sql[field].run([value, id, commitId]), {
      signal: options?.signal,
      sync: field !== "offset",
    });
  }

  async *all(now: number, options?: Abortable): AsyncGenerator<Claim[]> {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const rows = this.#run(options, () => this.#sql.page.all([after, now])) as ClaimFields[];
      const page = rows.map((row) => claimOf(row, this.#path));
      yield page;
      after = page.at(-1)?.id;
    }
  }

  async close(): Promise<void> {
    this.#group.flush();
    this.#database.close();
  }

  #get(id: string, now: number): Claim | undefined {
    const row = this.#sql.get.get([id, now]) as ClaimFields | undefined;
    return row && claimOf(row, this.#path);
  }

  #run<T>(options: Abortable | undefined, work: () => T): T {
    options?.signal?.throwIfAborted();
    try {
      return work();
    } catch (cause) {
      throw storeFailure("The claim store", "JOURNAL_CLAIMS", cause, this.#path);
    }
  }
}

/** Creates the tables if they are missing, and returns their format. */
function createTables(database: SqliteDatabase): unknown {
  if (!database.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'claims_format'").get()) {
    database.exec(SCHEMA);
  }
  return (database.prepare("SELECT format FROM claims_format").get() as ClaimFields | undefined)?.format;
}
