import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Webhook } from "standardwebhooks";
import * as read from "../../functions/read.ts";
import { freePort } from "../../infra/local/ports.ts";
import { endProcess, spawnOwned } from "../../infra/local/processes.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { unparkEntries } from "../../shared/journal/subscriptions/parked.ts";
import { settlePush } from "../../shared/journal/subscriptions/stalls.ts";
import { replaceStores } from "../../shared/server/journal.ts";
import { openInvoker } from "../../shared/server/lambda/invoker.ts";
import { callHandler } from "../support/call-handler.ts";
import { stackWithClient } from "../support/client.ts";
import { byName, offsetsOf, pushing, receiver, SECRET } from "../support/pushes.ts";
import { replayFunction } from "../support/replay-function.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { many, put, testJournal } from "../support/sink-journal.ts";

const never = () => new Promise(() => {});
const to = (hook) => ({ JOURNAL_TARGETS: `hook=${hook.url}` });

// They mostly wait.
describe("pushes", { concurrency: true }, () => {
  test("a server pushes the API's records, signed with each secret, and takes up a retry by itself", async (t) => {
    const older = `whsec_${Buffer.alloc(24, 2).toString("base64")}`;
    const hook = await receiver(t, ({ offset }) => (offset === 1 ? 422 : 204));
    const environment = { ...to(hook), JOURNAL_WEBHOOK_SECRET: `${older},${SECRET}` };
    const { client, stack } = await stackWithClient(t, { environment });
    await client.commit({ key: "a", json: { total: 5 } });
    await client.commit({ key: "b", text: "refused" });
    await client.commit({ key: "b", bytes: new Uint8Array([255]) });
    await client.createSubscription("shop/hook", { to: "hook", maxAttempts: 2 });

    await eventually(async () => assert.equal((await client.subscription("shop/hook")).lag, 0));
    assert.deepEqual(byName(hook.tries), { a: [0], b: [1, 1, 2] });
    const { parked } = await client.parked("shop/hook");
    assert.deepEqual(
      parked.map(({ offset, reason }) => [offset, reason]),
      [[1, "The webhook answered 422."]],
    );
    hook.answer = () => 204;
    await client.retryParked("shop/hook");
    await eventually(() => assert.equal(hook.taken.length, 3));

    const { entries } = (await stack.call("GET", "/v1/entries?from=0")).body;
    for (const { body, headers, offset } of hook.taken) {
      assert.deepEqual(new Webhook(older).verify(body, headers), entries[offset]);
      assert.equal(headers["journal-subscription"], "shop/hook");
    }
    assert.equal(new Set(hook.tries.map(({ id }) => id)).size, 3);
    assert.doesNotMatch(stack.logs.join(), /hunter2/);
  });

  test("a server that stops gives back what it holds, and the next one goes on", async (t) => {
    const hook = await receiver(t, never);
    const environment = { ...to(hook), JOURNAL_WEBHOOK_SECRET: SECRET };
    const { client, stack } = await stackWithClient(t, { environment });
    await client.createSubscription("hook", { to: "hook", leaseSeconds: 3600 });
    await client.commit({ key: "a", text: "1" });
    await eventually(() => assert.equal(hook.tries.length, 1));
    await stack.stop();
    hook.answer = () => 204;
    await stackWithClient(t, { environment, data: stack.data });
    await eventually(() => assert.equal(hook.taken.length, 1));
  });

  test("a sink that fails does not keep the pusher from starting, nor the reverse", async (t) => {
    const settings = { ...to(await receiver(t)), JOURNAL_SINKS: "bad=module:none.mjs" };
    const { replay, subscribe, environment } = await pushing(t, settings);
    await subscribe("hook");
    await assert.rejects(replay.invoke({ advancedTo: 0 }), /none\.mjs/);
    assert.deepEqual(replay.started, [{ name: "replay", event: { push: "once" } }]);

    const other = replayFunction(t, { ...environment, JOURNAL_SINKS: "" });
    other.runtime.provide(openInvoker, () => Promise.reject(new Error("Throttled.")));
    await other.invoke({ advancedTo: 0 });
    assert.match(other.logs.join(), /pusher not started/);
  });

  test("a target that is down, throttles or is misconfigured is waited for, and parks nothing", async (t) => {
    const ways = ["500", "503", "429", "401", "403", "404", "302", "308", "hang-up"];
    const wayOf = ({ headers }) => headers["journal-subscription"];
    const hook = await receiver(t, (message, response) =>
      wayOf(message) === "hang-up"
        ? void response.destroy()
        : [Number(wayOf(message)), { location: "/elsewhere" }],
    );
    const of = (way, messages) => messages.filter((message) => wayOf(message) === way);
    const { journal, subscribe, status, replay } = await pushing(t, to(hook));
    for (const way of ways) await subscribe(way, { to: "hook", maxAttempts: 1 });
    await journal.commit([put("a"), put("b"), put("a")]);
    void replay.invoke({ push: "stay" });
    for (const way of ways) {
      const triesOfFirst = () => of(way, hook.tries).filter(({ offset }) => offset === 0);
      await eventually(() => assert.ok(triesOfFirst().length >= 3, way));
      const { parked, failing, error, errorDetail } = await status(way);
      assert.deepEqual([parked, failing, error], [0, 0, "target_unavailable"], way);
      assert.match(errorDetail, way === "hang-up" ? /gave no answer/ : new RegExp(`answered ${way}`));
      assert.doesNotMatch(errorDetail + replay.logs.join(), /hunter2|127\.0/);
      const [first, second] = triesOfFirst();
      assert.ok(second.at - first.at >= 250, "it backs off");
    }

    hook.answer = () => 204;
    for (const way of ways) {
      await eventually(async () => assert.equal((await status(way)).lag, 0));
      assert.deepEqual(
        [byName(of(way, hook.taken)), (await status(way)).error],
        [{ a: [0, 2], b: [1] }, undefined],
      );
    }
    assert.deepEqual([...new Set(hook.tries.map(({ path }) => path))], ["/hunter2"]);
  });

  test("an entry that alone gets 500 holds only its lane, and is parked once others have got through", async (t) => {
    const hook = await receiver(t, ({ offset }) => (offset === 0 ? 500 : 204));
    const { journal, subscribe, replay, status, parked } = await pushing(t, to(hook));
    await subscribe("hook", { maxAttempts: 2 });
    await journal.commit([put("a"), put("a")]);
    void replay.invoke({ push: "stay" });
    await eventually(async () => {
      await journal.commit([put("b")]);
      assert.equal((await status("hook")).parked, 1);
    });
    await eventually(() => assert.deepEqual(byName(hook.taken).a, [1]));
    const [{ offset, reason }] = await parked("hook");
    assert.deepEqual([offset, reason], [0, "The webhook answered 500. It took other entries meanwhile."]);
    assert.equal((await status("hook")).error, undefined);
  });

  test("Retry-After holds every lane, for at most an hour or until a retry", async (t) => {
    const hook = await receiver(t, () => [429, { "retry-after": "999999999" }]);
    const { journal, subscribe, push, parts } = await pushing(t, to(hook));
    await subscribe("hook");
    await journal.commit([put("a")]);
    await push();
    hook.answer = () => 204;
    await journal.commit([put("b")]);
    await push();
    const { until } = JSON.parse((await parts.store.get("subscription/hook")).text).value.outage;
    assert.deepEqual([hook.tries.length, until <= Date.now() + 3_600_000], [1, true]);
    await unparkEntries(parts, "hook", "retry", {});
    await push();
    assert.deepEqual(byName(hook.taken), { a: [0], b: [1] });
  });

  test("a Retry-After that is a date is waited out, and 413 parks at once", async (t) => {
    const date = new Date(Date.now() + 5000).toUTCString();
    const hook = await receiver(t, () => (hook.tries.length === 1 ? [503, { "retry-after": date }] : 413));
    const { journal, subscribe, push, parked, status } = await pushing(t, to(hook));
    await subscribe("hook");
    await journal.commit([put("a")]);
    await push();
    assert.ok(hook.tries[1].at >= Date.parse(date));
    assert.deepEqual([(await parked("hook"))[0].attempts, (await status("hook")).error], [1, undefined]);
  });

  test("after a restore, an entry keeps its id, and a new one at an old offset gets another", async (t) => {
    const hook = await receiver(t);
    const settings = { ...to(hook), JOURNAL_SUBSCRIPTIONS: `sqlite:${join(scratchDirectory(), "state.db")}` };
    const before = await pushing(t, settings);
    const [{ log }, restored] = [before.journal, testJournal(t)];
    await before.journal.commit([put("a", "kept"), put("a", "lost")]);
    await before.subscribe("hook");
    await before.push();
    const [kept] = (await log.read(0)).records;
    await restored.log.append(await restored.log.ticket(), [kept], { timestamps: [kept.timestamp] });
    await restored.commit([put("a", "new")]);
    const after = await pushing(t, settings, restored);
    await after.push();
    await new Catalog(after.parts).delete("hook", {});
    await after.subscribe("hook");
    await after.push();
    const ids = hook.taken.map(({ id }) => id);
    assert.deepEqual(
      hook.taken.map(({ text }) => text),
      ["kept", "lost", "new", "kept", "new"],
    );
    assert.deepEqual(
      ids.map((id) => ids.indexOf(id)),
      [0, 1, 2, 0, 2],
    );
  });

  test("status says when a target has gone, cannot be reached, or has no secret", async (t) => {
    const JOURNAL_TARGETS = `hook=http://127.0.0.1:${await freePort()}/hunter2`;
    const { journal, subscribe, replay, status, environment } = await pushing(t, { JOURNAL_TARGETS });
    await subscribe("hook");
    await journal.commit([put("a")]);
    const unsigned = replayFunction(t, { ...environment, JOURNAL_WEBHOOK_SECRET: "" });
    for (const [{ invoke, runtime }, detail] of [
      [unsigned, /^JOURNAL_WEBHOOK_SECRET is not set\. Offset 0 has waited since/],
      [replay, /^The webhook gave no answer \(ECONNREFUSED\)\./],
    ]) {
      void invoke({ push: "stay" });
      await eventually(async () => assert.match((await status("hook")).errorDetail, detail));
      await runtime.close();
    }
    const without = read.createHandler(replayFunction(t, journal.environment).runtime);
    const { body } = await callHandler(without, "GET /v1/journal", {
      caller: { scope: "journal:read journal:admin" },
    });
    const [{ error, errorDetail }] = body.subscriptions;
    assert.equal(error, "target_unavailable");
    assert.match(errorDetail, /^JOURNAL_TARGETS no longer has hook\./);
  });

  test("with no targets, replay does not look at the subscriptions", async (t) => {
    const { runtime, invoke, started, logs } = replayFunction(t, testJournal(t).environment);
    replaceStores(runtime, () => ({ subscriptions: { get: () => assert.fail("It was read.") } }));
    await invoke({ advancedTo: 0 });
    assert.deepEqual([started, logs], [[], []]);
  });

  test("a pusher's lease of format 1 keeps others out until it ends", async (t) => {
    const hook = await receiver(t);
    const { journal, subscribe, parts, push } = await pushing(t, to(hook));
    await subscribe("hook");
    await journal.commit([put("a")]);
    const lease = (endsAt) => ({
      text: `{"format":1,"value":{"holder":"x","endsAt":${endsAt}}}`,
      revision: "r",
    });
    await parts.store.put("subscription-pusher", lease(Date.now() + 3_600_000), undefined);
    await push();
    assert.equal(hook.tries.length, 0);
    await parts.store.put("subscription-pusher", lease(Date.now()), "r");
    await push();
    assert.equal(hook.tries.length, 1);
  });

  test("the example's receiver takes what is signed, and nothing else", async (t) => {
    const PORT = String(await freePort());
    const env = { ...process.env, PORT, JOURNAL_WEBHOOK_SECRET: SECRET };
    const child = spawnOwned(process.execPath, ["examples/webhook-receiver.ts"], { env });
    t.after(() => endProcess(child, "SIGKILL"));
    const url = `http://127.0.0.1:${PORT}`;
    await eventually(async () =>
      assert.equal((await fetch(url, { method: "POST", body: "{}" })).status, 401),
    );
    const { journal, subscribe, push, status } = await pushing(t, to({ url }));
    await subscribe("hook");
    await journal.commit([put("order-1")]);
    const printed = once(child.stdout, "data");
    await push();
    assert.equal((await status("hook")).lag, 0);
    assert.match(String(await printed), /^0-[\da-f]{32}: order-1\n$/);
  });
});

// Apart from the others, whose start can keep a slow machine busy for as long as a lease lasts.
describe("pushes that take time", { concurrency: true }, () => {
  test("a target that hangs holds up no sink and no other subscription, and takes one invocation", async (t) => {
    const [slow, fast] = [await receiver(t, never), await receiver(t)];
    const journal = testJournal(t);
    const JOURNAL_SINKS = `copy=sqlite:${join(journal.directory, "sink.db")}`;
    const JOURNAL_TARGETS = `slow=${slow.url},fast=${fast.url}`;
    const { replay, subscribe, status } = await pushing(t, { JOURNAL_TARGETS, JOURNAL_SINKS }, journal);
    await replay.invoke({});
    assert.deepEqual(replay.started, [], "nothing subscribes yet");
    await Promise.all([subscribe("slow"), subscribe("fast")]);
    await replay.invoke({ advancedTo: (await journal.commit([put("a")])) + 1 });
    assert.deepEqual([replay.started, slow.tries], [[{ name: "replay", event: { push: "once" } }], []]);

    void replay.invoke(replay.started.pop().event);
    await eventually(() => assert.equal(slow.tries.length, 1));
    await replay.invoke({ advancedTo: (await journal.commit([put("a")])) + 1 });
    assert.deepEqual([replay.started, (await replay.positions())[0].position], [[], 2]);
    await eventually(() => assert.deepEqual(offsetsOf(fast.taken), [0, 1]));
    await eventually(async () =>
      assert.match((await status("slow")).errorDetail, /no answer \(TimeoutError\)/),
    );
  });

  test("lanes go side by side, each name in order, and once although two replicas push", async (t) => {
    const { promise: allBegun, resolve } = Promise.withResolvers();
    const hook = await receiver(t, async () => {
      if (hook.tries.length === 8) resolve();
      return allBegun.then(() => 204);
    });
    const { journal, subscribe, push, environment, status } = await pushing(t, to(hook));
    await subscribe("hook");
    await journal.commit(many(200, (n) => put(`k${n % 20}`)));
    // Its store forgets who the pusher is, as if that lease had run out.
    const other = replayFunction(t, environment);
    replaceStores(other.runtime, ({ subscriptions: store }) => ({
      subscriptions: {
        get: (id, options) => (id === "subscription-pusher" ? undefined : store.get(id, options)),
        put: (id, ...rest) => id === "subscription-pusher" || store.put(id, ...rest),
      },
    }));
    await Promise.all([push(), other.invoke({ push: "once" })]);
    assert.deepEqual([byName(hook.tries), (await status("hook")).lag], [byName(journal.history), 0]);
  });

  test("a slow answer keeps its lease", async (t) => {
    const hook = await receiver(t, () => sleep(hook.tries.length === 1 ? 7000 : 0, 204));
    const { journal, subscribe, push, status } = await pushing(t, to(hook));
    await subscribe("hook", { leaseSeconds: 6 });
    await journal.commit([put("a")]);
    await push();
    assert.deepEqual([hook.tries.length, (await status("hook")).lag], [1, 0]);
  });

  test("at its deadline the pusher gives back what it holds, blames nothing, and hands over", async (t) => {
    const hook = await receiver(t, never);
    const { journal, subscribe, push, status, replay } = await pushing(t, to(hook));
    await subscribe("hook", { leaseSeconds: 3600, maxAttempts: 1 });
    await journal.commit([put("a"), put("a")]);
    // On a slow machine, the second that is left may not be enough.
    await push(8000).catch((error) => assert.equal(error.name, "TimeoutError"));
    await eventually(async () => {
      const { leases, failing, parked, error } = await status("hook");
      assert.deepEqual(
        [leases, failing, parked, error, replay.started.length > 0],
        [0, 0, 0, undefined, true],
      );
    });
    hook.answer = () => 204;
    await replay.invoke(replay.started[0].event);
    assert.deepEqual(offsetsOf(hook.taken), [0, 1]);
  });
});

test("an entry is blamed only for a failure that follows another's success, which follows its own failure", () => {
  const isParked = ({ acceptedAt = 20, mayBeEntry = true, isInFlight = false }) => {
    const lanes = [{ next: 9 }, { next: 9 }];
    const state = { lanes, leases: {}, attempts: {}, parked: {}, maxAttempts: 1 };
    const take = (offset) =>
      Object.assign(lanes[offset], { leased: { lease: `${offset}`, offsets: [offset] }, pending: undefined });
    const none = { failed: [], unhandled: [], stalled: [], names: new Map() };
    const failure = { ...none, unhandled: [0], stalled: [{ offset: 0, detail: "", mayBeEntry }] };
    take(0);
    settlePush(state, "0", failure, 10, new Map());
    take(1);
    if (isInFlight) take(0);
    settlePush(state, "1", { ...none, acceptedAt }, 30, new Map());
    take(0);
    settlePush(state, "0", failure, 40, new Map());
    return 0 in state.parked;
  };
  const cases = [{}, { acceptedAt: 5 }, { mayBeEntry: false }, { isInFlight: true }];
  assert.deepEqual(cases.map(isParked), [true, false, false, false]);
});
