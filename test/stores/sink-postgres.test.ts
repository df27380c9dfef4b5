import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { inspect, promisify } from "node:util";
import { build } from "esbuild";
import { BUNDLE_OPTIONS, bundleFunctions } from "../../infra/build/bundle.ts";
import { postgresProjection } from "../../shared/stores/sinks/index.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { historySinkContract } from "../contracts/history-sink.ts";
import { sinkContract } from "../contracts/sink.ts";
import { sqlSinkContract } from "../contracts/sql-sink.ts";
import { awsEnvironment } from "../support/aws.ts";
import { blockOf, manual } from "../support/manual.ts";
import { query, skipWithoutPostgres as skip, startPostgres } from "../support/postgres.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { erasuresOf } from "../support/sink-erasure.ts";
import {
  assertKeepsUsersColumn,
  assertOpensFormat1,
  assertTakesStreams,
  FIXTURES,
} from "../support/sink-fixture.ts";
import { keyless, put, remove, testJournal } from "../support/sink-journal.ts";
import { contentOf, postgresStore } from "../support/sink-stores.ts";
import { startTcpProxy } from "../support/tcp-proxy.ts";

const root = join(import.meta.dirname, "../..");
let postgres;
let database;

before(async () => {
  if (skip) return;
  postgres = await startPostgres();
  database = await postgres.database();
});
after(() => postgres?.stop());

sinkContract("PostgreSQL", () => postgresStore(database), { skip });
sqlSinkContract("PostgreSQL", () => postgresStore(database), { skip });
historySinkContract("PostgreSQL", () => postgresStore(database), {
  skip,
  loadFixture: (store, folder) => store.sql(readFileSync(join(folder, "postgres.sql"), "utf8")),
});

async function opened(t, url) {
  const sink = await openSink(url);
  t.after(() => sink.close());
  return sink;
}

function runSchedule(entryPoint, cwd, env) {
  const script = `await (await import("${entryPoint}")).handler({}, { getRemainingTimeInMillis: () => 200_000 })`;
  const args = ["--conditions=journal-source", "--input-type=module", "-e", script];
  return promisify(execFile)(process.execPath, args, { cwd, env });
}

describe("PostgreSQL", { skip }, () => {
  test("JSON is jsonb, with no number rounded, unless jsonb cannot hold it", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    const id = "123456789012345678901234567890.10";
    const values = [
      `{"id":${id}}`,
      '{"id":"\\\\u0000 \\ud83d\\ude00 1e99999"}',
      `{"id":[${"[],".repeat(2000)}1e400]}`,
      '{"id":"\\u0000"}',
    ];
    await journal.commit(values.map(keyless));
    await journal.follow(await opened(t, store.url)).catchUp();
    const rows = await store.sql(
      "SELECT left(json ->> 'id', 33) AS id FROM journal_entries ORDER BY log_offset",
    );
    assert.deepEqual(
      rows.map((row) => row.id),
      [id, "\\u0000 😀 1e99999", `[${"[], ".repeat(8)}`, null],
    );
  });

  test("a timestamp out of range does not block replay", async (t) => {
    const store = await postgresStore(database);
    const sink = await opened(t, store.url);
    const state = { format: 1, journal: "j", generation: 1, position: 0 };
    await sink.reset(undefined, state);
    const entries = [-1, 2 ** 62, 1797747226961].map((timestamp, offset) => ({
      offset,
      timestamp,
      ...keyless(""),
    }));
    await sink.apply(entries, state, { ...state, position: 3 });
    assert.deepEqual(
      (await store.rows()).map((row) => row.timestamp),
      [null, null, 1797747226961],
    );
  });

  test("reading the position needs only SELECT on journal_sinks", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    await store.sql(
      `CREATE ROLE reader LOGIN PASSWORD 'pw'; GRANT USAGE ON SCHEMA ${store.schema} TO reader`,
    );
    const reader = await opened(t, store.url.replace(`postgres:${postgres.password}`, "reader:pw"));
    assert.equal(await reader.state(), undefined);
    await journal.commit([put("a")]);
    await journal.follow(await opened(t, store.url)).catchUp();
    await store.sql("GRANT SELECT ON journal_sinks TO reader");
    assert.equal((await reader.state()).position, 1);
  });

  test("a role that does not own an earlier release's tables stops at a request, and names what to run", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    await journal.commit([put("a")]);
    await journal.follow(await opened(t, store.url)).catchUp();
    await store.sql(`ALTER TABLE journal_entries DROP erased_by; ALTER TABLE journal_sinks DROP erased;
      CREATE ROLE eraser LOGIN PASSWORD 'pw'; GRANT USAGE ON SCHEMA ${store.schema} TO eraser;
      GRANT ALL ON journal_entries, journal_sinks TO eraser`);
    const follower = journal.follow(
      await opened(t, store.url.replace(`postgres:${postgres.password}`, "eraser:pw")),
    );
    await journal.commit([put("b")]);
    await erasuresOf(journal).request("0");
    for (const _ of ["journal_entries", "journal_sinks"]) {
      const { message } = await follower.catchUp().catch((error) => error);
      await store.sql(/stuck at offset 2: .* run: (.*)/.exec(message)[1]);
    }
    await follower.catchUp();
    assert.deepEqual(
      (await store.rows()).map(({ erasedBy }) => erasedBy),
      [2, undefined],
    );
  });

  test("a role needs no CREATE for the tables that the manual has an administrator make", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    await store.sql(
      `CREATE ROLE replay LOGIN PASSWORD 'pw'; GRANT USAGE ON SCHEMA ${store.schema} TO replay`,
    );
    const follower = journal.follow(
      await opened(t, store.url.replace(`postgres:${postgres.password}`, "replay:pw")),
    );
    await journal.commit([put("a"), put("b"), remove("b")]);
    await assert.rejects(follower.catchUp(), {
      code: "sink_failed",
      message: /permission denied for schema/,
    });
    await store.sql(blockOf(manual("reference/sink-tables"), "sql", /^CREATE TABLE journal_sinks/));
    await follower.catchUp();
    await follower.prepare({ rebuild: true });
    await follower.catchUp();
    assert.deepEqual(await contentOf(store), journal.fold());
    const own = await postgresStore(database);
    await journal.follow(await opened(t, own.url)).catchUp();
    const columnsOf = ({ schema }) =>
      store.sql(`SELECT table_name, column_name, data_type, is_nullable, collation_name FROM information_schema.columns
        WHERE table_schema = '${schema}' ORDER BY table_name, ordinal_position`);
    assert.deepEqual(await columnsOf(store), await columnsOf(own));
  });

  test("the manual's statements turn an administrator's table into one for the history", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    for (const pattern of [/^CREATE TABLE journal_sinks/, /ADD op/])
      await store.sql(blockOf(manual("reference/sink-tables"), "sql", pattern).replace(/^GRANT.*/gm, ""));
    await journal.commit([put("a"), remove("a")]);
    await journal.follow(await opened(t, `${store.url}&keep=history`)).catchUp();
    assert.deepEqual(await store.sql("SELECT op FROM journal_entries ORDER BY log_offset"), [
      { op: "put" },
      { op: "delete" },
    ]);
  });

  test("it refuses someone else's table and another encoding", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    await store.sql("CREATE TABLE users AS SELECT 'precious' AS name");
    await assert.rejects(journal.follow(await opened(t, `${store.url}&table=users`)).catchUp(), /holds rows/);
    assert.deepEqual(await store.sql("SELECT * FROM users"), [{ name: "precious" }]);
    const latin = await postgres.database("ENCODING LATIN1 TEMPLATE template0");
    await assert.rejects(journal.follow(await opened(t, latin)).catchUp(), /LATIN1; a sink needs UTF8/);
  });

  test("no error holds the password", async (t) => {
    const urls = [
      database.replace(postgres.password, "hunter%32"),
      "postgres://u:hunter2@127.0.0.1:99999/db",
      `${database.replace(/[^/]+$/, "hunter2").replace(`:${postgres.password}`, ":hunter2")}?password=${postgres.password}`,
    ];
    for (const url of urls) {
      const error = await (await opened(t, url)).state().then(assert.fail, (thrown) => thrown);
      assert.match(error.message, /password authentication failed|Invalid URL|"\*\*\*" does not exist/);
      assert.doesNotMatch(inspect(error, { depth: 9 }), /hunter/);
    }
  });

  test("it outlives lost connections and an outage", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    const proxy = await startTcpProxy({ target: postgres.port });
    t.after(() => proxy.stop());
    const follower = journal.follow(
      await opened(t, store.url.replace(`:${postgres.port}/`, `:${proxy.port}/`)),
    );
    await follower.catchUp();
    await journal.commit([put("a")]);
    proxy.cut();
    await follower.catchUp();
    await journal.commit([put("b")]);
    await proxy.down();
    await assert.rejects(follower.catchUp(), /ECONNRESET|EPIPE|Connection terminated/);
    await proxy.up();
    await follower.catchUp();
    assert.deepEqual(await contentOf(store), journal.fold());
  });

  test("a projection's work is undone with its position: if it throws, hides an error or is aborted", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    let then;
    const sink = postgresProjection({
      name: "seen",
      url: store.url,
      reset: (transaction) => transaction.query("CREATE TABLE seen (n int)"),
      async apply(entries, transaction) {
        for (const { offset } of entries) await transaction.query("INSERT INTO seen VALUES ($1)", [offset]);
        await then?.(transaction);
      },
    });
    t.after(() => sink.close());
    const follower = journal.follow(sink);
    await journal.commit([put("a"), put("b")]);
    then = () => Promise.reject(new Error("a bug"));
    await assert.rejects(follower.catchUp(), /a bug/);
    then = (transaction) => transaction.query("SELECT 1 / 0").catch(() => {});
    await assert.rejects(follower.catchUp(), /rolled back/);
    const controller = new AbortController();
    then = () => controller.abort();
    await assert.rejects(follower.catchUp({ signal: controller.signal }), { name: "AbortError" });
    assert.deepEqual([await store.sql("SELECT * FROM seen"), (await sink.state()).position], [[], 0]);
    then = undefined;
    await follower.catchUp();
    assert.deepEqual(await store.sql("SELECT * FROM seen"), [{ n: 0 }, { n: 1 }]);
  });

  test("the balances example runs as a bundled module of the bundled function", async (t) => {
    const [journal, store, out] = [testJournal(t), await postgresStore(database), scratchDirectory()];
    const zip = join(out, "replay");
    await bundleFunctions(out, ["replay"]);
    const entryPoints = { balances: join(root, "examples/sinks/balances.ts") };
    await build({
      ...BUNDLE_OPTIONS,
      conditions: ["journal-source"],
      entryPoints,
      outdir: join(zip, "sinks"),
    });
    // Only for the embedded log, whose driver is not bundled.
    symlinkSync(join(root, "node_modules"), join(out, "node_modules"));
    const env = {
      ...awsEnvironment,
      ...journal.environment,
      JOURNAL_SINKS: "balances=module:sinks/balances.mjs",
      SINK_BALANCES_URL: store.url,
    };
    const replay = () => runSchedule("./index.mjs", zip, env);
    const transfer = (key, from, to, cents) => put(key, JSON.stringify({ from, to, cents }));
    await journal.commit([
      transfer("t", "checking", "savings", 250),
      transfer("t", "checking", "rent", 1000),
      remove("t"),
    ]);
    await journal.checkpoint();
    await journal.commit([
      keyless("no transfer"),
      keyless("null"),
      transfer("u", "\0", "a", 1),
      transfer("v", "savings", "rent", 50),
      transfer("w", "savings", "Zoë's rent", 20),
    ]);
    await Promise.all([replay(), replay()]);
    assert.deepEqual(await store.sql("SELECT account, cents::int FROM balances ORDER BY cents"), [
      { account: "checking", cents: -1250 },
      { account: "Zoë's rent", cents: 20 },
      { account: "savings", cents: 180 },
      { account: "rent", cents: 1050 },
    ]);
  });

  test("a connection that was idle for long is not trusted", async (t) => {
    const store = await postgresStore(database);
    const proxy = await startTcpProxy({ target: postgres.port });
    t.after(() => proxy.stop());
    const sink = await opened(t, store.url.replace(`:${postgres.port}/`, `:${proxy.port}/`));
    await sink.state();
    proxy.silence();
    const { now } = Date;
    t.mock.method(Date, "now", () => now() + 600_000);
    assert.equal(await sink.state({ signal: AbortSignal.timeout(30_000) }), undefined);
  });

  test("tables of format 1 open whole", async (t) => {
    const store = await postgresStore(database);
    await query(store.url, readFileSync(join(FIXTURES, "postgres.sql"), "utf8"));
    await assertOpensFormat1(await opened(t, store.url), store);
  });

  test("a user's own column named version is never written to", async (t) => {
    const store = await postgresStore(database);
    await query(store.url, readFileSync(join(FIXTURES, "postgres.sql"), "utf8"));
    await assertKeepsUsersColumn(await opened(t, store.url), store);
  });

  test("a role that does not own a table of format 1 is told which columns to have added", async (t) => {
    const store = await postgresStore(database);
    await query(store.url, readFileSync(join(FIXTURES, "postgres.sql"), "utf8"));
    await store.sql(`CREATE ROLE guest LOGIN PASSWORD 'pw'; GRANT USAGE ON SCHEMA ${store.schema} TO guest;
      GRANT ALL ON journal_sinks, journal_entries TO guest`);
    const sink = await opened(t, store.url.replace(`postgres:${postgres.password}`, "guest:pw"));
    await assert.rejects(assertOpensFormat1(sink, store), /must be owner.*stream_bytes bytea/);
    assert.equal((await sink.state()).position, 6);
    await store.sql(blockOf(manual("reference/sink-tables"), "sql", /^ALTER TABLE/));
    await assertTakesStreams(sink, store);
  });

  test("a table of positions with no last_record gains it from its owner, and serves another role without", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    const owner = await opened(t, store.url);
    await journal.follow(owner).catchUp();
    await store.sql(`ALTER TABLE journal_sinks DROP COLUMN last_record; CREATE ROLE lodger LOGIN PASSWORD 'pw';
      GRANT USAGE ON SCHEMA ${store.schema} TO lodger; GRANT ALL ON journal_sinks, journal_entries TO lodger`);
    const lodger = await opened(t, store.url.replace(`postgres:${postgres.password}`, "lodger:pw"));
    const states = [];
    for (const sink of [lodger, owner, lodger]) {
      await journal.commit([put("a"), put("b")]);
      await journal.follow(Object.assign(sink, { batchSize: 1 })).catchUp();
      const { position, lastRecord } = await sink.state();
      states.push([position, lastRecord?.split(":")[0]]);
    }
    assert.deepEqual(states, [
      [2, undefined],
      [4, "3"],
      [6, "5"],
    ]);
  });

  test("a role that does not own the table goes on past an actor, and stores the next once it has the column", async (t) => {
    const [journal, store] = [testJournal(t), await postgresStore(database)];
    await journal.follow(await opened(t, store.url)).catchUp();
    await store.sql(`ALTER TABLE journal_entries DROP COLUMN actor_subject; CREATE ROLE visitor LOGIN PASSWORD 'pw';
      GRANT USAGE ON SCHEMA ${store.schema} TO visitor; GRANT ALL ON journal_sinks, journal_entries TO visitor`);
    const sink = await opened(t, store.url.replace(`postgres:${postgres.password}`, "visitor:pw"));
    for (const key of ["a", "b"]) {
      await journal.commit([put(key)], { issuer: "i", subject: "s", actor: "agent" });
      await journal.follow(sink).catchUp();
      await store.sql("ALTER TABLE journal_entries ADD IF NOT EXISTS actor_subject text");
    }
    const rows = await store.sql("SELECT actor_subject FROM journal_entries ORDER BY key");
    assert.deepEqual(rows, [{ actor_subject: null }, { actor_subject: "agent" }]);
  });
});
