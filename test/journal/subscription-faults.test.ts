// Faults that the simulation meets only in some of its runs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { subscriptionRig } from "../support/subscription-rig.ts";
import { wrapped } from "../support/wrapped.ts";

test("a lease whose write took effect and was refused is not acknowledged with the next", async (t) => {
  const rig = subscriptionRig(t);
  await rig.commit("a", "b");
  await rig.create();
  const { store } = rig.parts;
  let puts = 0;
  rig.parts.store = wrapped(store, { put: async (...args) => (await store.put(...args)) && puts++ > 0 });
  assert.deepEqual(await rig.drain(), [1]);
  rig.pass(30_000);
  assert.deepEqual(await rig.drain(), [0]);
});

/** The log loses its records from `cut` on, and has others there. */
function restore(rig, cut, id) {
  const { log } = rig.parts.source;
  const anew = (record) => (record.offset < cut ? record : { ...record, value: Buffer.from("new") });
  rig.parts.source = {
    log: wrapped(log, {
      id,
      describe: async (options) => ({ ...(await log.describe(options)), id: id ?? log.id }),
      async read(...args) {
        const page = await log.read(...args);
        return { ...page, records: page.records.map(anew) };
      },
    }),
  };
}

test("a restore that keeps all before `from` never takes a subscription below that", async (t) => {
  const rig = subscriptionRig(t);
  await rig.commit(...Array(100).fill("a"));
  await rig.create({ from: "latest" });
  await rig.commit(...Array(60).fill("a"));
  await rig.drain();
  restore(rig, 101, "restored");
  assert.equal((await rig.drain())[0], 100);
});

test("a subscription goes on after a restore that has lost its first match", async (t) => {
  const rig = subscriptionRig(t);
  await rig.create({ filters: { key: "b" } });
  await rig.commit("a", "a", "b");
  await rig.drain();
  restore(rig, 1, "restored");
  assert.deepEqual(await rig.drain(), [2]);
});

test("a subscription's position goes back with a log that is put back, before any worker asks", async (t) => {
  const rig = subscriptionRig(t);
  await rig.create();
  await rig.commit("a", "a");
  await rig.drain();
  restore(rig, 1);
  assert.equal((await rig.status()).position, 1);
});

test("one whose creation had to be repeated stays listed, though its predecessor's deletion lands late", async (t) => {
  const rig = subscriptionRig(t);
  await rig.create();
  const { store } = rig.parts;
  let late;
  const through = (put) => new Catalog({ ...rig.parts, store: wrapped(store, { put }) });
  await through(async (...args) => (late = () => store.put(...args))).delete("s", {});
  const unanswered = through((...args) => store.put(...args).then(() => Promise.reject(new Error("lost"))));
  await assert.rejects(unanswered.put("s", checkedSubscription({}), {}), { message: "lost" });
  await rig.create();
  await late();
  assert.deepEqual(await rig.catalog.needs({}), [{ name: "s", offset: 0 }]);
});

test("what a slow replica read before a restore does not stand in for the new entries at those offsets", async (t) => {
  const rig = subscriptionRig(t);
  await rig.commit("a", "a", "a");
  await rig.create();
  await rig.drain();
  await rig.commit("a", "a");
  const { store } = rig.parts;
  let overtaking;
  async function overtake() {
    restore(rig, 1, "restored");
    await (await rig.receive(2)).ack();
  }
  async function put(...args) {
    overtaking ??= overtake();
    await overtaking;
    return store.put(...args);
  }
  const slow = new Delivery({ ...rig.parts, store: wrapped(store, { put }) }, "s");
  await assert.rejects(slow.receive({ limit: 2, waitMs: 20_000 }), { code: "journal_mismatch" });
  assert.deepEqual(await rig.drain(), [3, 4]);
});
