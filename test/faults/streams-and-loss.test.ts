// On three real brokers: faults at each step of a commit to streams, and the loss of the topic.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { skipWithoutGo } from "../support/go.ts";
import { skipWithoutOwnKafka } from "../support/kafka.ts";
import { erasOf } from "./check-restore.ts";
import { startCluster } from "./cluster/cluster.ts";
import { TOPIC_LOST } from "./cluster/loss.ts";
import { runFaults } from "./cluster/run-faults.ts";
import { SHORT_STREAM_SCHEDULE } from "./cluster/stream-faults.ts";
import { linearizable, operationsOf } from "./porcupine.ts";

describe("on three brokers", { skip: skipWithoutOwnKafka() }, () => {
  let cluster;
  before(async () => {
    cluster = await startCluster();
  });
  after(() => cluster?.stop());

  test("streams keep their promises through a fault at each step of a commit", async (t) => {
    const history = await runFaults(cluster, { seed: 1, schedule: SHORT_STREAM_SCHEDULE, thinkMs: 100 });
    const { violations, calls, log } = history;
    const [fences, conflicts] = [
      log.filter(({ isFence }) => isFence),
      calls.filter(({ status }) => status === 409),
    ];
    t.diagnostic(
      `${log.filter(({ stream }) => stream).length} entries of streams, ${conflicts.length} conflicts, ${fences.length} fences`,
    );
    assert.deepEqual(violations.slice(0, 10), []);
    assert.ok(fences.length >= 5 && conflicts.length >= 10 && history.batches.shared >= 10);
    await t.test("and Porcupine finds the calls linearizable", { skip: skipWithoutGo }, async () => {
      assert.deepEqual(await linearizable([operationsOf(history)]), ["Ok"]);
    });
  });

  test("followers, workers, primaries and kept states stay true across the loss of the topic", async (t) => {
    const options = { seed: 1, schedule: [TOPIC_LOST], thinkMs: 300, withClients: true, isBrief: true };
    const history = await runFaults(cluster, { ...options, subscription: { strikes: ["client killed"] } });
    const { violations, loss, batches, resets } = history;
    t.diagnostic(`${loss.log.length} records, sealed up to ${loss.sealed}, ${JSON.stringify(batches)}`);
    assert.deepEqual(violations.slice(0, 10), []);
    assert.ok(batches.gzip > 0 && batches.zstd > 0 && resets > 0);
    await t.test(
      "and Porcupine finds the calls to each log linearizable",
      { skip: skipWithoutGo },
      async () => {
        assert.deepEqual(await linearizable(erasOf(history).map(operationsOf)), ["Ok", "Ok"]);
      },
    );
  });
});
