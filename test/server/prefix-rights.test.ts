// Two tenants on one journal. Each route is tried, so a new one needs a line here before the tests pass.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { freePort } from "../../infra/local/ports.ts";
import { checkRules, scopesOf } from "../../shared/auth/rights.ts";
import { JournalClient } from "../../shared/client/index.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { journal, jsonLines, startJournal } from "../support/command.ts";
import { checkAnswer } from "../support/openapi.ts";
import { parkAll } from "../support/parked.ts";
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
  // wait-for-sink.test.ts checks what a tenant is told.
  "GET /v1/sinks/{name}": { allowed: ["offset=2"] },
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
  const JOURNAL_TARGETS = `hook=http://127.0.0.1:${await freePort()}/`;
  const JOURNAL_WEBHOOK_SECRET = `whsec_${"A".repeat(32)}`;
  stack = await startTestStack({ environment: { JOURNAL_TARGETS, JOURNAL_WEBHOOK_SECRET } });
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

const isOfSubscriptions = (route) => ROUTES[route].names === "subscription";

for (const route of Object.keys(ROUTES).filter((each) => !isOfSubscriptions(each))) {
  test(route, async () => {
    const { allowed = [], refused = [] } = REQUESTS[route];
    const [method, pattern] = route.split(" ");
    const path = pattern
      .replace("sinks/{name}", "sinks/local")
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

const SUBSCRIPTIONS = {
  "acme~own": { filters: { prefix: "acme/" } },
  "acme~wide": {},
  "acme~theirs": { filters: { key: "globex/k" } },
  // It matches nothing, so nothing is sent.
  "acme~push": { filters: { key: "acme/never" }, to: "hook" },
  "acme2~own": { filters: { prefix: "acme/" } },
};
/** What each route does with a subscription. A PUT of one with a target is a change. */
const USES = {
  "GET /v1/subscriptions/{name}": "see",
  "GET /v1/subscriptions/{name}/parked": "see",
  "PUT /v1/subscriptions/{name}": "work",
  "POST /v1/subscriptions/{name}/receive": "work",
  "POST /v1/subscriptions/{name}/renew": "work",
  "POST /v1/subscriptions/{name}/ack": "work",
  "POST /v1/subscriptions/{name}/retry": "change",
  "POST /v1/subscriptions/{name}/discard": "change",
  "DELETE /v1/subscriptions/{name}": "change",
};
const [ALL, OPERATE, SEE, NONE] = ["see change work", "see change", "see", ""];
/** What each token may do with each of SUBSCRIPTIONS, in their order. */
const RIGHTS = {
  "journal:read journal:subscribe": [ALL, ALL, ALL, SEE, ALL],
  "journal:read journal:admin": [OPERATE, OPERATE, OPERATE, OPERATE, OPERATE],
  "journal:read journal:subscribe:acme/": [ALL, ALL, ALL, SEE, NONE],
  "journal:read:acme/ journal:subscribe:acme/": [ALL, NONE, NONE, SEE, NONE],
  "journal:read:acme/ journal:subscribe": [ALL, NONE, NONE, SEE, ALL],
  "journal:read:acme/ journal:admin": [OPERATE, NONE, NONE, OPERATE, OPERATE],
  "journal:subscribe journal:admin": [NONE, NONE, NONE, NONE, NONE],
  "journal:read journal:write journal:erase journal:admin:acme/": [NONE, NONE, NONE, NONE, NONE],
};

async function ask(route, name, json, as) {
  const [method, path] = route.replace("{name}", name).split(" ");
  const answer = await stack.call(method, path, {
    token: as,
    body: method === "GET" ? undefined : JSON.stringify(json),
  });
  checkAnswer(method, path, { ...answer, contentType: answer.headers.get("content-type") });
  return answer;
}

const put = (name, definition, as) => ask("PUT /v1/subscriptions/{name}", name, definition, as);
const bodyFor = (route) => (/(renew|ack)$/.test(route) ? { lease: "none" } : {});

test("which token may do what with which subscription", async () => {
  assert.deepEqual(
    Object.keys(ROUTES).filter(isOfSubscriptions).sort(),
    ["GET /v1/subscriptions", ...Object.keys(USES)].sort(),
  );
  for (const [scope, rights] of Object.entries(RIGHTS)) {
    const as = await stack.token({ scope });
    for (const [name, definition] of Object.entries(SUBSCRIPTIONS)) await put(name, definition);
    const { subscriptions = [] } = (await ask("GET /v1/subscriptions", "", {}, as)).body;
    for (const [at, [name, definition]] of Object.entries(SUBSCRIPTIONS).entries()) {
      const isListed = subscriptions.some((each) => each.name === name.replace("~", "/"));
      assert.equal(isListed, rights[at].includes("see"), `${scope} lists ${name}`);
      for (const [route, use] of Object.entries(USES)) {
        const isPut = route.startsWith("PUT");
        const { status, body, text } = await ask(route, name, isPut ? definition : bodyFor(route), as);
        const isAllowed = rights[at].includes(isPut && definition.to ? "change" : use);
        // No token takes a target's entries.
        const refusals =
          definition.to && use === "work"
            ? ["insufficient_scope", "subscription_conflict"]
            : ["insufficient_scope"];
        const what = `${scope}: ${route} of ${name}: ${text}`;
        assert.ok(
          isAllowed ? status === 200 || body.code === "lease_lost" : refusals.includes(body.code),
          what,
        );
        if (!isAllowed) assert.doesNotMatch(text, /globex|starts with ,/, what);
      }
    }
  }
});

test("a tenant cannot tell which subscriptions others have, nor reach their entries through one of its own", async () => {
  const rules = { tenant: { "*": ["journal:read:{value}/", "journal:subscribe:{value}/"] } };
  checkRules(rules);
  const as = await stack.token({ scope: scopesOf({ tenant: "acme" }, [], rules).prefixScopes.join(" ") });
  await parkAll(stack, "globex/emails", "of globex", { prefix: "globex/" });
  for (const route of Object.keys(USES)) {
    const answerFor = async (name) => ({
      ...(await ask(route, name, bodyFor(route), as)).body,
      requestId: 0,
    });
    assert.deepEqual(await answerFor("globex~emails"), await answerFor("globex~none"), route);
  }
  for (const filters of [
    {},
    { prefix: "acme" },
    { subject: "developer" },
    { where: {} },
    { prefix: "acme/", stream: "globex/s" },
  ])
    assert.equal((await put("acme~new", { filters }, as)).status, 403, JSON.stringify(filters));
  // A conflict quotes the filters that exist.
  await put("acme~theirs", SUBSCRIPTIONS["acme~theirs"]);
  assert.equal((await put("acme~theirs", SUBSCRIPTIONS["acme~own"], as)).status, 403);

  assert.equal(
    (await put("acme~new", { filters: { prefix: "acme/", subject: "developer" } }, as)).status,
    201,
  );
  const { body, text } = await ask("POST /v1/subscriptions/{name}/receive", "acme~new", {}, as);
  assert.ok(body.entries.length > 0);
  assert.doesNotMatch(text + (await ask("GET /v1/subscriptions", "", {}, as)).text, /globex/);
});
