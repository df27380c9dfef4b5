// Subscriptions in every state. The fixture is never made again: every later release must open it.
import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { subscriptionRig } from "../support/subscription-rig.ts";

test("what was handled, parked, failing, leased and stalled goes on from where it was", async (t) => {
  const path = join(scratchDirectory(), "journal.db");
  copyFileSync(new URL("../fixtures/subscriptions/journal.db", import.meta.url), path);
  const rig = subscriptionRig(t, { path, store: subscriptionStoreAt(`sqlite:${path}`) });
  // Past every lease and wait, whatever this machine's clock says.
  rig.pass(Date.UTC(2030, 0) - Date.now());
  assert.partialDeepStrictEqual(await rig.catalog.list({}), [
    {
      name: "acme/mail",
      filters: { prefix: "o/" },
      from: 1,
      maxAttempts: 2,
      leaseSeconds: 5,
      position: 4,
      failing: 1,
    },
    { name: "push", to: "siem", position: 6, error: "target_unavailable" },
  ]);
  const delivered = await rig.drain((offset) => offset === 4, 1, "acme/mail");
  assert.deepEqual(delivered.toSorted(), [4, 5, 6, 7]);
  assert.partialDeepStrictEqual(await rig.parked("acme/mail"), [
    { offset: 2, reason: "no address", attempts: 2, entry: { key: "o/b" } },
    { offset: 4, attempts: 2 },
  ]);
  assert.deepEqual(await rig.drain(undefined, 1, "push"), [6, 7]);
});
