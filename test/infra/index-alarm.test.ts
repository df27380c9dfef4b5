// The stack's alarm for a failure of the index alone.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { describeStack } from "../../infra/aws/stack.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { AUTH } from "../support/deployed/settings.ts";
import { tamper } from "../support/ledger.ts";
import { separateFunctions } from "../support/separate-functions.ts";
import { put, testJournal } from "../support/sink-journal.ts";
import { sqliteStore } from "../support/sink-stores.ts";

for (const hasSink of [true, false]) {
  test(`SinkFailures gets a failure every minute while the index is stuck, ${hasSink ? "beside a healthy sink" : "with no sink"}`, async (t) => {
    const { functions, resources } = describeStack("stack", { ...AUTH, STACK_DEFAULT_SINK: String(hasSink) });
    const { Metrics, Threshold } = resources.Resources.SinkFailuresAlarm.Properties;
    const [{ MetricStat }] = Metrics;
    assert.deepEqual([Threshold, MetricStat.Stat, MetricStat.Period], [0, "Sum", 300]);
    assert.deepEqual(functions.replay.events.at(-1), { schedule: "rate(1 minute)" });

    const journal = testJournal(t);
    const path = join(journal.directory, "index.db");
    const sinks = hasSink ? `table=${sqliteStore().url}` : "";
    const { replay } = separateFunctions(t, journal, {
      JOURNAL_INDEX: `sqlite:${path}`,
      JOURNAL_SINKS: sinks,
    });
    /** What one scheduled run adds to the alarm's metric. */
    async function minute() {
      replay.metrics.length = 0;
      await replay
        .invoke({})
        .catch((error) => assert.ok(!hasSink && /refused|a second time/.test(error.message), error));
      return replay.metrics.filter((line) => line.startsWith(`${MetricStat.Metric.MetricName} `));
    }
    assert.deepEqual(await minute(), []);
    tamper(
      path,
      "CREATE TRIGGER stuck BEFORE INSERT ON journal_index_offsets BEGIN SELECT RAISE(ABORT, 'refused'); END",
    );
    await journal.commit([put("k")]);
    // A run in which every sink fails ends before the secondary indexes.
    const stuck = ["journal.index", ...(hasSink ? ["journal.index prefixes /"] : [])];
    for (const _ of [1, 2, 3])
      assert.deepEqual(
        await minute(),
        stuck.map((name) => `SinkFailures ${name} 1`),
      );
    tamper(path, "DROP TRIGGER stuck");
    assert.deepEqual(await minute(), []);
    const twice = Array(2).fill({ stream: "a", version: 1, value: Buffer.from("x") });
    await journal.log.append(
      await journal.log.ticket(),
      new RecordFormat(journal.log.topic).encodeEntries(twice, {}),
    );
    for (const _ of [1, 2]) assert.deepEqual(await minute(), ["SinkFailures journal.index 1"]);
  });
}
