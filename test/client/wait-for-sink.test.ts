import assert from "node:assert/strict";
import { test } from "node:test";
import { JournalClient, SinkBehindError } from "../../shared/client/index.ts";
import { openStateReader, readSinkState } from "../../shared/server/tasks/sink-positions.ts";
import { SinkWatch } from "../../shared/server/tasks/sink-watch.ts";
import { openSinks } from "../../shared/server/tasks/sinks.ts";
import { apiOn } from "../support/client.ts";
import { runExample } from "../support/command.ts";
import { replayFunction } from "../support/replay-function.ts";
import { eventually } from "../support/scratch.ts";
import { dyingAfter, many, put, testJournal } from "../support/sink-journal.ts";
import { sqliteStore } from "../support/sink-stores.ts";

async function setUp(t) {
  const store = sqliteStore();
  const context = await apiOn(t, { environment: { JOURNAL_SINKS: `orders=${store.url}` } });
  const { url, token } = context.stack;
  const tenant = new JournalClient({
    url,
    token: await token({ scope: "journal:read:acme/ journal:write:acme/" }),
  });
  return { ...context, store, tenant };
}

/** The replay function, which runs only when it is told to, and a watch on its sink. */
async function watched(t, journal, store) {
  const replay = replayFunction(t, { ...journal.environment, JOURNAL_SINKS: `table=${store.url}` });
  const [sink] = await (await replay.runtime.use(openSinks)).list();
  const watch = new SinkWatch(replay.runtime);
  return {
    replay,
    sink,
    wait: (offset, ms = 0) => watch.wait(sink, offset, ms, new AbortController().signal),
  };
}

test("once it resolves, the row is there, for a tenant too", async (t) => {
  const { client, tenant, store, get, env } = await setUp(t);
  for (const caller of [client, tenant, client]) {
    const { offset, journal } = await caller.commit({ key: "acme/k", json: 1 });
    await caller.waitForSink("orders", offset, { journal });
    assert.deepEqual(store.sql("SELECT log_offset FROM journal_entries"), [{ log_offset: offset }]);
  }
  await client.waitForSink("journal.index", 2);
  assert.partialDeepStrictEqual(await get("/v1/sinks/orders?offset=2"), { reached: true, position: 3 });
  assert.partialDeepStrictEqual(await get("/v1/sinks/orders?offset=3"), { reached: false, position: 3 });
  for (const query of ["", "offset=-1", "offset=0&wait=21"]) await get(`/v1/sinks/orders?${query}`, 400);

  await assert.rejects(client.waitForSink("order", 0), { code: "not_found", message: /There are: orders\./ });
  await assert.rejects(tenant.waitForSink("order", 0), {
    code: "not_found",
    message: "There is no such sink.",
  });
  await assert.rejects(client.waitForSink("orders", 0, { journal: "another" }), { code: "journal_changed" });
  for (const args of [
    ["..", 0],
    ["orders"],
    ["orders", "0"],
    ["orders", 0, 500],
    ["orders", 0, { timeoutMs: 0 }],
  ])
    await assert.rejects(client.waitForSink(...args), { code: "invalid_input" });

  await assert.rejects(client.waitForSink("orders", 3, { timeoutMs: 50 }), { code: "sink_behind" });
  await assert.rejects(client.waitForSink("orders", 3, { signal: AbortSignal.timeout(50) }), {
    name: "TimeoutError",
  });

  const { stdout, stderr } = await runExample("wait-for-sink.ts", env).ended;
  assert.equal(stdout, "A query of the sink now sees offset 3.\n", stderr);
});

test("a stuck sink ends the wait with the cause, of which a tenant gets only the code", async (t) => {
  const { client, tenant, store } = await setUp(t);
  await client.waitForSink("orders", (await client.commit({ key: "globex/a", json: 1 })).offset);
  store.sql("CREATE UNIQUE INDEX one_each ON journal_entries (value)");
  await client.commit({ key: "globex/b", json: 1 });
  const { offset, journal } = await tenant.commit({ key: "acme/a", json: 2 });
  const [told, confined] = await Promise.all(
    [client, tenant].map((each) => each.waitForSink("orders", offset).catch((error) => error)),
  );
  assert.ok(told instanceof SinkBehindError);
  assert.match(told.message, /is stuck.*sink_failed at offset 1\. .*UNIQUE/);
  assert.deepEqual(
    [confined.code, confined.details],
    ["sink_failed", { journal, name: "orders", reached: false, error: "sink_failed" }],
  );
  await client.waitForSink("orders", 0);
  await client.replay("orders", { skip: [1], journal });
  await eventually(() => tenant.waitForSink("orders", offset));
});

test("a sink that is down is waited for, in the log that answered first, and is named when the time is over", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const journals = [];
  async function fetch(_, { headers }) {
    journals.push(headers.get("journal-id"));
    return Response.json({
      journal: "first",
      reached: false,
      error: "unavailable",
      errorDetail: "It is down.",
    });
  }
  const client = new JournalClient({ url: "http://127.0.0.1:1", token: "token", fetch });
  const ended = assert.rejects(client.waitForSink("far", 0), {
    code: "sink_behind",
    message: /in 30000 ms\. It fails with unavailable\. It is down/,
  });
  while (journals.length < 2) t.mock.timers.tick(await new Promise((resolve) => setImmediate(resolve, 100)));
  t.mock.timers.tick(30_000);
  await ended;
  assert.deepEqual(journals, [null, "first"]);
});

test("a rebuild that is past the offset has not reached it until it is whole", async (t) => {
  const journal = testJournal(t);
  const { replay, sink, wait } = await watched(t, journal, sqliteStore());
  await journal.commit(many(4, (n) => put(`k${n}`)));
  await assert.rejects(journal.follow(dyingAfter(await sink.open(), 2, 1)).catchUp(), /died/);
  const waiting = wait(0, 60_000);
  assert.partialDeepStrictEqual(await wait(0, 100), { position: 2, rebuilding: true });
  await replay.invoke({});
  assert.deepEqual(await waiting, { name: "table", position: 4, failure: undefined });
});

test("a sink that is past the offset in the log before a restore has not reached it", async (t) => {
  const [old, restored, store] = [testJournal(t), testJournal(t), sqliteStore()];
  await old.commit([put("a"), put("b")]);
  await (await watched(t, old, store)).replay.invoke({});
  await restored.commit([put("new")]);
  const { position, failure } = await (await watched(t, restored, store)).wait(0, 60_000);
  assert.deepEqual([position, failure.code], [null, "journal_mismatch"]);
});

test("a hundred who wait for a sink ask it no more often than one", async (t) => {
  const journal = testJournal(t);
  const { replay, wait } = await watched(t, journal, sqliteStore());
  await journal.commit([put("a")]);
  await replay.invoke({});
  const read = t.mock.fn(readSinkState);
  replay.runtime.provide(openStateReader, read);
  await Promise.all(many(100, () => wait(0)));
  assert.equal(read.mock.callCount(), 2);
});
