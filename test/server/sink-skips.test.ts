// One sink goes on without one entry, in every run and rebuild, and nothing else is affected.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { RecordFormat } from "../../shared/journal/record.ts";
import { SinkSkips } from "../../shared/journal/replay/skips.ts";
import { sinkCopies } from "../../shared/server/erasure/sink-copies.ts";
import { openStores, replaceStores } from "../../shared/server/journal.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { dynamoDbFixture } from "../support/dynamodb-fixture.ts";
import { separateFunctions } from "../support/separate-functions.ts";
import { erasuresOf, settling } from "../support/sink-erasure.ts";
import { altered, keyless, many, PRINCIPAL, put, testJournal } from "../support/sink-journal.ts";
import { contentOf, dynamoDbStore, sqliteStore } from "../support/sink-stores.ts";

const offsetsIn = async (store) => (await contentOf(store)).map(({ offset }) => offset);

function setUp(t, { store = sqliteStore(), journal = testJournal(t), ...settings } = {}) {
  const deploy = () => separateFunctions(t, journal, { JOURNAL_SINKS: `table=${store.url}`, ...settings });
  const f = deploy();
  async function ask(body) {
    const { status, body: answer } = await f.replay.post({ sink: "table", ...body });
    assert.equal(status, 202, answer.detail);
    await f.replay.finish();
  }
  return { ...f, journal, store, deploy, ask };
}

test("a stuck sink goes on without the entry, which the other sink keeps, until that is taken back", async (t) => {
  const [store, other] = [sqliteStore(), sqliteStore()];
  const f = setUp(t, { store, JOURNAL_SINKS: `table=${store.url},other=${other.url}` });
  const replica = f.deploy();
  await f.replay.invoke({});
  store.sql("CREATE UNIQUE INDEX one_each ON journal_entries (value)");
  await f.journal.commit([keyless("same"), keyless("same"), keyless("other")]);
  await replica.deliver(2);
  assert.equal((await f.sink()).errorOffset, 1);

  assert.equal((await f.replay.post({ sink: "table", skip: [1, 1] })).status, 202);
  await replica.deliver(2);
  assert.deepEqual((await f.status("journal:read")).sinks, [
    { name: "table", position: 3, lag: 0, skipped: [1] },
    { name: "other", position: 3, lag: 0 },
  ]);
  assert.deepEqual(
    [await offsetsIn(store), await offsetsIn(other)],
    [
      [0, 2],
      [0, 1, 2],
    ],
  );

  store.sql("DROP INDEX one_each");
  await f.ask({ rebuild: true });
  assert.deepEqual(await offsetsIn(store), [0, 2]);
  await f.ask({ unskip: [1, 7] });
  assert.deepEqual([await offsetsIn(store), (await f.sink()).skipped], [[0, 2], undefined]);
  await f.ask({ unskip: [1], rebuild: true });
  assert.deepEqual(await offsetsIn(store), [0, 1, 2]);
});

test("an entry that only a snapshot holds can be skipped", async (t) => {
  const f = setUp(t);
  await f.journal.commit([put("a"), put("a"), put("b")]);
  await f.journal.log.trim(await f.journal.checkpoint());
  assert.match((await f.replay.post({ sink: "table", skip: [0] })).body.detail, /0, which holds no entry/);
  await f.ask({ skip: [1] });
  assert.deepEqual([await offsetsIn(f.store), (await f.sink()).skipped], [[2], [1]]);
});

test("a run that is under way learns of a change at its next batch", async (t) => {
  const { journal, store, replay } = setUp(t);
  await journal.commit(many(3, (n) => put(`k${n}`)));
  const skips = new SinkSkips((await replay.runtime.use(openStores)).subscriptions, "table");
  const sink = await openSink(store.url);
  t.after(() => sink.close());
  const apply = async (...args) => {
    await replay.post({ sink: "table", skip: [2] });
    return sink.apply(...args);
  };
  await journal.follow(altered(sink, { batchSize: 1, apply })).catchUp({ skips });
  assert.deepEqual(await offsetsIn(store), [0, 1]);
  assert.match((await sink.state()).lastRecord, /^2:/);
});

test("after a restore, an entry that came back is still skipped, and a new one at a lost one's offset is not", async (t) => {
  const shared = { store: sqliteStore(), JOURNAL_SUBSCRIPTIONS: sqliteStore().url };
  const old = setUp(t, shared);
  await old.journal.commit([put("a"), put("b"), put("c"), put("d")]);
  await old.ask({ skip: [1, 2, 3] });

  const f = setUp(t, shared);
  const { log } = f.journal;
  const { records } = await old.journal.log.read(0, { limit: 2 });
  await log.append(await log.ticket(), records, { timestamps: records.map(({ timestamp }) => timestamp) });
  await f.journal.commit([put("new")]);
  await f.ask({ rebuild: true, adopt: true });
  assert.deepEqual([await offsetsIn(f.store), (await f.sink()).skipped], [[0, 2], [1]]);
  await f.journal.commit([put("newer"), put("newest")]);
  await f.ask({ skip: [4] });
  assert.deepEqual(
    [await offsetsIn(f.store), (await f.sink()).skipped],
    [
      [0, 2, 3],
      [1, 4],
    ],
  );
});

test("what cannot be skipped is refused, and then nothing changes", async (t) => {
  const f = setUp(t);
  await f.journal.commit(many(101, (n) => put(`k${n}`)));
  const marker = await f.journal.checkpoint();
  const { offset: request } = await erasuresOf(f.journal).request("5");
  for (const [body, detail] of [
    [{ skip: [0, marker] }, /101, which holds no entry/],
    [{ skip: [0, 999] }, /999, which holds no entry/],
    [{ skip: [0, request] }, /102, which is a request to erase/],
    [{ sink: "journal.index", skip: [0] }, /not for the index/],
    [{ skip: [0], unskip: [0] }, /which skip names too/],
    ...[0, ["0"], [-1], [0.5], [null], many(101, (n) => n)].map((skip) => [
      { skip },
      /a list of at most 100/,
    ]),
  ]) {
    const { status, body: problem } = await f.replay.post({ sink: "table", ...body });
    assert.equal(status, 400, JSON.stringify(body));
    assert.match(problem.detail, detail);
  }
  assert.equal((await f.replay.post({ sink: "table", skip: [0] }, "journal:read journal:write")).status, 403);
  assert.equal((await f.sink()).skipped, undefined);

  await f.ask({ skip: many(100, (n) => n) });
  assert.match((await f.replay.post({ sink: "table", skip: [100] })).body.detail, /the limit is 100/);
  await f.ask({ skip: [100], unskip: [0] });
  assert.deepEqual(
    (await f.sink()).skipped,
    many(100, (n) => n + 1),
  );
});

test("with no store for the list, sinks are fed and a skip is refused", async (t) => {
  const { journal, store, replay } = setUp(t);
  replaceStores(replay.runtime, () => ({ subscriptions: undefined }));
  await journal.commit([put("a")]);
  assert.equal((await replay.post({ sink: "table", skip: [0] })).body.setting, "JOURNAL_SUBSCRIPTIONS");
  await replay.invoke({});
  assert.deepEqual(await offsetsIn(store), [0]);
});

test("the stored format is read as it is, and a list that cannot be read stops its sink", async (t) => {
  const fixture = join(import.meta.dirname, "../fixtures/sink-skips/documents.json");
  const [[id, text]] = Object.entries(JSON.parse(readFileSync(fixture, "utf8")));
  const f = setUp(t);
  const { log } = f.journal;
  const records = new RecordFormat(log.topic).encodeEntries([put("a"), put("b"), put("c")], {
    principal: PRINCIPAL,
  });
  await log.append(await log.ticket(), records, { timestamps: many(3, () => 1_790_000_000_000) });
  const store = subscriptionStoreAt(`sqlite:${f.journal.environment.JOURNAL_PATH}`);
  t.after(() => store.close());
  await store.put(id, { text: text.replace('"format":1', '"format":2'), revision: "later" }, undefined);
  await assert.rejects(f.replay.invoke({}), { code: "invalid_version" });
  assert.deepEqual([await offsetsIn(f.store), (await f.sink()).error], [[], "invalid_version"]);

  await store.put(id, { text, revision: "this" }, "later");
  await f.replay.invoke({});
  assert.deepEqual([await offsetsIn(f.store), (await f.sink()).skipped], [[0, 2], [1]]);
  const skips = new SinkSkips(store, "table");
  assert.deepEqual(
    [await skips.lastMissed({ generation: 1 }, {}), await skips.lastMissed({ generation: 2e12 }, {})],
    [2, 1],
  );
});

test("a module that stores only its generation and position skips too, and never sees the entry", async (t) => {
  const journal = testJournal(t);
  const module = join(journal.directory, "bare.mjs");
  writeFileSync(
    module,
    `let state;
    const store = ({ format, journal, generation, position }) => Boolean((state = { format, journal, generation, position }));
    export default { state: async () => state, reset: async (_, to) => store(to),
      async apply(entries, _, to) {
        if (entries.some(({ key }) => key === "bad")) throw new Error("It is bad.");
        return store(to);
      } };`,
  );
  const f = setUp(t, { journal, JOURNAL_SINKS: `table=module:${module}` });
  await journal.commit([put("a"), put("bad"), put("b")]);
  await assert.rejects(f.replay.invoke({}), { code: "sink_failed", message: /offset 1/ });
  await f.ask({ skip: [1] });
  await f.ask({ rebuild: true });
  assert.deepEqual(await f.sink(), { name: "table", position: 3, lag: 0, skipped: [1] });
});

describe("erasure", () => {
  const dynamodb = dynamoDbFixture();

  /** The sink holds a key's value at offset 0, and skips the entry that replaced it. Then the log forgets the key. */
  async function staleValue(t, options) {
    const f = setUp(t, options);
    await f.journal.commit([put("a", "secret")]);
    await f.replay.invoke({});
    await f.journal.commit([put("a", "replacement"), put("b")]);
    await f.ask({ skip: [1] });
    await f.journal.log.trim(await f.journal.checkpoint());
    const [copy] = await sinkCopies(f.checkpointer.runtime);
    async function erase(offsets) {
      const settle = settling(copy, await erasuresOf(f.journal).request(offsets));
      await f.replay.invoke({});
      return settle;
    }
    const values = async () => (await contentOf(f.store)).map(({ value }) => String(value));
    return { ...f, erase, values };
  }

  test("a SQL table loses a value whose successor it skipped, and one that it had before the skip", async (t) => {
    const f = await staleValue(t);
    await f.ask({ skip: [2] });
    const settle = await f.erase("0,2");
    assert.deepEqual([(await settle()).state, await f.values()], ["erased", ["", ""]]);
  });

  for (const unskip of [[], [1]]) {
    test(`a sink that erases by key is kept until a rebuild${unskip.length ? ", even once the skip is taken back" : ""}`, async (t) => {
      const store = await dynamoDbStore(dynamodb.env.AWS_ENDPOINT_URL_DYNAMODB);
      const f = await staleValue(t, { store, JOURNAL_SUBSCRIPTIONS: await dynamodb.newClaims() });
      await f.ask({ unskip });
      const settle = await f.erase("0");
      const { state, detail } = await settle();
      assert.deepEqual([state, (await f.values())[0]], ["kept", "secret"]);
      assert.match(detail, /has skipped an entry.*journal replay table --rebuild/);
      assert.notEqual((await (await f.erase("2"))()).state, "kept", "a later entry is not in doubt");
      await f.ask({ rebuild: true });
      assert.deepEqual([(await settle()).state, (await f.values()).includes("secret")], ["erased", false]);
    });
  }
});
