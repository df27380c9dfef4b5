import assert from "node:assert/strict";
import { test } from "node:test";
import { browserFixture, skipWithoutChromium } from "../support/browser.ts";

const { journal } = browserFixture();

test("the console erases an entry, and shows by whom and why, except to a tenant", {
  skip: skipWithoutChromium,
}, async (t) => {
  const { client, stack, seal, visitAs } = await journal(t);
  await client.commitBatch(["secret", "public"].map((json) => ({ key: "acme/k", json })));
  await seal();
  const page = await visitAs(
    { subject: "officer", scope: "journal:read journal:erase" },
    "view=entry&offset=0",
  );
  const goTo = (fragment) => page.goto(`${stack.url}/console#${fragment}`);
  const origin = /by officer at [-\d :]+ UTC: <b>ticket 12/;
  await page.button("Erase…").click();
  await page.field("Reason").fill("<b>ticket 12");
  await page.button("Erase for good").click();
  await page.sees(origin);
  await page.getByRole("row", { name: "snapshots erased" }).waitFor();
  assert.doesNotMatch(await page.locator("main").textContent(), /secret|empty|Erase…|Download the bytes/);
  await page.button("Verify").click();
  await page.sees("Only the value's hash could be checked");

  await goTo("view=history&key=acme/k");
  await page.sees('"public"');
  await page.sees(origin);
  await goTo("view=entries");
  await page.sees("request to erase");
  await page.sees(origin);
  assert.match(
    await page.download("Download CSV"),
    /,erased,"\(erased by .* 3, made by officer at .*: <b>ticket 12\)"/,
  );

  const tenant = await visitAs({ scope: "journal:read:acme/ journal:admin" }, "view=entry&offset=0");
  await tenant.getByText("erased", { exact: true }).waitFor();
  assert.doesNotMatch(await tenant.locator("main").textContent(), /officer|ticket|request|scope/);
  await tenant.goto(`${stack.url}/console#view=entry&offset=1`);
  await tenant.sees('"public"');
  assert.equal(await tenant.button("Erase…").count(), 0);

  await client.erase({ offsets: [1], reason: "while the list is open" });
  await page.lacks('"public"');
});
