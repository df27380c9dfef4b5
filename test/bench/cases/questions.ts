// Queries through the gateway as the journal grows tenfold, beside PostgreSQL behind the same gateway.
import assert from "node:assert/strict";
import pg from "pg";
import { RecordFormat } from "../../../shared/journal/record.ts";
import { emptyRecordCaches } from "../../../shared/kafka/record-cache.ts";
import { seeded } from "../../faults/random.ts";
import { startPostgres } from "../../support/postgres.ts";
import { appendAt, MINUTE } from "../../support/query-rig.ts";
import { absoluteRow, interleave, p50, ratioRow, timed } from "../harness.ts";
import { postgresReader } from "../questions/postgres.ts";
import { served } from "../questions/served.ts";

const SMALL = Number(process.env.BENCH_QUESTIONS_SIZE ?? 1_000_000);
/** Each second's entries are one batch, and each key's changes lie evenly over the whole log. */
const [PER_SECOND, CHANGES] = [100, 25];
const value = "x".repeat(200);

async function journalOf(size, brokers, postgres) {
  const { log, client, clientOf, feed } = await served(brokers);
  const [keys, began] = [size / CHANGES, Date.now() - (size / PER_SECOND) * 1000];
  const [format, bytes] = [new RecordFormat(log.topic), Buffer.from(value)];
  const principal = { issuer: "https://issuer.example", subject: "billing" };
  for (let at = 0, ticket = await log.ticket(); at < size; at += PER_SECOND) {
    const entries = Array.from({ length: PER_SECOND }, (_, n) => ({
      key: `order-${(at + n) % keys}`,
      value: bytes,
    }));
    const records = format.encodeEntries(entries, { principal });
    await appendAt(log, began + (at / PER_SECOND) * 1000, records, { ...ticket, sequence: at });
  }
  const indexRate = (size * 1000) / (await timed(feed));
  const read = await postgresReader(postgres, { size, keys, began, perSecond: PER_SECOND, value });
  return { log, size, keys, began, indexRate, ours: client, postgres: await clientOf({ read }) };
}

const random = seeded(1);
const anyKey = ({ keys }) => `order-${random.between(0, keys - 1)}`;

async function lastChanges(client, key) {
  assert.equal((await client.read({ key, order: "desc", limit: 20 })).entries.length, 20);
}

/** Each asks about another key or minute every time, unless it says otherwise. */
const QUESTIONS = {
  "A key's value": (client, journal) =>
    p50(40, async () => assert.ok((await client.get(anyKey(journal))).offset >= journal.size - journal.keys)),
  "A key's last 20 changes": (client, journal) =>
    p50(20, () => {
      emptyRecordCaches();
      return lastChanges(client, anyKey(journal));
    }),
  "A key's last 20 changes, repeated": async (client, journal) => {
    const key = anyKey(journal);
    await lastChanges(client, key);
    return p50(10, () => lastChanges(client, key));
  },
  "A minute's 6,000 entries": (client, { size, began }) =>
    timed(async () => {
      const since = began + random.between(0, size / PER_SECOND - 15 * 60) * 1000;
      const { entries, next } = await client.read({ since, until: since + MINUTE, limit: 10_000 });
      assert.deepEqual([entries.length, next], [60 * PER_SECOND, null]);
    }),
};

/** What the last 20 changes cost before any index, token or HTTP. */
function fetchesAlone({ log, keys }) {
  return p50(20, async () => {
    emptyRecordCaches();
    const first = random.between(0, keys - 1);
    assert.equal((await log.readAt(Array.from({ length: 20 }, (_, n) => first + n * keys))).length, 20);
  });
}

export async function run({ kafka }) {
  const [{ brokers }, server] = [await kafka(), await startPostgres()];
  const postgres = new pg.Client({ connectionString: await server.database() }).on("error", () => {});
  await postgres.connect();
  const [small, large] = [
    await journalOf(SMALL, brokers, postgres),
    await journalOf(SMALL * 10, brokers, postgres),
  ];
  const count = ({ size }) => size.toLocaleString("en-US");
  const rows = [];
  for (const [name, ask] of Object.entries(QUESTIONS)) {
    const { ours, before, theirs } = await interleave(
      {
        ours: () => ask(large.ours, large),
        before: () => ask(small.ours, small),
        theirs: () => ask(large.postgres, large),
      },
      { rounds: 25, warmUps: name.includes("key") ? 100 : 5 },
    );
    const row = { name: `${name}, in ${count(large)}`, unit: "ms", ours };
    rows.push(
      ratioRow({ ...row, peerName: `in ${count(small)}`, peer: before, atMost: 1.3 }),
      ratioRow({
        ...row,
        peerName: "PostgreSQL",
        peer: theirs,
        atMost: name.includes("changes") ? 2 : name.includes("key") ? 3 : undefined,
      }),
    );
  }
  const floor = await interleave(
    {
      ours: () => fetchesAlone(large),
      peer: () => QUESTIONS["A key's last 20 changes"](large.postgres, large),
    },
    { rounds: 25, warmUps: 10 },
  );
  rows.splice(
    4,
    0,
    ratioRow({ name: "Its floor: 20 fetches alone", unit: "ms", peerName: "PostgreSQL", ...floor }),
  );
  await server.stop();
  const building = `Building the index of ${count(large)} entries, SQLite`;
  return [...rows, absoluteRow({ name: building, unit: "entries/s", ours: [large.indexRate] })];
}
