// A tenant gets the same answers from two logs that differ only in what other tenants' entries say.
import assert from "node:assert/strict";
import { test } from "node:test";
import { secondaryIndexes } from "../../shared/journal/index/terms.ts";
import { runQuery } from "../../shared/journal/query/run-query.ts";
import { stateOf } from "../../shared/journal/query/state.ts";
import { listStreams } from "../../shared/journal/query/stream-list.ts";
import { parseWhere } from "../../shared/journal/query/where.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { seeded } from "../faults/random.ts";
import { historyOn, MINUTE } from "../support/query-rig.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { newEmbeddedLog } from "../support/snapshots.ts";
import { wrapped } from "../support/wrapped.ts";

const SEEDS = Number(process.env.QUERY_SEEDS ?? 3);
const SUBJECTS = ["x", "y"];
const KEYS = ["acme/a", "acme/b", "acme/c/d", "acme/rare"];
const STREAMS = ["acme/s", "acme/t"];
const secondaries = secondaryIndexes({ indexFields: ["/t"] });

/** Its pages are small, so that where they end depends on the sizes of a few entries. */
function journalFor(t) {
  const whole = newEmbeddedLog(t);
  const history = historyOn(whole);
  const index = indexStoreAt(`sqlite:${scratchDirectory()}/index.db`);
  t.after(() => index.close());
  const log = wrapped(whole, { read: (from, options) => whole.read(from, { ...options, maxBytes: 3000 }) });
  async function feed() {
    await history.feed(index);
    for (const secondary of secondaries) await history.feedSecondary(index, secondary);
  }
  return { ...history, feed, index, source: { log, snapshots: history.snapshots, index, secondaries } };
}

const outcome = (answer) => answer.catch(({ code, message, details }) => ({ code, message, details }));

/** Every page, until the end or an error. */
async function pagesOf(source, query, confinedTo = ["acme/"]) {
  const pages = [];
  const cursor = query.descending ? "before" : "from";
  for (let next = query[cursor]; ; ) {
    const page = await outcome(runQuery(source, { ...query, [cursor]: next, confinedTo }, query.waitMs));
    pages.push(page);
    if (page.code || page.next === null || (!query.descending && page.next >= page.tail)) return pages;
    assert.notEqual(page.next, next);
    next = page.next;
  }
}

const offsetsOf = (pages) => pages.flatMap(({ records = [] }) => records.map(({ offset }) => offset));

function entryOf(random, keys, streams, value) {
  const key = random.pick(keys.slice(0, random.chance(0.1) ? undefined : -1));
  return random.pick([
    { key, value },
    { key, value },
    { key, op: "delete", value: "" },
    { stream: random.pick(streams), value },
  ]);
}

function newQuery(random, all) {
  const maybe = (probability, make) => (random.chance(probability) ? make() : undefined);
  const offset = () => random.between(0, all.length + 2);
  const time = () => random.pick(all).timestamp + random.between(-1, 1);
  const prefix = random.pick(["acme/", "acme/c", "acme/rare"]);
  const [key, stream] = [random.pick(KEYS), random.pick(STREAMS)];
  return {
    ...random.pick([
      { prefix },
      { prefix },
      { prefix },
      { key },
      { stream },
      { key, prefix },
      { stream, prefix },
    ]),
    subject: maybe(0.5, () => random.pick(SUBJECTS)),
    where: maybe(0.3, () => parseWhere(`{"/t": ${random.between(1, 2)}}`)),
    since: maybe(0.2, time),
    until: maybe(0.2, time),
    from: maybe(0.4, offset),
    before: maybe(0.3, offset),
    descending: random.chance(0.5),
    limit: random.pick([1, 3, 1000]),
    budgetMs: 60_000,
    waitMs: random.pick([0, 0, 0, 2]),
  };
}

async function play(t, seed, seen) {
  const random = seeded(seed);
  const journals = [0, 1].map((n) => ({ ...journalFor(t), own: seeded(1000 * seed + n) }));
  const both = (work) => Promise.all(journals.map(work));
  let at = Date.now() - 600 * MINUTE;
  for (let round = 0; round < 8; round++) {
    for (let batch = 0; batch < 3; batch++) {
      at += random.between(0, 15 * MINUTE);
      const entries = Array.from({ length: random.between(1, 4) }, () =>
        entryOf(random, KEYS, STREAMS, `{"t":${random.between(1, 2)}}`),
      );
      const [subject, length] = [random.pick(SUBJECTS), random.pick([1, 10, 100])];
      await both(async ({ commit, own }) => {
        await commit(entries, { at, subject });
        const other = () =>
          entryOf(
            own,
            ["b/a", "b/b", "acme2/a", "c"],
            ["b/s"],
            `{"t":${own.between(1, 3)}}`.padEnd(own.pick([0, 9, 400])),
          );
        await commit(Array.from({ length }, other), { at, subject: own.pick([...SUBJECTS, "z", "z"]) });
      });
    }
    const keep = random.between(1, 2);
    if (round % 2 === 1) await both(({ checkpoint }) => checkpoint({ at, keep }));
    if (round > 2 && random.chance(0.6)) await both(({ trim }) => trim());
    if (random.chance(0.15)) await both(({ beginRebuild, index }) => beginRebuild(index));
    if (random.chance(0.7)) await both(({ feed }) => feed());

    const { all } = journals[0];
    const { start } = await journals[0].source.log.describe();
    const listing = { prefix: "acme/", limit: 1, from: random.between(0, 20), confinedTo: ["acme/"] };
    assert.deepEqual(
      ...(await both(async ({ source }) => ({ ...(await listStreams(source, listing)), journal: 0 }))),
    );
    for (let asked = 0; asked < 20; asked++) {
      const query = newQuery(random, all);
      const shown = JSON.stringify({ seed, round, ...query });
      const [one, other] = await both(({ source }) => pagesOf(source, query));
      assert.deepEqual(one, other, shown);
      // Nor does it lose a match by that.
      const whole = await outcome(runQuery(journals[0].source, { ...query, limit: 1000 }));
      if (!one.at(-1).code) assert.deepEqual(offsetsOf(one), offsetsOf([whole]), shown);
      // Where time runs out depends on the machine, but no cursor shows where a read of the log has ended.
      const hurried = await pagesOf(journals[0].source, { ...query, budgetMs: 0 });
      assert.deepEqual([offsetsOf(hurried), hurried.at(-1).code], [offsetsOf(one), one.at(-1).code], shown);
      const harmless = [one.at(-1).next, start, ...offsetsOf(one).flatMap((offset) => [offset, offset + 1])];
      for (const { next = 0 } of hurried) assert.ok(next % 256 === 0 || harmless.includes(next), shown);
      seen.add(one.at(-1).code ?? (one.length > 1 ? "several pages" : "one page"));

      const [key, before] = [random.pick(KEYS), random.pick([undefined, random.between(0, all.length)])];
      const values = await both(({ source }) =>
        outcome(stateOf(source, key, { before, confinedTo: ["acme/"] })),
      );
      assert.deepEqual(values[0], values[1], JSON.stringify({ seed, round, key, before }));
    }
  }
}

test("no page, cursor, value or error depends on the others' names, subjects or sizes", async (t) => {
  const seen = new Set();
  for (let seed = 1; seed <= SEEDS; seed++) await play(t, seed, seen);
  assert.deepEqual([...seen].sort(), ["offset_trimmed", "one page", "several pages"]);
});

test("nor on where over 10,000 entries share a subject, a field's value or an indexed prefix", async (t) => {
  const answers = [];
  for (const [subject, key, value] of [
    ["x", "acme/b", '{"t":1}'],
    ["z", "b/a", "{}"],
  ]) {
    const { commit, feed, source } = journalFor(t);
    await commit([{ key: "acme/a", value: '{"t":1}' }], { at: 1, subject: "x" });
    for (const _ of [1, 2]) await commit(Array(5010).fill({ key, value }), { at: 1, subject });
    await feed();
    const query = {
      prefix: "acme/a",
      subject: "x",
      where: parseWhere('{"/t":1}'),
      limit: 10,
      budgetMs: 60_000,
    };
    const ask = (descending) => pagesOf(source, { ...query, descending }, ["acme/a"]);
    answers.push([await ask(false), await ask(true)]);
  }
  assert.deepEqual(answers[0], answers[1]);
  assert.deepEqual(answers[0].map(offsetsOf), [[0], [0]]);
});

test("nor does an earlier value, which a snapshot stores for as long as the others' keys cause no merge", async (t) => {
  const [anyone, tenant] = [[], []];
  for (const keyAt of [() => undefined, (n) => `b/${n}`]) {
    const { commit, checkpoint, trim, feed, source } = journalFor(t);
    await commit([{ key: "acme/a" }], { at: 1 });
    await checkpoint({ at: 1 });
    await commit([{ key: "acme/a" }, ...Array.from({ length: 8 }, (_, n) => ({ key: keyAt(n) }))], { at: 1 });
    await checkpoint({ at: 1, keep: 1 });
    await feed();
    await trim();
    anyone.push(await outcome(stateOf(source, "acme/a", { before: 1 })));
    tenant.push(await outcome(stateOf(source, "acme/a", { before: 1, confinedTo: ["acme/"] })));
  }
  assert.notDeepEqual(anyone[0], anyone[1]);
  assert.deepEqual(tenant[0], tenant[1]);
});

test("nor does a long poll that others' entries wake", async (t) => {
  const answers = [];
  for (const [subject, value] of [
    ["x", ""],
    ["z", "?".repeat(2000)],
  ]) {
    const { commit, source } = journalFor(t);
    const waiting = runQuery(
      source,
      { prefix: "acme/", subject: "x", limit: 1, confinedTo: ["acme/"] },
      60_000,
    );
    await commit(Array(3).fill({ key: "b/a", value }), { at: 1, subject });
    await commit([{ key: "acme/a", value: "ours" }, ...Array(3).fill({ key: "b/a", value })], {
      at: 1,
      subject: "x",
    });
    answers.push(await waiting);
  }
  assert.deepEqual(answers[0], answers[1]);
  assert.deepEqual(offsetsOf(answers), [3, 3]);
});
