// What the indexes of prefixes and fields save, and that they never change an answer.
import assert from "node:assert/strict";
import { cpSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { secondaryIndexes } from "../../shared/journal/index/terms.ts";
import { checkedQuery } from "../../shared/journal/query/filter.ts";
import { runQuery } from "../../shared/journal/query/run-query.ts";
import { listStreams } from "../../shared/journal/query/stream-list.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { clientConfig, startDynalite } from "../support/aws.ts";
import { createIndexTable } from "../support/claim-table.ts";
import { historyOn } from "../support/query-rig.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { sqliteStore } from "../support/sink-stores.ts";
import { newEmbeddedLog } from "../support/snapshots.ts";
import { wrapped } from "../support/wrapped.ts";

const secondaries = secondaryIndexes({ indexFields: ["/t", "/user"], indexSeparators: ":/" });

/** `ask` gives the offsets of the first page, and how many records it took from the log. */
function counting(parts) {
  let count = 0;
  const read = async (...args) => {
    const page = await parts.log.read(...args);
    count += page.records.length;
    return page;
  };
  const source = { ...parts, secondaries, log: wrapped(parts.log, { read }) };
  const counted = async (work) => {
    count = 0;
    return [await work, count];
  };
  return {
    ask: (query) =>
      counted(
        runQuery(source, { ...query, ...checkedQuery(query), limit: 50 }).then(({ records }) =>
          records.map(({ offset }) => offset),
        ),
      ),
    list: (query) =>
      counted(listStreams(source, query).then(({ streams }) => streams.map(({ name }) => name))),
  };
}

/** Offsets 0, 100 and 200 are a quiet tenant's, and 50 and 150 a rare user's. One subject wrote them all. */
async function indexedJournal(t) {
  const [log, path] = [newEmbeddedLog(t), `${scratchDirectory()}/index.db`];
  const [history, index] = [historyOn(log), indexStoreAt(`sqlite:${path}`)];
  t.after(() => index.close());
  const entries = Array.from({ length: 300 }, (_, n) => ({
    ...(n % 100 === 0 ? { stream: `quiet/s/${n}` } : { key: n % 2 ? `busy/${n}` : "busy/key" }),
    value: JSON.stringify({ t: "view", user: n === 50 || n === 150 ? "rare@example.com" : "common" }),
  }));
  await history.commit(entries, { subject: "service" });
  const feedAll = async () => {
    await history.feed(index);
    for (const each of secondaries) await history.feedSecondary(index, each);
  };
  await feedAll();
  const parts = { log, index, snapshots: history.snapshots };
  return { ...history, ...counting(parts), parts, feedAll, path };
}

test("a query reads only what its most selective term lists", async (t) => {
  const { ask, list, path } = await indexedJournal(t);
  const rare = { "/t": "view", "/user": { in: ["rare@example.com", "nobody"] } };
  for (const [query, offsets] of [
    [{ prefix: "quiet/" }, [0, 100, 200]],
    [{ prefix: "quiet/s/", confinedTo: ["quiet/"] }, [0, 100, 200]],
    [{ prefix: "quiet/", subject: "service", where: { "/t": "view" } }, [0, 100, 200]],
    [{ prefix: "busy/", subject: "service", where: rare }, [50, 150]],
    [{ key: "busy/key", where: rare }, [50, 150]],
  ]) {
    assert.deepEqual(await ask(query), [offsets, offsets.length]);
    assert.deepEqual(await ask({ ...query, order: "desc" }), [offsets.toReversed(), offsets.length]);
  }
  assert.deepEqual(await ask({ prefix: "quiet/s/1" }), [[100], 3]);
  assert.equal((await ask({ where: { "/t": "view" }, order: "desc" }))[1], 50);
  assert.deepEqual(await list({}), [["quiet/s/0", "quiet/s/100", "quiet/s/200"], 3]);
  const stored = sqliteStore(path).sql(
    "SELECT CAST(term AS TEXT) AS term, offsets FROM journal_index_offsets",
  );
  assert.doesNotMatch(JSON.stringify(stored), /rare|common|view/);
});

test("after a trim, it is a 410 only if every term may have lost a match", async (t) => {
  const { ask, commit, checkpoint, trim, feedAll } = await indexedJournal(t);
  await checkpoint({ keep: 1 });
  await commit(
    Array(20)
      .fill({ key: "new/1", value: '{"user":"rare@example.com"}' })
      .with(0, { key: "new/1", value: '{"user":"x"}' }),
  );
  await commit(Array(100).fill({ key: "new/2" }));
  await feedAll();
  await trim();
  const where = { "/user": "rare@example.com" };
  assert.equal((await ask({ prefix: "new/", where }))[0].length, 19);
  await assert.rejects(ask({ prefix: "busy/", where }), { code: "offset_trimmed" });
});

test("a stream that began after the trim needs no snapshot, whichever term is the most selective", async (t) => {
  const { commit, checkpoint, trim, feedAll, parts } = await indexedJournal(t);
  await checkpoint({ keep: 1 });
  await commit(
    Array(20).fill({ stream: "s" }).with(0, { stream: "s", value: '{"user":"rare@example.com"}' }),
  );
  await feedAll();
  await trim();
  const { ask } = counting({ ...parts, snapshots: undefined });
  assert.deepEqual((await ask({ stream: "s", where: { "/user": "rare@example.com" } }))[0], [301]);
});

test("one that a trim overtakes starts again, and does not vouch for what it missed", async (t) => {
  const { ask, list, commit, checkpoint, trim, feed, feedAll, parts } = await indexedJournal(t);
  await commit([{ key: "gone/1" }, { key: "gone/1", op: "delete" }, { stream: "missed/s" }]);
  await checkpoint({ keep: 1 });
  await feed(parts.index);
  await trim();
  await feedAll();
  await assert.rejects(ask({ prefix: "gone/" }), { code: "offset_trimmed" });
  assert.deepEqual((await list({ prefix: "missed/" }))[0], ["missed/s"]);
});

test("a rebuild voids them, and its sweep removes them", async (t) => {
  const { ask, beginRebuild, feed, parts, path } = await indexedJournal(t);
  await beginRebuild(parts.index);
  await feed(parts.index);
  assert.deepEqual(await ask({ prefix: "quiet/" }), [[0, 100, 200], 300]);
  const kinds = sqliteStore(path).sql(
    "SELECT DISTINCT CAST(substr(term, 1, 3) AS TEXT) AS kind FROM journal_index_offsets",
  );
  assert.deepEqual(kinds.map(({ kind }) => kind).sort(), ["key", "str", "sub"]);
});

test("while the index is down, a prefix or a field is found in the log, and a trim is not blamed", async (t) => {
  const { parts, checkpoint, trim } = await indexedJournal(t);
  const state = () => Promise.reject(new UnavailableError("It is down."));
  const { ask } = counting({ ...parts, index: wrapped(parts.index, { state }) });
  assert.deepEqual(await ask({ prefix: "quiet/", where: { "/t": "view" } }), [[0, 100, 200], 300]);
  await checkpoint({ keep: 1 });
  await trim();
  await assert.rejects(ask({ prefix: "new/" }), /It is down/);
});

// The fixture is never made again: every later release must use it as it is.
test("what the first release with secondary indexes stored is used, in both stores", async (t) => {
  const directory = scratchDirectory();
  cpSync("test/fixtures/secondary-index", directory, { recursive: true });
  const dynalite = await startDynalite();
  process.env.AWS_ENDPOINT_URL_DYNAMODB = dynalite.endpoint;
  const [TableName, dynamodb] = [
    await createIndexTable(dynalite.endpoint),
    new DynamoDB(clientConfig(dynalite.endpoint)),
  ];
  for (const Item of JSON.parse(readFileSync(`${directory}/dynamodb.json`, "utf8")))
    await dynamodb.putItem({ TableName, Item });
  const log = new SqliteLog(`${directory}/journal.db`);
  const indexes = [`sqlite:${directory}/journal.db`, `dynamodb://${TableName}`].map(indexStoreAt);
  t.after(() =>
    Promise.all([log.close(), ...indexes.map((each) => each.close()), dynamodb.destroy(), dynalite.stop()]),
  );
  for (const index of indexes) {
    const { ask, list } = counting({ log, index });
    assert.deepEqual(await ask({ prefix: "a/b/" }), [[0], 1]);
    assert.deepEqual(await ask({ prefix: "b:" }), [[4], 1]);
    assert.deepEqual(await ask({ where: { "/t": { in: [-1.5, true, 0] } } }), [[1, 2, 3], 3]);
    assert.deepEqual(await ask({ where: { "/t": "é" }, from: 1 }), [[4], 1]);
    assert.deepEqual(await list({ prefix: "a/" }), [["a/s"], 1]);
    assert.deepEqual(await list({ from: 2 }), [["s"], 1]);
  }
});
