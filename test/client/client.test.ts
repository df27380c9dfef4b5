import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import { freePort } from "../../infra/local/ports.ts";
import { listen } from "../../infra/server/listen.ts";
import * as api from "../../shared/client/index.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import { secretOf, startOidc } from "../support/oidc.ts";
import { eventually } from "../support/scratch.ts";
import { startTcpProxy } from "../support/tcp-proxy.ts";
import { withoutId } from "../support/without-id.ts";

const { JournalClient, clientCredentials } = api;

/** A `fetch` whose first calls go to `steps`, as to a gateway in front of the journal. */
function scripted(...steps) {
  const send = (url, init) => {
    send.keys.push(init.headers.get("idempotency-key"));
    return (steps.shift() ?? fetch)(url, init);
  };
  return Object.assign(send, { keys: [] });
}
const answer = (status, body, headers) => () => Response.json(body, { status, headers });
const writtenBut = (step) => async (url, init) => {
  await (await fetch(url, init)).text();
  return step();
};

test("every route", async (t) => {
  const { client, checkpoint, stack } = await stackWithClient(t);
  const bytes = new Uint8Array([0, 255, 10]);
  assert.deepEqual(withoutId(await client.commit({ json: { a: 1 }, key: "a b+&/é" })), {
    offset: 0,
    replayed: false,
  });
  await client.commit({ bytes, contentType: "image/png" });
  const batch = [{ text: "\ufeffé\r\n", key: "t" }, { json: null }, { bytes }, { key: "t", op: "delete" }];
  assert.deepEqual(withoutId(await client.commitBatch(batch)), { firstOffset: 2, count: 4, replayed: false });
  assert.equal((await client.commitLines('{"id": 7}\n{"id":8}', { keyFrom: "/id" })).count, 2);

  const { entries, next, tail } = await client.read();
  assert.deepEqual([next, tail], [8, 8]);
  assert.deepEqual(
    [entries[0].key, entries[0].json(), entries[0].principal.subject],
    ["a b+&/é", { a: 1 }, "developer"],
  );
  assert.deepEqual([entries[1].bytes, entries[1].contentType, entries[4].bytes], [bytes, "image/png", bytes]);
  assert.deepEqual([entries[2].text(), entries[3].json(), entries[5].op], ["\ufeffé\r\n", null, "delete"]);
  assert.deepEqual([entries[6].key, entries[6].text()], ["7", '{"id": 7}']);

  const taken = await checkpoint();
  assert.deepEqual(await client.listCheckpoints(), [await client.getCheckpoint("latest")]);
  const first = await client.readSnapshot(taken.offset, { limit: 4 });
  const second = await client.readSnapshot(taken.offset, { from: first.next });
  assert.deepEqual(
    [...first.entries, ...second.entries].map(({ offset }) => offset),
    [0, 1, 3, 4, 6, 7],
  );
  assert.equal(second.next, null);
  await client.replay("local", { rebuild: true });
  await eventually(async () =>
    assert.deepEqual((await client.status()).sinks, [{ name: "local", position: 9, lag: 0 }]),
  );
  assert.ok((await new JournalClient({ url: `${stack.url}/`, token: "" }).metadata()).resource);
});

test("a null key is no key", async (t) => {
  const { client, entries } = await stackWithClient(t);
  await client.commit({ text: "a", key: null });
  assert.deepEqual(
    (await entries()).map(({ key }) => key),
    [undefined],
  );
});

test("no number changes in silence", async (t) => {
  const { client, entries } = await stackWithClient(t);
  const lossy = ["9007199254740993", "1152921504606846976", "0.1234567890123456789012", "1e999", "1e-999"];
  const fine = '[9007199254740991,0.10000000000000001,1.500000000000000000,1e300,"\\"9007199254740993"]';
  await client.commitLines([fine, ...lossy.map((number) => `{"n":${number},"m":1}`)].join("\n"));
  const [first, ...rest] = await entries();
  assert.deepEqual(first.json(), JSON.parse(fine));
  for (const [index, entry] of rest.entries()) {
    assert.throws(() => entry.json(), { code: "inexact_number" });
    assert.deepEqual(entry.json({ inexact: String }), { n: lossy[index], m: 1 });
  }
  for (const entry of [
    { json: [Number.NaN] },
    { json: 1n },
    { json: undefined },
    { text: "\ud800" },
    { a: 1 },
    "a",
  ]) {
    await assert.rejects(client.commit(entry), api.InvalidInputError);
  }
});

test("refusals are typed, and not tried again", async (t) => {
  const { client, stack, checkpoint, trim } = await stackWithClient(t, TRIMMING);
  const as = (token) => new JournalClient({ url: stack.url, token, onRetry: () => assert.fail("retried") });
  await client.commit({ text: "a" }, { idempotencyKey: "k" });
  await trim((await checkpoint()).nextEntryOffset);
  const cases = [
    [() => client.commitLines("1\nx"), api.InvalidInputError, (error) => error.details.line === 2],
    [() => as("nonsense").read(), api.UnauthorizedError, (error) => error.status === 401],
    [() => as("sec\nret").read(), api.UnauthorizedError, (error) => !error.message.includes("sec")],
    [async () => as(await stack.token({ scope: "journal:read" })).checkpoint(), api.ForbiddenError],
    [() => client.getCheckpoint(99), api.NotFoundError],
    [
      () => client.read({ from: 0 }),
      api.OffsetTrimmedError,
      (error) => error.start === 2 && error.checkpoint === 1,
    ],
    [() => client.commit({ bytes: new Uint8Array(2 ** 20 + 1) }), api.TooLargeError],
    [() => client.commit({ text: "b" }, { idempotencyKey: "k" }), api.IdempotencyKeyReusedError],
  ];
  for (const [call, Kind, check = () => true] of cases) {
    await assert.rejects(call, (error) => error instanceof Kind && check(error));
  }
});

test("a commit whose answer is lost is written once", async (t) => {
  const { stack, token, entries } = await stackWithClient(t);
  const proxy = await startTcpProxy({ target: Number(new URL(stack.url).port) });
  t.after(proxy.stop);
  let losses = 2;
  proxy.onRequest = (chunk, link) => {
    if (chunk.includes("POST") && losses-- > 0) link.loseAnswer();
    link.forward(chunk);
  };
  const bytes = Buffer.from("once");
  const commit = new JournalClient({ url: `http://${proxy.address}`, token }).commit({ bytes });
  bytes.fill(0);
  assert.deepEqual(withoutId(await commit), { offset: 0, replayed: true });
  assert.deepEqual(
    (await entries()).map((entry) => entry.text()),
    ["once"],
  );
});

test("after a try in doubt, no failure says that nothing was written", async (t) => {
  const { stack, token, client, entries } = await stackWithClient(t);
  const doubts = [
    answer(504, { code: "outcome_unknown" }),
    answer(503, { message: "Service Unavailable" }),
    () => Promise.reject(new TypeError("fetch failed", { cause: new Error("other side closed") })),
  ];
  const endings = [
    answer(503, { code: "unavailable" }, { "retry-after": "3600" }),
    answer(401, {}),
    answer(400, {}),
  ];
  for (const [index, doubt] of doubts.entries()) {
    const send = scripted(writtenBut(doubt), endings[index]);
    const error = await new JournalClient({ url: stack.url, token, fetch: send })
      .commit({ json: index })
      .catch((e) => e);
    assert.ok(error instanceof api.OutcomeUnknownError, error);
    assert.deepEqual(send.keys, [error.idempotencyKey, error.idempotencyKey]);
    assert.equal(
      (await client.commit({ json: index }, { idempotencyKey: error.idempotencyKey })).replayed,
      true,
    );
  }

  const controller = new AbortController();
  const aborting = scripted(writtenBut(() => new Promise(() => controller.abort())));
  const aborted = new JournalClient({ url: stack.url, token, fetch: aborting }).commit(
    { json: 3 },
    controller,
  );
  await assert.rejects(aborted, api.OutcomeUnknownError);
  const keyless = new JournalClient({ url: stack.url, token, fetch: scripted(writtenBut(doubts[0])) });
  await assert.rejects(keyless.commit({ json: 4 }, { idempotencyKey: false }), api.OutcomeUnknownError);
  assert.deepEqual(
    (await entries()).map((entry) => entry.json()),
    [0, 1, 2, 3, 4],
  );
});

test("what surely wrote nothing says so", async () => {
  const url = `http://127.0.0.1:${await freePort()}`;
  await assert.rejects(
    new JournalClient({ url, token: "t", retryForMs: 200 }).commit({ json: 1 }),
    api.UnavailableError,
  );
  const refusing = new JournalClient({
    url,
    token: "t",
    retryForMs: 0,
    fetch: answer(503, { code: "unavailable" }),
  });
  await assert.rejects(refusing.commit({ json: 1 }), api.UnavailableError);
  await assert.rejects(refusing.commit({ json: 1 }, { signal: AbortSignal.abort() }), { name: "AbortError" });
  const stranger = new JournalClient({ url, token: "t", fetch: answer(200, { ok: true }) });
  await assert.rejects(stranger.read(), { code: "unexpected_answer" });
});

test("it follows no redirect, and does not repeat a request that got one", async (t) => {
  const paths = [];
  const redirecting = createServer((request, response) => {
    paths.push(request.url);
    response.writeHead(307, { location: "/elsewhere" }).end();
  });
  const { url, stop } = await listen(redirecting, 0);
  t.after(stop);
  const client = new JournalClient({ url, token: "t", retryForMs: 500 });
  await assert.rejects(client.status(), { code: "unexpected_answer", status: 307 });
  await assert.rejects(client.replay("a"), { code: "unexpected_answer" });
  await assert.rejects(client.commit({ json: 1 }), { code: "outcome_unknown", message: /Check the URL/ });
  assert.deepEqual(paths, ["/v1/journal", "/v1/replays", "/v1/entries"]);
});

test("it waits as Retry-After says, longer each time, and gives up on a try that hangs", async (t) => {
  const { stack, token } = await stackWithClient(t);
  const delays = [];
  const send = scripted(
    answer(429, {}, { "retry-after": "1" }),
    () => new Promise(() => {}),
    answer(502, {}),
  );
  const onRetry = ({ delayMs }) => delays.push(delayMs);
  await new JournalClient({ url: stack.url, token, fetch: send, onRetry, timeoutMs: 1000 }).commit({
    json: 1,
  });
  assert.ok(delays[0] > 1000 && delays[1] <= 200 && delays[2] >= 200, `${delays}`);
});

test("client credentials: one token for many calls, and one refresh on 401", async (t) => {
  const oidc = await startOidc({
    clients: { "billing-service": {}, "form-service": { token_endpoint_auth_method: "client_secret_post" } },
  });
  t.after(oidc.stop);
  const { stack } = await stackWithClient(t, {
    environment: { AUTH_ISSUER: oidc.issuer, AUTH_AUDIENCE: oidc.audience },
  });
  const credentials = (clientId, more) =>
    clientCredentials({
      tokenUrl: oidc.tokenUrl,
      clientId,
      clientSecret: secretOf(clientId),
      scope: "journal:read",
      ...more,
    });
  const clientWith = (token, more) => new JournalClient({ url: stack.url, token, ...more });

  const token = credentials("billing-service");
  await Promise.all([1, 2, 3].map(() => clientWith(token).read()));
  assert.equal(oidc.count("/token"), 1);
  await Promise.all([1, 2, 3].map(() => clientWith(token, { fetch: scripted(answer(401, {})) }).read()));
  assert.equal(oidc.count("/token"), 2);
  const elsewhere = credentials("billing-service", { parameters: { audience: "https://other.example.com" } });
  await assert.rejects(clientWith(elsewhere).read(), api.UnauthorizedError);
  assert.equal(oidc.count("/token"), 4);

  oidc.down = true;
  const onRetry = () => Object.assign(oidc, { down: false });
  await clientWith(credentials("form-service", { method: "client_secret_post" }), { onRetry }).read();
  await assert.rejects(
    clientWith(credentials("billing-service", { clientSecret: "hunter2" })).read(),
    ({ message }) => /invalid_client/.test(message) && !message.includes("hunter2"),
  );
  assert.throws(
    () => credentials("billing-service", { tokenUrl: "http://issuer.example.com/token" }),
    /https/,
  );
});
