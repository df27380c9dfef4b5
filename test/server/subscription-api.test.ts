// A worker that has only HTTP.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { stackWithClient } from "../support/client.ts";

async function api(t) {
  const { stack, client } = await stackWithClient(t);
  async function call(status, method, path, body) {
    const text = typeof body === "object" ? JSON.stringify(body) : body;
    const answer = await stack.call(method, `/v1/subscriptions/${path}`, { body: text });
    assert.equal(answer.status, status, answer.text.slice(0, 300));
    return answer.body;
  }
  return { stack, client, call };
}

test("it creates, receives, fails, lists, retries and deletes", async (t) => {
  const { stack, client, call } = await api(t);
  await client.commitLines('{"id":12345678901234567890}\n{"id":12345678901234567891}\n');
  const definition = '{"filters": {"where": {"/id": 12345678901234567891}}, "maxAttempts": 1}';
  assert.partialDeepStrictEqual(await call(201, "PUT", "acme~mail", definition), {
    name: "acme/mail",
    filters: { where: '{"/id": 12345678901234567891}' },
    ...{ position: 0, lag: 2, parked: 0 },
  });
  await call(200, "PUT", "acme%2Fmail", definition);
  assert.equal((await call(409, "PUT", "acme~mail")).code, "subscription_conflict");

  const { entries, lease } = await call(200, "POST", "acme~mail/receive");
  assert.deepEqual(entries, (await stack.call("GET", "/v1/entries?from=1")).body.entries);
  assert.deepEqual(await call(200, "POST", "acme~mail/renew", { lease }), { lease, leaseMs: 30_000 });
  await call(200, "POST", "acme~mail/ack", { lease, failed: [{ offset: 1, reason: "no" }] });
  assert.equal((await call(409, "POST", "acme~mail/ack", { lease })).code, "lease_lost");
  assert.partialDeepStrictEqual(await call(200, "POST", "acme~mail/receive", {}), { lease: null });
  assert.partialDeepStrictEqual(await call(200, "GET", "acme~mail/parked"), {
    parked: [{ offset: 1, reason: "no", attempts: 1, entry: entries[0] }],
    next: null,
  });
  assert.deepEqual((await client.status()).subscriptions, [
    { name: "acme/mail", position: 2, lag: 0, parked: 1, failing: 0, leases: 0 },
  ]);
  assert.deepEqual(await call(200, "POST", "acme~mail/retry"), { count: 1 });
  assert.deepEqual((await call(200, "POST", "acme~mail/receive")).entries, entries);
  await call(200, "DELETE", "acme~mail");
  await call(404, "DELETE", "acme~mail");
});

test("bad input names its cause", async (t) => {
  const { call } = await api(t);
  await call(201, "PUT", "s");
  for (const [method, path, body, field] of [
    ["PUT", "a%20b", {}, "name"],
    ["PUT", "%ff", {}, "name"],
    ["PUT", "t", "{", "body"],
    ["PUT", "t", "[]", "body"],
    ["PUT", "t", "null", "body"],
    ["PUT", "t", { filter: {} }, "filter"],
    ["PUT", "t", { filters: { key: "a", stream: "b" } }, "filters"],
    ["PUT", "t", { filters: { where: [] } }, "where"],
    ["PUT", "t", { from: "-1" }, "from"],
    ["PUT", "t", { to: "https://example.com" }, "to"],
    ["POST", "s/receive", { limit: 1001 }, "limit"],
    ["POST", "s/receive", { wait: 21 }, "wait"],
    ["POST", "s/receive", { cancel: true, wait: 1 }, "cancel"],
    ["POST", "s/ack", { lease: null }, "lease"],
    ["POST", "s/ack", { lease: "x", failures: [] }, "failures"],
    ["POST", "s/ack", { lease: "x", failed: [3] }, "failed[0]"],
    ["POST", "s/discard", { offset: 3 }, "offset"],
  ]) {
    assert.equal((await call(400, method, path, body)).field, field);
  }
  await call(404, "GET", "t");
});

test("a batch and a page of parked entries hold no more than fits an answer, and lose nothing", async (t) => {
  const { client, call } = await api(t);
  // As JSON in Lambda's JSON, each of these is four times its size.
  for (let n = 0; n < 3; n++) await client.commit({ key: "k", text: '"'.repeat(900_000) });
  await call(201, "PUT", "s", { maxAttempts: 1 });
  for (const offset of [0, 1, 2]) {
    const { entries, lease } = await call(200, "POST", "s/receive");
    assert.deepEqual(
      entries.map((entry) => entry.offset),
      [offset],
    );
    await call(200, "POST", "s/ack", { lease, failed: [{ offset }] });
  }
  const { parked, next } = await call(200, "GET", "s/parked?from=1");
  assert.deepEqual([parked.length, parked[0].offset, next], [1, 1, 2]);
});

test("a waiting worker gets a new entry, and one that has hung up gets no lease", async (t) => {
  const { stack, client, call } = await api(t);
  await call(201, "PUT", "s", { leaseSeconds: 3600 });
  const headers = { authorization: `Bearer ${await stack.token()}` };
  const init = { method: "POST", headers, body: '{"wait":20}', signal: AbortSignal.timeout(200) };
  await assert.rejects(fetch(`${stack.url}/v1/subscriptions/s/receive`, init), { name: "TimeoutError" });
  await sleep(200);
  await client.commit({ key: "a", text: "" });
  assert.equal((await call(200, "POST", "s/receive")).entries.length, 1);
  const waiting = call(200, "POST", "s/receive", { wait: 20 });
  await sleep(50);
  await client.commit({ key: "b", text: "" });
  assert.partialDeepStrictEqual((await waiting).entries, [{ key: "b" }]);
});
