// Copying a log in passes, while it is written and trimmed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { isFiller } from "../../shared/journal/record.ts";
import { Copier } from "../../shared/journal/restore/copier.ts";
import { skipping } from "../../shared/journal/skipping-log.ts";
import { ledgerRig, recordsOf } from "../support/ledger.ts";
import { wrapped } from "../support/wrapped.ts";

const copierOf = (source, target, options) =>
  new Copier({
    source,
    target,
    isResumed: false,
    skipped: [],
    signal: new AbortController().signal,
    ...options,
  });

async function boundsOf(log) {
  const { start, tail } = await log.describe();
  return [start, tail];
}

async function pair(t, count) {
  const [rig, other] = [ledgerRig(t), ledgerRig(t)];
  await rig.commit(count, 1000);
  return { rig, source: rig.log, target: other.log, other };
}

test("a later pass, and one that resumes, read only what is new", async (t) => {
  const { rig, source, target } = await pair(t, 5000);
  await rig.seal();
  const ledger = new SignedHeads(rig.ledger);
  let read = 0;
  const counted = wrapped(source, {
    async read(...args) {
      const page = await source.read(...args);
      read += page.records.length;
      return page;
    },
  });
  const copier = copierOf(counted, target, { ledger });
  await copier.approach();
  for (const each of [copier, copierOf(counted, target, { ledger, isResumed: true })]) {
    await rig.commit(10);
    await rig.seal();
    read = 0;
    await each.toTail();
    // Once for requests to erase, and once to copy.
    assert.equal(read, 2 * 11);
  }
  assert.deepEqual(await recordsOf(target), await recordsOf(source));
});

test("it goes on while much is left, but not while the writers are faster", async (t) => {
  for (const [bursts, copied] of [
    [[2500, 10], 2510],
    [[2100, 2100, 2100], 2110],
  ]) {
    const { rig, source, target } = await pair(t, 10);
    const busy = wrapped(target, {
      async ticket() {
        await rig.commit(bursts.shift());
        return target.ticket();
      },
    });
    await copierOf(source, busy).approach();
    assert.deepEqual(await boundsOf(target), [0, copied]);
  }
});

for (const hasArchive of [true, false]) {
  test(`a trim overtakes the copy, ${hasArchive ? "and the archive has the rest" : "which is trimmed as far"}`, async (t) => {
    const { rig, source, target } = await pair(t, 7000);
    await rig.seal();
    const all = await recordsOf(source);
    await source.trim(100);
    const trims = [];
    const options = {
      ledger: new SignedHeads(rig.ledger),
      onProgress: (at) => at > 100 && trims.push(source.trim(6500)),
    };
    assert.equal(await copierOf(hasArchive ? rig.archived() : source, target, options).toTail(), 7000);
    await Promise.all(trims);
    const start = hasArchive ? 0 : 6500;
    assert.deepEqual(await boundsOf(target), [start, 7000]);
    assert.deepEqual(await recordsOf(target, start), all.slice(start));
  });
}

test("a copy that was cut short goes on after a trim, unless nothing shows that it is one", async (t) => {
  const { rig, source, target } = await pair(t, 10);
  await copierOf(source, target).toTail();
  await rig.commit(10);
  await source.trim(5);
  assert.equal(await copierOf(source, target).toTail(), 20);

  await rig.commit(10);
  await source.trim(25);
  await assert.rejects(copierOf(source, target).toTail(), /holds something else/);
  assert.deepEqual(await boundsOf(target), [0, 20]);
  const killed = wrapped(target, { trim: (before) => assert.ok(before < 25, "killed") });
  await assert.rejects(copierOf(source, killed, { isResumed: true }).toTail(), /killed/);
  await copierOf(source, target, { isResumed: true }).toTail();
  assert.deepEqual(await boundsOf(target), [25, 30]);
});

test("a log that is empty, trimmed to its tail, or skipped at its ends keeps its next offset", async (t) => {
  for (const [count, start] of [
    [0, 0],
    [5, 5],
  ]) {
    const { source, target } = await pair(t, count);
    await source.trim(start);
    const copier = copierOf(source, target);
    assert.deepEqual([await copier.toTail(), await copier.toTail()], [count, count]);
    assert.deepEqual(await boundsOf(target), [start, count]);
  }
  const { rig, source, target } = await pair(t, 6);
  const skipped = [
    [0, 0],
    [2, 2],
    [4, 5],
  ];
  const copier = copierOf(skipping(source, skipped), target, { skipped });
  assert.equal(await copier.toTail(), 6);
  await rig.commit(1);
  assert.equal(await copier.toTail(), 7);
  assert.deepEqual((await target.read(0)).records.map(isFiller), [
    true,
    false,
    true,
    false,
    true,
    true,
    false,
  ]);
});

test("a record that differs from the ledger, and a stranger's write to the copy, stop it", async (t) => {
  const { rig, source, target, other } = await pair(t, 3);
  await rig.seal();
  const copier = copierOf(source, target);
  await copier.toTail();
  await rig.commit(2);
  await other.commit(1);
  for (const each of [copier, copierOf(source, target, { isResumed: true })])
    await assert.rejects(each.toTail(), /another record at offset 3/);

  const forged = wrapped(source, {
    async read(...args) {
      const page = await source.read(...args);
      return {
        ...page,
        records: page.records.map((record) => ({ ...record, value: Buffer.from("forged") })),
      };
    },
  });
  const copy = copierOf(forged, ledgerRig(t).log, { ledger: new SignedHeads(rig.ledger) }).toTail();
  await assert.rejects(copy, /offset 0 is not the one that was sealed/);
});
