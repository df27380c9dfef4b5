// What other programs, disks and clocks can do to a topic.
import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { encodeBatch } from "../../shared/kafka/records/encode.ts";
import { AT } from "../../shared/kafka/records/layout.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture, offsetsAndTexts, plain } from "../support/kafka-fixture.ts";
import { eventually } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";
import { startBehindProxy } from "../support/version-proxy.ts";

const HOUR = 3_600_000;
const FORGETFUL = { "producer.id.expiration.ms": HOUR, "producer.id.expiration.check.interval.ms": 50 };

describe("on a broker of its own", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture(() => startBehindProxy({ offers: {}, properties: FORGETFUL }));

  const UNREADABLE = {
    "a record of an unknown version": {
      code: "invalid_version",
      offsets: "1",
      plant: async (log) =>
        log.append(await log.ticket(), [{ ...plain("x"), headers: { "journal-version": "1.0" } }]),
    },
    "a batch that the disk has damaged": {
      code: "corrupt_data",
      offsets: "1-3",
      async plant(log) {
        await appendTexts(log, "x", "doomed", "z");
        const file = join(kafka.cluster.directory, `node-1/data/${log.topic}-0/${"0".repeat(20)}.log`);
        const bytes = await readFile(file);
        await writeFile(file, bytes.fill(0, bytes.indexOf("doomed"), bytes.indexOf("doomed") + 1), {
          flag: "r+",
        });
      },
    },
  };

  for (const [what, { code, offsets, plant }] of Object.entries(UNREADABLE)) {
    test(`${what} shows in status, and is passed over only when asked`, async (t) => {
      const place = { brokers: kafka.brokers, topic: newTopic() };
      const log = kafka.open(t, place.topic);
      await appendTexts(log, "before");
      await plant(log);
      const after = await appendTexts(log, "after");
      let stack = await startTestStack(place);
      t.after(() => stack.stop());
      const status = async () => (await stack.call("GET", "/v1/journal")).body;
      const texts = async (path) =>
        (await stack.call("GET", path)).body.entries.map(({ text, base64 }) => text ?? atob(base64));

      await stack.call("POST", "/v1/checkpoints");
      await stack.call("POST", "/v1/replays", { body: '{"sink":"local"}' });
      await eventually(async () =>
        assert.partialDeepStrictEqual(await status(), {
          checkpoint: null,
          checkpointError: { code, offset: 1 },
          sinks: [{ position: 1, error: code, errorOffset: 1 }],
        }),
      );
      assert.deepEqual(await texts("/v1/entries"), ["before"]);
      assert.equal((await stack.call("GET", "/v1/entries?from=1")).body.code, code);
      if (offsets !== "1") {
        await assert.rejects(log.read(1), { message: new RegExp(`offsets ${offsets}`) });
        assert.deepEqual(offsetsAndTexts(await log.readAt([0, 2])), ["0:before"]);
      }

      await stack.stop();
      stack = await startTestStack({
        ...place,
        data: stack.data,
        environment: { JOURNAL_SKIP_OFFSETS: offsets },
      });
      assert.deepEqual((await stack.call("POST", "/v1/checkpoints")).body.offset, after + 1);
      await stack.call("POST", "/v1/replays", { body: '{"sink":"local"}' });
      await eventually(async () => {
        const { checkpoint, checkpointError, sinks } = await status();
        assert.deepEqual([checkpoint?.offset, checkpointError], [after + 1, undefined]);
        assert.deepEqual(sinks, [{ name: "local", position: after + 2, lag: 0 }]);
      });
      assert.deepEqual(await texts(`/v1/checkpoints/${after + 1}/entries`), ["before", "after"]);
      assert.deepEqual(await texts("/v1/entries?limit=2"), ["before", "after"]);
    });
  }

  test("no cached record outlasts a broker that comes back with other records at the same offsets", async (t) => {
    const log = kafka.open(t);
    const ticket = await log.ticket();
    await log.append(ticket, ["old", "old"].map(plain));
    const read = async () => offsetsAndTexts(await log.readAt([0, 1]));
    await read();
    await read();
    const file = join(kafka.cluster.directory, `node-1/data/${log.topic}-0/${"0".repeat(20)}.log`);
    const other = await encodeBatch(ticket, ["new", "new"].map(plain), Date.now());
    await writeFile(file, (await readFile(file)).fill(other.subarray(AT.crc), AT.crc), { flag: "r+" });
    assert.deepEqual(await read(), ["0:old", "1:old"]);
    kafka.cluster.proxy.cut();
    assert.deepEqual(await read(), ["0:new", "1:new"]);
  });

  describe("a writer whose clock is behind by more than the producers' expiry", () => {
    async function slowWriter(t, configs) {
      const topic = newTopic();
      await kafka.admin.create(topic, { "retention.ms": "-1", ...configs });
      const log = kafka.open(t, topic);
      const ticket = await log.ticket();
      const { now } = Date;
      t.mock.method(Date, "now", () => now() - 2 * HOUR);
      return () => log.append(ticket, [plain("once")]);
    }

    test("is forgotten by the broker, so that its repeat is written again", async (t) => {
      const send = await slowWriter(t);
      assert.equal(await send(), 0);
      await eventually(async () => assert.equal(await send(), 1));
    });

    test("is refused by a topic with message.timestamp.before.max.ms", async (t) => {
      const send = await slowWriter(t, { "message.timestamp.before.max.ms": String(HOUR / 2) });
      await assert.rejects(send(), { code: "invalid_configuration", message: /Check this machine's clock/ });
    });

    test("is remembered by a topic with message.timestamp.type=LogAppendTime", async (t) => {
      const send = await slowWriter(t, { "message.timestamp.type": "LogAppendTime" });
      for (let repeat = 0; repeat < 5; repeat++, await sleep(100)) assert.equal(await send(), 0);
    });
  });
});
