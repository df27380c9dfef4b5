import assert from "node:assert/strict";
import { test } from "node:test";
import { Entry } from "../../shared/client/entry.ts";
import { verifyReceipt } from "../../shared/client/index.ts";
import { receiptOf } from "../../shared/client/receipt.ts";
import { Signer } from "../../shared/journal/ledger/signer.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { recordJson } from "../../shared/server/http/record-json.ts";
import { ledgerRig, OTHER_SECRET, recordsOf, WHO } from "../support/ledger.ts";

const INVALID = { code: "invalid_proof" };

async function receiptsOn(t) {
  const rig = ledgerRig(t);
  const format = new RecordFormat(rig.log.topic);
  const entries = [
    {
      key: "ключ\u2028",
      op: "put",
      contentType: "application/json",
      value: Buffer.from('\ufeff { "cents": 250 }\r\n'),
    },
    { stream: "s", version: 1, value: Buffer.of(255, 0) },
    { key: "k", op: "delete", value: Buffer.alloc(0) },
  ];
  await rig.log.append(await rig.log.ticket(), [
    ...format.encodeEntries(entries, { principal: WHO }),
    format.encodeMarker(3),
    { key: null, value: null, headers: {} },
  ]);
  await rig.seal();
  const records = (await recordsOf(rig.log))
    .map((record) => JSON.parse(recordJson(record, true)))
    .map((wire) => (wire.type === "entry" ? new Entry(wire) : wire));
  const receipts = await Promise.all(
    records.map(async (record) => receiptOf(record, await rig.proof(record.offset))),
  );
  return { records, receipts, key: (await rig.head()).key };
}

test("a receipt gives back its record, whatever kind that is", async (t) => {
  const { records, receipts, key } = await receiptsOn(t);
  for (const [at, receipt] of receipts.entries()) {
    const expected = { record: records[at], origin: key.split("+")[0], size: 5 };
    for (const form of [receipt, JSON.stringify(receipt, null, 2)])
      assert.deepEqual(await verifyReceipt(form, `${key}\n`), expected);
  }
});

test("no member of the record can be changed, dropped or added", async (t) => {
  const { receipts, key } = await receiptsOn(t);
  for (const receipt of receipts) {
    const refuses = (record) =>
      assert.rejects(verifyReceipt({ ...receipt, record }, key), INVALID, JSON.stringify(record));
    const { record } = receipt;
    for (const [name, value] of Object.entries(record)) {
      const { [name]: _, ...without } = record;
      await refuses(without);
      for (const other of [typeof value === "number" ? value + 1 : `${value}x`, null, [value]])
        await refuses({ ...record, [name]: other });
    }
    for (const added of [{ json: 1 }, { traceparent: "x" }, { fence: true }, { text: "x", base64: "" }])
      await refuses({ ...record, ...added });
    for (const name of [...Object.keys(WHO), "actor", "role"])
      await refuses({ ...record, principal: { ...record.principal, [name]: "other" } });
    if (!record.principal) await refuses({ ...record, principal: {} });
  }
});

test("no member can be repeated or added at any level, since a reader might believe the one that is not proven", async (t) => {
  const { receipts, key } = await receiptsOn(t);
  const text = JSON.stringify(receipts[0], null, 1);
  for (const [before, added] of [
    ['"text":', '"text": "forged"'],
    ['"text":', '"t\\u0065xt": "a \\" and a \\\\"'],
    ['"offset":', '"offset": 7'],
    ['"subject":', '"subject": "someone else"'],
    ['"principal":', '"principal": {}'],
    ['"record":', '"record": {"text": "forged"}'],
    ['"proof":', '"proof": null'],
  ]) {
    await assert.rejects(
      verifyReceipt(
        text.replace(before, () => `${added}, ${before}`),
        key,
      ),
      {
        ...INVALID,
        message: /repeats a member/,
      },
    );
  }
  for (const name of ["text", "note", "__proto__"]) {
    const added = text.replace("{", `{"${name}": "forged",`);
    for (const form of [added, JSON.parse(added)])
      await assert.rejects(verifyReceipt(form, key), { ...INVALID, message: /and nothing else/ });
  }
  await assert.rejects(verifyReceipt(text.replace('"offset": 0', '"offset": 1e-400'), key), {
    ...INVALID,
    message: /number/,
  });
});

test("no character of the proof can be changed, and no other record's will do", async (t) => {
  const {
    receipts: [receipt, other],
    key,
  } = await receiptsOn(t);
  const { proof } = receipt;
  const changed = Array.from(
    proof,
    (char, at) => proof.slice(0, at) + (char === "1" ? "2" : "1") + proof.slice(at + 1),
  );
  for (const each of [...changed, other.proof, "", proof.slice(0, -1)])
    await assert.rejects(verifyReceipt({ ...receipt, proof: each }, key), INVALID, each);
});

test("a proof's extra line is passed over, if it is one line of base64 before the index", async (t) => {
  const {
    receipts: [receipt],
    records: [record],
    key,
  } = await receiptsOn(t);
  const verify = (from, to) => verifyReceipt({ ...receipt, proof: receipt.proof.replace(from, to) }, key);
  assert.deepEqual((await verify("index", "extra Y29udGV4dA==\nindex")).record, record);
  for (const lines of ["extra paid in full", "extra", "extra YQ==\nextra YQ==", "other YQ=="])
    await assert.rejects(verify("index", `${lines}\nindex`), INVALID, lines);
  await assert.rejects(verify("index 0", "index 0\nextra YQ=="), INVALID);
  await assert.rejects(verify("index 0", "extra YQ==\nindex 1"), INVALID);
});

test("it takes one of the ledger's keys, and passes over a witness's signature", async (t) => {
  const {
    receipts: [receipt],
    key,
  } = await receiptsOn(t);
  const stranger = await new Signer(OTHER_SECRET).verifierKey(key.split("+")[0]);
  await assert.rejects(verifyReceipt(receipt, stranger), {
    ...INVALID,
    message: /signed by the key \S+, and not by/,
  });
  await verifyReceipt({ ...receipt, proof: `${receipt.proof}— witness.example AAAAAAAA\n` }, [stranger, key]);
  for (const bad of [undefined, [], "", OTHER_SECRET]) {
    await assert.rejects(verifyReceipt(receipt, bad), {
      code: "invalid_input",
      message: "key must be a verifier key, of the form name+id+key.",
    });
  }
  for (const mistyped of [
    `x${key}`,
    key.replace(/\+\w{8}\+/, "+00000000+"),
    key.slice(0, -4) + stranger.slice(-4),
  ]) {
    await assert.rejects(verifyReceipt(receipt, mistyped), {
      code: "invalid_input",
      message: /^key is mistyped/,
    });
  }
  for (const bad of ["{", "null", {}, undefined, { ...receipt, record: null }])
    await assert.rejects(verifyReceipt(bad, key), INVALID);
  await assert.rejects(verifyReceipt({ ...receipt, format: 3 }, key), { code: "invalid_version" });
});
