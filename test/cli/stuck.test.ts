// What the commands say when a sink or the checkpoints are stuck.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { stackWithClient } from "../support/client.ts";
import { journal, journalOnTerminal, jsonLines, skipWithoutTerminal } from "../support/command.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { appendForeignRecord } from "../support/separate-functions.ts";
import { sqliteStore } from "../support/sink-stores.ts";

async function doctor(args, env) {
  const { code, stdout } = await journal(["doctor", ...args], { env });
  const findings = jsonLines(stdout).filter(({ level }) => level === "error");
  return { code, errors: findings.map(({ check, message, fix }) => `${check}: ${message} ${fix}`) };
}

test("status, replay --wait and doctor give the cause and the offset, for a sink that dev was given", {
  skip: skipWithoutTerminal(),
}, async (t) => {
  const store = sqliteStore();
  const { stack, client, env } = await stackWithClient(t, {
    environment: { JOURNAL_SINKS: `users=${store.url}` },
  });
  await eventually(() => store.sql("CREATE UNIQUE INDEX one_email ON journal_entries (json ->> 'email')"));
  for (const key of ["u1", "u2"]) await client.commit({ key, json: { email: "x" } });
  const cause = /users: sink_failed at offset 1\. .*UNIQUE constraint failed: index 'one_email'/;

  const waited = await journal(["replay", "users", "--wait"], { env });
  assert.equal(waited.code, 1);
  assert.match(waited.stderr, cause);
  assert.match((await journalOnTerminal(["status"], { env })).stdout, cause);
  const { code, errors } = await doctor(["--data", stack.data], { JOURNAL_SINKS: "other=module:none.mjs" });
  assert.deepEqual([code, errors.length], [1, 1]);
  assert.match(errors[0], cause);
  assert.match(errors[0], /journal replay users --skip 1\b.* Or correct/);

  assert.equal((await journal(["replay", "users", "--skip", "1", "--wait"], { env })).code, 0);
  assert.match((await journalOnTerminal(["status"], { env })).stdout, /up to date; skips offset 1/);
  store.sql("DROP INDEX one_email");
  const { stderr } = await journal(["replay", "users", "--unskip", "0,1"], { env });
  assert.match(stderr, /did not skip offset 0\.\n.*gets offset 1 in its next rebuild/);
});

test("each command points to JOURNAL_SKIP_OFFSETS for a foreign record, and doctor passes once it is set", async (t) => {
  const { stack, client, env } = await stackWithClient(t);
  await client.commit({ json: 0 });
  const log = new SqliteLog(join(stack.data, "journal.db"));
  await appendForeignRecord(log).finally(() => log.close());
  await client.commit({ json: 2 });
  const advice = /offset 1\b.*JOURNAL_SKIP_OFFSETS=1,/;
  // The first checkpoint learns of the record while it waits, and the second is refused.
  for (const args of [["checkpoint", "--wait"], ["checkpoint"], ["replay", "local", "--wait"]]) {
    const { code, stderr } = await journal(args, { env });
    assert.equal(code, 1);
    assert.match(stderr, advice);
  }
  const checksIn = ({ errors }) =>
    errors.filter((error) => advice.test(error)).map((error) => error.split(":")[0]);
  assert.deepEqual(checksIn(await doctor([], env)), ["snapshots", "sinks", "index"]);
  assert.deepEqual(checksIn(await doctor(["--data", stack.data])), ["log", "snapshots", "sinks", "index"]);
  await stack.stop();
  const { JOURNAL_PATH, JOURNAL_SNAPSHOTS, JOURNAL_SINKS } = stack.environment;
  const stores = { JOURNAL_PATH, JOURNAL_SNAPSHOTS, JOURNAL_SINKS };
  assert.deepEqual(checksIn(await doctor([], stores)), ["log", "snapshots", "sinks", "index"]);

  const skipping = await stackWithClient(t, { data: stack.data, environment: { JOURNAL_SKIP_OFFSETS: "1" } });
  assert.equal((await journal(["checkpoint", "--wait"], skipping)).code, 0);
  assert.deepEqual(await doctor(["--data", stack.data]), { code: 0, errors: [] });
});

test("doctor finds a row that is gone from the embedded log, though every sink is past it", async (t) => {
  const { stack, client } = await stackWithClient(t);
  for (const json of [0, 1, 2]) await client.commit({ json });
  await eventually(async () => assert.equal((await client.status()).sinks[0].lag, 0));
  sqliteStore(join(stack.data, "journal.db")).sql('DELETE FROM journal_records WHERE "offset" = 1');
  const { code, errors } = await doctor(["--data", stack.data]);
  assert.equal(code, 1);
  assert.match(errors[0], /^log: .*offset 1 is missing.*JOURNAL_SKIP_OFFSETS=1,.*$/);
});

test("a wait that ends in an outage gives the cause, and does not say that the work goes on", async (t) => {
  const module = join(scratchDirectory(), "far.mjs");
  writeFileSync(
    module,
    `let state;
    export default { state: async () => state, reset: async (_, to) => Boolean((state = to)),
      apply: () => Promise.reject(Object.assign(new Error("It is throttled."), { code: "unavailable" })) };`,
  );
  const { client, env } = await stackWithClient(t, {
    environment: { JOURNAL_SINKS: `far=module:${module}` },
  });
  await client.commit({ json: 0 });
  const { code, stderr } = await journal(["replay", "far", "--wait", "--timeout", "1"], { env });
  assert.equal(code, 4);
  assert.match(stderr, /Not done after 1 s\. far: unavailable at offset 0\..*throttled/);
});
