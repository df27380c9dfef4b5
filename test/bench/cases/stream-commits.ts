// Writers with conditions, a stream each, in the library on Kafka. JetStream checks each subject's last sequence, and
// PostgreSQL a unique index on stream and version.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import pg from "pg";
import { openJournal } from "../../../shared/library/index.ts";
import { newTopic } from "../../support/kafka.ts";
import { startPostgres } from "../../support/postgres.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { interleave, p50, ratioRow } from "../harness.ts";
import { startJetStream } from "../jetstream/start.ts";

const WRITERS = 32;
/** Longer than the second after which a writer feeds its index, so that every round pays for that. */
const ROUND_MS = 1500;
const SYNCING = "JetStream that syncs each write";
const value = Buffer.from(JSON.stringify({ text: "x".repeat(189) }));
const several = (make) => Array.from({ length: WRITERS }, (_, n) => make(`account-${n}`, n));

// Each contender has a function for each writer, which appends one event, and can `count` what it has stored.

async function ours(brokers, keyOf = () => undefined) {
  const [claims, index] = ["claims.db", "index.db"].map((name) => `sqlite:${join(scratchDirectory(), name)}`);
  const journal = await openJournal({ brokers, topic: newTopic(), claims, index, onWarning() {} });
  const writers = several((stream) => {
    let version = 0;
    return () =>
      journal
        .writer()
        .commitEntry(value, { stream, expect: { [stream]: version++ }, idempotencyKey: keyOf() });
  });
  const versions = () =>
    Promise.all(several(async (stream) => (await journal.read({ stream, limit: 1 })).version));
  return { writers, count: async () => (await versions()).reduce((a, b) => a + b) };
}

async function onJetStream(options) {
  const connection = await connect({ servers: await startJetStream(options) });
  const [manager, client] = [await jetstreamManager(connection), jetstream(connection)];
  await manager.streams.add({ name: "events", subjects: ["events.*"] });
  const writers = several((stream) => {
    let seq = 0;
    return async () => {
      ({ seq } = await client.publish(`events.${stream}`, value, { expect: { lastSubjectSequence: seq } }));
    };
  });
  return { writers, count: async () => (await manager.streams.info("events")).state.messages };
}

async function onPostgres(connectionString) {
  const clients = several(() => new pg.Client({ connectionString }).on("error", () => {}));
  await Promise.all(clients.map((client) => client.connect()));
  await clients[0].query(
    "CREATE TABLE events (id bigserial PRIMARY KEY, stream text, version int, value bytea, UNIQUE (stream, version))",
  );
  const insert = { name: "insert", text: "INSERT INTO events (stream, version, value) VALUES ($1, $2, $3)" };
  const writers = several((stream, n) => {
    let version = 0;
    return () => clients[n].query(insert, [stream, ++version, value]);
  });
  return {
    writers,
    count: async () => Number((await clients[0].query("SELECT count(*) FROM events")).rows[0].count),
  };
}

async function rate({ writers, count }) {
  const before = await count();
  const began = performance.now();
  let commits = 0;
  await Promise.all(
    writers.map(async (append) => {
      for (; performance.now() - began < ROUND_MS; commits++) await append();
    }),
  );
  const seconds = (performance.now() - began) / 1000;
  assert.equal(await count(), before + commits);
  return commits / seconds;
}

/** A broker that has just started is slow until Java has compiled it, and shared appends are too few for that. */
async function warmUp(brokers) {
  const journal = await openJournal({ brokers, topic: newTopic(), onWarning() {} });
  for (let left = 15_000; left > 0; left--) await journal.writer().commitEntries([value, value]);
  await journal.close();
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  await warmUp(brokers);
  const postgres = await startPostgres({ durable: true });
  const contenders = Object.entries({
    ours: await ours(brokers),
    keyed: await ours(brokers, randomUUID),
    JetStream: await onJetStream(),
    [SYNCING]: await onJetStream({ syncs: true }),
    PostgreSQL: await onPostgres(await postgres.database()),
  });
  const measure = (how, options) =>
    interleave(Object.fromEntries(contenders.map(([name, each]) => [name, () => how(each)])), options);
  const rates = await measure(rate, { rounds: 5, warmUps: 2 });
  const times = await measure(({ writers }) => p50(100, writers[0]), { rounds: 11, warmUps: 3 });
  await postgres.stop();
  const beside = (peerName, samples) => ({ ours: samples.ours, peerName, peer: samples[peerName] });
  const many = { name: `${WRITERS} writers with conditions, a stream each`, unit: "commits/s" };
  const one = { name: "One conditional commit, p50", unit: "ms" };
  return [
    ratioRow({ ...many, ...beside("JetStream", rates), atLeast: 1 }),
    ratioRow({ ...many, ...beside(SYNCING, rates) }),
    ratioRow({ ...many, ...beside("PostgreSQL", rates) }),
    ratioRow({
      ...many,
      ...beside("JetStream", rates),
      name: "The same with idempotency keys",
      ours: rates.keyed,
    }),
    ratioRow({ ...one, ...beside("JetStream", times) }),
    ratioRow({ ...one, ...beside("PostgreSQL", times) }),
  ];
}
