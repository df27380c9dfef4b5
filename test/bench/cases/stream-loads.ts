// Loading a stream of 100 JSON events from Kafka, beside JetStream and PostgreSQL, each through its own client.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import pg from "pg";
import { RecordFormat } from "../../../shared/journal/record.ts";
import { KafkaLog } from "../../../shared/kafka/kafka-log.ts";
import { emptyRecordCaches } from "../../../shared/kafka/record-cache.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { newTopic } from "../../support/kafka.ts";
import { startPostgres } from "../../support/postgres.ts";
import { eventually, scratchDirectory } from "../../support/scratch.ts";
import { interleave, median, ratioRow, timed } from "../harness.ts";
import { bytesAt, eventAt, textAt } from "../http/entries.ts";
import { startJetStream } from "../jetstream/start.ts";

const [EVENTS, STREAMS] = [100, 32];
const POSTGRES = "PostgreSQL";
const indexes = (length) => Array.from({ length }, (_, n) => n);

/**
 * In each layout, the first 32 of every `gap` entries are one event of each stream, and the rest are in no stream.
 * Every stream has the same events, so one sum checks them all.
 */
const SUM = indexes(EVENTS).reduce((sum, n) => sum + eventAt(n).amount.cents, 0);
const add = (sum, event) => sum + event.amount.cents;

/** Loads each stream in turn. `prepare` runs before each load, and is not timed. */
function rounds(load, prepare) {
  let turn = 0;
  return async () => {
    const times = [];
    while (times.length < 6) {
      const stream = `order-${turn++ % STREAMS}`;
      await prepare?.(stream);
      times.push(await timed(async () => assert.equal(await load(stream), SUM)));
    }
    return median(times);
  };
}

/** Writes the log as commits would, but with batches of exactly this size. */
async function journalOf(brokers, { gap, batch }) {
  const [topic, directory] = [newTopic(), scratchDirectory()];
  const [claims, index] = ["claims.db", "index.db"].map((name) => `sqlite:${join(directory, name)}`);
  const open = async () => {
    const journal = await openJournal({ brokers, topic, claims, index, onWarning() {} });
    // A journal's first commit to a stream brings the index up to date, and is itself beyond it.
    await eventually(() => journal.writer().commitEntry(bytesAt(0), { stream: "other" }));
    return journal;
  };
  // An index that begins on a log with entries first waits for any commits in flight.
  await (await open()).close();
  const [log, format] = [new KafkaLog({ brokers, topic, onWarning() {} }), new RecordFormat(topic)];
  const [plain] = format.encodeEntries([{ value: bytesAt(0) }], {});
  const recordAt = (offset) => {
    const [event, place] = [Math.floor(offset / gap), offset % gap];
    if (place >= STREAMS) return plain;
    const entry = { value: bytesAt(event), contentType: "application/json", stream: `order-${place}` };
    return format.encodeEntries([{ ...entry, version: event + 1 }], {}, randomUUID())[0];
  };
  for (let at = 0, ticket = await log.ticket(); at < gap * EVENTS; at += batch) {
    const records = indexes(batch).map((n) => recordAt(at + n));
    await log.append({ ...ticket, sequence: at }, records);
  }
  await log.close();
  const journal = await open();
  const options = { initial: 0, fold: (sum, entry) => add(sum, entry.json()) };
  const load = async (stream) => (await journal.load(stream, options)).state;
  return { first: rounds(load, emptyRecordCaches), repeated: rounds(load, load) };
}

/** A prepared statement, on a unique index of stream and version. */
async function postgresOf(client, gap) {
  const table = `events_${gap}`;
  await client.query(
    `CREATE UNLOGGED TABLE ${table} AS
    SELECT n AS id, CASE WHEN n % ${gap} < ${STREAMS} THEN 'order-' || n % ${gap} END AS stream,
      n / ${gap} + 1 AS version, ($1::text[])[n / ${gap} + 1] AS value
    FROM generate_series(0, ${gap * EVENTS - 1}) n`,
    [indexes(EVENTS).map(textAt)],
  );
  await client.query(`CREATE UNIQUE INDEX ON ${table} (stream, version); ANALYZE ${table}`);
  const select = { name: table, text: `SELECT * FROM ${table} WHERE stream = $1 ORDER BY version` };
  return rounds(async (stream) =>
    (await client.query(select, [stream])).rows.reduce((sum, { value }) => add(sum, JSON.parse(value)), 0),
  );
}

/** A subject for each stream. It has two ways to read one: an ordered consumer, and since 2.11 a batched direct get. */
async function jetStreamOf(connection) {
  const [manager, client] = [await jetstreamManager(connection), jetstream(connection)];
  await manager.streams.add({ name: "orders", subjects: ["orders.*"], allow_direct: true });
  for (const event of indexes(EVENTS))
    await Promise.all(indexes(STREAMS).map((n) => client.publish(`orders.order-${n}`, bytesAt(event))));
  const sumOf = async (messages) => {
    let sum = 0;
    for await (const message of await messages) sum = add(sum, message.json());
    return sum;
  };
  return {
    direct: rounds((stream) =>
      sumOf(manager.direct.getBatch("orders", { seq: 1, next_by_subj: `orders.${stream}`, batch: 1000 })),
    ),
    consumer: rounds(async (stream) => {
      const consumer = await client.consumers.get("orders", { filter_subjects: `orders.${stream}` });
      const sum = await sumOf(consumer.fetch({ max_messages: (await consumer.info(true)).num_pending }));
      void consumer.delete();
      return sum;
    }),
  };
}

async function amongOthers(brokers, client) {
  const connection = await connect({ servers: await startJetStream() });
  const { first, repeated, single, direct, consumer, postgres } = await interleave(
    {
      ...(await journalOf(brokers, { gap: STREAMS, batch: STREAMS })),
      single: (await journalOf(brokers, { gap: STREAMS, batch: 1 })).first,
      ...(await jetStreamOf(connection)),
      postgres: await postgresOf(client, STREAMS),
    },
    { rounds: 25, warmUps: 50 },
  );
  await connection.drain();
  const ways = { "first load": first, "first load, batches of 1": single, repeated };
  return Object.entries(ways).flatMap(([way, ours]) => {
    const row = { name: `Loading 100 events among 31 other streams', ${way}`, unit: "ms", ours };
    return [
      ratioRow({ ...row, peerName: "JetStream, direct get", peer: direct, atMost: 1 }),
      ratioRow({ ...row, peerName: "JetStream, ordered consumer", peer: consumer, atMost: 1 }),
      ratioRow({ ...row, peerName: POSTGRES, peer: postgres }),
    ];
  });
}

/** Kafka sends a whole batch for any entry of it, so each event brings 99 other entries. */
async function scattered(brokers, client) {
  const { first, repeated, small, postgres } = await interleave(
    {
      ...(await journalOf(brokers, { gap: 10_000, batch: 100 })),
      small: (await journalOf(brokers, { gap: 1000, batch: 100 })).first,
      postgres: await postgresOf(client, 10_000),
    },
    { rounds: 25, warmUps: 15 },
  );
  const row = (way, ours) => ({
    name: `Loading 100 events scattered over 1,000,000, ${way}`,
    unit: "ms",
    ours,
  });
  return [
    ratioRow({ ...row("first load", first), peerName: POSTGRES, peer: postgres, atMost: 5 }),
    ratioRow({ ...row("first load", first), peerName: "over 100,000", peer: small, atMost: 1.5 }),
    ratioRow({ ...row("repeated", repeated), peerName: POSTGRES, peer: postgres, atMost: 5 }),
  ];
}

export async function run({ kafka }) {
  const [{ brokers }, postgres] = [await kafka(), await startPostgres()];
  const client = new pg.Client({ connectionString: await postgres.database() }).on("error", () => {});
  await client.connect();
  const rows = [...(await amongOthers(brokers, client)), ...(await scattered(brokers, client))];
  await postgres.stop();
  return rows;
}
