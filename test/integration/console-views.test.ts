// What the console shows, in Chromium.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { JournalClient, verifyReceipt } from "../../shared/client/index.ts";
import { openSqlite } from "../../shared/stores/sqlite.ts";
import { browserFixture, skipWithoutChromium } from "../support/browser.ts";
import { TRIMMING } from "../support/client.ts";
import { journal as command } from "../support/command.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const upTo = (count, first = 0) => Array.from({ length: count }, (_, n) => first + n);
const down = (high, low) => upTo(high - low + 1, low).reverse();
const asJson = (text, place) => ({ text, contentType: "application/json", ...place });

async function seal({ client, checkpoint }) {
  const { offset } = await checkpoint();
  await eventually(() => client.ledger.proof(offset));
}

describe("the console", { skip: skipWithoutChromium }, () => {
  const { journal } = browserFixture();

  test("an empty journal says how to begin, and the tail is live until it is paused", async (t) => {
    const { client, visit } = await journal(t);
    const page = await visit();
    await page.sees("journal commit");
    await client.commit({ json: 0 });
    await page.shows([0]);
    await client.commitBatch(upTo(30).map((json) => ({ json })));
    await page.shows(down(30, 0));
    await client.commitBatch(upTo(5000).map((json) => ({ json })));
    await page.shows(down(5030, 4981));

    await page.button("Pause").click();
    await page.sees("Paused");
    await client.commit({ json: "later" });
    await page.reload();
    await page.shows(down(5030, 4981));
    await page.button("Go live").click();
    await page.shows(down(5031, 4982));
  });

  test("paging runs both ways with no gap, and every filter is kept in the address", async (t) => {
    const { backdate, stack, visit } = await journal(t);
    const other = new JournalClient({ url: stack.url, token: await stack.token({ subject: "a&b=#" }) });
    await backdate(upTo(120).map((n) => ({ key: `k${n % 2}`, at: Date.UTC(2020, 0, 1, 12) })));
    await other.commitBatch([
      { json: 0, stream: "s é" },
      { json: 0, key: "k1" },
    ]);
    const page = await visit("", { timezoneId: "Asia/Tokyo" });
    await page.shows(down(121, 72));
    for (const [button, offsets] of [
      ["Older", down(71, 22)],
      ["Older", down(21, 0)],
      ["Newer", down(71, 22)],
      ["Newer", down(121, 72)],
    ]) {
      await page.button(button).click();
      await page.shows(offsets);
    }
    assert.equal(await page.button("Newer").getAttribute("aria-disabled"), "true");

    await page.button("Time and order").click();
    const after = "2020-01-01T12:00:01";
    for (const [fields, offsets] of [
      [{ Stream: "s é" }, [120]],
      [{ Subject: "a&b=#", Prefix: "k" }, [121]],
      [{ Key: "k1", "From offset": "10", "Before offset": "16" }, [15, 13, 11]],
      [{ "Since (UTC)": after }, [121, 120]],
      [{ "Until (UTC)": after, "From offset": "118" }, [119, 118]],
    ]) {
      for (const [name, text] of Object.entries(fields)) await page.field(name).fill(text);
      await page.button("Search").click();
      await page.shows(offsets);
      const shared = await visit(new URL(page.url()).hash.slice(1));
      await shared.shows(offsets);
      await shared.close();
      await page.getByRole("link", { name: "Clear" }).click();
      await page.shows(down(121, 72));
    }
    await page.getByLabel("Order").selectOption("Oldest first");
    await page.button("Search").click();
    await page.shows(upTo(50));
    await page.button("Newer").click();
    await page.shows(upTo(50, 50));
    await page.goBack();
    await page.shows(upTo(50));
    await (await visit("before=soon")).sees("before must be an offset");
  });

  test("values keep every digit, binary is hex, and a mebibyte comes in parts", async (t) => {
    const { client, visit } = await journal(t);
    await client.commit(asJson('{"id":12345678901234567890,"e":[],"n":[1.50,{"a":"},\\""}]}'));
    await client.commit({ bytes: Buffer.from("ff0041", "hex") });
    for (let n = 0; n < 9; n++)
      await client.commit(asJson("[".repeat(2 ** 19) + "]".repeat(2 ** 19), { key: "deep" }));
    const valueAt = async (offset) =>
      (await visit(`view=entry&offset=${offset}`)).locator("pre").textContent();
    assert.equal(
      await valueAt(0),
      '{\n  "id": 12345678901234567890,\n  "e": [],\n  "n": [\n    1.50,\n    {\n      "a": "},\\""\n    }\n  ]\n}',
    );
    assert.match(await valueAt(1), /^000000 {2}ff 00 41 +\.\.A$/);
    const page = await visit();
    await page.shows(down(10, 3));
    assert.ok((await page.locator("main").textContent()).length < 5000);
    await page.getByRole("link", { name: "10", exact: true }).click();
    const first = (await page.locator("pre").textContent()).length;
    await page.button("Show more").click();
    await eventually(async () =>
      assert.equal((await page.locator("pre").textContent()).length, 2 * first - 1),
    );
    assert.equal((await page.download("Download the bytes")).length, 2 ** 20);
  });

  test("markup in any field stays text, in every view", async (t) => {
    const path = join(scratchDirectory(), "sink.mjs");
    const markup = (name) => `</td></pre>"'><img src=x onerror=alert(1) class=${name}><script>1</script>`;
    writeFileSync(path, `export default () => { throw new Error(${JSON.stringify(markup("sink"))}); };`);
    const { stack, visit } = await journal(t, { environment: { JOURNAL_SINKS: `bad=module:${path}` } });
    const token = await stack.token({ subject: markup("subject") });
    const client = new JournalClient({ url: stack.url, token });
    const [key, stream] = [`${markup("key")}\u202e`, markup("stream")];
    await client.commit({ key, json: {}, contentType: markup("type") });
    await client.commit({ key, json: { [markup("member").replace(/["']/g, "")]: 1 } });
    await client.commit({ stream, text: markup("value") });
    const page = await visit("", { token });
    for (const [address, ...names] of [
      [{}, "key", "stream", "subject", "value"],
      [{ view: "entry", offset: 0 }, "key", "type", "subject"],
      [{ view: "entry", offset: markup("offset") }, "offset"],
      [{ view: "history", key }, "key", "member", "subject"],
      [{ view: "history", stream }, "stream", "value"],
      [{ view: "overview" }, "sink"],
    ]) {
      await page.goto(`${stack.url}/console#${new URLSearchParams(address)}`);
      for (const name of names)
        await page.locator("main").getByText(`class=${name}><script>`).first().waitFor();
      assert.equal(await page.locator("body :is(img, script)").count(), 0);
      assert.doesNotMatch(await page.locator("body").textContent(), /\u202e/);
    }
    await page.sees("1 failing");
    await page.sees("Check its URL in JOURNAL_SINKS");
  });

  test("a history says who changed what, across pages too", async (t) => {
    const { client, visit } = await journal(t);
    const key = "order";
    await client.commitBatch([
      asJson('{"total":9007199254740992,"tags":["a"],"note":"x"}', { key }),
      asJson('{"total":9007199254740993,"tags":["a",{}]}', { key }),
      { key, op: "delete" },
      { key, text: "one\ntwo\n" },
      { key, text: "one\n2\n" },
      ...upTo(16).map(() => ({ key, text: "one\n2\n" })),
    ]);
    const page = await visit(`view=history&key=${key}`);
    const steps = page.locator(".timeline > li");
    await steps.nth(19).waitFor();
    const partsOf = (step) => steps.nth(step).locator("strong, .where, del, ins, pre").allTextContents();
    assert.deepEqual(await Promise.all([16, 17, 18, 19].map(partsOf)), [
      ["Written", "line 2", "two", "line 2", "2"],
      ["Created", "one\ntwo\n"],
      ["Deleted"],
      ["Written", "total", "9007199254740992", "9007199254740993", "tags[1]", "{}", "note", '"x"'],
    ]);
    assert.match(await steps.first().textContent(), /by developer.*UTC.*The value is the same/);
    await page.button("Older").click();
    await eventually(async () => assert.match(await steps.first().textContent(), /^Created.*offset 0/));
  });

  test("trimmed history is said to be trimmed, and is not taken for a beginning", async (t) => {
    const context = await journal(t, TRIMMING);
    await context.client.commit({ key: "k", json: 1 });
    const { offset } = await context.checkpoint();
    await context.client.commit({ key: "k", json: 2 });
    await eventually(async () => assert.equal((await context.client.status()).index.lag, 0));
    await context.trim(offset);
    for (const address of ["view=history&key=k", "prefix=k", "prefix=k&order=asc", "prefix=other"]) {
      const page = await context.visit(address);
      await page.sees("The history below offset 1 has been trimmed");
      assert.equal(await page.getByText("Created").count(), 0);
      assert.equal(
        await page.getByRole("link", { name: /^(offset )?2$/ }).count(),
        Number(address.includes("=k")),
      );
    }
  });

  test("Verify takes a sealed entry under the pinned key, and no other key, and no forgery", async (t) => {
    const context = await journal(t);
    const { client, stack, visit } = context;
    await client.commitBatch([{ json: { amount: 10 } }, { json: { amount: 20 } }]);
    await seal(context);
    await client.commit({ json: "unsealed" });
    const key = await client.ledger.key();
    const page = await visit("view=entry&offset=0");
    async function verify(offset, verdict) {
      await page.goto(`${stack.url}/console#view=entry&offset=${offset}`);
      await page.reload();
      await page.button("Verify").click();
      await page.sees(verdict);
    }
    await verify(0, "The key came from the server");
    await page.button("Pin this key").click();
    await verify(1, "against your pinned key");
    assert.equal(
      (await verifyReceipt(await page.download("Download the receipt"), key)).record.text(),
      '{"amount":20}',
    );
    await verify(3, "Not verified.");

    // A server that shows a forgery, and gives the true record when the receipt is made.
    const forge = async (route) => {
      const json = await (await route.fetch()).json();
      json.entries[0].principal.subject = "somebody else";
      await route.fulfill({ json });
    };
    await page.route(/before=1&/, forge);
    await verify(0, "The record on this page is not the one that was sealed.");
    await page.unrouteAll();

    const log = openSqlite(join(stack.data, "journal.db"));
    log
      .prepare('UPDATE journal_records SET value = ? WHERE "offset" = 0')
      .run([Buffer.from('{"amount":99}')]);
    log.close();
    await verify(0, "Verification failed.");
    await page.sees('"amount": 99');

    await verify(1, "Verified.");
    await page.field("Pinned key").fill(key.replace(/\+\w{8}\+/, "+00000000+"));
    await page.button("Pin").click();
    await page.sees("Verification failed.");
  });

  test("the CSV of a view is the command's, beyond the page too", async (t) => {
    const { client, env, visit } = await journal(t);
    await client.commitBatch(upTo(130).map((n) => ({ key: `${n % 2 ? "=k" : "other"}`, text: `=${n},"é"` })));
    const csv = await (await visit("key=%3Dk")).download("Download CSV");
    assert.equal(
      csv,
      (await command(["read", "--key", "=k", "--reverse", "--format", "csv"], { env })).stdout,
    );
    assert.equal(csv.split("\r\n").length, 67);
  });

  test("the overview counts commits by their time, and says how much is sealed", async (t) => {
    const context = await journal(t);
    const now = Date.now();
    await context.backdate([120, 20, 20, 20, 10, 10, 10].map((minutes) => ({ at: now - minutes * 60_000 })));
    await seal(context);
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

  test("every view fits a phone, in light and in dark", async (t) => {
    const { client, visit } = await journal(t);
    const key = "k".repeat(500);
    await client.commitBatch([
      { key, bytes: Buffer.alloc(99, 255) },
      { key, json: { [key]: 1 } },
      { key, json: { [key]: key } },
    ]);
    const backgrounds = new Set();
    const page = await visit("", { viewport: { width: 360, height: 700 } });
    for (const [address, text] of [
      ["since=0", "Live"],
      ["view=overview", "records in"],
      [`view=history&key=${key}`, "Created"],
      ["view=entry&offset=0", "ff ff"],
    ]) {
      await page.evaluate((hash) => location.assign(`#${hash}`), address);
      await page.sees(text);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, address);
    }
    for (const colorScheme of ["light", "dark"]) {
      await page.emulateMedia({ colorScheme });
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor));
    }
    assert.equal(backgrounds.size, 2);
  });
});
