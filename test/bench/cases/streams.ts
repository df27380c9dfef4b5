// Conditional commits on Kafka. PostgreSQL, with a unique index on stream and version, is beside each.
import assert from "node:assert/strict";
import { join } from "node:path";
import pg from "pg";
import { KafkaLog } from "../../../shared/kafka/kafka-log.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { indexStoreAt } from "../../../shared/stores/index/index.ts";
import { startDynalite } from "../../support/aws.ts";
import { createClaimTable, createIndexTable } from "../../support/claim-table.ts";
import { newTopic } from "../../support/kafka.ts";
import { startPostgres } from "../../support/postgres.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { absoluteRow, interleave, p50, ratioRow, timed } from "../harness.ts";

const value = Buffer.alloc(200, "x");
const WRITERS = 16;
const ROUND_MS = 2000;
const POSTGRES = "PostgreSQL";
const TABLE = "(id bigserial PRIMARY KEY, stream text, version int, value bytea, UNIQUE (stream, version))";
const INSERT = { name: "insert", text: "INSERT INTO events (stream, version, value) VALUES ($1, $2, $3)" };
const several = (count, make) => Promise.all(Array.from({ length: count }, make));

async function uncontended(stores, journal, client) {
  const writer = journal.writer();
  const [stream, counts] = [newTopic(), { keys: 0, ours: 0, postgres: 0 }];
  const { ours, keyed, postgres } = await interleave(
    {
      ours: () => p50(40, () => writer.commitEntry(value, { stream, expect: { [stream]: counts.ours++ } })),
      keyed: () => p50(40, () => writer.commitEntry(value, { idempotencyKey: `${counts.keys++}` })),
      postgres: () => p50(40, () => client.query(INSERT, [stream, ++counts.postgres, value])),
    },
    { rounds: 25, warmUps: 25 },
  );
  const row = { name: `A conditional commit, p50, ${stores}`, unit: "ms", ours };
  return [
    ratioRow({ ...row, peerName: "one with an idempotency key", peer: keyed, atMost: 1.2 }),
    ratioRow({ ...row, peerName: POSTGRES, peer: postgres }),
  ];
}

/** Each round leaves an intent whose commit never comes. */
async function behindDeadWriter(journal) {
  const [index, log] = [
    indexStoreAt(journal.place.index),
    new KafkaLog({ ...journal.place, onWarning() {} }),
  ];
  const ours = async () => {
    const [{ id, tail }, ticket, { generation }] = await Promise.all([
      log.describe(),
      log.ticket(),
      index.state(),
    ]);
    await index.hold(
      "held",
      { journalId: id, commitId: newTopic(), ticket, searchFrom: tail, steps: 4 },
      { generation },
    );
    return timed(() => journal.writer().commitEntry(value, { stream: "held" }));
  };
  return absoluteRow({
    name: "A commit to a stream that a dead writer holds",
    unit: "ms",
    ...(await interleave({ ours })),
  });
}

/** Wins a second. Each of `turns` reads the stream and tries to append until it has, as one writer does. */
async function winRate(turns, versionOf) {
  const [stream, end] = [newTopic(), performance.now() + ROUND_MS];
  let wins = 0;
  await Promise.all(
    turns.map(async (turnOn) => {
      const turn = turnOn(stream);
      for (await turn(); performance.now() < end; await turn()) wins++;
    }),
  );
  // Each writer's last win came after the end.
  assert.equal(await versionOf(stream), wins + turns.length);
  return (wins * 1000) / ROUND_MS;
}

const ourTurns = (journal) => (stream) => {
  let from;
  return async () => {
    ({ loaded: from } = await journal.update(stream, {
      initial: 0,
      fold: (count) => count + 1,
      decide: () => value,
      from,
    }));
  };
};

const postgresTurns = (client) => (stream) => {
  const read = {
    name: "read",
    text: "SELECT version, value FROM events WHERE stream = $1 AND version > $2 ORDER BY 1",
  };
  let version = 0;
  return async () => {
    for (let won = false; !won; ) {
      version = (await client.query(read, [stream, version])).rows.at(-1)?.version ?? version;
      won = await client
        .query(INSERT, [stream, version + 1, value])
        .catch(({ code }) => assert.equal(code, "23505"));
    }
  };
};

/** Each writer has a journal of its own, so they meet only in the index, as Lambda's instances do. */
async function contended(stores, journals, clients) {
  const ourVersion = async (stream) => (await journals[0].read({ stream, limit: 1 })).version;
  const theirVersion = async (stream) =>
    (await clients[0].query("SELECT FROM events WHERE stream = $1", [stream])).rowCount;
  const [turns, theirs] = [journals.map(ourTurns), clients.map(postgresTurns)];
  const samples = await interleave(
    {
      ours: () => winRate(turns, ourVersion),
      alone: () => winRate(turns.slice(0, 1), ourVersion),
      postgres: () => winRate(theirs, theirVersion),
      postgresAlone: () => winRate(theirs.slice(0, 1), theirVersion),
    },
    { rounds: 5 },
  );
  const row = { unit: "wins/s", peerName: "one alone" };
  return [
    ratioRow({
      ...row,
      name: `${WRITERS} writers on one stream, ${stores}`,
      ours: samples.ours,
      peer: samples.alone,
      atLeast: 0.5,
    }),
    ratioRow({
      ...row,
      name: `The same on ${POSTGRES}`,
      ours: samples.postgres,
      peer: samples.postgresAlone,
    }),
  ];
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  const { endpoint } = await startDynalite();
  process.env.AWS_ENDPOINT_URL_DYNAMODB = endpoint;
  const postgres = await startPostgres({ durable: true });
  const connectionString = await postgres.database();
  const clients = await several(WRITERS, () => new pg.Client({ connectionString }).on("error", () => {}));
  await Promise.all(clients.map((client) => client.connect()));
  await clients[0].query(`CREATE TABLE events ${TABLE}`);

  const inFiles = () => {
    const [claims, index] = ["claims.db", "index.db"].map(
      (name) => `sqlite:${join(scratchDirectory(), name)}`,
    );
    return { topic: newTopic(), claims, index };
  };
  const open = async (place) =>
    Object.assign(await openJournal({ brokers, onWarning() {}, ...place }), { place: { brokers, ...place } });
  const [claims, index] = [await createClaimTable(endpoint), await createIndexTable(endpoint)].map(
    (table) => `dynamodb://${table}`,
  );
  const rows = [];
  for (const [stores, place] of [
    ["SQLite", inFiles()],
    ["dynalite", { topic: newTopic(), claims, index }],
  ]) {
    const journal = await open(place);
    rows.push(...(await uncontended(stores, journal, clients[0])));
    if (stores === "dynalite") rows.push(await behindDeadWriter(journal));
    rows.push(...(await contended(stores, await several(WRITERS, () => open(place)), clients)));
  }
  await postgres.stop();
  return rows;
}
