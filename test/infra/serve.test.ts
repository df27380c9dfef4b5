// One replica of `journal serve`, as a process, behind a real OAuth server.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";
import { startReplica } from "../../infra/server/serve.ts";
import { startWorkerProcess } from "../../infra/server/worker-process.ts";
import { JournalClient } from "../../shared/client/index.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { journal, startJournal } from "../support/command.ts";
import { blockOf, manual, rowNamesOf } from "../support/manual.ts";
import { skipFor } from "../support/needs.ts";
import { AUDIENCE, startOidc } from "../support/oidc.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { filesIn, isAlive, startServe } from "../support/serve.ts";

const oidc = await startOidc({
  scopes: ["journal:read", "journal:write", "journal:admin", "journal:write:acme/"],
});
after(oidc.stop);
const AUTH = { AUTH_ISSUER: oidc.issuer, AUTH_AUDIENCE: AUDIENCE };
const token = await oidc.token();
const authorization = `Bearer ${token}`;
const clientAt = (url) => new JournalClient({ url, token, retryForMs: 0 });
const onLinux = { skip: skipFor(process.platform !== "linux" && "Linux's /proc") };

test("it refuses to start without an issuer, or on stores that replicas could not share", async () => {
  const directory = scratchDirectory();
  const shared = { ...AUTH, JOURNAL_LOG: "dynamodb://orders" };
  const [database, files] = [`sqlite:${join(directory, "a.db")}`, `file:${join(directory, "a")}`];
  const ledger = {
    JOURNAL_LEDGER: "s3://bucket/ledger",
    JOURNAL_LEDGER_KEY: filesIn(directory).JOURNAL_LEDGER_KEY,
  };
  for (const [environment, message, single] of [
    [filesIn(directory), /^Set AUTH_ISSUER and AUTH_AUDIENCE/, true],
    [{ ...shared, AUTH_AUDIENCE: "" }, /AUTH_AUDIENCE/, true],
    [AUTH, /^Name the log/],
    [{ ...AUTH, JOURNAL_PATH: ":memory:" }, /lost with the process/, true],
    [{ ...shared, JOURNAL_LEDGER: "s3://bucket/ledger" }, /needs JOURNAL_LEDGER_KEY/],
    [{ ...shared, JOURNAL_ARCHIVE: "s3://bucket/archive" }, /needs JOURNAL_LEDGER\./],
    [{ ...shared, JOURNAL_TRIM: "true" }, /needs JOURNAL_SNAPSHOTS/],
    [{ ...shared, STACK_CHECKPOINT_MINUTES: "often" }, /STACK_CHECKPOINT_MINUTES must/],
    [{ ...AUTH, JOURNAL_LOG: database }, /share: JOURNAL_LOG\..*--single/],
    [{ ...AUTH, JOURNAL_PATH: join(directory, "a.db") }, /share: JOURNAL_PATH\./],
    [
      { ...shared, JOURNAL_CLAIMS: database, JOURNAL_INDEX: database },
      /share: JOURNAL_CLAIMS, JOURNAL_INDEX\./,
    ],
    [{ ...shared, JOURNAL_SUBSCRIPTIONS: database }, /share: JOURNAL_SUBSCRIPTIONS\./],
    [{ ...shared, JOURNAL_TARGETS: "a=sqs://a" }, /JOURNAL_TARGETS needs JOURNAL_SUBSCRIPTIONS/],
    [
      { ...shared, JOURNAL_CLAIMS: "dynamodb://claims", JOURNAL_TARGETS: "a=sqs://a,b=http://127.0.0.1:1/" },
      /Target b is a webhook.*Set JOURNAL_WEBHOOK_SECRET/,
    ],
    [{ ...shared, JOURNAL_SNAPSHOTS: files }, /share: JOURNAL_SNAPSHOTS\./],
    [{ ...shared, ...ledger, JOURNAL_LEDGER: files }, /share: JOURNAL_LEDGER\./],
    [{ ...shared, ...ledger, JOURNAL_ARCHIVE: files }, /share: JOURNAL_ARCHIVE\./],
    [{ ...shared, JOURNAL_SINKS: `pg=postgres://db/x,copy=${database}` }, /share: the sink copy\./],
  ]) {
    const options = { host: "127.0.0.1", port: 0, bufferMib: 32, single };
    await assert.rejects(startReplica(options, environment), { code: "invalid_configuration", message });
  }
  assert.deepEqual(readdirSync(directory), []);
  const [unset, empty] = await Promise.all([journal(["serve"]), journal(["serve", "--host", ""])]);
  assert.deepEqual([unset.code, empty.code], [2, 2]);
  assert.match(unset.stderr, /Set AUTH_ISSUER.*Name the log/);
  assert.match(empty.stderr, /--host is empty/);
});

test("one replica is a whole journal, and SIGTERM ends it with nothing cut short", onLinux, async (t) => {
  const cwd = scratchDirectory();
  writeFileSync(join(cwd, ".env"), blockOf(manual("guides/serve"), "sh", /AUTH_ISSUER/));
  const { JOURNAL_LEDGER_KEY } = filesIn(cwd);
  const env = { ...AUTH, JOURNAL_LEDGER_KEY, JOURNAL_SINKS: "copy=sqlite:sink.db" };
  const flags = ["--single", "--metrics-port", "0", "--drain-seconds", "3"];
  const server = await startServe(t, flags, (args) => startJournal(args, { env, cwd }));
  const { url } = server;
  const client = clientAt(url);
  const get = async (path) => {
    const response = await fetch(url + path);
    return [response.status, await response.text()];
  };

  await t.test("its probes need no token, and nothing else is open", async () => {
    assert.deepEqual(
      [await get("/healthz"), await get("/readyz")],
      [
        [200, "up\n"],
        [200, "up\n"],
      ],
    );
    assert.equal((await get("/metrics"))[0], 404);
    const refused = await fetch(`${url}/v1/entries`, { headers: { authorization: "Bearer x" } });
    assert.deepEqual(
      [refused.status, refused.headers.get("www-authenticate")],
      [401, `Bearer error="invalid_token", resource_metadata="${url}/.well-known/oauth-protected-resource"`],
    );
    const [named] = await once(
      request(`${url}/v1/entries`, { headers: { host: "journal.example.com" } }).end(),
      "response",
    );
    assert.match(
      named.resume().headers["www-authenticate"],
      /"https:\/\/journal\.example\.com\/\.well-known/,
    );
    assert.deepEqual((await client.metadata()).authorization_servers, [oidc.issuer]);
  });

  await t.test("it commits, feeds its sink, checkpoints and seals", async () => {
    await eventually(() => client.commit({ stream: "account-1", json: 1 }));
    const tenant = new JournalClient({ url, token: await oidc.token({ scope: "journal:write:acme/" }) });
    await tenant.commit({ key: "acme/a", json: 2 });
    await assert.rejects(tenant.commit({ key: "other/a", json: 2 }), { code: "insufficient_scope" });
    await assert.rejects(tenant.checkpoint(), { code: "insufficient_scope" });
    const latin1 = Buffer.from("caf\xe9", "latin1");
    const headers = { authorization, "content-type": "text/plain; charset=latin1" };
    assert.equal(
      (await fetch(`${url}/v1/entries?key=b`, { method: "POST", headers, body: latin1 })).status,
      201,
    );
    assert.deepEqual(Buffer.from((await client.get("b")).bytes), latin1);
    assert.equal((await client.checkpoint()).offset, 3);
    await client.replay("copy", { rebuild: true });
    await eventually(async () =>
      assert.partialDeepStrictEqual(await client.status(), {
        checkpoint: { offset: 3 },
        ledger: { position: 4 },
        archive: { position: 4 },
        sinks: [{ name: "copy", lag: 0 }],
        index: { lag: 0 },
      }),
    );
    const doctor = await journal(["doctor"], {
      cwd,
      env: { ...env, JOURNAL_URL: url, JOURNAL_TOKEN: token },
    });
    assert.equal(doctor.code, 0, doctor.stdout);
  });

  await t.test("its metrics count routes, never paths", async () => {
    await get("/no/such/secret-name");
    const metrics = await server.metrics();
    for (const line of [
      "journal_entries_committed_total 3",
      'journal_request_duration_seconds_count{route="POST /v1/checkpoints",status="202"} 1',
      'journal_request_duration_seconds_count{route="none",status="404"} 2',
      'journal_sink_lag{sink="copy"} 0',
      "journal_buffered_bytes 0",
    ]) {
      assert.ok(
        metrics.includes(`\n${line}\n`),
        `${line} is not among ${metrics.match(/^journal_(?!.*bucket).*/gm)}`,
      );
    }
    const documented = rowNamesOf(manual("guides/serve", "Metrics"));
    assert.deepEqual(metrics.match(/(?<=^# TYPE )journal_\w+/gm).sort(), documented.sort());
    assert.match(metrics, /^process_resident_memory_bytes \d+$/m);
    assert.doesNotMatch(metrics, /secret-name|acme/);
  });

  await t.test("SIGTERM", async () => {
    const workers = Object.values(server.workers());
    const polls = ["", "&prefix=quiet/"].map((filter) =>
      fetch(`${url}/v1/entries?from=latest&wait=20${filter}`, { headers: { authorization } }),
    );
    const commit = request(`${url}/v1/entries`, {
      method: "POST",
      headers: { authorization, "content-length": 4 },
    });
    commit.write("la");
    await eventually(async () =>
      assert.ok(/buffered_bytes (\d+)/.exec(await server.metrics())[1] > 3 * 16_384),
    );
    // As a service manager does.
    for (const pid of [server.child.pid, ...workers]) process.kill(pid, "SIGTERM");

    for (const poll of await Promise.all(polls)) {
      assert.deepEqual([poll.status, poll.headers.get("connection")], [200, "close"]);
      assert.partialDeepStrictEqual(await poll.json(), { entries: [], next: 4 });
    }
    // The port is still open, so the polls did not wait their 20 seconds out.
    assert.deepEqual(
      [await get("/readyz"), await get("/healthz")],
      [
        [503, "down\n"],
        [200, "up\n"],
      ],
    );
    await eventually(() => assert.rejects(get("/readyz"), /fetch failed/));
    assert.deepEqual(Object.values(server.workers()), workers);
    const [answer] = await once(commit.end("te"), "response");
    assert.equal(answer.resume().statusCode, 201);
    assert.deepEqual([(await server.ended).code, server.stderr, workers.filter(isAlive)], [0, "", []]);
  });

  const files = readdirSync(cwd).filter((name) => !/-(wal|shm)$/.test(name));
  assert.deepEqual(files, [".env", "archive", "journal.db", "ledger", "sink.db", "snapshots"]);
  assert.doesNotMatch(server.stdout, /eyJ|"(WARN|ERROR)"/);
  assert.ok(!server.stdout.includes(env.JOURNAL_LEDGER_KEY));
});

/** A projection that runs `harm` while the file `poison` exists, whenever it is opened or given an entry. */
function harmfulSink(directory, harm) {
  const [module, poison] = [join(directory, "sink.mjs"), join(directory, "poison")];
  const sinks = fileURLToPath(new URL("../../shared/stores/sinks/index.ts", import.meta.url));
  writeFileSync(
    module,
    `import { existsSync } from "node:fs";
    import { sqliteProjection } from ${JSON.stringify(sinks)};
    const harm = () => { if (existsSync(${JSON.stringify(poison)})) { ${harm} } };
    harm();
    export default sqliteProjection({ name: "p", path: ${JSON.stringify(`${module}.db`)}, reset() {}, apply: harm });`,
  );
  return { JOURNAL_SINKS: `mine=module:${module}`, poison };
}

test(
  "a sink that keeps crashing stops neither commits nor seals, and status says why",
  onLinux,
  async (t) => {
    const directory = scratchDirectory();
    const crash = `process.nextTick(() => { throw Object.assign(new Error("no " + process.env.SINK_PASSWORD), { pool: "hidden" }) })`;
    const { poison, ...sink } = harmfulSink(directory, crash);
    const env = { ...AUTH, ...filesIn(directory), ...sink, SINK_PASSWORD: "hunter2!" };
    const server = await startServe(t, ["--single", "--metrics-port", "0"], (args) =>
      startJournal(args, { env }),
    );
    const client = clientAt(server.url);
    await eventually(() => client.commit({ stream: "s", json: 0 }));
    writeFileSync(poison, "");
    await eventually(async () => {
      await client.commit({ stream: "s", json: 1 });
      assert.ok(server.logged("background process ended").length >= 2);
    });
    const { offset } = await client.checkpoint();
    await eventually(async () => {
      const { sinks, ledger } = await client.status();
      assert.equal(ledger.position, offset + 1);
      assert.match(sinks[0].errorDetail, /^The replay process is not running\. It ended: no \S+\.$/);
    });
    assert.equal((await fetch(`${server.url}/readyz`)).status, 200);
    assert.match(await server.metrics(), /^journal_worker_crashes_total\{worker="replay"\} [2-9]/m);
    assert.doesNotMatch(server.stdout + server.stderr, /hunter2|hidden/);

    rmSync(poison);
    process.kill(server.workers().checkpoint, "SIGKILL");
    await client.commit({ json: 2 });
    await eventually(() => client.checkpoint());
    await eventually(async () =>
      assert.partialDeepStrictEqual(await client.status(), {
        sinks: [{ lag: 0 }],
        ledger: { position: offset + 3 },
      }),
    );

    const workers = Object.values(server.workers());
    assert.equal(workers.length, 2);
    server.child.kill("SIGKILL");
    await eventually(() => assert.deepEqual(workers.filter(isAlive), []));
  },
);

test("a worker that is stuck is killed, and started again", async (t) => {
  const directory = scratchDirectory();
  const { poison, ...sink } = harmfulSink(
    directory,
    `process.getBuiltinModule("fs").rmSync(${JSON.stringify(join(directory, "poison"))}); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)`,
  );
  writeFileSync(poison, "");
  const logs = [];
  const logger = createLogger("error", (line) => logs.push(line));
  const runtime = new Runtime({ ...filesIn(directory), ...sink }, { logger, metric() {} });
  const worker = await startWorkerProcess("replay", runtime, {
    schedules: {},
    writeLog() {},
    onUnstored() {},
    stuckAfterMs: 5000,
  });
  t.after(() => worker.stop());
  await eventually(async () => assert.equal((await worker.call({ sink: "mine" })).position, 0), 120_000);
  assert.match(logs[0], /it was stuck for 5 s/);
});
