// The commit and read routes, through the local gateway.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { LIMITS } from "../../shared/journal/limits.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "../support/kafka.ts";
import { eventually } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";
import { withoutId } from "../support/without-id.ts";

const NDJSON = { "content-type": "application/x-ndjson" };

function assertProblem(response, status, code, fields = {}) {
  assert.equal(response.headers.get("content-type"), "application/problem+json");
  assert.deepEqual([response.status, response.body], [status, { ...response.body, status, code, ...fields }]);
}

function apiSuite(start) {
  let stack;
  before(async () => {
    stack = await start();
  });
  after(() => stack.stop());

  const get = (path, options) => stack.call("GET", path, options);
  const post = (path, body, headers) => stack.call("POST", path, { body, headers });
  const tail = async () => (await get("/v1/journal")).body.tail;
  const typed = (contentType) => (contentType ? { "content-type": contentType } : {});

  test("a new journal is empty, and has no checkpoint", async () => {
    assert.deepEqual(withoutId((await get("/v1/entries")).body), { entries: [], next: 0, tail: 0 });
    assert.deepEqual(withoutId((await get("/v1/entries?from=checkpoint")).body), {
      entries: [],
      next: 0,
      tail: 0,
    });
    assert.deepEqual((await get("/v1/checkpoints")).body, { checkpoints: [] });
    assertProblem(await get("/v1/checkpoints/latest"), 404, "not_found");
    assertProblem(await get("/v1/nothing"), 404, "not_found");
    const { sinks, index, ledger, archive: _, ...status } = (await get("/v1/journal")).body;
    assert.deepEqual(ledger, { size: 0, position: 0 });
    assert.equal(index.name, "journal.index");
    assert.deepEqual(withoutId([status, sinks.map(({ name }) => name)]), [
      { start: 0, tail: 0, checkpoint: null, subscriptions: [] },
      ["local"],
    ]);
  });

  test("an entry is read back with its key, type and principal, and no digit lost", async () => {
    const key = "a b/é&=+\u0000";
    const body = '{"id": 12345678901234567890.10}';
    const committed = await post(
      `/v1/entries?key=${encodeURIComponent(key)}`,
      body,
      typed("Application/JSON"),
    );
    assert.deepEqual(withoutId([committed.status, committed.body]), [201, { offset: 0 }]);
    const { text, body: page } = await get("/v1/entries");
    const { timestamp, json, ...entry } = page.entries[0];
    const principal = { issuer: "urn:serverless-journal:dev", subject: "developer", clientId: "journal-dev" };
    assert.deepEqual(entry, { type: "entry", offset: 0, key, contentType: "Application/JSON", principal });
    assert.ok(text.includes(`"json":${body}`));
    assert.ok(Math.abs(timestamp - Date.now()) < 600_000);
  });

  test("any bytes come back exactly, as JSON, text or base64", async () => {
    const cases = [
      ["text/plain", "line\r\n\u001b[0m", "text"],
      ["application/x-www-form-urlencoded", "a=1&b=%zz+", "text"],
      ["application/json", '{"a":1}],"next":0}', "text"],
      ["application/json", "\ufeff{}", "text"],
      ["application/example+json", Buffer.from([0x22, 0xff, 0x22]), "base64"],
      ["application/cloudevents+json; charset=UTF-8", " [1]\n", "json"],
      ["text/plain; charset=utf-16le", Buffer.from("hi", "utf16le"), "base64"],
      ["application/octet-stream", "ascii", "base64"],
      [undefined, "", "text"],
      [undefined, Buffer.alloc(LIMITS.entryBytes, 1), "base64"],
    ];
    for (const [contentType, value, form] of cases) {
      const { offset } = (await post("/v1/entries", Buffer.from(value), typed(contentType))).body;
      const [entry] = (await get(`/v1/entries?from=${offset}`)).body.entries;
      assert.deepEqual(
        ["json", "text", "base64"].filter((name) => name in entry),
        [form],
        contentType,
      );
      if (form === "text") assert.equal(entry.text, value);
      const [exact] = (await get(`/v1/entries?from=${offset}&encoding=base64`)).body.entries;
      assert.ok(Buffer.from(exact.base64, "base64").equals(Buffer.from(value)));
    }
  });

  test("the largest batch is contiguous, and pages give each record once", async () => {
    const from = await tail();
    const lines = Array.from({ length: LIMITS.batchEntries }, (_, id) =>
      JSON.stringify({ id, pad: "x".repeat(390) }),
    );
    const { status, body } = await post("/v1/batches?keyFrom=/id", lines.join("\n"), NDJSON);
    assert.deepEqual(withoutId([status, body]), [201, { firstOffset: from, count: lines.length }]);
    const keys = [];
    for (let next = from; next < from + lines.length; ) {
      const page = (await get(`/v1/entries?from=${next}&limit=10000`)).body;
      keys.push(...page.entries.map(({ key }) => Number(key)));
      next = page.next;
    }
    assert.deepEqual(keys, [...lines.keys()]);
    const { entries, next } = (await get(`/v1/entries?from=${from + 5}&limit=2`)).body;
    assert.deepEqual([entries.map(({ offset }) => offset), next], [[from + 5, from + 6], from + 7]);
  });

  test("a page stops at what fits Lambda's response", async () => {
    const from = await tail();
    for (let i = 0; i < 5; i++) await post("/v1/entries", randomBytes(LIMITS.entryBytes));
    const page = (await get(`/v1/entries?from=${from}`)).body;
    assert.deepEqual([page.entries.length, page.next, page.tail], [4, from + 4, from + 5]);
  });

  test("a long poll ends with the next commit, or empty", async () => {
    const from = await tail();
    assert.deepEqual(withoutId((await get("/v1/entries?from=latest&wait=1")).body), {
      entries: [],
      next: from,
      tail: from,
    });
    const waiting = get(`/v1/entries?from=${from}&wait=20`);
    await sleep(200);
    await post("/v1/entries", "news");
    assert.deepEqual(
      (await waiting).body.entries.map(({ text }) => text),
      ["news"],
    );
  });

  test("bad input is named, and writes nothing", async () => {
    const before = await tail();
    const fields = {
      "/v1/entries?op=drop": "op",
      "/v1/entries?op=delete": "key",
      "/v1/entries?key=": "key",
      "/v1/entries?key=a&key=b": "key",
      "/v1/entries?key=%ff": "key",
      "/v1/entries?kye=a": "kye",
    };
    for (const [path, field] of Object.entries(fields)) {
      assertProblem(await post(path, "x"), 400, "invalid_input", { field });
    }
    for (const query of [
      "from=-1",
      "from=1e3",
      "from=9007199254740992",
      "limit=0",
      "limit=10001",
      "wait=21",
      "encoding=hex",
    ]) {
      assertProblem(await get(`/v1/entries?${query}`), 400, "invalid_input", { field: query.split("=")[0] });
    }
    for (const key of ["", '"open', "k".repeat(256)]) {
      assertProblem(await post("/v1/entries", "x", { "idempotency-key": key }), 400, "invalid_input", {
        field: "Idempotency-Key",
      });
    }
    assertProblem(await get("/v1/checkpoints/first"), 400, "invalid_input", { field: "offset" });
    assertProblem(await post("/v1/batches", '{"a":1}\n{"a":', NDJSON), 400, "invalid_input", { line: 2 });
    assertProblem(await post(`/v1/entries?key=${"k".repeat(513)}`, "x"), 413, "too_large", { limit: 512 });
    assertProblem(await post("/v1/entries", Buffer.alloc(LIMITS.entryBytes + 1)), 413, "too_large");
    assertProblem(await post("/v1/entries", Buffer.alloc(7 * 1024 * 1024)), 413, "too_large");
    assertProblem(await post("/v1/batches", "1\n".repeat(10_001), NDJSON), 413, "too_large");
    assert.equal(await tail(), before);
  });

  test("every route wants a token with its own scope", async () => {
    const before = await tail();
    for (const [key, { scope, orScope }] of Object.entries(ROUTES)) {
      const [method, path] = key.replace("{offset}", "0").replace("{file}", "app.css").split(" ");
      if (scope === null) {
        assert.equal((await stack.call(method, path, { token: null })).status, 200);
        continue;
      }
      assertProblem(await stack.call(method, path, { token: null }), 401, "unauthorized");
      assertProblem(
        await stack.call(method, path, { token: `${await stack.token()}x` }),
        401,
        "unauthorized",
      );
      const others = ["journal:read", "journal:write", "journal:admin"].filter(
        (each) => each !== scope && each !== orScope,
      );
      const refused = await stack.call(method, path, {
        token: await stack.token({ scope: `${others.join(" ")} ${scope}x` }),
      });
      assertProblem(refused, 403, "insufficient_scope", { scope });
      assert.match(refused.headers.get("www-authenticate"), /insufficient_scope/);
    }
    assert.equal(await tail(), before);
  });

  test("a checkpoint is a record, a snapshot to page, and a place to read from", async () => {
    await post("/v1/batches?keyFrom=/id", '{"id":"kept","v":1}\n{"id":"gone"}\n{"id":"kept","v":2}', NDJSON);
    const from = (await post("/v1/entries?key=gone&op=delete")).body.offset - 3;
    const offset = from + 4;
    const checkpoint = { offset, lastEntryOffset: offset - 1, nextEntryOffset: offset + 1 };
    for (let i = 0; i < 2; i++) {
      const { status, body } = await post("/v1/checkpoints");
      assert.deepEqual([status, body], [202, checkpoint]);
    }
    const { timestamp, ...completed } = await eventually(async () => {
      const { status, body } = await get(`/v1/checkpoints/${offset}`);
      assert.equal(status, 200);
      return body;
    });
    assert.deepEqual(completed, checkpoint);
    assert.deepEqual((await get(`/v1/entries?from=${offset}`)).body.entries, [
      { type: "checkpoint", timestamp, ...checkpoint },
    ]);
    assert.deepEqual((await get("/v1/checkpoints")).body.checkpoints, [
      (await get("/v1/checkpoints/latest")).body,
    ]);

    const first = (await get(`/v1/checkpoints/${offset}/entries?from=${from - 1}&limit=1`)).body;
    assert.deepEqual([first.entries[0].text, first.next], ["news", from + 2]);
    const last = (await get(`/v1/checkpoints/${offset}/entries?from=${first.next}&limit=1`)).body;
    assert.deepEqual([last.entries[0].json, last.next], [{ id: "kept", v: 2 }, null]);

    await post("/v1/entries", "after");
    assert.deepEqual(
      (await get("/v1/entries?from=checkpoint")).body.entries.map(({ text }) => text),
      ["after"],
    );
    await eventually(async () => {
      const { sinks, checkpoint } = (await get("/v1/journal")).body;
      assert.deepEqual(
        [sinks, checkpoint.offset],
        [[{ name: "local", position: offset + 2, lag: 0 }], offset],
      );
    });
  });

  test("no token and no entry reaches the log", async () => {
    assert.ok(stack.logs.length > 50);
    assert.doesNotMatch(stack.logs.join(""), /eyJ|news|12345678901234567890/);
  });
}

const environment = { JOURNAL_LOG_LEVEL: "info" };

describe("the API, embedded", () => apiSuite(() => startTestStack({ environment })));

describe("the API, on Kafka", { skip: skipWithoutKafka }, () => {
  let kafka;
  apiSuite(async () => {
    kafka = await sharedKafka();
    return startTestStack({ environment, brokers: kafka.brokers, topic: newTopic() });
  });
  after(() => kafka.stop());
});
