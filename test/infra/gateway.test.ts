// What the local gateway does by itself, as API Gateway would.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startTestStack } from "../support/stack.ts";

const APP = "https://app.example.com";

async function browserAt(t, origins) {
  const stack = await startTestStack({ environment: { STACK_CORS_ORIGINS: origins } });
  t.after(stack.stop);
  async function send(method, headers) {
    const response = await fetch(`${stack.url}/v1/entries`, { method, headers });
    await response.arrayBuffer();
    const cors = [...response.headers].filter(([name]) => name.startsWith("access-control-"));
    return {
      status: response.status,
      ...Object.fromEntries(cors.map(([name, value]) => [name.slice(15), value])),
    };
  }
  const preflight = (origin, method = "POST", names = "Authorization, idempotency-key,content-encoding") =>
    send("OPTIONS", {
      origin,
      "access-control-request-method": method,
      "access-control-request-headers": names,
    });
  return { send, preflight, authorization: `Bearer ${await stack.token()}` };
}

test("a listed origin passes its preflight with no token, and can read every answer", async (t) => {
  const { send, preflight, authorization } = await browserAt(t, `http://localhost:5173, ${APP}`);
  const passed = await preflight(APP);
  assert.deepEqual([passed.status, passed["allow-origin"], passed["max-age"]], [204, APP, "600"]);
  assert.match(passed["allow-headers"], /authorization.*idempotency-key/);
  for (const method of ["POST", "PUT", "DELETE"])
    assert.ok((await preflight(APP, method))["allow-methods"].split(",").includes(method));
  for (const [status, headers] of [
    [201, { authorization }],
    [401],
    [400, { authorization, "if-match": "*" }],
  ]) {
    assert.deepEqual(await send("POST", { origin: APP, ...headers }), {
      status,
      "allow-origin": APP,
      "expose-headers": "idempotent-replayed,retry-after,www-authenticate",
    });
  }
  for (const asked of [[`${APP}.example.net`], ["null"], [APP, "PATCH"], [APP, "POST", "if-match"]]) {
    assert.deepEqual(await preflight(...asked), { status: 204 });
  }
  assert.deepEqual(await send("GET", { origin: "https://other.example", authorization }), { status: 200 });
});

test("* allows any origin, no setting allows none, and a bad one stops the start", async (t) => {
  assert.equal((await (await browserAt(t, "*")).preflight(APP))["allow-origin"], "*");
  assert.deepEqual(await (await browserAt(t, "")).preflight(APP), { status: 405 });
  await assert.rejects(browserAt(t, "app.example.com"), /STACK_CORS_ORIGINS must be origins/);
});
