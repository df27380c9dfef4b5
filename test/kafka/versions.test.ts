// A broker that offers only some versions of each request. By default, those of MSK Serverless.
import assert from "node:assert/strict";
import { afterEach, describe, test } from "node:test";
import * as commit from "../../functions/commit.ts";
import * as read from "../../functions/read.ts";
import { trimLog } from "../../shared/journal/checkpoint/trim.ts";
import { ensureTopic, inspectTopic, removeTopic } from "../../shared/kafka/admin.ts";
import { API } from "../../shared/kafka/protocol/apis.ts";
import { openLog } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { callHandler } from "../support/call-handler.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture, offsetsAndTexts, plain } from "../support/kafka-fixture.ts";
import { readWhole } from "../support/kafka-peers.ts";
import { eventually } from "../support/scratch.ts";
import { puts, snapshotRig } from "../support/snapshots.ts";
import { startTestStack } from "../support/stack.ts";
import { MSK_SERVERLESS, startBehindProxy } from "../support/version-proxy.ts";

describe("behind a proxy that narrows the versions", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture(startBehindProxy);
  const at = (topic = newTopic()) => ({ brokers: kafka.brokers, topic });
  const offer = (offers) => Object.assign(kafka.cluster.proxy, { offers });
  afterEach(() => {
    const { outOfRange } = Object.assign(offer(MSK_SERVERLESS), { intercept: undefined });
    assert.deepEqual(outOfRange.splice(0), []);
  });

  test("every version that the journal claims to speak does its job", async (t) => {
    // Sign-ins are tested on secured brokers, and ApiVersions below.
    const apis = Object.values(API).filter(({ name }) => !/^(Sasl|ApiVersions)/.test(name));
    for (let step = 0; step < 7; step++) {
      const only = ({ versions: [lowest, highest] }) => Array(2).fill(Math.min(lowest + step, highest));
      offer(Object.fromEntries(apis.map((api) => [api.name, only(api)])));
      const place = at();
      assert.equal((await ensureTopic(place)).created, true);
      await ensureTopic(place, { configs: { "max.message.bytes": "5000" } });
      await assert.rejects(ensureTopic(at(), { configs: { "segment.ms": "soon" } }), {
        message: /segment\.ms/,
      });
      await eventually(async () =>
        assert.partialDeepStrictEqual((await inspectTopic(place)).configs, {
          "max.message.bytes": "5000",
          "cleanup.policy": "delete",
        }),
      );
      const log = kafka.open(t, place.topic);
      const ticket = await log.ticket();
      for (const _repeat of [1, 2]) assert.equal(await log.append(ticket, ["a", "b", "c"].map(plain)), 0);
      await assert.rejects(appendTexts(log, "x".repeat(6000)), { code: "too_large" });
      await log.trim(1);
      assert.partialDeepStrictEqual(await log.describe(), { start: 1, tail: 3 });
      assert.deepEqual(offsetsAndTexts(await readWhole(log, 1)), ["1:b", "2:c"]);
      assert.equal(await log.offsetAt(Date.now() + 60_000), 3);
      await removeTopic(place, "another id");
      assert.equal((await inspectTopic(place)).id, log.id);
      await removeTopic(place, log.id);
      assert.equal(await inspectTopic(place), undefined);
    }
    const claimed = apis.flatMap(({ name, versions: [lowest, highest] }) =>
      Array.from({ length: highest - lowest + 1 }, (_, step) => `${name} ${lowest + step}`),
    );
    assert.deepEqual(
      claimed.filter((each) => !kafka.cluster.proxy.seen.has(each)),
      [],
    );
  });

  for (const version of [0, 1, 3]) {
    test(`a broker that takes only version ${version} of ApiVersions is asked again`, async (t) => {
      const proxy = offer({ ApiVersions: [version, version] });
      assert.equal(await appendTexts(kafka.open(t), "a"), 0);
      assert.deepEqual(new Set(proxy.outOfRange.splice(0)), new Set(["ApiVersions 2"]));
    });
  }

  test("a request with no version in common is named, and never sent", async (t) => {
    offer({ Metadata: [0, 9] });
    await assert.rejects(kafka.open(t).describe(), {
      code: "invalid_configuration",
      message: /offers versions 0 to 9 of Metadata.*Kafka 2\.8 or later/,
    });
    offer({ Fetch: [14, 17] });
    await assert.rejects(kafka.open(t).read(0), { message: /of Fetch.*Upgrade serverless-journal/ });
  });

  test("a broker with no DescribeConfigs serves, and its settings are reported as unchecked", async (t) => {
    offer({ ...MSK_SERVERLESS, DescribeConfigs: null });
    const log = kafka.open(t);
    assert.equal(await appendTexts(log, "a"), 0);
    const { findings } = await inspectTopic(at(log.topic));
    assert.partialDeepStrictEqual(findings.at(-1), { check: "configs", level: "warning" });
  });

  /** A cold start of the stack's function `name`. MSK Serverless is known by the end of its ARN. */
  function coldStart(t, topic, name, arnEnd = "s1") {
    const environment = {
      AWS_LAMBDA_FUNCTION_NAME: name && `serverless-journal-dev-${name}`,
      MSK_CLUSTER_ARN: `arn:aws:kafka:eu-west-1:123456789012:cluster/journal/0a1b2c3d-${arnEnd}`,
      KAFKA_BROKERS: kafka.brokers.join(),
      JOURNAL_TOPIC: topic,
    };
    const runtime = new Runtime(environment, { logger: createLogger("silent"), metric() {} });
    t.after(() => runtime.close());
    return runtime;
  }

  test("on MSK Serverless, a burst of cold starts makes no topic management request", async (t) => {
    const { topic } = at();
    await appendTexts(kafka.open(t, topic), "first");
    const names = new Set();
    kafka.cluster.proxy.intercept = (name) => void names.add(name);
    const burst = Array.from({ length: 20 }, () => [
      callHandler(commit.createHandler(coldStart(t, topic, "commit")), "POST /v1/entries", { body: "a" }),
      callHandler(read.createHandler(coldStart(t, topic, "read")), "GET /v1/entries"),
    ]);
    const statuses = (await Promise.all(burst.flat())).map(({ status }) => status);
    assert.deepEqual(statuses, Array(20).fill([201, 200]).flat());
    assert.deepEqual(
      [...names].filter((name) => /Produce$|Configs|Topics/.test(name)),
      ["Produce"],
    );
  });

  test("a compacted topic is still refused by scheduled work, off Lambda, and wherever its policy can change", async (t) => {
    const { topic } = at();
    await kafka.admin.create(topic, { "cleanup.policy": "compact" });
    for (const where of [["checkpoint"], ["replay"], [undefined], ["commit", "2"], ["read", "2"]]) {
      const log = await coldStart(t, topic, ...where).use(openLog);
      await assert.rejects(log.describe(), /is compacted/, `${where}`);
    }
  });

  test("a throttled DescribeConfigs holds back no commit", async (t) => {
    const { topic } = at();
    await appendTexts(kafka.open(t, topic), "first");
    const muted = new Set();
    const sentMuted = [];
    kafka.cluster.proxy.intercept = (name, frame, link) => {
      if (muted.has(link)) sentMuted.push(name);
      if (name !== "DescribeConfigs") return;
      muted.add(link);
      link.rewriteAnswer((answer) => {
        // The throttle time follows the header, which has tags from version 4 on.
        answer.writeInt32BE(3_600_000, frame.readInt16BE(6) >= 4 ? 9 : 8);
        return answer;
      });
    };
    assert.equal(await appendTexts(kafka.open(t, topic), "second"), 1);
    assert.deepEqual([muted.size, sentMuted], [1, []]);
  });

  test("with no DeleteRecords, a trim says so and reads no snapshot", async (t) => {
    const rig = snapshotRig(t, { log: kafka.open(t) });
    await rig.checkpoint(puts(3));
    const store = rig.store.with(() => assert.fail("the store was asked"));
    const options = {
      log: rig.log,
      store,
      sinks: async () => [],
      claimLifetimeMs: 1,
      now: Date.now() + 9000,
    };
    const { start, refused } = await trimLog(options);
    assert.deepEqual([start, (await inspectTopic(at(rig.log.topic))).canTrim], [0, false]);
    assert.match(refused, /do not offer DeleteRecords.*JOURNAL_TRIM/);
    offer({});
    assert.equal((await inspectTopic(at(rig.log.topic))).canTrim, true);
  });

  test("with no DeleteRecords, JOURNAL_TRIM fails no checkpoint, and the log says why", async (t) => {
    const stack = await startTestStack({ ...at(), environment: { JOURNAL_TRIM: "true" } });
    t.after(() => stack.stop());
    const warnings = () =>
      stack.logs.filter((line) => /"WARN".*do not offer DeleteRecords/.test(line)).length;
    // The schedule runs once at the stack's start.
    await eventually(() => assert.equal(warnings(), 1));
    await stack.call("POST", "/v1/entries", { body: "a" });
    assert.equal((await stack.call("POST", "/v1/checkpoints")).status, 202);
    await eventually(() => assert.equal(warnings(), 2));
    const { body } = await stack.call("GET", "/v1/journal");
    assert.deepEqual([body.checkpoint.offset, body.checkpointError], [1, undefined]);
    assert.doesNotMatch(stack.logs.join(), /"ERROR"/);
  });

  test("a batch that reaches a topic's successor by name is not acknowledged", async (t) => {
    const log = kafka.open(t);
    const ticket = await log.ticket();
    const held = Promise.withResolvers();
    kafka.cluster.proxy.intercept = (name, frame, link) => {
      if (name === "Produce") held.resolve(() => link.forward(frame));
      return name === "Produce";
    };
    const append = assert.rejects(log.append(ticket, [plain("stray")]), { code: "outcome_unknown" });
    const deliver = await held.promise;
    await kafka.admin.remove(log.topic);
    await kafka.admin.create(log.topic);
    deliver();
    await append;
    await assert.rejects(log.describe(), { code: "journal_mismatch" });
  });

  test("what is fetched by name from a topic's successor is not read as the topic's", async (t) => {
    offer({ ...MSK_SERVERLESS, Fetch: [10, 12] });
    const log = kafka.open(t);
    await appendTexts(log, "old");
    assert.deepEqual(offsetsAndTexts(await readWhole(log)), ["0:old"]);
    const other = kafka.open(t, log.topic);
    assert.deepEqual(offsetsAndTexts(await other.readAt([0])), ["0:old"]);
    await kafka.admin.remove(log.topic);
    await kafka.admin.create(log.topic);
    await appendTexts(kafka.open(t, log.topic), "new", "newer");
    await assert.rejects(log.read(1), { code: "journal_mismatch" });
    await assert.rejects(other.readAt([0]), { code: "journal_mismatch" });
  });
});
