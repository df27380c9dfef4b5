// What every sink must do. `newStore()` gives an empty store, as those of sink-stores.ts.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { describe, test } from "node:test";
import { Follower } from "../../shared/journal/replay/follower.ts";
import { SinkSkips } from "../../shared/journal/replay/skips.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { erasuresOf } from "../support/sink-erasure.ts";
import {
  altered,
  dyingAfter,
  keyless,
  many,
  PRINCIPAL,
  put,
  remove,
  testJournal,
} from "../support/sink-journal.ts";
import { runScenario } from "../support/sink-scenario.ts";
import { contentOf } from "../support/sink-stores.ts";
import { wrapped } from "../support/wrapped.ts";

const MiB = 2 ** 20;

const AWKWARD_VALUES = [
  "",
  "a\0b",
  '{"a":"\\u0000"}',
  '{"\\u0000":1}',
  '{"a":1}\0',
  Buffer.from([0xff, 0xfe, 0x80]),
  Buffer.from('"\xff"', "latin1"),
  '{"unclosed":',
  '\uFEFF{"bom":1}',
  '"\\ud800"',
  '{"\\uDC00":"\\ud83d"}',
  "1e999999999999",
  "[1E-16384, 0e200000]",
  `0.${"1".repeat(17_000)}`,
  "9".repeat(140_000),
  `${"[".repeat(40)}${"]".repeat(40)}`,
  `${"[".repeat(100_000)}${"]".repeat(100_000)}`,
  `[${"0,".repeat(120_000)}0]`,
  '{"":1}',
  '{"__proto__":{"a":1},"a":1,"a":2}',
  "'); DROP TABLE journal_entries; --",
];

const AWKWARD_KEYS = [
  "a",
  "a\0",
  "a\0b",
  "a\uFFFDb",
  "A",
  "a ",
  "é",
  "e\u0301",
  "1",
  "1.0",
  "NULL",
  "{\"\\,}'",
  "state",
  "offset:0",
  "__proto__",
  "😀".repeat(128),
  // What "a\0" is stored as.
  "journal-sha256:ffe9aaeaa2a2d5048174df0b80599ef0197ec024c4b051bc9860cff58ef7f9f3",
  // These two only another program can write.
  "",
  randomBytes(3000).toString("hex"),
];

export function sinkContract(name, newStore, { skip, seeds = [1, 2, 3] } = {}) {
  async function setUp(t, journalOptions) {
    const journal = testJournal(t, journalOptions);
    const store = await newStore();
    async function open(url = store.url) {
      const sink = await openSink(url, { overflow: store.overflow });
      t.after(() => sink.close?.());
      return sink;
    }
    const sink = await open();
    async function assertCaughtUp(of = journal) {
      const { position, rebuild } = await sink.state();
      assert.deepEqual(
        { position, rebuild },
        { position: (await of.log.describe()).tail, rebuild: undefined },
      );
      assert.deepEqual(await contentOf(store), of.fold());
    }
    return { journal, store, sink, open, follower: journal.follow(sink), assertCaughtUp };
  }

  describe(`the ${name} sink`, { skip }, () => {
    test("knows the last record that it was given, and does not go on in a log that has another there", async (t) => {
      const { journal, sink, follower, assertCaughtUp } = await setUp(t);
      await journal.commit([put("a"), put("b")]);
      await follower.catchUp();
      assert.match((await sink.state()).lastRecord, /^1:[\w-]{22}$/);
      const read = (...args) =>
        journal.log
          .read(...args)
          .then((page) => ({ ...page, records: page.records.map((each) => ({ ...each, timestamp: 1 })) }));
      const misled = new Follower("sink", sink, { log: wrapped(journal.log, { read }) });
      await assert.rejects(misled.catchUp(), {
        code: "journal_mismatch",
        message: /record at offset 1 that/,
      });
      await assertCaughtUp();
    });

    test("holds each key's newest entry and every keyless one, with offset, time and principal", async (t) => {
      const { journal, store, sink, follower, assertCaughtUp } = await setUp(t);
      assert.equal(await sink.state(), undefined);
      await journal.commit([
        { ...put("kept"), contentType: "text/plain" },
        put("a", "1"),
        put("b"),
        keyless("x"),
      ]);
      await follower.catchUp();
      await journal.commit([
        put("a", "2"),
        remove("b"),
        remove("never"),
        keyless("x"),
        remove("a"),
        put("a", "3"),
      ]);
      await follower.catchUp();
      await assertCaughtUp();
      const [{ timestamp, principal, contentType }, ...others] = await store.rows();
      assert.deepEqual(
        others.map(({ offset }) => offset),
        [3, 7, 9],
      );
      const [logged] = (await journal.log.read(0)).records;
      assert.deepEqual([timestamp, principal, contentType], [logged.timestamp, PRINCIPAL, "text/plain"]);
    });

    test("lacks a skipped entry: its key keeps the earlier value from the log, and has none from a snapshot", async (t) => {
      const { journal, store, follower } = await setUp(t);
      const lists = subscriptionStoreAt(`sqlite:${journal.environment.JOURNAL_PATH}`);
      t.after(() => lists.close());
      const skips = new SinkSkips(lists, "tested");
      async function offsetsAfter({ rebuild }) {
        await follower.prepare({ rebuild });
        await follower.catchUp({ skips });
        return (await contentOf(store)).map(({ offset }) => offset);
      }
      await journal.commit([put("a"), put("a"), put("b"), remove("b"), put("c"), keyless("x")]);
      await skips.change(journal, { skip: [1, 3], unskip: [] }, {});
      assert.deepEqual(await offsetsAfter({ rebuild: false }), [0, 2, 4, 5]);
      await skips.change(journal, { skip: [5], unskip: [] }, {});
      assert.deepEqual(await offsetsAfter({ rebuild: true }), [0, 2, 4]);
      await journal.checkpoint();
      assert.deepEqual(await offsetsAfter({ rebuild: true }), [4]);
    });

    test("stores any value", async (t) => {
      const { journal, follower, assertCaughtUp } = await setUp(t);
      const values = [...AWKWARD_VALUES, randomBytes(MiB), `"${"\\n".repeat(MiB / 2 - 1)}"`];
      await journal.commit(values.flatMap((value, index) => [put(`k${index}`, value), keyless(value)]));
      await follower.catchUp();
      await assertCaughtUp();
    });

    test("keeps any two keys apart, and takes any principal", async (t) => {
      const { journal, follower, assertCaughtUp } = await setUp(t);
      await journal.commit(
        AWKWARD_KEYS.map((key) => put(key)),
        { issuer: "", subject: "nul\0'\"\\" },
      );
      await follower.catchUp();
      await assertCaughtUp();
      await journal.commit([
        ...AWKWARD_KEYS.filter((_, index) => index % 2 === 0).map(remove),
        remove(undefined),
      ]);
      await follower.catchUp();
      await assertCaughtUp();
    });

    test("a repeated or late batch changes nothing", async (t) => {
      const { journal, sink, assertCaughtUp } = await setUp(t);
      const calls = [];
      const record =
        (method) =>
        (...args) => {
          calls.push(() => sink[method](...args.slice(0, -1)));
          return sink[method](...args);
        };
      const follower = journal.follow(altered(sink, { reset: record("reset"), apply: record("apply") }));
      await journal.commit([put("gone"), put("a", "old"), keyless("x")]);
      await follower.catchUp();
      const [reset, firstBatch] = calls;
      await journal.commit([remove("gone"), put("a", "new")]);
      await follower.catchUp();
      assert.deepEqual([await firstBatch(), await reset()], [false, false]);
      await assertCaughtUp();
    });

    test("a batch from before a rebuild is refused, even at the same position", async (t) => {
      const { journal, sink, follower, assertCaughtUp } = await setUp(t);
      await journal.commit([put("a")]);
      await follower.catchUp();
      const before = await sink.state();
      await follower.prepare({ rebuild: true });
      await follower.catchUp();
      const late = [{ type: "entry", offset: 1, timestamp: 0, ...put("late") }];
      assert.equal(await sink.apply(late, before, { ...before, position: 2 }), false);
      await assertCaughtUp();
    });

    test("concurrent invocations, from its very creation, leave it equal to the log", async (t) => {
      const { journal, open, assertCaughtUp } = await setUp(t);
      await journal.commit(
        many(60, (n) => [put(`k${n % 7}`, `${n}`), remove(`k${n % 5}`), keyless(`${n}`)][n % 3]),
      );
      const sinks = await Promise.all(
        [7, 11, 30].map(async (batchSize) => altered(await open(), { batchSize })),
      );
      await Promise.all(sinks.map((sink) => journal.follow(sink).catchUp()));
      await assertCaughtUp();
    });

    test("a new one starts from the latest snapshot, and needs no log below it", async (t) => {
      const { journal, follower, assertCaughtUp } = await setUp(t);
      await journal.commit([put("a", "1"), put("b"), put("c"), keyless("x"), remove("b")]);
      await journal.log.trim(await journal.checkpoint());
      await journal.commit([put("a", "2")]);
      await follower.catchUp();
      await assertCaughtUp();
    });

    test("one that the log has left behind is restored, and loses what was deleted meanwhile", async (t) => {
      const { journal, follower, assertCaughtUp } = await setUp(t);
      await journal.commit([put("a"), put("gone"), keyless("x")]);
      await follower.catchUp();
      await journal.commit([remove("gone"), put("b")]);
      await journal.log.trim(await journal.checkpoint());
      await follower.catchUp();
      await assertCaughtUp();
    });

    test("a rebuild removes what is no longer there", async (t) => {
      const { journal, sink, follower, assertCaughtUp } = await setUp(t);
      await journal.commit([put("a"), put("gone"), keyless("x")]);
      await follower.catchUp();
      await journal.commit([remove("gone")]);
      await journal.checkpoint();
      await follower.prepare({ rebuild: true });
      assert.ok((await sink.state()).rebuild);
      await follower.catchUp();
      await assertCaughtUp();
    });

    test("a restore goes on where it died, although its snapshot has been cleaned up", async (t) => {
      const { journal, sink, assertCaughtUp } = await setUp(t, { keep: 1 });
      await journal.commit([...many(10, (n) => put(`k${n}`)), keyless("x")]);
      const first = await journal.checkpoint();
      await assert.rejects(journal.follow(dyingAfter(sink, 2, 2)).catchUp(), /died/);
      const { generation, position } = await sink.state();
      assert.equal(position, 4);
      await journal.commit([remove("k0"), put("k1", "new"), remove("k8"), put("k9", "new")]);
      await journal.checkpoint();
      assert.equal(await journal.snapshots.get(first), undefined);
      await journal.follow(sink).catchUp();
      await assertCaughtUp();
      assert.equal((await sink.state()).generation, generation);
    });

    test("a restore whose snapshots are all gone goes on from the log", async (t) => {
      const { journal, sink, assertCaughtUp } = await setUp(t);
      await journal.commit([put("a"), put("b"), put("c", "1"), put("d"), put("c", "2"), remove("d")]);
      await journal.checkpoint();
      await assert.rejects(journal.follow(dyingAfter(sink, 1, 1)).catchUp(), /died/);
      await journal.follow(sink, { snapshots: undefined }).catchUp();
      await assertCaughtUp();
    });

    test("it stays with its journal, until a rebuild is told to adopt another", async (t) => {
      const { journal, sink, follower, assertCaughtUp } = await setUp(t);
      await journal.commit([put("old"), keyless("old"), put("both", "old"), keyless("old")]);
      await follower.catchUp();
      const remade = testJournal(t);
      await remade.commit([put("both", "new"), keyless("new")]);
      const moved = remade.follow(sink);
      await assert.rejects(moved.catchUp(), { code: "journal_mismatch" });
      await assert.rejects(moved.prepare({ rebuild: true }), { code: "journal_mismatch" });
      await assertCaughtUp();
      await moved.prepare({ rebuild: true, adopt: true });
      await moved.catchUp();
      await assertCaughtUp(remade);
    });

    test("an erased row has no value and names the request, and a rebuild gives the same row", async (t) => {
      const { journal, store, sink, follower } = await setUp(t);
      const { request, hiding } = erasuresOf(journal);
      const secret = '{"a":"secret","a":2}';
      await journal.commit([
        put("a", secret),
        put("replaced", secret),
        keyless(secret),
        { stream: "s", version: 1, value: Buffer.from(secret) },
        put("large", randomBytes(260_000)),
        put("replaced", "1"),
        put("gone", secret),
        remove("gone"),
      ]);
      await follower.catchUp();
      // A difference in a large value would take gigabytes to print.
      const shown = async () =>
        (await store.rows()).map((row) => ({ ...row, value: row.value.length, json: row.json }));
      const before = await shown();
      await request("0-4,6-7");
      await request("0,8");
      await follower.catchUp();
      const erased = { value: 0, json: undefined, erasedBy: 8 };
      const rows = before.map((row) => (row.offset === 5 ? row : { ...row, ...erased }));
      assert.deepEqual(await shown(), rows);
      assert.deepEqual((await sink.state()).erased, { from: 8, to: 10 });

      // With no hook, only the tombstones can give these rows.
      const rebuilder = journal.follow(altered(sink, { erase: undefined }), hiding);
      await rebuilder.prepare({ rebuild: true });
      await rebuilder.catchUp();
      assert.deepEqual([await shown(), (await sink.state()).erased], [rows, undefined]);
    });

    test("an erased value comes back through no late batch and no older snapshot, and its key takes a new one", async (t) => {
      const { journal, store, sink, follower } = await setUp(t);
      const shown = async () => (await store.rows()).map(({ value, erasedBy }) => [`${value}`, erasedBy]);
      await journal.commit([put("a"), keyless("x")]);
      let late;
      function apply(entries, from, to) {
        late ??= () => Promise.all([sink.apply(entries, from, to), sink.apply(entries.slice(1), from, to)]);
        return sink.apply(entries, from, to);
      }
      await journal.follow(altered(sink, { apply })).catchUp();
      await erasuresOf(journal).request("0-1");
      await follower.catchUp();
      await late();
      assert.deepEqual(await shown(), [
        ["", 2],
        ["", 2],
      ]);
      await journal.log.trim(await journal.checkpoint());
      await follower.prepare({ rebuild: true });
      await follower.catchUp();
      await late();
      assert.deepEqual(await shown(), [
        ["", 2],
        ["", 2],
      ]);
      await journal.commit([put("a", "new")]);
      await follower.catchUp();
      assert.deepEqual(await shown(), [
        ["", 2],
        ["new", undefined],
      ]);
    });

    test("one of a newer format is left alone", async (t) => {
      const { journal, store, follower } = await setUp(t);
      await journal.commit([put("a")]);
      await follower.catchUp();
      await store.setFormat(4);
      await journal.commit([put("b")]);
      await assert.rejects(follower.catchUp(), { code: "invalid_version" });
      await assert.rejects(follower.prepare({ rebuild: true, adopt: true }), { code: "invalid_version" });
      assert.deepEqual(await contentOf(store), journal.fold(1));
    });

    for (const seed of process.env.TEST_SINK_SEEDS?.split(",").map(Number) ?? seeds) {
      test(`it and each snapshot equal a fold of the log, whatever happens (seed ${seed})`, async (t) => {
        const context = await setUp(t, { keep: 1 + (seed % 2) });
        await runScenario(seed, context);
        await context.assertCaughtUp();
      });
    }
  });
}
