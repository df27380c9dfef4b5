// The log as a copy that is erased in place, on the embedded log.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { logCopies } from "../../shared/server/erasure/log-copy.ts";
import { openLog, openParts } from "../../shared/server/journal.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { openSqlite, pragma } from "../../shared/stores/sqlite.ts";
import { markedValue, marksOnDisk } from "../support/raw-bytes.ts";
import { scratchDirectory } from "../support/scratch.ts";

async function setUp(t, settings = {}) {
  const path = settings.JOURNAL_PATH ?? join(scratchDirectory(), "journal.db");
  const runtime = new Runtime({ JOURNAL_PATH: path, ...settings });
  const [[copy], { writer }, log] = [
    await logCopies(runtime),
    await runtime.use(openParts),
    await runtime.use(openLog),
  ];
  const other = openSqlite(path);
  t.after(() => runtime.close().then(() => other.close()));
  const settle = async (offsets) =>
    (await copy.settle([{ offset: 9999, offsets: offsets.map((each) => [each, each]) }], {}))[0];
  const erase = (offsets) => copy.erase({ by: 9999, offsets }, {}).then(() => settle(offsets));
  return { path, writer, log, other, settle, erase };
}

const upTo = (count) => Array.from({ length: count }, (_, n) => n);

test("no byte of an erased or trimmed value stays in the file or its WAL, and no VACUUM is needed", async (t) => {
  const { path, log, other, erase } = await setUp(t);
  // Tombstones are larger than most of these, so pages split and rows move. The table has three levels.
  const sizeOf = (n) => (n % 50 === 0 ? 9000 : n % 7 === 0 ? 1500 : 26 + ((n * 37) % 90));
  const records = upTo(9000).map((n) => ({ key: null, headers: {}, value: markedValue(n, sizeOf(n)) }));
  await log.append(await log.ticket(), records);
  const schema = pragma(other, "schema_version");
  let live = upTo(9000);
  for (const [round, isErased] of [(n) => n % 3 === 0, (n) => n % 3 === 1, (n) => n % 2 === 0].entries()) {
    const start = 101 * (round + 1);
    await log.trim(start);
    assert.deepEqual(await erase(live.filter((n) => isErased(n) && n % 1000 < 400)), { state: "erased" });
    live = live.filter((n) => n >= start && !(isErased(n) && n % 1000 < 400));
    assert.deepEqual([...marksOnDisk(path).symmetricDifference(new Set(live))], []);
  }
  assert.deepEqual([pragma(other, "schema_version"), pragma(other, "integrity_check")], [schema, "ok"]);
  const { records: left } = await log.read(303, { maxBytes: 2 ** 30 });
  assert.deepEqual(
    left.flatMap(({ value }) => (value.length > 0 ? value : [])),
    live.map((n) => records[n].value),
  );
});

test("a trim leaves no copy of the rows that it moves between pages", async (t) => {
  const { path, log, settle } = await setUp(t);
  const sizeOf = (n) => 26 + ((n * n * 37) % 1300);
  const records = upTo(150).map((n) => ({ key: null, headers: {}, value: markedValue(n, sizeOf(n)) }));
  await log.append(await log.ticket(), records);
  for (let start = 1; start < 150; start += 2) {
    await log.trim(start);
    await settle([0]);
    assert.equal(Math.min(...marksOnDisk(path)), start);
  }
});

test("the retry of a commit that has been erased gets its offset, and writes nothing", async (t) => {
  const { writer, log, erase } = await setUp(t);
  await writer.commitEntry("secret", { idempotencyKey: "once" });
  await erase([0]);
  assert.equal(await writer.commitEntry("secret", { idempotencyKey: "once" }), 0);
  assert.deepEqual(
    (await log.read(0)).records.map(({ value }) => String(value)),
    [""],
  );
});

test("the copy is not erased while another connection reads the old pages", async (t) => {
  const { writer, other, erase, settle } = await setUp(t);
  await writer.commitEntry("secret");
  other.exec("BEGIN; SELECT * FROM journal_log");
  await assert.rejects(erase([0]), { name: "UnavailableError", message: /write-ahead log/ });
  other.exec("COMMIT");
  assert.deepEqual(await settle([0]), { state: "erased" });
});

test("a skipped record is erased too, and one that cannot be read is kept until it is trimmed", async (t) => {
  const { path, writer, other, erase } = await setUp(t);
  await writer.commitEntries(upTo(3).map((n) => markedValue(n, 30)));
  other.exec(`UPDATE journal_records SET headers = '{' WHERE "offset" = 0`);
  await assert.rejects(erase([0]), { name: "CorruptDataError", message: /offset 0.*JOURNAL_SKIP_OFFSETS/ });
  const skipping = await setUp(t, { JOURNAL_PATH: path, JOURNAL_SKIP_OFFSETS: "0-1" });
  assert.partialDeepStrictEqual(await skipping.erase([0, 1, 2]), { state: "kept", readable: true });
  assert.deepEqual([...marksOnDisk(path)], [0]);
  await skipping.log.trim(1);
  assert.deepEqual([await skipping.settle([0, 1, 2]), marksOnDisk(path).size], [{ state: "erased" }, 0]);
});
