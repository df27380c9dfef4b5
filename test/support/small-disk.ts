// Runs in a mount namespace of its own, where it may fill a small file system and make it read-only.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openJournal } from "../../shared/library/index.ts";
import { journal, jsonLines } from "./command.ts";
import { eventually } from "./scratch.ts";
import { startTestStack } from "./stack.ts";
import { withoutId } from "./without-id.ts";

const [disk, scenario] = process.argv.slice(2);
const mount = (...args) => execFileSync("mount", [...args, disk]);
const filler = join(disk, "filler");
const fill = () => assert.throws(() => writeFileSync(filler, Buffer.alloc(2 ** 23)), { code: "ENOSPC" });
const FULL = /the disk is full/;
const body = "x".repeat(100_000);

async function doctorsErrors(data) {
  const findings = jsonLines((await journal(["doctor", "--data", data])).stdout);
  return findings
    .filter(({ level, message }) => level === "error" && FULL.test(message))
    .map(({ check }) => check);
}

const scenarios = {
  async "the log and the claims"() {
    const stack = await startTestStack({ data: disk });
    const commit = (headers) => stack.call("POST", "/v1/entries", { body, headers });
    await commit({ "idempotency-key": "first" });
    await eventually(async () => assert.equal((await stack.call("GET", "/v1/journal")).body.sinks[0].lag, 0));
    fill();
    const refused = [await commit(), await commit({ "idempotency-key": "second" })];
    assert.deepEqual(
      refused.map(({ status }) => status),
      [503, 504],
    );
    assert.equal(refused[0].body.detail, "The embedded log cannot be written: the disk is full.");
    assert.match(refused[1].body.detail, /The claim store cannot be written: the disk is full/);
    assert.match((await journal(["commit", "--data", disk, "--retry-for", "0", `"${body}"`])).stderr, FULL);
    assert.deepEqual(
      [...new Set(await doctorsErrors(disk))],
      ["log", "claims", "subscriptions", "index", "snapshots", "ledger", "archive", "sinks"],
    );
    rmSync(filler);
    assert.deepEqual(withoutId((await commit({ "idempotency-key": "second" })).body), { offset: 1 });
    await stack.stop();
  },

  async "the snapshots and a sink"() {
    const environment = {
      JOURNAL_SNAPSHOTS: `file:${disk}/snapshots`,
      JOURNAL_SINKS: `small=sqlite:${disk}/sink.db`,
    };
    // With child processes, whose failures must reach status though no note of them can be stored.
    const stack = await startTestStack({ environment, startWorker: undefined });
    const status = async () => (await stack.call("GET", "/v1/journal")).body;
    await eventually(async () => assert.equal((await status()).sinks[0].lag, 0));
    fill();
    await stack.call("POST", "/v1/entries", { body });
    await stack.call("POST", "/v1/checkpoints");
    await eventually(async () => {
      const { checkpointError, sinks } = await status();
      for (const detail of [checkpointError?.detail, sinks[0].errorDetail])
        assert.match(String(detail), FULL);
    });
    assert.deepEqual(await doctorsErrors(stack.data), ["snapshots", "snapshots", "sinks"]);
    rmSync(filler);
    await stack.call("POST", "/v1/checkpoints");
    await stack.call("POST", "/v1/replays", { body: '{"sink":"small"}' });
    await eventually(async () => {
      const { checkpoint, checkpointError, sinks } = await status();
      assert.deepEqual(
        [checkpoint?.offset, checkpointError, sinks],
        [1, undefined, [{ name: "small", position: 2, lag: 0 }]],
      );
    });
    await stack.stop();
  },

  async "a start"() {
    mkdirSync(join(disk, "old"));
    for (const [spoil, fault] of [
      [fill, FULL],
      [() => mount("-o", "remount,ro"), /the file system is read-only/],
    ]) {
      spoil();
      for (const path of ["old/journal.db", "new/journal.db"]) {
        await assert.rejects(openJournal({ path: join(disk, path) }), fault);
      }
      const { code, stderr } = await journal(["dev", "--port", "0", "--data", disk]);
      assert.equal(code, 2);
      assert.match(stderr, fault);
      assert.match((await journal(["token", "--data", join(disk, "other")])).stderr, fault);
    }
  },
};

mount("-t", "tmpfs", "-o", "size=4m", "none");
await scenarios[scenario]();
process.exit();
