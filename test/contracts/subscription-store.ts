// What every subscription store must do, and what subscriptions then promise on it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { subscriptionRig } from "../support/subscription-rig.ts";

const at = (revision, text = revision) => ({ text, revision });

/** `create` makes an empty store, and resolves to a function that opens it, as another process would. */
export function subscriptionStoreContract(create) {
  async function stores(t) {
    const open = await create();
    const both = [open(), open()];
    t.after(() => Promise.all(both.map((store) => store.close())));
    return both;
  }

  test("a write takes effect only on the revision that it expects", async (t) => {
    const [store, other] = await stores(t);
    assert.equal(await store.get("subscription/a"), undefined);
    assert.equal(await store.put("subscription/a", at("1"), "0"), false);
    assert.equal(await store.put("subscription/a", at("1"), undefined), true);
    assert.equal(await other.put("subscription/a", at("2"), undefined), false);
    assert.equal(await other.put("subscription/a", at("2"), "0"), false);
    assert.equal(await other.put("subscription/a", at("2"), "1", { mayLose: true }), true);
    assert.deepEqual(await store.get("subscription/a"), at("2"));
    assert.equal(await store.get("subscription/A"), undefined);
    assert.equal(await store.delete("subscription/a", "1"), false);
    assert.equal(await store.delete("subscription/a", "2"), true);
    assert.equal(await other.put("subscription/a", at("3"), "2"), false);
    assert.equal(await other.get("subscription/a"), undefined);
  });

  test("of many writers, one wins", async (t) => {
    const both = await stores(t);
    for (const expected of [undefined, "first"]) {
      const tries = Array.from({ length: 8 }, (_, n) => at(`${expected}-${n}`));
      const won = await Promise.all(tries.map((each, n) => both[n % 2].put("subscriptions", each, expected)));
      assert.equal(won.filter(Boolean).length, 1);
      const winner = tries[won.indexOf(true)];
      assert.deepEqual(await both[0].get("subscriptions"), winner);
      await both[0].put("subscriptions", at("first"), winner.revision);
    }
  });

  test("it holds the largest document, with any text", async (t) => {
    const [store, other] = await stores(t);
    const document = at("1", `'";--\\u0000é😀`.padEnd(389_990, "x"));
    await store.put("subscriptions", document, undefined);
    assert.deepEqual(await other.get("subscriptions"), document);
  });

  test("an abort ends a call", async (t) => {
    const [store] = await stores(t);
    const options = { signal: AbortSignal.abort(new Error("stop")) };
    await assert.rejects(store.put("subscriptions", at("1"), undefined, options), { message: "stop" });
    assert.equal(await store.get("subscriptions"), undefined);
  });

  test("workers at once get each entry once, in the order of its key, and park what keeps failing", async (t) => {
    const rig = subscriptionRig(t, { store: (await create())() });
    const keys = Array.from({ length: 60 }, (_, n) => (n === 30 ? "bad" : `k${n % 9}`));
    await rig.commit(...keys);
    await Promise.all([rig.create({ maxAttempts: 1 }), rig.create({ maxAttempts: 1 }, "other")]);
    const handled = [];
    const work = async () => {
      for await (const batch of rig.batches(5)) {
        handled.push(...batch.offsets);
        await batch.ack({ failed: batch.offsets.includes(30) ? [{ offset: 30, reason: "why" }] : [] });
      }
    };
    await Promise.all([work(), work(), work()]);
    assert.deepEqual(
      Map.groupBy(handled, (offset) => keys[offset]),
      Map.groupBy(keys.keys(), (offset) => keys[offset]),
    );
    assert.partialDeepStrictEqual(await rig.catalog.list({}), [
      { name: "other", position: 0, lag: 60 },
      { name: "s", position: 60, lag: 0, parked: 1 },
    ]);
    assert.partialDeepStrictEqual(await rig.parked(), [{ offset: 30, reason: "why", attempts: 1 }]);

    await rig.catalog.delete("s", {});
    assert.deepEqual(await rig.catalog.listing({}), [{ name: "other" }]);
    assert.equal(await rig.parts.store.get("subscription-reasons/s"), undefined);
  });
}
