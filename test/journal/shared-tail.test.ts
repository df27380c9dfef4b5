// Readers that wait in one process share each read of the tail, and each is still told the truth.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep, setImmediate as turn } from "node:timers/promises";
import { systemClock } from "../../shared/journal/clock.ts";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { skipping } from "../../shared/journal/skipping-log.ts";
import { KEPT_BYTES, KEPT_MS } from "../../shared/journal/tail/recent-pages.ts";
import { SharedTailLog } from "../../shared/journal/tail/shared-tail-log.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { logContract } from "../contracts/log.ts";
import { crowded } from "../support/crowded-log.ts";
import { appendTexts, offsetsAndTexts, plain } from "../support/kafka-fixture.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { wrapped } from "../support/wrapped.ts";

const LONG = { waitMs: 120_000 };
const newPath = () => join(scratchDirectory(), "journal.db");
const times = (count, work) => Promise.all(Array.from({ length: count }, (_, n) => work(n)));

logContract("SQLite, with a shared tail", () => {
  const path = newPath();
  return {
    open: () => crowded(new SqliteLog(path)),
    remove: () => rmSync(dirname(path), { recursive: true }),
  };
});

/** `reads` are those that reach the log. `hold` keeps back the next one's answer. Time passes only through `now`. */
function rigFor(t) {
  const open = () => {
    const log = new SqliteLog(newPath());
    t.after(() => log.close());
    return log;
  };
  const rig = { open, log: open(), reads: [], now: Date.now() };
  let held;
  const watched = wrapped(rig.log, {
    describe: (options) => (rig.failure ? Promise.reject(rig.failure) : rig.log.describe(options)),
    async read(from, options) {
      const gate = held;
      held = undefined;
      rig.reads.push({ from, ...options });
      const page = await rig.log.read(from, options);
      gate?.answered.resolve();
      await gate?.released.promise;
      return page;
    },
  });
  rig.shared = new SharedTailLog(watched, { ...systemClock, now: () => rig.now });
  rig.hold = () => {
    const gate = { answered: Promise.withResolvers(), released: Promise.withResolvers() };
    held = gate;
    return { answered: gate.answered.promise, release: gate.released.resolve };
  };
  /** Two readers get these entries, so that their page is kept. */
  rig.keep = async (...texts) => {
    const from = await appendTexts(rig.log, ...texts);
    await times(2, () => rig.shared.read(from, LONG));
    rig.reads.length = 0;
  };
  return rig;
}

describe("a shared tail", () => {
  test("readers that begin to wait at different times cause one read, and each gets its own bounds", async (t) => {
    const { log, shared, reads } = rigFor(t);
    const bounds = [{}, { limit: 1 }, { maxBytes: 2 }];
    const waiting = [];
    for (let round = 0; round < 10; round++, await turn())
      waiting.push(...bounds.map((each) => shared.read(0, { ...LONG, ...each })));
    await appendTexts(log, "a", "b", "c");
    for (const [n, { records, next, tail }] of (await Promise.all(waiting)).entries()) {
      const count = [3, 1, 2][n % 3];
      assert.deepEqual(
        [offsetsAndTexts(records), next, tail],
        [["0:a", "1:b", "2:c"].slice(0, count), count, 3],
      );
    }
    assert.equal(reads.length, 1);
  });

  test("a reader that is a moment behind gets the kept pages, and others share what follows them", async (t) => {
    const { log, shared, reads, keep } = rigFor(t);
    await keep("a", "b");
    await keep("c");
    await appendTexts(log, "d");
    const { records, ...position } = await shared.read(1);
    assert.deepEqual([offsetsAndTexts(records), position], [["1:b", "2:c"], { next: 3, tail: 4 }]);
    assert.equal(reads.length, 0);
    for (const page of await times(5, () => shared.read(3)))
      assert.deepEqual(offsetsAndTexts(page.records), ["3:d"]);
    assert.equal(reads.length, 1);
  });

  test("a reader that gets ahead of the others leaves its pages for them", async (t) => {
    const rig = rigFor(t);
    const { log, shared, reads } = rig;
    await rig.keep("a");
    await appendTexts(log, "b");
    const released = Promise.withResolvers();
    rig.log = wrapped(log, { describe: () => released.promise.then(() => log.describe()) });
    const behind = shared.read(0);
    await shared.read(1, LONG);
    released.resolve();
    assert.deepEqual(offsetsAndTexts((await shared.read((await behind).next)).records), ["1:b"]);
    assert.equal(reads.length, 1);
  });

  test("records at chosen offsets come from a kept page, gaps and all, or else from the log", async (t) => {
    const { log } = rigFor(t);
    await appendTexts(log, "a", "b", "c", "d", "e");
    const shared = new SharedTailLog(wrapped(skipping(log, [[1, 2]]), { readAt: async () => "the log's" }), {
      ...systemClock,
      now: () => 0,
    });
    await times(2, () => shared.read(0, LONG));
    assert.deepEqual(offsetsAndTexts(await shared.readAt([4, 3, 0])), ["4:e", "3:d", "0:a"]);
    assert.deepEqual(offsetsAndTexts((await shared.read(2)).records), ["3:d", "4:e"]);
    assert.equal(await shared.readAt([0, 2]), "the log's");
    await log.trim(1);
    assert.equal(await shared.readAt([4, 0]), "the log's");
  });

  test("a lone reader's own bounds reach the log, and nothing is kept", async (t) => {
    const { log, shared, reads } = rigFor(t);
    await appendTexts(log, "a");
    for (let round = 0; round < 2; round++) await shared.read(0, { ...LONG, limit: 7, maxBytes: 9 });
    assert.deepEqual(
      reads.map(({ limit, maxBytes }) => `${limit} ${maxBytes}`),
      ["7 9", "7 9"],
    );
  });

  test("a reader that joins an earlier read is not told that it has caught up", async (t) => {
    const { log, shared, hold } = rigFor(t);
    const { answered, release } = hold();
    const first = shared.read(0, { waitMs: 1 });
    await answered;
    await appendTexts(log, "a");
    const late = shared.read(0, { waitMs: 1 });
    release();
    assert.deepEqual((await first).records, []);
    assert.deepEqual(offsetsAndTexts((await late).records), ["0:a"]);
  });

  test("its tail covers what was acknowledged after that read had been answered", async (t) => {
    const { log, shared, hold } = rigFor(t);
    await appendTexts(log, "a");
    const { answered, release } = hold();
    const first = shared.read(0, LONG);
    await answered;
    await appendTexts(log, "b");
    const late = shared.read(0, LONG);
    release();
    assert.deepEqual([(await first).tail, (await late).tail], [1, 2]);
  });

  test("nor does it join a describe that has begun", async (t) => {
    const rig = rigFor(t);
    const { log, shared } = rig;
    await rig.keep("a");
    const [answered, released] = [Promise.withResolvers(), Promise.withResolvers()];
    rig.log = wrapped(log, {
      describe: () => log.describe().finally(() => answered.resolve() ?? released.promise),
    });
    const first = shared.read(0);
    await answered.promise;
    await appendTexts(log, "b");
    const late = [shared.read(0), shared.describe({ near: 0 })];
    released.resolve();
    assert.deepEqual(
      (await Promise.all([first, ...late])).map(({ tail }) => tail),
      [1, 2, 2],
    );
  });

  test("one reader's abort or deadline ends no other's read, and the last to leave ends the log's", async (t) => {
    const { log, shared, reads } = rigFor(t);
    const [first, last] = [new AbortController(), new AbortController()];
    const aborted = shared.read(0, { ...LONG, signal: first.signal });
    const staying = shared.read(0, LONG);
    assert.deepEqual(await shared.read(0, { waitMs: 20 }), { records: [], next: 0, tail: 0 });
    first.abort(new Error("enough"));
    await assert.rejects(aborted, { message: "enough" });
    await appendTexts(log, "a");
    assert.deepEqual(offsetsAndTexts((await staying).records), ["0:a"]);

    const leaving = shared.read(1, { ...LONG, signal: last.signal });
    await eventually(() => assert.equal(reads.at(-1).from, 1));
    last.abort(new Error("enough"));
    await assert.rejects(leaving, { message: "enough" });
    assert.ok(reads.at(-1).signal.aborted);
  });

  test("a reader goes on waiting when the read that it joined runs out", async (t) => {
    const { log, shared, reads } = rigFor(t);
    const short = shared.read(0, { waitMs: 30 });
    while (reads.length === 0) await turn();
    const long = shared.read(0, LONG);
    await short;
    await sleep(10);
    await appendTexts(log, "a");
    assert.deepEqual(offsetsAndTexts((await long).records), ["0:a"]);
  });

  test("a reader that changes its values changes no other's", async (t) => {
    const { log, shared } = rigFor(t);
    await appendTexts(log, "a");
    const spoil = async (options) => {
      const { records } = await shared.read(0, options);
      assert.deepEqual(offsetsAndTexts(records), ["0:a"]);
      records.pop().value.fill("x");
    };
    await times(3, () => spoil(LONG));
    await times(3, () => spoil({}));
  });

  test("a trim is noticed, though the page is kept", async (t) => {
    const { log, shared, keep } = rigFor(t);
    await keep("a", "b");
    await log.trim(1);
    await assert.rejects(shared.read(0, LONG), { name: "OffsetTrimmedError", start: 1 });
  });

  test("so is an older copy that is put back, by its tail or by the outage", async (t) => {
    const rig = rigFor(t);
    await rig.keep("a", "lost");
    rig.log = rig.open();
    await appendTexts(rig.log, "a");
    assert.deepEqual(offsetsAndTexts((await rig.shared.read(0)).records), ["0:a"]);

    await rig.keep("lost");
    rig.failure = new UnavailableError("down");
    await assert.rejects(rig.shared.read(1), { message: "down" });
    Object.assign(rig, { log: rig.open(), failure: undefined });
    await appendTexts(rig.log, "a", "new");
    assert.deepEqual(offsetsAndTexts((await rig.shared.read(1)).records), ["1:new"]);
  });

  test("a value that the log has erased is not served for long, whichever way the clock goes", async (t) => {
    const rig = rigFor(t);
    for (const [offset, ms] of [KEPT_MS, -1].entries()) {
      await rig.keep("secret");
      await rig.log.rewrite([offset], (record) => ({ ...record, value: Buffer.alloc(0) }));
      rig.now += ms;
      assert.deepEqual(offsetsAndTexts((await rig.shared.read(offset)).records), [`${offset}:`]);
    }
  });

  test("the oldest pages make room for new ones", async (t) => {
    const { log, shared, reads } = rigFor(t);
    for (let offset = 0; offset < 10; offset++) {
      await log.append(await log.ticket(), [plain(Buffer.alloc(KEPT_BYTES / 9))]);
      await times(2, () => shared.read(offset, LONG));
    }
    reads.length = 0;
    for (const from of [0, 1, 2, 9]) await shared.read(from, { limit: 1 });
    assert.deepEqual(
      reads.map(({ from }) => from),
      [0, 1],
    );
  });

  test("a read without transactions, or with an option of another wrapper's, gets no page of the others", async (t) => {
    const { shared, reads, keep } = rigFor(t);
    await keep("a");
    await shared.read(0, { ...LONG, withoutTransactions: true });
    await shared.read(0, { ...LONG, other: 1 });
    assert.deepEqual([reads[0].withoutTransactions, reads[1].other], [true, 1]);
  });
});
