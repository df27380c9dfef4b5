// Every query gets the answer that a plain filter of the history gives, or is told that it has been trimmed.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { secondaryIndexes } from "../../shared/journal/index/terms.ts";
import { stateOf } from "../../shared/journal/query/state.ts";
import { listStreams } from "../../shared/journal/query/stream-list.ts";
import { parseWhere } from "../../shared/journal/query/where.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { seeded } from "../faults/random.ts";
import { startDynalite } from "../support/aws.ts";
import { createIndexTable } from "../support/claim-table.ts";
import { askAll, historyOn, MINUTE } from "../support/query-rig.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { onBothLogs } from "../support/stream-rig.ts";
import { wrapped } from "../support/wrapped.ts";

const SEEDS = Number(process.env.QUERY_SEEDS ?? 1);
const ROUNDS = 16;
const KEYS = [
  "q/",
  "a",
  "a/b/c/d",
  "A",
  "a ",
  "a\0",
  "a/b:c",
  "a\0b",
  "a%",
  "a_",
  "/",
  "é",
  "😀/",
  "stream:a",
  "a/rare",
];
const STREAMS = ["a", "a\0s", "a/b/s", "b", "a/s", "a:s", "b/s"];
const SUBJECTS = ["a", "A", "a%", `${"😀".repeat(255)}x`];
const PREFIXES = ["a", "a\0", "a%", "a_", "A", "😀", "none"];
const WITH_SEPARATORS = ["a/", "a/b", "a/b/", "a/b:", "a/b/c/", "a:", "/", "q/", "😀/", "none/"];
const SCALARS = ['"x"', '"\\u0078"', '"y"', '"1"', "1", "1.0", "10e-1", "2", "-0", "0", "true", "null"];
const POINTERS = ["/t", "/u/0", "/n"];
/** Replicas and library programs need not agree, and the settings can change at any time. */
const SETTINGS = [
  { indexFields: ["/t", "/u/0"] },
  { indexFields: ["/t"] },
  { indexFields: ["/u/0", "/t"], indexSeparators: ":/" },
].map(secondaryIndexes);

let dynalite;
before(async () => {
  dynalite = await startDynalite();
});
after(() => dynalite.stop());

function newValue(random) {
  const scalar = () => random.pick(SCALARS);
  const object = `{"t": ${scalar()}, "u": [${scalar()}], "n":${scalar()}}`;
  const odd = [`${object}x`, object.slice(0, -1), `{"t":1,"t":${scalar()}}`, '{"u":{"0":1}}', "{}", "1", ""];
  return random.chance(0.7) ? object : random.pick(odd);
}

function newWhere(random) {
  const scalar = () => JSON.parse(random.pick(SCALARS));
  const condition = () =>
    random.pick([
      scalar(),
      scalar(),
      { in: Array.from({ length: random.between(0, 3) }, scalar) },
      { [random.pick(["gt", "gte", "lt", "lte"])]: random.pick([1, "x"]) },
      { exists: random.chance(0.5) },
    ]);
  return Object.fromEntries(
    Array.from({ length: random.pick([0, 1, 1, 1, 2]) }, () => [random.pick(POINTERS), condition()]),
  );
}

function meets(where, value) {
  let json;
  try {
    json = JSON.parse(value);
  } catch {
    return false;
  }
  return Object.entries(where).every(([pointer, wanted]) => {
    const found = pointer
      .split("/")
      .slice(1)
      .reduce((parent, step) => parent?.[step], json);
    if (wanted === null || typeof wanted !== "object") return found === wanted;
    const [[operator, operand]] = Object.entries(wanted);
    if (operator === "in") return operand.includes(found);
    if (operator === "exists") return (found !== undefined) === operand;
    const order = { gt: found > operand, gte: found >= operand, lt: found < operand, lte: found <= operand };
    return typeof found === typeof operand && order[operator];
  });
}

function newEntry(random, round) {
  // Some keys first appear late, and some go quiet early.
  const key = random.pick(KEYS.slice(Math.floor(round / 5), 8 + Math.floor(round / 2)));
  const stream = random.pick(STREAMS.slice(0, 2 + Math.floor(round / 2)));
  return {
    ...random.pick([{ key }, { key }, { key }, { key, op: "delete" }, { stream }, {}]),
    value: newValue(random),
  };
}

function newQuery(random, all) {
  const offset = () => random.between(0, all.length + 2);
  const time = () => random.pick(all).timestamp + random.between(-1, 1);
  const maybe = (probability, make) => (random.chance(probability) ? make() : undefined);
  return {
    key: maybe(0.2, () => random.pick(KEYS)),
    stream: maybe(0.2, () => random.pick(STREAMS)),
    subject: maybe(0.2, () => random.pick(SUBJECTS)),
    prefix: maybe(0.4, () => random.pick([...PREFIXES, ...WITH_SEPARATORS])),
    where: maybe(0.45, () => newWhere(random)),
    since: maybe(0.25, time),
    until: maybe(0.25, time),
    from: maybe(0.4, offset),
    before: maybe(0.3, offset),
    descending: random.chance(0.5),
    limit: random.pick([3, 20, 1000]),
    budgetMs: random.pick([0, undefined]),
  };
}

const passes = (
  { key, stream, subject, prefix, where, since = 0, until = Infinity, from = 0, before = Infinity },
  record,
) =>
  Object.entries({ key, stream, subject }).every(
    ([name, text]) => text === undefined || record[name] === text,
  ) &&
  (prefix === undefined || [record.key, record.stream].some((name) => name?.startsWith(prefix))) &&
  (where === undefined || meets(where, record.value)) &&
  record.timestamp >= since &&
  record.timestamp < until &&
  record.offset >= from &&
  record.offset < before;

async function checkQuery(source, query, all, start, seen) {
  const { key, stream, subject, prefix, where, since, until, from, before, descending, limit } = query;
  const asked = { ...query, where: where && parseWhere(JSON.stringify(where)) };
  const shown = JSON.stringify({ ...query, start });
  const { offsets, last, error } = await askAll(source, asked, (page, cursor) => {
    assert.ok((page.records.length <= limit && page.next !== cursor) || page.next >= page.tail, shown);
    for (const { offset, value } of page.records) assert.deepEqual(value, all[offset].value ?? value, shown);
    assert.equal(page.version, stream && all.filter((record) => record.stream === stream).length, shown);
  });
  // Only the log itself begins at its start. So does a range of time that begins after the log's first record.
  const isPlain = [key, stream, subject, prefix, where, since, until, from].every(
    (each) => each === undefined,
  );
  const floor = (isPlain && !(before <= start)) || since > all[start].timestamp ? start : 0;
  const matching = all.filter((record) => passes(query, record)).map(({ offset }) => offset);
  const expected = matching.filter((offset) => offset >= floor || stream !== undefined);
  if (descending) expected.reverse();
  if (error) {
    assert.ok(stream === undefined && Math.max(from ?? 0, floor) < start, shown);
    assert.deepEqual(offsets, descending ? expected.filter((offset) => offset >= start) : [], shown);
    return seen.add("a 410");
  }
  assert.deepEqual(offsets, expected, shown);
  if (descending || until !== undefined || before <= all.length) assert.equal(last.next, null, shown);
  else if (before === undefined) assert.equal(last.next, Math.max(all.length, from ?? 0), shown);
  if (offsets.length > 0) seen.add(offsets.some((offset) => offset < start) ? "a trimmed stream" : "a match");
}

async function checkState(source, key, before, all, start, seen) {
  const ofKey = all.filter((record) => record.key === key);
  const newest = ofKey.findLast(({ offset }) => !(offset >= before));
  const expected = newest?.op === "delete" ? undefined : newest;
  const shown = JSON.stringify({ key, before, start });
  try {
    const entry = await stateOf(source, key, { before });
    assert.deepEqual([entry?.offset, entry?.value], [expected?.offset, expected?.value], shown);
    if (entry?.offset < start) seen.add("a trimmed value");
  } catch (error) {
    if (error.code !== "offset_trimmed") throw error;
    const [latest] = await source.snapshots.list();
    assert.ok(before < latest.offset && !(newest?.offset >= start), shown);
  }
}

async function checkStreams(source, random, all) {
  const prefix = random.pick([undefined, "a", ...WITH_SEPARATORS.slice(0, 6)]);
  const [limit, budgetMs] = [random.pick([1, 2, 100]), random.pick([0, undefined])];
  const listed = [];
  for (let from = 0; from !== null; ) {
    const page = await listStreams(source, { prefix, from, limit, budgetMs });
    assert.ok(page.streams.length <= limit && page.next !== from);
    listed.push(...page.streams.map(({ name, version }) => [name, version]));
    from = page.next;
  }
  const inStreams = all.filter(({ stream }) => stream?.startsWith(prefix ?? ""));
  assert.deepEqual(listed, [...new Map(inStreams.map(({ stream, version }) => [stream, version]))], prefix);
}

/** The index stops after a few writes, as when its function runs out of time. */
function feedALittle(history, index, writes, secondary) {
  const stop = new AbortController();
  const feed = (...args) => index.feed(...args).finally(() => --writes === 0 && stop.abort());
  const [store, options] = [wrapped(index, { feed }), { signal: stop.signal }];
  return (secondary ? history.feedSecondary(store, secondary, options) : history.feed(store, options)).catch(
    (error) => {
      if (!stop.signal.aborted) throw error;
    },
  );
}

async function play(t, log, seed, seen) {
  const [random, history] = [seeded(seed), historyOn(log)];
  const { all, snapshots } = history;
  process.env.AWS_ENDPOINT_URL_DYNAMODB = dynalite.endpoint;
  const urls = [
    `sqlite:${scratchDirectory()}/index.db`,
    `dynamodb://${await createIndexTable(dynalite.endpoint)}`,
  ];
  const indexes = urls.map(indexStoreAt);
  t.after(() => Promise.all(indexes.map((index) => index.close())));
  let now = Date.now() - ROUNDS * 3 * 4 * MINUTE - 10 * MINUTE;
  const stamp = () => {
    now += random.between(0, 4 * MINUTE);
    return now + random.pick([-5 * MINUTE, 0, 0, 5 * MINUTE]);
  };
  for (let round = 0; round < ROUNDS; round++) {
    for (let batch = 0; batch < 2; batch++) {
      const entries = Array.from({ length: random.pick([1, 3, 12, 60]) }, () => newEntry(random, round));
      await history.commit(entries, { at: stamp(), subject: random.pick([...SUBJECTS, undefined]) });
    }
    if (round % 2 === 1) await history.checkpoint({ at: stamp(), keep: random.between(1, 2) });
    if (round > 4 && random.chance(0.4)) await history.trim();
    for (const index of indexes) {
      if (random.chance(0.15)) await history.beginRebuild(index);
      if (random.chance(0.7)) await feedALittle(history, index, random.pick([1, 2, 1000]));
      for (const secondary of (await index.state()) ? random.pick(SETTINGS) : []) {
        if (random.chance(0.8)) await feedALittle(history, index, random.pick([1, 2, 1000, 1000]), secondary);
      }
    }
    const { start } = await log.describe();
    for (const index of [...indexes, undefined]) {
      const offsets = async (term, ...rest) => {
        const listed = await index.offsets(term, ...rest);
        if (listed.length > 0) seen.add(`terms of ${/^[a-z]+/.exec(term)}`);
        return listed;
      };
      const secondaries = random.pick(SETTINGS);
      const source = { log, snapshots, index: index && wrapped(index, { offsets }), secondaries };
      await checkStreams(source, random, all);
      for (let asked = 0; asked < 8; asked++) {
        await checkQuery(source, newQuery(random, all), all, start, seen);
        const before = random.pick([undefined, random.between(0, all.length)]);
        await checkState(source, random.pick(KEYS), before, all, start, seen);
      }
      const state = await index?.state();
      if (state?.rebuild) seen.add("a rebuild");
      if (state?.position < all.length) seen.add("a lag");
    }
  }
}

onBothLogs("queries", (newRig) => {
  test("every answer equals a filter of the history, with either index store and with none", async (t) => {
    const seen = new Set();
    for (let seed = 1; seed <= SEEDS; seed++) await play(t, (await newRig(t)).log, seed, seen);
    const cases = ["a 410", "a lag", "a match", "a rebuild", "a trimmed stream", "a trimmed value"];
    const terms = ["field", "key", "prefix", "stream", "streams", "subject"].map(
      (each) => `terms of ${each}`,
    );
    assert.deepEqual([...seen].sort(), [...cases, ...terms]);
  });
});
