// `npm run test:faults [-- --seed N --commits N --faults N --log dynamodb --serve]`
import { randomInt } from "node:crypto";
import { writeFileSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { valuesOf } from "./check-history.ts";
import { erasOf, sealedIn } from "./check-restore.ts";
import { startCluster } from "./cluster/cluster.ts";
import { scheduleOf } from "./cluster/faults.ts";
import { REPLICA_FAULTS } from "./cluster/replicas.ts";
import { runFaults } from "./cluster/run-faults.ts";
import { STRIKES } from "./cluster/subscribers.ts";
import { startTableCluster } from "./cluster/table-cluster.ts";
import { linearizable, operationsOf } from "./porcupine.ts";

const LOGS = {
  kafka: { start: startCluster, commits: 100_000 },
  dynamodb: { start: startTableCluster, commits: 20_000 },
};
const USAGE = "npm run test:faults -- [--seed N] [--commits N] [--faults N] [--log kafka|dynamodb] [--serve]";

function readOptions() {
  const options = Object.fromEntries(
    ["seed", "commits", "faults", "log"].map((name) => [name, { type: "string" }]),
  );
  try {
    const {
      log = "kafka",
      serve,
      ...numbers
    } = parseArgs({ options: { ...options, serve: { type: "boolean" } } }).values;
    if (!Object.hasOwn(LOGS, log)) throw new Error("--log must be kafka or dynamodb.");
    const given = Object.entries(numbers).map(([name, text]) => {
      if (!/^\d{1,9}$/.test(text)) throw new Error(`--${name} must be a whole number of up to 9 digits.`);
      return [name, Number(text)];
    });
    return { log, serve, seed: randomInt(1e6), ...LOGS[log], ...Object.fromEntries(given) };
  } catch (error) {
    console.error(`${error.message}\nUsage: ${USAGE}`);
    process.exit(2);
  }
}

const figure = (count) => count.toLocaleString("en-US");
const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
const isAcknowledged = ({ status }) => status === 201;
const commitsOf = (calls) => new Set(calls.map(({ commit }) => commit));
const acknowledged = (calls) => commitsOf(calls.filter(isAcknowledged)).size;

/** The longest time, from the fault's start until commits had resumed, in which none was acknowledged. */
function longestPause({ began, until }, calls) {
  const times = calls
    .filter((call) => isAcknowledged(call) && call.ended > began && call.ended <= until)
    .map(({ ended }) => ended);
  times.sort((a, b) => a - b);
  return times.reduce((longest, time, index) => Math.max(longest, time - (times[index - 1] ?? began)), 0);
}

function countsOfLoss({ loss, calls }) {
  const isSealed = sealedIn(loss);
  const before = calls.filter(({ ended }) => ended < loss.at);
  const earlier = commitsOf(before);
  const retries = calls.filter(({ began, commit }) => began > loss.at && earlier.has(commit));
  const unsealed = (some) => some.filter(({ commit }) => !isSealed(commit));
  return {
    "Records restored": loss.log.filter(({ offset }) => offset < loss.sealed).length,
    "Acknowledged commits lost beyond the seal": acknowledged(unsealed(before)),
    "Commits retried across the loss": commitsOf(retries).size,
    "… that got their first answer": acknowledged(retries) - acknowledged(unsealed(retries)),
    "… that were written anew": acknowledged(unsealed(retries)),
    "… that got 412": commitsOf(retries.filter(({ status }) => status === 412)).size,
  };
}

function countsOfDeliveries({ leases, struck }) {
  const runs = leases.flatMap((lease) => lease.runs).filter(({ isDone }) => isDone);
  return {
    "Entries that workers handled": runs.length,
    Leases: leases.length,
    "… never acknowledged": leases.filter(({ acks }) => !acks.some(({ status }) => status === 200)).length,
    ...Object.fromEntries(Object.entries(struck).map(([name, times]) => [`Among workers: ${name}`, times])),
  };
}

function printCounts(history, cluster) {
  const { calls, faults, log, reads, copies, start, batches, verified, loss } = history;
  const values = new Set(log.map(({ value }) => value));
  const answers = (status) => calls.filter((call) => call.status === status && !call.client).length;
  const keyed = calls.filter(({ commit }) => commit.idempotencyKey !== undefined);
  const doubtful = [...commitsOf(calls.filter(({ status }) => status === 504 || status === undefined))];
  const counts = {
    Faults: faults.length,
    Calls: calls.length,
    "Commits acknowledged": acknowledged(calls),
    "… with an idempotency key": acknowledged(keyed),
    "… that named streams": acknowledged(calls.filter(({ commit }) => commit.parts)),
    "… through the appender": acknowledged(calls.filter(({ commit }) => commit.appender)),
    "… by `update`": acknowledged(calls.filter(({ commit }) => commit.wallet)),
    "… by a primary": acknowledged(calls.filter(({ commit }) => commit.reign)),
    Primaries: new Set(calls.filter(isAcknowledged).flatMap(({ commit }) => commit.reign ?? [])).size,
    ...(cluster.counts ?? {
      "Batches sent with gzip": batches.gzip,
      "Batches sent with zstd": batches.zstd,
      "Batches that commits to streams shared": batches.shared,
    }),
    "Answers replayed": calls.filter(({ replayed }) => replayed).length,
    "Answers 409": answers(409),
    "Answers 422": answers(422),
    "Answers 503": answers(503),
    "Answers 504": answers(504),
    "Calls whose writer was killed": answers(undefined),
    "Commits that were in doubt": doubtful.length,
    "… and are in the log": doubtful.filter((commit) => values.has(valuesOf(commit)[0])).length,
    "Reads that reached the end": reads.filter(({ end }) => end !== undefined).length,
    "Reads that failed": reads.filter(({ end }) => end === undefined).length,
    "Records in the log": log.length,
    "… checkpoint markers": log.filter(({ value }) => value === undefined).length,
    "… of which fences": log.filter(({ isFence }) => isFence).length,
    "… that only the archive still had": log.filter(({ offset }) => offset < start).length,
    "… that `journal verify` checked": verified?.checked ?? 0,
    "Rows in the sink": copies[0].held.length,
    ...countsOfDeliveries(history.deliveries),
    ...(loss && countsOfLoss(history)),
  };
  console.log("\n| Count | |\n|---|---|");
  for (const [name, count] of Object.entries(counts)) console.log(`| ${name} | ${figure(count)} |`);
  console.log("\n| Fault | Times | Longest pause in commits |\n|---|---|---|");
  for (const name of Object.keys(cluster.faults)) {
    const pauses = faults.filter((fault) => fault.name === name).map((fault) => longestPause(fault, calls));
    if (pauses.length > 0) console.log(`| ${name} | ${pauses.length} | ${seconds(Math.max(...pauses))} |`);
  }
}

const { seed, log, serve, start, ...wanted } = readOptions();
console.log(`Seed ${seed}, on ${cpus().length} × ${cpus()[0].model}, Node ${process.version}.`);
console.log(
  `To repeat its schedule: npm run test:faults -- --log ${log} --seed ${seed}${serve ? " --serve" : ""}\n`,
);
const cluster = await start();
if (serve) cluster.faults = { ...cluster.faults, ...REPLICA_FAULTS };
wanted.faults ??= Object.keys(cluster.faults).length;
const result = await runFaults(cluster, {
  seed,
  schedule: scheduleOf(cluster.faults, seed),
  withClients: true,
  subscription: { strikes: Object.keys(STRIKES), repeats: true },
  isServed: serve,
  isEnough: ({ calls, faults }) => faults.length >= wanted.faults && acknowledged(calls) >= wanted.commits,
  onFault: ({ name, until }, calls) =>
    console.log(
      `${seconds(until).padStart(8)} ${figure(acknowledged(calls)).padStart(8)} commits, after: ${name}`,
    ),
}).finally(() => cluster.stop());

printCounts(result, cluster);
const { violations } = result;
const verdicts = await linearizable(erasOf(result).map(operationsOf));
console.log(`\nPorcupine's verdict on the calls to streams, for each log: ${verdicts.join(", ")}.`);
for (const detail of verdicts) if (detail !== "Ok") violations.push({ rule: "linearizable", detail });
console.log(`\n${figure(violations.length)} violations, in ${seconds(performance.now())}.`);
if (violations.length > 0) {
  for (const { rule, detail } of violations.slice(0, 20)) console.log(`${rule}: ${detail}`);
  const file = join(tmpdir(), `journal-faults-${seed}.json`);
  writeFileSync(file, JSON.stringify(result));
  console.log(`The whole history is in ${file}.`);
  process.exitCode = 1;
}
