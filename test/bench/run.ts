// `npm run bench [-- name…]`. Each file in cases/ exports `run({ kafka })`, which resolves to its rows.
import { execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { startKafka } from "../../infra/local/kafka.ts";
import { endProcess } from "../../infra/local/processes.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { timed } from "./harness.ts";
import { SYNCS } from "./syncs.ts";

const directory = new URL("cases/", import.meta.url);
const CASE_LIMIT_MS = Number(process.env.BENCH_CASE_LIMIT_MS ?? 15 * 60_000);

/** Started when a case first asks for it, and shared by the later ones. */
let cluster;
let running;

async function stopKafka() {
  const started = await cluster?.catch(() => {});
  cluster = undefined;
  await started?.stop("SIGKILL");
}

/** Ends whatever the case has left running, which would take the cores from the next one. */
function killGroupOf(child) {
  try {
    process.kill(-child.pid, "SIGKILL");
  } catch {
    // Nothing was left.
  }
}

/** A process each, so that no case inherits another's heap or compiled code. Resolves to why it failed, if it did. */
async function runInChild(name) {
  const child = fork(import.meta.filename, ["--case", name], {
    execArgv: ["--expose-gc", "--disable-warning=TimeoutNegativeWarning"],
    detached: true,
  });
  running = child;
  let failure;
  const fail = (reason) => {
    failure ??= reason;
    void endProcess(child);
  };
  child.on("message", () => {
    cluster ??= startKafka({ directory: scratchDirectory(), fullSpeed: true });
    cluster.then(
      ({ brokers }) => child.send(brokers, () => {}),
      (error) => fail(error.message),
    );
  });
  const timer = setTimeout(fail, CASE_LIMIT_MS, `it had not ended after ${CASE_LIMIT_MS / 1000} s`);
  const [code, signal] = await once(child, "exit");
  clearTimeout(timer);
  killGroupOf(child);
  return failure ?? (code === 0 ? undefined : `it ended with ${signal ?? code}`);
}

async function runAll(wanted) {
  const known = readdirSync(directory).map((file) => file.replace(/\.ts$/, ""));
  const unknown = wanted.filter((name) => !known.includes(name));
  if (unknown.length > 0) {
    console.error(`No such case: ${unknown.join(", ")}. There are: ${known.join(", ")}.`);
    process.exit(2);
  }
  if (!process.env.BENCH_SKIP_BUILD)
    execFileSync(process.execPath, ["infra/build/main.ts"], { stdio: "inherit" });
  console.log(
    `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}\n`,
  );
  console.log(`${SYNCS}\n`);
  console.log("Medians, with the lowest and highest round in brackets. A ratio is ours over the peer's.\n");
  console.log("| Case | Ours | Peer | Ratio | Target | Result |\n|---|---|---|---|---|---|");
  // A case has a process group of its own, which Ctrl-C does not reach.
  process.on("exit", () => running?.kill());
  const failed = [];
  for (const name of wanted.length > 0 ? wanted : known) {
    let failure;
    const ms = await timed(async () => {
      failure = await runInChild(name);
    });
    console.log(`| _\`${name}\` took ${Math.round(ms / 1000)} s_ | | | | | ${failure ? "FAILED" : ""} |`);
    if (!failure) continue;
    failed.push(`${name} failed: ${failure}`);
    // The broker may be the cause, so the next case gets a new one.
    await stopKafka();
  }
  await stopKafka();
  console.log([`\nThe bench took ${(process.uptime() / 60).toFixed(1)} minutes.`, ...failed].join("\n"));
  if (failed.length > 0) process.exitCode = 1;
}

async function runCase(name) {
  const kafka = async () => {
    process.send("kafka");
    return { brokers: (await once(process, "message"))[0] };
  };
  const { run } = await import(new URL(`${name}.ts`, directory).href);
  for (const row of await run({ kafka })) console.log(`| ${Object.values(row).join(" | ")} |`);
  process.exit();
}

// By way of `exit`, which removes the scratch files.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));
const args = process.argv.slice(2);
await (args[0] === "--case" ? runCase(args[1]) : runAll(args));
