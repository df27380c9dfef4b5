// A backlog through the client and the command, and how soon a waiting follower hears of a commit.
import assert from "node:assert/strict";
import { closeSync, createReadStream, openSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { scratchDirectory } from "../../support/scratch.ts";
import { interleave, ratioRow } from "../harness.ts";
import { textAt } from "../http/entries.ts";
import { command, rateRow, startCaller, startServer } from "../http/processes.ts";
import { pick } from "../library/contest.ts";

const COUNT = 1_000_000;
const THIRD = 0.333;

async function checkPrinted(server) {
  const path = join(scratchDirectory(), "printed.ndjson");
  const file = openSync(path, "w");
  await command(server, ["read"], file).finally(() => closeSync(file));
  let position = 0;
  for await (const line of createInterface(createReadStream(path)))
    assert.ok(line.endsWith(`"json":${textAt(position++)}}`));
  assert.equal(position, COUNT);
}

async function wakeRow(name, { server }) {
  const caller = await startCaller();
  const { wake } = await interleave({ wake: () => caller("wake", { server, count: 100 }) }, { warmUps: 5 });
  const [ours, peer] = [pick(wake, "heard"), pick(wake, "commit")];
  return ratioRow({ name, unit: "ms", ours, peerName: "the commit", peer, atMost: 2 });
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  const handlers = await startServer(brokers, "handlers");
  const { server, place } = handlers;
  const [ofLibrary, ofClient] = [await startCaller(), await startCaller()];
  await ofLibrary("libraryBatches", { place, size: 1000, limit: COUNT });
  await checkPrinted(server);
  const { library, followed, compressed, printed } = await interleave({
    library: () => ofLibrary("libraryRead", { place, count: COUNT }),
    followed: () => ofClient("follow", { server, count: COUNT }),
    compressed: () => ofClient("follow", { server, count: COUNT, remote: true }),
    printed: async () => ({ rate: COUNT / (await command(server, ["read"])) }),
  });
  return [
    rateRow("`follow()` on a backlog of 1,000,000", followed, "the library", library, THIRD),
    rateRow("The same with compressed pages", compressed, "the library", library, THIRD),
    rateRow("`journal read`", printed, "the library", library, THIRD),
    await wakeRow("From a commit's start to a waiting follower, p50", handlers),
    await wakeRow("The same through `journal dev`", await startServer(brokers, "dev")),
  ];
}
