// What the first release with a ledger stored. The fixture is never made again: every later release must open it.
//
// files.json has each file of the two stores in base64. Both have full pages, and `SECRET` signed their heads.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { savedHead } from "../../cli/verify/files.ts";
import { verifyReceipt } from "../../shared/client/index.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { restore } from "../../shared/journal/restore/restore.ts";
import { archiveHistory, checkedAgainst, sealedIn } from "../../shared/journal/restore/sources.ts";
import { ledgerRig, memoryStore, recordsOf, WHO } from "../support/ledger.ts";

const fixture = (name) => readFileSync(`test/fixtures/ledger/${name}`, "utf8");
const key = fixture("key.txt").trim();

test("its archive is restored against its ledger, which then goes on in the same tree", async (t) => {
  const [ledger, archive] = Object.entries(JSON.parse(fixture("files.json"))).map(([holds, files]) =>
    memoryStore(
      holds,
      new Map(Object.entries(files).map(([name, text]) => [name, Buffer.from(text, "base64")])),
    ),
  );
  const rig = ledgerRig(t, { ledger, archive });
  const [{ head, tree }, heads] = [
    await sealedIn(new SignedHeads(ledger), key, {}),
    new SignedHeads(archive),
  ];
  const history = await archiveHistory(heads, await heads.newest(), head, "journal", {});
  await restore(
    rig.log,
    checkedAgainst(history, tree, { topic: "journal", skipped: [], onEnd() {} }).pages(),
  );
  const records = await recordsOf(rig.log);
  assert.partialDeepStrictEqual(records, [
    { timestamp: 1, stream: "s", version: 1, value: Buffer.of(255, 0), principal: WHO, traceparent: "t" },
    { key: "é", op: "delete" },
    { type: "checkpoint", fence: true },
    { timestamp: 4, principal: undefined },
    { offset: 263, value: Buffer.from("value 259") },
  ]);

  await rig.commit(1).then(() => rig.seal());
  const [later, saved] = [
    await sealedIn(new SignedHeads(ledger), key, {}),
    await savedHead("test/fixtures/ledger/head.txt"),
  ];
  assert.deepEqual([later.tree.size, await later.tree.rootAt(saved.size)], [265, Buffer.from(saved.root)]);
  await rig.log.trim(265);
  assert.deepEqual(await recordsOf(rig.archived(), 0, 264), records);
  assert.equal(await rig.archived().offsetAt(3), 2);
});

test("its receipt holds", async () => {
  assert.deepEqual([...(await verifyReceipt(fixture("receipt.json"), key)).record.bytes], [255, 0]);
});

test("so does the same receipt once the entry is erased, and only as it is", async () => {
  const receipt = JSON.parse(fixture("erased-receipt.json"));
  const { erased } = receipt.record;
  assert.deepEqual((await verifyReceipt(receipt, key)).record.erased, erased);
  for (const change of [
    { text: "" },
    { base64: "/wA=" },
    { erased: { ...erased, valueHash: "0".repeat(64) } },
    { erased: { valueHash: erased.valueHash } },
    { erased: { ...erased, reason: "unproven" } },
  ]) {
    await assert.rejects(verifyReceipt({ ...receipt, record: { ...receipt.record, ...change } }, key), {
      code: "invalid_proof",
    });
  }
});
