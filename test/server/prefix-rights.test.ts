// Two tenants on one journal. Each route is tried, so a new one needs a line here before the tests pass.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { JournalClient } from "../../shared/client/index.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { journal, jsonLines, startJournal } from "../support/command.ts";
import { eventually } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

const JSON_BODY = "application/json";
const NDJSON = "application/x-ndjson";
const envelope = (entries, expect) => ["", JSON.stringify({ entries, expect }), JSON_BODY];
const inside = { key: "acme/k", json: 1 };

/** For each route, what `acme/` may ask and what it may not, as `[query, body, type]`. */
const REQUESTS = {
  "POST /v1/entries": {
    allowed: [
      "key=acme/k",
      "stream=acme/s",
      "key=acme/",
      "key=acme/gone&op=delete",
      "stream=acme/new&expect=0",
    ],
    refused: [
      "",
      "key=globex/k",
      "key=acme",
      "key=acme2/k",
      "key=Acme/k",
      "key=x/acme/k",
      "key=globex/k&op=delete",
      "stream=globex/s",
      "stream=globex/s&expect=99",
    ],
  },
  "POST /v1/batches": {
    allowed: [
      envelope([inside, { stream: "acme/t", json: 1 }], { "acme/t": 0, "acme/u": 0 }),
      ["stream=acme/s", "1\n2", NDJSON],
      ["keyFrom=/id", '{"id":"acme/a"}\n{"id":"acme/b"}', NDJSON],
      ["keyFrom=/id", "id,n\nacme/a,1", "text/csv"],
    ],
    refused: [
      envelope([inside, { key: "globex/k", json: 1 }]),
      envelope([inside, { stream: "globex/s", json: 1 }]),
      envelope([inside, { json: 1 }]),
      envelope([inside], { "globex/s": 99 }),
      ["", "1\n2", NDJSON],
      ["stream=globex/s", "1", NDJSON],
      ["keyFrom=/id", '{"id":"acme/a"}\n{"id":"globex/b"}', NDJSON],
      ["keyFrom=/id", "id,n\nacme/a,1\nglobex/b,2", "text/csv"],
    ],
  },
  "GET /v1/caller": { allowed: [""] },
  "GET /console": { allowed: [""] },
  "GET /console/{file}": { allowed: [""] },
  "GET /v1/entries": {
    allowed: [
      "key=acme/k",
      "stream=acme/s",
      "prefix=acme/",
      "prefix=acme/k&order=desc",
      "prefix=acme/&subject=developer",
      "prefix=acme/&from=checkpoint",
      "prefix=acme/&since=0&encoding=base64",
    ],
    refused: [
      "",
      "from=0",
      "from=latest",
      "order=desc",
      "subject=developer",
      "since=0",
      "where={}",
      "key=globex/k",
      "stream=globex/s",
      "prefix=acme",
      "prefix=a",
      "prefix=acme/&stream=globex/s",
      "key=acme/k&stream=globex/s",
    ],
  },
  "GET /v1/state": {
    allowed: ["key=acme/k"],
    refused: ["key=globex/k", "key=globex/none", "key=globex/k&before=99"],
  },
  "GET /v1/streams": { allowed: ["prefix=acme/"], refused: ["", "prefix=acme", "prefix=globex/"] },
  "GET /v1/journal": { refused: [""] },
  "POST /v1/checkpoints": { refused: [""] },
  "GET /v1/checkpoints": { refused: [""] },
  "GET /v1/checkpoints/latest": { refused: [""] },
  "GET /v1/checkpoints/{offset}": { refused: [""] },
  "GET /v1/checkpoints/{offset}/entries": { refused: [""] },
  "GET /v1/ledger/checkpoint": { allowed: [""] },
  "GET /v1/ledger/tile/{path+}": { refused: [""] },
  "GET /v1/ledger/key": { allowed: [""] },
  // Another's entry gets 404, which tenant-receipts.test.ts checks.
  "GET /v1/ledger/proof": { allowed: ["offset=2", "offset=3"] },
  "POST /v1/erasures": { refused: [["", '{"offsets":"2","reason":"its own"}', JSON_BODY]] },
  "GET /v1/erasures": { refused: [""] },
  "GET /v1/erasures/{offset}": { refused: [""] },
  "POST /v1/replays": { refused: [["", '{"sink":"local"}', JSON_BODY]] },
  "GET /.well-known/oauth-protected-resource": { allowed: [""] },
};

let stack;
let token;
let checkpoint;
const clientWith = (given) => new JournalClient({ url: stack.url, token: given });
const entryCount = async () =>
  (await Array.fromAsync(clientWith(await stack.token()).entries())).filter(({ type }) => type === "entry")
    .length;

before(async () => {
  stack = await startTestStack();
  token = await stack.token({
    scope: "journal:read:acme/ journal:write:acme/ journal:admin:acme/ journal:erase:acme/",
  });
  const all = clientWith(await stack.token());
  const others = [{ key: "globex/k" }, { stream: "globex/s" }, { key: "acme/k" }, { stream: "acme/s" }, {}];
  await eventually(() =>
    all.commitBatch(others.map((place) => ({ ...place, text: `of ${Object.values(place)}` }))),
  );
  checkpoint = (await all.checkpoint()).offset;
  await eventually(() => all.getCheckpoint(checkpoint));
  await eventually(() => all.ledger.proof(checkpoint));
});
after(() => stack.stop());

for (const route of Object.keys(ROUTES)) {
  test(route, async () => {
    const { allowed = [], refused = [] } = REQUESTS[route];
    const [method, pattern] = route.split(" ");
    const path = pattern
      .replace("{offset}", checkpoint)
      .replace("{path+}", "entries/000.p/1")
      .replace("{file}", "app.css");
    const send = (request, as) => {
      const [query, body, type] = [request].flat();
      return stack.call(method, `${path}?${query}`, {
        token: as,
        body,
        headers: type && { "content-type": type },
      });
    };
    const { scope, names } = ROUTES[route];
    assert.equal(refused.length > 0, scope !== null && !["nowhere", "record"].includes(names));
    const before = await entryCount();
    for (const request of refused) {
      const { status, body, text } = await send(request, token);
      assert.deepEqual([status, body.code], [403, "insufficient_scope"], String(request));
      assert.doesNotMatch(text, /globex|actual|"tail"/);
    }
    assert.equal(await entryCount(), before);
    // Each is refused for its names alone.
    for (const request of refused)
      assert.ok([200, 201, 202, 404, 409].includes((await send(request)).status), String(request));
    for (const request of allowed) {
      const { status, text } = await send(request, token);
      assert.ok(status < 300, `${request}: ${text}`);
      assert.doesNotMatch(text, /globex|"checkpoint"/);
    }
  });
}

test("a prefix to read is no right to write, nor the other way; several add up, and a whole scope wins", async () => {
  for (const [scope, expected] of [
    ["journal:read:acme/", [200, 403]],
    ["journal:write:acme/", [403, 201]],
    ["journal:read: journal:write:", [403, 403]],
    ["journal:read:x/ journal:read:acme/ journal:write:acme/k journal:write:y/", [200, 201]],
    ["journal:read:x/ journal:read journal:write:x/", [200, 403]],
  ]) {
    const as = { token: await stack.token({ scope }) };
    const answers = [
      await stack.call("GET", "/v1/state?key=acme/k", as),
      await stack.call("POST", "/v1/entries?key=acme/k", as),
    ];
    assert.deepEqual(
      answers.map(({ status }) => status),
      expected,
      scope,
    );
  }
});

test("a tenant's cursor does not show where a subject has written under other names", async () => {
  const { body } = await stack.call("POST", "/v1/entries?key=acme/cursor");
  for (const key of ["globex/a", "globex/b"]) await stack.call("POST", `/v1/entries?key=${key}`);
  const path = "/v1/entries?prefix=acme/cursor&subject=developer&limit=1";
  assert.equal((await stack.call("GET", path, { token })).body.next, body.offset + 1);
});

test("a tenant's client follows its prefix, updates a stream, and is elected", async () => {
  const client = clientWith(token);
  await client.commit({ key: "acme/followed", text: "first" });
  for await (const event of client.follow({ prefix: "acme/fol" })) {
    assert.equal(event.text(), "first");
    break;
  }
  const stopping = new AbortController();
  const next = client.follow({ key: "acme/followed", from: "latest", signal: stopping.signal }).next();
  const writing = setInterval(() => client.commit({ key: "acme/followed", text: "later" }), 50);
  assert.equal((await next.finally(() => clearInterval(writing))).value.text(), "later");
  stopping.abort();
  await assert.rejects(client.follow({}).next(), { code: "insufficient_scope" });

  const first = await client.campaign("acme/primary", { leaseMs: 60_000 });
  const second = client.campaign("acme/primary", { leaseMs: 60_000 });
  await first.resign();
  assert.equal((await second).term, 2);
  await (await second).resign();
});

test("a tenant's commands commit, read, get and tail", async (t) => {
  const made = await journal([
    "token",
    "--data",
    stack.data,
    "--scope",
    "journal:read:acme/ journal:write:acme/",
  ]);
  assert.equal(made.stderr, "");
  const env = { JOURNAL_URL: stack.url, JOURNAL_TOKEN: made.stdout.trim() };
  assert.equal((await journal(["commit", "--key", "acme/cli", '{"n":1}'], { env })).code, 0);
  for (const args of [
    ["get", "acme/cli"],
    ["read", "--prefix", "acme/cl"],
  ]) {
    assert.deepEqual(
      jsonLines((await journal(args, { env })).stdout).map(({ json }) => json),
      [{ n: 1 }],
    );
  }
  const tail = startJournal(["tail", "--prefix", "acme/cl"], { env });
  t.after(() => tail.child.kill());
  await eventually(() => assert.match(tail.stdout + tail.stderr, /\n/));
  assert.match(tail.stdout, /acme\/cli/);
  assert.match((await journal(["read"], { env })).stderr, /starts with "acme\/"/);
});
