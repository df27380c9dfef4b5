// The zips of `journal stack`, with the template's own environment and roles, from commit through to the sinks.
import { withoutId } from "../support/without-id.ts";
import "../support/aws.ts";
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, before, describe, test } from "node:test";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { S3 } from "@aws-sdk/client-s3";
import { CreateSecretCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { verifyJournal } from "../../cli/verify/check.ts";
import { JournalClient } from "../../shared/client/index.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { clientConfig, startDynalite, startMoto } from "../support/aws.ts";
import { createClaimTable, createIndexTable } from "../support/claim-table.ts";
import { deploy } from "../support/deployed/deploy.ts";
import { startMsk } from "../support/deployed/msk.ts";
import { plainStack } from "../support/deployed/package.ts";
import {
  apiOf,
  emittedMetrics,
  schedule,
  subscriptionAt,
  trigger,
  useSubscriptionRoutes,
} from "../support/deployed/scenario.ts";
import { CLUSTER_ARN, functionsOf, resolved, resourcesOf } from "../support/deployed/template.ts";
import { secretOf, startOidc } from "../support/oidc.ts";
import { query, skipWithoutPostgres, startPostgres } from "../support/postgres.ts";
import { skipWithoutPython } from "../support/python.ts";
import { eventually } from "../support/scratch.ts";
import { skipWithoutSecuredKafka } from "../support/secured/cluster.ts";

const skip = skipWithoutSecuredKafka || skipWithoutPython || skipWithoutPostgres;
const TRACEPARENT = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
const JSON_TYPE = { "content-type": "application/json" };
const refused = (stack) => stack.calls().filter((call) => !call.allowed);

describe("packaged functions", { skip }, () => {
  const stops = [];
  const onStop = (stop) => stops.push(stop);
  const owned = async (starting) => {
    const started = await starting;
    onStop(started.stop);
    return started;
  };
  let oidc;
  let services;
  let postgres;
  let auth;
  let packaged;

  before(async () => {
    oidc = await owned(startOidc({ resources: { opaque: { accessTokenFormat: "opaque" } } }));
    auth = { AUTH_ISSUER: oidc.issuer, AUTH_AUDIENCE: oidc.audience };
    const starts = [
      ...[startMsk, startDynalite, startMoto, startPostgres].map((start) => owned(start())),
      plainStack(auth),
    ];
    // All are waited for, so that one failure leaves no server behind.
    await Promise.allSettled(starts);
    const [msk, dynalite, moto, ...rest] = await Promise.all(starts);
    [postgres, packaged] = rest;
    services = { msk, dynalite, moto, onStop };
  });
  after(async () => {
    for (const stop of stops.reverse()) await stop();
  });

  describe("from nothing but an issuer and an audience", () => {
    let stack;
    let api;
    let token;
    let dynamodb;
    before(async () => {
      dynamodb = new DynamoDB(clientConfig(services.dynalite.endpoint));
      onStop(() => dynamodb.destroy());
      stack = await deploy(packaged, {
        ...services,
        platform: { NODE_EXTRA_CA_CERTS: services.msk.authority.file },
      });
      token = await oidc.token();
      api = apiOf(stack, token);
    });

    const TableName = resolved({ Ref: "SinkTable" });
    const item = async (id) => (await dynamodb.getItem({ TableName, Key: { id: { S: id } } })).Item;

    test("a commit reaches the sink once, with its principal and its traceparent", async () => {
      const headers = { ...JSON_TYPE, "idempotency-key": "once", traceparent: TRACEPARENT };
      const request = { headers, body: '{"note":"private-body"}' };
      assert.deepEqual(withoutId(await api.call(201, "POST", "/v1/entries?key=private-key", request)), {
        offset: 0,
      });
      assert.deepEqual(withoutId(await api.call(201, "POST", "/v1/entries?key=private-key", request)), {
        offset: 0,
      });
      await trigger(stack, 0);
      assert.partialDeepStrictEqual(await item("key:private-key"), {
        json: { M: { note: { S: "private-body" } } },
        subject: { S: "billing-service" },
        traceparent: { S: TRACEPARENT },
      });
    });

    test("the schedule alone brings a batch, and a value too large for DynamoDB", async () => {
      const body = JSON.stringify({
        entries: [{ key: "large", text: "x".repeat(2 ** 20) }, { base64: "/wA=" }],
      });
      await api.call(201, "POST", "/v1/batches", { headers: JSON_TYPE, body });
      await schedule(stack, "replay");
      assert.match((await item("key:large")).valueUrl.S, /^s3:\/\/bucket\//);
      assert.deepEqual([...(await item("offset:2")).value.B], [255, 0]);
    });

    test("a checkpoint starts its own snapshot, and a rebuild restores the sink from it", async () => {
      await api.call(404, "GET", "/v1/checkpoints/latest");
      await api.call(201, "POST", "/v1/entries?key=large&op=delete");
      const { offset } = await api.call(202, "POST", "/v1/checkpoints", {
        headers: { "idempotency-key": "k" },
      });
      await stack.settle();
      const latest = await api.call(200, "GET", "/v1/checkpoints/latest");
      assert.deepEqual(await api.call(200, "GET", `/v1/checkpoints/${offset}`), latest);
      assert.deepEqual(await api.call(200, "GET", "/v1/checkpoints"), { checkpoints: [latest] });
      const snapshot = await api.call(200, "GET", `/v1/checkpoints/${offset}/entries`);
      assert.deepEqual(
        snapshot.entries.map((entry) => entry.offset),
        [0, 2],
      );

      await dynamodb.putItem({ TableName, Item: { id: { S: "offset:99" } } });
      await api.call(202, "POST", "/v1/replays", {
        headers: JSON_TYPE,
        body: '{"sink":"table","rebuild":true}',
      });
      await stack.settle();
      assert.deepEqual((await api.call(200, "GET", "/v1/journal")).sinks, [
        { name: "table", position: 5, lag: 0 },
      ]);
      assert.deepEqual((await item("key:large")).deleted, { BOOL: true });
      assert.equal(await item("offset:99"), undefined);
      assert.equal((await item("key:private-key")).offset.N, "0");
    });

    test("the read function shows a failure that replay met, until the sink works again", async () => {
      const status = async () => (await api.call(200, "GET", "/v1/journal")).sinks[0];
      // As after a restore from a backup, the sink is behind. DynamoDB then refuses to add keys to a string.
      const behind = { ...(await item("state")), position: { N: "0" } };
      await dynamodb.putItem({ TableName, Item: { ...behind, pending: { S: "not a set" } } });
      await schedule(stack, "replay");
      assert.partialDeepStrictEqual(await status(), {
        position: 0,
        error: "invalid_configuration",
        errorOffset: 0,
      });
      await dynamodb.putItem({ TableName, Item: behind });
      await schedule(stack, "replay");
      assert.deepEqual(await status(), { name: "table", position: 5, lag: 0 });
    });

    test("a rebuild leaves out an entry that the sink skips, and a reader can wait for the sink", async () => {
      async function rebuild(change) {
        const body = JSON.stringify({ sink: "table", rebuild: true, ...change });
        await api.call(202, "POST", "/v1/replays", { headers: JSON_TYPE, body });
        await stack.settle();
        assert.equal((await api.call(200, "GET", "/v1/sinks/table?offset=4&wait=5")).reached, true);
        const { sinks } = await api.call(200, "GET", "/v1/journal");
        return [sinks[0].skipped, (await item("key:private-key")).deleted?.BOOL];
      }
      assert.deepEqual(await rebuild({ skip: [0] }), [[0], true]);
      assert.deepEqual(await rebuild({ unskip: [0] }), [undefined, undefined]);
    });

    test("queries are answered through the index, whose lag reaches the sinks' metric", async () => {
      assert.equal((await api.call(200, "GET", "/v1/journal")).index.lag, 0);
      const page = await api.call(200, "GET", "/v1/entries?key=large&order=desc&since=0");
      assert.deepEqual([page.entries.map(({ offset }) => offset), page.next], [[3, 1], null]);
      assert.equal((await api.call(200, "GET", "/v1/state?key=private-key")).offset, 0);
      await api.call(404, "GET", "/v1/state?key=large");
      assert.deepEqual((await api.call(200, "GET", "/v1/streams?prefix=none/")).streams, []);
      assert.match(stack.output.replay, /^(?=.*"SinkLag")(?=.*"journal\.index")/m);
    });

    test("the checkpoint has sealed the log with the stack's key, and the read function proves it", async () => {
      const key = (await api.call(200, "GET", "/v1/ledger/key")).trim();
      assert.match(await api.call(200, "GET", "/v1/ledger/checkpoint"), /^serverless-journal\/\w+\n5\n/);
      await api.call(200, "GET", "/v1/ledger/tile/0/000.p/5");
      await api.call(200, "GET", "/v1/ledger/proof?offset=1");
      assert.partialDeepStrictEqual(
        await verifyJournal(new JournalClient({ url: stack.url, token }), { key }),
        { checked: 5 },
      );
    });

    test("each refusal answers as the OpenAPI file says", async () => {
      assert.equal((await api.call(200, "GET", "/v1/entries")).entries.length, 5);
      await api.call(200, "GET", "/.well-known/oauth-protected-resource", { token: null });
      assert.ok((await api.call(200, "GET", "/v1/caller")).scopes.includes("journal:read"));
      for (const path of ["/console", "/console/app.css"]) await api.call(200, "GET", path, { token: null });
      await api.call(400, "POST", "/v1/batches", { headers: JSON_TYPE, body: "{" });
      await api.call(401, "POST", "/v1/entries", { token: null });
      await api.call(403, "POST", "/v1/entries", { token: await oidc.token({ scope: "journal:read" }) });
      await api.call(404, "POST", "/v1/replays", { body: '{"sink":"other"}' });
      await api.call(413, "POST", "/v1/entries", { body: "x".repeat(2 ** 20 + 1) });
      await api.call(422, "POST", "/v1/entries", { headers: { "idempotency-key": "once" }, body: "another" });
    });

    test("a stream refuses a stale write, reads back, and reaches the sink", async () => {
      const append = (status, expect) =>
        api.call(status, "POST", `/v1/entries?stream=private-key&expect=${expect}`, { body: "a" });
      assert.deepEqual(withoutId(await append(201, 0)), { offset: 5, version: 1 });
      assert.deepEqual((await append(409, 0)).conflicts, [{ stream: "private-key", expected: 0, actual: 1 }]);
      await trigger(stack, 5);
      const body = '{"expect":{"private-key":1},"entries":[{"stream":"private-key","text":"b"}]}';
      await api.call(201, "POST", "/v1/batches", { headers: JSON_TYPE, body });
      const page = await api.call(200, "GET", "/v1/entries?stream=private-key");
      assert.deepEqual([page.version, page.entries.map(({ text }) => text)], [2, ["a", "b"]]);
      assert.partialDeepStrictEqual(await item("offset:5"), {
        stream: { S: "private-key" },
        version: { N: "1" },
      });
    });

    test("the seal schedule seals and archives a new entry, and writes no marker", async () => {
      const { offset } = await api.call(201, "POST", "/v1/entries?key=sealed-soon");
      await schedule(stack, "checkpoint", 1);
      const { tail, ledger, archive } = await api.call(200, "GET", "/v1/journal");
      assert.deepEqual([tail, ledger.position, archive.position], Array(3).fill(offset + 1));
    });

    test("a worker's entry is parked, retried and discarded, and one that stays parked reaches the alarm's metric", async () => {
      await useSubscriptionRoutes(api, "private-key", 0);
      const watched = subscriptionAt(api, "watched");
      await watched.create({ filters: { key: "private-key" }, maxAttempts: 1 });
      await watched.fail(0);
      await schedule(stack, "replay");
      await eventually(() =>
        assert.match(stack.output.replay, /"subscription":"team\/watched".*"SubscriptionParked":1\b/),
      );
    });

    test("an erasure reaches every copy but the topic, which these brokers cannot trim", async () => {
      const { offset } = await api.call(202, "POST", "/v1/erasures", {
        headers: { ...JSON_TYPE, "idempotency-key": "erase" },
        body: '{"offsets":"0-1","reason":"asked"}',
      });
      await eventually(async () => {
        await trigger(stack, offset);
        assert.ok((await api.call(200, "GET", "/v1/erasures")).done);
      });
      await stack.settle();
      const { copies } = await api.call(200, "GET", `/v1/erasures/${offset}`);
      const left = copies.flatMap(({ name, state }) => (state === "erased" ? [] : `${name} ${state}`));
      assert.deepEqual(left, ["log kept"], JSON.stringify(copies));
      assert.equal((await api.call(200, "GET", "/v1/entries?limit=1")).entries[0].erased.by, offset);
    });

    test("every route has answered as the OpenAPI file says", () => {
      assert.deepEqual([...api.routes].sort(), Object.keys(ROUTES).sort());
    });

    test("the schedules that keep functions active do no work", async () => {
      const workOf = (name) => [stack.calls().filter(({ caller }) => caller === name), stack.output[name]];
      for (const name of ["commit", "read", "topic"]) {
        const before = workOf(name);
        assert.equal(await schedule(stack, name), undefined);
        assert.deepEqual(workOf(name), before);
      }
    });

    test("the gauges that the alarms watch are emitted, and no log holds a body, a key or a token", async () => {
      await schedule(stack, "checkpoint");
      for (const id of [
        "SinkLag",
        "CheckpointAge",
        "ErasureAge",
        "SubscriptionAge",
        "SubscriptionErrors",
        "SubscriptionParked",
      ]) {
        const { Namespace, MetricName, Dimensions } =
          stack.template.Resources[`${id}Alarm`].Properties.Metrics[0].MetricStat.Metric;
        const watched = [Namespace, MetricName, Dimensions[0].Name, Dimensions[0].Value].join();
        await eventually(() => assert.ok(emittedMetrics(stack).map(String).includes(watched), watched));
      }
      assert.match(stack.output.commit, /"requestId":"[^"]+".*"route":"POST \/v1\/entries"/);
      const logs = Object.values(stack.output).join("");
      for (const text of ["private-body", "private-key", token]) assert.ok(!logs.includes(text));
    });

    test("each AWS call is within its function's role, and has an endpoint if it starts in the VPC", () => {
      assert.deepEqual(refused(stack), []);
      const functions = functionsOf(stack.template);
      const inside = stack.calls().filter(({ caller }) => functions[caller].VpcConfig);
      const endpoints = resourcesOf(stack.template, "EC2::VPCEndpoint").map(({ Properties }) =>
        resolved(Properties.ServiceName).split(".").at(-1),
      );
      // STS is for the trigger's poller.
      assert.deepEqual(endpoints.sort(), [...new Set(inside.map((call) => call.service)), "sts"].sort());
    });

    test("each Kafka request is of a version that MSK Serverless offers", () => {
      const { seen, outOfRange } = services.msk.proxy;
      assert.deepEqual(outOfRange, []);
      for (const used of ["Produce 9", "Fetch 12", "ListOffsets 6", "CreateTopics 7"])
        assert.ok(seen.has(used), used);
    });

    test("the roles allow no action on a store or a function that these runs did not use", () => {
      const used = new Set(stack.calls().map(({ caller, action }) => `${caller} ${action}`));
      const granted = Object.entries(functionsOf(stack.template)).flatMap(([name, { statements }]) =>
        statements.flatMap(({ Action }) => Action.map((action) => `${name} ${action}`)),
      );
      const unused = granted.filter(
        (each) => / (dynamodb|s3|lambda|secretsmanager):/.test(each) && !used.has(each),
      );
      // Only a restore uses these. The drill in test/ministack holds them to the same rule.
      const ofRestore = /^(restore |topic s3:)/;
      // These need old versions, a lock, or an indexed field.
      const ofErasure =
        /^checkpoint (s3:(DeleteObjectVersion|GetObjectRetention)|dynamodb:(Query|Scan|DeleteItem|BatchWriteItem))$/;
      assert.deepEqual(
        unused.filter((each) => !ofRestore.test(each) && !ofErasure.test(each)),
        [],
      );
    });
  });

  describe("with no cluster, and trimming", () => {
    let stack;
    let api;
    before(async () => {
      const settings = {
        ...auth,
        STACK_CLUSTER: "none",
        JOURNAL_TRIM: "true",
        JOURNAL_CLAIM_LIFETIME_SECONDS: "1",
      };
      stack = await deploy(await plainStack(settings), {
        ...services,
        dynalite: await owned(startDynalite()),
      });
      api = apiOf(stack, await oidc.token());
    });

    test("a reader can be the first to open the log, and the stream brings a commit to the sink", async () => {
      assert.equal((await api.call(200, "GET", "/v1/journal")).tail, 0);
      await api.call(201, "POST", "/v1/entries?key=a", { body: randomBytes(2 ** 19) });
      await stack.functions.replay({ Records: [{ eventSource: "aws:dynamodb", eventName: "INSERT" }] });
      assert.deepEqual((await api.call(200, "GET", "/v1/journal")).sinks, [
        { name: "table", position: 1, lag: 0 },
      ]);
    });

    test("the checkpoint schedule trims the table once a subscription lets it, and each AWS call is within its function's role", async () => {
      const holding = subscriptionAt(api, "holding");
      await holding.create({});
      await eventually(async () => {
        await schedule(stack, "checkpoint");
        assert.match(stack.output.checkpoint, /"heldBy":"[^"]*team\/holding/);
      });
      const { lease } = await holding.post("receive");
      await holding.post("ack", { lease });
      await eventually(async () => {
        await schedule(stack, "checkpoint");
        assert.equal((await api.call(200, "GET", "/v1/journal")).start, 1);
      });
      assert.deepEqual(refused(stack), []);
    });
  });

  describe("on a cluster of one's own, with secrets, PostgreSQL, a module and trimming", () => {
    let stack;
    let api;
    let database;
    before(async () => {
      // Such a cluster can trim. It also stands for one with the older of the two versions of a sign-in.
      services.msk.proxy.offers = { SaslAuthenticate: [1, 1] };
      const client = new SecretsManagerClient(clientConfig(services.moto.endpoint));
      const secret = async (Name, SecretString) =>
        (await client.send(new CreateSecretCommand({ Name, SecretString }))).ARN;
      database = await postgres.database();
      const s3 = new S3(clientConfig(services.moto.endpoint));
      await s3.createBucket({ Bucket: "own-bucket" }).finally(() => s3.destroy());
      const settings = {
        ...auth,
        AUTH_AUDIENCE: "opaque",
        AUTH_INTROSPECTION_CLIENT_ID: "billing-service",
        AUTH_INTROSPECTION_CLIENT_SECRET: await secret("introspection", secretOf("billing-service")),
        MSK_CLUSTER_ARN: CLUSTER_ARN,
        KAFKA_BROKERS: services.msk.address,
        KAFKA_AUTH: "iam",
        KAFKA_TLS_CA: await secret("authority", services.msk.authority.pem),
        STACK_SUBNET_IDS: "subnet-0123456789abcdef0",
        STACK_SECURITY_GROUP_IDS: "sg-0123456789abcdef0",
        STACK_DEFAULT_SINK: "false",
        JOURNAL_TOPIC: "ledger",
        JOURNAL_CLAIMS: `dynamodb://${await createClaimTable(services.dynalite.endpoint)}`,
        JOURNAL_INDEX: `dynamodb://${await createIndexTable(services.dynalite.endpoint)}`,
        JOURNAL_SNAPSHOTS: "s3://own-bucket/ledger/",
        JOURNAL_SINKS: `rows=${await secret("rows", database)},balances=module:examples/sinks/balances.ts`,
        SINK_BALANCES_URL: await secret("balances", database),
        JOURNAL_TRIM: "true",
        JOURNAL_CLAIM_LIFETIME_SECONDS: "1",
      };
      client.destroy();
      stack = await deploy(await plainStack(settings), services);
      api = apiOf(stack, await oidc.token({ audience: "opaque" }));
    });

    test("a commit reaches both sinks", async () => {
      const body = '{"from":"checking","to":"savings","cents":250}';
      await api.call(201, "POST", "/v1/entries", {
        headers: { ...JSON_TYPE, traceparent: TRACEPARENT },
        body,
      });
      await trigger(stack, 0, { eventSource: "SelfManagedKafka" });
      const { sinks } = await api.call(200, "GET", "/v1/journal");
      assert.deepEqual(
        sinks,
        ["rows", "balances"].map((name) => ({ name, position: 1, lag: 0 })),
      );
      assert.deepEqual(await query(database, "SELECT traceparent FROM journal_entries"), [
        { traceparent: TRACEPARENT },
      ]);
      assert.deepEqual(await query(database, "SELECT cents FROM balances WHERE account = 'savings'"), [
        { cents: "250" },
      ]);
    });

    test("the checkpoint schedule trims the log", async () => {
      await eventually(async () => {
        await schedule(stack, "checkpoint");
        assert.equal((await api.call(200, "GET", "/v1/journal")).start, 1);
      });
      assert.partialDeepStrictEqual(await api.call(410, "GET", "/v1/entries?from=0"), {
        start: 1,
        checkpoint: 1,
      });
    });

    test("each AWS call is within its function's role, and no secret is in the template or a log", () => {
      assert.deepEqual([refused(stack), services.msk.proxy.outOfRange], [[], []]);
      const readers = stack.calls().filter(({ service }) => service === "secretsmanager");
      assert.deepEqual([...new Set(readers.map((call) => call.caller))].sort(), [
        "authorizer",
        "checkpoint",
        "commit",
        "read",
        "replay",
        "topic",
      ]);
      const visible = JSON.stringify([stack.template, stack.output]);
      for (const text of [postgres.password, secretOf("billing-service")]) assert.ok(!visible.includes(text));
    });
  });
});
