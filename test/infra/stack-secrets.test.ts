// The secrets that the stack makes, and the rotation of any secret. Secrets Manager is moto.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import {
  CreateSecretCommand,
  DeleteSecretCommand,
  GetSecretValueCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
} from "@aws-sdk/client-secrets-manager";
import { CompactEncrypt } from "jose";
import { emptySecretFaults } from "../../infra/aws/preflight/own-secrets.ts";
import { ownSecretsIn, settingOfSecret } from "../../infra/aws/secrets.ts";
import { describeStack } from "../../infra/aws/stack.ts";
import { BrokerAccess } from "../../shared/kafka/auth/access.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { brokerOptions } from "../../shared/server/settings/broker-options.ts";
import { secretSetting } from "../../shared/server/settings/secrets.ts";
import { openVerifier } from "../../shared/server/verifier.ts";
import { clientConfig, startMoto } from "../support/aws.ts";
import { runSecret, STACK } from "../support/deployed/package.ts";
import { AUTH, SELF_MANAGED } from "../support/deployed/settings.ts";
import { startStacks } from "../support/deployed/stacks.ts";
import { skipWithoutPython } from "../support/python.ts";
import { eventually } from "../support/scratch.ts";
import { API, newKey, startTokenIssuer, verdictOf } from "../support/token-issuer.ts";

const FIVE_MINUTES = 5 * 60_000;
const OWN = {
  ...SELF_MANAGED,
  AWS_REGION: "eu-west-1",
  KAFKA_PASSWORD: "stack",
  AUTH_DECRYPTION_KEY: "stack",
};
const pemOf = ({ privateKey }) => privateKey.export({ type: "pkcs8", format: "pem" });

test("each `stack` is a retained secret that only the functions that use it may read", () => {
  const more = {
    JOURNAL_SINKS: "a-b=stack,a_b=stack",
    SINK_API_TOKEN: "stack",
    SINK_MODE: "stack",
    JOURNAL_LEDGER_KEY: "stack",
  };
  const stack = describeStack(STACK, { ...OWN, ...more });
  const { Resources } = stack.resources;
  const readers = ownSecretsIn(stack.resources).map((id) => {
    assert.deepEqual([Resources[id].DeletionPolicy, Resources[id].UpdateReplacePolicy], ["Retain", "Retain"]);
    const mentions = (value) => JSON.stringify(value).includes(`{"Ref":"${id}"}`);
    const given = Object.keys(stack.functions).filter((name) => mentions(stack.functions[name].environment));
    const granted = Object.keys(Resources).filter(
      (each) => each.endsWith("Role") && mentions(Resources[each]),
    );
    const [{ Effect, Condition }] = Resources[`${id}Policy`].Properties.ResourcePolicy.Statement;
    const spared = [Condition.ArnNotEquals["aws:PrincipalArn"]].flat().map((arn) => arn["Fn::GetAtt"][0]);
    assert.deepEqual([Effect, spared], ["Deny", granted]);
    assert.deepEqual(
      granted.map((role) => role.slice(0, -4).toLowerCase()),
      given,
    );
    return [settingOfSecret(stack.resources, id), given.join(" ")];
  });
  assert.deepEqual(Object.fromEntries(readers), {
    AUTH_DECRYPTION_KEY: "authorizer",
    KAFKA_PASSWORD: "commit read checkpoint replay restore topic",
    SINK_API_TOKEN: "read checkpoint replay restore",
    "sink:a-b": "read checkpoint replay restore",
    "sink:a_b": "read checkpoint replay restore",
  });
  assert.deepEqual(Resources.ReplayTrigger.Properties.SourceAccessConfigurations[0].URI, {
    Ref: "SecretKafkaPassword",
  });
  assert.ok(Resources.LedgerKey.Properties.GenerateSecretString);
  assert.equal(stack.functions.replay.environment.SINK_MODE, "stack");
  assert.doesNotMatch(JSON.stringify(stack), /000000000000/);
  const bare = { ...AUTH, STACK_LEDGER: "false" };
  assert.ok(
    describeStack(STACK, { ...bare, JOURNAL_SINKS: "rows=stack" }).resources.Resources.SecretsEndpoint,
  );
  assert.throws(
    () => describeStack(STACK, { ...bare, JOURNAL_LEDGER_KEY: "stack" }),
    /JOURNAL_LEDGER_KEY has no effect/,
  );
});

describe("with Secrets Manager", { skip: skipWithoutPython }, () => {
  let moto;
  let manager;
  before(async () => {
    moto = await startMoto();
    manager = new SecretsManagerClient(clientConfig(moto.endpoint));
    process.env.AWS_ENDPOINT_URL_SECRETS_MANAGER = moto.endpoint;
  });
  after(() => moto?.stop());
  const create = async (SecretString) =>
    (await manager.send(new CreateSecretCommand({ Name: crypto.randomUUID(), SecretString }))).ARN;
  const rotate = (SecretId, SecretString) =>
    manager.send(new PutSecretValueCommand({ SecretId, SecretString }));
  const runtimeWith = (settings) => new Runtime({ JOURNAL_LOG_LEVEL: "silent", ...settings });

  test("one command fills a secret, before the first deploy or after, and the deploy asks for it", async (t) => {
    const cloud = await startStacks(moto);
    t.after(cloud.stop);
    Object.assign(process.env, cloud.environment);
    const { resources: template } = describeStack(STACK, OWN);
    async function check() {
      const said = [];
      const deployment = {
        name: STACK,
        template,
        config: { region: "eu-west-1" },
        warn: (text) => said.push(`warning: ${text}`),
      };
      const faults = (await emptySecretFaults(deployment)).filter(Boolean);
      return [...faults, ...said].join("\n");
    }
    const fill = (input, ...args) => runSecret({ ...OWN, ...cloud.environment }, input, ...args);
    const stack = () => cloud.stacks[`eu-west-1/${STACK}`];
    const stored = async (id) =>
      (await manager.send(new GetSecretValueCommand({ SecretId: stack().made[id] }))).SecretString;

    assert.match(
      await check(),
      /^The secret for KAFKA_PASSWORD has no value.*\nwarning: .*npm run secret -- AUTH_DECRYPTION_KEY/,
    );
    for (const [input, args, message] of [
      ["", ["KAFKA_PASSWORD"], /must be text, and not empty/],
      ["", ["KAFKA_PASSWORD", "hunter2"], /comes from standard input/],
      ["", ["KAFKA_PASSWORD=hunter2"], /those are: .*KAFKA_PASSWORD/],
      ["hunter2", ["AUTH_DECRYPTION_KEY"], /must be a private key/],
    ]) {
      const { code, stderr } = await fill(input, ...args);
      assert.deepEqual(
        [code, message.test(stderr), stderr.includes("hunter2"), cloud.writes],
        [1, true, false, []],
        stderr,
      );
    }

    const pushing = { ...OWN, JOURNAL_TARGETS: "siem=stack", JOURNAL_WEBHOOK_SECRET: "stack" };
    const queue = await runSecret({ ...pushing, ...cloud.environment }, "sqs://hunter2", "target:siem");
    assert.equal(queue.stderr, "The value of target:siem must be a webhook's URL.\n");

    assert.equal((await fill(Buffer.from("\ufeffhunter2\r\n", "utf16le"), "KAFKA_PASSWORD")).code, 0);
    assert.equal(await stored("SecretKafkaPassword"), "hunter2");
    assert.deepEqual(stack().template.Resources, {
      SecretKafkaPassword: template.Resources.SecretKafkaPassword,
    });
    assert.match(await check(), /^warning: [^\n]*$/);

    // As deployed: too large to send in a request, and with a parameter.
    const Resources = {
      ...stack().template.Resources,
      ServerlessDeploymentBucket: { Type: "AWS::S3::Bucket" },
    };
    const deployed = { Description: "x".repeat(60_000), Parameters: { EdgeVersionArn: {} }, Resources };
    await cloud.put("eu-west-1", STACK, deployed, ["EdgeVersionArn"]);
    for (const pem of [pemOf(newKey()), pemOf(newKey())]) {
      const { code, stderr } = await fill(pem, "AUTH_DECRYPTION_KEY");
      assert.equal(code, 0, stderr);
      assert.equal(await stored("SecretAuthDecryptionKey"), pem.trim());
    }
    const { SecretAuthDecryptionKey } = template.Resources;
    assert.deepEqual(stack().template, { ...deployed, Resources: { ...Resources, SecretAuthDecryptionKey } });
    assert.deepEqual([await check(), cloud.writes.length], ["", 2]);
  });

  test("a withdrawn decryption key ends within five minutes, however its two caches are out of step", async (t) => {
    const issuer = await startTokenIssuer();
    t.after(issuer.stop);
    t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
    const key = newKey();
    const AUTH_DECRYPTION_KEY = await create(pemOf(key));
    const runtime = runtimeWith({
      AUTH_ISSUER: issuer.url,
      AUTH_AUDIENCE: API,
      AUTH_TIMEOUT_MS: "60000",
      AUTH_DECRYPTION_KEY,
    });
    const verifier = openVerifier(runtime);
    const token = await new CompactEncrypt(Buffer.from(issuer.token()))
      .setProtectedHeader({ alg: "ECDH-ES", enc: "A256GCM" })
      .encrypt(key.publicKey);
    await secretSetting(runtime, "AUTH_DECRYPTION_KEY");
    await rotate(AUTH_DECRYPTION_KEY, pemOf(newKey()));
    const verdicts = [];
    for (const ms of [FIVE_MINUTES / 2 - 1, FIVE_MINUTES / 2 + 1]) {
      t.mock.timers.tick(ms);
      verdicts.push(await verdictOf(verifier, token));
    }
    assert.deepEqual(verdicts, ["accepted", "decryption_failed"]);
  });

  test("a broker's password and TLS are read again too, with no refusal to prompt it", async (t) => {
    t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
    const [KAFKA_PASSWORD, KAFKA_TLS_PASSPHRASE] = [await create("old"), await create("old")];
    const options = brokerOptions(
      runtimeWith({
        KAFKA_BROKERS: "127.0.0.1:1",
        KAFKA_AUTH: "plain",
        KAFKA_USERNAME: "u",
        KAFKA_PASSWORD,
        KAFKA_TLS_CA: "{}",
        KAFKA_TLS_PASSPHRASE,
      }),
    );
    let passphrase;
    const ssl = async (asked) => {
      ({ passphrase } = await options.ssl(asked));
      return {};
    };
    const access = new BrokerAccess({ ...options, ssl });
    async function used() {
      let sent;
      await (await access.mechanism.prepare("")).run(async (message) => {
        sent = String(message).split("\0")[2];
      });
      await access.tls("127.0.0.1");
      return [sent, passphrase];
    }
    assert.deepEqual(await used(), ["old", "old"]);
    for (const arn of [KAFKA_PASSWORD, KAFKA_TLS_PASSPHRASE]) await rotate(arn, "new");
    assert.deepEqual(await used(), ["old", "old"]);
    t.mock.timers.tick(FIVE_MINUTES);
    // A slow read is not waited for. The clock is stopped, so the tries are counted instead.
    let tries = 100;
    await eventually(async () => tries-- < 0 || assert.deepEqual(await used(), ["new", "new"]));
    assert.ok(tries >= 0);
  });

  test("an outage is ridden out for an hour, and a deleted secret is not", async (t) => {
    t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
    const runtime = runtimeWith({
      KAFKA_PASSWORD: await create("kept"),
      KAFKA_USERNAME: await create("deleted"),
    });
    const read = (name) => secretSetting(runtime, name).catch(({ code }) => code);
    assert.deepEqual([await read("KAFKA_PASSWORD"), await read("KAFKA_USERNAME")], ["kept", "deleted"]);
    await manager.send(
      new DeleteSecretCommand({
        SecretId: runtime.settings.KAFKA_USERNAME,
        ForceDeleteWithoutRecovery: true,
      }),
    );
    t.mock.timers.tick(FIVE_MINUTES);
    assert.equal(await read("KAFKA_USERNAME"), "invalid_configuration");
    process.env.AWS_ENDPOINT_URL_SECRETS_MANAGER = "http://127.0.0.1:1";
    assert.equal(await read("KAFKA_PASSWORD"), "kept");
    t.mock.timers.tick(60 * 60_000);
    assert.equal(await read("KAFKA_PASSWORD"), "unavailable");
  });
});
