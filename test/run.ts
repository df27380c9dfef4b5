// `node test/run.ts SUITE [FILE or FOLDER]... [FLAG of node]...` runs each test file in a process of its own.
// `node --test` would sort the files by name, and hold back each one's output until all before it had ended.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { globSync } from "node:fs";
import { availableParallelism, constants, setPriority } from "node:os";
import { resolve } from "node:path";
import { parseArgs, styleText } from "node:util";
import { BACKGROUND, EXCLUSIVE, SUITES } from "./suites.ts";
import { scratchDirectory } from "./support/scratch.ts";

const NODE_FLAGS = [
  "--import=./test/support/file-deadline.ts",
  "--test-timeout=300000",
  "--test-reporter=spec",
];
const COUNTS = ["pass", "fail", "cancelled", "skipped"];

const [suite, ...args] = process.argv.slice(2);
const text = { type: "string" };
const { values, positionals, tokens } = parseArgs({
  args,
  options: { "test-concurrency": text, "test-name-pattern": text, "test-skip-pattern": text },
  strict: false,
  tokens: true,
});
const flags = args.filter(
  (_, at) => !tokens.some(({ kind, index }) => kind === "positional" && index === at),
);
const files = positionals.length > 0 ? [...new Set(positionals.flatMap(filesAt))] : SUITES[suite];
const isAlone = files.length === 1;
// Many tests wait on timers, brokers and disks, which leaves a core free for another file.
const width = Number(values["test-concurrency"] ?? Math.min(2 * availableParallelism(), 16));

process.env.AWS_EC2_METADATA_DISABLED = "true";
// Tests start the command hundreds of times, and each start would strip the same types again.
process.env.NODE_COMPILE_CACHE ??= resolve("node_modules/.cache/node");
// esbuild is written in Go. Collecting its garbage less often saves a third of its work.
process.env.GOGC ??= "400";
// See support/deployed/shared-bundles.ts.
process.env.TEST_BUNDLES = scratchDirectory();
if (suite === "quick") {
  process.env.SIMULATION_RUNS ??= "2000";
  Object.assign(process.env, { TEST_KAFKA_BROKERS: "", TEST_WITHOUT_JAVA: "1" });
}

const running = new Map();
const results = [];
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, () => {
    for (const child of running.values()) child.kill(signal);
    process.exit(130);
  });
}

console.log(`Running ${files.length} test files, up to ${width} at a time.`);
const kafka = isAlone ? undefined : await startSharedKafka();
const reminder = setInterval(() => console.log(`  still running: ${[...running.keys()].join(", ")}`), 30_000);
await runAll();
clearInterval(reminder);
await kafka?.stop();
process.exitCode = summarize() ? 0 : 1;

function filesAt(path) {
  const found = globSync([path, `${path}/**/*.test.ts`]).filter((file) => file.endsWith(".ts"));
  if (found.length > 0) return found.sort();
  console.error(`There is no test file at ${path}.`);
  process.exit(2);
}

async function startSharedKafka() {
  // It reads the environment as it loads.
  const { sharedKafka, skipWithoutKafka } = await import("./support/kafka.ts");
  if (skipWithoutKafka) return undefined;
  console.log("Starting the Kafka broker that they share. The first run also downloads it.");
  const started = await sharedKafka();
  process.env.TEST_KAFKA_BROKERS = started.brokers.join(",");
  return started;
}

async function runAll() {
  const waiting = new Set(files);
  async function runEach(some, { priority, goesOn = () => true } = {}) {
    for (const file of some) if (goesOn() && waiting.delete(file)) report(await runFile(file, priority));
  }
  let isExclusive = files.some((file) => EXCLUSIVE.has(file));
  const priority = constants.priority.PRIORITY_LOW;
  const background = runEach(BACKGROUND, { priority, goesOn: () => isExclusive });
  await runEach(EXCLUSIVE);
  isExclusive = false;
  // A priority cannot be raised again, and a full machine would starve the last background file.
  const others = Array.from({ length: width - 1 }, () => background.then(() => runEach(files)));
  await Promise.all([background, runEach(files), ...others]);
}

async function runFile(file, priority) {
  const began = performance.now();
  const child = spawn(process.execPath, [...NODE_FLAGS, ...flags, file], {
    stdio: ["ignore", "pipe", "pipe"],
    // The counts are read from the output, so it must have no colours.
    env: { ...process.env, FORCE_COLOR: undefined },
  });
  if (priority !== undefined) setPriority(child.pid, priority);
  running.set(file, child);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (chunk) => {
      output += chunk;
      if (isAlone) process.stdout.write(chunk);
    });
  }
  const [code, signal] = await once(child, "close");
  running.delete(file);
  const counted = [...output.matchAll(/^ℹ (\w+) (\d+)$/gm)].map(([, name, count]) => [name, Number(count)]);
  const counts = Object.fromEntries(counted);
  // A process that leaves before its summary can still exit with 0.
  const passed = code === 0 && counts.fail === 0 && counts.cancelled === 0;
  return { file, output, counts, passed, exit: signal ?? code, ms: performance.now() - began };
}

function report(result) {
  const { file, output, counts, passed, exit, ms } = result;
  const mark = passed ? styleText("green", "✔") : styleText("red", "✖");
  const outcome = "tests" in counts ? describe(counts) : `ended with ${exit} before its summary`;
  console.log(`${mark} ${results.push(result)}/${files.length} ${file}: ${outcome}, ${seconds(ms)}`);
  if (!passed && !isAlone) console.log(`\n${output}`);
  reminder.refresh();
}

/** Whether the run passed. */
function summarize() {
  const sum = (name) => results.reduce((total, { counts }) => total + (counts[name] ?? 0), 0);
  const totals = Object.fromEntries(COUNTS.map((name) => [name, sum(name)]));
  const failed = results.filter(({ passed }) => !passed);
  console.log(`\n${results.length} files: ${describe(totals)}, ${seconds(performance.now())}`);
  for (const notice of new Set(results.flatMap(({ output }) => output.match(/NOT RUN: .*/g) ?? []))) {
    console.log(notice);
  }
  for (const { file } of failed) console.log(styleText("red", `✖ ${file}`));
  if (sum("tests") === 0) console.log("No test ran.");
  return failed.length === 0 && sum("tests") > 0;
}

function describe(counts) {
  const shown = COUNTS.filter((name) => name === "pass" || counts[name] > 0);
  return shown.map((name) => `${counts[name]} ${name}`).join(", ");
}

function seconds(ms) {
  return `${(ms / 1000).toFixed(1)} s`;
}
