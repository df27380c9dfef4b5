// Subscriptions where checkpoint runs trim the log and erase values.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { systemClock } from "../../shared/journal/clock.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { parkedPage, unparkEntries } from "../../shared/journal/subscriptions/parked.ts";
import { checkedAck, checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { ERASED_REASON, StoredSubscription } from "../../shared/journal/subscriptions/stored.ts";
import { subscriptionCopies } from "../../shared/server/erasure/subscription-copy.ts";
import { openParts } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { runCheckpoints } from "../../shared/server/tasks/checkpoints.ts";
import { erase } from "../../shared/server/tasks/erasing.ts";
import { runReplay } from "../../shared/server/tasks/replay.ts";
import { drain } from "../support/draining.ts";
import { DENIED, dynamoDbFixture } from "../support/dynamodb-fixture.ts";
import { filesUnder, filesWith } from "../support/erasure.ts";
import { SECRET } from "../support/ledger.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { wrapped } from "../support/wrapped.ts";

const { signal } = new AbortController();

async function journalWith(t, settingsIn = () => ({})) {
  const directory = scratchDirectory();
  const lines = [];
  const runtime = new Runtime(
    {
      JOURNAL_PATH: `${directory}/journal.db`,
      JOURNAL_SNAPSHOTS: `file:${directory}/snapshots`,
      JOURNAL_SUBSCRIPTIONS: `sqlite:${directory}/subscriptions/store.db`,
      ...settingsIn(directory),
    },
    { logger: createLogger("info", (line) => lines.push(JSON.parse(line))), metric() {} },
  );
  t.after(() => runtime.close());
  const { subscriptions: store, source, writer, log, erasures } = await runtime.use(openParts);
  const parts = { store, source, clock: systemClock };
  const catalog = new Catalog(parts);
  return {
    ...{ directory, runtime, parts, catalog, log, erasures },
    commit: (...entries) => writer.commitEntries(entries),
    create: (name, definition) =>
      catalog.put(name, checkedSubscription({ maxAttempts: 1, ...definition }), {}),
    drain: (name, fails) => drain(parts, name, fails),
    reasons: async (name) => (await parkedPage(parts, name, {})).parked.map(({ reason }) => reason),
    unpark: (name, how) => unparkEntries(parts, name, how, {}),
    /** A checkpoint run a week from now, when no claim holds the log any more. */
    async trim() {
      await runCheckpoints(runtime, true, signal);
      await runReplay(runtime, {}, signal);
      const later = Date.now() + 7 * 86_400_000;
      const clock = t.mock.method(Date, "now", () => later);
      await runCheckpoints(runtime, false, signal).finally(() => clock.mock.restore());
      const { start, heldBy } = lines.findLast(({ heldBy }) => heldBy);
      return { start, heldBy };
    },
  };
}

describe("trimming", () => {
  const TRIM = { JOURNAL_TRIM: "true", JOURNAL_CHECKPOINTS_KEPT: "1" };
  const FILTERS = { all: {}, key: { key: "k" }, prefix: { prefix: "k" }, stream: { stream: "s" } };
  const VALUES = {
    all: ["k0", "s1", "k2", "s3"],
    key: ["k0", "k2"],
    prefix: ["k0", "k2"],
    stream: ["s1", "s3"],
  };

  /** A snapshot lacks the key's first value. */
  async function withHistory(t, settingsIn = () => ({})) {
    const journal = await journalWith(t, (directory) => ({ ...TRIM, ...settingsIn(directory) }));
    await runReplay(journal.runtime, {}, signal);
    for (const value of VALUES.all)
      await journal.commit({ ...(value[0] === "k" ? { key: "k" } : { stream: "s" }), value });
    return journal;
  }

  test("with no archive, it waits for a subscription, and then for its parked entries", async (t) => {
    const journal = await withHistory(t);
    await journal.create("mail");
    assert.deepEqual(await journal.trim(), { start: 0, heldBy: "the subscription mail" });
    await journal.drain("mail", (value) => value === "k2");
    assert.deepEqual(await journal.trim(), { start: 2, heldBy: "the subscription mail" });
    await journal.unpark("mail", "retry");
    assert.equal((await journal.trim()).start, 2);
    assert.deepEqual(await journal.drain("mail"), ["k2"]);
    assert.deepEqual(await journal.trim(), { start: 4, heldBy: "the oldest kept checkpoint" });
  });

  test("with an archive, it does not wait, and the whole history comes from there", async (t) => {
    const journal = await withHistory(t, (directory) => ({
      JOURNAL_LEDGER_KEY: SECRET,
      JOURNAL_LEDGER: `file:${directory}/ledger`,
      JOURNAL_ARCHIVE: `file:${directory}/archive`,
    }));
    await journal.create("early");
    await journal.drain("early", (value) => value === "s1");
    assert.equal((await journal.trim()).start, 4);
    for (const [name, filters] of Object.entries(FILTERS)) {
      await journal.create(name, { filters });
      assert.deepEqual(await journal.drain(name), VALUES[name], name);
    }
    assert.deepEqual(await journal.reasons("early"), ["s1"]);
    await journal.unpark("early", "retry");
    assert.deepEqual(await journal.drain("early"), ["s1"]);
  });

  test("history that is gone all the same is an error, and never a snapshot", async (t) => {
    const journal = await withHistory(t);
    for (const [name, filters] of Object.entries(FILTERS)) await journal.create(name, { filters });
    await journal.create("parked");
    await journal.drain("parked", (value) => value === "k0");
    await journal.trim();
    // As the brokers' retention would.
    await journal.log.trim(2);
    for (const name of Object.keys(FILTERS)) {
      await assert.rejects(journal.drain(name), { code: "offset_trimmed" }, name);
      assert.equal((await journal.catalog.get(name, {})).error, "offset_trimmed");
    }
    await assert.rejects(journal.create("late", { from: 0, filters: FILTERS.stream }), {
      code: "offset_trimmed",
    });
    assert.match((await journal.reasons("parked"))[0], /^The entry is trimmed/);
    await assert.rejects(journal.unpark("parked", "retry"), /which is trimmed/);
  });
});

describe("erasure", () => {
  const dynamoDb = dynamoDbFixture();
  const copyIn = ({ copies }) => copies.find(({ name }) => name === "subscriptions");
  const lateReason = (parts, name, offset, reason) =>
    new StoredSubscription(parts, name).saveReasons(new Map([[offset, { reason, attempts: 1 }]]), {});

  test("a reason is hidden with its value, a retry brings the tombstone, and the bytes leave the files", async (t) => {
    const journal = await journalWith(t);
    const { erasures, runtime, parts } = journal;
    const held = (text) => filesWith(text, filesUnder(`${journal.directory}/subscriptions`));
    await journal.commit({ key: "a", value: "secret" }, { key: "b", value: "harmless" });
    for (const name of ["parked", "pending", "discarded", "deleted"]) {
      await journal.create(name);
      await journal.drain(name, () => true);
    }
    await journal.unpark("pending", "retry");
    await journal.unpark("discarded", "discard");
    await journal.catalog.delete("deleted", {});
    const { firstOffset: request } = await erasures.request({ offsets: [0], reason: "asked" });

    assert.deepEqual(await journal.reasons("parked"), [ERASED_REASON, "harmless"]);
    assert.deepEqual((await journal.drain("pending")).slice(0, 2), ["(erased)", "harmless"]);
    assert.notDeepEqual(held("secret"), []);
    await erase(runtime, signal);
    assert.deepEqual(copyIn(await erasures.status(request)), { name: "subscriptions", state: "erased" });
    assert.deepEqual(held("secret"), []);

    await lateReason(parts, "parked", 0, "secret");
    await erase(runtime, signal, true);
    assert.deepEqual(held("secret"), []);
    assert.deepEqual(await journal.reasons("parked"), [ERASED_REASON, "harmless"]);

    await journal.unpark("parked", "retry");
    const delivery = new Delivery(parts, "parked");
    const { entries, lease } = await delivery.receive({ limit: 1, waitMs: 0 });
    assert.deepEqual([entries[0].erased.by, entries[0].value.length], [request, 0]);
    await delivery.ack(checkedAck({ lease, failed: [{ offset: 0, reason: "secret" }] }), {});
    assert.deepEqual(held("secret"), []);
  });

  test("a reason that is stored while its subscription is deleted does not stay behind", async (t) => {
    const { parts, create, catalog } = await journalWith(t);
    await create("mail");
    const store = wrapped(parts.store, {
      async put(id, ...rest) {
        if (id === "subscription-reasons/mail") await catalog.delete("mail", {});
        return parts.store.put(id, ...rest);
      },
    });
    await lateReason({ ...parts, store }, "mail", 0, "secret");
    assert.equal(await parts.store.get("subscription-reasons/mail"), undefined);
  });

  test("a table's recovery keeps a copy only if something was ever parked", async (t) => {
    const PointInTimeRecoveryDescription = { PointInTimeRecoveryStatus: "ENABLED" };
    const JOURNAL_SUBSCRIPTIONS = await dynamoDb.newClaims();
    let isDenied = false;
    const through = await dynamoDb.envThrough(t, (action) => {
      if (action !== "DescribeContinuousBackups") return isDenied ? DENIED : undefined;
      return [200, { ContinuousBackupsDescription: { PointInTimeRecoveryDescription } }];
    });
    Object.assign(process.env, through);
    const journal = await journalWith(t, () => ({ JOURNAL_SUBSCRIPTIONS }));
    const { erasures, runtime, parts } = journal;
    await journal.commit({ value: "secret" }, { value: "other secret" });
    const { firstOffset: request } = await erasures.request({ offsets: [0], reason: "asked" });
    const copyNow = async () => {
      await erase(runtime, signal, true);
      return copyIn(await erasures.status(request));
    };
    assert.equal(await copyNow(), undefined, "with no subscription, the copy is not listed");
    isDenied = true;
    assert.match((await copyNow()).detail, /Denied/);
    isDenied = false;
    assert.equal((await copyNow()).state, "erased");

    await journal.create("mail");
    const [copy] = await subscriptionCopies(runtime, {});
    const settle = async () => (await copy.settle([{ offsets: [[1, 1]] }], {}))[0].state;
    assert.equal(await settle(), "erased");
    await journal.drain("mail", (value) => value === "other secret");
    await journal.unpark("mail", "discard");
    assert.equal(await settle(), "kept");
    assert.equal((await copyNow()).state, "erased", "the earlier request's value was never in a reason");

    await lateReason(parts, "mail", 0, "secret");
    assert.match((await copyNow()).detail, /point-in-time recovery of the table claims-.* keeps/);
    assert.doesNotMatch((await parts.store.get("subscription-reasons/mail")).text, /secret/);
  });
});
