// Two brokers with ACLs on, a listener for each way in, and mutual TLS between them and their controllers.
import { generateKeyPairSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import kafkajs from "kafkajs";
import { startKafka } from "../../../infra/local/kafka.ts";
import { freePort } from "../../../infra/local/ports.ts";
import { inspectTopic } from "../../../shared/kafka/admin.ts";
import { newTopic, skipWithoutOwnKafka } from "../kafka.ts";
import { topicAcl } from "../kafka-peers.ts";
import { skipWithout } from "../needs.ts";
import { EXCHANGE, startOidc } from "../oidc.ts";
import { eventually, scratchDirectory } from "../scratch.ts";
import { createAuthority } from "./certificates.ts";
import { compileIamValidator } from "./iam-validator.ts";
import { skipWithoutKerberos, startKdc } from "./kdc.ts";
import { brokerProperties, LISTENERS, USERS } from "./listeners.ts";

export const skipWithoutSecuredKafka =
  skipWithoutOwnKafka() || skipWithout("javac") || skipWithout("openssl");

const { Kafka, logLevel } = kafkajs;

/** `onStop` takes each clean-up step, so that a start that fails half way leaves nothing running. */
export async function startSecuredKafka(onStop) {
  const directory = scratchDirectory();
  const authority = createAuthority();
  const identity = authority.issue("broker");
  const clientKey = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const oidc = await startOidc({
    clients: {
      "billing-service": {},
      "marketing-service": {},
      "journal-service": { grant_types: ["client_credentials", EXCHANGE] },
      "reporting-service": {},
      "brief-service": { lifetimeSeconds: 4 },
      "signing-service": {
        token_endpoint_auth_method: "private_key_jwt",
        jwks: { keys: [clientKey.publicKey.export({ format: "jwk" })] },
      },
    },
  });
  onStop(oidc.stop);
  const kdc = skipWithoutKerberos ? undefined : await startKdc();
  onStop(() => kdc?.stop());

  await compileIamValidator(directory);
  // With a hosts file of its own, a JVM asks no name server.
  writeFileSync(join(directory, "hosts"), "127.0.0.1 localhost\n");
  const ports = [await listenerPorts(), await listenerPorts()];
  const parts = { authority, identity, oidc, keytab: kdc?.keytab("kafka/127.0.0.1") };
  const cluster = await startKafka({
    directory,
    nodes: ports.length,
    properties: (node) => brokerProperties(node, ports[node.id - 1], parts),
    classpath: [directory],
    formatArgs: Object.entries(USERS).flatMap(([name, password]) =>
      ["256", "512"].flatMap((bits) => ["--add-scram", scramUser(bits, name, password)]),
    ),
    jvmArgs: [
      `-Diam.keys=${directory}`,
      `-Djdk.net.hosts.file=${join(directory, "hosts")}`,
      `-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls=${oidc.jwksUrl}`,
      "-Dorg.slf4j.simpleLogger.log.kafka.authorizer.logger=debug",
      "-Dorg.slf4j.simpleLogger.log.org.apache.kafka.common.network.Selector=debug",
      ...(kdc ? [`-Djava.security.krb5.conf=${kdc.config}`] : []),
    ],
  });
  onStop(() => cluster.stop("SIGKILL"));

  const brokers = (listener) => ports.map((node) => `127.0.0.1:${node[listener]}`);
  const ssl = { ca: authority.pem, cert: readFileSync(identity.cert), key: readFileSync(identity.key) };
  const superUser = { brokers: brokers("mtls"), ssl };
  const admin = new Kafka({ ...superUser, logLevel: logLevel.NOTHING, connectionTimeout: 30_000 }).admin();
  await admin.connect();
  onStop(() => admin.disconnect());

  async function grant(topic, grants) {
    const acl = Object.entries(grants).flatMap(([name, operations]) =>
      operations.map((operation) =>
        topicAcl(name, operation.replace(/\B[A-Z]/g, "_$&").toUpperCase(), topic),
      ),
    );
    if (acl.length > 0) await admin.createAcls({ acl });
  }

  /** Brokers learn things in order, so one that knows the topic knows the ACLs that were granted before. */
  async function create(topic, configs = {}) {
    const configEntries = Object.entries({ "min.insync.replicas": "2", ...configs }).map(([name, value]) => ({
      name,
      value,
    }));
    const topics = [{ topic, numPartitions: 1, replicationFactor: 2, configEntries }];
    await eventually(() => admin.createTopics({ topics, waitForLeaders: false }));
    for (const broker of superUser.brokers) {
      await eventually(async () => (await inspectTopic({ brokers: [broker], ssl, topic })).id);
    }
  }

  return {
    authority,
    oidc,
    kdc,
    brokers,
    superUser,
    clientKey: clientKey.privateKey,
    /** A new topic on which each principal has just the given ACLs. With `missing`, only the ACLs exist. */
    async topic(grants, { missing = false, configs } = {}) {
      const topic = newTopic();
      await grant(topic, grants);
      await create(missing ? newTopic() : topic, configs);
      return topic;
    },
    trustAwsKey({ accessKeyId, secretAccessKey, sessionToken = "" }, principal) {
      writeFileSync(join(directory, accessKeyId), `${principal}\n${secretAccessKey}\n${sessionToken}\n`);
    },
    /** The lines of the brokers' logs that hold every one of `words`. */
    logged: (...words) =>
      cluster.nodes
        .flatMap((node) => readFileSync(node.logFile, "utf8").split("\n"))
        .filter((line) => words.every((word) => line.includes(word))),
  };
}

async function listenerPorts() {
  const ports = {};
  for (const name of [...Object.keys(LISTENERS), "closed"]) ports[name] = await freePort();
  return ports;
}

function scramUser(bits, name, password) {
  return `SCRAM-SHA-${bits}=[name=${name},password=${password}]`;
}
