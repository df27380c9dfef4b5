// JOURNAL_LOG_READS.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { describeStack } from "../../infra/aws/stack.ts";
import { JournalClient } from "../../shared/client/index.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { jsonLines, startJournal, startProgram } from "../support/command.ts";
import { blockOf, manual } from "../support/manual.ts";
import { skipWithout } from "../support/needs.ts";
import { AUDIENCE, startOidc } from "../support/oidc.ts";
import { parkAll } from "../support/parked.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { filesIn, startServe } from "../support/serve.ts";
import { startTestStack } from "../support/stack.ts";

const SETTINGS = { JOURNAL_LOG_READS: "true", JOURNAL_LOG_LEVEL: "silent" };
const SECRET = "what the entry says";
const GUIDE = manual("guides/audit-log", "Find out who read an entry");

let stack;
let marker;

before(async () => {
  stack = await startTestStack({ environment: SETTINGS });
  const client = new JournalClient({ url: stack.url, token: await stack.token() });
  await client.commitBatch(["a/1", "b/1", "a/2", "a/1", "b/2"].map((key) => ({ key, text: SECRET })));
  marker = (await client.checkpoint()).offset;
  await eventually(() => Promise.all([client.getCheckpoint(marker), client.ledger.proof(marker)]));
});
after(() => stack.stop());

/** The lines that one request adds. */
async function logged(path, claims = {}, method = "GET") {
  const token = await stack.token({ subject: "support", ...claims });
  stack.logs.length = 0;
  await stack.call(method, path, { token });
  const text = stack.logs.join("");
  assert.ok(!text.includes(SECRET) && !text.includes(token), text);
  return jsonLines(text);
}

test("a line has who asked, the parameters, and the offsets that the answer held", async () => {
  for (const [path, parameters, records, lowOffset, highOffset] of [
    ["/v1/entries", {}, 6, 0, 5],
    ["/v1/entries?from=1&limit=2", { from: "1", limit: "2" }, 2, 1, 2],
    ["/v1/entries?prefix=a/&order=desc&limit=2", { prefix: "a/", order: "desc", limit: "2" }, 2, 2, 3],
    ["/v1/entries?key=none", { key: "none" }, 0],
    ['/v1/entries?where={"/n":1}', { where: '{"/n":1}' }, 0],
    ["/v1/streams?prefix=a/", { prefix: "a/" }, 0],
    ["/v1/state?key=a/1", { key: "a/1" }, 1, 3, 3],
    ["/v1/checkpoints/5/entries?limit=3", { offset: "5", limit: "3" }, 3, 1, 3],
    ["/v1/ledger/proof?offset=4", { offset: "4" }, 0],
  ]) {
    const [line, ...more] = await logged(path);
    assert.partialDeepStrictEqual(line, { level: "INFO", message: "read", subject: "support", status: 200 });
    assert.deepEqual(
      [line.parameters, line.records, line.lowOffset, line.highOffset, more],
      [parameters, records, lowOffset, highOffset, []],
      path,
    );
  }
});

test("every route that reads is logged, even when it refuses, and no other route", async () => {
  for (const [route, { scope }] of Object.entries(ROUTES)) {
    const reads = scope === "journal:read" || /(receive|parked)$/.test(route);
    const [method, path] = route.replace(/\{.*\}/, "0").split(" ");
    const lines = await logged(path, { scope: "journal:write:none/" }, method);
    assert.deepEqual(
      lines.map((line) => [line.route, line.subject, line.status]),
      reads ? [[route, "support", 403]] : [],
    );
  }
  assert.partialDeepStrictEqual(await logged("/v1/state?key=b/1", { scope: "journal:read:a/" }), [
    { parameters: { key: "b/1" }, status: 403, records: 0 },
  ]);
});

test("what a worker receives is logged, and so are the parked entries that an operator is shown", async () => {
  await parkAll(stack, "a/failing", SECRET, { key: "a/2" });
  await stack.call("PUT", "/v1/subscriptions/working", { body: '{"filters":{"key":"a/1"}}' });
  assert.partialDeepStrictEqual(await logged("/v1/subscriptions/working/receive", {}, "POST"), [
    { subject: "support", parameters: { name: "working" }, records: 2, lowOffset: 0, highOffset: 3 },
  ]);
  assert.partialDeepStrictEqual(await logged("/v1/subscriptions/a~failing/parked"), [
    { subject: "support", parameters: { name: "a~failing" }, records: 1, lowOffset: 2, highOffset: 2 },
  ]);
});

test("users' text stays text, and an unknown parameter stays out", async () => {
  const forged = 'x"}\n{"message":"read","subject":"other"}\u009b\u001b[2J';
  const lines = await logged(`/v1/entries?subject=${encodeURIComponent(forged)}`, { subject: 'a"b\\' });
  assert.deepEqual(
    lines.map(({ subject, parameters }) => [subject, parameters]),
    [['a"b\\', { subject: forged }]],
  );
  assert.match(stack.logs.join(""), /^[ -~]+\n$/);
  const [{ status, parameters }] = await logged("/v1/entries?access_token=secret");
  assert.deepEqual([status, parameters], [400, {}]);
});

test("without the setting, nothing says who read", async (t) => {
  const plain = await startTestStack({ environment: { JOURNAL_LOG_LEVEL: "info" } });
  t.after(plain.stop);
  await plain.call("GET", "/v1/entries?key=a", { token: await plain.token({ subject: "support" }) });
  assert.match(plain.logs.join(""), /GET \/v1\/entries/);
  assert.doesNotMatch(plain.logs.join(""), /support/);
});

test("a stack gives the setting to `read`, whose log level on Lambda lets the lines through", () => {
  const auth = { AUTH_ISSUER: "https://issuer.example", AUTH_AUDIENCE: AUDIENCE };
  const { environment, logs } = describeStack("serverless-journal-prod", { ...auth, ...SETTINGS }).functions
    .read;
  assert.deepEqual([environment.JOURNAL_LOG_READS, logs.applicationLogLevel], ["true", "INFO"]);
});

test("the guide's command finds who read an entry in a server's log", {
  skip: skipWithout("jq"),
}, async (t) => {
  const [oidc, cwd] = [await startOidc(), scratchDirectory()];
  t.after(oidc.stop);
  const env = {
    ...filesIn(cwd),
    ...SETTINGS,
    JOURNAL_LOG_LEVEL: "info",
    AUTH_ISSUER: oidc.issuer,
    AUTH_AUDIENCE: AUDIENCE,
  };
  const server = await startServe(t, ["--single"], (args) => startJournal(args, { env }));
  const client = new JournalClient({ url: server.url, token: await oidc.token() });
  await client.commitBatch([17, 18, 17, 19].map((n) => ({ key: `order-${n}`, json: n })));
  await client.get("order-18");
  await client.read({ key: "none" });
  await client.read({ from: 3 });
  await client.read({ prefix: "order-", limit: 3 });
  await client.get("order-17");
  await eventually(() => assert.equal(server.logged("read").length, 5));
  const lines = server.logged("read");
  assert.deepEqual(
    Object.keys(JSON.parse(blockOf(GUIDE, "json"))),
    Object.keys(lines[3]).filter((name) => name !== "clientId"),
  );

  writeFileSync(join(cwd, "journal.log"), server.stdout);
  const { stdout, stderr } = await startProgram("sh", ["-c", blockOf(GUIDE, "sh")], { cwd }).ended;
  assert.deepEqual(
    jsonLines(stdout),
    lines.slice(3).map(({ timestamp, subject, parameters }) => ({ timestamp, subject, parameters })),
    stderr,
  );
});
