// A token for a prefix gets receipts for its own entries, and learns nothing from asking for others.
import assert from "node:assert/strict";
import { globSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { verifyPrefix } from "../../cli/verify/prefix.ts";
import { JournalClient, verifyReceipt } from "../../shared/client/index.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import { journal, jsonLines } from "../support/command.ts";
import { plainLeaf, plainRoot, tamper } from "../support/ledger.ts";
import { eventually } from "../support/scratch.ts";

const SCOPE = "journal:read:none/ journal:read:acme/ journal:write:globex/";
const ENTRIES = [
  { key: "acme/k", json: 1 },
  { key: "globex/k", json: 2 },
  { stream: "acme/s", json: 3 },
  { key: "acme2/k", json: 4 },
  { json: 5 },
  { key: "acme/k", op: "delete" },
  { stream: "globex/s", json: 6 },
];
const OWN = [0, 2, 5];
const MARKER = ENTRIES.length;

async function opened(t, options) {
  const context = await stackWithClient(t, options);
  const { stack } = context;
  const token = await stack.token({ scope: SCOPE });
  const tenant = new JournalClient({ url: stack.url, token });
  return {
    ...context,
    tenant,
    run: (args, input) => journal(args, { env: { JOURNAL_URL: stack.url, JOURNAL_TOKEN: token }, input }),
    /** The answer, without what names the request. */
    async ask(offset) {
      const { status, text } = await stack.call("GET", `/v1/ledger/proof?offset=${offset}`, { token });
      return `${status} ${text.replace(/"requestId":"[^"]*"/, "").replace(new RegExp(`ffset ${offset}\\b`), "")}`;
    },
    async assertReceipts(key) {
      for (const offset of OWN) {
        const { record } = await verifyReceipt(await tenant.ledger.receipt(offset), key);
        assert.deepEqual([record.offset, record.key], [offset, ENTRIES[offset].key]);
      }
    },
  };
}

async function sealed(t, options) {
  const context = await opened(t, options);
  await eventually(() => context.client.commitBatch(ENTRIES));
  await context.checkpoint();
  await eventually(() => context.client.ledger.proof(MARKER));
  return { ...context, key: await context.client.ledger.key() };
}

async function assertAlike(ask, offsets, pattern) {
  const answers = new Set(await Promise.all(offsets.map(ask)));
  assert.equal(answers.size, 1, [...answers].join("\n"));
  assert.match([...answers][0], pattern);
}

test("it gets the head, the key and its own receipts: from the log, the archive and a restored log", async (t) => {
  const { stack, client, tenant, key, trim, ask, assertReceipts } = await sealed(t);
  assert.deepEqual(
    [await tenant.ledger.key(), await tenant.ledger.head()],
    [key, await client.ledger.head()],
  );
  await assert.rejects(tenant.ledger.tile("0/000.p/1"), { code: "insufficient_scope" });
  await assertReceipts(key);
  await trim(MARKER);
  await assertReceipts(key);
  await assertAlike(ask, [1, 3, 4, 6, MARKER], /^404 /);

  const { data } = stack;
  await stack.stop();
  for (const file of globSync(`${data}/journal.db*`)) rmSync(file);
  const { code, stderr } = await journal(["restore", `${data}/archive`, "--data", data, "--adopt"]);
  assert.equal(code, 0, stderr);
  const restored = await opened(t, { data });
  await restored.assertReceipts(key);
  await assertAlike(restored.ask, [1, 3, 4, 6, MARKER], /^404 /);
});

test("another's entry, an entry with no name, a marker and a gap get one answer", async (t) => {
  const environment = { ...TRIMMING.environment, JOURNAL_SKIP_OFFSETS: "4" };
  // Only an offset that is in the log already can be skipped.
  const { stack, client: first } = await stackWithClient(t, TRIMMING);
  await eventually(() => first.commitBatch(ENTRIES));
  await stack.stop();
  const { client, tenant, checkpoint, trim, ask } = await opened(t, { data: stack.data, environment });
  await checkpoint();
  await client.commitBatch([{ json: 7 }, { key: "acme/k", json: 8 }]);
  await client.checkpoint();
  await eventually(() => tenant.ledger.proof(9));
  await assertAlike(ask, [1, 3, 4, 6, MARKER, 8], /^404 .*No entry that this token may read/);
  await assert.rejects(tenant.ledger.receipt(1), { name: "NotFoundError" });

  await eventually(() => client.ledger.proof(10));
  await client.commitBatch(ENTRIES.slice(0, 2));
  await assertAlike(ask, [11, 12, 13, 9999], /^404 .*not sealed yet/);
  // With no archive, nothing says whose a trimmed entry was.
  await trim(MARKER);
  await assertAlike(ask, [0, 1, 3, 6], /^410 /);
});

test("a proof confirms a right guess of the neighbour, as the guide warns, and holds nothing more of it", async (t) => {
  const { client, tenant } = await sealed(t);
  const { proof, record } = await tenant.ledger.receipt(0);
  const { contentType, principal, timestamp } = record;
  const guess = { type: "entry", offset: 1, timestamp, key: "globex/k", contentType, principal };
  const { op } = await client.get("globex/k");
  const isConfirmed = (value) =>
    proof.split("\n")[2] === plainRoot([plainLeaf({ ...guess, op, value })]).toString("base64");
  assert.deepEqual(["1", "2", "3"].map(isConfirmed), [false, true, false]);
  assert.doesNotMatch(proof, /globex/);
});

test("its commands make a receipt, and verify the prefix or name the entry that was altered", async (t) => {
  const { stack, client, key, run } = await sealed(t);
  await client.commit({ key: "acme/k", json: "unsealed" });
  const { stdout: receipt } = await run(["proof", "2"]);
  assert.equal((await verifyReceipt(receipt, key)).record.stream, "acme/s");
  const whole = await run(["verify"]);
  assert.deepEqual([whole.code, /add --prefix/.test(whole.stderr)], [3, true], whole.stderr);
  assert.deepEqual(jsonLines((await run(["verify", "--prefix", "acme/"])).stdout), [
    { ok: true, size: 8, checked: 3, unsealed: 1, erased: 0, key, trustedServerKey: true, prefix: "acme/" },
  ]);
  tamper(join(stack.data, "journal.db"), `UPDATE journal_records SET value = x'39' WHERE "offset" = 2`);
  const altered = await run(["verify", "--prefix", "acme/", "--key", key]);
  assert.equal(altered.code, 1);
  assert.partialDeepStrictEqual(jsonLines(altered.stdout), [{ ok: false, code: "invalid_proof", offset: 2 }]);
});

test("verifying a prefix fails if the server has no proof of an entry that its head must hold", async (t) => {
  const { stack, token } = await sealed(t);
  const withholding = (url, init) => fetch(String(url).replace("proof?offset=2", "proof?offset=99"), init);
  const client = new JournalClient({ url: stack.url, token, fetch: withholding });
  await assert.rejects(verifyPrefix(client, "acme/", { onProgress() {} }), {
    code: "ledger_mismatch",
    details: { offset: 2 },
  });
});
