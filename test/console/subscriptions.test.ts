import assert from "node:assert/strict";
import { test } from "node:test";
import { browserFixture, skipWithoutChromium } from "../support/browser.ts";
import { TRIMMING } from "../support/client.ts";
import { parkAll } from "../support/parked.ts";

const { journal } = browserFixture();

test("a tenant retries and discards its own parked entries, and a reader sees what status has", {
  skip: skipWithoutChromium,
}, async (t) => {
  const { client, stack, visitAs, trimAll } = await journal(t, TRIMMING);
  await client.commitBatch(["acme/a", "acme/b", "acme/c", "globex/a"].map((key) => ({ key, json: 1 })));
  await parkAll(stack, "acme/emails", "<b>no\u202e mailbox", { prefix: "acme/" });
  await client.createSubscription("globex/idle");

  const tenant = await visitAs({ scope: "journal:read:acme/ journal:subscribe:acme/" }, "view=subscriptions");
  const [refused, named] = [[], []];
  tenant.on("response", (response) => response.ok() || refused.push(response.url()));
  tenant.on(
    "request",
    (request) => request.method() === "POST" && named.push(request.headers()["journal-id"]),
  );
  await tenant.sees("has parked entries");
  assert.doesNotMatch(await tenant.locator("main").textContent(), /globex/);
  await tenant.link("acme/emails").click();
  await tenant.shows([0, 1, 2]);
  assert.equal((await tenant.texts("td.reason"))[0], "<b>no\\u202e mailbox");
  await tenant.button("Retry 1").click();
  await tenant.shows([0, 2]);
  await tenant.button("Discard 0").click();
  await tenant.button("Discard").click();
  await tenant.shows([2]);
  await tenant.link("2").click();
  await tenant.sees("1 byte");
  const { journal: id, subscriptions } = await client.status();
  assert.deepEqual([refused, named, subscriptions[0].position], [[], [id, id], 1]);

  await trimAll();
  const reader = await visitAs({ scope: "journal:read" }, "view=subscriptions");
  await reader.sees("Subscription globex/idle: offset_trimmed. A token with journal:admin");
  await reader.sees("1 parked");
  assert.equal(await reader.locator("main a, main button").count(), 0);
});
