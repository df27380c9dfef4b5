// Every example, as the JavaScript that the installed package has for it.
import assert from "node:assert/strict";
import { cpSync, globSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join, resolve } from "node:path";
import { freePort } from "../../infra/local/ports.ts";
import { listen } from "../../infra/server/listen.ts";
import { stackWithClient } from "../support/client.ts";
import { startProgram } from "../support/command.ts";
import { secretOf, startOidc } from "../support/oidc.ts";
import { query, skipWithoutPostgres, startPostgres } from "../support/postgres.ts";
import { SECRET } from "../support/pushes.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { compileAsAdvised } from "../support/typescript-sink.ts";

export async function runExamples(t, project, node) {
  const installed = join(project, "node_modules/serverless-journal");
  // These are no programs of their own.
  const used = new Set(["replicated-state/replica", "testing/account"]);
  const example = (name) => used.add(name) && join(installed, "dist/examples", `${name}.js`);
  function start(t, args, env, cwd) {
    const program = startProgram(node, args, { env, cwd });
    t.after(() => program.child.kill("SIGKILL"));
    return program;
  }
  const prints = (program, pattern) =>
    eventually(() => assert.match(program.stdout, pattern, program.stderr));

  await t.test("library, replicated-state and schemas", async (t) => {
    await prints(start(t, [example("library")]), /^1 order-1 \{"state":"paid"\}$/m);
    await prints(start(t, [example("replicated-state/main"), "primary"]), /^visits 11$/m);
    await prints(start(t, [example("schemas")]), /pointer: '\/cents', message: 'must be integer'/);
  });

  await t.test("testing", (t) =>
    prints(start(t, [example("testing/account.test")], { NODE_TEST_CONTEXT: undefined }), /pass 2$/m),
  );

  await t.test(
    "audit-log, follow, event-store, who-changed, search, receipt, erase and verify-token",
    async (t) => {
      const oidc = await startOidc();
      t.after(oidc.stop);
      const environment = { AUTH_ISSUER: oidc.issuer, AUTH_AUDIENCE: oidc.audience };
      const { stack } = await stackWithClient(t, { environment });
      const token = await oidc.token({ scope: "journal:read journal:write" });
      const env = {
        ...environment,
        JOURNAL_URL: stack.url,
        JOURNAL_TOKEN: token,
        TOKEN_URL: oidc.tokenUrl,
        CLIENT_ID: "billing-service",
        CLIENT_SECRET: secretOf("billing-service"),
      };
      await prints(start(t, [example("audit-log")], env), /approved 2041\n.* paid 2041\n$/);
      const headers = { "content-type": "application/json" };
      await stack.call("POST", "/v1/entries?key=note", { token, body: "not JSON" });
      await stack.call("POST", "/v1/entries?key=tea", { token, headers, body: "3" });
      await prints(start(t, [example("follow")], env), /^3 \[\["tea",3\]\]$/m);
      await prints(start(t, [example("event-store")], env), /^account-2 holds 10 at version 1$/m);
      await prints(start(t, [example("who-changed")], env), /^Before the refund: \{ state: 'placed' \}$/m);
      await prints(start(t, [example("search")], env), /^order-17 .*"amount":1200/);
      const admin = { ...env, JOURNAL_TOKEN: await oidc.token() };
      await prints(start(t, [example("receipt")], admin), /^Proven: billing-service wrote/m);
      await prints(
        start(t, [example("erase")], admin),
        /^profile-u17 was erased by the request at offset \d+$/m,
      );
      await prints(
        start(t, [example("verify-token"), `Bearer ${token}`], env),
        /holds journal:read journal:write/,
      );
    },
  );

  await t.test("appender, and the command on its packed page", async (t) => {
    const { env } = await stackWithClient(t);
    await prints(start(t, [example("appender")], env), /^The run began at offset 0\.$/m);
    const { stdout } = await start(t, [join(installed, "dist/lib/cli/main.js"), "read"], env).ended;
    assert.match(stdout, /"offset":5000,.*"json":\{"reading":4999\}\}\n$/);
  });

  await t.test("subscribe and wait-for-sink", async (t) => {
    const environment = { JOURNAL_SINKS: `orders=sqlite:${join(scratchDirectory(), "orders.db")}` };
    const { env, client } = await stackWithClient(t, { environment });
    await client.commit({ key: "order-1", json: { state: "paid", email: "ada@example.com" } });
    await prints(start(t, [example("subscribe")], env), /^Mailing ada@example.com about order-1$/m);
    await prints(start(t, [example("wait-for-sink")], env), /now sees offset 1\.$/m);
  });

  // test/kafka/secured-brokers.test.ts has the cluster that it needs to go further.
  await t.test("secured-broker, as far as its TLS settings", async (t) => {
    const [CA_FILE, PASSWORD_FILE] = ["ca.pem", "password"].map((name) => join(scratchDirectory(), name));
    writeFileSync(CA_FILE, "no certificate");
    writeFileSync(PASSWORD_FILE, "secret");
    const { url, stop } = await listen(createServer(), 0);
    t.after(stop);
    const env = { KAFKA_BROKERS: new URL(url).host, JOURNAL_TOPIC: "orders", CA_FILE, PASSWORD_FILE };
    const { stderr } = await start(t, [example("secured-broker")], env).ended;
    assert.match(stderr, /ConfigurationError: .*holds no certificate/);
  });

  const sinks = ["accounts", "balances", "contacts"].map(
    (name) => `${name}=module:${example(`sinks/${name}`)}`,
  );
  await t.test("the sinks, under journal dev", { skip: skipWithoutPostgres }, async (t) => {
    const postgres = await startPostgres();
    t.after(postgres.stop);
    const env = {
      JOURNAL_SINKS: sinks.join(),
      SINK_BALANCES_URL: await postgres.database(),
    };
    const [bin, cwd] = [join(installed, "dist/lib/cli/main.js"), scratchDirectory()];
    await prints(start(t, [bin, "dev", "--port", "0"], env, cwd), /The journal is at/);
    await start(t, [bin, "commit", '{"from":"checking","to":"savings","cents":250}'], {}, cwd).ended;
    await eventually(async () => {
      const rows = await query(env.SINK_BALANCES_URL, "SELECT cents::int FROM balances ORDER BY account");
      assert.deepEqual(rows, [{ cents: -250 }, { cents: 250 }]);
    });
    await eventually(async () => {
      const { sinks } = JSON.parse((await start(t, [bin, "status"], {}, cwd).ended).stdout);
      assert.equal(sinks.find(({ name }) => name === "contacts").position, 1);
    });
  });

  await t.test("webhook-receiver, pushed to by journal dev", async (t) => {
    symlinkSync(resolve("node_modules/standardwebhooks"), join(project, "node_modules/standardwebhooks"));
    const PORT = String(await freePort());
    const env = { JOURNAL_WEBHOOK_SECRET: SECRET, JOURNAL_TARGETS: `hook=http://127.0.0.1:${PORT}` };
    const receiver = start(t, [example("webhook-receiver")], { ...env, PORT });
    const [bin, cwd] = [join(installed, "dist/lib/cli/main.js"), scratchDirectory()];
    const dev = start(t, [bin, "dev", "--port", "0"], env, cwd);
    await prints(dev, /The journal is at/);
    await start(t, [bin, "commit", "--key", "order-1", "paid"], {}, cwd).ended;
    const token = (await start(t, [bin, "token"], {}, cwd).ended).stdout.trim();
    await fetch(`${/The journal is at (http:[\w/.:]*\d)/.exec(dev.stdout)[1]}/v1/subscriptions/orders`, {
      method: "PUT",
      headers: { authorization: `Bearer ${token}` },
      body: '{"to":"hook"}',
    });
    await prints(receiver, /^0-\w+: order-1$/m);
  });

  await t.test("a sink in TypeScript names its fix, and then works", async (t) => {
    const [bin, cwd] = [join(installed, "dist/lib/cli/main.js"), join(project, "typescript-sink")];
    cpSync(join(installed, "examples/sinks/accounts.ts"), join(cwd, "accounts.ts"));
    async function statusWith(url, isReady) {
      const dev = start(t, [bin, "dev", "--port", "0"], { JOURNAL_SINKS: `accounts=${url}` }, cwd);
      await prints(dev, /The journal is at/);
      await start(t, [bin, "commit", '{"cents":5}', "--stream", "account-1"], {}, cwd).ended;
      const sink = await eventually(async () => {
        const [sink] = JSON.parse((await start(t, [bin, "status"], {}, cwd).ended).stdout).sinks;
        return isReady(sink) ? sink : assert.fail(JSON.stringify(sink));
      });
      dev.child.kill("SIGINT");
      await dev.ended;
      return sink;
    }
    const { errorDetail } = await statusWith("module:accounts.ts", (sink) => sink.errorDetail);
    assert.match(errorDetail, /Node 20\.\S+ cannot run this TypeScript/);
    await statusWith(compileAsAdvised(errorDetail, cwd), (sink) => sink.position === 2);
  });

  await t.test("cdk, with its optional peers", async (t) => {
    // Links, since installing their 160 MB again would show nothing more.
    for (const peer of ["aws-cdk-lib", "constructs"])
      symlinkSync(resolve("node_modules", peer), join(project, "node_modules", peer));
    const CDK_OUTDIR = scratchDirectory();
    const { code, stderr } = await start(t, [example("cdk")], { CDK_OUTDIR }).ended;
    assert.equal(code, 0, stderr);
    assert.match(
      readFileSync(join(CDK_OUTDIR, "Payments.template.json"), "utf8"),
      /serverless-journal-orders-commit/,
    );
  });

  const all = globSync("**/*.ts", { cwd: "examples" }).map((file) => file.slice(0, -3));
  assert.deepEqual([...used].sort(), all.sort());
}
