// What the console offers to a token that allows less than everything.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { verifyReceipt } from "../../shared/client/index.ts";
import { browserFixture, down, skipWithoutChromium, upTo } from "../support/browser.ts";
import { TRIMMING } from "../support/client.ts";
import { journal as command } from "../support/command.ts";

describe("the console", { skip: skipWithoutChromium }, () => {
  const { journal } = browserFixture();

  test("it offers what the token allows, and a token for a prefix meets no refusal", async (t) => {
    const { client, stack, visit, seal } = await journal(t);
    await client.commitBatch([
      { key: "acme/k", json: 1 },
      { key: "globex/k", json: 2 },
    ]);
    await seal();
    const tokenFor = async (scope) => ({ token: await stack.token({ scope }) });
    const reader = await visit("view=overview", await tokenFor("journal:read"));
    await reader.sees("up to date");
    assert.equal(await reader.getByRole("button", { name: /Commit|checkpoint|Rebuild/ }).count(), 0);
    await (await visit("", await tokenFor("journal:write"))).sees("It needs journal:read");

    const tenant = await visit("", await tokenFor("journal:read:acme/ journal:write:acme/"));
    const refused = [];
    tenant.on("response", (response) => response.ok() || refused.push(response.url()));
    await tenant.reload();
    await tenant.shows([0]);
    await tenant.link("0").click();
    const receipt = await tenant.download("Download the receipt");
    await tenant.sees("Verified.");
    assert.equal((await verifyReceipt(receipt, await client.ledger.key())).record.key, "acme/k");
    await tenant.link("acme/k").click();
    await tenant.sees("Created");
    assert.equal(await tenant.link("Overview").count(), 0);
    await tenant.goto(`${stack.url}/console#view=overview`);
    await tenant.sees("only what starts with acme/");
    assert.deepEqual([refused, await tenant.button("Commit").count()], [[], 1]);
    await tenant.goto(`${stack.url}/console#key=globex/k`);
    await tenant.sees("which is all that this token allows");
    assert.deepEqual(await tenant.offsets(), []);
  });

  test("a tenant's sample command works, and its form says which names it may use", async (t) => {
    const { env, stack, visit } = await journal(t);
    const token = await stack.token({ scope: "journal:read:acme/ journal:write:acme/ journal:write:drop/" });
    const page = await visit("", { token });
    const [, value, key] = /^journal commit '(.+)' --key (.+)$/.exec(
      await page.locator("pre").first().textContent(),
    );
    await page.sees("/v1/entries?key=acme%2Forder-1");
    await command(["commit", value, "--key", key], { env: { ...env, JOURNAL_TOKEN: token } });
    await page.shows([0]);

    await page.button("Commit").click();
    await page.field("Value").fill("1");
    await page.confirm();
    assert.equal(
      await page.getByRole("alert").textContent(),
      "This token needs a key or a stream that starts with acme/ or drop/",
    );
    await page.field("Key").fill("drop/1");
    await page.confirm();
    await page.sees("Committed at offset 1.");
    assert.equal(await page.link("offset 1").count(), 0);
  });

  test("all of a token's prefixes are one list: live, paged, saved and by offset", async (t) => {
    const { client, stack, visitAs } = await journal(t);
    const prefixOf = (n) => (n % 10 === 0 ? "other/" : n < 70 || n % 4 === 0 ? "a/b/" : "c/");
    await client.commitBatch(upTo(140).map((n) => ({ key: prefixOf(n) + n, json: n })));
    const own = down(139, 0).filter((n) => n % 10 !== 0);
    const page = await visitAs({ scope: "journal:read:a/ journal:read:c/ journal:read:a/b/" });
    await page.shows(own.slice(0, 50));
    assert.deepEqual((await page.download("Download CSV")).match(/^\d+/gm).map(Number), own);
    for (const [button, from] of [
      ["Older", 50],
      ["Older", 100],
      ["Newer", 50],
      ["Go live", 0],
    ]) {
      await page.button(button).click();
      await page.shows(own.slice(from, from + 50));
    }
    await client.commit({ key: "c/new", json: 0 });
    await page.shows([140, ...own.slice(0, 49)]);
    for (const [offset, text] of [
      [139, "3 bytes"],
      [130, "no entry at offset 130 that this token may read"],
    ]) {
      await page.goto(`${stack.url}/console#view=entry&offset=${offset}`);
      await page.sees(text);
    }
  });

  test("a trim that one prefix reaches does not hide the entries of another", async (t) => {
    const { client, trimAll, visitAs } = await journal(t, TRIMMING);
    await client.commit({ key: "a/1", json: 0 });
    await trimAll();
    await client.commit({ key: "b/1", json: 0 });
    for (const order of ["asc", "desc"]) {
      const page = await visitAs({ scope: "journal:read:a/ journal:read:b/" }, `order=${order}`);
      await page.sees("The history below offset 1 has been trimmed");
      await page.shows([2]);
    }
  });
});
