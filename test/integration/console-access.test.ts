// Who gets into the console, what they can do there, and what confines the page.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { bundleFunctions } from "../../infra/bundle.ts";
import { invokeLocally } from "../../infra/local/lambda-context.ts";
import { freePort } from "../../infra/local/ports.ts";
import { signInOf } from "../../shared/runtime/settings/console.ts";
import { readSettings } from "../../shared/runtime/settings/index.ts";
import { browserFixture, skipWithoutChromium } from "../support/browser.ts";
import { AUDIENCE, startOidc } from "../support/oidc.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

test("its function carries the page, within 100 kB, and no other function has any of it", async () => {
  const out = scratchDirectory();
  await bundleFunctions(out, ["console", "metadata", "read"]);
  const { handler } = await import(pathToFileURL(join(out, "console/index.mjs")).href);
  let bytes = 0;
  for (const file of readdirSync(join(out, "console/console-files"))) {
    const event = { routeKey: "GET /console/{file}", pathParameters: { file } };
    const { statusCode, body } = await invokeLocally("console", handler, event, 10_000);
    assert.deepEqual(
      [statusCode, body],
      [200, readFileSync(join(out, "console/console-files", file), "utf8")],
    );
    bytes += gzipSync(body).length;
  }
  assert.ok(bytes > 10_000 && bytes < 100_000, `${bytes} bytes`);
  for (const file of ["../index.mjs", "constructor"]) {
    const event = { routeKey: "GET /console/{file}", pathParameters: { file } };
    assert.equal((await invokeLocally("console", handler, event, 10_000)).statusCode, 404);
  }
  for (const name of ["metadata", "read"])
    for (const file of readdirSync(join(out, name)))
      assert.doesNotMatch(
        readFileSync(join(out, name, file), "utf8"),
        /preact|<!doctype html>|Paste an access token/,
      );
});

test("sign-in names the API as each kind of issuer wants, and a setting that cannot work is refused", () => {
  const common = { AUTH_ISSUER: "https://issuer.example", AUTH_AUDIENCE: AUDIENCE, CONSOLE_CLIENT_ID: "c" };
  const of = (settings) => signInOf(readSettings({ ...common, ...settings }));
  assert.deepEqual(
    [
      {},
      { AUTH_PROFILE: "auth0" },
      { AUTH_PROFILE: "entra" },
      { CONSOLE_PARAMETERS: "none" },
      { CONSOLE_PARAMETERS: "prompt=login" },
    ].map((each) => of(each).parameters),
    [{ resource: AUDIENCE }, { audience: AUDIENCE }, {}, {}, { prompt: "login" }],
  );
  assert.match(of({ AUTH_PROFILE: "cognito" }).scope, /^https:\/\/journal.example.com\/journal:read /);
  for (const [settings, message] of [
    [{ AUTH_ISSUER: "urn:x" }, /AUTH_ISSUER must be/],
    [{ CONSOLE_CLIENT_ID: "", CONSOLE_SCOPE: "s" }, /need CONSOLE_CLIENT_ID/],
    [{ CONSOLE_PARAMETERS: "client_secret=s" }, /cannot have client_secret\.$/],
    [{ CONSOLE_TOKEN_URL: "http://issuer.example/token" }, /CONSOLE_TOKEN_URL must be/],
  ])
    assert.throws(() => of(settings), message);
});

describe("the console", { skip: skipWithoutChromium }, () => {
  const { journal, open } = browserFixture();

  test("a token leaves the address at once, stays in its tab, and goes only in a header", async (t) => {
    const { client, stack, token } = await journal(t);
    await client.commit({ json: 1, key: "k" });
    const page = await open(t, `${stack.url}/console#key=k`);
    const urls = [];
    page.on("request", (request) => urls.push(request.url()));
    await page.field("Paste an access token").fill("wrong");
    await page.keyboard.press("Enter");
    await page.sees("does not accept it");
    await page.goto(`${stack.url}/console#key=k&token=${token}`);
    await page.shows([0]);
    assert.equal(page.url(), `${stack.url}/console#key=k`);
    await page.reload();
    await page.shows([0]);
    assert.doesNotMatch(
      JSON.stringify([await page.context().storageState(), urls, await page.content()]),
      new RegExp(token),
    );
    const other = await page.context().newPage();
    await other.goto(page.url());
    await other.getByRole("heading", { name: "Sign in" }).waitFor();
    await page.button("Sign out").click();
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
    await page.field("Paste an access token").fill(` Bearer ${token} `);
    await page.button("Use this token").click();
    await page.shows([0]);
  });

  test("its policy stops inline script, markup from text, other origins and framing", async (t) => {
    const [{ stack }, elsewhere] = [await journal(t), (await journal(t)).stack];
    const page = await open(t, `${stack.url}/console`);
    const outcomes = await page.evaluate(
      (url) =>
        Promise.allSettled([
          (async () => document.body.insertAdjacentHTML("beforeend", "<b>"))(),
          (async () => document.body.setAttribute("onclick", "1"))(),
          fetch(url, { mode: "no-cors" }),
          fetch("console/icon.svg"),
        ]).then((all) => all.map(({ status }) => status)),
      `${elsewhere.url}/console`,
    );
    assert.deepEqual(outcomes, ["rejected", "rejected", "rejected", "fulfilled"]);
    assert.match(
      (await stack.call("GET", "/console")).headers.get("content-security-policy"),
      /^default-src 'none'; script-src 'self';/,
    );
    await page.goto(`${elsewhere.url}/v1/journal`);
    await page.evaluate(
      (src) => document.body.append(Object.assign(document.createElement("iframe"), { src })),
      `${stack.url}/console`,
    );
    await eventually(() => assert.match(page.faults.join(), /frame-ancestors/));
    page.faults.length = 0;
  });

  test("a person signs in at a real issuer with PKCE, and comes back to the view they left", async (t) => {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}/console`;
    const oidc = await startOidc({ clients: { billing: {} }, browserClients: { console: url } });
    t.after(oidc.stop);
    const environment = {
      AUTH_ISSUER: oidc.issuer,
      AUTH_AUDIENCE: AUDIENCE,
      CONSOLE_CLIENT_ID: "console",
      CONSOLE_SCOPE: "journal:read",
    };
    const stack = await startTestStack({ port, environment });
    t.after(stack.stop);
    await stack.call("POST", "/v1/entries?key=k", { token: await oidc.token(), body: "1" });
    const page = await open(t, `${url}#key=k`);
    const begin = async () => {
      const asked = page.waitForRequest(/\/auth\?/);
      await page.getByRole("button", { name: "Sign in with" }).click();
      const { searchParams } = new URL((await asked).url());
      await page.getByPlaceholder("Enter any login").waitFor();
      return searchParams;
    };

    await begin();
    await page.getByRole("link", { name: "Cancel" }).click();
    await page.sees("The sign-in failed: End-User aborted interaction");
    await begin();
    await page.goto(`${url}?code=planted&state=other&iss=${oidc.issuer}`);
    await page.sees('The sign-in failed: unexpected "state"');
    assert.equal(oidc.count("/token"), 1);

    assert.equal((await begin()).get("code_challenge_method"), "S256");
    await page.getByPlaceholder("Enter any login").fill("auditor");
    await page.getByPlaceholder("and password").fill("any");
    await page.button("Sign-in").click();
    await page.button("Continue").click();
    await page.shows([0]);
    assert.deepEqual([page.url(), await page.locator(".who").textContent()], [`${url}#key=k`, "auditor"]);
    assert.deepEqual(await page.evaluate(() => Object.keys(sessionStorage)), ["journal.token"]);
    assert.equal(await page.button("Commit").count(), 0);
  });

  test("it offers what the token allows, and a token for a prefix meets no refusal", async (t) => {
    const { client, stack, visit } = await journal(t);
    await client.commitBatch([
      { key: "acme/k", json: 1 },
      { key: "globex/k", json: 2 },
    ]);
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
    for (const [link, text] of [
      ["0", "this token cannot fetch one"],
      ["acme/k", "Created"],
      ["Overview", "only what starts with acme/"],
    ]) {
      await tenant.getByRole("link", { name: link, exact: true }).click();
      await tenant.sees(text);
    }
    assert.deepEqual([refused, await tenant.button("Commit").count()], [[], 1]);
    await tenant.goto(`${stack.url}/console#key=globex/k`);
    await tenant.sees("which is all that this token allows");
    assert.deepEqual(await tenant.offsets(), []);
  });

  test("by keyboard alone: commit, open the entry, take a checkpoint, and rebuild after a confirmation", async (t) => {
    const { client, entries, visit } = await journal(t);
    const page = await visit();
    await page.sees("The journal is empty");
    async function tabTo(target) {
      await target.waitFor();
      for (let presses = 0; !(await target.evaluate((each) => each === document.activeElement)); presses++) {
        assert.ok(presses < 40, "Tab does not reach it");
        await page.keyboard.press("Tab");
      }
    }
    const press = (target) => tabTo(target).then(() => page.keyboard.press("Enter"));
    const dialog = page.getByRole("dialog");
    await press(page.button("Commit"));
    await tabTo(dialog.getByLabel("Value"));
    await page.keyboard.type('{"n":12345678901234567890');
    await press(dialog.getByRole("button", { name: "Commit" }));
    await page.sees("The value is not JSON");
    await tabTo(dialog.getByLabel("Value"));
    await page.keyboard.press("End");
    await page.keyboard.type("}");
    await press(dialog.getByRole("button", { name: "Commit" }));
    await page.sees("Committed at");
    assert.deepEqual(
      (await entries()).map((entry) => entry.text()),
      ['{"n":12345678901234567890}'],
    );
    await page.keyboard.press("Escape");
    await tabTo(page.getByRole("link", { name: "0", exact: true }));
    await page.sees("Paused");
    await page.keyboard.press("Enter");
    await page.sees('"n": 12345678901234567890');

    await press(page.getByRole("link", { name: "Overview" }));
    await press(page.button("Take a checkpoint"));
    await eventually(() => client.getCheckpoint(1));
    const replays = [];
    page.on(
      "request",
      (request) => request.url().endsWith("/replays") && replays.push(request.postDataJSON()),
    );
    await press(page.button("Rebuild local"));
    await press(page.button("Close"));
    await dialog.waitFor({ state: "detached" });
    assert.deepEqual(replays, []);
    await press(page.button("Rebuild local"));
    await press(page.button("Empty and rebuild"));
    await page.sees("The rebuild of local has begun.");
    assert.deepEqual(replays, [{ sink: "local", rebuild: true }]);
  });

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
    const confirm = () => page.getByRole("dialog").getByRole("button", { name: "Commit" }).click();
    await confirm();
    await page.sees("Your token has expired");
    await page.field("Paste an access token").fill(token);
    await page.keyboard.press("Enter");
    await page.button("Commit").click();
    await page.sees("may or may not be written");
    await confirm();
    await page.sees("Committed at");
    assert.equal((await entries()).length, 1);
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
});
