// Conditional commits on Kafka. PostgreSQL, with a unique index on stream and version, is beside each.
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
const POSTGRES = "PostgreSQL";
const TABLE = "(id bigserial PRIMARY KEY, stream text, version int, value bytea, UNIQUE (stream, version))";
const INSERT = { name: "insert", text: "INSERT INTO events (stream, version, value) VALUES ($1, $2, $3)" };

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

export async function run({ kafka }) {
  const { brokers } = await kafka();
  const { endpoint } = await startDynalite();
  process.env.AWS_ENDPOINT_URL_DYNAMODB = endpoint;
  const postgres = await startPostgres({ durable: true });
  const connectionString = await postgres.database();
  const client = new pg.Client({ connectionString }).on("error", () => {});
  await client.connect();
  await client.query(`CREATE TABLE events ${TABLE}`);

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
    rows.push(...(await uncontended(stores, journal, client)));
    if (stores === "dynalite") rows.push(await behindDeadWriter(journal));
  }
  await postgres.stop();
  return rows;
}
