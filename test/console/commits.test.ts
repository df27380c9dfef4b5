// The console's commit form writes each entry once, and loses no typing.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { browserFixture, skipWithoutChromium } from "../support/browser.ts";

describe("the console", { skip: skipWithoutChromium }, () => {
  const { journal } = browserFixture();

  test("a commit in doubt is written once, though the token expires before it is tried again", async (t) => {
    const { entries, token, visit } = await journal(t);
    const page = await visit();
    await page.button("Commit").click();
    await page.field("Value").fill("1");
    let tries = 0;
    await page.route(/\/v1\/entries$/, async (route) => {
      if (++tries === 1) await route.fetch();
      await (tries > 2 ? route.continue() : route.fulfill({ status: tries === 1 ? 504 : 401 }));
    });
    await page.confirm();
    await page.sees("Your token has expired");
    await page.paste(token);
    await page.button("Commit").click();
    await page.sees("may or may not be written");
    await page.confirm();
    await page.sees("Committed at");
    assert.equal((await entries()).length, 1);
  });

  test("a schema's refusal shows its cause, and the corrected entry is committed", async (t) => {
    const environment = { JOURNAL_SCHEMAS: '{"":{"additionalProperties":false}}' };
    const page = await (await journal(t, { environment })).visit();
    await page.button("Commit").click();
    await page.field("Value").fill('{"<b>":1}');
    await page.confirm();
    await page.sees('The entry breaks its schema: "/<b>" is not allowed.');
    await page.field("Value").fill("{}");
    await page.confirm();
    await page.sees("Committed at");
  });

  test("text that a gateway could alter is stored as it was typed", async (t) => {
    const { entries, visit } = await journal(t);
    const page = await visit();
    await page.button("Commit").click();
    await page.field("Value").fill('"caf\ufffd"');
    const sent = page.waitForRequest((request) => request.method() === "POST");
    await page.confirm();
    assert.match((await sent).headers()["content-digest"], /^sha-256=/);
    await page.sees("Committed at");
    const [entry] = await entries();
    assert.deepEqual([entry.text(), entry.contentType], ['"caf\ufffd"', "application/json"]);
  });

  test("an expected version is held to the log that the page has shown", async (t) => {
    const { client, visit } = await journal(t);
    await client.commit({ stream: "a", json: 1 });
    const page = await visit();
    await page.shows([0]);
    await page.button("Commit").click();
    for (const [name, text] of Object.entries({ Stream: "a", "Expected version": "1", Value: "2" }))
      await page.getByRole("dialog").getByLabel(name).fill(text);
    const sent = page.waitForRequest((request) => request.method() === "POST");
    await page.confirm();
    assert.equal((await sent).headers()["journal-id"], (await client.status()).journal);
    await page.sees("Committed at offset 1.");
  });

  test("neither an edit nor a reload drops the doubt, and a changed entry waits for it", async (t) => {
    const { entries, visit } = await journal(t);
    const page = await visit();
    await page.button("Commit").click();
    async function commitInDoubt(value) {
      const written = Promise.withResolvers();
      await page.route(/\/v1\/entries$/, (route) => route.fetch().then(written.resolve), { times: 1 });
      await page.field("Value").fill(value);
      await page.confirm();
      await written.promise;
      await page.reload();
      await page.sees("Your last commit is in doubt.");
      await page.button("Show it").click();
    }
    await commitInDoubt("1");
    await page.field("Value").fill("1 ");
    await page.sees("An earlier entry may or may not be written.");
    await page.confirm();
    await page.sees("Nothing was sent.");
    await page.field("Value").fill("1");
    await page.sees("This entry may or may not be written.");
    await page.confirm();
    await page.sees("Committed at offset 0.");

    await commitInDoubt("2");
    await page.field("Value").fill("3");
    await page.button("Send it again").click();
    await page.sees("Committed at offset 1.");
    assert.equal(await page.field("Value").inputValue(), "3");

    await commitInDoubt("3");
    await page.button("Forget it").click();
    await page.confirm();
    await page.sees("Committed at offset 3.");
    assert.deepEqual(
      (await entries()).map((entry) => entry.text()),
      ["1", "2", "3", "3"],
    );
  });

  test("typing during a commit is kept, and an outcome goes with the next edit", async (t) => {
    const { entries, visit } = await journal(t);
    const page = await visit();
    await page.button("Commit").click();
    const { reached, release } = await page.hold(/\/v1\/entries$/);
    await page.field("Value").fill("1");
    await page.confirm();
    await reached;
    await page.field("Value").fill("{");
    release();
    await page.sees("Committed at offset 0.");
    assert.equal(await page.field("Value").inputValue(), "{");
    await page.confirm();
    await page.sees("The value is not JSON");
    await page.field("Value").fill("{}");
    await page.lacks("The value is not JSON");

    await page.field("Stream").fill("s");
    await page.field("Expected version").fill("7");
    await page.confirm();
    await page.getByRole("dialog").getByRole("alert").waitFor();
    await page.lacks("may or may not");
    assert.equal((await entries()).length, 1);
  });
});
