// A tombstone has the sealed digest, so only its request tells an erasure from tampering.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Erasures } from "../../shared/journal/erasure/erasures.ts";
import { Hiding } from "../../shared/journal/erasure/hiding.ts";
import { readRegister, updateRegister, writeFinished } from "../../shared/journal/erasure/register.ts";
import { erasedEntry } from "../../shared/journal/erasure/tombstone.ts";
import { Audit } from "../../shared/journal/ledger/audit.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { adoptErasures } from "../../shared/journal/restore/adopt-erasures.ts";
import { Copier } from "../../shared/journal/restore/copier.ts";
import { erasing, RequestSearch } from "../../shared/journal/restore/erased.ts";
import { restore } from "../../shared/journal/restore/restore.ts";
import {
  archiveHistory,
  checkedAgainst,
  logHistory,
  sealedIn,
} from "../../shared/journal/restore/sources.ts";
import { archiveCopyOf, ask, eraseFromArchive, withTombstones } from "../support/erasing.ts";
import { ledgerRig, memoryStore, recordsOf } from "../support/ledger.ts";

const FORGED = [
  [{ 3: 6 }, /offset 3 is erased by the request at offset 6, which does not name it/],
  [{ 1: 6, 2: 4 }, /offset 2 is erased by offset 4, which is not a request to erase/],
  [{ 2: 99 }, /offset 2 is erased by a request at offset 99, which is missing/],
];
const mismatch = (message) => ({ code: "ledger_mismatch", message });
const erasedIn = async (log) =>
  (await recordsOf(log)).flatMap(({ offset, erased }) => (erased ? offset : []));
const treeOf = async (rig) => (await sealedIn(new SignedHeads(rig.ledger), undefined, {})).tree;

/** Six entries, a request for two of them at offset 6, and one more entry. */
async function asked(t) {
  const rig = ledgerRig(t);
  await rig.commit(6);
  const request = await ask(rig, "1-2");
  await rig.commit(1).then(() => rig.seal());
  return { rig, request };
}

async function restoreInto({ log }, history) {
  const search = new RequestSearch(log.topic);
  await Array.fromAsync(search.through(history));
  return restore(log, erasing(history.pages(), search.found, log.topic));
}

test("the sealer accepts a tombstone only if its request names it, even beyond the part that it compares", async (t) => {
  const { rig } = await asked(t);
  for (const options of [{}, { tuning: { comparedOffsets: 4 } }]) {
    assert.equal(await rig.seal({ ...options, log: withTombstones(rig.log, { 1: 6, 2: 6 }) }), "done");
    for (const [by, message] of FORGED)
      await assert.rejects(rig.seal({ ...options, log: withTombstones(rig.log, by) }), mismatch(message));
  }
  // An archive that is added later gets no forged one.
  const late = { archive: memoryStore("archive"), tuning: { comparedOffsets: 1 } };
  await assert.rejects(rig.seal({ ...late, log: withTombstones(rig.log, { 3: 6 }) }), mismatch(FORGED[0][1]));
});

test("a request that is not sealed counts for the sealer, which seals it, and for no restore", async (t) => {
  const { rig } = await asked(t);
  const log = withTombstones(rig.log, { 4: (await ask(rig, "4")).offset });
  const history = checkedAgainst(await logHistory(log, log.topic, {}), await treeOf(rig), {
    topic: log.topic,
    skipped: [],
  });
  await assert.rejects(
    Array.fromAsync(history.pages()),
    mismatch(/offset 4 is erased by offset 8, which is not sealed yet/),
  );
  await rig.seal({ log });
  assert.equal((await rig.head()).position, 9);
});

test("an audit refuses a value beside a hash, an erased request, and a request that is not the sealed one", async (t) => {
  const { rig } = await asked(t);
  const [tree, records] = [await treeOf(rig), await recordsOf(rig.log)];
  const check = async (record, source) => {
    const audit = await Audit.from(tree, record.offset);
    await audit.check([record]);
    await audit.checkTombstones(source);
  };
  const impossible = mismatch(/is marked as erased/);
  await assert.rejects(check({ ...erasedEntry(records[1], 6), value: Buffer.from("other") }), impossible);
  await assert.rejects(
    check({ ...erasedEntry({ ...records[6], op: undefined }, 7), op: "erase" }),
    impossible,
  );
  const wider = { ...records[6], value: Buffer.from('{"offsets":"1-3","reason":"asked"}') };
  await assert.rejects(
    check(erasedEntry(records[3], 6), { recordAt: async () => wider }),
    mismatch(/offset 6 is not the one that was sealed/),
  );
});

test("a restore writes tombstones whether or not the archive has them, and refuses forged ones", async (t) => {
  const { rig, request } = await asked(t);
  const { topic } = rig.log;
  const opened = async () => {
    const head = await rig.head();
    const history = await archiveHistory(new SignedHeads(rig.archive), head, head, topic, {});
    return checkedAgainst(history, await treeOf(rig), { topic, skipped: [] });
  };
  const restored = async (history) => {
    const target = ledgerRig(t);
    await restoreInto(target, history);
    assert.deepEqual(await erasedIn(target.log), [1, 2]);
  };
  const early = await opened();
  await restored(early);
  const overtaken = await opened();
  await rig.commit(1).then(() => rig.seal());
  await eraseFromArchive(rig, request);
  await restored(overtaken);
  await restored(await opened());

  await archiveCopyOf(rig).erase({ by: 6, offsets: [3] }, {});
  await assert.rejects(restoreInto(ledgerRig(t), await opened()), mismatch(FORGED[0][1]));
  for (const [by, message] of FORGED) {
    const unproven = await logHistory(withTombstones(rig.log, by), topic, {});
    await assert.rejects(restoreInto(ledgerRig(t), unproven), mismatch(message));
  }
});

test("a restore does not go on in a log that has a value which was erased since", async (t) => {
  const [rig, target] = [ledgerRig(t), ledgerRig(t)];
  await rig.commit(3);
  await restoreInto(target, await logHistory(rig.log, rig.log.topic, {}));
  await ask(rig, "1");
  await assert.rejects(
    restoreInto(target, await logHistory(rig.log, rig.log.topic, {})),
    /holds the value at offset 1, which has been erased since/,
  );
});

test("a move writes tombstones for the requests that it finds, sealed or not", async (t) => {
  const [{ rig }, { log: target }] = [await asked(t), ledgerRig(t)];
  const source = withTombstones(rig.log, { 4: (await ask(rig, "4")).offset });
  const options = { skipped: [], ledger: new SignedHeads(rig.ledger), signal: new AbortController().signal };
  await new Copier({ source, target, ...options }).toTail();
  assert.deepEqual(await erasedIn(target), [1, 2, 4]);
});

test("after a move, a finished request starts afresh if the new log has one of its values", async (t) => {
  const rig = ledgerRig(t);
  await rig.commit(3);
  await ask(rig, "0").then(() => ask(rig, "1-2"));
  const log = withTombstones(rig.log, { 0: 3, 1: 4 });
  const context = { store: memoryStore("snapshot"), signal: undefined };
  const erasures = new Erasures({ store: context.store, log, hiding: new Hiding(context.store) });
  const { requests } = await erasures.register(await recordsOf(log));
  for (const each of requests) await writeFinished(context, { ...each, offsets: undefined, copies: {} });
  await updateRegister(context, (register) => ({ ...register, requests: [] }));
  await adoptErasures({ log, copiedLiveFrom: 0 }, erasures, context, true);
  assert.deepEqual(
    (await readRegister(context)).requests.map(({ offsets }) => offsets),
    ["1-2"],
  );
});
