// On each log: plant a text in every kind of entry, erase those entries while the workers keep dying, and then search
// every file, table and item for it.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { DynamoDBClient, ListTablesCommand, paginateScan } from "@aws-sdk/client-dynamodb";
import {
  CreateBucketCommand,
  GetObjectCommand,
  ListObjectVersionsCommand,
  PutBucketVersioningCommand,
  S3Client,
} from "@aws-sdk/client-s3";
import { startWorker } from "../../infra/server/worker.ts";
import { JournalClient, verifyReceipt } from "../../shared/client/index.ts";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { FieldIndex } from "../../shared/journal/index/terms.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { scanStored } from "../../shared/journal/read.ts";
import { INDEX_NAME } from "../../shared/portable/replay.ts";
import { openLog, openParts, replaceStores } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { openFailureNotes } from "../../shared/server/tasks/failure-notes.ts";
import { clientConfig, startMoto } from "../support/aws.ts";
import { stackWithClient } from "../support/client.ts";
import { journal } from "../support/command.ts";
import { dynamoDbFixture } from "../support/dynamodb-fixture.ts";
import { filesUnder, filesWith } from "../support/erasure.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "../support/kafka.ts";
import { query, skipWithoutPostgres, startPostgres } from "../support/postgres.ts";
import { skipWithoutPython } from "../support/python.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { seeded } from "./random.ts";

const MARKER = "pLaNtEd-MaRkEr";
const KEPT = "a-neighbour-that-stays";
const FIELD = new FieldIndex("/email");
const [TERM] = FIELD.termsOf({ value: Buffer.from(JSON.stringify({ email: MARKER })) });
const SEAL_EVERY_MS = 500;
const DEATHS = 12;

/** Every second entry is planted. The large one needs parts in DynamoDB's log, and the overflow of its sink. */
function entriesOf(round) {
  const json = { email: MARKER, round };
  const planted = [
    { key: `acme/live-${round}`, json },
    { key: "acme/superseded", json },
    { stream: "acme/events", json },
    { json },
    { key: `acme/deleted-${round}`, op: "delete", text: MARKER },
    {
      key: `acme/large-${round}`,
      bytes: Buffer.concat([randomBytes(round === 1 ? 500_000 : 9000), Buffer.from(MARKER)]),
    },
  ];
  return planted.flatMap((entry, at) => [entry, { key: `other/${round}-${at}`, json: { email: KEPT } }]);
}

/** Workers that die at a random call of a store, before or after it takes effect, and then do nothing for a while. */
function mortalWorkers() {
  const random = seeded(Number(process.env.DRILL_SEED ?? 1));
  const faults = { left: 0 };
  let writesToLive = 1;
  function start(name, { environment, logger }, options) {
    const runtime = new Runtime(environment, { logger, metric() {} });
    let deadUntil = 0;
    const dead = () => Promise.reject(new UnavailableError("The worker has died."));
    async function call(work, writes) {
      if (Date.now() < deadUntil) return dead();
      if (faults.left === 0 || !(writes ? --writesToLive <= 0 : random.chance(0.001))) return work();
      writesToLive = random.between(1, 8);
      faults.left--;
      deadUntil = Date.now() + 150;
      if (random.chance(0.5)) await work();
      return dead();
    }
    const mortal = (store) =>
      store &&
      new Proxy(store, {
        get(_, method) {
          const member = store[method];
          if (typeof member !== "function") return member;
          if (method === "close" || method === "whenWritable") return member.bind(store);
          const writes = /^(create|delete|purge|erase|trim|remove)/.test(method);
          return (...args) => call(() => member.apply(store, args), writes);
        },
      });
    const heads = (each) => each && new SignedHeads(mortal(each.store));
    runtime.provide(openLog, runtime.use(openLog).then(mortal));
    replaceStores(runtime, ({ snapshotStore, index, ledger, archive }) => ({
      snapshotStore: mortal(snapshotStore),
      index: mortal(index),
      ledger: heads(ledger),
      archive: heads(archive),
    }));
    return startWorker(name, runtime, options);
  }
  return { faults, start };
}

/** `stored()` gives `[name, bytes]` for all that the journal has stored outside its data directory. */
async function drill(t, { environment, stored = () => [], kept = [], ...choice }) {
  const { faults, start } = mortalWorkers();
  const settings = {
    JOURNAL_INDEX_FIELDS: FIELD.pointer,
    // A reindex waits this long.
    JOURNAL_COMMIT_TIMEOUT_MS: "4000",
    ...environment,
  };
  const options = { ...choice, environment: settings, startWorker: start, sealEveryMs: SEAL_EVERY_MS };
  const { stack, client, env, checkpoint, entries } = await stackWithClient(t, options);
  const observer = new Runtime(stack.environment, { logger: createLogger("silent"), metric() {} });
  const schedules = { sealEveryMs: SEAL_EVERY_MS, checkpointEveryMs: 2000 };
  const secondReplica = await Promise.all(
    ["checkpoint", "replay"].map((name) => start(name, observer, { schedules, onUnstored() {} })),
  );
  t.after(async () => {
    await Promise.all(secondReplica.map((worker) => worker.stop()));
    await observer.close();
  });
  const { log, archive } = await observer.use(openParts);

  async function placesOf(text) {
    const { start, tail } = await log.describe();
    const pages = await Array.fromAsync(scanStored(log, start, tail, {}));
    const records = pages
      .flatMap((page) => page.records)
      .map(({ offset, value }) => [`record ${offset}`, value]);
    return filesWith(text, [...records, ...filesUnder(stack.data), ...(await stored())]);
  }
  const caughtUp = () =>
    eventually(async () => {
      // Fields are otherwise indexed on a schedule.
      await client.replay(INDEX_NAME);
      await sleep(250);
      const { tail, sinks, index } = await client.status();
      const positions = [...sinks, index, ...index.secondary].map(
        (each) => !each.rebuilding && each.position,
      );
      assert.deepEqual([...new Set(positions)], [tail]);
    });

  // The first round is only in the archive and the snapshots, and the last in no snapshot.
  const planted = [];
  for (const round of [0, 1, 2]) {
    const { firstOffset, count } = await eventually(() => client.commitBatch(entriesOf(round)));
    for (let at = 0; at < count; at += 2) planted.push(firstOffset + at);
    if (round === 2) break;
    const { offset } = await checkpoint();
    await eventually(async () => assert.ok((await archive.newest()).position > offset));
    await caughtUp();
    if (round === 0) await log.trim(offset);
  }
  await caughtUp();
  await (await observer.use(openFailureNotes)).write("gone", {
    code: "sink_failed",
    offset: 0,
    detail: MARKER,
  });
  const [before, key] = [await entries(), await client.ledger.key()];
  const earlierReceipt = await client.ledger.receipt(planted[0]);
  const found = String(await placesOf(MARKER));
  for (const place of [/record/, /snapshots\/files/, /archive\/segments/, /failures/])
    assert.match(found, place);
  assert.notDeepEqual(await placesOf(TERM), []);

  faults.left = DEATHS;
  // If the answer is lost and the key expires, there are two requests.
  await client.erase({ offsets: planted, reason: "drill" });
  let erasures;
  for (let count = 0, done = false; !done; count++) {
    assert.ok(count < 600, JSON.stringify(erasures));
    await client.commit({ key: "other/meanwhile", text: String(count) });
    await sleep(200);
    ({ done, erasures } = await client.erasures());
  }
  assert.ok(DEATHS - faults.left >= 3, `only ${DEATHS - faults.left} deaths`);
  faults.left = 0;
  const { copies } = erasures.at(-1);
  const isRequest = (by) => erasures.some(({ offset }) => offset === by);
  const notErased = copies.filter(({ state }) => state !== "erased").map(({ name }) => name);
  assert.deepEqual(notErased, kept, JSON.stringify(copies));
  assert.deepEqual([await placesOf(MARKER), await placesOf(TERM)], [[], []]);

  // Nothing else has changed, and nothing brings a value back.
  const shapeOf = ({ bytes, erased, ...entry }) => ({
    ...entry,
    value: planted.includes(entry.offset) || bytes,
  });
  const after = (await entries()).slice(0, before.length);
  assert.deepEqual(after.map(shapeOf), before.map(shapeOf));
  assert.deepEqual(
    after.flatMap(({ offset, erased }) => (isRequest(erased?.by) ? offset : [])),
    planted,
  );
  await client.commit({ stream: "acme/events", json: {} }, { expect: { "acme/events": 3 } });
  for (const { name } of (await client.status()).sinks) await client.replay(name, { rebuild: true });
  await client.reindex();
  await checkpoint();
  await caughtUp();
  assert.deepEqual([await placesOf(MARKER), await placesOf(TERM)], [[], []]);
  assert.equal((await client.read({ where: { "/email": KEPT } })).entries.length, planted.length);

  const tenant = new JournalClient({
    url: stack.url,
    token: await stack.token({ scope: "journal:read:acme/" }),
  });
  await verifyReceipt(earlierReceipt, key);
  assert.ok(isRequest((await verifyReceipt(await tenant.ledger.receipt(planted[0]), key)).record.erased.by));
  const verified = await journal(["verify"], { env });
  assert.equal(verified.code, 0, verified.stderr);
  assert.match(
    verified.stdout + verified.stderr,
    new RegExp(`${planted.length}\\b.{0,20}erased|erased.{0,3}${planted.length}`),
  );
}

test("the embedded log, down to the raw bytes on disk", async (t) => {
  const data = scratchDirectory();
  const JOURNAL_SINKS = `state=sqlite:${join(data, "state.db")},history=sqlite:${join(data, "history.db")}?keep=history`;
  await drill(t, { data, environment: { JOURNAL_SINKS } });
});

test("Kafka, with sinks in PostgreSQL", { skip: skipWithoutKafka || skipWithoutPostgres }, async (t) => {
  const [kafka, postgres] = await Promise.all([sharedKafka(), startPostgres()]);
  const databases = [await postgres.database(), await postgres.database()];
  await t.test("drill", (t) =>
    drill(t, {
      brokers: kafka.brokers,
      topic: newTopic(),
      // The topic is trimmed, but its segment file is kept for a week.
      kept: ["log"],
      environment: {
        JOURNAL_SINKS: `state=${databases[0]},history=${databases[1]}?keep=history`,
        // The trim waits this long.
        JOURNAL_CLAIM_LIFETIME_SECONDS: "1",
      },
      async stored() {
        const tables = await Promise.all(databases.map((url) => query(url, "SELECT * FROM journal_entries")));
        return tables
          .flat()
          .map((row) => ["row", Buffer.concat([Buffer.from(JSON.stringify(row)), row.value ?? Buffer.of()])]);
      },
    }),
  );
  await Promise.all([kafka.stop(), postgres.stop()]);
});

describe("DynamoDB, with files in a versioned bucket", { skip: skipWithoutPython }, () => {
  const dynamoDb = dynamoDbFixture();
  const Bucket = "journal";

  async function objectsIn(s3) {
    const { Versions } = await s3.send(new ListObjectVersionsCommand({ Bucket }));
    const read = async ({ Key, VersionId }) => {
      const object = await s3.send(new GetObjectCommand({ Bucket, Key, VersionId })).catch((error) => {
        // It was destroyed since the listing.
        if (error.$metadata?.httpStatusCode !== 404) throw error;
      });
      return object ? [[Key, Buffer.from(await object.Body.transformToByteArray())]] : [];
    };
    return (await Promise.all(Versions.map(read))).flat();
  }

  async function itemsIn(client) {
    const items = [];
    for (const TableName of (await client.send(new ListTablesCommand())).TableNames) {
      for await (const page of paginateScan({ client }, { TableName })) {
        for (const item of page.Items) {
          const binaries = Object.values(item).flatMap(({ B }) => (B ? [inflated(Buffer.from(B))] : []));
          const text = JSON.stringify(item, (name, value) => (name === "B" ? undefined : value));
          items.push([`${TableName} ${item.id.S}`, Buffer.concat([Buffer.from(text), ...binaries])]);
        }
      }
    }
    return items;
  }

  function inflated(bytes) {
    const at = bytes.indexOf(Buffer.of(0x1f, 0x8b, 8));
    try {
      return Buffer.concat([bytes, gunzipSync(bytes.subarray(at))]);
    } catch {
      return bytes;
    }
  }

  test("drill", async (t) => {
    const moto = await startMoto();
    process.env.AWS_ENDPOINT_URL_S3 = moto.endpoint;
    const s3 = new S3Client(clientConfig(moto.endpoint));
    const tables = new DynamoDBClient(clientConfig(dynamoDb.env.AWS_ENDPOINT_URL_DYNAMODB));
    await s3.send(new CreateBucketCommand({ Bucket }));
    await s3.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }));
    const environment = {
      JOURNAL_CLAIMS: await dynamoDb.newClaims(),
      JOURNAL_INDEX: await dynamoDb.newIndex(),
      JOURNAL_SINKS: `state=${await dynamoDb.newClaims()}`,
      JOURNAL_SNAPSHOTS: `s3://${Bucket}/snapshots`,
      JOURNAL_LEDGER: `s3://${Bucket}/ledger`,
      JOURNAL_ARCHIVE: `s3://${Bucket}/archive`,
    };
    const stored = async () => [...(await objectsIn(s3)), ...(await itemsIn(tables))];
    const log = await dynamoDb.newLog();
    await t.test("in tables", (t) => drill(t, { log, environment, stored }));
    await Promise.all([s3.destroy(), tables.destroy(), moto.stop()]);
  });
});
