// What replay's schedule reports of subscriptions.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createHandler } from "../../functions/replay.ts";
import { invokeLocally } from "../../infra/server/lambda-context.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { agedSubscriptions } from "../support/aged-subscriptions.ts";
import { withoutDefaultStore } from "../support/without-stores.ts";

/** Resolves to one run's metrics, each as its value and the subscription that it names. The age is in hours. */
function replayOn(t, environment) {
  let seen;
  const runtime = new Runtime(environment, {
    logger: createLogger("silent"),
    metric(name, value, { subscription = "" } = {}) {
      const [, short] = name.split("Subscription");
      if (short) seen[short] = `${short === "Age" ? Math.round(value / 3600) : value} ${subscription}`.trim();
    },
  });
  withoutDefaultStore(runtime, "index");
  t.after(() => runtime.close());
  const handler = createHandler(runtime);
  return async (event = {}, failure?) => {
    seen = {};
    const run = invokeLocally("replay", handler, event, 200_000);
    await (failure ? assert.rejects(run, failure) : run);
    return seen;
  };
}

const QUIET = { Age: "0", Errors: "0", Parked: "0" };

test("with no sink, the schedule reports the longest wait and all parked entries, while there is a subscription", async (t) => {
  const journal = agedSubscriptions(t);
  const run = replayOn(t, journal.environment);
  await journal.commitAged(5, "a");
  await journal.commitAged(3, "b");
  assert.deepEqual(await run(), {});

  await journal.create("late", { from: 1 });
  await journal.create("slow");
  await journal.create("rare", { filters: { key: "none" } });
  await journal.work("rare");
  assert.deepEqual(await run(), { ...QUIET, Age: "5 slow" });
  assert.deepEqual([await run({ advancedTo: 2 }), await run({ sink: "table" })], [{}, {}]);
  await journal.work("slow", [0, 1]);
  assert.deepEqual(await run(), { ...QUIET, Age: "3 late", Parked: "2 slow" });
  await journal.work("late", [1]);
  // No worker gets a marker, so none has to run for it.
  await journal.markAged(2);
  assert.deepEqual(await run(), { ...QUIET, Parked: "3 slow" });
  await journal.commitAged(1, "c");
  assert.match((await run()).Age, /^1 /);

  for (const name of ["late", "slow", "rare"]) await journal.catalog.delete(name, {});
  assert.deepEqual([await run(), await run()], [QUIET, {}]);
});

test("a subscription that cannot go on is an error, and does not hide another's wait, even in a run that fails", async (t) => {
  const journal = agedSubscriptions(t);
  await journal.commitAged(5, "a");
  await journal.commitAged(3, "b");
  await journal.create("trimmed");
  await journal.create("waiting", { from: 1 });
  await journal.create("untargeted", { from: "latest", to: "gone" });
  await journal.log.trim(1);
  const run = replayOn(t, {
    ...journal.environment,
    JOURNAL_SINKS: `gone=module:${journal.directory}/none.ts`,
  });
  assert.deepEqual(await run({}, /none\.ts/), { ...QUIET, Age: "3 waiting", Errors: "2 trimmed" });
});

test("a store that cannot be read is an error until it can, and does not fail the run", async (t) => {
  const journal = agedSubscriptions(t);
  const run = replayOn(t, journal.environment);
  await journal.store.put("subscriptions", { text: "damaged", revision: "a" }, undefined);
  assert.deepEqual(await run(), { Errors: "1" });
  await journal.store.delete("subscriptions", "a");
  assert.deepEqual(await run(), QUIET);
});
