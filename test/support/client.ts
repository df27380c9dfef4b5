import assert from "node:assert/strict";
import { join } from "node:path";
import { JournalClient } from "../../shared/client/index.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { checkAnswer } from "./openapi.ts";
import { eventually } from "./scratch.ts";
import { startTestStack } from "./stack.ts";

/** For a test that trims: such a stack has no archive, so what is trimmed is gone. */
export const TRIMMING = { environment: { JOURNAL_TRIM: "true" } };

/** A local stack that ends with the test, a client of it, and the settings that point the command at it. */
export async function stackWithClient(t, options) {
  const stack = await startTestStack(options);
  t.after(stack.stop);
  const token = await stack.token();
  const client = new JournalClient({ url: stack.url, token });
  return {
    stack,
    client,
    token,
    env: { JOURNAL_URL: stack.url, JOURNAL_TOKEN: token },
    async entries() {
      const all = [];
      for (let from = 0, tail = 1; from < tail; ) {
        const page = await client.read({ from, limit: 10_000 });
        all.push(...page.entries.filter(({ type }) => type === "entry"));
        ({ next: from, tail } = page);
      }
      return all;
    },
    async checkpoint() {
      const { offset } = await client.checkpoint();
      return eventually(() => client.getCheckpoint(offset));
    },
    async trim(before) {
      const log = new SqliteLog(join(stack.data, "journal.db"));
      await log.trim(before).finally(() => log.close());
    },
  };
}

/** The same, with requests whose status is asserted, and whose answers must be as the OpenAPI file says. */
export async function apiOn(t, options) {
  const context = await stackWithClient(t, options);
  async function call(status, method, path, body, type = "text/plain", headers = {}) {
    const answer = await context.stack.call(method, path, {
      body,
      headers: { "content-type": type, ...headers },
    });
    assert.equal(answer.status, status, answer.text);
    checkAnswer(method, path, { ...answer, contentType: answer.headers.get("content-type") });
    return answer.body;
  }
  return {
    ...context,
    post: (status, ...rest) => call(status, "POST", ...rest),
    get: (path, status = 200) => call(status, "GET", path),
  };
}
