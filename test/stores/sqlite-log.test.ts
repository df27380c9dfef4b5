import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { openSqlite } from "../../shared/stores/sqlite.ts";
import { logContract } from "../contracts/log.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const newPath = () => join(scratchDirectory(), "journal.db");

logContract(
  "SQLite",
  () => {
    const path = newPath();
    return {
      open: () => new SqliteLog(path),
      remove: () => rmSync(dirname(path), { recursive: true }),
    };
  },
  { rewrites: true },
);

const WRITER = `
  import { openJournal } from ${JSON.stringify(import.meta.resolve("../../shared/library/index.ts"))};
  const [, path, name] = process.argv;
  const writer = (await openJournal({ path })).writer();
  for (let i = 0; i < 100000; i++) {
    console.log(await writer.commitEntry(name + i), name + i);
    await new Promise((resolve) => setTimeout(resolve, 1));
  }`;

test("two processes share a new file, and kill -9 loses nothing that they acknowledged", async (t) => {
  const path = newPath();
  const writers = ["a", "b"].map((name) => {
    const child = spawn(process.execPath, ["--input-type=module", "-e", WRITER, path, name], {
      stdio: ["ignore", "pipe", "inherit"],
    });
    t.after(() => child.kill("SIGKILL"));
    const acknowledged = [];
    createInterface(child.stdout).on("line", (line) => acknowledged.push(line));
    return { child, acknowledged };
  });
  await eventually(() => assert.ok(writers.every(({ acknowledged }) => acknowledged.length >= 200)));
  await Promise.all(writers.map(({ child }) => child.kill("SIGKILL") && once(child, "close")));

  const log = new SqliteLog(path);
  t.after(() => log.close());
  const { records } = await log.read(0, { maxBytes: 2 ** 30 });
  const stored = new Set(records.map(({ offset, value }) => `${offset} ${value}`));
  assert.deepEqual(
    writers.flatMap(({ acknowledged }) => acknowledged).filter((line) => !stored.has(line)),
    [],
  );
  assert.equal(new Set(records.map(({ value }) => value.toString())).size, records.length);
});

test("every commit is synced to disk", () => {
  const database = openSqlite(newPath());
  const FULL = 2;
  assert.deepEqual(database.prepare("PRAGMA synchronous").raw().all(), [[FULL]]);
  database.close();
});

test("a newer format and a file of another kind are each named", async () => {
  const path = newPath();
  const log = new SqliteLog(path);
  const database = openSqlite(path);
  database.exec("UPDATE journal_log SET format = 2");
  database.close();
  await log.close();
  assert.throws(() => new SqliteLog(path), { name: "InvalidVersionError", message: /format 2/ });

  const text = newPath();
  writeFileSync(text, "This is some other file, and long enough to hold a header.".repeat(9));
  assert.throws(() => new SqliteLog(text), { name: "ConfigurationError", message: /not a database/ });
});

async function logOf40(path) {
  const log = new SqliteLog(path);
  const values = Array.from({ length: 40 }, (_, n) => Buffer.from(`<${n}>`.padEnd(3000)));
  await log.append(
    await log.ticket(),
    values.map((value) => ({ key: null, value, headers: {} })),
  );
  await log.close();
}

/** Reads the whole log, and steps over each offset that an error names. */
async function unreadableIn(path) {
  const log = new SqliteLog(path);
  const unreadable = [];
  for (let at = 0; at < 40; ) {
    try {
      const { records, next } = await log.read(at);
      assert.deepEqual([records.length, records.at(-1).offset], [next - at, next - 1]);
      at = next;
    } catch (error) {
      assert.deepEqual([error.code, error.details], ["corrupt_data", { offset: at }]);
      unreadable.push(at++);
    }
  }
  await log.close();
  return unreadable;
}

test("a page ends before a missing or damaged row, and only the read that starts at it fails", async () => {
  const path = newPath();
  await logOf40(path);
  const database = openSqlite(path);
  database.exec(`DELETE FROM journal_records WHERE "offset" IN (0, 7, 8, 39)`);
  const damage = [
    "headers = '{'",
    "headers = 'null'",
    `headers = '{"journal-key":1}'`,
    "value = 5",
    "timestamp = 'x'",
  ];
  for (const [index, set] of damage.entries()) {
    database.exec(`UPDATE journal_records SET ${set} WHERE "offset" = ${20 + 2 * index}`);
  }
  database.close();
  assert.deepEqual(await unreadableIn(path), [0, 7, 8, 20, 22, 24, 26, 28, 39]);
});

test("a damaged page of the file costs only the rows on it", async () => {
  const [path, copy] = [newPath(), newPath()];
  await logOf40(path);
  const bytes = readFileSync(path);
  const page = Math.floor(bytes.indexOf("<20>") / 4096) * 4096;
  writeFileSync(copy, bytes.fill(0xff, page, page + 4096));
  assert.deepEqual(await unreadableIn(copy), [20]);
});
