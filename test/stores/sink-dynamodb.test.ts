import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once, setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, afterEach, before, describe, test } from "node:test";
import {
  CreateBucketCommand,
  ListObjectsV2Command,
  ListObjectVersionsCommand,
  PutBucketVersioningCommand,
  PutObjectCommand,
  S3Client,
} from "@aws-sdk/client-s3";
import {
  CreateSecretCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
} from "@aws-sdk/client-secrets-manager";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { sinkContract } from "../contracts/sink.ts";
import { clientConfig, startDynalite, startMoto } from "../support/aws.ts";
import { skipWithoutPython as skip } from "../support/python.ts";
import { replayFunction } from "../support/replay-function.ts";
import { separateFunctions } from "../support/separate-functions.ts";
import { erasuresOf } from "../support/sink-erasure.ts";
import { assertOpensErased, assertOpensFormat1, ERASED_FIXTURES, FIXTURES } from "../support/sink-fixture.ts";
import { keyless, many, put, remove, testJournal } from "../support/sink-journal.ts";
import { contentOf, dynamoDbStore, sqliteStore } from "../support/sink-stores.ts";
import { startTcpProxy } from "../support/tcp-proxy.ts";

const overflow = "s3://values/large";
let dynalite;
let moto;
let s3;

before(async () => {
  if (skip) return;
  [dynalite, moto] = await Promise.all([startDynalite(), startMoto()]);
  Object.assign(process.env, {
    AWS_ENDPOINT_URL_DYNAMODB: dynalite.endpoint,
    AWS_ENDPOINT_URL_S3: moto.endpoint,
  });
  s3 = new S3Client(clientConfig(moto.endpoint));
  await s3.send(new CreateBucketCommand({ Bucket: "values" }));
});
afterEach(() => Object.assign(process.env, dynalite && { AWS_ENDPOINT_URL_DYNAMODB: dynalite.endpoint }));
after(() => Promise.all([s3?.destroy(), dynalite?.stop(), moto?.stop()]));

const newStore = async () => ({ ...(await dynamoDbStore(dynalite.endpoint, s3)), overflow });

sinkContract("DynamoDB", newStore, { skip, seeds: [1, 2] });

/** The sink talks to DynamoDB through `front.answer(action, input, forward)`, which a test replaces. */
async function setUp(t, sinkOptions = { overflow }) {
  const [journal, store] = [testJournal(t), await newStore()];
  const front = { answer: (_action, input, forward) => forward(input) };
  const server = createServer(async (request, response) => {
    const { host, connection, "content-length": _, ...headers } = request.headers;
    const forward = async (input) =>
      (await fetch(dynalite.endpoint, { method: "POST", headers, body: JSON.stringify(input) })).json();
    const output = await front.answer(
      headers["x-amz-target"].split(".")[1],
      JSON.parse(await text(request)),
      forward,
    );
    response.writeHead(output.__type ? 400 : 200, { "content-type": "application/x-amz-json-1.0" });
    response.end(JSON.stringify(output));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  process.env.AWS_ENDPOINT_URL_DYNAMODB = `http://127.0.0.1:${server.address().port}`;
  const sink = await openSink(store.url, sinkOptions);
  t.after(async () => {
    await sink.close();
    server.close();
  });
  const assertEqual = async () => assert.deepEqual(await contentOf(store), journal.fold());
  return { journal, store, front, sink, follower: journal.follow(sink), assertEqual };
}

const failure = (type) => ({ __type: `com.amazonaws.dynamodb.v20120810#${type}`, message: type });

/** An invocation dies with its writes still on the way. Resolves to a function that lets them land. */
async function stallWrites({ front, follower }) {
  const [usual, held] = [front.answer, []];
  front.answer = (action, input, forward) => {
    if (action !== "PutItem" && action !== "BatchWriteItem") return forward(input);
    held.push(() => forward(input));
    return failure("AccessDeniedException");
  };
  await assert.rejects(follower.catchUp(), /AccessDenied/);
  front.answer = usual;
  return () => Promise.all(held.map((land) => land()));
}

describe("DynamoDB", { skip }, () => {
  test("a late write neither brings back a deleted key nor replaces a newer entry", async (t) => {
    const context = await setUp(t);
    const { journal, follower, assertEqual } = context;
    await journal.commit([put("gone"), put("a", "old"), remove("back")]);
    const land = await stallWrites(context);
    await journal.commit([remove("gone"), put("a", "new"), put("back")]);
    await follower.catchUp();
    await land();
    await assertEqual();
  });

  test("nor does it after a rebuild from a snapshot, which knows nothing of the deleted key", async (t) => {
    const context = await setUp(t);
    const { journal, follower, assertEqual } = context;
    await journal.commit([put("seen"), put("buried"), remove("buried")]);
    await follower.catchUp();
    await journal.commit([put("seen"), put("buried"), put("never stored")]);
    const land = await stallWrites(context);
    await journal.commit(["seen", "buried", "never stored"].map(remove));
    await journal.checkpoint();
    await follower.prepare({ rebuild: true });
    await follower.catchUp();
    await land();
    await assertEqual();
  });

  test("a late keyless write just before a rebuild's sweep loses nothing", async (t) => {
    const context = await setUp(t);
    const { journal, front, follower, assertEqual } = context;
    await journal.commit([keyless("x")]);
    const land = await stallWrites(context);
    front.answer = async (action, input, forward) => {
      if (action === "Scan") await land();
      return forward(input);
    };
    await follower.prepare({ rebuild: true });
    await follower.catchUp();
    await assertEqual();
  });

  test("a late write brings back no erased value", async (t) => {
    const context = await setUp(t);
    const { journal, store, follower } = context;
    await journal.commit([put("a"), keyless("x")]);
    const land = await stallWrites(context);
    await erasuresOf(journal).request("0-1");
    await follower.catchUp();
    await land();
    assert.deepEqual(
      (await store.rows()).map(({ value }) => value.length),
      [0, 0],
    );
  });

  test("erased values leave the overflow with all their versions, also those that no item points to", async (t) => {
    const Bucket = "versioned";
    await s3.send(new CreateBucketCommand({ Bucket }));
    await s3.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }));
    const { journal, store, front, sink, follower } = await setUp(t, { overflow: `s3://${Bucket}/v` });
    // dynalite lacks this call.
    front.answer = (action, input, forward) => (action === "DescribeContinuousBackups" ? {} : forward(input));
    const large = randomBytes(260_000);
    await journal.commit([put("a", large), keyless(large), put("stays", large)]);
    await follower.catchUp();
    await journal.commit([put("a", large)]);
    const request = await erasuresOf(journal).request("0-1,3");
    await follower.catchUp();
    await s3.send(new PutObjectCommand({ Bucket, Key: `v/${store.table}/7/3`, Body: large }));
    assert.deepEqual(await sink.settleErasures([request], {}), [{ state: "erased" }]);
    const { Versions } = await s3.send(new ListObjectVersionsCommand({ Bucket }));
    assert.deepEqual(
      Versions.map(({ Key }) => Key.split("/").at(-1)),
      ["2"],
    );

    const PointInTimeRecoveryDescription = { PointInTimeRecoveryStatus: "ENABLED" };
    front.answer = () => ({ ContinuousBackupsDescription: { PointInTimeRecoveryDescription } });
    assert.partialDeepStrictEqual(await sink.settleErasures([request], {}), [{ state: "kept" }]);
  });

  test("throttled requests and unprocessed items are sent again", async (t) => {
    const { journal, store, front, follower, assertEqual } = await setUp(t);
    const refusals = new Map();
    front.answer = async (action, input, forward) => {
      const refused = refusals.get(action) ?? 0;
      if (refused < (action === "PutItem" ? 16 : 4)) {
        refusals.set(action, refused + 1);
        return failure(refused % 2 ? "ThrottlingException" : "ProvisionedThroughputExceededException");
      }
      if (action !== "BatchWriteItem") return forward(input);
      const requests = input.RequestItems[store.table];
      await forward({ RequestItems: { [store.table]: requests.slice(0, 10) } });
      return { UnprocessedItems: requests.length > 10 ? { [store.table]: requests.slice(10) } : {} };
    };
    await journal.commit(many(40, (n) => (n < 8 ? put(`k${n}`) : keyless(`${n}`))));
    await follower.catchUp();
    await assertEqual();
  });

  test("JSON is a document with exact numbers, unless DynamoDB cannot hold it", async (t) => {
    const { journal, store, front, follower, assertEqual } = await setUp(t);
    const id = "1234567890123456789012345678901234567.8";
    const sent = [];
    front.answer = (_action, input, forward) => {
      if (input.Item?.json) sent.push(input.Item.key?.S);
      return JSON.stringify(input).includes('"unforeseen":')
        ? failure("ValidationException")
        : forward(input);
    };
    const unfit = [`${id}9`, "1e126", "1e-131", '{"":1}', '"\\ud800"', `${"[".repeat(32)}${"]".repeat(32)}`];
    await journal.commit([
      put("fits", ` {"id": ${id}, "list": [null, true, "\\"\\u0000", {}, -0.0, 1e-130]} `),
      ...unfit.map((value, n) => put(`unfit ${n}`, value)),
    ]);
    await follower.catchUp();
    const list = [
      { NULL: true },
      { BOOL: true },
      { S: '"\0' },
      { M: {} },
      { N: "0" },
      { N: `0.${"0".repeat(129)}1` },
    ];
    assert.deepEqual((await store.rows())[0].json, { M: { id: { N: id }, list: { L: list } } });
    assert.deepEqual(sent, ["fits"]);
    await journal.commit([keyless('{"unforeseen":1}'), put("keyed", '{"unforeseen":1}')]);
    await follower.catchUp();
    await assertEqual();
  });

  test("a large value's object goes when its entry is superseded, deleted or rebuilt", async (t) => {
    const { journal, store, follower, assertEqual } = await setUp(t);
    const objects = async () =>
      (await s3.send(new ListObjectsV2Command({ Bucket: "values", Prefix: `large/${store.table}/` })))
        .KeyCount;
    const large = (key) => put(key, randomBytes(300_000));
    await journal.commit([large("a"), large("b"), large(undefined)]);
    await follower.catchUp();
    assert.equal(await objects(), 3);
    await journal.commit([large("a"), remove("b")]);
    await follower.catchUp();
    await journal.checkpoint();
    await follower.prepare({ rebuild: true });
    await follower.catchUp();
    await assertEqual();
    assert.equal(await objects(), 2);
  });

  test("with nowhere to put a large value, or no table, it says what to set up", async (t) => {
    const { journal, follower } = await setUp(t, {});
    await journal.commit([put("a", randomBytes(300_000))]);
    await assert.rejects(follower.catchUp(), /offset 0 .* Set JOURNAL_SINK_OVERFLOW/);
    const missing = await openSink("dynamodb://missing");
    t.after(() => missing.close());
    await assert.rejects(missing.state(), { code: "invalid_configuration", message: /Create it/ });
  });

  test("a sweep spans calls, drops expired tombstones and leaves other items alone", async (t) => {
    const { journal, store, front, follower, assertEqual } = await setUp(t);
    await journal.commit(many(9, (n) => put(`k${n}`)));
    await follower.catchUp();
    await store.putItem({ id: { S: "notes" } });
    const [generation, offset, ttl] = many(3, () => ({ N: "1" }));
    await store.putItem({ id: { S: "key:expired" }, deleted: { BOOL: true }, generation, offset, ttl });
    await journal.commit(many(8, (n) => remove(`k${n}`)));
    await journal.checkpoint();
    let scans = 0;
    front.answer = (action, input, forward) => {
      if (action !== "Scan") return forward(input);
      return ++scans % 3 === 0 ? failure("AccessDeniedException") : forward({ ...input, Limit: 4 });
    };
    await follower.prepare({ rebuild: true });
    await assert.rejects(follower.catchUp(), { code: "invalid_configuration", message: /AccessDenied/ });
    await follower.catchUp();
    await assertEqual();
    const ids = (await store.items()).map(({ id }) => id.S);
    assert.deepEqual([ids.includes("notes"), ids.includes("key:expired")], [true, false]);
  });

  test("the keys of batches that were given up cannot fill the state's item", async (t) => {
    const { journal, store, front, follower, assertEqual } = await setUp(t);
    await follower.catchUp();
    const [state] = await store.items();
    await store.putItem({ ...state, pending: { SS: ["key:left over"] } });
    front.answer = async (_action, input, forward) => {
      const full =
        input.UpdateExpression?.startsWith("ADD") && (await store.items()).some((item) => item.pending);
      return full ? failure("ValidationException") : forward(input);
    };
    await journal.commit([put("a")]);
    await follower.catchUp();
    await assertEqual();
    assert.ok((await store.items()).some(({ id, deleted }) => id.S === "key:left over" && deleted));
  });

  test("a socket that was idle for long is not trusted", async (t) => {
    const store = await newStore();
    const proxy = await startTcpProxy({ target: Number(new URL(dynalite.endpoint).port) });
    process.env.AWS_ENDPOINT_URL_DYNAMODB = `http://127.0.0.1:${proxy.port}`;
    const sink = await openSink(store.url);
    t.after(() => Promise.all([sink.close(), proxy.stop()]));
    await sink.state();
    proxy.silence();
    const { now } = Date;
    t.mock.method(Date, "now", () => now() + 60_000);
    // Less than the request's own timeout, after which a retry would hide the dead socket.
    assert.equal(await sink.state({ signal: AbortSignal.timeout(9000) }), undefined);
  });

  test("through the function: large values go beside the snapshots, and a rotated URL is read again", async (t) => {
    process.env.AWS_ENDPOINT_URL_SECRETS_MANAGER = moto.endpoint;
    const [journal, store] = [testJournal(t), await newStore()];
    const secrets = new SecretsManagerClient(clientConfig(moto.endpoint));
    t.after(() => secrets.destroy());
    const { ARN } = await secrets.send(
      new CreateSecretCommand({ Name: "sink", SecretString: "dynamodb://old" }),
    );
    const settings = { JOURNAL_SNAPSHOTS: "s3://values/journal/", JOURNAL_SINKS: `table=${ARN}` };
    const replay = replayFunction(t, { ...journal.environment, ...settings });
    await journal.commit([put("a", randomBytes(300_000))]);
    await assert.rejects(replay.invoke({}), /table old failed/);
    await secrets.send(new PutSecretValueCommand({ SecretId: ARN, SecretString: store.url }));
    const { now } = Date;
    t.mock.method(Date, "now", () => now() + 30_000);
    await replay.invoke({});
    assert.deepEqual(await contentOf(store), journal.fold());
    const { valueUrl } = (await store.items()).find(({ id }) => id.S === "key:a");
    assert.ok(valueUrl.S.startsWith(`s3://values/journal/sink-values/${store.table}/`));
  });

  test("a table with erased items opens whole", async (t) => {
    const { store, sink } = await setUp(t);
    for (const item of JSON.parse(readFileSync(join(ERASED_FIXTURES, "dynamodb.json"), "utf8")))
      await store.putItem(item);
    await assertOpensErased(sink, store);
  });

  test("a table of format 1 opens whole", async (t) => {
    const { store, sink } = await setUp(t);
    const revive = (name, value) => (name === "B" ? Buffer.from(value, "base64") : value);
    for (const item of JSON.parse(readFileSync(join(FIXTURES, "dynamodb.json"), "utf8"), revive)) {
      await store.putItem(item);
    }
    await assertOpensFormat1(sink, store);
  });
});

test("a value with nowhere to go shows in status at its own offset, until it has a bucket", {
  skip,
}, async (t) => {
  const [journal, store] = [testJournal(t), await newStore()];
  await journal.commit(many(20, (n) => put(`k${n}`, n === 13 ? randomBytes(300_000) : "small")));
  const deploy = (JOURNAL_SINK_OVERFLOW) =>
    separateFunctions(t, journal, { JOURNAL_SINKS: `table=${store.url}`, JOURNAL_SINK_OVERFLOW });
  for (const { replay, sink } of [undefined, "s3://no-such-bucket/large"].map(deploy)) {
    await assert.rejects(replay.invoke({}), {
      code: "invalid_configuration",
      message: /JOURNAL_SINK_OVERFLOW/,
    });
    const { errorDetail, ...shown } = await sink();
    assert.partialDeepStrictEqual(shown, { position: 13, error: "invalid_configuration", errorOffset: 13 });
    assert.match(errorDetail, /JOURNAL_SINK_OVERFLOW/);
  }
  const { replay, sink } = deploy(overflow);
  await replay.invoke({});
  assert.deepEqual(
    [await sink(), await contentOf(store)],
    [{ name: "table", position: 20, lag: 0 }, journal.fold()],
  );
});

test("many sinks and many requests at once are not taken for a leak of listeners", { skip }, async (t) => {
  // Node 20's limit, which later ones have lifted.
  const Original = AbortController;
  globalThis.AbortController = class extends Original {
    constructor() {
      super();
      setMaxListeners(10, this.signal);
    }
  };
  t.after(() => Object.assign(globalThis, { AbortController: Original }));
  const warnings = t.mock.method(process, "emitWarning", () => {});
  const journal = testJournal(t);
  const stores = [await newStore(), ...many(11, () => sqliteStore())];
  const JOURNAL_SINKS = stores.map(({ url }, n) => `s${n}=${url}`).join();
  const { replay, deliver, status } = separateFunctions(t, journal, { JOURNAL_SINKS });
  await deliver(await journal.commit(many(40, (n) => put(`k${n}`))));
  await journal.checkpoint();
  await replay.post({ sink: "s0", rebuild: true });
  await replay.invoke({});
  assert.deepEqual(new Set((await status()).sinks.map(({ lag }) => lag)), new Set([0]));
  assert.deepEqual(
    warnings.mock.calls.map((call) => String(call.arguments[0])).filter((text) => /MaxListeners/.test(text)),
    [],
  );
});
