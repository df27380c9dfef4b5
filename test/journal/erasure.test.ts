// Requests, hiding, the eraser and the snapshots. The other copies have their tests beside their stores.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { describe, test } from "node:test";
import { Checkpointer } from "../../shared/journal/checkpoint/checkpointer.ts";
import { SnapshotCopy } from "../../shared/journal/checkpoint/snapshot-copy.ts";
import { LATE_MS, runEraser } from "../../shared/journal/erasure/eraser.ts";
import { RegisteringLog } from "../../shared/journal/erasure/erasures.ts";
import { readRegister, updateRegister } from "../../shared/journal/erasure/register.ts";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { digestOf } from "../../shared/journal/ledger/hashes.ts";
import { stateOf } from "../../shared/journal/query/state.ts";
import { readPage } from "../../shared/journal/read.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { assemble } from "../../shared/library/assemble.ts";
import { filesWith } from "../support/erasure.ts";
import { eventually } from "../support/scratch.ts";
import {
  atCall,
  MemoryFileStore,
  mixed,
  newEmbeddedLog,
  puts,
  restored,
  TINY,
} from "../support/snapshots.ts";

const SECRET = "hunter2";
const PLANTED = [
  { key: "superseded", value: SECRET },
  { key: "live", value: SECRET },
  { value: SECRET },
  { key: "gone", op: "delete", value: SECRET },
];
const down = () => Promise.reject(new UnavailableError("The store is down."));
const valuesOf = (records) => records.map(({ value }) => String(value)).join();

/** Stands for a copy that is elsewhere, and records what it is asked. */
function copyNamed(name, members = {}) {
  const slices = [];
  const erase = async (slice) => void slices.push(slice);
  const settle = async (requests) => requests.map(() => ({ state: "erased" }));
  return { name, slices, erase, settle, ...members };
}

/** One process of a journal. */
function replica(log, store = new MemoryFileStore()) {
  const parts = assemble(log, { snapshotStore: store }, {});
  const { erasures, writer } = parts;
  const build = ({ through = store } = {}) =>
    new Checkpointer({
      log: new RegisteringLog(parts.history, erasures),
      store: through,
      tuning: TINY,
    }).run();
  return {
    ...parts,
    store,
    build,
    async checkpoint(entries) {
      if (entries) await writer.commitEntries(entries);
      const { offset } = await writer.checkpoint();
      assert.equal(await build(), "done");
      return offset;
    },
    /** Marks the request as hidden, which spares the test the wait. */
    async request(offsets) {
      const { firstOffset } = await erasures.request({ offsets, reason: "asked" });
      await updateRegister({ store }, (register) => ({
        ...register,
        requests: register.requests.map((each) => ({ ...each, hidden: true })),
      }));
      return firstOffset;
    },
    erase: (copies = [copyNamed("log"), new SnapshotCopy(log, store)], options = {}) =>
      runEraser({
        erasures,
        store,
        copies: async () => copies,
        seal: async () => Infinity,
        onFailure() {},
        ...options,
      }),
    states: async (offset) =>
      Object.fromEntries((await erasures.status(offset)).copies.map(({ name, state }) => [name, state])),
    read: async () => (await readPage(parts.history, 0)).records,
  };
}

/** Three snapshots and a draft, which all hold the planted entries. */
async function planted(t) {
  const journal = replica(newEmbeddedLog(t));
  await journal.checkpoint(PLANTED);
  await journal.checkpoint([{ key: "superseded", value: "newer" }, ...mixed(12)]);
  const latest = await journal.checkpoint(mixed(12, 1));
  await journal.writer.commitEntries(puts(12));
  await journal.build();
  assert.notDeepEqual(filesWith(SECRET, journal.store.files), []);
  return { ...journal, latest };
}

describe("hiding", { concurrency: true }, () => {
  test("once status says hidden, another replica serves a tombstone with the sealed digest everywhere", async (t) => {
    const one = await planted(t);
    const other = replica(one.log, one.store);
    const before = await other.read();
    const { firstOffset: by } = await one.erasures.request({ offsets: "0-4", reason: "asked" });
    assert.doesNotMatch(valuesOf(await one.read()), /hunter2/);
    await eventually(async () => assert.ok((await one.erasures.status(by)).hidden));

    const after = await other.read();
    assert.deepEqual(after.slice(0, -1).map(digestOf), before.map(digestOf));
    const erased = { by, valueHash: hash("sha256", SECRET, "hex") };
    assert.deepEqual(
      after.slice(0, 5).map((each) => each.erased),
      [erased, erased, erased, erased, undefined],
    );
    assert.deepEqual((await stateOf(other.source, "live", {})).erased, erased);
    assert.deepEqual((await other.snapshots.entryOf(one.latest, "live")).erased, erased);
    const stored = await Array.fromAsync(other.snapshots.storedIn(4, { from: 0, to: 4, descending: true }));
    const served = [
      ...after,
      ...(await restored(other.snapshots, one.latest)),
      ...stored.flatMap((each) => each.records),
    ];
    assert.doesNotMatch(valuesOf(served), /hunter2/);
  });

  test("the eraser destroys nothing before every replica can have seen the request", async (t) => {
    const one = await planted(t);
    const other = replica(one.log, one.store);
    await other.read();
    await one.erasures.request({ offsets: "0-3", reason: "asked" });
    const served = [];
    await one.erase([copyNamed("log", { erase: async () => served.push(...(await other.read())) })]);
    assert.equal(served[0].key, "superseded");
    assert.doesNotMatch(valuesOf(served), /hunter2/);
  });

  test("with the register out of reach, a reader finds the requests in the log, or fails if that is too long", async (t) => {
    const one = await planted(t);
    await one.request("0-3");
    assert.doesNotMatch(valuesOf(await replica(one.log, one.store.with(down)).read()), /hunter2/);
    for (let count = 0; count < 10; count++) await one.writer.commitEntries(Array(10_000).fill(""));
    await assert.rejects(replica(one.log, one.store.with(down)).read(), { message: "The store is down." });
  });

  test("a request that was committed and never registered is taken up by the next checkpoint run", async (t) => {
    const one = await planted(t);
    const cut = replica(
      one.log,
      one.store.with((call, work) => (call.method === "create" ? down() : work())),
    );
    const { tail } = await one.log.describe();
    await assert.rejects(cut.erasures.request({ offsets: "0-3", reason: "asked" }), {
      code: "outcome_unknown",
    });
    assert.partialDeepStrictEqual(await one.erasures.status(tail), { hidden: false, done: false });
    await one.build();
    assert.doesNotMatch(valuesOf(await one.read()), /hunter2/);
  });

  test("snapshots that are built again in a new store get the requests from the log", async (t) => {
    const one = await planted(t);
    await one.request("0-3");
    const moved = replica(one.log);
    await moved.build();
    await moved.erase();
    assert.deepEqual(filesWith(SECRET, moved.store.files), []);
  });

  test("another log's requests hide nothing, and that log cannot drop them", async (t) => {
    const one = await planted(t);
    const by = await one.request("0-3");
    const stranger = replica(newEmbeddedLog(t), one.store);
    await stranger.writer.commitEntries(puts(by + 2, undefined, SECRET));
    assert.ok((await stranger.read()).every((entry) => !entry.erased));
    await assert.rejects(stranger.erase(), { code: "journal_mismatch" });
    await assert.rejects(stranger.erasures.request({ offsets: "0", reason: "x" }), {
      code: "journal_mismatch",
    });
    assert.equal((await stranger.log.describe()).tail, by + 2);
    assert.equal((await readRegister({ store: one.store })).requests.length, 1);
  });

  test("no commit writes a request, and no other program's record is one or a tombstone", async (t) => {
    const { log, writer, read } = replica(newEmbeddedLog(t));
    await assert.rejects(writer.commitEntries([{ op: "erase", value: "{}" }]), { code: "invalid_input" });
    const marks = { "journal-erased-by": "9", "journal-value-hash": "0".repeat(64) };
    await log.append(await log.ticket(), [
      { key: "theirs", value: Buffer.from("{}"), headers: { "journal-op": "erase", "journal-version": "1" } },
      {
        ...new RecordFormat(log.topic).encodeEntries([{ value: Buffer.from("here") }], {})[0],
        headers: marks,
      },
    ]);
    assert.ok((await read()).every(({ op, erased }) => op === undefined && erased === undefined));
  });
});

describe("the eraser", () => {
  test("destroys nothing for a request that is not sealed, or that the log does not bear out", async (t) => {
    const one = await planted(t);
    const [by, copy] = [await one.request("1"), copyNamed("log")];
    const detail = async () => (await one.erasures.status(by)).copies[0].detail;
    await one.erase([copy], { seal: async () => by });
    assert.equal(await detail(), "The request is not sealed yet.");
    await one.erase([copy], { seal: down });
    assert.match(await detail(), /not sealed yet. The store is down/);
    await updateRegister(one, (register) => ({
      ...register,
      requests: [{ ...register.requests[0], offsets: "1-9" }],
    }));
    assert.equal((await one.erase([copy])).done, false);
    assert.match(await detail(), /register was altered/);
    assert.deepEqual(copy.slices, []);
  });

  test("goes on past a copy that fails, unless that needs the values, and resumes from the last slice", async (t) => {
    const one = replica(newEmbeddedLog(t));
    await one.writer.commitEntries(Array(9000).fill("v"));
    const by = await one.request("0-8999");
    const firsts = [];
    const erase = async ({ offsets }) => (firsts.push(offsets[0]) === 2 ? down() : undefined);
    const copies = [
      copyNamed("index", { needsValues: true, erase }),
      copyNamed("archive", { erase: down }),
      copyNamed("log"),
    ];
    await one.erase(copies);
    assert.deepEqual(copies[2].slices, []);
    assert.equal((await one.erasures.status(by)).copies[0].detail, "It waits for the index.");
    assert.equal((await one.erase(copies)).done, false);
    assert.deepEqual(firsts, [0, 4096, 4096, 8192]);
    assert.deepEqual(
      (await one.erasures.status(by)).copies.toSorted((a, b) => a.name.localeCompare(b.name)),
      [
        { name: "archive", state: "pending", detail: "The store is down." },
        { name: "index", state: "erased" },
        { name: "log", state: "erased" },
      ],
    );
    await one.erase([copies[0], copies[2]]);
    assert.deepEqual(await one.states(by), { index: "erased", archive: "kept", log: "erased" });
  });

  test("that fails late does not take back what another has finished meanwhile", async (t) => {
    const one = await planted(t);
    const by = await one.request("1");
    await one.erase([copyNamed("log", { erase: () => one.erase([copyNamed("log")]).then(down) })]);
    assert.deepEqual(await one.states(by), { log: "erased" });
  });

  test("hides for as long as a kept copy is readable, and erases a copy that is added or moved meanwhile", async (t) => {
    const one = await planted(t);
    const by = await one.request("0-3");
    let status = { state: "kept", readable: true, detail: "It cannot be trimmed." };
    const log = copyNamed("log", { settle: async () => [status] });
    let time = Date.now();
    const later = (...copies) =>
      one.erase([log, ...copies], { recheck: true, now: () => (time += 2 * LATE_MS) });
    const isHiding = async () => (await readRegister(one)).requests[0].offsets !== undefined;
    const archives = ["here", "there"].map((place) => copyNamed("archive", { place }));
    for (const archive of archives) await later(archive);
    assert.deepEqual(
      archives.map(({ slices }) => slices.length),
      [1, 1],
    );
    assert.partialDeepStrictEqual(await one.erasures.status(by), { done: true });
    assert.ok(await isHiding());
    status = { state: "erased" };
    await later();
    assert.deepEqual(await one.states(by), { log: "erased", archive: "erased" });
    assert.ok(await isHiding());
    await later();
    assert.ok(!(await isHiding()));
  });

  test("moves old requests out of the register, and still lists them all", async (t) => {
    const one = replica(newEmbeddedLog(t));
    await one.writer.commitEntries(["v"]);
    for (let count = 0; count < 104; count++)
      await Writer.commitRequest(one.writer, '{"offsets":"0","reason":"r"}', {});
    await one.build();
    await one.request("0");
    const log = copyNamed("log", { erase: undefined });
    for (const time of [0, 2 * LATE_MS]) await one.erase([log], { recheck: true, now: () => time });
    await one.erasures.register(await one.read());
    assert.equal((await readRegister(one)).requests.length, 100);
    const first = await one.erasures.list();
    const second = await one.erasures.list({ before: first.next });
    assert.deepEqual([first.erasures.length, first.done, second.next], [100, true, null]);
    assert.deepEqual(
      second.erasures.map(({ offset }) => offset),
      [5, 4, 3, 2, 1],
    );
    assert.partialDeepStrictEqual(await one.erasures.status(1), { reason: "r", done: true });
    await assert.rejects(one.erasures.status(0), { code: "not_found" });
  });
});

describe("the snapshots", () => {
  const digests = async ({ snapshots }) =>
    Promise.all(
      (await snapshots.list()).map(async ({ offset }) => (await restored(snapshots, offset)).map(digestOf)),
    );
  const clone = ({ log, store }) => replica(log, new MemoryFileStore(new Map(store.files)));

  test("lose the values and nothing else, wherever a run dies", async (t) => {
    const first = await planted(t);
    const [by, before] = [await first.request("0-3"), await digests(first)];
    for (let step = 1, hasDied = true; hasDied; step++) {
      const one = clone(first);
      let calls = 0;
      const dying = one.store.with((_call, work) =>
        ++calls < step ? work() : calls === step ? down(work()) : down(),
      );
      hasDied = await replica(one.log, dying)
        .erase()
        .then(
          () => calls >= step,
          () => true,
        );
      if ((await one.states(by)).snapshots === "erased")
        assert.deepEqual(filesWith(SECRET, one.store.files), []);
      assert.equal((await one.erase()).done, true);
      assert.deepEqual(filesWith(SECRET, one.store.files), [], `at call ${step}`);
      assert.deepEqual(await digests(one), before);
    }
  });

  test("stay whole when a second eraser and a checkpoint run come at any point of the first", async (t) => {
    const first = await planted(t);
    await first.request("0-3");
    await first.writer.checkpoint();
    const plain = clone(first);
    await plain.build();
    for (let step = 1, hasMet = true; hasMet; step++) {
      const one = clone(first);
      hasMet = false;
      const meeting = async (work) => {
        hasMet = true;
        await (step % 2 ? one.build() : Promise.all([one.erase(), one.build()]));
        return work();
      };
      const outcome = await replica(one.log, one.store.with(atCall(step, meeting))).erase();
      assert.equal(outcome.done, true, `at call ${step}`);
      await one.build();
      assert.deepEqual(filesWith(SECRET, one.store.files), [], `at call ${step}`);
      assert.deepEqual(await digests(one), await digests(plain));
    }
  });

  test("a run that read a value before it was erased cannot store it, and still builds its snapshot", async (t) => {
    const one = replica(newEmbeddedLog(t));
    await one.writer.commitEntries(PLANTED);
    const { offset } = await one.writer.checkpoint();
    let erased;
    const late = one.store.with(async (call, work) => {
      if (call.method === "create") erased ??= one.request("0-3").then(() => one.erase());
      await erased;
      return work();
    });
    assert.equal(await one.build({ through: late }), "done");
    assert.equal((await one.snapshots.latest()).offset, offset);
    assert.deepEqual(filesWith(SECRET, one.store.files), []);
  });

  test("a reader goes on when the files are replaced under it", async (t) => {
    const one = replica(newEmbeddedLog(t));
    const offset = await one.checkpoint(puts(40));
    const entries = one.snapshots.entries(offset);
    const stored = one.snapshots.storedIn(offset, { from: 0, to: offset, descending: true });
    const [start, end] = [(await entries.next()).value, (await stored.next()).value.records];
    await one.request("0-39");
    await one.erase();
    const all = Array.from({ length: 40 }, (_, at) => at);
    const offsets = (records) => records.map((each) => each.offset);
    assert.deepEqual(offsets([...start, ...(await Array.fromAsync(entries)).flat()]), all);
    assert.deepEqual(
      offsets([...end, ...(await Array.fromAsync(stored)).flatMap((each) => each.records)]),
      all.toReversed(),
    );
  });
});
