// Runs the seeds `[0, runs)`. It has a thread of its own, since the test runner's hooks slow every promise.
import { parentPort, workerData } from "node:worker_threads";
import { wrapped } from "../../support/wrapped.ts";
import { PLANTED_IN_LOG, PLANTED_IN_STREAMS } from "../planted.ts";
import { operationsOf } from "../porcupine.ts";
import { simulate } from "./simulate.ts";
import { simulateStreams } from "./simulate-streams.ts";

// Errors are everyday events here, and their stacks would take a large share of the time.
Error.stackTraceLimit = 0;

const PLANTED = {
  ...PLANTED_IN_LOG,
  ...PLANTED_IN_STREAMS,
  "acks=1": (log) =>
    wrapped(log, {
      append: (ticket, records, options) => log.append(ticket, records, { ...options, acks: 1 }),
    }),
};

const counts = {};
const failed = [];
const histories = [];
const simulateOne = workerData.streams ? simulateStreams : simulate;
for (let seed = 0; seed < workerData.runs; seed++) {
  const { violations, ...history } = await simulateOne(seed, { plant: PLANTED[workerData.planted], counts });
  if (workerData.streams) histories.push(operationsOf(history));
  if (violations.length > 0) failed.push({ seed, violations });
}
parentPort.postMessage({ counts, failed, histories });
