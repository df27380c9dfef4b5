// What every `IndexStore` must do. `place()` names a new, empty store and returns a function that opens it.
import assert from "node:assert/strict";
import { describe, test } from "node:test";

export const intentOf = (commitId) => ({
  journalId: "one",
  commitId,
  ticket: { producerId: "9007199254740993", epoch: 0, sequence: 4 },
  searchFrom: 7,
  steps: 4,
});

export const stateAt = (generation, position, rebuild) => ({
  format: 2,
  journal: "one",
  generation,
  position,
  rebuild,
});

const NAMES = [
  "a",
  "A",
  "a ",
  "a\0",
  "a\0b",
  "1",
  "1.0",
  "é",
  "e\u0301",
  "%",
  "state",
  "__proto__",
  "😀".repeat(128),
];
const range = (generation, more) => ({
  generation,
  from: 0,
  to: 2 ** 50,
  descending: false,
  limit: 100,
  ...more,
});
export const runOf = (stream, version, offsets) => ({ term: stream, offsets, head: { stream, version } });

export function indexStoreContract(name, place) {
  const scenario = (title, run) =>
    test(title, async (t) => {
      const open = await place();
      const stores = [open(), open()];
      t.after(() => Promise.all(stores.map((store) => store.close())));
      await run(...stores);
    });
  const hold = (store, commitId, expected, generation = 5) =>
    store.hold("s", intentOf(commitId), { generation, expected });
  const holds = async (...args) => (await hold(...args))?.intent?.commitId === args[1];

  describe(`index store contract: ${name}`, () => {
    scenario("a new store has no state, head or offset", async (store) => {
      assert.deepEqual(
        [await store.state(), await store.head("s"), await store.offsets("s", range(5))],
        [undefined, undefined, []],
      );
    });

    scenario("a head takes one intent, at the expected version only", async (store, other) => {
      assert.equal(await hold(store, "a", 1), undefined);
      const held = { generation: 5, version: 0, intent: intentOf("a") };
      for (const head of [
        await hold(store, "a", 0),
        await hold(other, "b", 0),
        await hold(other, "b"),
        await other.head("s"),
      ]) {
        assert.deepEqual(head, held);
      }
      assert.equal(await store.release("s", "a", 2), true);
      for (const wrong of [0, 1, 3])
        assert.deepEqual(await hold(other, "b", wrong), { generation: 5, version: 2 });
      assert.deepEqual(await hold(other, "b"), { generation: 5, version: 2, intent: intentOf("b") });
    });

    scenario("of many that race for a head, one gets it", async (...stores) => {
      const won = await Promise.all(Array.from({ length: 12 }, (_, n) => holds(stores[n % 2], `c${n}`, 0)));
      assert.equal(won.filter(Boolean).length, 1);
    });

    scenario("a release that is late, repeated or another's changes nothing", async (store) => {
      assert.equal(await store.release("s", "a", 1), false);
      assert.equal(await store.head("s"), undefined);
      await hold(store, "a", 0);
      await store.release("s", "a", 1);
      await hold(store, "b", 1);
      assert.equal(await holds(store, "a", 1), false);
      assert.deepEqual(
        [await store.release("s", "a", 9), await store.release("s", "a"), await store.release("s", "b", 0)],
        [false, false, false],
      );
      assert.equal(await store.release("s", "b"), true);
      assert.deepEqual(await store.head("s"), { generation: 5, version: 1 });
    });

    scenario("a release for an earlier generation leaves the intent", async (store) => {
      await hold(store, "a", 0);
      await store.advance("s", { generation: 6, version: 0 });
      const release = (generation) => store.release("s", "a", undefined, { generation });
      assert.deepEqual([await release(5), await release(6)], [false, true]);
    });

    scenario("it keeps its last record, and the version that each run ends with", async (store, other) => {
      const to = { ...stateAt(5, 20), lastRecord: "19:abc" };
      await store.feed(
        [runOf("s", 2, [3, 4]), runOf("s", 3, [9]), { term: "k", offsets: [5] }],
        undefined,
        to,
      );
      const before = (offset, term = "s", generation = 5) =>
        other.versionBefore(term, { generation, offset });
      const versions = await Promise.all([
        before(0),
        before(4),
        before(5),
        before(20),
        before(20, "k"),
        before(20, "s", 6),
      ]);
      assert.deepEqual(versions, [undefined, undefined, 2, 3, undefined, undefined]);
      assert.equal((await other.state()).lastRecord, "19:abc");
      await store.feed([], to, stateAt(6, 0));
      assert.equal((await other.state()).lastRecord, undefined);
    });

    scenario(
      "an advance never lowers a head or removes its intent, and counts as inferred until a commit",
      async (store) => {
        await hold(store, "a", 0);
        for (const [generation, version] of [
          [5, 3],
          [5, 2],
          [4, 9],
        ])
          await store.advance("s", { generation, version });
        assert.deepEqual(await store.head("s"), {
          generation: 5,
          version: 3,
          inferred: true,
          intent: intentOf("a"),
        });
        await store.release("s", "a");
        assert.equal((await hold(store, "b", 3)).inferred, true);
        await store.release("s", "b", 4);
        await store.advance("s", { generation: 5, version: 4 });
        assert.deepEqual(await store.head("s"), { generation: 5, version: 4 });
        await store.advance("s", { generation: 6, version: 1 });
        assert.deepEqual(await store.head("s"), { generation: 6, version: 1, inferred: true });
      },
    );

    scenario(
      "a head of another generation takes no intent, unless it is an earlier one with no entry",
      async (store) => {
        await store.advance("s", { generation: 5, version: 0 });
        assert.deepEqual(
          [
            await holds(store, "a", 0, 4),
            await holds(store, "a", undefined, 4),
            await holds(store, "a", 0, 6),
          ],
          [false, false, true],
        );
        await store.release("s", "a", 1);
        for (const generation of [5, 7]) {
          for (const expected of [0, 1, undefined])
            assert.equal(await holds(store, "b", expected, generation), false);
        }
      },
    );

    scenario("the state moves only from the one that was read", async (store, other) => {
      const first = stateAt(5, 0, { base: 0, until: 9, cursor: "x" });
      assert.deepEqual(
        [
          await store.feed([], undefined, { ...first, wholeFrom: 2 }),
          await other.feed([], undefined, stateAt(6, 0)),
        ],
        [true, false],
      );
      assert.deepEqual(await other.state(), {
        journal: "one",
        generation: 5,
        position: 0,
        rebuild: first.rebuild,
        hasStreams: false,
        wholeFrom: 2,
      });
      await store.feed([{ term: "key:k", offsets: [0] }], first, first);
      assert.equal((await store.state()).hasStreams, false);
      assert.equal(await store.feed([runOf("s", 1, [3])], first, stateAt(5, 9)), true);
      for (const stale of [first, stateAt(4, 9)])
        assert.equal(await other.feed([], stale, stateAt(5, 4)), false);
      await store.feed([], stateAt(5, 9), stateAt(6, 0));
      assert.deepEqual(await other.state(), {
        journal: "one",
        generation: 6,
        position: 0,
        rebuild: undefined,
        hasStreams: true,
        wholeFrom: 2,
      });
    });

    scenario("offsets come back once and in either order, however two runs cut the log", async (store) => {
      const all = Array.from({ length: 10_300 }, (_, n) => 2 ** 40 + n + 3 * Math.floor(n / 5));
      const feed = (from, to) =>
        store.feed([runOf("s", to, all.slice(from, to))], stateAt(5, from), stateAt(5, to));
      await store.feed([], undefined, stateAt(5, 0));
      await feed(0, 2);
      assert.equal(await feed(0, 5), false);
      for (let at = 2; at < 300; at += 2) await feed(at, at + 2);
      await feed(300, all.length);
      const edges = [0, all[3], all[4] + 1, all[299], all[300], all[5000], all.at(-1), 2 ** 50];
      for (const [at, from] of edges.entries()) {
        for (const to of edges.slice(at + 1)) {
          const inside = all.filter((offset) => offset >= from && offset < to);
          for (const limit of [4, 20_000]) {
            const found = (descending) => store.offsets("s", range(5, { from, to, limit, descending }));
            assert.deepEqual(await found(false), inside.slice(0, limit));
            assert.deepEqual(await found(true), inside.toReversed().slice(0, limit));
          }
        }
      }
      assert.deepEqual(
        [await store.offsets("s", range(4)), (await store.head("s")).version],
        [[], all.length],
      );
    });

    scenario("a name means itself", async (store) => {
      await store.feed(
        NAMES.map((stream, n) => runOf(stream, n + 1, [n])),
        undefined,
        stateAt(5, 99),
      );
      for (const [n, stream] of NAMES.entries()) {
        assert.deepEqual(
          [(await store.head(stream)).version, await store.offsets(stream, range(5))],
          [n + 1, [n]],
        );
      }
    });

    scenario("a sweep empties what earlier generations left, and keeps their intents", async (store) => {
      const runs = Array.from({ length: 600 }, (_, n) => runOf(n ? `s${n}` : "s", 1, [n]));
      await store.feed(runs, undefined, stateAt(5, 600));
      await hold(store, "a", 1);
      await store.feed(runs.slice(1, 2), stateAt(5, 600), stateAt(6, 2));
      for (let cursor = await store.sweep(6); cursor !== undefined; ) cursor = await store.sweep(6, cursor);
      assert.partialDeepStrictEqual(await store.head("s"), {
        generation: 6,
        version: 0,
        intent: intentOf("a"),
      });
      assert.deepEqual([(await store.head("s1")).version, await store.offsets("s1", range(6))], [1, [1]]);
      for (const { term: stream } of runs.slice(-100)) {
        assert.deepEqual(
          [(await store.head(stream)).version, await store.offsets(stream, range(5))],
          [0, []],
        );
      }
    });

    // The simulation's model has no secondary indexes.
    const ofFields = (title, run) => scenario(title, (...stores) => stores[0].erase && run(...stores));
    const secondary = { generation: 5, name: "field /é" };
    /** Each list is a row of the term, from a batch of its own. */
    async function feedRows(store, rows) {
      for (const [at, offsets] of rows.entries())
        await store.feed([{ term: "t", offsets }], at ? stateAt(1, at) : undefined, stateAt(1, at + 1), {
          secondary,
        });
    }

    ofFields("it names its secondary indexes", async (store) => {
      await store.feed([], undefined, stateAt(5, 0));
      await feedRows(store, [[0]]);
      assert.deepEqual(await store.secondaryNames(5), [secondary.name]);
    });

    ofFields(
      "erased offsets leave every row, however rows overlap, and the others stay",
      async (store, other) => {
        await feedRows(store, [[2], [1, 2, 3], [3, 5], [5, 8], [9], [1, 2, 3, 5, 8, 9, 12], [14, 15]]);
        const erase = (by, ...offsets) => by.erase([{ term: "t", offsets }], 5);
        await erase(store, 3, 9);
        // One may have to wait for the other.
        await Promise.allSettled([erase(store, 12), erase(other, 1, 15)]);
        await erase(store, 1, 12, 15);
        for (let from = 0; from < 16; from++) {
          const left = [2, 5, 8, 14];
          assert.deepEqual(
            await store.offsets("t", range(5, { from })),
            left.filter((each) => each >= from),
          );
          assert.deepEqual(
            await store.offsets("t", range(5, { to: from + 1, descending: true })),
            left.filter((each) => each <= from).reverse(),
          );
        }
      },
    );

    ofFields("offsets that are far apart in a long term are all erased", async (store) => {
      const row = (n) => Array.from({ length: 10_000 }, (_, at) => n * 10_000 + at);
      await feedRows(store, [0, 1, 2, 3, 4, 5, 6].map(row));
      await store.erase([{ term: "t", offsets: [0, 69_998] }], 5);
      assert.deepEqual(await store.offsets("t", range(5, { limit: 1 })), [1]);
      assert.deepEqual(await store.offsets("t", range(5, { from: 69_997 })), [69_997, 69_999]);
    });

    ofFields("the feed of a field from a state that is no longer stored leaves no row", async (store) => {
      await feedRows(store, [[0], [1]]);
      assert.equal(
        await store.feed([{ term: "t", offsets: [1, 2] }], stateAt(1, 1), stateAt(1, 3), { secondary }),
        false,
      );
      assert.deepEqual(await store.offsets("t", range(5)), [0, 1]);
    });

    scenario("an aborted call rejects with the reason, and writes nothing", async (store) => {
      const signal = AbortSignal.abort(new Error("gone"));
      await assert.rejects(store.hold("s", intentOf("a"), { generation: 5, signal }), /gone/);
      await assert.rejects(store.feed([], undefined, stateAt(5, 0), { signal }), /gone/);
      assert.deepEqual([await store.state(), await store.head("s")], [undefined, undefined]);
    });
  });
}
