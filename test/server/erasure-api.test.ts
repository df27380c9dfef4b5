// The routes of erasure, and what old and new clients make of a tombstone.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { after, test } from "node:test";
import { JournalClient } from "../../shared/client/index.ts";
import { PACKED_PAGE_TYPE } from "../../shared/portable/pages/packed-page.ts";
import { JournalClient as SecondRelease } from "../fixtures/released-clients/5920c60.js";
import { JournalClient as FirstRelease } from "../fixtures/released-clients/ad135b7.js";
import { runExample } from "../support/command.ts";
import { checkAnswer } from "../support/openapi.ts";
import { eventually } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

const stack = await startTestStack();
after(stack.stop);
const { url } = stack;
const token = await stack.token();
const client = new JournalClient({ url, token });
const REQUEST = 121;
const erased = { by: REQUEST, valueHash: hash("sha256", "1", "hex") };

async function call(method, path, body, { scope, ...headers } = {}) {
  const answer = await stack.call(method, path, {
    token: scope ? await stack.token({ scope }) : token,
    body: typeof body === "object" && !Buffer.isBuffer(body) ? JSON.stringify(body) : body,
    headers: { "content-type": "application/octet-stream", ...headers },
  });
  checkAnswer(method, path, { ...answer, contentType: answer.headers.get("content-type") });
  return answer;
}
const post = (...rest) => call("POST", "/v1/erasures", ...rest);
const get = (path, scope) => call("GET", path, undefined, scope && { scope });
const tail = async () => (await client.read({ from: "latest" })).tail;

await client.commitBatch(Array.from({ length: 120 }, (_, n) => ({ key: `acme/${n}`, json: n })));
const marker = (await client.checkpoint()).offset;
const FIRST = [{ offsets: "1, 3-4", reason: "ticket 12" }, { "idempotency-key": "once" }];
assert.deepEqual((await post(...FIRST)).body, { offset: REQUEST });
await eventually(async () => assert.ok((await client.erasure(REQUEST)).hidden));

test("bad input is named, and writes nothing", async () => {
  const [reason, offsets] = ["r", "0"];
  const refused = {
    erasure: ["", "{", "[]", "null", "7", Buffer.from([0xff])],
    offsets: [
      ...[undefined, null, 0, "", " ", "1,", "-1", "5-3", "1.5", "1e3", "x", "1-2-3", "9".repeat(16)],
      ...[[], [-1], [0.5], ["0"], [2 ** 53], {}, "0-9999", [marker], `${REQUEST}`],
    ].map((each) => ({ offsets: each, reason })),
    reason: [undefined, null, 1, "", " \n", "r".repeat(257), "\ud83d"].map((each) => ({
      offsets,
      reason: each,
    })),
    key: [{ offsets, reason, key: "acme/0" }],
  };
  const before = await tail();
  for (const [field, bodies] of Object.entries(refused)) {
    for (const body of bodies) {
      const answer = await post(body);
      assert.deepEqual([answer.status, answer.body.field], [400, field], JSON.stringify(body));
    }
  }
  const tooMany = await post({ offsets: "0-100000", reason });
  assert.deepEqual([tooMany.status, tooMany.body.limit], [413, 100_000]);
  assert.equal((await post({ offsets, reason }, { "journal-id": "another" })).status, 412);
  for (const path of ["/v1/erasures/x", "/v1/erasures/-1", "/v1/erasures?before=x", "/v1/erasures?from=0"])
    assert.equal((await get(path)).status, 400, path);
  for (const offset of [0, marker, 9999]) assert.equal((await get(`/v1/erasures/${offset}`)).status, 404);
  for (const path of ["/v1/entries?op=erase", "/v1/batches"]) {
    const body = { entries: [{ op: "erase", json: { offsets, reason } }] };
    assert.equal((await call("POST", path, body, { "content-type": "application/json" })).status, 400);
  }
  assert.equal(await tail(), before);
});

test("a repeated idempotency key gets the first answer, and is refused for another request", async () => {
  const before = await tail();
  const { body, headers } = await post(...FIRST);
  assert.deepEqual([body, headers.get("idempotent-replayed")], [{ offset: REQUEST }, "true"]);
  assert.equal((await post({ ...FIRST[0], offsets: "2" }, FIRST[1])).body.code, "idempotency_key_reused");
  // Nor does an ordinary entry with the same bytes stand in for a request.
  const same = { offsets: "2", reason: "r" };
  await client.commit({ json: same }, { idempotencyKey: "entry" });
  assert.equal((await post(same, { "idempotency-key": "entry" })).body.code, "idempotency_key_reused");
  assert.equal(await tail(), before + 1);
});

test("only journal:erase erases, and it or journal:read sees the requests", async () => {
  const asked = { offsets: [1], reason: "again" };
  for (const scope of ["journal:read journal:write journal:admin", "journal:erase:acme/ journal:write:acme/"])
    assert.equal((await post(asked, { scope })).body.scope, "journal:erase");
  const { offset } = (await post(asked, { scope: "journal:erase" })).body;
  for (const [scope, status] of Object.entries({
    "journal:erase": 200,
    "journal:read": 200,
    "journal:write journal:admin": 403,
    "journal:read:acme/": 403,
  })) {
    for (const path of ["/v1/erasures", `/v1/erasures/${offset}`])
      assert.equal((await get(path, scope)).status, status, `${scope} ${path}`);
  }
  assert.equal((await get("/v1/entries", "journal:erase")).status, 403);
  const { erasures } = (await get(`/v1/erasures?before=${offset}`)).body;
  assert.deepEqual(
    erasures.map(({ offset, count, reason, principal }) => [offset, count, reason, principal.subject]),
    [[REQUEST, 3, "ticket 12", "developer"]],
  );
});

test("a tenant gets the tombstone, and never the request", async () => {
  const { body, text } = await get("/v1/entries?prefix=acme/", "journal:read:acme/");
  const { timestamp: _, principal: __, ...tombstone } = body.entries[1];
  assert.deepEqual(tombstone, {
    type: "entry",
    offset: 1,
    key: "acme/1",
    contentType: "application/json",
    erased,
  });
  assert.doesNotMatch(text, /ticket/);
  for (const path of ["/v1/entries", "/v1/entries?encoding=base64", "/v1/state?key=acme/1"]) await get(path);
});

test("no route of a subscription serves a value, or a reason that quotes it, once it is hidden", async () => {
  const { offset } = await client.commit({ key: "quoted", text: "secret" });
  await client.createSubscription("mail", { filters: { key: "quoted" }, maxAttempts: 1 });
  const headers = { "content-type": "application/json" };
  const ask = (method, path, body) =>
    stack.call(method, `/v1/subscriptions${path}`, { headers, body: body && JSON.stringify(body) });
  const { lease } = (await ask("POST", "/mail/receive", {})).body;
  await ask("POST", "/mail/ack", { lease, failed: [{ offset, reason: "Cannot parse secret" }] });
  assert.equal((await client.parked("mail")).parked[0].reason, "Cannot parse secret");
  const request = await client.erase({ offsets: [offset], reason: "asked" });
  await eventually(async () => assert.ok((await client.erasure(request.offset)).hidden));
  for (const path of ["", "/mail", "/mail/parked"]) {
    const { status, text } = await ask("GET", path);
    assert.deepEqual([status, text.includes("secret")], [200, false], path);
  }
  await client.retryParked("mail");
  const { text, body } = await ask("POST", "/mail/receive", {});
  assert.deepEqual([body.entries[0].erased.by, text.includes("secret")], [request.offset, false]);
});

test("released clients go on reading, and get an error from json() for an erased entry", async (t) => {
  const types = new Set();
  const realFetch = fetch;
  // A client that is given a `fetch` asks for no packed page.
  t.mock.method(globalThis, "fetch", async (...request) => {
    const response = await realFetch(...request);
    types.add(response.headers.get("content-type").split(";")[0]);
    return response;
  });
  await eventually(() => client.getCheckpoint(marker));
  for (const Client of [FirstRelease, SecondRelease, JournalClient]) {
    const reader = new Client({ url, token });
    const [small, large] = [await reader.read({ limit: 5 }), await reader.read()];
    for (const { entries } of [small, large, await reader.readSnapshot(marker)]) {
      assert.deepEqual([entries[0].json(), entries[2].json()], [0, 2]);
      assert.throws(() => entries[1].json(), Client === JournalClient ? { code: "erased" } : SyntaxError);
    }
    assert.deepEqual(large.entries[REQUEST].json(), { offsets: "1,3-4", reason: "ticket 12" });
  }
  assert.deepEqual(types, new Set(["application/json", PACKED_PAGE_TYPE]));
});

test("the example erases a user's entries", async () => {
  const { stdout, stderr } = await runExample("erase.ts", { JOURNAL_URL: url, JOURNAL_TOKEN: token }).ended;
  assert.match(
    stdout,
    /^snapshots: erased .*^profile-u17 was erased by the request at offset \d+\n$/ms,
    stderr,
  );
  assert.doesNotMatch((await get("/v1/entries")).text, /ada@|London/);
});
