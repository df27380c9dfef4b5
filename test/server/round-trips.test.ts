// The manual's table of round trips, against the calls that the real handlers make.
import assert from "node:assert/strict";
import { randomBytes, randomUUID } from "node:crypto";
import { test } from "node:test";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { invokeLocally } from "../../infra/server/lambda-context.ts";
import { Cluster } from "../../shared/kafka/cluster.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { openInvoker } from "../../shared/server/lambda/invoker.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { DirectoryStore } from "../../shared/stores/files/directory-store.ts";
import { startDynalite } from "../support/aws.ts";
import { createClaimTable, createIndexTable, createLogTable } from "../support/claim-table.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "../support/kafka.ts";
import { manual, tablesOf } from "../support/manual.ts";
import { operations } from "../support/openapi.ts";
import "../support/patient-dynamodb.ts";
import { RoundTrips } from "../support/round-trips.ts";
import { scratchDirectory } from "../support/scratch.ts";

const [{ header, rows }] = tablesOf(manual("reference/round-trips", "Each route"));
const STORES = ["Claims", "Index", "S3", "Other"];
const SUBSCRIPTION = "/v1/subscriptions/{name}";
const CALLER = {
  issuer: "https://issuer.example",
  subject: "billing-service",
  scope: ["read", "write", "admin", "erase", "subscribe"].map((each) => `journal:${each}`).join(" "),
};

const keyed = () => ({ "idempotency-key": randomUUID() });
const batch = (headers) => ({
  body: "1\n2\n3\n",
  headers: { "content-type": "application/x-ndjson", ...headers },
});
const commit = async (call, query = "key=a") => (await call("POST /v1/entries", { query, body: "1" })).offset;

/** A subscription of its own, with one entry to deliver. */
async function subscribed(call, { name = "orders", ...definition } = {}) {
  const path = { name };
  await call(`DELETE ${SUBSCRIPTION}`, { path, mayFail: true });
  await call(`PUT ${SUBSCRIPTION}`, { path, body: { from: "latest", ...definition } });
  return { path, offset: await commit(call) };
}

async function leased(call, definition) {
  const { path, offset } = await subscribed(call, definition);
  const { lease } = await call(`POST ${SUBSCRIPTION}/receive`, { path, body: {} });
  return { path, offset, body: { lease } };
}

async function parked(call) {
  const { path, offset, body } = await leased(call, { maxAttempts: 1 });
  await call(`POST ${SUBSCRIPTION}/ack`, { path, body: { ...body, failed: [{ offset, reason: "no" }] } });
  return { path };
}

/** By the first two cells of a row. Each prepares a request, on a journal whose background work has caught up. */
const REQUESTS = {
  "GET /v1/entries | From an offset": { query: "from=0&limit=2" },
  "GET /v1/entries | With no `from`": { query: "limit=2" },
  "GET /v1/entries | A long poll that finds an entry": { query: "from=0&limit=2&wait=20" },
  "GET /v1/entries | A stream or a key": { query: "stream=s" },
  "GET /v1/entries | A prefix": { query: "prefix=user/" },
  "GET /v1/state | ": { query: "key=user/1" },
  "GET /v1/streams | ": {},
  "GET /v1/journal | ": {},
  "GET /v1/caller | ": {},
  "GET /v1/sinks/{name} | The sink has the entry": { path: { name: "state" }, query: "offset=0" },
  "GET /v1/checkpoints | ": {},
  "GET /v1/checkpoints/latest | ": {},
  "GET /v1/checkpoints/{offset} | ": (_, { checkpoint }) => ({ path: { offset: checkpoint } }),
  "GET /v1/checkpoints/{offset}/entries | One segment": (_, { checkpoint }) => ({
    path: { offset: checkpoint },
  }),
  "GET /v1/ledger/checkpoint | ": {},
  "GET /v1/ledger/key | ": {},
  "GET /v1/ledger/tile/{path+} | The newest tile": { path: { path: "0/000.p/1" } },
  "GET /v1/ledger/proof | A recent entry": { query: "offset=0" },
  // On DynamoDB, a writer stops reading the tail first once it has written a few batches in a row.
  "POST /v1/entries | Plain": (call) =>
    commit(call)
      .then(() => commit(call))
      .then(() => ({ body: "1" })),
  "POST /v1/entries | With an idempotency key": () => ({ body: "1", headers: keyed() }),
  "POST /v1/entries | To a stream": { query: "stream=t", body: "1" },
  "POST /v1/entries | To a stream, with a key": () => ({ query: "stream=t", body: "1", headers: keyed() }),
  "POST /v1/batches | Plain": batch(),
  "POST /v1/batches | With an idempotency key": () => batch(keyed()),
  "POST /v1/batches | To a stream, with a key": () => ({ ...batch(keyed()), query: "stream=t" }),
  [`PUT ${SUBSCRIPTION} | It exists`]: async (call) => ({ ...(await subscribed(call)), body: {} }),
  "GET /v1/subscriptions | ": {},
  [`GET ${SUBSCRIPTION} | `]: (call) => subscribed(call),
  [`POST ${SUBSCRIPTION}/receive | No filter, and an entry is there`]: async (call) => ({
    ...(await subscribed(call)),
    body: {},
  }),
  [`POST ${SUBSCRIPTION}/renew | `]: async (call, { tick }) => leased(call).finally(tick),
  [`POST ${SUBSCRIPTION}/ack | No entry failed`]: (call) => leased(call),
  [`GET ${SUBSCRIPTION}/parked | One entry`]: parked,
  [`POST ${SUBSCRIPTION}/retry | One entry`]: async (call) => ({ ...(await parked(call)), body: {} }),
  [`POST ${SUBSCRIPTION}/discard | One entry`]: async (call) => ({ ...(await parked(call)), body: {} }),
  [`DELETE ${SUBSCRIPTION} | `]: (call) => subscribed(call),
  "POST /v1/checkpoints | ": (call) => commit(call).then(() => ({})),
  "POST /v1/replays | No rebuild": { body: { sink: "state" } },
  "POST /v1/erasures | One offset": async (call) => ({
    body: { offsets: [await commit(call)], reason: "asked" },
  }),
  "GET /v1/erasures | Two requests": {},
  "GET /v1/erasures/{offset} | ": async (call) => ({ path: (await call("GET /v1/erasures")).erasures[0] }),
  "GET /.well-known/oauth-protected-resource | ": {},
  "GET /console | ": {},
  "GET /console/{file} | ": { path: { file: "app.css" } },
};

const nameOf = ([route, which]) => `${route.replaceAll("`", "")} | ${which}`;

test("the table has every route of the API", () => {
  const routes = new Set(rows.map(([route]) => route.replaceAll("`", "")));
  assert.deepEqual([...routes].sort(), Object.keys(operations).sort());
});

/** Each function on a runtime of its own, as on Lambda. Nothing runs in the background. */
async function functionsOn(t, environment, trips) {
  const functions = {};
  for (const name of new Set(Object.values(ROUTES).map((route) => route.function))) {
    const runtime = new Runtime(environment, { logger: createLogger("silent"), metric() {} });
    runtime.provide(openInvoker, () => trips.send("Other", async () => {}));
    t.after(() => runtime.close());
    const { createHandler } = await import(`../../functions/${name}.ts`);
    const handler = createHandler(runtime, async () => "a file of the console");
    functions[name] = (event) => invokeLocally(name, handler, event, 300_000);
  }
  async function call(routeKey, { path = {}, query = "", headers = {}, body, mayFail } = {}) {
    const answer = await functions[ROUTES[routeKey].function]({
      version: "2.0",
      routeKey,
      rawQueryString: query,
      pathParameters: Object.fromEntries(Object.entries(path).map(([name, value]) => [name, String(value)])),
      headers: { "content-type": "application/json", ...headers },
      body: typeof body === "object" ? JSON.stringify(body) : body,
      requestContext: { domainName: "journal.example", authorizer: { lambda: CALLER } },
    });
    assert.ok(mayFail || answer.statusCode < 300, `${routeKey}: ${answer.body}`);
    return /json/.test(answer.headers["content-type"]) ? JSON.parse(answer.body) : undefined;
  }
  return { call, ...functions };
}

async function checkTable(t, column, logSettings) {
  const { endpoint, stop } = await startDynalite();
  process.env.AWS_ENDPOINT_URL_DYNAMODB = endpoint;
  const [directory, sink] = [scratchDirectory(), await createClaimTable(endpoint)];
  const environment = {
    ...(await logSettings(endpoint)),
    AUTH_ISSUER: CALLER.issuer,
    AUTH_AUDIENCE: "https://journal.example",
    JOURNAL_CLAIMS: `dynamodb://${await createClaimTable(endpoint)}`,
    JOURNAL_INDEX: `dynamodb://${await createIndexTable(endpoint)}`,
    JOURNAL_SINKS: `state=dynamodb://${sink}`,
    JOURNAL_SNAPSHOTS: `file:${directory}/snapshots`,
    JOURNAL_LEDGER: `file:${directory}/ledger`,
    JOURNAL_ARCHIVE: `file:${directory}/archive`,
    JOURNAL_LEDGER_KEY: randomBytes(32).toString("base64"),
  };
  const trips = new RoundTrips();
  const { call, replay, checkpoint } = await functionsOn(t, environment, trips);
  t.after(stop);
  for (const method of ["send", "pipeline"]) trips.watch(t, Cluster.prototype, method, () => column);
  trips.watch(t, DynamoDBClient.prototype, "send", ({ input }) => {
    const table = input.TableName ?? Object.keys(input.RequestItems)[0];
    return table === sink ? "Other" : { claims: "Claims", index: "Index", log: column }[table.split("-")[0]];
  });
  // On S3, each of these calls is one request.
  for (const method of ["create", "get", "list", "delete"])
    trips.watch(t, DirectoryStore.prototype, method, () => "S3");

  await replay({});
  for (const query of ["key=user/1", "key=user/2", "stream=s", "stream=s"]) await commit(call, query);
  const marker = await call("POST /v1/checkpoints");
  await checkpoint({ task: "snapshot" });
  await checkpoint({ task: "seal" });
  await replay({});
  // With the time of day at rest, nothing that is periodic comes due.
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const facts = { checkpoint: marker.offset, tick: () => t.mock.timers.tick(1) };

  const columns = [...STORES, column, `In a row, on ${column}`];
  const counted = {};
  for (const [name, prepare] of Object.entries(REQUESTS)) {
    const prepared = async () => (typeof prepare === "function" ? prepare(call, facts) : prepare);
    const [route] = name.split(" | ");
    await call(route, await prepared());
    const request = await prepared();
    const { counts, rounds } = await trips.count(() => call(route, request));
    counted[name] = [...columns.slice(0, -1).map((each) => counts[each] ?? 0), rounds].join(" ");
  }
  const cellsOf = (row) => columns.map((each) => row[header.indexOf(each)] || 0).join(" ");
  assert.deepEqual(counted, Object.fromEntries(rows.map((row) => [nameOf(row), cellsOf(row)])));
}

test("the table is true with the log on DynamoDB", (t) =>
  checkTable(t, "DynamoDB", async (endpoint) => ({
    JOURNAL_LOG: `dynamodb://${await createLogTable(endpoint)}`,
  })));

test("the table is true with the log on Kafka", { skip: skipWithoutKafka }, async (t) => {
  const { brokers, stop } = await sharedKafka();
  t.after(stop);
  await checkTable(t, "Kafka", () => ({ KAFKA_BROKERS: String(brokers), JOURNAL_TOPIC: newTopic() }));
});
