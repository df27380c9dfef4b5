// Status tells of a failure that another function met, and only for as long as it lasts.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { createHandler } from "../../functions/read.ts";
import { openStores, replaceStores } from "../../shared/server/journal.ts";
import { openFailureNotes } from "../../shared/server/tasks/failure-notes.ts";
import { noteSinkRuns } from "../../shared/server/tasks/sink-failures.ts";
import { callHandler } from "../support/call-handler.ts";
import { skipWithoutKafka } from "../support/kafka.ts";
import { kafkaFixture } from "../support/kafka-fixture.ts";
import { replayFunction } from "../support/replay-function.ts";
import { appendForeignRecord, separateFunctions } from "../support/separate-functions.ts";
import { keyless, many, put, testJournal } from "../support/sink-journal.ts";
import { contentOf, sqliteStore } from "../support/sink-stores.ts";
import { wrapped } from "../support/wrapped.ts";

const READER = "journal:read";

function setUp(t, settings, journal = testJournal(t)) {
  const store = sqliteStore();
  const deploy = (more) =>
    separateFunctions(t, journal, { JOURNAL_SINKS: `table=${store.url}`, ...settings, ...more });
  return { journal, store, deploy, ...deploy() };
}

const STUCK = { code: "sink_failed", message: /stuck at offset 1: UNIQUE/ };

/** The sink is stuck at offset 1, on a unique index, until `fix`. */
async function stuck(t, settings) {
  const f = setUp(t, settings);
  await f.replay.invoke({});
  f.store.sql("CREATE UNIQUE INDEX one_each ON journal_entries (value)");
  await f.journal.commit([keyless("same"), keyless("same"), keyless("other")]);
  return { ...f, fix: () => f.store.sql("DROP INDEX one_each") };
}

async function meetsUnreadableRecord(f, code, offset) {
  const { journal } = f;
  await assert.rejects(f.replay.invoke({}), { code });
  await assert.rejects(f.checkpointSchedule(), { code });
  const { tail, sinks, checkpointError } = await f.status(READER);
  assert.deepEqual(sinks, [
    { name: "table", position: offset, lag: tail - offset, error: code, errorOffset: offset },
  ]);
  assert.deepEqual(checkpointError, { code, offset });
  assert.match((await f.status()).checkpointError.detail, new RegExp(`offset ${offset}\\b`));

  await journal.commit([put("later")]);
  await assert.rejects(f.checkpointSchedule(), { code });
  const refused = await f.postCheckpoint();
  assert.deepEqual([refused.status, refused.body.code, refused.body.offset], [500, code, offset]);
  assert.equal((await journal.log.describe()).tail, tail + 1, "no marker piles up");

  const skipping = f.deploy({ JOURNAL_SKIP_OFFSETS: String(offset) });
  assert.equal((await skipping.postCheckpoint()).status, 202);
  assert.equal((await f.status()).checkpointError, undefined);
  await skipping.checkpointSchedule();
  await skipping.replay.invoke({});
  const after = await skipping.status();
  assert.deepEqual(
    [after.sinks[0], after.checkpoint.offset],
    [{ name: "table", position: tail + 2, lag: 0 }, tail + 1],
  );
  assert.deepEqual(
    await contentOf(f.store),
    journal.fold().filter((entry) => entry.offset !== offset),
  );
  assert.deepEqual(f.notes(), []);
}

async function meetsForeignRecord(f) {
  await f.replay.invoke({});
  await f.journal.commit([put("a"), put("b")]);
  const offset = await appendForeignRecord(f.journal.log);
  await f.journal.commit([put("c")]);
  await meetsUnreadableRecord(f, "invalid_version", offset);
}

test("a foreign record shows with its offset, gets no markers behind it, and can be skipped", (t) =>
  meetsForeignRecord(setUp(t)));

test("so does a row that the embedded log has lost", async (t) => {
  const f = setUp(t);
  await f.replay.invoke({});
  await f.journal.commit(many(5, (n) => put(`k${n}`)));
  sqliteStore(f.journal.environment.JOURNAL_PATH).sql('DELETE FROM journal_records WHERE "offset" = 2');
  await meetsUnreadableRecord(f, "corrupt_data", 2);
});

describe("on Kafka", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();
  test("a foreign record shows with its offset, and can be skipped", (t) => {
    const log = kafka.open(t);
    const settings = { JOURNAL_PATH: "", KAFKA_BROKERS: kafka.brokers.join(), JOURNAL_TOPIC: log.topic };
    return meetsForeignRecord(setUp(t, settings, testJournal(t, { log })));
  });
});

test("a checkpoint that is refused for the log's last record shows in status", async (t) => {
  const f = setUp(t);
  await appendForeignRecord(f.journal.log);
  assert.equal((await f.postCheckpoint()).status, 500);
  assert.deepEqual((await f.status(READER)).checkpointError, { code: "invalid_version", offset: 0 });
});

test("a checkpoint is refused while the last run's failure lasts, and taken as soon as it is over", async (t) => {
  const f = setUp(t);
  const files = join(f.journal.directory, "snapshots/files");
  mkdirSync(join(files, ".."));
  writeFileSync(files, "in the way");
  for (const key of ["a", "b"]) {
    await f.journal.commit([put(key)]);
    await assert.rejects(f.checkpointSchedule(), /snapshot store/);
  }
  assert.equal((await f.postCheckpoint()).status, 503);
  assert.partialDeepStrictEqual(await f.status(READER), {
    tail: 3,
    checkpointError: { code: "invalid_configuration" },
  });
  rmSync(files);
  assert.equal((await f.postCheckpoint()).body.offset, 3);
  assert.deepEqual([(await f.status()).checkpointError, f.notes()], [undefined, []]);
});

test("a stuck sink shows its code and offset to any reader, and its cause to an administrator", async (t) => {
  const f = await stuck(t);
  await assert.rejects(f.deliver(2), STUCK);
  const shown = { name: "table", position: 1, lag: 2, error: "sink_failed", errorOffset: 1 };
  assert.deepEqual(await f.sink(READER), shown);
  assert.match((await f.sink()).errorDetail, /stuck at offset 1: UNIQUE/);
  f.fix();
  await f.deliver(2);
  assert.deepEqual([await f.sink(), f.notes()], [{ name: "table", position: 3, lag: 0 }, []]);
});

test("a healthy delivery asks the store nothing, and a failure that repeats writes nothing", async (t) => {
  const f = await stuck(t);
  await assert.rejects(f.deliver(2), STUCK);
  const store = (await f.replay.runtime.use(openStores)).snapshotStore;
  const calls = [];
  for (const name of ["create", "get", "list", "delete"]) {
    const original = store[name].bind(store);
    store[name] = (...args) => calls.push(name) && original(...args);
  }
  await assert.rejects(f.deliver(2), STUCK);
  assert.deepEqual(calls, ["list"]);
  f.fix();
  await f.deliver(2);
  calls.length = 0;
  await f.deliver(await f.journal.commit([put("a")]));
  assert.deepEqual([calls, (await f.sink()).lag], [[], 0]);
});

test("a note that another instance left is not shown once the sink has moved, and the schedule removes it", async (t) => {
  const f = await stuck(t);
  await assert.rejects(f.deliver(2), STUCK);
  f.fix();
  const other = f.deploy();
  await other.deliver(2);
  await f.journal.commit([put("a")]);
  assert.deepEqual([await f.sink(), f.notes().length], [{ name: "table", position: 3, lag: 1 }, 1]);
  await other.replay.invoke({});
  assert.deepEqual(f.notes(), []);
});

test("a run that works does not remove the failure of one that overlapped it", async (t) => {
  const f = await stuck(t);
  const slow = f.deploy().replay.runtime;
  const listing = t.mock.method(await slow.use(openFailureNotes), "list");
  const end = await noteSinkRuns(slow, "all");
  await listing.mock.calls[0].result;
  await assert.rejects(f.deliver(2), STUCK);
  await end({ name: "table" });
  assert.equal((await f.sink()).errorOffset, 1);
});

test("a replay on request starts with no earlier failure", async (t) => {
  const f = await stuck(t);
  await assert.rejects(f.deliver(2), STUCK);
  const { replay } = f.deploy();
  assert.equal((await replay.post({ sink: "table" })).status, 202);
  assert.equal((await f.sink()).error, undefined);
  await assert.rejects(replay.finish(), STUCK);
  assert.equal((await f.sink()).errorOffset, 1);
});

test("a note of another journal, of a later format, or damaged, is passed over", async (t) => {
  const f = await stuck(t);
  await assert.rejects(f.deliver(2), STUCK);
  const [file] = f.notes();
  const note = JSON.parse(readFileSync(file, "utf8"));
  assert.deepEqual(Object.keys(note), ["format", "journal", "code", "offset", "detail", "progress", "time"]);
  for (const [text, error] of [
    [JSON.stringify({ ...note, journal: "another" })],
    [JSON.stringify({ ...note, format: 2 })],
    ["{"],
    [JSON.stringify({ ...note, format: 1 }), "sink_failed"],
  ]) {
    writeFileSync(file, text);
    assert.equal((await f.sink()).error, error, text);
  }
});

test("a store that refuses the note hides neither the failure nor the positions", async (t) => {
  const f = await stuck(t);
  mkdirSync(join(f.journal.directory, "snapshots"));
  writeFileSync(join(f.journal.directory, "snapshots/failures"), "in the way");
  await assert.rejects(f.replay.invoke({}), { code: "sink_failed", message: /UNIQUE/ });
  assert.match(f.replay.logs.join(), /failure notes are out of reach/);
  assert.equal((await f.sink()).position, 1);
});

test("with no snapshot store, status still finds the record that a sink cannot read", async (t) => {
  const f = setUp(t, { JOURNAL_SNAPSHOTS: "" });
  await f.journal.commit([put("a")]);
  await appendForeignRecord(f.journal.log);
  await assert.rejects(f.replay.invoke({}), { code: "invalid_version" });
  assert.partialDeepStrictEqual(await f.sink(), { position: 1, error: "invalid_version", errorOffset: 1 });
});

test("status answers without the secondary indexes while their positions do not come", async (t) => {
  const journal = testJournal(t);
  const environment = { ...journal.environment, JOURNAL_INDEX: sqliteStore().url };
  await journal.commit([put("a")]);
  await replayFunction(t, environment).invoke({});
  const { runtime } = replayFunction(t, environment);
  const hanging = (index) => (options) => (options?.secondary ? new Promise(() => {}) : index.state(options));
  replaceStores(runtime, ({ index }) => ({ index: wrapped(index, { state: hanging(index) }) }));
  const { status, body } = await callHandler(createHandler(runtime), "GET /v1/journal");
  assert.deepEqual([status, body.index?.position, body.index?.secondary], [200, 1, []]);
});

test("a module that throws is narrowed to its entry, and its settings stay out of status and of the note", async (t) => {
  const journal = testJournal(t);
  const module = join(journal.directory, "picky.mjs");
  writeFileSync(
    module,
    `import { sqliteProjection } from ${JSON.stringify(import.meta.resolve("../../shared/stores/sinks/index.ts"))};
    export default sqliteProjection({ name: "picky", path: ${JSON.stringify(`${module}.db`)}, reset() {},
      apply(entries) {
        if (entries.some(({ key }) => key === "k737")) throw new Error("hunter2 is refused by " + process.env.SINK_PICKY_URL);
      } });`,
  );
  const settings = {
    JOURNAL_SINKS: `picky=module:${module}`,
    SINK_PICKY_URL: "https://me:hunter2@host/token",
  };
  const f = separateFunctions(t, journal, settings);
  await journal.commit(many(1000, (n) => put(`k${n}`)));
  await assert.rejects(f.replay.invoke({}), { code: "sink_failed", message: /stuck at offset 737:/ });
  assert.partialDeepStrictEqual(await f.sink(), {
    position: 737,
    error: "sink_failed",
    errorOffset: 737,
    errorDetail: "Sink picky is stuck at offset 737: *** is refused by ***",
  });
  assert.doesNotMatch(readFileSync(f.notes()[0], "utf8"), /hunter2|token/);
});
