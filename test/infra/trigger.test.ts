// How long a server's trigger lets commits gather before it wakes replay again.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { Background } from "../../infra/server/background.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

/** On a clock that moves only when the test ends one of the trigger's pauses. */
function startTrigger(t) {
  const log = new SqliteLog(join(scratchDirectory(), "journal.db"));
  const writer = new Writer(log);
  const pauses = new Set();
  let now = 0;
  const clock = {
    now: () => now,
    after(ms, end) {
      const pause = { ms, end };
      pauses.add(pause);
      return () => pauses.delete(pause);
    },
  };
  const background = new Background({ replay: async () => {} }, createLogger("silent"), clock);
  const running = background.trigger(log, 0);
  t.after(async () => {
    background.stop();
    await running;
    await log.close();
  });
  const commit = (count) => writer.commitEntries(Array(count).fill("x"));
  const nextPause = () => eventually(() => [...pauses][0] ?? assert.fail("It does not pause."));

  /** Ends the next pause, in which `count` entries are committed, and resolves to its length. */
  async function pass(count = 0) {
    const { ms, end } = await nextPause();
    if (count > 0) await commit(count);
    now += ms;
    end();
    return ms;
  }
  return { background, commit, nextPause, pass };
}

test("a quiet log has the short window, even after a large batch", async (t) => {
  const { commit, pass } = startTrigger(t);
  await commit(100);
  assert.deepEqual([await pass(10), await pass(10), await pass(10), await pass()], [50, 50, 50, 50]);
});

test("a busy log gathers for 250 ms or 1,000 entries, until it is quiet again", async (t) => {
  const { commit, pass } = startTrigger(t);
  await commit(1);
  await pass(100);
  assert.equal((await pass(2500)) + (await pass()), 250);
  assert.equal((await pass(1)) + (await pass()), 100);
  assert.deepEqual([await pass(1), await pass()], [50, 50]);
});

test("a wait for a sink ends the longer window, before it has begun or within it", async (t) => {
  const { background, commit, nextPause, pass } = startTrigger(t);
  await commit(1);
  await pass(100);
  await nextPause();
  background.hurry();
  assert.deepEqual([await pass(100), await pass(1), (await nextPause()).ms], [50, 50, 200]);
  background.hurry();
  assert.equal(await pass(), 50);
});
