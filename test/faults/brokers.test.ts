// The short run on three real brokers. `npm run test:faults` is the long one, with every kind of fault.

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { skipWithoutOwnKafka } from "../support/kafka.ts";
import { checkHistory } from "./check-history.ts";
import { startCluster } from "./cluster/cluster.ts";
import { readTopic } from "./cluster/consumer.ts";
import { runFaults } from "./cluster/run-faults.ts";
import { Writers } from "./cluster/writers.ts";
import { leaderScenarios } from "./leaders.ts";

const SHORT_SCHEDULE = [
  "too few replicas in sync",
  "leader killed",
  "leader moved",
  "leader cut off from its cluster",
  "write quota",
  "read quota",
  "answers lost",
  "requests held until after their retry",
  "requests held past the deadline",
  "writer killed with its append in flight",
  "writer frozen between claim and append",
  "claim store down",
  "connections silently dead",
];

describe("on three brokers", { skip: skipWithoutOwnKafka() }, () => {
  let cluster;
  before(async () => {
    cluster = await startCluster();
  });
  after(() => cluster?.stop());

  test("every promise holds through a short schedule of faults", async (t) => {
    const { violations, faults, calls, log, readers, copies } = await runFaults(cluster, {
      seed: 1,
      schedule: SHORT_SCHEDULE,
      thinkMs: 100,
      subscription: { filters: { prefix: "k1" }, strikes: ["an entry kills", "library frozen"] },
    });
    t.diagnostic(`${calls.length} calls, ${log.length} records, ${faults.length} faults`);
    assert.deepEqual(violations.slice(0, 10), []);
    assert.deepEqual([faults.length, readers.length, copies.length], [SHORT_SCHEDULE.length, 2, 3]);
  });

  leaderScenarios(() => cluster);

  test("a warm function that wakes with dead sockets commits on its first request", async (t) => {
    const journal = await cluster.newJournal();
    const writers = new Writers([journal, journal]);
    t.after(() => writers.stop());
    const commit = (writer, id, keyed) =>
      writers.call(writer, { id, count: 1, idempotencyKey: keyed ? id : undefined });
    // Each has several sockets to each store, and more of them than it has tries.
    await Promise.all(
      Array.from({ length: 24 }, (_, index) => commit(index % 2, `warm-${index}`, index > 1)),
    );
    await writers.freezeAt(0, undefined, () =>
      writers.freezeAt(1, undefined, () => assert.ok(cluster.silence() >= 8)),
    );
    const woken = await Promise.all([commit(0, "plain", false), commit(1, "keyed", true)]);
    assert.deepEqual(
      woken.map(({ status }) => status),
      [201, 201],
    );
    const log = await readTopic(cluster.client(), journal.JOURNAL_TOPIC);
    assert.deepEqual(checkHistory({ calls: writers.calls, log }), []);
  });
});
