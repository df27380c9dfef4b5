// Faults that the simulation meets only in some of its runs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { subscriptionRig } from "../support/subscription-rig.ts";
import { wrapped } from "../support/wrapped.ts";

test("a lease whose write took effect and was refused is not acknowledged with the next", async (t) => {
  const rig = subscriptionRig(t);
  await rig.commit("a", "b");
  await rig.create();
  const { store } = rig.parts;
  let puts = 0;
  rig.parts.store = wrapped(store, { put: async (...args) => (await store.put(...args)) && puts++ > 0 });
  assert.deepEqual(await rig.drain(), [1]);
  rig.pass(30_000);
  assert.deepEqual(await rig.drain(), [0]);
});
