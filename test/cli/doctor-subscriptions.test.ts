// What `journal doctor` says of subscriptions and targets.
import assert from "node:assert/strict";
import { test } from "node:test";
import { checkSubscriptions } from "../../cli/doctor/subscriptions.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { agedSubscriptions } from "../support/aged-subscriptions.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";

/** A line for each finding. */
async function findings(environment, reach = { hasLog: true }) {
  const runtime = new Runtime(environment, { logger: createLogger("silent"), metric: () => {} });
  const all = await Array.fromAsync(checkSubscriptions(runtime, reach)).finally(() => runtime.close());
  return all.map(({ level, message, fix = "" }) => `${level} ${message} ${fix}`.trim());
}

function assertLines(lines, patterns) {
  assert.equal(lines.length, patterns.length, lines.join("\n"));
  for (const [at, pattern] of patterns.entries()) assert.match(lines[at], pattern);
}

test("each subscription that is stopped, overdue or has parked entries comes with its way out", async (t) => {
  const journal = agedSubscriptions(t);
  for (const [hours, key] of [
    [5, "a"],
    [3, "b"],
    [0, "c"],
  ])
    await journal.commitAged(hours, key);
  await journal.create("a-trimmed");
  await journal.create("b-overdue", { from: 1 });
  await journal.create("c-parking");
  await journal.work("c-parking", [1]);
  await journal.create("d-pushing", { from: "latest", to: "gone" });
  await journal.create("e-fine", { from: 2 });
  await journal.log.trim(1);
  assertLines(await findings(journal.environment), [
    /^ok sqlite:.* answers, and has 5 subscriptions\.$/,
    /^error .*a-trimmed: offset_trimmed\. .*journal subscriptions delete a-trimmed/,
    /^warning b-overdue is at 1, with a lag of 2\. The entry there has waited 3 ?h.*Start a worker/,
    /^warning c-parking .* 1 parked entry\. .*subscriptions retry c-parking.*subscriptions discard c-parking/,
    /^error d-pushing, which pushes to gone, .* JOURNAL_TARGETS has no gone\. Add gone there/,
    /^ok e-fine is at 2, with a lag of 1\.$/,
  ]);

  const targets = { ...journal.environment, JOURNAL_TARGETS: "gone=http://127.0.0.1:1/private-path" };
  const unsigned = await findings(targets);
  assert.match(unsigned[0], /^error Target gone is a webhook.*JOURNAL_WEBHOOK_SECRET/);
  assert.doesNotMatch(unsigned.join(), /has no gone|private-path/);
  const signed = await findings({ ...targets, JOURNAL_WEBHOOK_SECRET: `whsec_${"a".repeat(32)}` });
  assert.match(signed[0], /^ok JOURNAL_TARGETS names gone\./);

  const elsewhere = { ...journal.environment, JOURNAL_SUBSCRIPTIONS: `sqlite:${journal.directory}` };
  assertLines(await findings(elsewhere), [/^error .*JOURNAL_SUBSCRIPTIONS/]);
});

test("a position or a parked entry below the oldest checkpoint holds back a trim, unless there is an archive", async (t) => {
  const journal = agedSubscriptions(t);
  for (const key of ["a", "b"]) await journal.commitAged(0, key);
  await journal.checkpoint();
  for (const name of ["done", "idle", "parking"]) await journal.create(name);
  await journal.work("done");
  await journal.work("parking", [1]);
  const holds = async (settings) =>
    (await findings({ ...journal.environment, ...settings })).filter((line) => /not trimmed/.test(line));
  assertLines(await holds({ JOURNAL_TRIM: "true" }), [
    /^warning idle still needs offset 0.*Start a worker/,
    /^warning parking still needs offset 1.*discard parking/,
  ]);
  assert.deepEqual(await holds({}), []);
  assert.deepEqual(
    await holds({ JOURNAL_TRIM: "true", JOURNAL_ARCHIVE: `file:${journal.directory}/archive` }),
    [],
  );
});

test("the API alone shows them too, and many that are well take few lines", async (t) => {
  const { client, checkpoint } = await stackWithClient(t, TRIMMING);
  const ask = async () => findings(TRIMMING.environment, { status: await client.status(), client });
  assertLines(await ask(), [/^ok There are none\.$/]);
  await client.commit({ json: 1 });
  await client.createSubscription("idle");
  await checkpoint();
  for (let n = 0; n < 23; n++) await client.createSubscription(`new/${n}`, { from: "latest" });
  assertLines(await ask(), [
    /^warning idle still needs offset 0/,
    ...Array(20).fill(/^ok new\/\d+ is at \d+, with a lag of \d\.$/),
    /^ok Nothing is wrong with the other 3\.$/,
  ]);
});
