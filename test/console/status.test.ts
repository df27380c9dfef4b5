// What the console says of the journal's state is true, and goes when it no longer is.
import assert from "node:assert/strict";
import { globSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { freePort } from "../../infra/local/ports.ts";
import { openSqlite } from "../../shared/stores/sqlite.ts";
import { browserFixture, skipWithoutChromium } from "../support/browser.ts";
import { TRIMMING } from "../support/client.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

describe("the console", { skip: skipWithoutChromium }, () => {
  const { journal, open } = browserFixture();

  test("the overview counts commits by their time, and says how much is sealed", async (t) => {
    const context = await journal(t);
    const now = Date.now();
    await context.backdate([120, 20, 20, 20, 10, 10, 10].map((minutes) => ({ at: now - minutes * 60_000 })));
    await context.seal();
    await context.client.commitBatch([{ json: 8 }, { json: 9 }]);
    const page = await context.visit("view=overview");
    await page.sees("9 records in the last 30 minutes");
    const counts = (await page.locator(".chart li").allTextContents()).map((text) =>
      Number(text.split(" ")[1]),
    );
    assert.deepEqual(counts.filter(Boolean).slice(0, 2), [3, 3]);
    await page.button("24 hours").click();
    for (const text of [
      "10 records in the last 24 hours",
      "80%",
      "8 sealed, and 2 waiting",
      "Nothing is failing.",
    ])
      await page.sees(text);
  });

  test("it says when the server is down or the token has expired, and recovers from both", async (t) => {
    const [data, port] = [scratchDirectory(), await freePort()];
    const start = async () => {
      const stack = await startTestStack({ data, port, environment: { AUTH_CLOCK_TOLERANCE_SECONDS: "0" } });
      t.after(stack.stop);
      await stack.call("POST", "/v1/entries?key=k", { body: "1" });
      return stack;
    };
    const first = await start();
    const page = await open(t, `${first.url}/console#key=k&token=${await first.token()}`);
    await page.shows([0]);
    await first.stop();
    await page.sees("The journal is not answering.");
    const second = await start();
    await page.shows([1, 0]);
    await page.getByText("The journal is not answering.").waitFor({ state: "detached" });

    await page.goto(`${second.url}/console#key=k&token=${await second.token({ lifetimeSeconds: 2 })}`);
    await page.sees("Your token has expired");
    await page.field("Paste an access token").fill(await second.token());
    await page.keyboard.press("Enter");
    await page.shows([1, 0]);
    assert.match(page.url(), /#key=k$/);
  });

  test("the chart does not count trimmed history as no commits", async (t) => {
    const { backdate, trimAll, visit } = await journal(t, TRIMMING);
    await backdate([20, 10].map((minutes) => ({ at: Date.now() - minutes * 60_000 })));
    await trimAll();
    const page = await visit("view=overview");
    await page.sees("At least 1 record in the last 30 minutes");
    assert.deepEqual(
      (await page.texts(".chart li")).slice(0, 25).map((text) => text.slice(7)),
      Array(25).fill("trimmed"),
    );
  });

  test("nothing is called healthy during an outage", async (t) => {
    const { client, stack, visit } = await journal(t);
    await client.commit({ json: 1 });
    const page = await visit("view=overview");
    await page.sees("Nothing is failing.");
    await stack.stop();
    await page.sees("The journal is not answering.");
    assert.doesNotMatch(await page.locator("main").textContent(), /Nothing is failing|up to date/);
  });

  test("a request that fails while the journal answers is no outage", async (t) => {
    const page = await (await journal(t)).visit("view=overview");
    await page.route(/\/v1\/entries/, (route) => route.fulfill({ status: 503 }));
    await page.link("Entries").click();
    await page.sees("A request has failed.");
    assert.equal(await page.getByText("not answering").count(), 0);
    await page.unrouteAll();
    await page.lacks("A request has failed.");
  });

  test("a rebuild's notice follows what becomes of it, a sink that is down is named, and an entry is skipped", async (t) => {
    const path = join(scratchDirectory(), "sink.db");
    const JOURNAL_SINKS = `orders=sqlite:${path},down=postgres://u@127.0.0.1:${await freePort()}/db`;
    const { client, visit } = await journal(t, { environment: { JOURNAL_SINKS } });
    await client.commit({ key: "k", json: 1 });
    const page = await visit("view=overview");
    async function rebuild(name) {
      await page.button(`Rebuild ${name}`).click();
      await page.button("Empty and rebuild").click();
    }
    await rebuild("down");
    await page.getByRole("dialog").getByText("The sink is failing. down: unavailable").waitFor();
    assert.equal(await page.getByText("not answering").count(), 0);
    await page.button("Close").click();

    await rebuild("orders");
    await page.sees("The rebuild of orders has finished.");
    const sink = openSqlite(path);
    sink.exec(
      "CREATE TRIGGER refuse BEFORE INSERT ON journal_entries BEGIN SELECT RAISE(ABORT, 'refused'); END",
    );
    sink.close();
    await rebuild("orders");
    await page.sees("Failing: orders: sink_failed");
    assert.equal(await page.getByText("The rebuild of").count(), 0);

    await page.button("Skip entry 0 in orders").click();
    await page.button("Skip it").click();
    await page.sees("Skips entry 0");
    await page.lacks("Failing: orders");
    await page.button("Unskip entry 0 in orders").click();
    await page.button("Unskip it").click();
    await page.lacks("Skips entry 0");
  });

  test("a damaged ledger is not said to have sealed nothing", async (t) => {
    const { client, seal, stack } = await journal(t);
    await client.commit({ json: 1 });
    await seal();
    await stack.stop();
    for (const file of globSync(`${stack.data}/ledger/seals/*`)) writeFileSync(file, "damaged");
    const page = await (await journal(t, { data: stack.data })).visit("view=overview");
    await page.sees("Sealing has stopped");
    assert.match((await page.texts(".figures .card")).at(-1), /^SealedUnknown/);
  });

  test("an index that has met a repeated version is shown as failing, with what to do", async (t) => {
    const page = await (await journal(t)).visit("view=overview");
    await page.route(/\/v1\/journal$/, async (route) => {
      const json = await (await route.fetch()).json();
      await route.fulfill({
        json: { ...json, index: { ...json.index, error: "repeated_version", errorOffset: 7 } },
      });
    });
    await page.reload();
    await page.sees("repeated_version at offset 7");
    await page.sees("name the offset in JOURNAL_SKIP_OFFSETS");
  });
});
