// Queries in an unhelpful world: wrong clocks, large values, hot names, other programs and a moving index.
import assert from "node:assert/strict";
import { test } from "node:test";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { runQuery } from "../../shared/journal/query/run-query.ts";
import { stateOf } from "../../shared/journal/query/state.ts";
import { KafkaLog } from "../../shared/kafka/kafka-log.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { clientConfig } from "../support/aws.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "../support/kafka.ts";
import { connectProducer } from "../support/kafka-peers.ts";
import { askAll, historyOn, MINUTE } from "../support/query-rig.ts";
import { eventually } from "../support/scratch.ts";
import { embeddedRig, onBothLogs } from "../support/stream-rig.ts";
import { wrapped } from "../support/wrapped.ts";

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const offsetsOf = ({ records }) => records.map(({ offset }) => offset);

function worldOn(t, { log, options }) {
  const [history, index] = [historyOn(log), indexStoreAt(options.index)];
  t.after(index.close);
  const read = { pages: 0, records: 0, bytes: 0 };
  const count = (records) => {
    read.pages++;
    read.records += records.length;
    for (const { value } of records) read.bytes += value.length;
    return records;
  };
  const counted = wrapped(log, {
    async read(...args) {
      const page = await log.read(...args);
      return { ...page, records: count(page.records) };
    },
    readAt: log.readAt && ((...args) => log.readAt(...args).then(count)),
  });
  /** What `work` resolves to, and how much of the log it has read. */
  const cost = async (work) => {
    Object.assign(read, { pages: 0, records: 0, bytes: 0 });
    return [await work(), { ...read }];
  };
  return { ...history, log, index, cost, source: { log: counted, index, snapshots: history.snapshots } };
}

onBothLogs("queries", (newRig) => {
  test("the index spares the log, and what it has not reached is read from the log", async (t) => {
    const { commit, feed, index, source, cost } = worldOn(t, await newRig(t));
    await commit(times(600, (n) => ({ key: `k${n % 200}` })));
    await feed(index);
    await commit([{ key: "k7", op: "delete" }, { key: "new" }]);
    const [page, read] = await cost(() => runQuery(source, { key: "k7", limit: 10 }));
    assert.deepEqual([offsetsOf(page), page.next, read.records], [[7, 207, 407, 600], 602, 5]);
    const values = [["k7"], ["k7", 600], ["k7", 7], ["new"], ["none"]].map(([key, before]) =>
      stateOf(source, key, { before }).then((entry) => entry?.offset),
    );
    assert.deepEqual(await Promise.all(values), [undefined, 407, undefined, 601, undefined]);
  });

  test("a range of time reads only what is near it, even after a writer whose clock was far ahead", async (t) => {
    const { commit, source, cost } = worldOn(t, await newRig(t));
    const began = Date.now() - 300 * MINUTE;
    const minute = (n) => ({ since: began + n * MINUTE, until: began + (n + 1) * MINUTE, limit: 1000 });
    for (let n = 0; n < 150; n++) {
      await commit(
        times(100, () => ({})),
        { at: began + (n === 60 ? 290 : n) * MINUTE },
      );
    }
    const [early, read] = await cost(() => runQuery(source, minute(20)));
    assert.deepEqual([offsetsOf(early), early.next], [times(100, (n) => 2000 + n), null]);
    assert.ok(read.records < 1500, `${read.records}`);
    const [late, more] = await cost(() => askAll(source, minute(70)));
    assert.deepEqual(
      late.offsets,
      times(100, (n) => 7000 + n),
    );
    assert.ok(more.records < 4000, `${more.records}`);
  });

  test("a range of time is exact for clocks that are five minutes off in opposite ways", async (t) => {
    const { commit, source } = worldOn(t, await newRig(t));
    const now = Date.now() - 60 * MINUTE;
    for (const off of [-5, 5, 5, -5, 5, -5, 30]) await commit([{}], { at: now + off * MINUTE });
    assert.deepEqual((await askAll(source, { until: now - 5 * MINUTE + 1, limit: 9 })).offsets, [0, 3, 5]);
    assert.deepEqual((await askAll(source, { since: now + 5 * MINUTE, limit: 9 })).offsets, [1, 2, 4, 6]);
  });

  test("a page of large values is cut by size in both orders, and reads little more than it gives", async (t) => {
    const { commit, feed, index, source, cost } = worldOn(t, await newRig(t));
    const value = "x".repeat(2 ** 20);
    for (let n = 0; n < 24; n++) await commit([{ key: "large", value }]);
    await feed(index);
    for (const filter of [{ key: "large" }, { prefix: "l" }]) {
      for (const descending of [false, true]) {
        const query = { ...filter, descending, limit: 10_000 };
        const [page, read] = await cost(() => runQuery(source, query));
        assert.deepEqual(offsetsOf(page), descending ? [23, 22, 21, 20] : [0, 1, 2, 3]);
        assert.ok(read.bytes <= 12 * value.length, `${read.bytes}`);
      }
    }
  });

  test("a large batch is not fetched again for each of its records", async (t) => {
    const { commit, feed, index, source, cost } = worldOn(t, await newRig(t));
    await commit(times(30, () => ({ key: "k", value: "x".repeat(100_000) })));
    await feed(index);
    const [page, { pages }] = await cost(() => runQuery(source, { key: "k", descending: true, limit: 30 }));
    assert.equal(page.records.length, 30);
    assert.ok(pages <= 4, `${pages}`);
  });

  test("a hot subject and a hot key take a few small rows, and read back whole", async (t) => {
    const rig = await newRig(t);
    const { commit, feed, index, source } = worldOn(t, rig);
    for (let n = 0; n < 3; n++)
      await commit(
        times(10_000, (n) => ({ key: `k${n % 2}` })),
        { subject: "hot" },
      );
    await feed(index);
    const all = times(30_000, (n) => n);
    assert.deepEqual((await askAll(source, { subject: "hot", limit: 10_000 })).offsets, all);
    const { offsets } = await askAll(source, { key: "k1", descending: true, limit: 7000 });
    assert.deepEqual(offsets, all.filter((n) => n % 2).reverse());
    const TableName = /^dynamodb:\/\/(.*)/.exec(rig.options.index)?.[1];
    if (!TableName) return;
    const dynamodb = new DynamoDB(clientConfig(process.env.AWS_ENDPOINT_URL_DYNAMODB));
    t.after(() => dynamodb.destroy());
    const { Items } = await dynamodb.scan({ TableName });
    // A partition takes 1,000 units of 1 KB a second.
    const unitsOf = (name) =>
      Items.filter(({ id }) => id.S.endsWith(name)).reduce(
        (sum, item) => sum + Math.ceil(JSON.stringify(item).length / 1024),
        0,
      );
    assert.deepEqual([unitsOf(":subject:hot"), unitsOf(":key:k1")], [3, 30]);
  });

  test("another program's names, of any length, do not stop the index", async (t) => {
    const { commit, feed, index, source } = worldOn(t, await newRig(t));
    const key = "k".repeat(512);
    await commit([{ key: key + "€".repeat(3000) }, { key }, { key: "" }], { subject: "€".repeat(3000) });
    await commit([{ key: `${key}k` }]);
    await feed(index);
    assert.deepEqual(offsetsOf(await runQuery(source, { key, limit: 10 })), [1]);
  });

  test("a long poll wakes for a match, passes over the rest, and ends with its range", async (t) => {
    const { commit, source, log } = worldOn(t, await newRig(t));
    let waiting = 0;
    const read = (from, options) => {
      if (options.waitMs > 0) waiting++;
      return log.read(from, options);
    };
    const poll = (query, waitMs = 60_000) =>
      runQuery({ ...source, log: wrapped(log, { read }) }, { limit: 10, ...query }, waitMs);
    const polls = [{ key: "k" }, { subject: "ann", descending: true }, { prefix: "none", before: 2 }].map(
      (each) => poll(each),
    );
    await eventually(() => assert.ok(waiting >= 3));
    await commit([{ key: "other" }], { subject: "bob" });
    await commit([{ key: "k" }], { subject: "ann" });
    assert.deepEqual(
      (await Promise.all(polls)).map((page) => [offsetsOf(page), page.next]),
      [
        [[1], 2],
        [[1], null],
        [[], null],
      ],
    );
    assert.deepEqual(await poll({ key: "none", until: Date.now() + 300 }), {
      records: [],
      next: null,
      tail: 2,
    });
    assert.deepEqual(await poll({ key: "none" }, 50), { records: [], next: 2, tail: 2 });
  });
});

test("another program's entries count once their transaction is committed", {
  skip: skipWithoutKafka,
}, async (t) => {
  const [{ brokers, stop }, topic] = [await sharedKafka(), newTopic()];
  const log = new KafkaLog({ brokers, topic, onWarning() {} });
  const producer = await connectProducer(brokers, { transactionalId: topic });
  t.after(() => Promise.all([log.close(), producer.disconnect()]).then(stop));
  const { feed, index, source } = worldOn(t, { ...embeddedRig(t), log });
  await log.describe();
  async function send(value) {
    const transaction = await producer.transaction();
    await transaction.send({ topic, messages: [{ value, headers: { "journal-key": "k" } }] });
    return transaction;
  }
  const values = async () =>
    (await runQuery(source, { key: "k", limit: 10 })).records.map(({ value }) => `${value}`);
  await (await send("first")).commit();
  await (await send("aborted")).abort();
  const open = await send("last");
  await assert.rejects(stateOf(source, "k"), { code: "unavailable", message: /open transaction/ });
  await open.commit();
  assert.deepEqual(await eventually(values), ["first", "last"]);
  await feed(index);
  assert.deepEqual(await values(), ["first", "last"]);
});

test("a scan that runs out of time gives a cursor, and a value that cannot be found in time is an error", async (t) => {
  const { commit, log } = worldOn(t, embeddedRig(t));
  await commit([{ key: "old" }, ...times(3000, () => ({}))]);
  const page = await runQuery({ log }, { key: "old", descending: true, limit: 1, budgetMs: 0 });
  assert.ok(page.records.length === 0 && page.next > 0 && page.next < 3001);

  const deadline = new AbortController();
  const read = (...args) => log.read(...args).finally(() => deadline.abort(new UnavailableError("late")));
  await assert.rejects(stateOf({ log: wrapped(log, { read }) }, "old", deadline), { code: "unavailable" });
  assert.equal((await stateOf({ log }, "old")).offset, 0);
});

test("a rebuild that takes rows away under a query does not make it miss them", async (t) => {
  const { commit, feed, beginRebuild, index, source } = worldOn(t, embeddedRig(t));
  await commit([{ key: "k" }]);
  await feed(index);
  let rebuilt;
  async function offsets(...args) {
    rebuilt ??= beginRebuild(index).then(() => feed(index));
    await rebuilt;
    return index.offsets(...args);
  }
  assert.equal((await stateOf({ ...source, index: wrapped(index, { offsets }) }, "k"))?.offset, 0);
});

test("a trim under a query does not hide a key's newest value", async (t) => {
  const { commit, checkpoint, trim, log, snapshots } = worldOn(t, embeddedRig(t));
  await commit([{ key: "k" }]);
  await checkpoint();
  await commit([{ key: "k" }]);
  let trimmed;
  async function read(...args) {
    trimmed ??= trim();
    await trimmed;
    return log.read(...args);
  }
  assert.equal((await stateOf({ log: wrapped(log, { read }), snapshots }, "k")).offset, 2);
});

test("after a trim, an index from before it knows which queries have lost nothing", async (t) => {
  const { commit, checkpoint, trim, feed, beginRebuild, index, source } = worldOn(t, embeddedRig(t));
  await commit([{ key: "gone" }, { key: "gone", op: "delete" }]);
  await checkpoint();
  await commit([{ key: "late" }]);
  await feed(index);
  await trim();
  const outcomes = () =>
    Promise.all(
      ["gone", "late"].map((key) => runQuery(source, { key, limit: 5 }).then(offsetsOf, ({ code }) => code)),
    );
  assert.deepEqual(await outcomes(), ["offset_trimmed", [3]]);
  await beginRebuild(index).then(() => feed(index));
  assert.deepEqual(await outcomes(), ["offset_trimmed", "offset_trimmed"]);
  await assert.rejects(stateOf({ ...source, snapshots: undefined }, "none"), /JOURNAL_SNAPSHOTS/);
});

test("a value that only the oldest snapshot has is found, though the index was built from a newer one", async (t) => {
  const { commit, checkpoint, trim, feed, index, source } = worldOn(t, embeddedRig(t));
  for (const value of ["old", "new"]) await commit([{ key: "k", value }]).then(checkpoint);
  await trim();
  await feed(index);
  assert.equal(`${(await stateOf(source, "k", { before: 2 }))?.value}`, "old");
});

test("a deleted key stays deleted while its entry still lies in a snapshot's file", async (t) => {
  const { commit, checkpoint, trim, log, snapshots } = worldOn(t, embeddedRig(t));
  await commit([{ key: "k" }, { value: "x".repeat(5000) }]);
  await commit([{ key: "k", op: "delete" }, ...times(9, (n) => ({ key: `${n}` }))]);
  await checkpoint().then(trim);
  assert.equal(await stateOf({ log, snapshots }, "k"), undefined);
});

test("an index that is behind keeps what it has read when a later read fails", async (t) => {
  const { commit, index, log } = worldOn(t, embeddedRig(t));
  await commit(times(9, () => ({ key: "k" })));
  const read = async (from) => (from < 6 ? log.read(from, { limit: 3 }) : assert.fail("throttled"));
  await assert.rejects(historyOn(wrapped(log, { read })).feed(index), /throttled/);
  assert.equal((await index.state()).position, 6);
});

test("an index that lists another name's entry is not believed", async (t) => {
  const { commit, feed, index, source } = worldOn(t, embeddedRig(t));
  await commit([{ key: "a" }, { key: "b" }]);
  await feed(index);
  const wrong = wrapped(index, { offsets: async () => [1] });
  await assert.rejects(stateOf({ ...source, index: wrong }, "a"), /offset 1 .*journal reindex/);
});

test("the library answers at once, pages through, and feeds its index when a query finds it behind", async (t) => {
  const rig = embeddedRig(t);
  const [journal, { index }] = [await rig.open(), worldOn(t, rig)];
  const principal = { issuer: "https://issuer.example", subject: "ann" };
  for (const first of [0, 6000]) {
    await journal.writer().commitEntries(
      times(6000, (n) => ({ key: `k${n}`, value: `${first + n}` })),
      { principal },
    );
  }
  assert.equal(`${(await journal.get("k1")).value}`, "6001");
  await eventually(async () => assert.equal((await index.state()).position, 12_000));
  assert.deepEqual(
    [(await journal.get("k1", { before: 6001 })).offset, await journal.get("k")],
    [1, undefined],
  );
  const offsets = [];
  for await (const { offset } of journal.entries({
    subject: "ann",
    prefix: "k599",
    since: new Date(0),
    limit: 7,
  })) {
    offsets.push(offset);
    // It ends where the tail was.
    await journal.writer().commitEntry("", { key: "k599", principal });
  }
  assert.deepEqual(offsets, [599, ...times(10, (n) => 5990 + n), 6599, ...times(10, (n) => 11_990 + n)]);
});
