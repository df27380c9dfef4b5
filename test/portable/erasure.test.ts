// What the client and the library do with erased entries: in folds, commits, elections and followers.
import assert from "node:assert/strict";
import { join, resolve } from "node:path";
import { describe, test } from "node:test";
import { startTestJournal } from "../../infra/local/testing.ts";
import * as clientModule from "../../shared/client/index.ts";
import * as libraryModule from "../../shared/library/index.ts";
import { Watch } from "../../shared/portable/election/watch.ts";
import { startProgram } from "../support/command.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const { erasedOffsets } = clientModule;
const reason = "a test";
const sum = { initial: 0, fold: (total, entry) => total + entry.json() };

async function openLibrary(t) {
  const directory = scratchDirectory();
  const options = { path: join(directory, "journal.db"), snapshots: `file:${directory}/snapshots` };
  const journal = await libraryModule.openJournal(options);
  t.after(() => journal.close());
  return journal;
}

async function openClient(t) {
  const { client, close } = await startTestJournal();
  t.after(close);
  return client;
}

for (const [name, open, { ErasedError }] of [
  ["the client", openClient, clientModule],
  ["the library", openLibrary, libraryModule],
]) {
  describe(name, () => {
    test("folds an erased entry only with foldErased", async (t) => {
      const journal = await open(t);
      await journal.commitBatch([1, 10, 100].map((json) => ({ stream: "s", json })));
      const kept = await journal.load("s", sum);
      const { offset: by } = await journal.erase({ offsets: [1], reason });

      const isRefusal = (error) => {
        assert.deepEqual(error.details, { stream: "s", version: 2, offset: 1, by });
        return error instanceof ErasedError && /offset 1 was erased.*foldErased/.test(error.message);
      };
      // This fold never looks at a value, so nothing else would stop it.
      const counting = { initial: 0, fold: (count) => count + 1 };
      await assert.rejects(journal.load("s", counting), isRefusal);
      await assert.rejects(journal.update("s", { ...counting, decide: () => ({ json: 0 }) }), isRefusal);
      await assert.rejects(journal.load("s", { ...sum, foldErased: true }), /foldErased must be a function/);
      await assert.rejects(
        journal.load("s", { ...sum, foldErased() {} }),
        /foldErased must return the state/,
      );

      const lenient = { ...sum, foldErased: (total) => total };
      const { loaded, committed } = await journal.update("s", { ...lenient, decide: () => ({ json: 1000 }) });
      assert.deepEqual([loaded.state, committed.versions], [101, { s: 4 }]);
      for (const from of [kept, { state: kept.state, version: kept.version }])
        assert.equal((await journal.load("s", { ...sum, from })).state, 1111);
    });

    test("refuses to commit an erased entry or a request", async (t) => {
      const journal = await open(t);
      await journal.commitBatch([{ json: 1 }, { json: 2 }]);
      await journal.erase({ offsets: [0], reason });
      const [erased, whole, request] = (await journal.read()).entries;
      const update = (entry) => journal.update("s", { ...sum, decide: () => entry });
      for (const [entry, message] of [
        [erased, /value was erased/],
        [{ ...erased, key: "k" }, /value was erased/],
        [request, /op must be/],
      ]) {
        const refusal = { code: "invalid_input", message };
        await assert.rejects(journal.commit(entry), refusal);
        await assert.rejects(journal.commitBatch([whole, entry]), refusal);
        await assert.rejects(update(entry), refusal);
      }
      assert.equal((await update(whole)).committed.firstOffset, 3);
      assert.equal((await journal.load("s", sum)).state, 2);
    });

    test("keeps a primary whose takeover is erased, and then elects one with a higher token", async (t) => {
      const journal = await open(t);
      // A clock that runs fast has given out a token that no other clock would exceed.
      const ahead = Date.now() + 1e9;
      await journal.commit({ stream: "p", json: { leaseMs: 100, fencingToken: ahead } });
      const lead = await journal.campaign("p", { leaseMs: 6000 });
      await eventually(async () => assert.ok(await journal.get("p#lease")));
      // Puts the renewal further back than a candidate looks.
      await journal.commitBatch(Array(1001).fill({ json: 0 }));
      await journal.erase({ offsets: "0-1", reason });

      const signal = AbortSignal.timeout(500);
      await assert.rejects(journal.campaign("p", { leaseMs: 100, signal }), { name: "TimeoutError" });
      await lead.resign();
      const next = await journal.campaign("p", { leaseMs: 100 });
      await next.resign();
      assert.deepEqual([next.term, next.fencingToken], [3, ahead + 2]);

      const { tail } = await journal.read();
      await journal.erase({ offsets: `0-${tail - 1}`, reason });
      const last = await journal.campaign("p", { leaseMs: 100 });
      await last.resign();
      assert.equal(last.term, 4);
    });
  });
}

test("a candidate takes an erased renewal for a sign of life", async () => {
  const erased = { type: "entry", bytes: new Uint8Array(), erased: { by: 99, valueHash: "" } };
  // A candidate looks ten times in a lease, so these renewals outlast two.
  let renewals = 25;
  const host = {
    async get() {},
    async read({ stream }) {
      const entries = stream
        ? [{ ...erased, stream, version: 1 }]
        : renewals-- > 0
          ? [{ ...erased, key: "p#lease" }]
          : [];
      return { entries, next: 1, tail: 1, version: 1, journal: "j" };
    },
  };
  assert.equal((await new Watch(host, "p", 100).untilVacant()).version, 1);
  assert.ok(renewals < 0);
});

test("a follower hears of an erasure, and one that starts later gets the tombstone", async (t) => {
  const client = await openClient(t);
  await client.commitBatch([0, 1, 2].map((json) => ({ key: `k${json}`, json })));
  const following = client.follow({ from: 2 });
  t.after(() => following.return());
  assert.deepEqual(erasedOffsets((await following.next()).value), new Set());
  const { offset } = await client.erase({ offsets: [2, 0], reason });
  assert.deepEqual(erasedOffsets((await following.next()).value), new Set([0, 2]));

  await eventually(async () => assert.ok((await client.erasure(offset)).done));
  const { entries } = await client.read({ prefix: "k" });
  assert.deepEqual(
    entries.map(({ erased }) => erased?.by),
    [offset, undefined, offset],
  );
});

test("a request that no journal would have taken names nothing", () => {
  for (const text of ["", "null", '{"offsets":7}', '{"offsets":"0-200000"}', '{"offsets":"1,300000"}'])
    assert.equal(
      erasedOffsets({ type: "entry", offset: 300_000, op: "erase", bytes: Buffer.from(text) }).size,
      0,
    );
});

test("the example's replicas agree, whether they read a count before or after it was erased", async () => {
  const input = `
    import { openJournal } from "${resolve("shared/library/index.ts")}";
    import { Replica } from "${resolve("examples/replicated-state/replica.ts")}";
    await using journal = await openJournal({ path: "journal.db", snapshots: "file:snapshots" });
    const [early, late] = ["early", "late"].map((file) => new Replica(journal, file));
    await journal.commitBatch(["a", "b", "b"].map((name, n) => ({ key: "counter/" + name, json: n + 1 })));
    await early.catchUp();
    await journal.erase({ offsets: "0-1", reason: "a test" });
    for (const replica of [early, late]) await replica.catchUp().then(() => console.log(...replica.counters.entries()));`;
  const args = ["--conditions=journal-source", "--input-type=module"];
  const { stdout, stderr } = await startProgram(process.execPath, args, { input }).ended;
  assert.equal(stdout, "[ 'b', 3 ]\n".repeat(2), stderr);
});
