// Erasing from the archive: beside sealers and other erasers, and when a run is killed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Archive } from "../../shared/journal/archive/archive.ts";
import { FileWriter } from "../../shared/journal/ledger/files.ts";
import { bytesOf, digestOf, writeNumber } from "../../shared/journal/ledger/hashes.ts";
import { LEAVES } from "../../shared/journal/ledger/ledger.ts";
import { RowTree, RowTreeWriter } from "../../shared/journal/ledger/row-tree.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { archiveCopyOf, archivedValues, ask, eraseFromArchive } from "../support/erasing.ts";
import { ledgerRig, memoryStore, recordsOf } from "../support/ledger.ts";
import { atCall } from "../support/snapshots.ts";

/** Three or four records to a segment. */
const SMALL = { tuning: { segmentWeight: 700 } };
const ERASED = [{ state: "erased" }];
const KILLED = new Error("Killed.");
const digests = (records) => records.map((record) => bytesOf(digestOf(record)).toString("hex"));

const through = (rig, around) => ({
  ...rig,
  ledger: rig.ledger.with(around),
  archive: rig.archive.with(around),
});
const cloned = (rig) => ({
  ...rig,
  ledger: memoryStore("ledger", new Map(rig.ledger.files)),
  archive: memoryStore("archive", new Map(rig.archive.files)),
});

/** The newest head of each store leads to a whole history. Resolves to the offsets that are erased in both. */
async function assertWhole({ ledger, archive, log }) {
  const format = new RecordFormat(log.topic);
  let erased;
  for (const store of [ledger, archive]) {
    const { archive: state } = await new SignedHeads(store).newest();
    // With no heads beside it, a reader cannot go on from a newer one.
    const files = new Map([...archive.files].filter(([name]) => !name.startsWith("seals/")));
    const reader = new Archive(memoryStore("archive", files), log.topic);
    const records = [];
    for (let from = 0; from < state.position; from = records.length)
      records.push(...(await reader.read(state, from)).records.map((record) => format.decode(record)));
    assert.deepEqual(digests(records), digests(await recordsOf(log, 0, state.position)));
    erased = records.filter((record) => record.erased).map(({ offset }) => offset);
  }
  return erased;
}

async function assertGone(rig, offsets) {
  assert.deepEqual(await assertWhole(rig), offsets);
  const values = await archivedValues(rig.archive);
  assert.deepEqual(
    offsets.filter((offset) => values.has(`value ${offset}`)),
    [],
  );
}

/** Two requests that share a segment, and the segments of a sealer that died before its head. */
async function scene(t) {
  const rig = ledgerRig(t);
  await rig.commit(10);
  const dying = rig.ledger.with((call, work) => (call.method === "create" ? Promise.reject(KILLED) : work()));
  await assert.rejects(rig.seal({ ledger: dying }), KILLED);
  const requests = [await ask(rig, "1,8"), await ask(rig, "2")];
  await rig.seal(SMALL);
  return { rig, requests };
}

test("the values go, and the signed note, the proofs and the other records stay", async (t) => {
  const rig = ledgerRig(t);
  await rig.commit(600);
  const request = await ask(rig, "0,255-256,511,599");
  await rig.seal({ tuning: { segmentWeight: 1 } });
  const [before, proof] = [await rig.head(), await rig.proof(256)];
  assert.deepEqual(await eraseFromArchive(rig, request), ERASED);
  await assertGone(rig, request.slice.offsets);
  assert.deepEqual([(await rig.head()).checkpoint, await rig.proof(256)], [before.checkpoint, proof]);
  for (const [name, bytes] of [...rig.ledger.files, ...rig.archive.files])
    assert.ok(name.startsWith("segments/") || !bytes.includes("value "), name);

  // A repeat writes nothing, and reads no segment but those that it names.
  const calls = [];
  const noting = (call, work) => calls.push(call) && work();
  await eraseFromArchive(through(rig, noting), request);
  assert.deepEqual(
    calls.filter(({ method }) => method === "create" || method === "delete"),
    [],
  );
  assert.equal(calls.filter(({ name }) => name.startsWith("segments/")).length, 5);

  await rig.commit(200);
  await rig.seal({ tuning: { segmentWeight: 1 } });
  await assertGone(rig, request.slice.offsets);
});

test("rows are replaced on every level of a tree, as if they had been added so", async () => {
  const context = { store: memoryStore("ledger") };
  const files = new FileWriter(context);
  const rows = Buffer.alloc(66_000 * LEAVES.rowBytes);
  const rowAt = (index) => rows.subarray(index * LEAVES.rowBytes, (index + 1) * LEAVES.rowBytes);
  for (let index = 0; index < 66_000; index++) writeNumber(rowAt(index), 0, index);
  const layout = { ...LEAVES, summarize: (page) => Buffer.from(page.subarray(0, LEAVES.summaryBytes)) };
  const writer = new RowTreeWriter(layout, [], files);
  await writer.add(rows);
  const edge = await writer.edge();
  await files.finish();
  const indexes = [...Array.from({ length: 40 }, (_, at) => at * 1000), 65_535, 65_536, 65_999];
  const changes = new Map(indexes.map((index) => [index, rowAt(index).fill(1, 8)]));
  const tree = new RowTree(
    layout,
    await new RowTree(layout, edge, context).replacing(changes, files),
    context,
  );
  await files.finish();
  const pages = [];
  for (let index = 0; index < 258; index++) pages.push(await tree.page(0, index));
  assert.ok(Buffer.concat(pages).equals(rows));
  assert.deepEqual(await tree.row(0, 2).then((row) => row.subarray(0, 40)), rowAt(0));
});

test("an archive that does not reach the request is not yet erased", async (t) => {
  const rig = ledgerRig(t);
  await rig.commit(3).then(() => rig.seal());
  const request = await ask(rig, "1");
  const notYet = { code: "unavailable", message: /does not reach the request yet/ };
  await assert.rejects(archiveCopyOf(rig).erase(request.slice, {}), notYet);
  await assert.rejects(archiveCopyOf(rig).settle([request], {}), notYet);
  await rig.seal();
  await assert.rejects(eraseFromArchive({ ...rig, archive: memoryStore("archive") }, request), notYet);
});

test("a kill at any step leaves the archive whole, and later runs leave no value", async (t) => {
  const { rig: base, requests } = await scene(t);
  for (let step = 1, isKilled = true; isKilled; step++) {
    const rig = cloned(base);
    let calls = 0;
    const killing = (_, work) => (++calls >= step ? Promise.reject(KILLED) : work());
    isKilled = await eraseFromArchive(through(rig, killing), requests[0]).then(
      () => false,
      (error) => error === KILLED || Promise.reject(error),
    );
    await assertWhole(rig);
    for (const request of requests.toReversed())
      assert.deepEqual(await eraseFromArchive(rig, request), ERASED);
    await assertGone(rig, [1, 2, 8]);
  }
});

test("a sealer or another eraser may run between any two steps of either", async (t) => {
  const { rig: base, requests } = await scene(t);
  await base.commit(4);
  const erase = (at) => (rig) => eraseFromArchive(rig, requests[at]);
  const seal = ({ ledger, archive }) => base.seal({ ...SMALL, ledger, archive });
  for (const [outer, inner, offsets] of [
    [erase(0), erase(1), [1, 2, 8]],
    [erase(0), erase(0), [1, 8]],
    [erase(0), seal, [1, 8]],
    [seal, erase(0), [1, 8]],
  ]) {
    for (let step = 1, hasRun = true; hasRun; step++) {
      const rig = cloned(base);
      hasRun = false;
      const between = async (work) => {
        hasRun = true;
        await inner(rig);
        return work();
      };
      const interrupted = atCall(step, between);
      const checked = async (call, work) => {
        const result = await interrupted(call, work);
        // As an assertion, since the eraser takes a missing file for a lost race.
        if (call.method === "delete") await assert.doesNotReject(assertWhole(rig));
        return result;
      };
      await outer(through(rig, checked));
      if (!hasRun) break;
      await assertWhole(rig);
      // What the next checkpoint run does about late writers.
      await archiveCopyOf(rig).settle(offsets.includes(2) ? requests : [requests[0]], {});
      await assertGone(rig, offsets);
    }
  }
});

test("an orphan goes only once the head has the tombstone", async (t) => {
  const { rig, requests } = await scene(t);
  await archiveCopyOf(rig).settle([requests[1]], {});
  await assertGone(rig, [2]);
});

test("what the store must keep is `kept`, and the versions of needed segments are spared", async (t) => {
  const { rig, requests } = await scene(t);
  let spared;
  rig.archive.purge = async (_, { except }) => {
    spared = except;
    return "Locked.";
  };
  assert.deepEqual(await eraseFromArchive(rig, requests[0]), [{ state: "kept", detail: "Locked." }]);
  assert.deepEqual([...spared].sort(), await rig.archive.list("segments"));
  const again = [
    { ...requests[0], offsets: [], previous: { state: "kept" } },
    { ...requests[0], previous: { state: "erased" } },
  ];
  const statuses = await archiveCopyOf(rig).settle(again, {});
  assert.deepEqual(
    statuses.map(({ state }) => state),
    ["kept", "erased"],
  );
});

test("a reader follows an erasure at once if its file is gone, and within a minute if it is cached", async (t) => {
  const { rig, requests } = await scene(t);
  await rig.log.trim(12);
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const reader = rig.archived();
  const valueAt = async (offset) => String((await reader.read(offset, { limit: 1 })).records[0].value);
  assert.equal(await valueAt(1), "value 1");
  await eraseFromArchive(rig, requests[0]);
  t.mock.timers.tick(60_000);
  assert.equal(await valueAt(1), "");

  const cold = rig.archived();
  await cold.describe();
  await eraseFromArchive(rig, requests[1]);
  assert.equal((await recordsOf(cold, 0, 12))[2].erased.by, 11);
});

test("a copy of the archive from just before an erasure is not taken to have its files", async (t) => {
  const { rig, requests } = await scene(t);
  const { archive } = cloned(rig);
  await eraseFromArchive(rig, requests[1]);
  await rig.seal({ archive });
  assert.deepEqual(await assertWhole({ ...rig, archive }), []);
});
