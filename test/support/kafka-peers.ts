// Other programs on the same cluster: kafkajs as its users run it, and kcat.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import kafkajs from "kafkajs";
import { Cluster } from "../../shared/kafka/cluster.ts";
import { fetch, metadata } from "../../shared/kafka/protocol/requests.ts";
import { AT, ATTRIBUTE } from "../../shared/kafka/records/layout.ts";
import { eventually } from "./scratch.ts";

export const kafkaJs = (brokers) =>
  new kafkajs.Kafka({
    brokers,
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 30_000,
    retry: { initialRetryTime: 50, factor: 0.1, multiplier: 1.3, retries: 30 },
  });

export async function connectProducer(brokers, options = {}) {
  const createPartitioner = kafkajs.Partitioners.DefaultPartitioner;
  const producer = kafkaJs(brokers).producer({ createPartitioner, ...options });
  await producer.connect();
  return producer;
}

/** `operation` is named as in kafkajs, such as `DESCRIBE_CONFIGS`. */
export const topicAcl = (user, operation, topic) => ({
  resourceType: kafkajs.AclResourceTypes.TOPIC,
  resourceName: topic,
  resourcePatternType: kafkajs.ResourcePatternTypes.LITERAL,
  principal: `User:${user}`,
  host: "*",
  operation: kafkajs.AclOperationTypes[operation],
  permissionType: kafkajs.AclPermissionTypes.ALLOW,
});

/** Topic administration that shares no code with the journal's. */
export async function connectAdmin(brokers) {
  const admin = kafkaJs(brokers).admin();
  await admin.connect();
  return {
    async create(topic, configs = {}, numPartitions = 1) {
      const configEntries = Object.entries(configs).map(([name, value]) => ({ name, value }));
      const request = { topics: [{ topic, numPartitions, configEntries }], waitForLeaders: false };
      // ZooKeeper keeps the name of a deleted topic for a moment longer than the brokers do.
      await eventually(async () => assert.ok(await admin.createTopics(request), `${topic} exists`));
      await eventually(() => admin.fetchTopicOffsets(topic));
    },
    async remove(topic) {
      await admin.deleteTopics({ topics: [topic] });
      await eventually(async () => {
        if (await this.has(topic)) throw new Error(`${topic} is still there.`);
      });
    },
    has: async (topic) => (await admin.listTopics()).includes(topic),
    partitions: async (topic) => (await admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions,
    addPartition: (topic) => admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] }),
    /** Those that are set on the topic itself. */
    async configs(topic) {
      const resources = [{ type: kafkajs.ConfigResourceTypes.TOPIC, name: topic }];
      const [{ configEntries }] = (await admin.describeConfigs({ resources, includeSynonyms: false }))
        .resources;
      const own = configEntries.filter((entry) => entry.configSource === kafkajs.ConfigSource.TOPIC_CONFIG);
      return Object.fromEntries(own.map((entry) => [entry.configName, entry.configValue]));
    },
    close: () => admin.disconnect(),
  };
}

/** Resolves to what kcat prints. */
export function kcat(brokers, topic, args, input = "") {
  return new Promise((resolve, reject) => {
    const all = ["-b", brokers.join(","), "-t", topic, "-p", "0", "-q", ...args];
    const done = (error, stdout) => (error ? reject(error) : resolve(stdout));
    execFile("kcat", all, { maxBuffer: 2 ** 28 }, done)
      .stdin.on("error", () => {})
      .end(input);
  });
}

export async function readWhole(log, from = 0, options = {}) {
  const records = [];
  for (let page = { next: from, tail: Number.POSITIVE_INFINITY }; page.next < page.tail; ) {
    page = await log.read(page.next, options);
    for (const record of page.records) records.push(record);
  }
  return records;
}

/** The topic's first 16 MiB of batches, each with its codec and its records' bytes as the broker stores them. */
export async function storedBatches(brokers, topic) {
  const cluster = new Cluster({ brokers });
  const { uuid } = (await cluster.ask([], metadata(topic))).answer;
  const { batches } = (await cluster.ask([], fetch({ name: topic, uuid, epoch: -1 }, 0, 2 ** 24, 0))).answer;
  cluster.close();
  const stored = [];
  for (let rest = batches; rest.length >= AT.records; rest = rest.subarray(stored.at(-1).size)) {
    const size = AT.leaderEpoch + rest.readInt32BE(AT.length);
    if (size > rest.length) break;
    stored.push({
      size,
      codec: rest.readInt16BE(AT.attributes) & ATTRIBUTE.compression,
      bytes: rest.subarray(AT.records, size),
    });
  }
  return stored;
}
