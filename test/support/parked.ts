import assert from "node:assert/strict";
import { nameInPath } from "../../shared/portable/subscriptions/names.ts";

/** Creates the subscription, and parks with this reason every entry that it has yet to deliver. */
export async function parkAll(stack, name, reason, filters) {
  async function send(method, path, json) {
    const target = `/v1/subscriptions/${nameInPath(name)}${path}`;
    const answer = await stack.call(method, target, { body: JSON.stringify(json) });
    assert.ok(answer.status < 300, answer.text);
    return answer.body;
  }
  await send("PUT", "", { filters, maxAttempts: 1 });
  for (;;) {
    const { entries, lease } = await send("POST", "/receive", { limit: 1000 });
    if (lease === null) return;
    await send("POST", "/ack", { lease, failed: entries.map(({ offset }) => ({ offset, reason })) });
  }
}
