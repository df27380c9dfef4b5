// Real quotas, on a broker that offers MSK Serverless's versions. Its window is one second, and not ten.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { afterEach, describe, test } from "node:test";
import { Receiver } from "../../shared/journal/receiver.ts";
import { eachAt } from "../../shared/journal/subscriptions/finder.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { Channel } from "../../shared/kafka/channel.ts";
import { logPage, PageBuilder } from "../../shared/server/http/page.ts";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { runDemo } from "../support/demo.ts";
import { skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture } from "../support/kafka-fixture.ts";
import { setQuota } from "../support/kafka-operator.ts";
import { readWhole } from "../support/kafka-peers.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { restored, snapshotRig, strayFiles } from "../support/snapshots.ts";
import { countThrottles, startBehindProxy } from "../support/version-proxy.ts";

const kB = 1000;

describe("under a quota", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture(() => startBehindProxy({ properties: { "quota.window.num": 2 } }));
  const quota = (rates) => setQuota(kafka.cluster.plainBrokers, rates);
  afterEach(async () => {
    await quota();
    assert.deepEqual(kafka.cluster.proxy.outOfRange, []);
  });

  /** The names of the requests that the broker throttled, and of those that met a muted connection. */
  function watch(t) {
    const seen = { throttled: [], sentMuted: [] };
    const { send } = Channel.prototype;
    t.mock.method(Channel.prototype, "send", async function (request, signal) {
      if (this.mutedMs > 0) seen.sentMuted.push(request.name);
      const answer = await send.call(this, request, signal);
      if (this.mutedBy !== undefined) seen.throttled.push(request.name);
      return answer;
    });
    return seen;
  }

  async function fill(log, batches, bytes) {
    const writer = new Writer(log, { commitTimeoutMs: 120_000 });
    for (let batch = 0; batch < batches; batch++) await writer.commitEntry(Buffer.alloc(bytes, batch));
  }

  test("the demo does the whole job, slowed both ways", async () => {
    await quota({ producer: 400 * kB, consumer: 2000 * kB });
    const throttles = { Produce: 0, Fetch: 0 };
    kafka.cluster.proxy.intercept = (_, frame, link) => countThrottles(throttles, frame, link);
    const lines = Array.from({ length: 3000 }, () => randomBytes(350).toString("hex"));
    const output = await runDemo(kafka.brokers, lines.join("\n"));
    kafka.cluster.proxy.intercept = undefined;
    assert.match(output, /Read all 3000 entries.*The sink equals the log/s);
    assert.ok(throttles.Produce > 0 && throttles.Fetch > 0, JSON.stringify(throttles));
  });

  test("one checkpoint run gets through a backlog, as does a receiver beside it", async (t) => {
    const log = kafka.open(t);
    await fill(log, 120, 100 * kB);
    const rig = snapshotRig(t, { log, tuning: {} });
    const marker = await rig.mark();
    await quota({ consumer: 3000 * kB });
    const seen = watch(t);
    const receiver = new Receiver(kafka.open(t, log.topic));
    async function receive() {
      for (let at = 0; at < 120; at++) assert.equal((await receiver.tryFetchEntry()).value[0], at);
    }
    assert.equal((await Promise.all([rig.run(), receive()]))[0], "done");
    assert.equal((await restored(rig.snapshots, marker)).length, 120);
    assert.deepEqual([strayFiles(rig.store), seen.sentMuted], [[], []]);
    assert.ok(seen.throttled.length > 3);
  });

  test("after a large batch, reads and small commits go on, and another large one is surely refused", async (t) => {
    const log = kafka.open(t);
    const claims = claimStoreAt(`sqlite:${join(scratchDirectory(), "claims.db")}`);
    t.after(() => claims.close());
    const writer = new Writer(log, { claims });
    await writer.commitEntry("first");
    await quota({ producer: 10 * kB });
    const seen = watch(t);
    const large = Array(3).fill(Buffer.alloc(1000 * kB));
    await writer.commitEntries(large);
    assert.equal((await readWhole(log)).length, 4);
    assert.equal(await writer.commitEntry("hi"), 4);
    assert.equal(await writer.commitEntry("hi", { idempotencyKey: "small" }), 5);
    const refusal = { code: "unavailable", message: /quota holds back Produce/ };
    await Promise.all([
      assert.rejects(writer.commitEntries(large, { timeoutMs: 2500 }), refusal),
      assert.rejects(writer.commitEntries(large, { timeoutMs: 2500, idempotencyKey: "large" }), refusal),
    ]);
    assert.equal((await log.describe()).tail, 6);
    assert.deepEqual([seen.throttled[0], seen.sentMuted], ["Produce", []]);
  });

  test("a pipeline ends at its first throttled fetch, and plain reads get the rest", async (t) => {
    const log = kafka.open(t);
    await fill(log, 60, 100 * kB);
    await quota({ consumer: 1000 * kB });
    const pipeline = t.mock.method(Channel.prototype, "pipeline");
    const offsets = Array.from({ length: 30 }, (_, n) => 2 * n);
    await log.readAt([0]);
    await eventually(async () => assert.ok((await log.readAt(offsets)).length < offsets.length));
    pipeline.mock.resetCalls();
    const read = await Array.fromAsync(eachAt(log, offsets.slice(0, 5)), ({ value }) => value[0]);
    assert.deepEqual([read, pipeline.mock.callCount()], [offsets.slice(0, 5), 0]);
  });

  // It reads nothing, so the broker has forgotten the reads above by the time of the next test's lower quota.
  test("commits wait out each throttle on few connections, and all succeed", async (t) => {
    const log = kafka.open(t);
    await log.describe();
    await quota({ producer: 300 * kB });
    const seen = watch(t);
    await fill(log, 100, 10 * kB);
    const channels = new Set(Channel.prototype.send.mock.calls.map((call) => call.this));
    assert.ok(seen.throttled.length > 8 && channels.size <= 10, `${seen.throttled.length}, ${channels.size}`);
    assert.deepEqual(seen.sentMuted, []);
    assert.deepEqual(
      (await readWhole(log)).map(({ value }) => value[0]),
      [...Array(100).keys()],
    );
  });

  test("a batch that the quota can never serve is named, and the page before it is kept", async (t) => {
    const log = kafka.open(t);
    await appendTexts(log, "small");
    await appendTexts(log, "x".repeat(3000 * kB));
    await quota({ consumer: 20 * kB });
    const page = await logPage(new PageBuilder({ query: { limit: "2" } }), log, 0, {
      waitMs: 0,
      signal: t.signal,
    });
    assert.partialDeepStrictEqual(JSON.parse(page.body), { entries: [{ offset: 0 }], next: 1, tail: 2 });
    await assert.rejects(log.read(1), {
      code: "unavailable",
      message: /raise that quota/,
      details: { offset: 1 },
    });
    assert.deepEqual([(await log.describe()).tail, await appendTexts(log, "more")], [2, 2]);
  });
});
