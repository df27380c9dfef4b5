import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { skipWithoutGo } from "../support/go.ts";
import { PLANTED_IN_STREAMS } from "./planted.ts";
import { linearizable } from "./porcupine.ts";
import { simulate } from "./simulation/simulate.ts";
import { simulateStreams } from "./simulation/simulate-streams.ts";

const RUNS = Number(process.env.SIMULATION_RUNS ?? 10_000);

const REACHED = [
  ...["answers lost", "requests lost", "requests held", "connections refused", "calls aborted"],
  ...["leaders lost", "log outages", "claim store outages", "writers killed", "writers frozen"],
  ...["tickets repeated", "tickets out of order"],
  ...[201, 413, 422, 503, 504, "missing"].map((status) => `answers ${status}`),
];

async function simulateMany(workerData) {
  const worker = new Worker(new URL("simulation/worker.ts", import.meta.url), { workerData });
  return (await once(worker, "message"))[0];
}

test(`${RUNS} interleavings keep every promise`, async (t) => {
  const { counts, failed } = await simulateMany({ runs: RUNS });
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failed.slice(0, 3), []);
  for (const name of REACHED) assert.ok(counts[name] >= 20, `too few ${name}: ${counts[name]}`);
});

test(`${RUNS / 2} interleavings keep every promise of streams`, async (t) => {
  const { counts, failed, histories } = await simulateMany({ runs: RUNS / 2, streams: true });
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failed.slice(0, 3), []);
  const reached = [
    "fences",
    "appends held",
    "tickets fenced",
    "index store outages",
    "indexes lost",
    "indexes rebuilt",
    "answers 409",
  ];
  for (const name of [...REACHED.filter((each) => !/413|out of order/.test(each)), ...reached]) {
    assert.ok(counts[name] >= 10, `too few ${name}: ${counts[name]}`);
  }
  await t.test("and Porcupine finds each linearizable", { skip: skipWithoutGo }, async () => {
    assert.deepEqual(await linearizable(histories), Array(RUNS / 2).fill("Ok"));
  });
});

test("a seed repeats its run exactly, and another seed does not", async () => {
  for (let seed = 0; seed < 50; seed++) {
    const simulateOne = seed % 2 ? simulateStreams : simulate;
    const [first, again, other] = await Promise.all([seed, seed, seed + 1].map((each) => simulateOne(each)));
    assert.deepEqual(again, first);
    assert.notDeepEqual(other.calls, first.calls);
  }
});

for (const [name, rule] of [
  ["acks=1", "lost"],
  ["a fresh ticket on retry", "doubled"],
  ["a producer id kept after a doubtful send", "lost"],
]) {
  test(`the checker catches ${name}`, async (t) => {
    const { failed } = await simulateMany({ runs: 500, planted: name });
    const caught = failed.filter(({ violations }) => violations.some((each) => each.rule === rule));
    t.diagnostic(`${caught.length} of 500 runs show an entry ${rule}`);
    assert.ok(caught.length > 0);
  });
}

for (const planted of Object.keys(PLANTED_IN_STREAMS)) {
  test(`the checker catches ${planted}`, async (t) => {
    const { failed, histories } = await simulateMany({ runs: 800, planted, streams: true });
    for (const rule of ["versions", "unmet"]) {
      const caught = failed.filter(({ violations }) => violations.some((each) => each.rule === rule));
      t.diagnostic(`${caught.length} of 800 runs break the rule "${rule}"`);
      assert.ok(caught.length > 0, rule);
    }
    await t.test("and so does Porcupine", { skip: skipWithoutGo }, async () => {
      assert.ok((await linearizable(histories)).includes("Illegal"));
    });
  });
}
