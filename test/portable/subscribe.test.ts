// `subscribe`, in the client and in the library.
import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { startTestJournal } from "../../infra/local/testing.ts";
import { JournalClient } from "../../shared/client/index.ts";
import { openJournal } from "../../shared/library/index.ts";
import { startDynalite } from "../support/aws.ts";
import { createClaimTable } from "../support/claim-table.ts";
import { stackWithClient } from "../support/client.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "../support/kafka.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const orders = (count, keys) =>
  Array.from({ length: count }, (_, n) => ({ key: `order-${n % keys}`, json: n }));

/** A worker that ends with the test. */
function working(t, journal, handler, options) {
  const stopping = new AbortController();
  const ended = journal.subscribe("mail", handler, { ...options, signal: stopping.signal });
  const stop = () => stopping.abort() ?? ended;
  t.signal.addEventListener("abort", () => stop().catch(() => {}));
  return { stop, ended };
}

const caughtUp = (journal, more) =>
  eventually(async () =>
    assert.partialDeepStrictEqual(await journal.subscription("mail"), { lag: 0, ...more }),
  );

async function sharesTheWork(t, journals) {
  const entries = orders(60, 12);
  await journals[0].commitBatch([...entries, { key: "other", json: 0 }]);
  const handled = [];
  // No worker goes on until each has an entry, so this ends only if they share.
  const arrivals = journals.map(() => Promise.withResolvers());
  const workers = journals.map((journal, n) =>
    working(
      t,
      journal,
      async (entry) => {
        arrivals[n].resolve();
        await Promise.all(arrivals.map(({ promise }) => promise));
        handled.push(entry.json());
      },
      { filters: { prefix: "order-" } },
    ),
  );
  await caughtUp(journals[0]);
  await journals[0].commit({ key: "order-0", json: 60 });
  await caughtUp(journals[0], { position: 62 });
  await Promise.all(workers.map(({ stop }) => stop()));
  const byKey = (numbers) => Map.groupBy(numbers, (n) => n % 12);
  assert.deepEqual(byKey(handled), byKey([...entries.keys(), 60]));
  // It keeps no books in the log.
  assert.equal((await journals[0].read({ limit: 1 })).tail, 62);
}

const SIDES = {
  async client(t) {
    const { client, close } = await startTestJournal();
    t.after(close);
    return client;
  },
  async library(t) {
    const journal = await openJournal({ path: join(scratchDirectory(), "journal.db") });
    t.after(() => journal.close());
    return journal;
  },
};

for (const [side, open] of Object.entries(SIDES)) {
  describe(side, { concurrency: true }, () => {
    test("four workers share the work, and handle each entry once and in order", async (t) =>
      sharesTheWork(t, Array(4).fill(await open(t))));

    test("what a handler throws is tried again, parked with its reason, and retried on request", async (t) => {
      const journal = await open(t);
      await journal.commitBatch(orders(4, 1));
      const [calls, errors] = [[], []];
      let isFixed = false;
      const handler = (entry) => {
        calls.push(entry.offset);
        if (entry.offset === 1 && !isFixed) throw new Error("no such address");
        if (entry.offset === 3) throw Object.create(null);
      };
      const worker = working(t, journal, handler, {
        maxAttempts: 2,
        onError: (_, entry) => errors.push(entry.offset),
      });
      await caughtUp(journal, { parked: 2 });
      assert.deepEqual(
        [calls, errors],
        [
          [0, 1, 1, 2, 3, 3],
          [1, 1, 3, 3],
        ],
      );
      const { parked, next } = await journal.parked("mail");
      assert.deepEqual(
        [next, ...parked.map(({ entry, reason, attempts }) => [entry.json(), reason, attempts])],
        [null, [1, "no such address", 2], [3, "The handler threw a value that has no text.", 2]],
      );
      isFixed = true;
      await assert.rejects(journal.retryParked("mail", { journal: "other" }), { code: "journal_changed" });
      assert.deepEqual(await journal.discardParked("mail", { offsets: [3] }), { count: 1 });
      assert.deepEqual(await journal.retryParked("mail"), { count: 1 });
      await caughtUp(journal, { parked: 0 });
      await worker.stop();
      assert.deepEqual(calls.slice(6), [1]);
    });

    test("a stop waits for the handler, and gives the rest back at once", async (t) => {
      const journal = await open(t);
      await journal.commitBatch(orders(12, 1));
      const calls = [];
      const options = { maxAttempts: 1, leaseSeconds: 3600 };
      const first = working(
        t,
        journal,
        async ({ offset }, { signal }) => {
          if (offset === 3) void first.stop();
          await sleep(1, undefined, offset === 3 ? {} : { signal });
          calls.push(offset);
        },
        options,
      );
      await first.ended;
      assert.partialDeepStrictEqual(await journal.subscription("mail"), { position: 4, leases: 0 });
      const second = working(
        t,
        journal,
        (_, { signal }) => void second.stop() || signal.throwIfAborted(),
        options,
      );
      await second.ended;
      assert.partialDeepStrictEqual(await journal.subscription("mail"), {
        position: 4,
        leases: 0,
        parked: 0,
      });
      assert.deepEqual(calls, [0, 1, 2, 3]);
    });

    test("a slow handler keeps its lease", async (t) => {
      const journal = await open(t);
      await journal.commitBatch(orders(1, 1));
      let calls = 0;
      const slow = () => sleep(++calls && 4500);
      const workers = [0, 1].map(() => working(t, journal, slow, { leaseSeconds: 4 }));
      await caughtUp(journal);
      await Promise.all(workers.map(({ stop }) => stop()));
      assert.equal(calls, 1);
    });

    test("it ends with the cause when its subscription is deleted, and refuses what it cannot do", async (t) => {
      const journal = await open(t);
      await journal.commitBatch(orders(1, 1));
      const { ended } = working(t, journal, () => journal.deleteSubscription("mail"));
      await assert.rejects(ended, { code: "not_found" });
      const refused = [
        ["a b", {}, "name"],
        ["mail", { prefix: "x" }, "prefix"],
        ["mail", { filters: { prefx: "x" } }, "filters.prefx"],
        ["mail", { filters: { until: 5 } }, "filters.until"],
        ["mail", { filters: { where: { "/a": undefined } } }, "where"],
        ["mail", { filters: "order-" }, "filters"],
        ["mail", { maxAttempts: Number.NaN }, "maxAttempts"],
        ["mail", { leaseSeconds: 0.5 }, "leaseSeconds"],
        ["mail", { from: 2 }, "from"],
        ["mail", { to: "siem" }, "to"],
      ];
      for (const [name, options, field] of refused) {
        const error = await journal.subscribe(name, assert.fail, options).catch((error) => error);
        assert.deepEqual([error.code, error.details.field], ["invalid_input", field]);
      }
      assert.deepEqual(await journal.subscriptions(), []);
    });
  });
}

test("a worker that was frozen past its lease hands out no more of its batch", async (t) => {
  const journal = await SIDES.library(t);
  await journal.commitBatch(orders(4, 1));
  const events = [];
  const worker = working(
    t,
    journal,
    ({ offset }) => {
      events.push(offset);
      if (events.length === 2) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1050);
    },
    { leaseSeconds: 1, onError: ({ code }) => events.push(code) },
  );
  await caughtUp(journal);
  await worker.stop();
  assert.deepEqual(events.slice(0, 4), [0, 1, "lease_lost", 1]);
});

test("closing the library's journal stops its workers, which acknowledge first", async () => {
  const path = join(scratchDirectory(), "journal.db");
  const journal = await openJournal({ path });
  await journal.commitBatch(orders(3, 1));
  const called = Promise.withResolvers();
  const ended = journal.subscribe("mail", () => called.resolve() ?? sleep(20));
  await called.promise;
  await Promise.all([journal.close(), ended]);
  await using again = await openJournal({ path });
  assert.partialDeepStrictEqual(await again.subscription("mail"), { position: 1, leases: 0 });
});

test("a worker waits out an outage, at each of its calls, and repeats nothing", async (t) => {
  const { stack, client, token } = await stackWithClient(t);
  await client.commitBatch(orders(1, 1));
  const [refused, calls] = [new Set(), []];
  const flaky = (url, init) =>
    refused.size === refused.add(url).size ? fetch(url, init) : new Response("", { status: 503 });
  const journal = new JournalClient({ url: stack.url, token, fetch: flaky, retryForMs: 0 });
  const worker = working(t, journal, ({ offset }) => calls.push(offset));
  await caughtUp(client);
  assert.deepEqual([calls, refused.size], [[0], 3]);
  await worker.stop();
});

test("on Kafka and DynamoDB, two libraries share the work", { skip: skipWithoutKafka }, async (t) => {
  const [kafka, dynalite] = await Promise.all([sharedKafka(), startDynalite()]);
  process.env.AWS_ENDPOINT_URL_DYNAMODB = dynalite.endpoint;
  const place = { brokers: kafka.brokers, topic: newTopic() };
  const claims = `dynamodb://${await createClaimTable(dynalite.endpoint)}`;
  const bare = await openJournal(place);
  const journals = [
    await openJournal({ ...place, claims }),
    await openJournal({ ...place, subscriptions: claims }),
  ];
  t.after(async () => {
    await Promise.all([bare, ...journals].map((journal) => journal.close()));
    await Promise.all([kafka.stop(), dynalite.stop()]);
  });
  await assert.rejects(bare.subscribe("mail", assert.fail), { message: /^Subscriptions need a store/ });
  await sharesTheWork(t, journals);
});

// As on Lambda, the test journal's handlers go on when their caller has gone.
test("a wait that outlives its worker gets no lease", async (t) => {
  const { client, close } = await startTestJournal();
  t.after(close);
  await client.createSubscription("mail", { leaseSeconds: 3600 });
  const worker = working(t, client, assert.fail);
  await sleep(300);
  await worker.stop();
  await client.commitBatch(orders(1, 1));
  await sleep(100);
  assert.partialDeepStrictEqual(await client.subscription("mail"), { leases: 0, lag: 1 });
});
