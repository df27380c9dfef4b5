import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { describe, test } from "node:test";
import { LIMITS } from "../../shared/journal/limits.ts";
import { readPage } from "../../shared/journal/read.ts";
import { Receiver } from "../../shared/journal/receiver.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { openJournal } from "../../shared/library/index.ts";
import { logPage, PageBuilder } from "../../shared/server/http/page.ts";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { logContract } from "../contracts/log.ts";
import { crowded } from "../support/crowded-log.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture, offsetsAndTexts, plain } from "../support/kafka-fixture.ts";
import { connectProducer, kcat, readWhole } from "../support/kafka-peers.ts";
import { skipWithout } from "../support/needs.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { wrapped } from "../support/wrapped.ts";

describe("the log on Kafka", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();
  const withKcat = { skip: skipWithout("kcat") };

  async function producer(t, options) {
    const connected = await connectProducer(kafka.brokers, options);
    t.after(() => connected.disconnect());
    return connected;
  }

  async function foreignTopic(t, configs) {
    const topic = newTopic();
    await kafka.admin.create(topic, configs);
    return { topic, log: kafka.open(t, topic) };
  }

  logContract("Kafka", kafka.place);
  logContract("Kafka, with a shared tail", () => {
    const { open, remove } = kafka.place();
    return { open: () => crowded(open()), remove };
  });

  test("kcat reads what the journal wrote, at the acknowledged offsets", withKcat, async (t) => {
    const log = kafka.open(t);
    const long = "x".repeat(20_000);
    await appendTexts(log, "first");
    const records = [
      { key: "ключ", value: Buffer.from(long), headers: { a: "é😀", empty: "" } },
      { key: null, value: null, headers: {} },
      { key: "", value: Buffer.alloc(0), headers: { b: long } },
    ];
    assert.equal(await log.append(await log.ticket(), records), 1);
    const format = [
      "-C",
      "-e",
      "-X",
      "check.crcs=true",
      "-X",
      "fetch.wait.max.ms=10",
      "-f",
      "%o|%K|%k|%S|%s|%h\n",
    ];
    assert.deepEqual((await kcat(kafka.brokers, log.topic, format)).split("\n"), [
      "0|1|k|5|first|",
      `1|8|ключ|20000|${long}|a=é😀,empty=`,
      "2|-1||-1||",
      `3|0||0||b=${long}`,
      "",
    ]);
  });

  test(
    "a batch at every limit of the API is taken, though it would not fit uncompressed",
    withKcat,
    async (t) => {
      const topic = newTopic();
      const journal = await openJournal({ brokers: kafka.brokers, topic, commitTimeoutMs: 120_000 });
      t.after(() => journal.close());
      const entries = Array.from({ length: LIMITS.batchEntries }, () => ({
        value: randomBytes(Math.floor(LIMITS.batchBytes / LIMITS.batchEntries)),
        key: randomBytes(LIMITS.keyBytes / 2).toString("hex"),
        contentType: "t".repeat(LIMITS.contentTypeLength),
      }));
      const principal = { issuer: "i".repeat(255), subject: "s".repeat(255), clientId: "c".repeat(255) };
      await journal.writer().commitEntries(entries, { principal });
      const read = await readWhole(kafka.open(t, topic), 0, { maxBytes: 2 ** 23 });
      assert.equal(read.length, entries.length);
      assert.ok(
        read.every((r, i) => r.value.equals(entries[i].value) && r.headers["journal-key"] === entries[i].key),
      );
      const last = await kcat(kafka.brokers, topic, ["-C", "-o", "9999", "-c", "1", "-f", "%o %h"]);
      assert.match(last, new RegExp(`^9999 .*journal-key=${entries.at(-1).key}$`));
    },
  );

  test("a topic with a lower limit refuses a batch by naming the setting, and takes the next", async (t) => {
    const { log } = await foreignTopic(t, { "max.message.bytes": "2000" });
    const ticket = await log.ticket();
    await assert.rejects(log.append(ticket, [plain("x".repeat(3000))]), {
      name: "TooLargeError",
      message: /max\.message\.bytes/,
    });
    assert.equal(await log.append(ticket, [plain("small")]), 0);
  });

  test("another program's keys, null values and missing headers read as entries", async (t) => {
    const { topic, log } = await foreignTopic(t);
    const forged = { "journal-issuer": "https://issuer.example", "journal-subject": "billing-service" };
    const staleMarker = Buffer.from([0x08, 1, 0x10, 3]);
    const messages = [
      { value: "no key" },
      { key: Buffer.from([0xff, 0]), value: "binary key", headers: forged },
      { key: `${topic}-entries`, value: null, headers: forged },
      { key: `${topic}-entries`, value: "from Go" },
      { key: `${topic}-ckpts`, value: staleMarker },
      { value: "repeated header", headers: { "content-type": ["text/html", "text/plain"] } },
    ];
    await (await producer(t)).send({ topic, messages });
    const { records } = await readPage(log, 0);
    const [marker] = records.splice(4, 1);
    assert.deepEqual([marker.type, marker.lastEntryOffset, marker.nextEntryOffset], ["checkpoint", 3, 5]);
    assert.deepEqual(offsetsAndTexts(records), [
      "0:no key",
      "1:binary key",
      "2:",
      "3:from Go",
      "5:repeated header",
    ]);
    assert.ok(records.every(({ type, principal }) => type === "entry" && principal === undefined));
    assert.equal(records.at(-1).contentType, "text/plain");
  });

  test("kcat's null keys, values and header values read as such", withKcat, async (t) => {
    const { topic, log } = await foreignTopic(t);
    const flags = ["-P", "-Z", "-K", ":", "-H", "journal-version", "-H", "empty=", "-H", "a=b"];
    await kcat(kafka.brokers, topic, flags, "key:\n:value\n");
    const headers = { empty: "", a: "b" };
    assert.deepEqual(
      (await readWhole(log)).map(({ timestamp: _, ...record }) => record),
      [
        { offset: 0, key: "key", value: null, headers },
        { offset: 1, key: null, value: Buffer.from("value"), headers },
      ],
    );
  });

  test("a record keeps its writer's time, unless the topic has the broker stamp it", async (t) => {
    const writer = await producer(t);
    const times = [1_600_000_000_000, 1_000, 1_700_000_000_123];
    const messages = times.map((time) => ({ value: "v", timestamp: String(time) }));
    const timesOn = async (type) => {
      const { topic, log } = await foreignTopic(t, { "message.timestamp.type": type, "retention.ms": "-1" });
      const [{ logAppendTime }] = await writer.send({ topic, messages });
      return [(await readWhole(log)).map((record) => record.timestamp), Number(logAppendTime)];
    };
    assert.deepEqual((await timesOn("CreateTime"))[0], times);
    const [stamped, appendTime] = await timesOn("LogAppendTime");
    assert.deepEqual(stamped, [appendTime, appendTime, appendTime]);
  });

  test("of transactions, only committed records are read, from any offset and in pages of any size", async (t) => {
    const { topic, log } = await foreignTopic(t);
    const [a, b] = await Promise.all([1, 2].map(() => producer(t, { transactionalId: newTopic() })));
    const begin = async (writer, ...values) => {
      const transaction = await writer.transaction();
      await transaction.send({ topic, messages: values.map((value) => ({ value })) });
      return transaction;
    };
    const end = async (transaction, how, tail) => {
      await transaction[how]();
      await eventually(async () => assert.equal((await log.describe()).tail, tail));
    };
    const doomed = await begin(a, "lost", "lost");
    await end(await begin(b, "kept"), "commit", 4);
    await doomed.send({ topic, messages: [{ value: "lost" }] });
    await appendTexts(log, "plain");
    // An open transaction hides everything from its first record on.
    await assert.rejects(log.read(0), { code: "unavailable", message: /open transaction hides .* offset 0/ });
    assert.deepEqual(offsetsAndTexts(await readWhole(log, 0, { withoutTransactions: true })), ["5:plain"]);
    const waiting = log.read(0, { waitMs: 120_000, limit: 1 });
    await end(doomed, "abort", 7);
    assert.deepEqual(offsetsAndTexts((await waiting).records), ["2:kept"]);
    await end(await begin(a, "again"), "commit", 9);
    await end(await begin(b, "lost"), "abort", 11);

    const visible = ["2:kept", "5:plain", "7:again"];
    for (let from = 0; from <= 11; from++) {
      const expected = visible.filter((text) => Number.parseInt(text, 10) >= from);
      for (const options of [{}, { limit: 1 }, { maxBytes: 1 }, { maxBytes: 200 }]) {
        assert.deepEqual(offsetsAndTexts(await readWhole(log, from, options)), expected);
        assert.equal((await log.read(from, options)).records.length > 0, expected.length > 0);
      }
    }
    assert.deepEqual(await log.read(8), { records: [], next: 11, tail: 11 });
  });

  test("an open transaction fails no keyed retry, and no reader is told that it has caught up", async (t) => {
    const { topic, log } = await foreignTopic(t);
    const claims = claimStoreAt(`sqlite:${join(scratchDirectory(), "claims.db")}`);
    t.after(() => claims.close());
    await appendTexts(log, "before");
    const transaction = await (await producer(t, { transactionalId: newTopic() })).transaction();
    await transaction.send({ topic, messages: [{ value: "open" }] });
    const unconfirmed = wrapped(claims, { async update() {} });
    const commit = () =>
      new Writer(log, { claims: unconfirmed }).commitEntry("paid", { idempotencyKey: "k" });
    assert.deepEqual([await commit(), await commit()], [2, 2]);

    const receiver = new Receiver(log);
    assert.equal((await receiver.tryFetchEntry()).offset, 0);
    const [page] = await Promise.all([
      logPage(new PageBuilder({ query: {} }), log, 0, { waitMs: 0, signal: t.signal }),
      assert.rejects(receiver.tryFetchEntry(), { code: "unavailable", details: { offset: 1 } }),
    ]);
    assert.partialDeepStrictEqual(JSON.parse(page.body), { entries: [{ offset: 0 }], next: 1, tail: 3 });
    await transaction.abort();
    assert.equal((await receiver.fetchEntry()).offset, 2);
  });
});
