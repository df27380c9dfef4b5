// Erasing from the indexes of fields, and what queries find meanwhile.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { Checkpointer } from "../../shared/journal/checkpoint/checkpointer.ts";
import { IndexCopy } from "../../shared/journal/index/index-copy.ts";
import { IndexSink } from "../../shared/journal/index/index-sink.ts";
import { SecondarySink } from "../../shared/journal/index/secondary-sink.ts";
import { FieldIndex, secondaryIndexes } from "../../shared/journal/index/terms.ts";
import { checkedQuery } from "../../shared/journal/query/filter.ts";
import { pageOf } from "../../shared/journal/query/page.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { offsetsIn } from "../../shared/portable/offsets.ts";
import { fileStoreAt } from "../../shared/stores/files/index.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { stateAt } from "../contracts/index-store.ts";
import { clientConfig, startDynalite } from "../support/aws.ts";
import { createIndexTable } from "../support/claim-table.ts";
import { erasuresOf, settling } from "../support/sink-erasure.ts";
import { altered, keyless, put, testJournal } from "../support/sink-journal.ts";

const FIELD = new FieldIndex("/email");
const user = (email) => JSON.stringify({ email });
const termOf = (email) => FIELD.termsOf(keyless(user(email)))[0];
const ALL = { from: 0, to: 2 ** 50, descending: false, limit: 100 };

let dynalite;
before(async () => {
  dynalite = await startDynalite();
});
after(() => dynalite.stop());

function setUp(t) {
  const journal = testJournal(t);
  const path = `${journal.directory}/index.db`;
  const store = indexStoreAt(`sqlite:${path}`);
  t.after(store.close);
  const { request, hiding } = erasuresOf(journal);
  const copy = new IndexCopy({ store, log: journal.log, snapshots: journal.snapshots });
  // The wait for commits in flight is cancelled out.
  const main = (source) => journal.follow(new IndexSink(store, -2000), source);
  const field = (source) => journal.follow(new SecondarySink(store, FIELD), source);
  return {
    journal,
    path,
    store,
    request,
    hiding,
    main,
    async feed(source) {
      await main(source).catchUp();
      await field(source).catchUp();
    },
    async erase(asked) {
      await copy.erase({ by: asked.offset, offsets: [...offsetsIn(asked.offsets)] }, {});
      return settling(copy, asked);
    },
    listed: async (email) =>
      store.offsets(termOf(email), { ...ALL, generation: (await store.state()).generation }),
  };
}

test("the hashes leave the rows and the file, also of trimmed entries that a snapshot has", async (t) => {
  const { journal, path, request, feed, erase, listed } = setUp(t);
  await journal.commit(["ada", "bob", "bob"].map((name) => keyless(user(name))));
  const marker = await journal.checkpoint();
  await journal.commit([put("k", user("cy"))]);
  await feed();
  await journal.log.trim(marker);
  const onDisk = (name) => execFileSync("cat", [path, `${path}-wal`]).includes(termOf(name));
  assert.ok(onDisk("ada"));
  const settle = await erase(await request("0,2-4"));
  assert.equal((await settle()).state, "erased");
  assert.deepEqual(await Promise.all(["ada", "bob", "cy"].map(listed)), [[], [1], []]);
  assert.deepEqual(["ada", "bob", "cy"].map(onDisk), [false, true, false]);
});

test("a run that read the values before they were hidden does not store them after the erasure", async (t) => {
  const { journal, store, request, feed, erase, listed } = setUp(t);
  await feed();
  await journal.commit([keyless(user("ada"))]);
  const asked = await request("0");
  const sink = new SecondarySink(store, FIELD);
  async function apply(...args) {
    await erase(asked);
    assert.equal(await sink.apply(...args), false);
    throw new Error("It died.");
  }
  await assert.rejects(journal.follow(altered(sink, { apply })).catchUp(), /died/);
  assert.deepEqual(await listed("ada"), []);
});

for (const how of ["superseded", "hidden from the snapshot"]) {
  test(`a value that was ${how} and then trimmed is kept until a reindex`, async (t) => {
    const { journal, request, hiding, main, feed, erase, listed } = setUp(t);
    const { log, environment } = journal;
    await journal.commit([put("k", user("ada")), put(how === "superseded" ? "k" : "other", user("bob"))]);
    const asked = await request("0");
    const marker = await log.append(await log.ticket(), [new RecordFormat(log.topic).encodeMarker(3)]);
    const store = fileStoreAt(environment.JOURNAL_SNAPSHOTS);
    await new Checkpointer({ log: how === "superseded" ? log : hiding.log, store }).run();
    await feed();
    await log.trim(marker);
    const settle = await erase(asked);
    assert.match((await settle()).detail, /trimmed.*journal reindex/);
    await main().prepare({ rebuild: true });
    assert.equal((await settle()).state, "kept");
    await feed();
    assert.deepEqual([(await settle()).state, await listed("ada")], ["erased", []]);
  });
}

test("where never finds an erased entry, and a reindex keeps its stream and its version", async (t) => {
  const { journal, store, request, hiding, main, feed } = setUp(t);
  await journal.commit([1, 2].map((version) => ({ ...keyless(user("ada")), stream: "s", version })));
  await feed();
  await request("1");
  const secondaries = secondaryIndexes({ indexFields: ["/email"] });
  const found = async (index, query) => {
    const source = { log: hiding.log, index, secondaries };
    const { records } = await pageOf(source, { ...checkedQuery({ prefix: "s", ...query }), limit: 10 });
    return records.map(({ offset }) => offset);
  };
  for (const index of [store, undefined]) {
    for (const where of [{ "/email": "ada" }, { "/other": { exists: false } }, { "/email": { lt: "z" } }])
      assert.deepEqual(await found(index, { where }), [0]);
  }
  await main(hiding).prepare({ rebuild: true });
  await feed(hiding);
  assert.deepEqual([await found(store, { stream: "s" }), (await store.head("s")).version], [[0, 1], 2]);
});

/** The store talks to DynamoDB through `front.before(action, input)`, which can hold a request up. */
async function onDynamoDb(t) {
  const TableName = await createIndexTable(dynalite.endpoint);
  const front = { before() {} };
  const server = createServer(async (request, response) => {
    const { host, connection, "content-length": _, ...headers } = request.headers;
    const body = await text(request);
    await front.before(headers["x-amz-target"].split(".")[1], body);
    const answer = await fetch(dynalite.endpoint, { method: "POST", headers, body });
    response
      .writeHead(answer.status, { "content-type": "application/x-amz-json-1.0" })
      .end(await answer.text());
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  process.env.AWS_ENDPOINT_URL_DYNAMODB = `http://127.0.0.1:${server.address().port}`;
  const [store, client] = [
    indexStoreAt(`dynamodb://${TableName}`),
    new DynamoDB(clientConfig(dynalite.endpoint)),
  ];
  t.after(() => Promise.all([store.close(), client.destroy(), server.close()]));
  /** Resolves, once such a request waits, to the function that lets it land. */
  const stall = (wanted, pattern) =>
    new Promise((stalled) => {
      front.before = (action, body) => {
        if (action !== wanted || !pattern.test(body)) return undefined;
        front.before = () => {};
        return new Promise(stalled);
      };
    });
  return { store, front, stall, client, TableName, secondary: { generation: 5, name: FIELD.name } };
}

const rows = (...offsets) => [{ term: "field:a", offsets }];
const NOT_ENDED = { code: "unavailable", message: /has not ended/ };

test("DynamoDB: an erasure waits for a row that is on its way, but not for longer than a run lives", async (t) => {
  const { store, stall, secondary } = await onDynamoDb(t);
  await store.feed([], undefined, stateAt(1, 0), { secondary });
  const stalled = stall("BatchWriteItem", /field:a/);
  const late = store.feed(rows(3, 4), stateAt(1, 0), stateAt(1, 5), { secondary });
  const land = await stalled;
  await store.feed([], stateAt(1, 0), stateAt(2, 0), { secondary });
  await assert.rejects(store.erase(rows(3), 5), NOT_ENDED);
  await store.erase(rows(2), 5);
  const { now } = Date;
  const clock = t.mock.method(Date, "now", () => now() + 16 * 60_000);
  await store.erase(rows(3), 5);
  clock.mock.restore();
  land();
  assert.equal(await late, false);
  await store.erase(rows(3), 5);
  assert.deepEqual(await store.offsets("field:a", { ...ALL, generation: 5 }), [4]);
});

test("DynamoDB: a row that a slow erasure moves does not bring back what a later one erased", async (t) => {
  const { store, stall, secondary } = await onDynamoDb(t);
  await store.feed(rows(1, 2, 3), undefined, stateAt(1, 4), { secondary });
  const stalled = stall("PutItem", /field:a/);
  const slow = store.erase(rows(3), 5);
  const land = await stalled;
  await store.erase(rows(3), 5);
  await assert.rejects(store.erase(rows(2), 5), NOT_ENDED);
  land();
  await slow;
  await store.erase(rows(2), 5);
  assert.deepEqual(await store.offsets("field:a", { ...ALL, generation: 5 }), [1]);
});

test("DynamoDB: only an earlier release's table is scanned for its fields, and only once", async (t) => {
  const { store, front, client, TableName } = await onDynamoDb(t);
  for (const Item of JSON.parse(readFileSync("test/fixtures/secondary-index/dynamodb.json", "utf8")))
    await client.putItem({ TableName, Item });
  let scans = 0;
  front.before = (action) => (scans += Number(action === "Scan"));
  const state = await store.state();
  for (const _ of [1, 2]) assert.ok((await store.secondaryNames(state.generation)).includes("field /t"));
  await store.feed([], state, stateAt(state.generation + 1, 0));
  await store.secondaryNames(state.generation + 1);
  assert.equal(scans, 1);
});
