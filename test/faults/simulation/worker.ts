// Runs the seeds `[0, runs)`, or `until` each of some rules has been broken. It has a thread of its own, since the
// test runner's hooks slow every promise. With `onTable`, the log is the real one for DynamoDB.
import { parentPort, workerData } from "node:worker_threads";
import { wrapped } from "../../support/wrapped.ts";
import { PLANTED_IN_LOG, PLANTED_IN_SHARING, PLANTED_IN_STREAMS } from "../planted.ts";
import { operationsOf } from "../porcupine.ts";
import { PLANTED_IN_RECOVERY } from "./planted-in-recovery.ts";
import { PLANTED_IN_TABLE } from "./planted-in-table.ts";
import { simulate } from "./simulate.ts";
import { simulateRecovery } from "./simulate-recovery.ts";
import { simulateStreams } from "./simulate-streams.ts";
import { simulateSubscriptions } from "./simulate-subscriptions.ts";
import { simulateTable } from "./simulate-table.ts";

// Errors are everyday events here, and their stacks would take a large share of the time.
Error.stackTraceLimit = 0;

const IN_LOG = {
  ...PLANTED_IN_LOG,
  ...PLANTED_IN_STREAMS,
  ...PLANTED_IN_SHARING,
  "records by offset in the order of their arrival": (log) =>
    wrapped(log, { readAt: async (...args) => (await log.readAt(...args)).toReversed() }),
  "acks=1": (log) =>
    wrapped(log, {
      append: (ticket, records, options) => log.append(ticket, records, { ...options, acks: 1 }),
    }),
};

const counts = {};
const failed = [];
const broken = new Set();
const histories = [];
const { runs, planted, of = "commits", until, onTable } = workerData;
const simulateOne = {
  commits: simulate,
  streams: simulateStreams,
  recovery: simulateRecovery,
  subscriptions: simulateSubscriptions,
  table: simulateTable,
}[of];
const { kind = workerData.kind, ...plant } = { ...PLANTED_IN_RECOVERY, ...PLANTED_IN_TABLE }[planted] ?? {
  log: IN_LOG[planted],
};
for (let seed = 0; seed < runs; seed++) {
  const { violations, ...history } = await simulateOne(seed, { plant, kind, onTable, counts });
  if (of === "streams") histories.push(operationsOf(history));
  if (violations.length > 0) failed.push({ seed, violations });
  for (const { rule } of violations) broken.add(rule);
  if (until?.every((rule) => broken.has(rule))) break;
}
parentPort.postMessage({ counts, failed, histories });
