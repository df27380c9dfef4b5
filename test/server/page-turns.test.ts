// How many pages one process builds at once.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { createHandler } from "../../functions/read.ts";
import { invokeLocally } from "../../infra/server/lambda-context.ts";
import { systemClock } from "../../shared/journal/clock.ts";
import { openLog, openParts } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { PAGES_AT_ONCE } from "../../shared/server/routes/page-turns.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { wrapped } from "../support/wrapped.ts";

/** Its reads hang if `hangs(options)`. Time moves only by `tick`. */
async function reader(t, hangs) {
  const runtime = new Runtime({ JOURNAL_PATH: ":memory:" }, { logger: createLogger("silent"), metric() {} });
  const log = await openLog(runtime);
  const counts = { hanging: 0, answers: [] };
  const over = Promise.withResolvers();
  t.after(over.resolve);
  async function read(from, options) {
    if (hangs(options)) {
      counts.hanging++;
      await over.promise;
    }
    return log.read(from, options);
  }
  runtime.provide(openLog, wrapped(log, { read }));
  await (await runtime.use(openParts)).writer.commitEntry("a", { key: "k" });
  t.after(() => log.close());
  let now = 0;
  const timers = new Set();
  t.mock.method(systemClock, "after", (ms, callback) => {
    const timer = { at: now + ms, callback };
    timers.add(timer);
    return () => timers.delete(timer);
  });
  const handler = createHandler(runtime);
  const requestContext = { authorizer: { lambda: { issuer: "i", subject: "s", scope: "journal:read" } } };
  async function tick(ms) {
    now += ms;
    for (const timer of timers) if (timer.at <= now && timers.delete(timer)) timer.callback();
    for (let turns = 0; turns < 100; turns++) await nextTurn();
  }
  function ask(count, rawQueryString) {
    const event = { routeKey: "GET /v1/entries", rawQueryString, requestContext };
    for (let n = 0; n < count; n++) {
      invokeLocally("read", handler, event, 30_000, new AbortController().signal).then((answer) =>
        counts.answers.push(answer),
      );
    }
    return tick(0);
  }
  return { counts, ask, tick };
}

test("reads beyond the limit wait, even with `wait`, and then get 429; a slow one gives up its turn", async (t) => {
  const { counts, ask, tick } = await reader(t, () => true);
  await ask(3 * PAGES_AT_ONCE + 2, "from=0&wait=20");
  for (const [rounds, ms] of [
    [1, 2000],
    [2, 2000],
    [3, 1000],
  ]) {
    assert.deepEqual(counts, { hanging: rounds * PAGES_AT_ONCE, answers: [] });
    await tick(ms);
  }
  const refusals = counts.answers.map(({ statusCode, headers }) => `${statusCode} ${headers["retry-after"]}`);
  assert.deepEqual(refusals, ["429 1", "429 1"]);
});

for (const filter of ["", "&prefix=quiet"]) {
  test(`long polls that have begun to wait keep nobody out: from=1${filter}`, async (t) => {
    const { counts, ask } = await reader(t, ({ waitMs }) => waitMs > 0);
    await ask(2 * PAGES_AT_ONCE, `from=1&wait=20${filter}`);
    await ask(1, "from=0");
    // The polls share one read.
    assert.deepEqual([counts.hanging, counts.answers.map(({ statusCode }) => statusCode)], [1, [200]]);
  });
}
