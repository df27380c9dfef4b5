import assert from "node:assert/strict";
import { eventually } from "../../support/scratch.ts";

/** Longer than the hastiest writer's commit timeout, and than a caller's patience. */
export const PAST_DEADLINE_MS = 1600;

/** Waits until a call that began from now on has got `status`. */
export function answered({ writers }, status) {
  const from = writers.calls.length;
  return eventually(() =>
    assert.ok(
      writers.calls.slice(from).some((call) => call.status === status),
      `no ${status}`,
    ),
  );
}

/** Puts `onProduce` in the way of appends while `meanwhile` runs. */
export async function intercepting({ cluster }, onProduce, meanwhile) {
  cluster.onProduce = onProduce;
  try {
    await meanwhile();
  } finally {
    cluster.onProduce = undefined;
  }
}
