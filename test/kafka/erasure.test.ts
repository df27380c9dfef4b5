// Erasing from a topic, by a trim or by its retention, with a look at the broker's own files.
import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { checkLog } from "../../cli/doctor/log.ts";
import { ensureTopic } from "../../shared/kafka/admin.ts";
import { logCopies } from "../../shared/server/erasure/log-copy.ts";
import { openParts } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { runCheckpoints } from "../../shared/server/tasks/checkpoints.ts";
import { applyLogDays } from "../../shared/server/tasks/log-days.ts";
import { runReplay } from "../../shared/server/tasks/replay.ts";
import { sealWhatIsNew } from "../../shared/server/tasks/sealing.ts";
import { newTopic, skipWithoutOwnKafka } from "../support/kafka.ts";
import { kafkaFixture } from "../support/kafka-fixture.ts";
import { SECRET } from "../support/ledger.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { MSK_SERVERLESS, startBehindProxy } from "../support/version-proxy.ts";

const DAY_MS = 86_400_000;
const { signal } = new AbortController();
const properties = {
  "log.retention.check.interval.ms": 200,
  "log.initial.task.delay.ms": 0,
  "log.segment.delete.delay.ms": 0,
};

describe("erasing from a topic", { skip: skipWithoutOwnKafka() }, () => {
  const kafka = kafkaFixture(() => startBehindProxy({ offers: MSK_SERVERLESS, properties }));

  /** The brokers behind the proxy cannot trim. */
  async function setUp(t, settings = {}, brokers = kafka.cluster.plainBrokers) {
    const [topic, directory, metrics] = [newTopic(), scratchDirectory(), {}];
    const environment = {
      KAFKA_BROKERS: brokers.join(),
      JOURNAL_TOPIC: topic,
      JOURNAL_CLAIMS: `sqlite:${directory}/claims.db`,
      JOURNAL_INDEX: `sqlite:${directory}/index.db`,
      JOURNAL_SNAPSHOTS: `file:${directory}/snapshots`,
      JOURNAL_LEDGER: `file:${directory}/ledger`,
      JOURNAL_ARCHIVE: `file:${directory}/archive`,
      JOURNAL_LEDGER_KEY: SECRET,
      ...settings,
    };
    const metric = (name, value) => Object.assign(metrics, { [name]: value });
    const runtime = new Runtime(environment, { logger: createLogger("silent"), metric });
    t.after(() => runtime.close());
    const parts = await runtime.use(openParts);
    const [copy] = await logCopies(runtime);
    let previous;
    return {
      ...parts,
      runtime,
      topic,
      metrics,
      async append(text, daysAgo) {
        const record = { key: null, headers: {}, value: Buffer.from(text) };
        await parts.log.append(await parts.log.ticket(), [record], {
          timestamps: [Date.now() - daysAgo * DAY_MS],
        });
      },
      seal: () => sealWhatIsNew(runtime, [], signal),
      replay: () => runReplay(runtime, {}, signal),
      /** For a request at `offset` that names `erased`. Resolves to its status and the log's start, as one line. */
      async settle(erased, offset) {
        [previous] = await copy.settle([{ offset, offsets: [[erased, erased]], previous }], { signal });
        const { state, readable, detail = "" } = previous;
        return `${state}${readable ? " readable" : ""} from ${(await parts.log.describe()).start}. ${detail}`;
      },
      isOnDisk: (text) =>
        globSync(`${kafka.cluster.directory}/*/data/${topic}-0/*.log*`).some((file) =>
          readFileSync(file).includes(text),
        ),
    };
  }

  test("the trim waits for the index and the archive, and the value is kept until its segment goes", async (t) => {
    const f = await setUp(t);
    await f.append("before", 4);
    await f.replay();
    for (const text of ["secret", "after"]) await f.append(text, 4);
    await f.append("request", 3);
    assert.match(await f.settle(1, 3), /^pending readable from 0.*the index/);
    await f.replay();
    assert.match(await f.settle(1, 3), /^pending readable from 0.*the archive/);
    await f.seal();
    assert.match(await f.settle(1, 3), /^kept from 2.*segment file/);
    assert.equal(String((await f.history.read(0)).records[0].value), "before");
    assert.ok(f.isOnDisk("secret"));

    // The records so far share a segment, whatever segment.ms says now.
    const place = { brokers: kafka.cluster.plainBrokers, topic: f.topic };
    await ensureTopic(place, { configs: { "segment.ms": "60000" } });
    await eventually(async () => assert.equal(await f.log.segmentMs(), 60_000));
    assert.match(await f.settle(1, 3), /^kept from 2/);
    await f.writer.commitEntry("later");
    await Promise.all([f.replay(), f.seal()]);
    assert.match(await f.settle(1, 3), /^erased from 4/);
    await eventually(() => assert.ok(!f.isOnDisk("secret")));
  });

  test("an old value goes at once, and commits to streams go on", async (t) => {
    const f = await setUp(t);
    await f.append("secret", 30);
    await f.replay();
    await f.writer.commitEntry("first", { stream: "s" });
    await Promise.all([f.replay(), f.seal()]);
    assert.match(await f.settle(0, 1), /^erased from 1/);
    await eventually(() => assert.ok(!f.isOnDisk("secret")));
    assert.equal(await f.writer.commitEntry("second", { stream: "s", expect: { s: 1 } }), 2);
  });

  test("a record that a retry may search for is not trimmed, and the status says until when", async (t) => {
    const f = await setUp(t);
    await f.writer.commitEntries(["secret", "request"]);
    await f.seal();
    assert.match(
      await f.settle(0, 1),
      /^pending readable from 0.*after 2\d+-.*JOURNAL_CLAIM_LIFETIME_SECONDS/,
    );
  });

  test("with no archive nothing is trimmed, and no retention is set", async (t) => {
    const f = await setUp(t, { JOURNAL_ARCHIVE: "", JOURNAL_LOG_DAYS: "2" });
    for (const days of [30, 3]) await f.append("secret", days);
    await f.seal();
    assert.match(await f.settle(0, 1), /^kept readable from 0.*Set JOURNAL_ARCHIVE/);
    await assert.rejects(applyLogDays(f.runtime, signal), { message: /needs JOURNAL_ARCHIVE/ });
    await f.log.trim(1);
    assert.match(await f.settle(0, 1), /^erased from 1/);
  });

  test("brokers that cannot trim get a retention only while the archive is up to date", async (t) => {
    const f = await setUp(t, { JOURNAL_LOG_DAYS: "2" }, kafka.brokers);
    const retention = async () => (await kafka.admin.configs(f.topic))["retention.ms"];
    const doctor = async () =>
      (await Array.fromAsync(checkLog(f.runtime))).find(({ message }) => message.startsWith("retention.ms"))
        .level;
    await f.log.describe();
    await applyLogDays(f.runtime, signal);
    assert.equal(await retention(), "-1");
    for (const text of ["secret", "request"]) await f.append(text, 30);
    await applyLogDays(f.runtime, signal);
    assert.deepEqual([await retention(), await doctor()], ["-1", "warning"]);
    assert.ok(f.metrics.UnarchivedAge >= 30 * 86_400);
    assert.match(await f.settle(0, 1), /^kept readable from 0.*cannot trim.*2 days/);

    // The brokers then delete the whole log, before the index or a snapshot has any of it.
    await f.seal();
    await applyLogDays(f.runtime, signal);
    await eventually(async () => assert.match(await f.settle(0, 1), /^erased from 2/));
    await eventually(() => assert.ok(!f.isOnDisk("secret")));
    assert.deepEqual(
      [await retention(), await doctor(), f.metrics.UnarchivedAge],
      [String(2 * DAY_MS), "ok", 0],
    );
    await runCheckpoints(f.runtime, true, signal);
    await f.replay();
    assert.equal(await f.writer.commitEntry("next", { stream: "s", idempotencyKey: "k" }), 2);
    await runCheckpoints(f.runtime, true, signal);
    assert.equal((await Array.fromAsync(f.snapshots.entries(3))).flat().length, 3);

    await f.append("not archived", 1.5);
    await applyLogDays(f.runtime, signal);
    await eventually(async () => assert.equal(await retention(), "-1"));
  });
});
