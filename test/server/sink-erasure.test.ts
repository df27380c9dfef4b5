// What projections see of an erasure, and what status then says of them.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { registerHooks } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { adoptSink } from "../../shared/journal/restore/adopt.ts";
import { sinkCopies } from "../../shared/server/erasure/sink-copies.ts";
import { sqliteProjection } from "../../shared/stores/sinks/index.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { markedValue, marksOnDisk } from "../support/raw-bytes.ts";
import { replayFunction } from "../support/replay-function.ts";
import { erasuresOf, settling } from "../support/sink-erasure.ts";
import { keyless, many, put, testJournal } from "../support/sink-journal.ts";
import { sqliteStore } from "../support/sink-stores.ts";

const SINKS = pathToFileURL(join(import.meta.dirname, "../../shared/stores/sinks/index.ts"));

function setUp(t) {
  const journal = testJournal(t);
  const path = join(journal.directory, "projection.db");
  const [applied, slices] = [[], []];
  function projection(members) {
    const apply = (entries) => applied.push(...entries);
    const sink = sqliteProjection({ name: "p", path, reset() {}, apply, ...members });
    t.after(() => sink.close());
    return sink;
  }
  const module = join(journal.directory, "sink.mjs");
  writeFileSync(
    module,
    `import { sqliteProjection } from "${SINKS}";
     export default () => sqliteProjection({ name: "p", path: ${JSON.stringify(path)}, reset() {}, apply() {} });`,
  );
  async function copy(url = `module:${module}`, settings = {}) {
    const { runtime } = replayFunction(t, {
      ...journal.environment,
      JOURNAL_SINKS: `own=${url}`,
      ...settings,
    });
    return (await sinkCopies(runtime))[0];
  }
  const hook = { erase: (slice) => slices.push(slice) };
  return { journal, ...erasuresOf(journal), projection, applied, slices, hook, copy };
}

test("a projection gets no tombstone and no request unless it asks, but an erased delete still deletes", async (t) => {
  const { journal, request, hiding, projection, applied } = setUp(t);
  await journal.commit([put("a"), put("b"), { ...put("b", "why"), op: "delete" }]);
  await request("0,2");
  const seen = () => applied.splice(0).map(({ offset, erased }) => [offset, erased?.by]);
  await journal.follow(projection(), hiding).catchUp();
  assert.deepEqual(seen(), [
    [1, undefined],
    [2, 3],
  ]);
  await journal.follow(projection({ name: "all", includeErased: true }), hiding).catchUp();
  assert.deepEqual(seen(), [
    [0, 3],
    [1, undefined],
    [2, 3],
    [3, undefined],
  ]);
});

test("the hook gets names and no values, from the snapshot too, and nothing that cannot be erased", async (t) => {
  const { journal, request, projection, slices, hook } = setUp(t);
  await journal.commit([put("a"), { stream: "s", version: 1, value: Buffer.from("x") }]);
  await request("0");
  await journal.log.trim(await journal.checkpoint());
  await journal.commit([keyless("x")]);
  await request("1-2,4");
  await journal.follow(projection(hook)).catchUp();
  const shown = ({ key, stream, value, erased }) => [key ?? stream, value.length, erased.by];
  assert.deepEqual(
    slices.map(({ by, offsets, entries }) => [by, offsets, entries.map(shown)]),
    [
      [2, [0], [["a", 0, 2]]],
      [
        5,
        [1, 4],
        [
          ["s", 0, 5],
          [undefined, 0, 5],
        ],
      ],
    ],
  );
});

test("a large request goes on where a run died, and is pending until it has ended", async (t) => {
  const { journal, request, projection, copy } = setUp(t);
  await journal.commit(many(6, keyless.bind(null, "x")));
  const settle = settling(await copy(), await request("0-5"));
  const firsts = [];
  const erase = ({ offsets }) => assert.notEqual(firsts.push(offsets[0]), 2, "It died.");
  const follower = journal.follow(projection({ erase, batchSize: 2 }));
  await assert.rejects(follower.catchUp(), { code: "sink_failed", message: /stuck at offset 6: It died/ });
  assert.partialDeepStrictEqual(await settle(), { state: "pending" });
  await follower.catchUp();
  assert.deepEqual(firsts, [0, 2, 2, 4]);
  assert.equal((await settle()).state, "erased");
});

test("a projection with no hook is kept until it is rebuilt, whatever hook it gets later", async (t) => {
  const { journal, request, projection, hook, copy } = setUp(t);
  const [plain, hooked, own] = [journal.follow(projection()), journal.follow(projection(hook)), await copy()];
  await journal.commit([put("a"), put("b"), put("c")]);
  await request("0");
  await hooked.catchUp();
  const missed = settling(own, await request("1"));
  await plain.catchUp();
  const later = settling(own, await request("2"));
  await hooked.catchUp();
  assert.equal((await later()).state, "erased");
  assert.equal((await missed()).state, "kept");
  assert.match((await missed()).detail, /no `erase` hook.*journal replay own --rebuild/);

  await plain.prepare({ rebuild: true });
  assert.equal((await missed()).state, "pending");
  await plain.catchUp();
  assert.deepEqual([(await missed()).state, (await later()).state], ["erased", "erased"]);
});

test("a restore that moves a projection to another log is no rebuild", async (t) => {
  const { journal, request, projection, copy } = setUp(t);
  const sink = projection();
  await journal.commit([put("a")]);
  const asked = await request("0");
  await journal.follow(sink).catchUp();
  const previous = await settling(await copy(), asked)();
  const { log, environment } = testJournal(t);
  const { records } = await journal.log.read(0);
  await log.append(await log.ticket(), records, { timestamps: records.map(({ timestamp }) => timestamp) });
  const { outcome } = await adoptSink({ log, state: await log.describe() }, "own", sink, { log });
  const [{ state }] = await (await copy(undefined, environment)).settle([{ ...asked, previous }], {});
  assert.deepEqual([outcome, state], ["moved", "kept"]);
});

test("an entry that has since been skipped is kept until a rebuild", async (t) => {
  const { journal, request, projection, hook, copy } = setUp(t);
  await journal.commit([put("a")]);
  const settle = settling(await copy(undefined, { JOURNAL_SKIP_OFFSETS: "0" }), await request("0"));
  await journal.follow(projection(hook)).catchUp();
  assert.match((await settle()).detail, /skipped.*--rebuild/);
});

test("a SQLite sink's file and WAL lose the erased bytes, also those of a row that was replaced", async (t) => {
  const { journal, request, copy } = setUp(t);
  const { url, path } = sqliteStore();
  const sink = await openSink(url);
  t.after(() => sink.close());
  const follower = journal.follow(sink);
  for (const first of [0, 3]) {
    await journal.commit(
      many(3, (n) => put(`k${first && n ? n + 3 : n}`, markedValue(first + n, n ? 9000 : 90))),
    );
    await follower.catchUp();
  }
  const settle = settling(await copy(url), await request("0-1,3"));
  assert.match((await settle()).detail, /at offset 6, and must pass 6/);
  await follower.catchUp();
  assert.equal((await settle()).state, "erased");
  assert.deepEqual([...marksOnDisk(path)].sort(), [2, 4, 5]);
});

test("the example removes an erased address, and a rebuild brings back no earlier one", async (t) => {
  const { journal, request, hiding } = setUp(t);
  const { path, sql } = sqliteStore();
  process.env.SINK_CONTACTS_PATH = path;
  const hooks = registerHooks({
    resolve: (name, context, next) => next(name === "serverless-journal/sinks" ? SINKS.href : name, context),
  });
  t.after(() => hooks.deregister());
  const url = "module:examples/sinks/contacts.ts";
  const sink = await openSink(`${url}?history=full`);
  t.after(() => sink.close());
  await journal.commit(["1", "1", "2"].map((user, n) => put(`user/${user}`, `{"email":"${n}@example.com"}`)));
  await journal.follow(sink).catchUp();
  await request("1");
  for (const rebuild of [false, true]) {
    await journal.follow(sink, hiding).prepare({ rebuild });
    await journal.follow(sink, hiding).catchUp();
    assert.deepEqual(sql("SELECT email FROM contacts"), [{ email: "2@example.com" }]);
  }
});

test("an erase that is no function is refused", (t) => {
  assert.throws(() => setUp(t).projection({ erase: true }), /erase must be a function/);
});
