import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { CorruptDataError } from "../../shared/journal/errors.ts";
import { openSqlite, pragma } from "../../shared/stores/sqlite.ts";
import { GroupCommit } from "../../shared/stores/sqlite-group-commit.ts";
import { scratchDirectory } from "../support/scratch.ts";

const [NORMAL, FULL] = [1, 2];

function open(t) {
  const path = join(scratchDirectory(), "group.db");
  const [database, other] = [openSqlite(path), openSqlite(path)];
  t.after(() => [database.close(), other.close()]);
  database.exec("CREATE TABLE numbers (n INTEGER UNIQUE)");
  const group = new GroupCommit((work) => work(database.prepare("INSERT INTO numbers VALUES (?)"), database));
  const stored = () => other.prepare("SELECT n FROM numbers").raw().all([]).flat();
  const insert = (n, options) =>
    group.write((statement) => {
      statement.run([n]);
      return { before: stored(), synchronous: pragma(database, "synchronous") };
    }, options);
  return { group, stored, insert };
}

test("the writes of one turn commit together, and are synced if any asks for that", async (t) => {
  const { insert, stored } = open(t);
  const unsynced = { sync: false };
  assert.deepEqual(
    await Promise.all([insert(1, unsynced), insert(2)]),
    Array(2).fill({ before: [], synchronous: FULL }),
  );
  assert.deepEqual(stored(), [1, 2]);
  assert.equal((await insert(3, unsynced)).synchronous, NORMAL);
  assert.equal((await insert(4)).synchronous, FULL);
});

test("a write that is aborted, or meets a damaged row, fails alone", async (t) => {
  const { group, insert, stored } = open(t);
  const leaving = new AbortController();
  const damaged = () => {
    throw new CorruptDataError("damaged");
  };
  const writes = [insert(1), insert(2, { signal: leaving.signal }), group.write(damaged), insert(3)];
  leaving.abort(new Error("gone"));
  const outcomes = await Promise.allSettled(writes);
  assert.deepEqual(
    outcomes.map(({ reason }) => reason?.message),
    [undefined, "gone", "damaged", undefined],
  );
  assert.deepEqual(stored(), [1, 3]);
});

test("no write is acknowledged if its transaction fails", async (t) => {
  const { insert, stored } = open(t);
  const outcomes = await Promise.allSettled([insert(1), insert(1)]);
  assert.deepEqual(
    outcomes.map(({ status }) => status),
    ["rejected", "rejected"],
  );
  assert.deepEqual(stored(), []);
});
