// How `update` shares one stream, with simulated time and a stream that behaves as the journal's do.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Updates } from "../../shared/portable/streams/update.ts";
import { World } from "../faults/simulation/world.ts";

const CONFLICT = (stream) => ({ code: "version_conflict", conflicts: [{ stream }] });
const COUNTING = { initial: 0, fold: (count) => count + 1, decide: () => "entry" };
const many = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const sum = (numbers) => numbers.reduce((a, b) => a + b);

/** Runs `scenario`. A try takes about 5 ms, and all tries share one processor, so those that fail slow the others. */
async function simulate(seed, scenario) {
  const world = new World(seed, {});
  const random = () => world.random.between(0, 9999) / 10_000;
  const streams = new Map();
  const streamOf = (name) => streams.get(name) ?? streams.set(name, { version: 0 }).get(name);
  const counts = { conflicts: 0, timers: 0 };
  const winners = [];
  let busyUntil = 0;
  const work = (ms) => {
    busyUntil = Math.max(busyUntil, world.now) + ms * (0.6 + 0.8 * random());
    return world.sleep(busyUntil - world.now + 0.5);
  };
  const host = {
    invalid: (field, rule) => new Error(`${field} ${rule}`),
    async read({ stream, from }) {
      await work(1);
      const { version } = streamOf(stream);
      const entries = many(version - from, (at) => ({ offset: from + at, version: from + at + 1 }));
      // Whoever is further behind has more to fetch, which favours the last winner.
      if (entries.length > 1) await world.sleep(1.5);
      return { entries, version, next: version, tail: version, journal: "id" };
    },
  };
  async function commit(_, { expect }) {
    const [[name, expected]] = Object.entries(expect);
    const stream = streamOf(name);
    await work(1);
    // A commit hears of its conflict only once the winner has released the stream, and it polls for that.
    while (stream.isHeld && stream.version === expected) await world.sleep(2);
    if (stream.version !== expected) {
      counts.conflicts++;
      throw CONFLICT(name);
    }
    stream.isHeld = true;
    await work(1);
    Object.assign(stream, { isHeld: false, version: expected + 1 });
    return {};
  }
  const open = () => new Updates(host, { strictKeys: [], acceptsText: true, addressedTo: String, commit });

  /** Each of `journals` stands for a caller that never pauses. Resolves to each one's wins. */
  const race = (journals, ms, end = world.now + ms) =>
    Promise.all(
      journals.map(async (journal) => {
        for (let wins = 0, from; ; wins++) {
          from = (await journal.update("a", { ...COUNTING, from })).loaded;
          winners.push(journal);
          if (world.now >= end) return wins;
        }
      }),
    );
  const timed = async (call, began = world.now) => call().then(() => world.now - began);

  const real = [{ setTimeout, clearTimeout }, Math.random];
  globalThis.setTimeout = (callback, ms) => ++counts.timers && world.after(Math.max(1, ms), callback);
  globalThis.clearTimeout = (event) => event && Object.assign(event, { callback: undefined });
  [Math.random, performance.now] = [random, () => world.now];
  try {
    await Promise.all([scenario({ world, open, race, timed, counts, winners }), world.run()]);
  } finally {
    Object.assign(globalThis, real[0]);
    Math.random = real[1];
    delete performance.now;
  }
}

/** Resolves to a journal that has just lost on `stream`. */
async function loserOn(stream, open, journal = open()) {
  const decide = (count) =>
    count > 0
      ? undefined
      : open()
          .update(stream, COUNTING)
          .then(() => "entry");
  await journal.update(stream, { ...COUNTING, decide });
  return journal;
}

for (const [who, share, rate, journalsOf] of [
  ["16 journals", 0.25, 0.5, (open) => many(16, open)],
  ["16 callers of one journal", 0.9, 0.5, (open) => Array(16).fill(open())],
  ["4 callers each of 4 journals", 0.25, 0.4, (open) => many(4, () => Array(4).fill(open())).flat()],
]) {
  test(`${who} each win, the slowest ${share} as often as the fastest, at ${rate} of a lone writer's rate`, async () => {
    for (let seed = 1; seed <= 3; seed++) {
      await simulate(seed, async ({ open, race }) => {
        const wins = await race(journalsOf(open), 5000);
        const [alone] = await race([open()], 1000);
        assert.ok(Math.min(...wins) >= share * Math.max(...wins), `seed ${seed}: ${wins}`);
        assert.ok(sum(wins) / 5 >= alone * rate, `seed ${seed}: ${sum(wins) / 5} a second, against ${alone}`);
      });
    }
  });
}

test("once 16 journals have met, none wins more than two turns in a row", () =>
  simulate(1, async ({ open, race, winners }) => {
    await race(many(16, open), 8000);
    let inARow = 0;
    for (let at = 300; at < winners.length; at++) {
      inARow = winners[at] === winners[at - 1] ? inARow + 1 : 1;
      assert.ok(inARow <= 24, `win ${at}`);
    }
  }));

test("a lone writer never waits, and nor does one whose rivals have left", () =>
  simulate(1, async ({ open, race, counts }) => {
    const journals = many(16, open);
    await race([journals[0]], 500);
    assert.equal(counts.timers, 0);
    await race(journals, 2000);
    await race([journals[0]], 2000);
    counts.timers = 0;
    await race([journals[0]], 500);
    assert.equal(counts.timers, 0);
  }));

test("a writer that pauses by itself is given no rest", () =>
  simulate(1, async ({ world, open, race, timed }) => {
    const journals = many(16, open);
    await race(journals, 2000);
    await world.sleep(1000);
    for (let call = 0; call < 50; call++) {
      assert.ok((await timed(() => journals[0].update("a", COUNTING))) < 10);
      await world.sleep(20);
    }
  }));

test("the queue is held up neither by a decide that never ends, nor by one that calls update", () =>
  simulate(1, async ({ open, timed }) => {
    const journal = await loserOn("a", open);
    void journal.update("a", { ...COUNTING, decide: () => new Promise(() => {}) });
    const decide = () => journal.update("a", COUNTING).then(() => undefined);
    assert.ok((await timed(() => journal.update("a", { ...COUNTING, decide }))) < 1000);
  }));

test("calls that commit nothing do not go one at a time for long", () =>
  simulate(1, async ({ world, open, timed }) => {
    const journal = await loserOn("a", open);
    const call = () => journal.update("a", { ...COUNTING, decide: () => world.sleep(50) });
    assert.ok((await timed(() => Promise.all(many(500, call)))) < (500 * 50) / 10);
  }));

test("a signal or retryForMs ends the wait for a turn, and the queue goes on", () =>
  simulate(1, async ({ world, open, timed }) => {
    const journal = await loserOn("a", open);
    const update = (more) => journal.update("a", { ...COUNTING, ...more });
    const stop = new AbortController();
    const first = update({ decide: () => world.sleep(200) });
    const aborted = timed(() => assert.rejects(update({ signal: stop.signal }), RangeError));
    const [hasty, last] = [timed(() => update({ retryForMs: 20 })), timed(update)];
    await world.sleep(10);
    stop.abort(new RangeError("no longer wanted"));
    assert.deepEqual([(await aborted) < 11, (await hasty) < 30, (await last) < 220], [true, true, true]);
    await first;
  }));

test("only the latest contended streams are remembered", () =>
  simulate(1, async ({ open, counts }) => {
    const journal = open();
    for (let stream = 0; stream <= 1000; stream++) await loserOn(`${stream}`, open, journal);
    counts.timers = 0;
    await journal.update("0", COUNTING);
    assert.equal(counts.timers, 0);
    await journal.update("1", COUNTING);
    assert.notEqual(counts.timers, 0);
  }));
