// The ledger's routes, as other people's tools and our own client see them.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { listen } from "../../infra/server/listen.ts";
import { JournalClient, verifyReceipt } from "../../shared/client/index.ts";
import { apiOn } from "../support/client.ts";
import { journal, runExample, startProgram } from "../support/command.ts";
import { goProgram, skipWithoutGo } from "../support/go.ts";
import { ledgerRig, tamper } from "../support/ledger.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const sealedUpTo = (client, position) =>
  eventually(async () => assert.equal((await client.status()).ledger.position, position));

/** A journal that is there before its stack, which seals it when it starts. */
async function sealedStack(t, count, environment) {
  // With older entries a checkpoint would be due within a minute, and its marker would add a leaf.
  const rig = ledgerRig(t, { since: Date.now() - 20_000 });
  await rig.commit(count);
  const context = await apiOn(t, { data: join(rig.path, ".."), environment });
  await sealedUpTo(context.client, count);
  return context;
}

/** The same API, with one bit changed in the answers to paths that match. */
async function damaging(t, url, pattern, at) {
  const server = createServer(async (request, response) => {
    const answer = await fetch(url + request.url, {
      headers: { authorization: request.headers.authorization },
    });
    const body = Buffer.from(await answer.arrayBuffer());
    if (pattern.test(request.url)) body[(at + body.length) % body.length] ^= 1;
    response.writeHead(answer.status, { "content-type": answer.headers.get("content-type") }).end(body);
  });
  const listening = await listen(server, 0);
  t.after(listening.stop);
  return listening.url;
}

test("Go's sumdb and Tessera's fsck accept the ledger, and they and our own command refuse a damaged one", {
  skip: skipWithoutGo,
}, async (t) => {
  const environment = {
    JOURNAL_SKIP_OFFSETS: "7-9",
    JOURNAL_SINKS: `none=sqlite:${join(scratchDirectory(), "sink.db")}`,
  };
  const program = await goProgram(join(import.meta.dirname, "../support/ledger-check"));
  const { stack, client, token } = await sealedStack(t, 66_000, environment);
  const key = await client.ledger.key();
  const check = async (tool, url) =>
    (await startProgram(program, [tool, `${url}/v1/ledger/`, key, token, "0", "300", "65538", "65999"]).ended)
      .stdout;
  const { offset } = await client.erase({ offsets: "0,300", reason: "asked" });
  await eventually(async () => {
    const { copies } = await client.erasure(offset);
    assert.equal(copies.find(({ name }) => name === "archive")?.state, "erased");
  });
  for (const tool of ["sumdb", "fsck"]) assert.equal(await check(tool, stack.url), "accepted: 65998\n");

  for (const [pattern, at] of [
    [/checkpoint$/, -10],
    [/entries\/001$/, (297 - 256) * 42 + 20],
    [/tile\/0\/001$/, 0],
    [/tile\/1\/000$/, 40],
    [/tile\/2\/000/, 0],
  ]) {
    const url = await damaging(t, stack.url, pattern, at);
    const verdicts = await Promise.all(["sumdb", "fsck"].map((tool) => check(tool, url)));
    for (const verdict of verdicts) assert.match(verdict, /^refused: /, `${pattern}`);
    // It makes the hashes of level 0 from the leaves.
    if (pattern.test("tile/0/001")) continue;
    const { code, stderr } = await journal(["verify", "--key", key, "--skip", "7-9"], {
      env: { JOURNAL_URL: url, JOURNAL_TOKEN: token },
    });
    assert.deepEqual([code, /Not verified/.test(stderr)], [1, true], stderr);
  }
});

test("the routes need journal:read, and refuse what is not sealed or not a tile", async (t) => {
  const { stack, client, get } = await sealedStack(t, 300);
  const token = await stack.token({ scope: "journal:write" });
  for (const path of ["checkpoint", "key", "tile/0/000", "proof?offset=0"]) {
    assert.equal((await stack.call("GET", `/v1/ledger/${path}`, { token: null })).status, 401);
    assert.equal((await stack.call("GET", `/v1/ledger/${path}`, { token })).status, 403);
  }
  await client.commit({ text: "new" });
  assert.match((await get("/v1/ledger/proof?offset=300", 404)).detail, /not sealed yet/);
  for (const query of ["", "?offset=-1", "?offset=x", "?index=1"]) await get(`/v1/ledger/proof${query}`, 400);
  for (const path of [
    "0/001",
    "0/001.p/45",
    "1/000.p/2",
    "2/000.p/1",
    "63/000",
    "entries/x999/x999/x999/x999/999",
    "0/1",
    "..%2fseals",
  ]) {
    await get(`/v1/ledger/tile/${path}`, 404);
  }
  // The tiles of every earlier head are still there.
  const [part, full] = [await client.ledger.tile("entries/000.p/3"), await client.ledger.tile("entries/000")];
  assert.deepEqual([part, full.length], [full.slice(0, 3 * 42), 256 * 42]);
  await assert.rejects(client.ledger.tile("../key"), { code: "invalid_input" });
  await assert.rejects(client.ledger.receipt(300), { name: "NotFoundError" });
});

test("a private cache may keep a tile, but never for another token or another ledger", async (t) => {
  const environment = { STACK_CORS_ORIGINS: "*" };
  const [old, fresh] = [await sealedStack(t, 300, environment), await apiOn(t)];
  await fresh.client.commitLines("1\n".repeat(300));
  await fresh.checkpoint();
  const [origin] = (await old.client.ledger.head()).split("\n");
  for (const tile of ["0/000", "entries/000", "0/001.p/44"]) {
    const path = `/v1/ledger/tile/${tile}`;
    const [first, named] = [
      await old.stack.call("GET", path, { headers: { origin: "https://app.example" } }),
      await old.stack.call("GET", `${path}?origin=${origin}`),
    ];
    assert.equal(first.headers.get("cache-control"), "private, no-cache");
    assert.equal(named.headers.get("cache-control"), "private, max-age=31536000, immutable");
    assert.equal(named.text, first.text);
    for (const { headers } of [first, named])
      assert.equal(headers.get("vary"), "authorization, journal-id, origin");

    const headers = { "if-none-match": `"other", W/${first.headers.get("etag")}` };
    const statusOf = async ({ stack }, options) =>
      (await stack.call("GET", path, { headers, ...options })).status;
    assert.deepEqual(
      [await statusOf(old), await statusOf(old, { token: null }), await statusOf(fresh)],
      [304, 401, 200],
    );
    assert.equal((await fresh.get(`${path}?origin=${origin}`, 404)).field, "origin");
  }
  for (const path of ["checkpoint", "key", "proof?offset=0", `tile/0/001?origin=${origin}`])
    assert.equal(
      (await old.stack.call("GET", `/v1/ledger/${path}`)).headers.get("cache-control"),
      "no-store",
    );
});

test("the client gives no receipt that does not hold", async (t) => {
  const { stack, client } = await sealedStack(t, 3);
  const { record } = await verifyReceipt(await client.ledger.receipt(1), await client.ledger.key());
  assert.equal(record.text(), "value 1");
  tamper(join(stack.data, "journal.db"), `UPDATE journal_records SET timestamp = 1 WHERE "offset" = 1`);
  await assert.rejects(client.ledger.receipt(1), { code: "invalid_proof" });

  const other = createServer((_, response) =>
    response.writeHead(200, { "content-type": "text/html" }).end("<p>"),
  );
  const { url, stop } = await listen(other, 0);
  t.after(stop);
  await assert.rejects(new JournalClient({ url, token: "t" }).ledger.key(), { code: "unexpected_answer" });
});

test("the example gets a receipt, and checks it", async (t) => {
  const { env } = await apiOn(t);
  const example = runExample("receipt.ts", env);
  await once(example.child, "close");
  assert.match(example.stdout, /^Proven: \S+ wrote \{"cents":250\} at offset 0$/m, example.stderr);
});

test("the example stops when the log cannot be sealed", { timeout: 60_000 }, async (t) => {
  const { stack, env } = await sealedStack(t, 3);
  tamper(join(stack.data, "journal.db"), "UPDATE journal_records SET timestamp = 1");
  const example = runExample("receipt.ts", env);
  t.after(() => example.child.kill());
  assert.match((await example.ended).stderr, /The log cannot be sealed: \S/);
});
