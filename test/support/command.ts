import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { shellWord } from "../../cli/terminal/text.ts";
import { awsEnvironment } from "./aws.ts";
import { skipFor, skipWithout } from "./needs.ts";
import { scratchDirectory } from "./scratch.ts";

const MAIN = fileURLToPath(new URL("../../cli/main.ts", import.meta.url));

/** Starts a program with none of the caller's settings. Its output gathers in `stdout` and `stderr`. */
export function startProgram(file, args, { env, cwd = scratchDirectory(), input } = {}) {
  const { PATH, HOME, NODE_COMPILE_CACHE } = process.env;
  const child = spawn(file, args, {
    cwd,
    env: { PATH, HOME, NODE_COMPILE_CACHE, XDG_STATE_HOME: cwd, ...awsEnvironment, ...env },
  });
  const run = { child, stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      run[name] += text;
    });
  }
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  run.ended = once(child, "close").then(([code]) => ({ code, stdout: run.stdout, stderr: run.stderr }));
  return run;
}

/** `input: null` leaves standard input open. */
export const startJournal = (args, options) => startProgram(process.execPath, [MAIN, ...args], options);

export const journal = (args, options) => startJournal(args, options).ended;

export const skipWithoutTerminal = () =>
  skipFor(process.platform !== "linux" && "Linux's `script`") || skipWithout("script");

/** Runs a line of shell on a terminal, through util-linux's `script`. */
export const onTerminal = (line, options) =>
  startProgram("script", ["-qec", line, "/dev/null"], { ...options, input: null }).ended;

/** Runs the command on a terminal of 100 columns. */
export function journalOnTerminal(args, options) {
  const line = `stty cols 100; exec ${[process.execPath, MAIN, ...args].map(shellWord).join(" ")}`;
  return onTerminal(line, options);
}

export const jsonLines = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

export function runExample(name, env) {
  const file = fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));
  return startProgram(process.execPath, ["--conditions=journal-source", file], { env });
}
