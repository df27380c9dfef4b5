import assert from "node:assert/strict";
import { test } from "node:test";
import { PLANTED_IN_SUBSCRIPTIONS } from "./simulation/planted-in-subscriptions.ts";
import { RUNS, simulateMany, told } from "./simulation/simulate-many.ts";
import { simulateSubscriptions } from "./simulation/simulate-subscriptions.ts";

const SUBSCRIPTION_RUNS = Math.max(80, Math.round(RUNS * 0.016));

const REACHED = [
  ...["answers lost", "requests lost", "requests held", "log outages", "subscription store outages"],
  ...["writers killed", "writers frozen", "clocks skewed", "writes refused after they took effect"],
  ...["workers killed", "workers frozen", "slow handlers", "handlers failed", "entries given back"],
  ...["renewals 409", "renewals in doubt", "acks 409", "acks in doubt", "acks repeated"],
  ...["parked: fails", "parked: kills", "entries retried", "entries discarded", "restores that adopt it"],
];

test(`${SUBSCRIPTION_RUNS} runs of a subscription keep every promise`, async (t) => {
  const { counts, failed } = await simulateMany({ runs: SUBSCRIPTION_RUNS, of: "subscriptions" });
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failed.slice(0, 3), []);
  for (const name of REACHED)
    assert.ok(counts[name] >= SUBSCRIPTION_RUNS / 80, `too few ${name}: ${counts[name]}`);
});

test("a seed repeats its run of a subscription exactly", async () => {
  for (const seed of [3, 5])
    assert.equal(told(await simulateSubscriptions(seed)), told(await simulateSubscriptions(seed)));
});

// A few seeds show each, which takes less than to start a thread.
for (const [planted, { rules, kind, ...plant }] of Object.entries(PLANTED_IN_SUBSCRIPTIONS)) {
  test(`the checker catches ${planted}`, async () => {
    const unbroken = new Set(rules);
    for (let seed = 0; seed < 300 && unbroken.size > 0; seed++)
      for (const { rule } of (await simulateSubscriptions(seed, { kind, plant })).violations)
        unbroken.delete(rule);
    assert.deepEqual([...unbroken], []);
  });
}
