import assert from "node:assert/strict";
import { copyFileSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import Database from "libsql";
import { sqliteProjection } from "../../shared/stores/sinks/index.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { historySinkContract } from "../contracts/history-sink.ts";
import { sinkContract } from "../contracts/sink.ts";
import { sqlSinkContract } from "../contracts/sql-sink.ts";
import { scratchDirectory } from "../support/scratch.ts";
import {
  assertKeepsUsersColumn,
  assertOpensErased,
  assertOpensFormat1,
  ERASED_FIXTURES,
  FIXTURES,
} from "../support/sink-fixture.ts";
import { altered, keyless, many, put, remove, testJournal } from "../support/sink-journal.ts";
import { contentOf, sqliteStore } from "../support/sink-stores.ts";

sinkContract("SQLite", () => sqliteStore(), { seeds: many(8, (n) => n) });
sqlSinkContract("SQLite", () => sqliteStore());
historySinkContract("SQLite", () => sqliteStore(), {
  loadFixture: (store, folder) => copyFileSync(join(folder, "sqlite.db"), store.path),
});

// A user's own sink, with no transactions in common with the journal's code: a Map and the public interface.
sinkContract("module:", async () => {
  const path = join(scratchDirectory(), "sink.mjs");
  writeFileSync(
    path,
    `import { isSameState } from ${JSON.stringify(import.meta.resolve("../../shared/stores/sinks/index.ts"))};
    export const store = { rows: new Map(), state: undefined };
    function move(from, to, work) {
      if (!isSameState(store.state && JSON.parse(store.state), from)) return false;
      work();
      store.state = JSON.stringify(to);
      return true;
    }
    export default async () => ({
      state: async () => store.state && { rebuild: undefined, ...JSON.parse(store.state) },
      reset: async (from, to) => move(from, to, () => store.rows.clear()),
      includeErased: true,
      async erase({ entries }) {
        for (const entry of entries) {
          const row = store.rows.get(entry.key ?? entry.offset);
          if (row?.offset === entry.offset && !row.erased) store.rows.set(entry.key ?? entry.offset, entry);
        }
      },
      apply: async (entries, from, to) => move(from, to, () => {
        for (const entry of entries) {
          if (entry.op === "erase") continue;
          store.rows.delete(entry.key);
          if (entry.op !== "delete" || entry.key === undefined) store.rows.set(entry.key ?? entry.offset, entry);
        }
      }),
    });`,
  );
  const { store } = await import(path);
  return {
    url: `module:${path}`,
    rows: async () =>
      Array.from(store.rows.values(), ({ erased, ...row }) => ({ ...row, erasedBy: erased?.by })),
    setFormat: (format) =>
      Object.assign(store, { state: JSON.stringify({ ...JSON.parse(store.state), format }) }),
  };
});

async function opened(t, url) {
  const sink = await openSink(url);
  t.after(() => sink.close());
  return sink;
}

test("SQLite: JSON can be queried, with no number rounded", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  await journal.commit([
    put("a", '{"id":12345678901234567890.10,"to":"é"}'),
    put("b", "{id:1}"),
    put("c", "1\0"),
  ]);
  await journal.follow(await opened(t, store.url)).catchUp();
  assert.deepEqual(
    store.sql("SELECT json -> '$.id' AS id, json ->> '$.to' AS name FROM journal_entries ORDER BY key"),
    [
      { id: "12345678901234567890.10", name: "é" },
      { id: null, name: null },
      { id: null, name: null },
    ],
  );
});

test("SQLite: a restore ends with the keys indexed", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  await journal.commit([put("a")]);
  await journal.checkpoint();
  await journal.follow(await opened(t, store.url)).catchUp();
  const indexes = store.sql("SELECT \"unique\" FROM pragma_index_list('journal_entries')");
  assert.deepEqual(indexes, [{ unique: 1 }]);
});

test("SQLite: asking for the position creates nothing", async (t) => {
  const store = sqliteStore();
  assert.equal(await (await opened(t, store.url)).state(), undefined);
  assert.equal(existsSync(store.path), false);
});

test("SQLite: a table that is someone else's is not emptied, and two sinks share a database", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  store.sql("CREATE TABLE users AS SELECT 'precious' AS name");
  await journal.commit([put("a")]);
  await assert.rejects(journal.follow(await opened(t, `${store.url}?table=users`)).catchUp(), /holds rows/);
  assert.deepEqual(store.sql("SELECT * FROM users"), [{ name: "precious" }]);
  for (const url of [store.url, `${store.url}?table=copy`]) {
    await journal.follow(await opened(t, url)).catchUp();
  }
  assert.deepEqual(store.sql("SELECT key FROM copy UNION ALL SELECT key FROM journal_entries"), [
    { key: "a" },
    { key: "a" },
  ]);
});

test("SQLite: a locked database is waited for without blocking the thread", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  const sink = await opened(t, store.url);
  await journal.follow(sink).catchUp();
  await journal.commit([put("a")]);
  const other = new Database(store.path);
  other.exec("BEGIN IMMEDIATE");
  const apply = (...args) => {
    // This timer can only fire if the sink lets it.
    setTimeout(() => other.exec("COMMIT"), 50);
    return sink.apply(...args);
  };
  await journal.follow(altered(sink, { apply })).catchUp();
  assert.deepEqual(await contentOf(store), journal.fold());
});

test("SQLite: a projection sees each entry once, through failures and races", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  let failAt = 3;
  const open = (batchSize) => {
    const sink = sqliteProjection({
      name: "seen",
      path: store.path,
      fullHistory: true,
      reset: (transaction) =>
        transaction.exec("CREATE TABLE IF NOT EXISTS seen (n INTEGER); DELETE FROM seen"),
      async apply(entries, transaction) {
        for (const { offset } of entries) {
          await turn();
          transaction.prepare("INSERT INTO seen VALUES (?)").run([offset]);
          if (offset === failAt) throw new Error("a bug");
        }
      },
    });
    t.after(() => sink.close());
    return journal.follow(altered(sink, { batchSize }));
  };
  const seen = () => store.sql("SELECT n FROM seen").map(({ n }) => n);
  await journal.commit([put("a"), put("a"), remove("a"), ...many(7, () => keyless("x"))]);
  await journal.checkpoint();
  await assert.rejects(open(2).catchUp(), /a bug/);
  assert.deepEqual(seen(), [0, 1, 2]);
  failAt = undefined;
  await Promise.all([2, 3, 5].map((batchSize) => open(batchSize).catchUp()));
  assert.deepEqual(
    seen(),
    many(10, (n) => n),
  );
});

test("SQLite: a database of format 1 opens whole", async (t) => {
  const store = sqliteStore();
  copyFileSync(join(FIXTURES, "sqlite.db"), store.path);
  await assertOpensFormat1(await opened(t, store.url), store);
});

test("SQLite: a user's own column named version is never written to", async (t) => {
  const store = sqliteStore();
  copyFileSync(join(FIXTURES, "sqlite.db"), store.path);
  await assertKeepsUsersColumn(await opened(t, store.url), store);
});

test("a module or a projection that is no sink is refused with the reason", async () => {
  const path = join(scratchDirectory(), "empty.mjs");
  await assert.rejects(openSink(`module:${path}`), /empty.mjs cannot be loaded/);
  writeFileSync(`${path}.mjs`, "export default { apply() {} }");
  await assert.rejects(openSink(`module:${path}.mjs`), /must be a sink, with state, reset and apply/);
  assert.throws(() => sqliteProjection({ path, apply() {}, reset() {} }), /name must be/);
  assert.throws(() => sqliteProjection({ path, name: "a", apply() {} }), /reset and apply/);
});

test("each row keeps its own origin, among neighbours that share one and neighbours that do not", async (t) => {
  const store = sqliteStore();
  const sink = await openSink(store.url);
  t.after(() => sink.close());
  const odd = { 60: "issuer", 110: "subject", 160: "clientId", 210: "contentType", 260: "traceparent" };
  const entries = many(303, (offset) => {
    const [issuer, subject, clientId, contentType, traceparent] = Object.values(odd).map((name) =>
      odd[offset] === name ? "odd" : name,
    );
    const value = Buffer.from(`${offset}`);
    return {
      offset,
      timestamp: 1,
      value,
      principal: { issuer, subject, clientId },
      contentType,
      traceparent,
    };
  });
  const start = { format: 1, journal: "j", generation: 1, position: 0 };
  await sink.reset(undefined, start);
  await sink.apply(entries, start, { ...start, position: entries.length });
  const columns = "issuer, subject, client_id, content_type, traceparent, json";
  assert.deepEqual(
    store.sql(`SELECT ${columns} FROM journal_entries ORDER BY log_offset`).map(Object.values),
    entries.map((each) => [
      ...Object.values(each.principal),
      each.contentType,
      each.traceparent,
      `${each.value}`,
    ]),
  );
});

test("SQLite: a restore stops at the entry that a unique index refuses", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  const follower = journal.follow(await opened(t, store.url));
  await follower.catchUp();
  store.sql("CREATE UNIQUE INDEX one_each ON journal_entries (value)");
  await journal.commit(many(120, (n) => put(`k${n}`, `${n === 70 ? 3 : n}`)));
  await journal.checkpoint();
  await follower.prepare({ rebuild: true });
  await assert.rejects(follower.catchUp(), { details: { offset: 70 } });
  assert.deepEqual(await contentOf(store), journal.fold(70));
  store.sql("DROP INDEX one_each");
  await follower.catchUp();
  assert.deepEqual(await contentOf(store), journal.fold());
});

test("SQLite: a user's insert trigger sees an entry that supersedes another", async (t) => {
  const [journal, store] = [testJournal(t), sqliteStore()];
  const follower = journal.follow(await opened(t, store.url));
  await journal.commit([put("a")]);
  await follower.catchUp();
  store.sql("CREATE TABLE seen (n)");
  store.sql(
    "CREATE TRIGGER see AFTER INSERT ON journal_entries BEGIN INSERT INTO seen VALUES (NEW.log_offset); END",
  );
  await journal.commit([put("a")]);
  await follower.catchUp();
  assert.deepEqual(store.sql("SELECT n FROM seen"), [{ n: 1 }]);
});

test("SQLite: a table of format 1 learns repeated names in place, and keeps its indexes and views", async (t) => {
  const store = sqliteStore();
  copyFileSync(join(FIXTURES, "sqlite.db"), store.path);
  store.sql("CREATE INDEX by_n ON journal_entries (json ->> 'n')");
  store.sql(
    "CREATE VIEW numbers AS SELECT key, json -> 'n' AS n FROM journal_entries WHERE json ->> 'n' > 0",
  );
  const reader = new Database(store.path);
  t.after(() => reader.close());
  const numbers = () => reader.prepare("SELECT * FROM numbers ORDER BY key").raw().all();
  assert.deepEqual(numbers(), [["a", "1.50"]]);
  const sink = await opened(t, store.url);
  const from = await sink.state();
  const entry = { offset: 4, timestamp: 0, ...put("b", '{"n":1,"n":2.0}') };
  const refused = { ...entry, offset: 5, key: "c", timestamp: null };
  await assert.rejects(sink.apply([entry, refused], from, { ...from, position: 6 }), /NOT NULL/);
  assert.equal(store.sql("SELECT * FROM journal_entries")[0].json_override, undefined);
  await sink.apply([entry], from, { ...from, position: 5 });
  assert.deepEqual(numbers(), [
    ["a", "1.50"],
    ["b", "2.0"],
  ]);
  assert.deepEqual(store.sql("SELECT * FROM pragma_integrity_check"), [{ integrity_check: "ok" }]);
});

test("SQLite: a file with erased rows opens whole", async (t) => {
  const store = sqliteStore();
  copyFileSync(join(ERASED_FIXTURES, "sqlite.db"), store.path);
  await assertOpensErased(await opened(t, store.url), store);
});
