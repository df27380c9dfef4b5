import assert from "node:assert/strict";
import { resolve } from "node:path";
import { test } from "node:test";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import {
  journal,
  journalOnTerminal,
  jsonLines,
  skipWithoutTerminal,
  startProgram,
} from "../support/command.ts";
import { parkAll } from "../support/parked.ts";
import { eventually } from "../support/scratch.ts";

const skip = skipWithoutTerminal();
const HOSTILE = "\x1b]0;title\x07\x9b2J\u202e\r\nforged";
const keyed = (count) => Array.from({ length: count }, (_, n) => ({ key: `k${n}`, json: n }));

test("it creates, shows, retries and deletes, even one that is named like a subcommand", async (t) => {
  const { stack, client, env } = await stackWithClient(t);
  const run = (...args) => journal(["subscriptions", ...args], { env });
  const output = async (...args) => jsonLines((await run(...args)).stdout);
  // More than a page.
  await client.commitBatch(keyed(102));
  await parkAll(stack, "retry", "no mailbox");

  const flags = ["--prefix", "k", "--where", "/n>1", "--max-attempts", "3", "--lease-seconds", "5"];
  const [made] = await output("create", "a/b", ...flags, "--from", "latest");
  const filters = { prefix: "k", where: '{"/n":{"gt":1}}' };
  assert.partialDeepStrictEqual(made, { name: "a/b", filters, from: 102, maxAttempts: 3, leaseSeconds: 5 });
  assert.match((await run("create", "a/b", ...flags, "--from", "0")).stderr, /keeps its position/);

  const [{ parkedEntries }] = await output("show", "retry");
  assert.equal(parkedEntries.length, 102);
  assert.partialDeepStrictEqual(parkedEntries[101], {
    offset: 101,
    key: "k101",
    reason: "no mailbox",
    attempts: 1,
  });
  for (const how of ["retryParked", "discardParked"])
    await assert.rejects(client[how]("retry", { journal: "before-a-restore" }), { code: "journal_changed" });
  assert.deepEqual(await output("retry", "retry", "--offsets", "7,100-999999999"), [{ count: 3 }]);
  assert.deepEqual(await output("delete", "a/b", "--yes"), [{ name: "a/b" }]);
  assert.deepEqual(
    (await output()).map(({ name, parked }) => [name, parked]),
    [["retry", 99]],
  );

  for (const [args, code, message] of [
    [["a/b"], 6, /no such subscription/],
    [["create", "retry", "--key", "k"], 2, /exists with the filters/],
    [["delete", "retry"], 2, /no terminal.*--yes/],
    [["discard", "retry", "--offsets", "1", "--offsets", "2", "--yes"], 2, /given twice/],
  ]) {
    const result = await run(...args);
    assert.deepEqual([result.code, result.stdout], [code, ""], result.stderr);
    assert.match(result.stderr, message);
  }
});

test("on a terminal a reason stays text, discard takes only what it asked about, and status gives the fix", {
  skip,
}, async (t) => {
  const { stack, client, env: settings, checkpoint, trim } = await stackWithClient(t, TRIMMING);
  const env = { ...settings, NO_COLOR: "1" };
  const screen = async (...args) => (await journalOnTerminal(args, { env })).stdout.replaceAll("\r\n", "\n");
  await client.commit({ key: "\x1b[2J", json: 0 });
  await parkAll(stack, "emails", HOSTILE);
  const details = await screen("subscriptions", "emails");
  assert.match(details, /Parked +1\n.*\n +0 .* 1 {2}"\\u001b\[2J" +\\u001b\]0;title.*\\r\\nforged\n$/s);
  assert.doesNotMatch(details, /[^\n\P{Cc}]|\u202e/u);

  async function answer(verb, typed, meanwhile) {
    const line = `exec '${process.execPath}' '${resolve("cli/main.ts")}' subscriptions ${verb} emails`;
    const run = startProgram("script", ["-qec", line, "/dev/null"], { env, input: null });
    t.after(() => run.child.kill());
    await eventually(() => assert.match(run.stdout, /1 parked entry.*\[y\/N\] $/s));
    await meanwhile?.();
    run.child.stdin.write(typed);
    return [(await run.ended).code, (await client.parked("emails")).parked.map(({ offset }) => offset)];
  }
  const parkAnother = () => client.commit({ json: 1 }).then(() => parkAll(stack, "emails", "later"));
  assert.deepEqual(await answer("delete", "\n"), [1, [0]]);
  assert.deepEqual(await answer("discard", "y\n", parkAnother), [0, [1]]);

  await client.createSubscription("idle");
  await trim((await checkpoint()).offset);
  const status = await screen("status");
  assert.match(
    status,
    /SUBSCRIPTION +TARGET +LAG +PARKED +FAILING +ERROR\nemails +- +1 +1 +0\nidle +- +3 +0 +0 +offset_trimmed\n/,
  );
  assert.match(
    status,
    /\nSubscription idle: offset_trimmed\. It needs offset 0.*\nFix: .*journal subscriptions delete idle/,
  );
});
