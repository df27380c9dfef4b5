// Each built-in sink against bare batched writes through its driver, into an empty table of the same shape.
import assert from "node:assert/strict";
import { openSink } from "../../../shared/stores/sinks/open-sink.ts";
import { startPostgres } from "../../support/postgres.ts";
import { many } from "../../support/sink-journal.ts";
import { dynamoDbStore, postgresStore, sqliteStore } from "../../support/sink-stores.ts";
import { startDynaliteProcess } from "../dynalite.ts";
import { interleave, ratioRow, timed } from "../harness.ts";
import { bareDynamoDb, barePostgres, bareSqlite, chunks } from "../sinks/bare.ts";
import { entryAt } from "../sinks/entries.ts";

const START = { format: 1, journal: "bench", generation: 1, position: 0 };
/** About what one page of the log holds. */
const SQL_BATCH = 2500;
const DYNAMODB_BATCH = 700;

function batchesOf(count, size, keyed = true) {
  return chunks(
    many(count * size, (offset) => entryAt(offset, keyed ? `account-${1e6 + offset}` : undefined)),
    size,
  );
}

function throughSink(_store, sink) {
  return {
    async write(entries) {
      const [from, to] = [entries[0].offset, entries.at(-1).offset + 1].map((position) => ({
        ...START,
        position,
      }));
      assert.ok(await sink.apply(entries, from, to));
    },
    close() {},
  };
}

async function compare(name, newStore, batches, peers, rounds) {
  const entries = batches.flat();
  const contender = (open) => async () => {
    const store = await newStore();
    const sink = await openSink(store.url);
    await sink.reset(undefined, START);
    const writer = await open(store, sink);
    globalThis.gc();
    const ms = await timed(async () => {
      for (const batch of batches) await writer.write(batch);
    });
    await Promise.all([writer.close(), sink.close()]);
    const rows = await store.rows();
    assert.equal(rows.length, entries.length);
    assert.ok(rows.every(({ value, json }, index) => json && value.equals(entries[index].value)));
    return entries.length / (ms / 1000);
  };
  const contenders = Object.entries({ ours: throughSink, ...peers }).map(([each, open]) => [
    each,
    contender(open),
  ]);
  const { ours, ...others } = await interleave(Object.fromEntries(contenders), { rounds });
  return Object.entries(others).map(([peerName, peer]) =>
    ratioRow({ name, unit: "entries/s", ours, peerName, peer, atLeast: 0.8 }),
  );
}

async function onPostgres(batches) {
  const postgres = await startPostgres({ durable: true });
  const database = await postgres.database();
  const peers = { "bare upserts": barePostgres };
  return compare("PostgreSQL sink", () => postgresStore(database), batches, peers, 5).finally(postgres.stop);
}

async function onDynalite() {
  const endpoint = await startDynaliteProcess();
  process.env.AWS_ENDPOINT_URL_DYNAMODB = endpoint;
  const newStore = () => dynamoDbStore(endpoint);
  const [keyless, keyed] = [batchesOf(1, DYNAMODB_BATCH, false), batchesOf(1, DYNAMODB_BATCH)];
  // BatchWriteItem is no peer, since it takes no condition.
  const peers = (batches) => ({
    "conditional PutItem": (store) => bareDynamoDb(store, START, batches, { conditional: true }),
  });
  const rows = [
    ...(await compare("DynamoDB sink (dynalite), keyless", newStore, keyless, peers(keyless), 3)),
    ...(await compare("DynamoDB sink (dynalite), keyed", newStore, keyed, peers(keyed), 3)),
  ];
  return rows;
}

export async function run() {
  const batches = batchesOf(8, SQL_BATCH);
  return [
    ...(await compare("SQLite sink", sqliteStore, batches, { "bare inserts": bareSqlite }, 9)),
    ...(await onPostgres(batches)),
    ...(await onDynalite()),
  ];
}
