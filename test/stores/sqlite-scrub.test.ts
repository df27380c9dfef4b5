import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import Database from "libsql";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { inTransaction, openSqlite, pragma, type SqliteDatabase } from "../../shared/stores/sqlite.ts";
import { scrub } from "../../shared/stores/sqlite-scrub.ts";
import { markedValue, marksOnDisk } from "../support/raw-bytes.ts";
import { scratchDirectory } from "../support/scratch.ts";

/** Overwrites and deletes rows of many sizes in a scattered order. Returns the marks that are left in the table. */
function churn(database: SqliteDatabase, kind = ""): number[] {
  database.exec(`CREATE TABLE t (key TEXT PRIMARY KEY, value BLOB) ${kind}`);
  const put = database.prepare("INSERT INTO t VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2");
  const live = new Map<string, number>();
  inTransaction(database, () => {
    for (let mark = 0; mark < 6000; mark++) {
      const key = String((mark * 7919) % 2003);
      put.run([key, markedValue(mark, mark % 97 === 0 ? 9000 : 20 + ((mark * 31) % 400))]);
      live.set(key, mark);
    }
  });
  database.exec("DELETE FROM t WHERE key % 3 = 0");
  return [...live].flatMap(([key, mark]) => (Number(key) % 3 === 0 ? [] : mark));
}

function assertOnly(path: string, database: SqliteDatabase, live: readonly number[]): void {
  assert.deepEqual([...marksOnDisk(path).difference(new Set(live))], []);
  assert.equal(pragma(database, "integrity_check"), "ok");
  assert.equal(database.prepare("SELECT 1 FROM t").all().length, live.length);
}

for (const kind of ["", "WITHOUT ROWID"]) {
  test(`scrubbing leaves no deleted row in a table ${kind || "with rowids"}, and needs no VACUUM`, (t) => {
    const path = join(scratchDirectory(), "a.db");
    const database = openSqlite(path);
    t.after(() => database.close());
    const live = churn(database, kind);
    const schema = pragma(database, "schema_version");
    scrub(database);
    assertOnly(path, database, live);
    assert.equal(pragma(database, "schema_version"), schema);
  });
}

test("a file that was written without secure_delete is vacuumed once", (t) => {
  const path = join(scratchDirectory(), "a.db");
  const earlier = new Database(path);
  const live = churn(earlier);
  earlier.close();
  const database = openSqlite(path);
  t.after(() => database.close());
  scrub(database);
  assertOnly(path, database, live);
  const schema = pragma(database, "schema_version");
  scrub(database);
  assert.equal(pragma(database, "schema_version"), schema);
});

test("a file of another application keeps its id and its auto_vacuum", (t) => {
  const path = join(scratchDirectory(), "a.db");
  const theirs = new Database(path);
  theirs.exec("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = 7");
  const live = churn(theirs);
  theirs.close();
  const database = openSqlite(path);
  t.after(() => database.close());
  scrub(database);
  assertOnly(path, database, live);
  assert.deepEqual([pragma(database, "application_id"), pragma(database, "auto_vacuum")], [7, 2]);
});

test("scrubbing fails for as long as a reader needs the old pages", (t) => {
  const path = join(scratchDirectory(), "a.db");
  const [database, reader] = [openSqlite(path), openSqlite(path)];
  t.after(() => [database.close(), reader.close()]);
  reader.exec("BEGIN; SELECT * FROM sqlite_schema");
  const live = churn(database);
  assert.throws(() => scrub(database), UnavailableError);
  reader.exec("COMMIT");
  scrub(database);
  assertOnly(path, database, live);
});
