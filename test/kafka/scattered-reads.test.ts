import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Channel } from "../../shared/kafka/channel.ts";
import { KafkaLog } from "../../shared/kafka/kafka-log.ts";
import { emptyRecordCaches, RecordCache } from "../../shared/kafka/record-cache.ts";
import { openJournal } from "../../shared/library/index.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture } from "../support/kafka-fixture.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const range = (length, step = 1) => Array.from({ length }, (_, n) => n * step);
const numbersIn = (records) => records.map(({ value }) => Number(String(value)));

test("the caches of records are emptied when they are full, and within a minute", (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const [cache, other] = [new RecordCache(), new RecordCache()];
  const record = { offset: 0, timestamp: 1, key: null, value: Buffer.alloc(10_000, 0xfe), headers: {} };
  cache.add(record);
  assert.deepEqual([cache.get(0), other.get(0)], [record, undefined]);
  for (const offset of range(1700)) other.add({ ...record, offset });
  assert.deepEqual([cache.get(0), other.get(1699)?.offset], [undefined, 1699]);
  t.mock.timers.tick(60_000);
  assert.equal(other.get(1699), undefined);
});

describe("reading scattered offsets from Kafka", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();

  /** Each value is its own offset, padded. */
  async function fill(log, { batches, records, bytes }) {
    const first = (await log.describe()).tail;
    for (const at of range(batches, records))
      await appendTexts(log, ...range(records).map((n) => String(first + at + n).padEnd(bytes)));
    return log;
  }

  test("near offsets share a fetch, and far ones get one each", async (t) => {
    const log = await fill(kafka.open(t), { batches: 40, records: 10, bytes: 1000 });
    await log.readAt([0]);
    const { mock } = t.mock.method(Channel.prototype, "pipeline");
    for (const [offsets, fetches] of [
      [range(40, 10), 1],
      [range(40, 10).reverse(), 1],
      [range(4, 100), 4],
      [[399, 395, 9, 0], 2],
    ]) {
      mock.resetCalls();
      emptyRecordCaches();
      assert.deepEqual(numbersIn(await log.readAt(offsets)), offsets);
      assert.equal(mock.calls.flatMap((call) => call.arguments[0]).length, fetches, String(offsets));
    }
  });

  test("a later read changes no record, and the trimmed part of a batch is left out", async (t) => {
    const log = await fill(kafka.open(t), { batches: 2, records: 300, bytes: 10 });
    const reads = [];
    for (const offset of [1, 2, 302]) reads.push(...(await log.readAt([offset])));
    assert.deepEqual(numbersIn(reads), [1, 2, 302]);
    await log.trim(1);
    assert.deepEqual(numbersIn(await kafka.open(t, log.topic).readAt([299, 0])), [299]);
  });

  test("compressed batches are read, and no more of them than fits memory", async (t) => {
    const log = kafka.open(t, newTopic(), { compression: "gzip" });
    await fill(log, { batches: 12, records: 4, bytes: 1_000_000 });
    const offsets = range(12, 4);
    const found = numbersIn(await log.readAt(offsets));
    assert.ok(found.length > 0 && found.length < 12, String(found));
    assert.deepEqual(found, offsets.slice(0, found.length));
  });

  test("a batch that is far larger than planned is not fetched for each of its offsets", async (t) => {
    const log = await fill(kafka.open(t), { batches: 1, records: 20_000, bytes: 200 });
    const { mock } = t.mock.method(Channel.prototype, "pipeline");
    const fetchesFor = async (offsets) => {
      emptyRecordCaches();
      mock.resetCalls();
      assert.deepEqual(numbersIn(await log.readAt(offsets)), offsets);
      return (await Promise.all(mock.calls.map(({ result }) => result))).flat().length;
    };
    assert.ok((await fetchesFor(range(100, 200))) <= 12);
    assert.equal(await fetchesFor(range(100, 200)), 1);
  });

  test("a repeated read fetches once, and gets nothing that was changed by its caller or trimmed", async (t) => {
    const log = await fill(kafka.open(t), { batches: 3, records: 100, bytes: 1000 });
    const offsets = [0, 1, 150, 299];
    for (const _ of range(3)) for (const { value } of await log.readAt(offsets)) value.fill("9");
    const { mock } = t.mock.method(Channel.prototype, "pipeline");
    assert.deepEqual(numbersIn(await log.readAt(offsets)), offsets);
    const responses = (await Promise.all(mock.calls.map(({ result }) => result))).flat();
    assert.deepEqual(
      responses.map(({ batches }) => batches.length),
      [0],
    );
    const other = kafka.open(t, log.topic);
    await other.trim(1);
    assert.deepEqual(numbersIn(await log.readAt(offsets)), [1, 150, 299]);
    await appendTexts(other, "300");
    await other.trim(301);
    assert.deepEqual(await log.readAt(offsets), []);
  });

  test("a load takes the shortcut past the archive, and gets no skipped or erased value", async (t) => {
    const directory = scratchDirectory();
    const place = {
      brokers: kafka.brokers,
      topic: newTopic(),
      claims: `sqlite:${directory}/claims.db`,
      index: `sqlite:${directory}/index.db`,
      snapshots: `file:${directory}/snapshots`,
      archive: `file:${directory}/archive`,
      onWarning() {},
    };
    const open = async (more) => {
      const journal = await openJournal({ ...place, ...more });
      t.after(() => journal.close());
      return journal;
    };
    const journal = await open();
    await journal.writer().commitEntries(range(6).map((n) => ({ value: `${n}`, stream: `s${n % 2}` })));
    // A process's first commit to a stream brings the index up to date.
    await (await open()).writer().commitEntry("last", { stream: "other" });
    const texts = async (reader, order) =>
      (await reader.read({ stream: "s0", order })).entries.map(({ value }) => String(value));
    const { mock } = t.mock.method(KafkaLog.prototype, "readAt");
    const replica = await open({ skipOffsets: "4" });
    assert.deepEqual(await texts(replica), ["0", "2"]);
    assert.deepEqual(numbersIn(await mock.calls[0].result), [0, 2]);

    for (const reader of [journal, replica, journal, replica]) await texts(reader);
    await journal.erase({ offsets: [2], reason: "test" });
    assert.deepEqual(await texts(journal, "desc"), ["4", "", "0"]);
    await eventually(async () => assert.deepEqual(await texts(replica), ["0", ""]));
  });
});
