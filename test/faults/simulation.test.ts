import assert from "node:assert/strict";
import { test } from "node:test";
import { skipWithoutGo } from "../support/go.ts";
import { PLANTED_IN_STREAMS } from "./planted.ts";
import { linearizable } from "./porcupine.ts";
import { PLANTED_IN_RECOVERY } from "./simulation/planted-in-recovery.ts";
import { simulate } from "./simulation/simulate.ts";
import { expectBroken, RUNS, simulateMany, told } from "./simulation/simulate-many.ts";
import { simulateRecovery } from "./simulation/simulate-recovery.ts";
import { simulateStreams } from "./simulation/simulate-streams.ts";

const STREAM_RUNS = Math.round(RUNS * 0.3);
const RECOVERY_RUNS = Math.round(RUNS * 0.15);

const REACHED = [
  ...["answers lost", "requests lost", "requests held", "connections refused", "calls aborted"],
  ...["leaders lost", "log outages", "claim store outages", "writers killed", "writers frozen"],
  ...["tickets repeated", "tickets out of order"],
  ...[201, 413, 422, 503, 504, "missing"].map((status) => `answers ${status}`),
];

test(`${RUNS} interleavings keep every promise`, async (t) => {
  const { counts, failed } = await simulateMany({ runs: RUNS });
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failed.slice(0, 3), []);
  for (const name of REACHED) assert.ok(counts[name] >= 20, `too few ${name}: ${counts[name]}`);
});

test(`${STREAM_RUNS} interleavings keep every promise of streams`, async (t) => {
  const { counts, failed, histories } = await simulateMany({ runs: STREAM_RUNS, of: "streams" });
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failed.slice(0, 3), []);
  const reached = [
    "fences",
    "appends held",
    "tickets fenced",
    "records left out",
    "shared appends",
    "shared appends fenced",
    "shared appends too large",
    "index store outages",
    "indexes lost",
    "indexes rebuilt",
    "clocks jumped",
    "settlers overtaken by a rebuild",
    "answers 409",
  ];
  for (const name of [...REACHED.filter((each) => !/413|out of order/.test(each)), ...reached]) {
    assert.ok(counts[name] >= 10, `too few ${name}: ${counts[name]}`);
  }
  await t.test("and Porcupine finds each linearizable", { skip: skipWithoutGo }, async () => {
    assert.deepEqual(await linearizable(histories), Array(STREAM_RUNS).fill("Ok"));
  });
});

test(`${RECOVERY_RUNS} restores, and stores that are put back, keep every promise`, async (t) => {
  const { counts, failed } = await simulateMany({ runs: RECOVERY_RUNS, of: "recovery" });
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failed.slice(0, 3), []);
  const reached = [
    ...[
      "restores from a file",
      "restores from an archive",
      "second restores",
      "acknowledged commits cut off",
    ],
    ...["claims moved", "sink moved", "sink rebuilding", "sink left", "index rebuilding"],
    ...["first answers kept", "stale commits refused", "kept states checked"],
    ...["index put back after a pause", "lone writers at rest", "versions repeated"],
    ...["sink put back", "sink ahead of the log", "index ahead of the log"],
  ];
  // The rarest come up in one run of 75, and the quick suite has few runs.
  const least = Math.min(10, RECOVERY_RUNS / 150);
  for (const name of reached) assert.ok(counts[name] >= least, `too few ${name}: ${counts[name]}`);
});

test("a seed repeats its run exactly, and another seed does not", async () => {
  for (let seed = 0; seed < 30; seed++) {
    const simulateOne = [simulate, simulateStreams, simulateRecovery][seed % 3];
    const first = await simulateOne(seed);
    assert.deepEqual(told(await simulateOne(seed)), told(first));
    assert.notDeepEqual((await simulateOne(seed + 1)).calls, first.calls);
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

for (const planted of [
  ...Object.keys(PLANTED_IN_STREAMS),
  "a shared batch under a ticket that no intent names",
]) {
  test(`the checker catches ${planted}`, async (t) => {
    const histories = await expectBroken(["versions", "unmet"], { planted, of: "streams" });
    await t.test("and so does Porcupine", { skip: skipWithoutGo }, async () => {
      // It sees only the answers, so it can miss the first runs that are broken.
      const more = async () => (await simulateMany({ runs: 600, planted, of: "streams" })).histories;
      const catches = async (runs) => (await linearizable(runs)).includes("Illegal");
      assert.ok((await catches(histories)) || (await catches(await more())));
    });
  });
}

for (const [planted, rule] of [
  ["a shared batch in another order than its answers", "lost"],
  ["one commit id for a shared batch", "doubled"],
  ["records by offset in the order of their arrival", "reader"],
]) {
  test(`the checker catches ${planted}`, () => expectBroken([rule], { planted, of: "streams" }));
}

for (const [planted, { rules }] of Object.entries(PLANTED_IN_RECOVERY)) {
  test(`the checker catches ${planted}`, async () => {
    await expectBroken(rules, { planted, of: "recovery" });
  });
}
