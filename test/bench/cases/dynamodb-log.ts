// The log on DynamoDB, on dynalite behind a proxy that adds 5 ms to each request, with a process for each writer.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { openJournal } from "../../../shared/library/index.ts";
import { DynamoDbLog } from "../../../shared/stores/log/dynamodb/dynamodb-log.ts";
import { DynamoDbItems } from "../../../shared/stores/log/dynamodb/items.ts";
import { seeded } from "../../faults/random.ts";
import { createLogTable } from "../../support/claim-table.ts";
import { httpFrames, startTcpProxy } from "../../support/tcp-proxy.ts";
import { startDynaliteProcess } from "../dynalite.ts";
import { absoluteRow, interleave, median, p50, quantile, ratioRow } from "../harness.ts";
import { startContender } from "../library/contest.ts";

const DELAY_MS = 5;
const WRITERS = 32;
const WRITER = new URL("../dynamodb-writer.ts", import.meta.url);
const SECONDS = 10;

export async function run() {
  const direct = await startDynaliteProcess();
  const proxy = await startTcpProxy({ target: Number(new URL(direct).port), frames: httpFrames });
  const counts = { writes: 0, reads: 0 };
  proxy.onRequest = (request, link) => {
    counts[/\.(Put|Update)Item\r/.test(request.toString("latin1", 0, 2000)) ? "writes" : "reads"]++;
    setTimeout(() => link.forward(request), DELAY_MS);
  };
  const use = (endpoint) => Object.assign(process.env, { AWS_ENDPOINT_URL_DYNAMODB: endpoint });
  const delayed = `http://${proxy.address}`;
  const newTable = () => createLogTable(direct);

  use(delayed);
  const rows = await commitRows(await newTable(), counts);
  use(direct);
  const [small, large] = [await filled(await newTable(), 100_000), await filled(await newTable(), 1_000_000)];
  use(delayed);
  return [...rows, ...(await growthRows(small, large))];
}

async function commitRows(table, counts) {
  const writers = [];
  const start = () => startContender(`dynamodb://${table}`, [], WRITER);
  while (writers.length < WRITERS) writers.push(...(await Promise.all([start(), start()])));
  let acknowledged = 0;
  /** `work` resolves to the time of each commit. */
  const measure = async (work) => {
    Object.assign(counts, { writes: 0, reads: 0 });
    const began = performance.now();
    const times = await work();
    const { length } = times;
    acknowledged += length;
    const [rate, writes, reads] = [
      length / ((performance.now() - began) / 1000),
      counts.writes / length,
      counts.reads / length,
    ];
    return {
      rate,
      writes,
      reads,
      p50: median(times),
      p99: quantile(times, 0.99),
      longest: Math.max(...times),
    };
  };
  const withoutPause = async (some, seconds) => {
    const until = Date.now() + seconds * 1000;
    return (await Promise.all(some.map((writer) => writer("withoutPause", { until })))).flat();
  };
  const items = new DynamoDbItems(table);
  let key = 0;
  const bareWrite = () => items.create({ id: "bare", at: key++, body: Buffer.alloc(500) });
  const random = seeded(1);
  // Every writer connects, and has its code compiled.
  await measure(() => withoutPause(writers, SECONDS / 2));
  const samples = await interleave(
    {
      bare: async () => ({ p50: await p50(200, bareWrite) }),
      lone: () => measure(() => withoutPause(writers.slice(0, 1), 3)),
      crowd: () => measure(() => withoutPause(writers, SECONDS)),
      // The pause lets the writers forget the crowd.
      steady: () => sleep(2000).then(() => measure(() => arriving(writers, 50, random))),
    },
    { rounds: 3, warmUps: 0 },
  );
  for (const writer of writers) writer.stop();
  assert.equal((await new DynamoDbLog(table).describe()).tail, acknowledged);

  const of = (name, field) => samples[name].map((sample) => sample[field]);
  const own = (name, unit, contender, field, target) =>
    absoluteRow({ name, unit, ours: of(contender, field), ...target });
  return [
    ratioRow({
      name: "A lone commit",
      unit: "ms",
      ours: of("lone", "p50"),
      peerName: "one bare PutItem",
      peer: of("bare", "p50"),
      atMost: 1.5,
    }),
    own("Its writes", "", "lone", "writes", { atMost: 1.05 }),
    own("Its reads, which go beside them", "", "lone", "reads"),
    own("At 50 a second, writes for each commit", "", "steady", "writes", { atMost: 2 }),
    own("Its reads", "", "steady", "reads"),
    own("Its median", "ms", "steady", "p50"),
    own("Its p99", "ms", "steady", "p99", { atMost: 250 }),
    ratioRow({
      name: "32 writers that never pause; none fails",
      unit: "commits/s",
      ours: of("crowd", "rate"),
      peerName: "a lone writer",
      peer: of("lone", "rate"),
      atLeast: 0.5,
    }),
    own("Their writes for each commit", "", "crowd", "writes"),
    own("Their longest commit", "ms", "crowd", "longest"),
  ];
}

/** Commits arrive at random, and each goes to the writer that has been idle longest, whose view is the oldest. */
async function arriving(writers, perSecond, random) {
  const [idle, commits] = [[...writers], []];
  for (let due = performance.now(); commits.length < perSecond * SECONDS; ) {
    due -= (Math.log(random.between(1, 1e6) / 1e6) * 1000) / perSecond;
    await sleep(Math.max(0, due - performance.now()));
    const arrived = performance.now();
    while (idle.length === 0) await sleep(1);
    const writer = idle.shift();
    commits.push(writer("once").then(() => idle.push(writer) && performance.now() - arrived));
  }
  return Promise.all(commits);
}

async function filled(table, count) {
  const journal = await openJournal({ log: `dynamodb://${table}` });
  for (let offset = 0; offset < count; offset += 100) {
    await journal.commitBatch(
      Array.from({ length: 100 }, (_, n) => ({ text: String(offset + n).padEnd(200) })),
    );
  }
  await journal.close();
  return { table, count };
}

async function growthRows(small, large) {
  const warm = new Map([small, large].map(({ table }) => [table, new DynamoDbLog(table)]));
  const works = {
    "A page at the end of 1,000,000": async ({ table, count }) => {
      const { records } = await warm.get(table).read(count - 1000, { limit: 1000 });
      assert.equal(Number(records[999].value), count - 1);
    },
    "A new opener's search for that tail": async ({ table, count }) => {
      const log = new DynamoDbLog(table);
      assert.equal((await log.describe()).tail, count);
      await log.close();
    },
  };
  const rows = [];
  for (const [name, work] of Object.entries(works)) {
    const { ours, peer } = await interleave({
      ours: () => p50(20, () => work(large)),
      peer: () => p50(20, () => work(small)),
    });
    rows.push(ratioRow({ name, unit: "ms", ours, peerName: "100,000", peer, atMost: 1.3 }));
  }
  return rows;
}
