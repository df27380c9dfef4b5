// The server, the caller and the command, each in a process of its own.
import assert from "node:assert/strict";
import { fork, spawn } from "node:child_process";
import { once } from "node:events";
import { openJournal } from "../../../shared/library/index.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { ratioRow, timed } from "../harness.ts";
import { pick, startContender } from "../library/contest.ts";
import { bytesAt } from "./entries.ts";

const COMMAND = new URL("../../../dist/lib/cli/main.js", import.meta.url).pathname;

export async function startServer(brokers, kind, settings) {
  const execArgv = ["--disable-warning=TimeoutNegativeWarning"];
  const child = fork(new URL("server.ts", import.meta.url), [String(brokers), kind], {
    execArgv,
    env: { ...process.env, ...settings },
  });
  const [server] = await once(child, "message");
  return { server, place: { brokers, topic: server.topic }, stop: () => child.disconnect() };
}

export const startCaller = () => startContender("caller", [], new URL("jobs.ts", import.meta.url));

/** Seconds that the built `journal` takes. */
export async function command({ url, token }, args, stdout = "ignore") {
  const env = { ...process.env, JOURNAL_URL: url, JOURNAL_TOKEN: token, XDG_STATE_HOME: scratchDirectory() };
  const run = () => spawn(process.execPath, [COMMAND, ...args], { env, stdio: ["ignore", stdout, "ignore"] });
  return (await timed(async () => assert.deepEqual(await once(run(), "close"), [0, null]))) / 1000;
}

/** Runs `work`, and checks that the journal gained exactly the events that it says it wrote. */
export async function written(place, work, { inOrder = true } = {}) {
  await using journal = await openJournal(place);
  const { tail: from } = await journal.read({ limit: 1 });
  const result = await work();
  const values = [];
  for await (const { value } of journal.entries({ from })) values.push(value);
  const wanted = Array.from({ length: result.count }, (_, n) => bytesAt(n));
  if (!inOrder) for (const list of [values, wanted]) list.sort(Buffer.compare);
  assert.ok(values.length === wanted.length && values.every((value, n) => value.equals(wanted[n])));
  return result;
}

export const rateRow = (name, ours, peerName, peer, atLeast) =>
  ratioRow({
    name,
    unit: "entries/s",
    ours: pick(ours, "rate"),
    peerName,
    peer: pick(peer, "rate"),
    atLeast,
  });

/** It follows the row of the same commits' acknowledgements, and has no target. */
export const storedRow = (ours, peerName, peer) =>
  rateRow(
    "The same, until the sink and the index have them",
    ours.map(({ storedRate }) => ({ rate: storedRate })),
    peerName,
    peer,
  );
