// `journal verify`, receipts and `journal restore`, once values are erased.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { cpSync, globSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { verifyJournal } from "../../cli/verify/check.ts";
import { verifyPrefix } from "../../cli/verify/prefix.ts";
import { JournalClient, verifyReceipt } from "../../shared/client/index.ts";
import { digestOf } from "../../shared/journal/ledger/hashes.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { stackWithClient } from "../support/client.ts";
import { journal, jsonLines } from "../support/command.ts";
import { recordsOf } from "../support/ledger.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { wrapped } from "../support/wrapped.ts";

const SECRET = "hunter2-hunter2";
const quiet = { onProgress() {} };

async function run(code, args, options) {
  const result = await journal(args, options);
  assert.equal(result.code, code, result.stderr);
  return { ...result, json: jsonLines(result.stdout)[0] };
}

async function recordsIn(data) {
  const log = new SqliteLog(join(data, "journal.db"));
  return recordsOf(log).finally(() => log.close());
}

/** The client of a server that passes each entry through `change`. */
const lying = (client, change) =>
  wrapped(client, {
    ledger: client.ledger,
    async read(options) {
      const page = await client.read(options);
      return { ...page, entries: page.entries.map(change) };
    },
  });

test("after an erasure, everything still verifies, and no restore brings the value back", async (t) => {
  const cwd = scratchDirectory();
  const { stack, client, env, checkpoint } = await stackWithClient(t, { sealEveryMs: 2 ** 30 });
  const tenant = new JournalClient({
    url: stack.url,
    token: await stack.token({ scope: "journal:read:acme/" }),
  });
  await client.commitBatch([
    { key: "acme/a", text: "stays" },
    { key: "acme/b", json: SECRET },
    { key: "acme/c", text: "stays too" },
  ]);
  await checkpoint();
  const earlier = await eventually(() => client.ledger.receipt(1));
  const { key } = (await run(0, ["verify", "--save", "head.txt"], { env, cwd })).json;
  const before = (await run(0, ["read"], { env })).stdout;
  for (const file of globSync(join(stack.data, "journal.db{,-wal}"))) cpSync(file, join(cwd, basename(file)));

  const { offset: by } = await client.erase({ offsets: [1], reason: "asked" });
  await t.test("receipts have the hash and no value, once it is hidden", async () => {
    await eventually(async () => assert.ok((await client.erasure(by)).hidden));
    for (const reader of [client, tenant]) {
      const receipt = await reader.ledger.receipt(1);
      assert.ok(!JSON.stringify(receipt).includes(SECRET) && !("base64" in receipt.record));
      assert.equal((await verifyReceipt(receipt, key)).record.erased.by, by);
    }
    assert.equal((await verifyReceipt(earlier, key)).record.json(), SECRET);
  });
  await eventually(async () => assert.ok((await client.erasure(by)).done));
  assert.partialDeepStrictEqual((await client.erasure(by)).copies, [{ name: "archive", state: "erased" }]);

  await t.test("verify counts it, and a tenant is told what it cannot know", async () => {
    const whole = await run(0, ["verify", "--key", key, "--since", "head.txt"], { env, cwd });
    assert.partialDeepStrictEqual(whole.json, { erased: 1, unsealed: 0, earlierSize: 4 });
    assert.equal((await verifyJournal(client, { from: 2 })).erased, 0);
    assert.partialDeepStrictEqual(await verifyPrefix(client, "acme/", quiet), {
      erased: 1,
      requestsChecked: true,
    });
    const JOURNAL_TOKEN = await stack.token({ scope: "journal:read:acme/" });
    const own = await run(0, ["verify", "--prefix", "acme/"], { env: { ...env, JOURNAL_TOKEN }, cwd });
    assert.partialDeepStrictEqual(own.json, { checked: 3, erased: 1, requestsChecked: false });
    assert.match(own.stderr, /nothing shows that anyone asked for that/);
  });

  await t.test("a forged tombstone with the right hash is named", async () => {
    const valueHash = hash("sha256", "stays");
    for (const [forged, message] of [
      [by, /offset 0 is erased by the request at offset 4, which does not name it/],
      [2, /offset 0 is erased by offset 2, which is not a request/],
      [99, /offset 0 is erased by a request at offset 99, which is missing/],
    ]) {
      const erased = { by: forged, valueHash };
      const server = lying(client, (each) =>
        each.offset === 0 ? { ...each, bytes: new Uint8Array(), erased } : each,
      );
      await assert.rejects(verifyJournal(server), { code: "ledger_mismatch", message });
      await assert.rejects(verifyPrefix(server, "acme/", quiet), { code: "ledger_mismatch", message });
    }
  });

  await t.test("a request that is not sealed is waited for", async () => {
    let heads = 0;
    const old = earlier.proof.slice(earlier.proof.indexOf("\n\n") + 2);
    const ledger = wrapped(client.ledger, { head: async () => (++heads < 3 ? old : client.ledger.head()) });
    assert.partialDeepStrictEqual(await verifyJournal(wrapped(client, { ledger })), { size: 4, erased: 1 });
    assert.equal(heads, 3);
  });

  await t.test(
    "a printed history restores to the same digests, even if it was begun before the request",
    async () => {
      const after = (await run(0, ["read"], { env })).stdout;
      const sealed = (await recordsIn(stack.data)).slice(0, by + 1).map(digestOf);
      const ledger = ["--ledger", join(stack.data, "ledger")];
      for (const input of [after, before + after.split("\n").slice(by).join("\n")]) {
        const data = scratchDirectory();
        await run(0, ["restore", "-", "--data", data, ...ledger], { input });
        const records = (await recordsIn(data)).slice(0, by + 1);
        assert.deepEqual([records.map(digestOf), records[1].erased?.by], [sealed, by]);
        for (const file of globSync(join(data, "journal.db*")))
          assert.ok(!readFileSync(file).includes(SECRET));
      }
      writeFileSync(join(cwd, "cut"), after.split("\n").slice(0, by).join("\n"));
      const { stderr } = await run(1, ["restore", "cut", "--data", "never"], { cwd });
      assert.match(
        stderr,
        /offset 1 is erased by a request at offset 4, which is missing\. Restore a history that/,
      );
    },
  );

  await t.test("a backup from before the request is not adopted in silence", async () => {
    const snapshots = join(cwd, "older", "snapshots");
    cpSync(join(stack.data, "snapshots"), snapshots, { recursive: true });
    const restore = ["restore", "journal.db", "--data", "older", "--adopt"];
    for (const [code, flags, outcome] of [
      [1, [], "left"],
      [0, ["--discard"], "moved"],
    ]) {
      const { stores } = (await run(code, [...restore, ...flags], { cwd })).json;
      const result = stores.find(({ store }) => store === "erasures");
      assert.equal(result.outcome, outcome);
      assert.match(result.detail, /lacks the requests to erase at offset 4 \(.*, for offsets 1\)/);
    }
  });
});
