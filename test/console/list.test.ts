// The console's list of entries: its filters, its pages and its download.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { JournalClient } from "../../shared/client/index.ts";
import { asJson, browserFixture, down, skipWithoutChromium, upTo } from "../support/browser.ts";
import { TRIMMING } from "../support/client.ts";
import { journal as command } from "../support/command.ts";
import { eventually } from "../support/scratch.ts";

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

  test("conditions on the value hold in the address, both orders, the live tail and the download", async (t) => {
    const { client, visit } = await journal(t);
    await client.commitBatch(
      upTo(200).map((n) => ({ json: { type: n % 2 ? "refund" : "sale", amount: n } })),
    );
    const refunds = down(199, 61).filter((n) => n % 2);
    const page = await visit();
    await page.field("Where").fill("/type=refund");
    await page.field("And").fill("/amount > 60");
    await page.keyboard.press("Enter");
    await page.shows(refunds.slice(0, 50));
    await page.reload();
    await page.button("Older").click();
    await page.shows(refunds.slice(50));
    assert.deepEqual((await page.download("Download CSV")).match(/^\d+/gm).map(Number), refunds);
    await page.sees("Saved 70 entries with where /type=refund and /amount > 60.");
    await page.button("Go live").click();
    await page.shows(refunds.slice(0, 50));
    const amounts = ["60", "9007199254740993", "9007199254740992"];
    await client.commitBatch(amounts.map((amount) => asJson(`{"type":"refund","amount":${amount}}`)));
    await page.shows([202, 201, ...refunds.slice(0, 48)]);

    await page.button("Time and order").click();
    await page.getByLabel("Order").selectOption("asc");
    await page.field("Where").fill("");
    await page.button("Search").click();
    await page.shows(upTo(50, 61));
    await page.button("Newer").click();
    await page.shows(upTo(50, 111));

    const search = async (text) => {
      await page.field("Where").fill(text);
      await page.keyboard.press("Enter");
    };
    await search('{"/amount": 9007199254740993}');
    await page.shows([201]);
    // The first is refused in the page, and the second by the journal.
    for (const [text, cause] of [
      ["amount>1", /"amount>1" is not a condition/],
      ['{"/amount": {"above": 1}}', /above/],
    ]) {
      await search(text);
      await eventually(async () => assert.match((await page.texts("[role=alert]")).join(), cause));
      assert.deepEqual(await page.offsets(), []);
    }
  });

  test("the streams are listed as they began, in pages, and a tenant sees its own", async (t) => {
    const { client, visit, visitAs } = await journal(t);
    const page = await visit();
    await page.link("Streams").click();
    await page.sees("No stream has begun.");
    const names = [...down(54, 0).map((n) => `a/${n}`), "b/<i> ", "c/1"];
    for (const stream of [...names, "a/54"]) await eventually(() => client.commit({ stream, json: 0 }));
    const lists = (shown, expected) =>
      eventually(async () => assert.deepEqual(await shown.texts("td a"), expected));
    // As on a long log, where a page can end before it has found any.
    await page.route(
      /streams\?from=0/,
      async (route) => {
        await route.fulfill({ json: { ...(await (await route.fetch()).json()), streams: [], next: 1 } });
      },
      { times: 1 },
    );
    await page.reload();
    await lists(page, names.slice(1, 51));
    await page.button("Next").click();
    await lists(page, [...names.slice(51, 55), '"b/<i> "', "c/1"]);
    assert.equal(await page.can("Next"), false);
    await page.button("First").click();
    await lists(page, names.slice(0, 50));
    await page.field("Prefix").fill("a/54");
    await page.button("Search").click();
    await lists(page, ["a/54"]);
    assert.deepEqual(await page.texts("td"), ["a/54", "2"]);
    await page.link("a/54").click();
    await page.sees("Version 2");

    const tenant = await visitAs({ scope: "journal:read:c/ journal:read:b/" }, "view=streams");
    await lists(tenant, ["c/1"]);
    await tenant.link("Show b/").click();
    await lists(tenant, ['"b/<i> "']);
    await tenant.field("Prefix").fill("a/");
    await tenant.button("Search").click();
    await tenant.sees("which is all that this token allows");
    await lists(tenant, []);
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

  test("trimmed history is said to be trimmed, and is not taken for a beginning", async (t) => {
    const context = await journal(t, TRIMMING);
    await context.client.commit({ key: "k", json: 1 });
    await context.trimAll();
    await context.client.commit({ key: "k", json: 2 });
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

  test("neither Newer nor Older leads to an empty page", async (t) => {
    const { client, visit } = await journal(t);
    // More than the server looks ahead by itself.
    const others = upTo(1000).map(() => ({ key: "other", json: 0 }));
    await client.commitBatch([...others, ...upTo(100).map((json) => ({ key: "k", json })), ...others]);
    const page = await visit("prefix=k&older=1100");
    await page.shows(down(1099, 1050));
    assert.equal(await page.can("Newer"), false);
    await page.button("Older").click();
    await page.shows(down(1049, 1000));
    assert.equal(await page.can("Older"), false);
    await page.button("Newer").click();
    await page.shows(down(1099, 1050));
    assert.equal(await page.can("Newer"), false);
    await client.commitBatch([...others, { key: "k", json: 0 }]);
    await page.sees("Newer entries have arrived");
    await page.button("Newer").click();
    await page.shows([3100]);
  });

  test("a live tail says when entries went by unseen, and leads to the first of them", async (t) => {
    const { client, visit } = await journal(t);
    const commit = (count) => client.commitBatch(upTo(count).map((json) => ({ json })));
    await commit(60);
    const page = await visit();
    await page.shows(down(59, 10));
    await commit(50);
    await page.shows(down(109, 60));
    assert.equal(await page.getByText("went by unseen").count(), 0);
    await page.button("Pause").click();
    await commit(51);
    await page.button("Go live").click();
    await page.link("Read on from offset 110").click();
    await page.shows(down(159, 110));
    await page.button("Go live").click();
    await page.shows(down(160, 111));
    await commit(200);
    await page.link("Read on from offset 161").waitFor();
  });

  test("Back returns to the same rows, scrolled as they were", async (t) => {
    const { client, visit } = await journal(t);
    const commit = () => client.commitBatch(upTo(60).map((json) => ({ json })));
    await commit();
    const page = await visit();
    await page.link("12").scrollIntoViewIfNeeded();
    const place = await page.link("12").boundingBox();
    await page.link("12").click();
    await page.sees("Entry at offset");
    await commit();
    await page.goBack();
    await page.shows(down(59, 10));
    assert.deepEqual(await page.link("12").boundingBox(), place);
    assert.ok((await page.evaluate(() => scrollY)) > 0);
  });

  test("half a date in the closed panel is pointed at, and goes with Clear", async (t) => {
    const page = await (await journal(t)).visit("key=k");
    const since = page.field("Since (UTC)");
    await page.button("Time and order").click();
    await since.pressSequentially("12");
    for (const button of ["Search", "Download CSV"]) {
      await page.button("Time and order").click();
      await since.waitFor({ state: "hidden" });
      await page.button(button).click();
      assert.equal(await since.evaluate((input) => input === document.activeElement), true);
    }
    await page.link("Clear").click();
    await eventually(async () => assert.equal(await since.evaluate((input) => input.validity.valid), true));
  });

  test("a download takes the filters as they are typed, once, and its report goes with them", async (t) => {
    const { client, visit } = await journal(t);
    await client.commitBatch(["a", "b", "b"].map((key) => ({ key, json: 0 })));
    const page = await visit();
    let downloads = 0;
    page.on("download", () => downloads++);
    await page.field("Key").fill("b");
    assert.deepEqual((await page.download("Download CSV")).match(/^\d+/gm), ["2", "1"]);
    await page.shows([2, 1]);
    await page.sees("Saved 2 entries with key b.");
    // The second half of a double click, which comes after so small a download has ended.
    await page.button("Download CSV").dispatchEvent("click", { detail: 2 });
    await page.link("Clear").click();
    await page.lacks("Saved");
    await page.button("Pause").dblclick();
    await page.sees("Paused");

    const { release } = await page.hold(/limit=5000/);
    await page.button("Download CSV").dblclick();
    await page.link("Overview").click();
    await page.button("Cancel the download").waitFor();
    release();
    await page.sees("Saved 3 entries.");
    await eventually(() => assert.equal(downloads, 2));
  });

  test("a download of a trimmed journal has what is left, and says what is not", async (t) => {
    const { client, trimAll, visit } = await journal(t, TRIMMING);
    await client.commit({ key: "k", json: 0 });
    await trimAll();
    await client.commitBatch(upTo(5001).map((json) => ({ key: "k", json })));
    for (const address of ["", "order=asc", "prefix=k", "view=history&key=k&order=asc"]) {
      const page = await visit(address);
      const offsets = (await page.download("Download CSV")).match(/^\d+/gm).map(Number);
      assert.deepEqual(offsets, address.includes("asc") ? upTo(5001, 2) : down(5002, 2));
      await page.sees("below offset 1 has been trimmed, and is not in the file");
    }
  });
});
