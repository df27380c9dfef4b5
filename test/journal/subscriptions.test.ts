import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../shared/journal/limits.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { laneOf } from "../../shared/journal/subscriptions/lanes.ts";
import { LANES } from "../../shared/journal/subscriptions/state.ts";
import { subscriptionRig } from "../support/subscription-rig.ts";
import { wrapped } from "../support/wrapped.ts";

const LEASE_MS = 30_000;
const range = (count, each = (n) => n) => Array.from({ length: count }, (_, n) => each(n));
const sorted = (offsets) => offsets.toSorted((a, b) => a - b);
const failing = (...offsets) => ({ failed: offsets.map((offset) => ({ offset, reason: "no" })) });

/** `a` and `twin` share a lane, and `b` has another. */
const [a, b] = ["a", "b"];
const twin = range(1000, (n) => `k${n}`).find((key) => laneOf({ key }, LANES) === laneOf({ key: a }, LANES));

async function started(t, keys, definition) {
  const rig = subscriptionRig(t);
  await rig.commit(...keys);
  await rig.create(definition);
  return rig;
}

test("a name's lane never changes, and names that differ by a digit spread over all lanes", () => {
  assert.deepEqual(
    ["a", "b", "order-1", "é😀"].map((key) => laneOf({ key }, 32)),
    [0, 9, 18, 13],
  );
  const sizes = Map.groupBy(range(3200), (n) => laneOf({ stream: `order-${n}` }, 32)).values();
  assert.equal(sizes.filter(({ length }) => length > 60 && length < 140).toArray().length, 32);
});

test("no name is under two leases, and each worker leaves a share for the next", async (t) => {
  const rig = await started(
    t,
    range(80, (n) => `k${n % 8}`),
  );
  const batches = [await rig.receive(), await rig.receive(), await rig.receive()];
  const keys = batches.flatMap(({ entries }) => [...new Set(entries.map(({ key }) => key))]);
  assert.ok(batches.every(({ entries }) => entries.length >= 10));
  assert.equal(new Set(keys).size, keys.length);
  assert.partialDeepStrictEqual(await rig.status(), { position: 0, lag: 80, leases: 3 });
  for (const batch of batches) await batch.ack();
  assert.deepEqual(sorted([...batches.flatMap(({ offsets }) => offsets), ...(await rig.drain())]), range(80));
  assert.partialDeepStrictEqual(await rig.status(), { position: 80, lag: 0, leases: 0 });
});

test("a lease holds its name's later entries back, and no others, however far ahead they are", async (t) => {
  const rig = await started(t, [...range(3000, () => a), b]);
  const first = await rig.receive(1);
  assert.deepEqual([first.offsets, await rig.drain(undefined, 1)], [[0], [3000]]);
  await first.ack();
  assert.deepEqual(
    await rig.drain(),
    range(2999, (n) => n + 1),
  );
});

test("it passes over markers and what does not match, so its lag ends at 0", async (t) => {
  const rig = await started(t, ["x/1", "y/1", undefined, "x/2", "y/2"], { filters: { prefix: "x/" } });
  await rig.writer.checkpoint();
  await rig.create({}, "all");
  assert.deepEqual(sorted(await rig.drain()), [0, 3]);
  assert.deepEqual(sorted(await rig.drain(undefined, 1000, "all")), range(5));
  assert.partialDeepStrictEqual(await rig.catalog.list({}), [{ lag: 0 }, { lag: 0 }]);
});

test("a failure repeats its own name's later entries, and no other name's in its lane", async (t) => {
  const rig = await started(t, [a, twin, a, twin, a]);
  const batch = await rig.receive();
  assert.deepEqual(batch.offsets, range(5));
  await batch.ack(failing(2));
  await rig.commit(b);
  assert.deepEqual(await rig.drain(), [5]);
  assert.partialDeepStrictEqual(await rig.status(), { position: 2, failing: 1 });
  rig.pass(250);
  assert.deepEqual(await rig.drain(), [2, 4]);
  assert.partialDeepStrictEqual(await rig.status(), { position: 6, failing: 0 });
});

test("the wait doubles, and after maxAttempts the entry is parked and its name goes on", async (t) => {
  const rig = await started(t, [a, a], { maxAttempts: 3 });
  for (const waitMs of [250, 500]) {
    // The later one is not to blame, although a careless worker reports it too.
    await (await rig.receive()).ack(failing(0, 1));
    rig.pass(waitMs - 1);
    assert.deepEqual((await rig.receive()).offsets, []);
    rig.pass(1);
  }
  await (await rig.receive()).ack(failing(0, 1));
  assert.deepEqual(await rig.drain(), [1]);
  assert.partialDeepStrictEqual(await rig.status(), { position: 2, parked: 1, failing: 0 });
  assert.partialDeepStrictEqual(await rig.parked(), [
    { offset: 0, reason: "no", attempts: 3, entry: { key: a } },
  ]);
  assert.deepEqual(await rig.catalog.needs({}), [{ name: "s", offset: 0 }]);

  assert.equal(await rig.unpark("retry"), 1);
  assert.deepEqual(await rig.drain(() => true), [0]);
  assert.partialDeepStrictEqual(await rig.status(), { position: 0, parked: 0, failing: 1 });
});

test("a retry or a discard takes only the offsets that it names, and a retry waits for its lane's lease", async (t) => {
  const rig = await started(t, [a, b, "c"], { maxAttempts: 1 });
  await rig.drain(() => true);
  await rig.commit(a);
  const held = await rig.receive();
  assert.deepEqual([await rig.unpark("retry", [0, 3]), await rig.unpark("discard", [1])], [1, 1]);
  assert.deepEqual(await rig.drain(), []);
  await held.ack();
  assert.deepEqual(await rig.drain(), [0]);
  assert.partialDeepStrictEqual(await rig.parked(), [{ offset: 2, reason: "no" }]);
  assert.equal((await rig.status()).parked, 1);
});

test("what is given back counts no attempt, and keeps its order", async (t) => {
  const rig = await started(t, [a, a, a], { maxAttempts: 1 });
  await (await rig.receive()).ack({ unhandled: [1] });
  assert.deepEqual(await rig.drain(), [1, 2]);
  assert.equal((await rig.status()).parked, 0);
});

test("a silent worker holds its share for one lease, and can then neither acknowledge nor renew", async (t) => {
  const rig = await started(t, [a], { maxAttempts: 1 });
  const frozen = await rig.receive();
  rig.pass(LEASE_MS - 1);
  assert.deepEqual(await rig.drain(), []);
  rig.pass(1);
  await assert.rejects(frozen.ack(), { code: "lease_lost" });
  const next = await rig.receive();
  assert.deepEqual(next.offsets, [0]);
  await assert.rejects(frozen.renew(), { code: "lease_lost" });
  await assert.rejects(frozen.ack(failing(0)), { code: "lease_lost" });
  await assert.rejects(frozen.ack({ lease: "__proto__" }), { code: "lease_lost" });
  await next.ack();
  await assert.rejects(next.ack(), { code: "lease_lost" });
  assert.partialDeepStrictEqual(await rig.status(), { position: 1, parked: 0 });
});

test("a lease that is renewed lasts", async (t) => {
  const rig = await started(t, [a]);
  const slow = await rig.receive();
  for (let turn = 0; turn < 3; turn++) {
    rig.pass(LEASE_MS - 1);
    assert.equal(await slow.renew(), LEASE_MS);
    assert.deepEqual(await rig.drain(), []);
  }
  await slow.ack();
});

test("an entry that kills its worker is parked, and those of its batch are not", async (t) => {
  const keys = [a, a, twin, a, ...range(20, (n) => `other-${n}`)];
  const rig = await started(t, keys, { maxAttempts: 2 });
  const handled = [];
  const rounds = [];
  for (let round = 0; round < 5; round++, rig.pass(LEASE_MS + 1000)) {
    for await (const batch of rig.batches()) {
      if (batch.offsets.includes(1)) continue;
      handled.push(...batch.offsets);
      await batch.ack();
    }
    rounds.push(handled.length);
  }
  assert.deepEqual(sorted(handled), range(24).toSpliced(1, 1));
  const inItsLane = keys.filter((key) => laneOf({ key }, LANES) === laneOf({ key: a }, LANES)).length;
  assert.equal(rounds[1], 24 - inItsLane + 1);
  assert.partialDeepStrictEqual(await rig.parked(), [
    { offset: 1, attempts: 2, reason: "Its worker died or stopped answering." },
  ]);
  assert.equal((await rig.status()).parked, 1);
});

test("an acknowledgement that names an offset outside its lease changes nothing", async (t) => {
  const rig = await started(t, [a, b]);
  const batch = await rig.receive(1);
  await assert.rejects(batch.ack(failing(1)), { message: "failed has 1, which is not in the lease." });
  await assert.rejects(batch.ack({ unhandled: [7] }), { message: /^unhandled has 7/ });
  assert.partialDeepStrictEqual(await rig.status(), { position: 0, leases: 1 });
});

test("with the most parked entries and the longest reasons, a failure holds its lane until there is room", async (t) => {
  const rig = subscriptionRig(t);
  let largest = 0;
  const { store } = rig.parts;
  rig.parts.store = wrapped(store, {
    put(id, next, ...rest) {
      largest = Math.max(largest, Buffer.byteLength(next.text));
      return store.put(id, next, ...rest);
    },
  });
  await rig.commit(...range(LIMITS.parkedEntries + 1, () => undefined));
  await rig.create({ maxAttempts: 1 });
  const reason = `\0\ud800${"😀".repeat(200)}`;
  for await (const batch of rig.batches())
    await batch.ack({ failed: batch.offsets.map((offset) => ({ offset, reason })) });
  assert.partialDeepStrictEqual(await rig.status(), { parked: 1000, failing: 1, error: "too_many_parked" });
  assert.equal((await rig.parked())[0].reason, `\0\ufffd${"😀".repeat(61)}`);
  assert.ok(largest > 300_000 && largest < 350_000, `${largest}`);
  await rig.unpark("discard");
  assert.equal((await rig.drain()).length, 1);
  assert.equal((await rig.status()).error, undefined);
});

test("an outage stops every lane and parks nothing, and a batch that succeeds afterwards ends it", async (t) => {
  const rig = await started(t, [a, b], { maxAttempts: 1 });
  const [first, second] = [await rig.receive(1), await rig.receive(1)];
  await first.ack({ unhandled: [0] }, { outage: { detail: "Down.", until: rig.parts.clock.now() + 5000 } });
  await second.ack();
  assert.deepEqual(await rig.drain(), []);
  assert.equal((await rig.status()).error, "target_unavailable");
  rig.pass(5000);
  assert.deepEqual(await rig.drain(), [0]);
  assert.equal((await rig.status()).error, undefined);
});

test("one that exists keeps its position and takes new limits, but no other filters", async (t) => {
  const where = '{"/n": {"in": [1, 12345678901234567890]}, "/t": "x"}';
  const rig = await started(t, [a, a], { filters: { where }, from: 1, leaseSeconds: 5 });
  const same = { where: '{"/t":"\\u0078","/n":{"in":[12345678901234567890,1.0]}}' };
  assert.partialDeepStrictEqual(await rig.create({ filters: same, from: "latest", maxAttempts: 2 }), {
    filters: { where },
    ...{ from: 1, position: 1, maxAttempts: 2, leaseSeconds: 5 },
  });
  for (const other of [{}, { filters: { where: where.replace("890", "891") } }, { filters: same, to: "x" }])
    await assert.rejects(rig.create(other), { code: "subscription_conflict" });
});

test("a lease of a deleted subscription means nothing to its successor", async (t) => {
  const rig = await started(t, [a]);
  const old = await rig.receive();
  await rig.catalog.delete("s", {});
  await assert.rejects(old.ack(), { code: "not_found" });
  await rig.create();
  await assert.rejects(old.ack(), { code: "lease_lost" });
  assert.deepEqual(await rig.drain(), [0]);
});

test("one that is created while its predecessor is being deleted stays listed", async (t) => {
  const rig = await started(t, [a]);
  const { store } = rig.parts;
  let isFirst = true;
  const racing = wrapped(store, {
    async put(id, ...rest) {
      if (id === "subscriptions" && isFirst) [isFirst] = [false, await rig.create()];
      return store.put(id, ...rest);
    },
  });
  await new Catalog({ ...rig.parts, store: racing }).delete("s", {});
  assert.deepEqual([isFirst, await rig.catalog.needs({})], [false, [{ name: "s", offset: 0 }]]);
});

test("there is a limit to subscriptions, and a newer or damaged document is refused", async (t) => {
  const rig = subscriptionRig(t);
  const put = (id, text) => rig.parts.store.put(id, { text, revision: "1" }, undefined);
  const value = range(LIMITS.subscriptions, (n) => ({ name: `s${n}` }));
  await put("subscriptions", JSON.stringify({ format: 1, value }));
  await assert.rejects(rig.create(), { message: /more than the limit of 1000/ });
  await assert.rejects(rig.catalog.delete("s0", {}), { code: "not_found" });
  await rig.create();
  await put("subscription/new", '{"format":2}');
  await put("subscription/torn", '{"format":1,"val');
  await assert.rejects(rig.receive(1, "new"), { code: "invalid_version" });
  await assert.rejects(rig.receive(1, "torn"), { code: "corrupt_data" });
});

test("a worker that begins ends the waits under way, since their callers may be dead", async (t) => {
  const rig = subscriptionRig(t);
  await rig.create();
  const { promise: isWaiting, resolve: onWait } = Promise.withResolvers();
  const waiting = new Delivery(rig.parts, "s").receive({ limit: 1, waitMs: 20_000, onWait });
  await isWaiting;
  await rig.create();
  await rig.commit(a);
  assert.deepEqual([(await waiting).lease, await rig.drain()], [null, [0]]);
});
