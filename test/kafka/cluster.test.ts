// What only a cluster of one's own shows: replicas, a creation policy, compaction and a change of leader.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, test } from "node:test";
import { promisify } from "node:util";
import { startKafka } from "../../infra/local/kafka.ts";
import { kafkaClasspath } from "../../infra/local/kafka-install.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { ensureTopic, inspectTopic } from "../../shared/kafka/admin.ts";
import { Cluster } from "../../shared/kafka/cluster.ts";
import { setConfigs } from "../../shared/kafka/protocol/admin-requests.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { kafkaFixture, offsetsAndTexts, plain } from "../support/kafka-fixture.ts";
import { connectProducer, readWhole } from "../support/kafka-peers.ts";
import { skipWithout } from "../support/needs.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

/** For topics named managed-…, allows only the settings that MSK Serverless documents. */
const POLICY = `
public class ManagedPolicy implements org.apache.kafka.server.policy.CreateTopicPolicy {
  public void configure(java.util.Map<String, ?> configs) {}
  public void close() {}
  public void validate(RequestMetadata request) {
    if (!request.topic().startsWith("managed-")) return;
    for (String name : request.configs().keySet())
      if (!name.matches("cleanup.policy|compression.type|max.message.bytes|message.timestamp.*|retention.*"))
        throw new org.apache.kafka.common.errors.PolicyViolationException(name + " cannot be set");
  }
}`;

async function startCluster() {
  const directory = scratchDirectory();
  await writeFile(join(directory, "ManagedPolicy.java"), POLICY);
  await promisify(execFile)("javac", ["-proc:none", "-cp", await kafkaClasspath(), "ManagedPolicy.java"], {
    cwd: directory,
  });
  const properties = () => ({
    "create.topic.policy.class.name": "ManagedPolicy",
    "log.cleaner.backoff.ms": 100,
    // The node that hangs can be the active controller too. Each broker passes its next admin request on to that
    // one, and looks for the new controller only after this long. By default that is 30 s, for each of the two.
    "controller.socket.timeout.ms": 5000,
  });
  return startKafka({ directory, nodes: 3, classpath: [directory], properties });
}

describe("on three brokers", { skip: skipWithoutKafka || skipWithout("javac") }, () => {
  const kafka = kafkaFixture(startCluster);
  const at = (topic) => ({ brokers: kafka.brokers, topic });
  const opened = async (t, topic) => {
    const log = kafka.open(t, topic);
    await eventually(() => log.describe());
    return log;
  };

  test("a new topic has three replicas, needs two in sync, and is reported safe", async (t) => {
    const { topic } = await opened(t);
    await eventually(async () => {
      assert.equal((await kafka.admin.partitions(topic))[0].replicas.length, 3);
      assert.equal((await kafka.admin.configs(topic))["min.insync.replicas"], "2");
      const { findings } = await inspectTopic(at(topic));
      assert.deepEqual(
        findings.map(({ level }) => level),
        Array(8).fill("ok"),
      );
    });
  });

  test("a cluster that refuses min.insync.replicas gets the topic without it", async (t) => {
    const log = await opened(t, `managed-${newTopic()}`);
    assert.deepEqual(await eventually(() => kafka.admin.configs(log.topic)), {
      "cleanup.policy": "delete",
      "retention.ms": "-1",
      "retention.bytes": "-1",
      "max.message.bytes": "8388608",
    });
    await assert.rejects(ensureTopic(at(`managed-${newTopic()}`), { configs: { "segment.ms": "60000" } }), {
      name: "ConfigurationError",
      message: /segment\.ms cannot be set/,
    });
  });

  test("a topic that was once compacted is read across its gaps", async (t) => {
    const topic = newTopic();
    await kafka.admin.create(topic, { "segment.ms": "1", "min.cleanable.dirty.ratio": "0" });
    const log = await opened(t, topic);
    const producer = await connectProducer(kafka.brokers);
    t.after(() => producer.disconnect());
    // Compaction takes the ends of the first batch, and all of the second.
    for (const [index, keys] of ["abc", "ac", "ca", "z"].entries()) {
      const timestamp = String(Date.now() + 10 * index);
      await producer.send({ topic, messages: [...keys].map((key) => ({ key, value: key, timestamp })) });
    }
    const cluster = new Cluster({ brokers: kafka.brokers });
    t.after(() => cluster.close());
    await cluster.ask([], setConfigs(topic, { "cleanup.policy": "compact" }));
    const kept = ["1:b", "5:c", "6:a", "7:z"];
    await eventually(async () => assert.deepEqual(offsetsAndTexts(await readWhole(log)), kept));
    for (let from = 0; from < 8; from++) {
      const expected = kept.filter((text) => Number.parseInt(text, 10) >= from);
      assert.deepEqual(offsetsAndTexts(await readWhole(log, from, { maxBytes: 1 })), expected);
    }
  });

  test("a commit and a waiting reader outlast a leader that hangs", async (t) => {
    const log = await opened(t);
    const reader = await opened(t, log.topic);
    const writer = new Writer(log, { commitTimeoutMs: 120_000 });
    await writer.commitEntry("before");
    const { leader } = await eventually(async () => {
      const [partition] = await kafka.admin.partitions(log.topic);
      assert.equal(partition.isr.length, 3);
      return partition;
    });
    const waiting = eventually(() => reader.read(1, { waitMs: 120_000 }));
    kafka.cluster.nodes[leader - 1].signal("SIGSTOP");
    assert.equal(await writer.commitEntry("after"), 1);
    assert.deepEqual(offsetsAndTexts((await waiting).records), ["1:after"]);
    assert.deepEqual(offsetsAndTexts(await readWhole(reader)), ["0:before", "1:after"]);

    // With a broker down, a new topic still gets three replicas, and a demand for all three is a sure refusal.
    const strict = at(newTopic());
    await eventually(() => ensureTopic(strict, { configs: { "min.insync.replicas": "3" } }));
    const report = await eventually(async () => (await inspectTopic(strict)) ?? assert.fail("not known yet"));
    assert.deepEqual([report.replicas, report.inSyncReplicas], [3, 2]);
    assert.equal(report.findings.find(({ check }) => check === "min.insync.replicas").level, "error");
    const strictLog = await opened(t, strict.topic);
    // With a broker down, the one that gives out producer ids can be loading for a while.
    await assert.rejects(strictLog.append(await eventually(() => strictLog.ticket()), [plain("a")]), {
      name: "UnavailableError",
      message: /NOT_ENOUGH_REPLICAS/,
    });
    kafka.cluster.nodes[leader - 1].signal("SIGCONT");
  });
});
