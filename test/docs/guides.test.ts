// The shell examples of the manual, run as they are printed, and what it says of sinks.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { stripVTControlCharacters } from "node:util";
import { stackWithClient } from "../support/client.ts";
import { journal, onTerminal, skipWithoutTerminal, startProgram } from "../support/command.ts";
import { blockOf, blocksOf, manual } from "../support/manual.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { sqliteStore } from "../support/sink-stores.ts";

const rowsOf = (path, sql) => sqliteStore(path).sql(sql).map(Object.values);

const skip = skipWithoutTerminal();

test("the first guide's session prints what the guide shows", { skip }, async (t) => {
  const { env, stack } = await stackWithClient(t);
  const bin = scratchDirectory();
  const launcher = `#!/bin/sh\nexec '${process.execPath}' '${resolve("cli/main.ts")}' "$@"\n`;
  writeFileSync(join(bin, "journal"), launcher, { mode: 0o755 });
  const options = { env: { ...env, PATH: `${bin}:${process.env.PATH}` } };
  const timeless = (text) => text.replace(/\d{4}-\d\d-\d\d \d\d:\d\d:\d\d/g, "TIME");
  const steps = blocksOf(manual("guides/getting-started"), "console").join("").split(/^\$ /m).slice(1);
  assert.equal(steps.length, 5);
  for (const step of steps) {
    const [, command, shown] = /^(.*?)\n(.*)$/s.exec(step);
    const { stdout } = await onTerminal(command, options);
    // A line of progress is drawn over by what follows it.
    const screen = stripVTControlCharacters(stdout)
      .replaceAll("\r\n", "\n")
      .replace(/^[^\n]*\r/gm, "");
    assert.equal(timeless(screen), timeless(shown), command);
  }
  await journal(["replay", "local", "--wait"], { env });
  const [, sql] = /'(SELECT .*)'/.exec(blockOf(manual("guides/getting-started"), "sh", /'SELECT /));
  assert.deepEqual(rowsOf(stack.sinkPath, sql), [["order-1", '{"state":"paid"}']]);
});

test("the curl lines commit once however often they are sent, and read back", async (t) => {
  const { client, env, entries } = await stackWithClient(t);
  const id = `"journal":"${(await client.status()).journal}"`;
  const run = async (page) =>
    (await startProgram("sh", ["-c", blockOf(manual(page), "sh")], { env }).ended).stdout;
  assert.deepEqual(
    [await run("guides/commit"), await run("guides/commit")],
    Array(2).fill(`{"offset":0,${id}}`),
  );
  assert.equal((await entries()).length, 1);
  assert.match(
    (await run("reference/api")).replaceAll(`,${id}`, ""),
    /^\{"offset":1\}\{"entries":\[.*"key":"order-1".*"tail":2\}$/,
  );
});

test("JOURNAL_SINKS replaces the sink local, and history=full keeps no history in a built-in sink", async (t) => {
  const path = join(scratchDirectory(), "orders.db");
  const environment = { JOURNAL_SINKS: `orders=sqlite:${path}?history=full`, JOURNAL_TRIM: "true" };
  const { env, client, checkpoint, trim } = await stackWithClient(t, { environment });
  for (const total of [1, 2]) await client.commit({ key: "order-1", json: { status: "open", total } });
  const { offset } = await checkpoint();
  assert.deepEqual(
    (await client.status()).sinks.map(({ name }) => name),
    ["orders"],
  );
  const rebuild = () => journal(["replay", "orders", "--rebuild", "--wait", "--retry-for", "0"], { env });
  assert.equal((await rebuild()).code, 0);
  assert.deepEqual(rowsOf(path, blockOf(manual("guides/sinks"), "sql")), [["order-1", 2]]);

  await trim(offset);
  assert.match((await rebuild()).stderr, /the sink asks for the full history/);
});

test("the subscription example mails each paid order once, parks one with no address, and stops", async (t) => {
  const { env, client } = await stackWithClient(t);
  await client.commitBatch([
    { key: "order-1", json: { state: "placed", email: "ada@example.com" } },
    { key: "order-1", json: { state: "paid", email: "ada@example.com" } },
    { key: "order-2", json: { state: "paid" } },
  ]);
  const worker = startProgram(
    process.execPath,
    ["--conditions=journal-source", resolve("examples/subscribe.ts")],
    { env },
  );
  t.after(() => worker.child.kill("SIGKILL"));
  await eventually(async () =>
    assert.partialDeepStrictEqual((await client.parked("order-emails")).parked, [
      { offset: 2, reason: "The order has no address.", attempts: 3 },
    ]),
  );
  worker.child.kill("SIGTERM");
  assert.partialDeepStrictEqual(await worker.ended, {
    code: 0,
    stdout: "Mailing ada@example.com about order-1\n",
  });

  // The guide's worker in the shell.
  const { stdout } = await startProgram(
    "sh",
    ["-ec", blockOf(manual("guides/subscriptions"), "sh", /receive/)],
    { env },
  ).ended;
  assert.match(stdout, /^order-\d$/m);
  assert.equal((await client.subscription("shipping")).leases, 0);
});
