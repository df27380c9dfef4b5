// Subscriptions on a log that has lost records: by themselves, and with a restore's help.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Checkpointer } from "../../shared/journal/checkpoint/checkpointer.ts";
import { systemClock } from "../../shared/journal/clock.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { adoptSnapshots } from "../../shared/journal/restore/adopt.ts";
import { adoptSubscriptions } from "../../shared/journal/restore/adopt-subscriptions.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { withMarks } from "../../shared/journal/subscriptions/marks.ts";
import { parkedPage, unparkEntries } from "../../shared/journal/subscriptions/parked.ts";
import { checkedAck, checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { StoredSubscription } from "../../shared/journal/subscriptions/stored.ts";
import { assemble } from "../../shared/library/assemble.ts";
import { storesAt } from "../../shared/library/stores.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { seeded } from "../faults/random.ts";
import { drain } from "../support/draining.ts";
import { MemoryFileStore } from "../support/snapshots.ts";
import { wrapped } from "../support/wrapped.ts";

const named = (era, from, to) => Array.from({ length: to - from }, (_, n) => `${era} ${from + n}`);
const offsetIn = (text) => Number(text.split(" ")[1]);
const { signal } = new AbortController();
let time = Date.UTC(2030, 0);

/** A log in memory. `id` stands for that of a file which is copied. Entries at even offsets have the prefix `even/`. */
function journalOn(t, { store = subscriptionStoreAt("sqlite::memory:"), snapshotStore, id } = {}) {
  const own = new SqliteLog(":memory:");
  t.after(() => Promise.all([own.close(), store.close()]));
  const describe = async (options) => ({ ...(await own.describe(options)), id });
  const log = id ? wrapped(own, { id, describe }) : own;
  const { source, writer } = assemble(log, { ...storesAt({}), snapshotStore }, {});
  const parts = { store, source, clock: systemClock };
  const append = async (records, timestamps) =>
    records.length > 0 && own.append(await own.ticket(), records, { timestamps });
  return {
    log,
    parts,
    writer,
    append,
    async commit(era, count) {
      const { tail } = await log.describe();
      const texts = named(era, tail, tail + count);
      const entries = texts.map((text, n) => ({
        key: `${(tail + n) % 2 ? "odd" : "even"}/${tail + n}`,
        value: Buffer.from(text),
      }));
      await append(
        new RecordFormat(log.topic).encodeEntries(entries, {}),
        texts.map(() => time++),
      );
      return texts;
    },
    /** A log on the same stores with the records below `cut`. */
    async copy(cut, { keepsId } = {}) {
      const next = journalOn(t, { store, snapshotStore, id: keepsId && (await log.describe()).id });
      const records = (await log.read(0, { limit: 10_000 })).records.slice(0, cut);
      await next.append(
        records,
        records.map(({ timestamp }) => timestamp),
      );
      return next;
    },
    create: (definition = {}, name = "s") =>
      new Catalog(parts).put(name, checkedSubscription(definition), {}),
    drain: (fails, name = "s") => drain(parts, name, fails),
    state: async (name = "s") => (await new StoredSubscription(parts, name).load({})).value,
    parked: async () => (await parkedPage(parts, "s", {})).parked.map(({ reason }) => reason),
    adopt: async (more) =>
      adoptSubscriptions({ log, state: await log.describe(), discard: false, signal, ...more }, parts),
  };
}

test("after any series of losses, no entry is skipped, few repeat, and none comes from before `from`", async (t) => {
  for (let seed = 1; seed <= 30; seed++) {
    const random = seeded(seed);
    const upTo = (most) => random.between(0, most);
    let journal = journalOn(t);
    let history = await journal.commit("old", upTo(60));
    const filters = seed % 2 ? { prefix: "even/" } : {};
    const matches = (text) => !filters.prefix || offsetIn(text) % 2 === 0;
    let from = seed % 3 ? history.length : 0;
    await journal.create({ filters, from: seed % 3 ? "latest" : "earliest" });
    let [due, mayRepeat] = [history.slice(from), []];
    for (let round = 0; round < 4; round++) {
      for (let batches = 1 + upTo(3); batches > 0; batches--) {
        const added = await journal.commit(`round${round}`, 1 + upTo(60));
        history.push(...added);
        const came = (await journal.drain()).filter((text) => !mayRepeat.includes(text));
        assert.deepEqual(came, [...due, ...added].filter(matches), `seed ${seed}, round ${round}`);
        [due, mayRepeat] = [[], []];
      }
      // One record stays, since a log that shares none is another journal's.
      const cut = Math.max(1, history.length - upTo(upTo(history.length)));
      const [old, how] = [journal, random.pick(["file", "put back", "copied"])];
      journal = await old.copy(cut, { keepsId: how === "put back" });
      if (how === "copied") await journal.adopt({ predecessor: old.log.id });
      const floor = Math.max(cut >= from ? from : 0, cut - 2 * (history.length - cut));
      mayRepeat = how === "copied" ? [] : history.slice(floor, cut);
      history = history.slice(0, cut);
      from = Math.min(from, how === "copied" ? cut : floor);
    }
  }
});

test("a million records leave a few dozen marks", () => {
  let marks = [];
  for (let offset = 0; offset < 1_000_000; offset += 1000) {
    const records = Array.from({ length: 20 }, (_, n) => ({
      type: "checkpoint",
      offset: offset + 980 + n,
      timestamp: 1,
    }));
    marks = withMarks(marks, records);
    assert.ok(marks.length <= 32, `${marks.length} marks at offset ${offset}`);
  }
});

for (const keepsId of [false, true]) {
  test(`what was parked, pending or leased beyond the cut is forgotten, ${keepsId ? "under the same id" : "in a new log"}`, async (t) => {
    const old = journalOn(t);
    await old.create({ maxAttempts: 1 });
    await old.commit("old", 30);
    await old.drain((text) => [1, 27, 28].includes(offsetIn(text)));
    await unparkEntries(old.parts, "s", "retry", { offsets: [28] });
    const { lease } = await new Delivery(old.parts, "s").receive({ limit: 10, waitMs: 0 });
    await unparkEntries(old.parts, "s", "retry", { offsets: [27] });
    await old.commit("old", 1);

    const next = await old.copy(26, { keepsId });
    const added = await next.commit("new", 10);
    assert.deepEqual(await next.parked(), ["old 1"]);
    await assert.rejects(new Delivery(next.parts, "s").ack(checkedAck({ lease }), {}), {
      code: "lease_lost",
    });
    assert.deepEqual(
      (await next.drain()).filter((text) => offsetIn(text) >= 26),
      added,
    );
  });
}

test("a copy that was put back and written to is not taken for a part of the subscription's own log", async (t) => {
  const old = journalOn(t);
  await old.create();
  await old.commit("old", 100);
  await old.drain();
  // Between two marks, so that no mark shows where the logs part.
  const [before, after] = (await old.state()).marks.slice(0, 2).map((mark) => Number.parseInt(mark, 10));
  const putBack = await old.copy(before + 1, { keepsId: true });
  const added = await putBack.commit("new", after - before - 1);
  assert.ok(added.length > 0);
  const restored = await putBack.copy(after);
  await restored.adopt({ predecessor: old.log.id });
  assert.deepEqual(await restored.drain(), added);
});

test("a restore drops the reasons of lost entries, and erases those that the history's requests name", async (t) => {
  const old = journalOn(t);
  await old.create({ maxAttempts: 1 });
  await old.commit("old", 3);
  await old.drain(() => true);
  const next = await old.copy(2);
  const value = Buffer.from(JSON.stringify({ offsets: "0", reason: "asked" }));
  await next.adopt({ predecessor: old.log.id, requests: [{ type: "entry", op: "erase", offset: 2, value }] });
  assert.deepEqual((await next.parts.store.get("subscription-reasons/s")).text.match(/old \d/g), ["old 1"]);
});

test("a replica on the old log cannot take the subscription back, and delivers nothing", async (t) => {
  const old = journalOn(t);
  await old.create();
  await old.commit("old", 5);
  await old.drain();
  const next = await old.copy(5);
  assert.deepEqual(await next.adopt({ predecessor: old.log.id }), {
    outcome: "moved",
    detail: "Going on where they were: s.",
  });
  await old.commit("stray", 1);
  await assert.rejects(old.drain(), { code: "journal_mismatch" });
  const added = await next.commit("new", 2);
  assert.deepEqual(await next.drain(), added);
  assert.equal((await next.adopt({ predecessor: old.log.id })).outcome, "unchanged");
});

test("an unrelated journal, even a trimmed one, leaves a subscription alone, and a restore names it", async (t) => {
  const owner = journalOn(t);
  await owner.create({}, "idle");
  await owner.create();
  await owner.commit("own", 20);
  await owner.drain();
  const before = [await owner.state(), await owner.state("idle")];
  const other = journalOn(t, { store: owner.parts.store });
  await other.commit("other", 30);
  await other.log.trim(10);
  await assert.rejects(other.drain(), { code: "journal_mismatch" });
  const left = await other.adopt();
  assert.match(`${left.outcome}: ${left.detail}`, /^left: Refused until they are deleted.*: idle, s\.$/);
  assert.deepEqual(await other.adopt({ discard: true }), { ...left, outcome: "unchanged" });
  assert.deepEqual([await owner.state(), await owner.state("idle")], before);
  assert.equal(await journalOn(t).adopt(), undefined, "with none, there is nothing to report");
});

test("a rehearsal's log that runs with the live stores takes no subscription, until it has the snapshots", async (t) => {
  const snapshotStore = new MemoryFileStore();
  const live = journalOn(t, { snapshotStore });
  await live.create();
  await live.commit("old", 5);
  await live.writer.checkpoint();
  await new Checkpointer({ store: snapshotStore, log: live.log }).run({});
  const scratch = await live.copy(6);
  await live.commit("live", 2);
  await live.drain();
  const before = await live.state();
  await assert.rejects(scratch.drain(), { code: "journal_mismatch" });
  assert.equal((await new Catalog(scratch.parts).get("s", {})).error, "journal_mismatch");
  assert.deepEqual(await live.state(), before);

  await adoptSnapshots({ log: scratch.log, state: await scratch.log.describe(), signal }, snapshotStore);
  const added = await scratch.commit("new", 2);
  assert.deepEqual((await scratch.drain()).slice(-2), added);
});
