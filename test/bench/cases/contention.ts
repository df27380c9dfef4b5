// 16 writers that never pause, on one stream: their rate together, how evenly they win, and the longest wait.
import assert from "node:assert/strict";
import { join } from "node:path";
import pg from "pg";
import { JournalClient } from "../../../shared/client/index.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { startDynalite } from "../../support/aws.ts";
import { createIndexTable } from "../../support/claim-table.ts";
import { newTopic } from "../../support/kafka.ts";
import { startPostgres } from "../../support/postgres.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { absoluteRow, interleave, ratioRow, timed } from "../harness.ts";
import { startServer } from "../http/processes.ts";
import { pick } from "../library/contest.ts";

const WRITERS = 16;
const ALONE_MS = 500;
const TARGETS = { rate: 0.5, share: 0.25 };
const text = "x".repeat(200);
const several = (make) => Promise.all(Array.from({ length: WRITERS }, make));

/** A writer takes a stream's name, and gives a function that resolves once it has appended one entry. */
const updating = (journal) => (stream) => {
  let from;
  return async () => {
    const options = { initial: 0, fold: (count) => count + 1, decide: () => ({ text }), from };
    from = (await journal.update(stream, options)).loaded;
  };
};

const committing = (journal) => (stream) => () => journal.commit({ stream, text });

/** It reads what is new, and inserts the next version. If the unique index refuses that, it tries again at once. */
const inserting = (client) => (stream) => {
  const read = {
    name: "read",
    text: "SELECT version, value FROM events WHERE stream = $1 AND version > $2 ORDER BY 1",
  };
  const insert = { name: "insert", text: "INSERT INTO events VALUES ($1, $2, $3)" };
  let version = 0;
  return async () => {
    for (let won = false; !won; ) {
      version = (await client.query(read, [stream, version])).rows.at(-1)?.version ?? version;
      won = await client
        .query(insert, [stream, version + 1, text])
        .catch(({ code }) => assert.equal(code, "23505"));
    }
  };
};

/** On a new stream, so that the time that the writers need to settle is counted. */
async function race(writers, ms, versionOf) {
  const [stream, end] = [newTopic(), performance.now() + ms];
  let longest = 0;
  const wins = await Promise.all(
    writers.map(async (writer) => {
      const win = writer(stream);
      for (let count = 0; ; count++) {
        const waited = await timed(win);
        longest = Math.max(longest, waited);
        if (performance.now() >= end) return count;
      }
    }),
  );
  const total = wins.reduce((a, b) => a + b);
  // Each writer's last win came after the end.
  assert.equal(await versionOf(stream), total + writers.length);
  return { rate: (total * 1000) / ms, share: Math.min(...wins) / Math.max(1, ...wins), longest };
}

/** `ms` is long enough for several turns each, so that a share means something. */
async function rowsOf(name, { writers, versionOf, ms, rounds = 3, targets = {} }) {
  for (const some of [writers.slice(0, 1), writers]) await race(some, ALONE_MS / 2, versionOf);
  const { crowd, alone } = await interleave(
    {
      crowd: () => race(writers, ms, versionOf),
      alone: () => race(writers.slice(0, 1), Math.max(ALONE_MS, ms / 8), versionOf),
    },
    { rounds, warmUps: 0 },
  );
  const [ours, peer] = [pick(crowd, "rate"), pick(alone, "rate")];
  return [
    ratioRow({ name, unit: "wins/s", ours, peerName: "one alone", peer, atLeast: targets.rate }),
    absoluteRow({
      name: "Their slowest's wins",
      unit: "of the fastest's",
      ours: pick(crowd, "share"),
      atLeast: targets.share,
    }),
    absoluteRow({ name: "Their longest wait", unit: "ms", ours: pick(crowd, "longest") }),
  ];
}

const ourRows = (name, journals, writerOn, options) =>
  rowsOf(name, {
    writers: journals.map(writerOn),
    versionOf: async (stream) => (await journals[0].read({ stream, limit: 1 })).version,
    targets: writerOn === updating ? TARGETS : {},
    ...options,
  });

/** Each writer has a journal of its own, so they meet only in the index, as Lambda's instances do. */
async function libraryRows(store, place, length) {
  const open = () => openJournal({ ...place, onWarning() {} });
  const first = await open();
  await committing(first)("first")();
  const journals = await several(open);
  const rows = [
    ...(await ourRows(`${WRITERS} journals update one stream, ${store}`, journals, updating, length)),
    ...(await ourRows(`They commit to it with no \`expect\`, ${store}`, journals, committing, {
      ms: 1000,
      rounds: 1,
    })),
  ];
  if (store === "SQLite") {
    const callers = Array(WRITERS).fill(first);
    rows.push(
      ...(await ourRows(`${WRITERS} callers of one journal update it`, callers, updating, { ms: 1000 })),
    );
  }
  await Promise.all([first, ...journals].map((journal) => journal.close()));
  return rows;
}

async function httpRows(brokers) {
  const { server, stop } = await startServer(brokers, "dev");
  const clients = await several(() => new JournalClient({ url: server.url, token: server.token }));
  return ourRows(`${WRITERS} clients update it through \`journal dev\``, clients, updating, {
    ms: 8000,
    rounds: 1,
  }).finally(stop);
}

async function postgresRows() {
  const postgres = await startPostgres({ durable: true });
  const connectionString = await postgres.database();
  const clients = await several(() => new pg.Client({ connectionString }).on("error", () => {}));
  await Promise.all(clients.map((client) => client.connect()));
  await clients[0].query(
    "CREATE TABLE events (stream text, version int, value text, UNIQUE (stream, version))",
  );
  return rowsOf(`${WRITERS} connections do the same on PostgreSQL`, {
    writers: clients.map(inserting),
    ms: 700,
    versionOf: async (stream) =>
      (await clients[0].query("SELECT FROM events WHERE stream = $1", [stream])).rowCount,
  }).finally(postgres.stop);
}

export async function run({ kafka }) {
  const [{ brokers }, { endpoint }] = [await kafka(), await startDynalite()];
  process.env.AWS_ENDPOINT_URL_DYNAMODB = endpoint;
  const placeWith = (index) => ({ brokers, topic: newTopic(), index });
  return [
    ...(await libraryRows("SQLite", placeWith(`sqlite:${join(scratchDirectory(), "index.db")}`), {
      ms: 3000,
      rounds: 2,
    })),
    ...(await libraryRows("dynalite", placeWith(`dynamodb://${await createIndexTable(endpoint)}`), {
      ms: 12_000,
      rounds: 1,
    })),
    ...(await httpRows(brokers)),
    ...(await postgresRows()),
  ];
}
