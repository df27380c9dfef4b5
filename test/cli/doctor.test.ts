import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { freePort } from "../../infra/local/ports.ts";
import { ensureTopic, inspectTopic } from "../../shared/kafka/admin.ts";
import { stackWithClient } from "../support/client.ts";
import { journal, jsonLines } from "../support/command.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "../support/kafka.ts";
import { startOidc } from "../support/oidc.ts";
import { eventually } from "../support/scratch.ts";

async function doctor(env, args = [], input) {
  const { code, stdout, stderr } = await journal(["doctor", ...args], { env, input });
  assert.equal(stderr, "");
  const findings = jsonLines(stdout);
  const at = (wanted) =>
    findings
      .filter(({ level }) => level === wanted)
      .map(({ check, message, fix }) => `${check}: ${message} ${fix}`)
      .join("\n");
  return { code, stdout, findings, errors: at("error"), warnings: at("warning") };
}

test("a healthy local journal passes every check, and nothing is written", async (t) => {
  const { stack, client } = await stackWithClient(t);
  const { code, findings } = await doctor({}, ["--data", stack.data]);
  assert.deepEqual(
    findings.map(({ check, level }) => `${check} ${level}`),
    "settings issuer token api log claims snapshots ledger sinks index subscriptions erasure"
      .split(" ")
      .map((check) => `${check} ok`),
  );
  assert.deepEqual([code, (await client.status()).tail], [0, 0]);
});

test("it says why a token would be refused, without printing it", async (t) => {
  const oidc = await startOidc();
  t.after(oidc.stop);
  const env = { AUTH_ISSUER: oidc.issuer, AUTH_AUDIENCE: oidc.audience, AUTH_AUDIENCES: "x" };
  const token = await oidc.token({ audience: "https://other.example.com" });
  const { code, errors, warnings, stdout } = await doctor(env, ["--token", "-"], `Bearer ${token}\n`);
  assert.equal(code, 1);
  assert.match(
    errors,
    /^token: audience_mismatch: .*other\.example\.com.*AUTH_AUDIENCE\. .* be sure that it is this API's\.$/,
  );
  assert.match(warnings, /AUTH_AUDIENCES is not a setting/);
  assert.ok(!stdout.includes(token.slice(-40)));
  oidc.down = true;
  assert.match((await doctor(env)).errors, /^issuer: .*503.*AUTH_JWKS_URI/);
});

test("bad settings, a dead API and a sink of another journal each come with a fix", async (t) => {
  assert.match((await doctor({ KAFKA_AUTH: "magic" })).errors, /^settings: KAFKA_AUTH must be one of/);
  const [one, other] = [await stackWithClient(t), await stackWithClient(t)];
  await other.client.commit({ json: 1 });
  await eventually(async () => assert.equal((await other.client.status()).sinks[0].lag, 0));
  const { errors } = await doctor({
    JOURNAL_URL: `http://127.0.0.1:${await freePort()}`,
    JOURNAL_PATH: join(one.stack.data, "journal.db"),
    JOURNAL_SINKS: `theirs=sqlite:${other.stack.sinkPath}`,
  });
  assert.match(errors, /^api: .*ECONNREFUSED.*Check JOURNAL_URL.*\nsinks: theirs: .*--rebuild --adopt$/);
});

test("on Kafka it judges the topic and the rights, and creates nothing", {
  skip: skipWithoutKafka,
}, async (t) => {
  const { brokers, stop } = await sharedKafka();
  t.after(stop);
  const topic = newTopic();
  const env = { KAFKA_BROKERS: brokers.join(), JOURNAL_TOPIC: topic };
  assert.match((await doctor(env)).warnings, /There is no topic/);
  assert.equal(await inspectTopic({ brokers, topic }), undefined);

  await ensureTopic({ brokers, topic }, { configs: { "retention.ms": "60000" } });
  const { code, warnings, findings } = await doctor(env);
  assert.equal(code, 0);
  assert.match(warnings, /retention\.ms=60000.*Set it to -1\b/);
  assert.deepEqual(
    findings.filter(({ check }) => check === "rights").map(({ level }) => level),
    ["ok", "ok"],
  );
});
