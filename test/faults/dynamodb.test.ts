// The short run with the log on DynamoDB. `npm run test:faults -- --log dynamodb` is the long one, with every fault.
import assert from "node:assert/strict";
import { test } from "node:test";
import { skipWithoutGo } from "../support/go.ts";
import { runFaults } from "./cluster/run-faults.ts";
import { startTableCluster } from "./cluster/table-cluster.ts";
import { linearizable, operationsOf } from "./porcupine.ts";

const SHORT_SCHEDULE = [
  "answers lost",
  "server errors",
  "late writes",
  "requests held until after their retry",
  "writes throttled",
  "reads throttled",
  "parts of large batches lost and throttled",
  "late appends to streams",
  "writer killed with its append to streams in flight",
  "writer frozen between claim and append",
  "a trim throttled",
  "writer frozen across a trim",
  "writer frozen across a trim, whose tombstone expires",
];

test("on DynamoDB, every promise holds through a short schedule of faults", async (t) => {
  const cluster = await startTableCluster();
  t.after(() => cluster.stop());
  const options = {
    seed: 1,
    schedule: SHORT_SCHEDULE,
    thinkMs: 800,
    isBrief: true,
    subscription: { strikes: ["an entry fails", "client frozen", "library killed"] },
  };
  const history = await runFaults(cluster, options);
  const { violations, faults, calls, log, start } = history;
  t.diagnostic(`${calls.length} calls, ${log.length} records, ${JSON.stringify(cluster.counts)}`);
  assert.deepEqual(violations.slice(0, 10), []);
  assert.equal(faults.length, SHORT_SCHEDULE.length);
  assert.ok(start > 0 && log.some(({ isFence }) => isFence));
  await t.test("and Porcupine finds the calls linearizable", { skip: skipWithoutGo }, async () => {
    assert.deepEqual(await linearizable([operationsOf(history)]), ["Ok"]);
  });
});
