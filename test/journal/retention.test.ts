// Retention by age, as far as its requests. The eraser's own tests show what becomes of those.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { Checkpointer } from "../../shared/journal/checkpoint/checkpointer.ts";
import { readRegister, updateRegister } from "../../shared/journal/erasure/register.ts";
import { requestOf } from "../../shared/journal/erasure/request.ts";
import { runRetention } from "../../shared/journal/erasure/retention.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { LogWrapper } from "../../shared/journal/log-wrapper.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { assemble } from "../../shared/library/assemble.ts";
import { formatOffsets, offsetsIn } from "../../shared/portable/offsets.ts";
import { readSettings } from "../../shared/server/settings/index.ts";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { ledgerRig, recordsOf } from "../support/ledger.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { MemoryFileStore, newEmbeddedLog, TINY } from "../support/snapshots.ts";

const [MINUTE, DAY] = [60_000, 86_400_000];
const NOW = Math.floor(Date.now() / (60 * MINUTE)) * 60 * MINUTE;
const ago = (days) => NOW - days * DAY;
const MARKER = Symbol("marker");

class CountingLog extends LogWrapper {
  reads = [];
  read(from, options) {
    this.reads.push(from);
    return this.log.read(from, options);
  }
}

function rig(t, { log = newEmbeddedLog(t), store = new MemoryFileStore(), archive, hasClaims = true } = {}) {
  const format = new RecordFormat(log.topic);
  const claims = hasClaims ? claimStoreAt(`sqlite:${join(scratchDirectory(), "claims.db")}`) : undefined;
  t.after(() => claims?.close());
  const recordOf = (what) => {
    if (what === MARKER) return format.encodeMarker(0);
    if (what?.headers) return what;
    const fields = typeof what === "string" ? { key: what } : what;
    return format.encodeEntries([{ value: Buffer.from("value"), ...fields }], {})[0];
  };
  const requests = async () =>
    (await recordsOf(log, (await log.describe()).start)).flatMap((record) => requestOf(record) ?? []);
  return {
    log,
    store,
    requests,
    asked: async () => (await requests()).map(({ offsets }) => formatOffsets(offsets)),
    /** Each of `records` is a key, an entry's fields, a raw record or MARKER. */
    async write(time, ...records) {
      await log.append(await log.ticket(), records.map(recordOf), { timestamps: records.map(() => time) });
    },
    /** Each run is a new process. */
    run(ages, { through = store, reading = log, ...options } = {}) {
      const parts = assemble(reading, { claims, snapshotStore: through, archive }, {});
      const given = { ...parts, store: through, hasClaims, now: NOW, ...options };
      return runRetention({ ...given, ages: new Map(Object.entries(ages)) }).finally(parts.close);
    },
    snapshot: (keep) => new Checkpointer({ log, store, tuning: TINY, keep }).run(),
  };
}

test("the setting is prefixes and whole days, and any other value is refused with the cause", () => {
  const read = (value) => readSettings({ JOURNAL_ERASE_AFTER_DAYS: value }).JOURNAL_ERASE_AFTER_DAYS;
  assert.equal(read(""), undefined);
  assert.deepEqual(
    [...read('{"": 1, "a\\"/": 36500, "__proto__": 7}')],
    [
      ["", 1],
      ['a"/', 36_500],
      ["__proto__", 7],
    ],
  );
  for (const value of ["30", "[]", "null", "hunter2=30"])
    assert.throws(() => read(value), /^ConfigurationError: JOURNAL_ERASE_AFTER_DAYS must be a JSON object/);
  for (const days of ["0", "-1", "1.5", '"30"', "null", "36501"])
    assert.throws(() => read(`{"a/": ${days}}`), /a whole number of days from 1 to 36500/);
  assert.throws(() => read('{"a/": 2557, "a/": 1}'), /has a prefix twice/);
});

test("the longest prefix of a key or stream decides, and only the empty one covers entries with no name", async (t) => {
  const { write, run, requests, asked } = rig(t);
  const stream = { stream: "chat/1", version: 1 };
  await write(ago(50), "chat/a", "chat/legal/a", stream, {}, "other", MARKER);
  await write(ago(5), "chat/b", MARKER);
  const ages = { "chat/": 30, "chat/legal/": 90 };
  assert.deepEqual(await run(ages), { requests: 1, entries: 2, unfinished: false });
  assert.equal((await requests())[0].reason, "JOURNAL_ERASE_AFTER_DAYS: older than 30 days");
  await run({ ...ages, "": 40 });
  await run({ "chat/": 30 });
  await run({ "chat/": 1 });
  assert.deepEqual(await asked(), ["0,2", "3-4", "1", "6"]);
});

test("what has no value to erase is never named, so an idle journal commits and stores nothing", async (t) => {
  const { write, run, asked, store } = rig(t);
  const none = Buffer.alloc(0);
  await write(
    ago(9),
    { key: "a", op: "delete", value: none },
    { key: null, value: null, headers: {} },
    MARKER,
  );
  await write(ago(8), { key: "a", op: "delete" }, "b");
  await run({ "": 1 });
  // By then the request is old itself.
  await run({ "": 1 }, { now: NOW + 5 * DAY });
  const files = [...store.files.keys()];
  for (const days of [5, 6, 400]) await run({ "": 1 }, { now: NOW + days * DAY });
  assert.deepEqual([await asked(), [...store.files.keys()]], [["3-4"], files]);
});

test("a run reads only what has newly aged, and an hour's runs make one request", async (t) => {
  const { write, run, asked, log } = rig(t);
  await write(ago(20), ...Array(500).fill("old"), MARKER);
  for (const minutes of [5, 25, 45]) await write(ago(10) + minutes * MINUTE, "new", MARKER);
  await run({ "": 10 });
  const reading = new CountingLog(log);
  for (const minutes of [15, 30, 59, 60]) await run({ "": 10 }, { now: NOW + minutes * MINUTE, reading });
  assert.deepEqual(await asked(), ["0-499", "501,503,505"]);
  assert.equal(Math.min(...reading.reads), 500);
});

test("an entry that is stamped a little out of order is erased neither early nor never", async (t) => {
  const { write, run, asked } = rig(t);
  for (const minutes of [-8, 1, -4]) await write(ago(10) + minutes * MINUTE, "k");
  await write(ago(10) - 3 * MINUTE, MARKER);
  await run({ "": 10 });
  await run({ "": 10 }, { now: NOW + 60 * MINUTE });
  assert.deepEqual(await asked(), ["0", "1-2"]);
});

test("a new entry with an ancient timestamp waits for the time of the record after it", async (t) => {
  for (const ancient of [0, Math.floor(NOW / 1000), ago(500)]) {
    const { write, run, asked } = rig(t);
    await write(ago(50), "old", MARKER);
    await run({ "": 10 });
    await write(ancient, "ancient");
    await run({ "": 10 });
    await write(NOW, MARKER);
    await write(ago(20), "after a young marker");
    await write(NOW, MARKER);
    await run({ "": 10 });
    assert.deepEqual(await asked(), ["0"]);
    await run({ "": 10 }, { now: NOW + 12 * DAY });
    assert.deepEqual(await asked(), ["0", "3,5"]);
  }
  const { write, run, asked } = rig(t);
  await write(0, "first");
  await write(ago(1), "young");
  await write(ago(20), "a slow clock");
  await run({ "": 10 });
  assert.deepEqual(await asked(), []);
});

test("an old entry with a timestamp far ahead is erased, and holds up no other", async (t) => {
  const { write, run, asked } = rig(t);
  await write(NOW + 9999 * DAY, "future");
  await write(ago(50), "old");
  await write(ago(2), "ahead");
  await write(ago(50), "old", MARKER);
  await write(ago(2), "young", MARKER);
  await run({ "": 10 });
  assert.deepEqual(await asked(), ["0-3"]);
});

test("with no marker, a run does not read all that is young", async (t) => {
  const { write, run, log } = rig(t);
  const large = { value: Buffer.alloc(300) };
  for (const _ of [1, 2, 3]) await write(ago(1), ...Array(LIMITS.batchEntries).fill(large));
  const reading = new CountingLog(log);
  await run({ "": 10 }, { reading });
  assert.ok(Math.max(...reading.reads) <= LIMITS.batchEntries);
});

test("after a trim it finds entries in the snapshots, also one that only the oldest has", async (t) => {
  const { write, run, asked, snapshot, log } = rig(t);
  const others = Array.from({ length: 30 }, (_, n) => `other/${n}`);
  await write(ago(50), "a/1", "a/2", ...others, MARKER);
  await write(ago(40), "a/1", ...others, MARKER);
  await write(ago(1), ...others, "a/2", ...others, MARKER);
  await snapshot(3);
  await log.trim(32);
  await run({ "a/": 10 });
  assert.deepEqual(await asked(), ["0-1,33"]);
});

test("after a trim it finds superseded entries in the archive", async (t) => {
  const ledger = ledgerRig(t);
  await ledger.commit(20, 5);
  await ledger.seal();
  await ledger.log.trim(15);
  const { run, asked } = rig(t, { log: ledger.log, archive: new SignedHeads(ledger.archive) });
  await run({ k3: 10 });
  assert.deepEqual(await asked(), ["3,10,17"]);
});

test("a backlog goes in bounded requests, and the next run resumes it", async (t) => {
  const { write, run, asked } = rig(t);
  await write(ago(50), ..."aaaaaaababababa");
  const bounds = { offsets: 5, ranges: 3, requests: 2 };
  assert.deepEqual(await run({ a: 10 }, { bounds }), { requests: 2, entries: 9, unfinished: true });
  assert.deepEqual(await run({ a: 10 }, { bounds }), { requests: 1, entries: 2, unfinished: false });
  assert.deepEqual(await asked(), ["0-4", "5-6,8,10", "12,14"]);
});

test("a run that is out of time has saved its place, although nothing was due so far", async (t) => {
  const { write, run, asked } = rig(t);
  await write(ago(50), ...Array(6).fill({ key: "large", value: Buffer.alloc(600_000) }), "a");
  let runs = 1;
  while ((await run({ a: 10 }, { bounds: { span: 0, ms: 0 } })).unfinished) assert.ok(++runs < 9);
  assert.deepEqual([runs > 1, await asked()], [true, ["6"]]);
});

test("killed at any call to the store, it misses no entry and repeats no request", async (t) => {
  const bounds = { offsets: 2 };
  for (let step = 1, isKilled = true; isKilled; step++) {
    const { write, run, asked, store } = rig(t);
    await write(ago(50), ..."aaa");
    let calls = 0;
    // That call still takes effect, and no later one does.
    const through = store.with((_call, work) => {
      const result = ++calls <= step ? work() : undefined;
      if (calls >= step) throw new Error("killed");
      return result;
    });
    const outcome = await run({ a: 10 }, { through, bounds }).catch((error) =>
      assert.equal((error.cause ?? error).message, "killed"),
    );
    isKilled = !outcome;
    await run({ a: 10 }, { bounds });
    assert.deepEqual(await asked(), ["0-1", "2"], `at call ${step}`);
    assert.equal((await readRegister({ store })).requests.length, 2);
  }
});

test("runs that overlap make each request once, and without claims still name every entry", async (t) => {
  for (const hasClaims of [true, false]) {
    const { write, run, requests } = rig(t, { hasClaims });
    await write(ago(50), ..."aaaaa");
    await Promise.all(
      [0, 1, 2].map((n) => run({ a: 10 }, { now: NOW + n * MINUTE, bounds: { offsets: 2 } })),
    );
    const named = (await requests()).flatMap(({ offsets }) => [...offsetsIn(offsets)]);
    assert.deepEqual(hasClaims ? named : [...new Set(named)].sort(), [0, 1, 2, 3, 4]);
  }
});

test("a restored log that has lost the request is asked again", async (t) => {
  const before = rig(t);
  const after = rig(t, { store: before.store });
  for (const { write, run } of [before, after]) {
    await write(ago(50), "a", "a", MARKER);
    await run({ a: 10 });
  }
  assert.deepEqual([await before.asked(), await after.asked()], [["0-1"], ["0-1"]]);
});

test("a cursor is not trusted on a log that has another record there, or that shows more records", async (t) => {
  const { write, run, asked, store, log } = rig(t);
  await write(ago(50), "a", "b", MARKER);
  const withoutFirst = assemble(log, {}, { skipped: [[0, 0]] }).log;
  await run({ a: 10 }, { reading: withoutFirst, view: "skipping" });
  await run({ a: 10 });
  assert.deepEqual(await asked(), ["0"]);

  const other = rig(t, { store });
  await other.write(ago(50), "b", "b", "b");
  await other.run({ a: 10 });
  // As if a backup had been put back under the same id.
  const putBack = rig(t, { store });
  await putBack.write(ago(60), "a", "a", "a");
  const { id } = await putBack.log.describe();
  await updateRegister({ store }, (register) => ({ ...register, journal: id }));
  await putBack.run({ a: 10 });
  assert.deepEqual(await putBack.asked(), ["0-2"]);
});
