import assert from "node:assert/strict";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { NOW, newClaim } from "../contracts/claim-store.ts";
import { subscriptionStoreContract } from "../contracts/subscription-store.ts";
import { startDynalite } from "../support/aws.ts";
import { createClaimTable } from "../support/claim-table.ts";
import { scratchDirectory } from "../support/scratch.ts";

const dynalite = await startDynalite();
process.env.AWS_ENDPOINT_URL_DYNAMODB = dynalite.endpoint;
after(() => dynalite.stop());

const KINDS = {
  SQLite: async () => `sqlite:${join(scratchDirectory(), "subscriptions.db")}`,
  DynamoDB: async () => `dynamodb://${await createClaimTable(dynalite.endpoint)}`,
};

for (const [kind, newUrl] of Object.entries(KINDS)) {
  describe(`subscriptions in ${kind}`, () => {
    subscriptionStoreContract(async () => {
      const url = await newUrl();
      return () => subscriptionStoreAt(url);
    });

    test("they share a store with the claims, and are not taken for one", async (t) => {
      const url = await newUrl();
      const [store, claims, claim] = [subscriptionStoreAt(url), claimStoreAt(url), newClaim()];
      t.after(() => Promise.all([store.close(), claims.close()]));
      await store.put("subscriptions", { text: "[]", revision: "1" }, undefined);
      await claims.insert(claim, NOW);
      assert.deepEqual((await Array.fromAsync(claims.all(NOW))).flat(), [claim]);
    });
  });
}

test("a table that is missing is named, with the fix", async (t) => {
  const store = subscriptionStoreAt("dynamodb://missing");
  t.after(() => store.close());
  await assert.rejects(store.get("subscriptions"), {
    code: "invalid_configuration",
    message: /^The subscription table missing failed/,
  });
});
