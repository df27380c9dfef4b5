// Search by content and the list of streams, through the API, the client, the library and the command.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { checkSinks } from "../../cli/doctor/sinks.ts";
import { JournalClient } from "../../shared/client/index.ts";
import { openJournal } from "../../shared/library/index.ts";
import "../support/aws.ts";
import { apiOn, stackWithClient } from "../support/client.ts";
import { journal, jsonLines, runExample } from "../support/command.ts";
import { recoverable } from "../support/recovery.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { sqliteStore } from "../support/sink-stores.ts";

const FIELDS = { JOURNAL_INDEX_FIELDS: "/type, /actor/id" };
const REFUNDS = { "/type": "refund", "/amount": { gt: 1000 } };
const refund = (amount) => ({ type: "refund", amount });
const offsetsOf = ({ entries }) => entries.map(({ offset }) => offset);
/** Enough for a delivery to feed the secondary indexes. */
const filler = () => Array.from({ length: 250 }, (_, n) => ({ key: `busy/${n}`, json: { type: "view" } }));

const indexed = (client, atLeast) =>
  eventually(async () => {
    const { secondary } = (await client.status()).index;
    assert.ok(secondary.length > 0 && secondary.every(({ position }) => position >= atLeast));
    return secondary.map(({ name }) => name);
  });

test("where, in a long poll, a follower, the command and a tenant's query", async (t) => {
  const { client, stack, get, env } = await apiOn(t, { environment: FIELDS });
  const waiting = client.read({ where: REFUNDS, waitSeconds: 20 });
  await client.commit({ key: "acme/1", json: refund(5) });
  await client.commitBatch([
    { key: "acme/1", json: refund(2000) },
    { key: "acme/1", text: '{"type":"refund","amount":1000.0000000000000001}' },
    { key: "other/1", json: refund(3000) },
    { key: "acme/2", text: '{"type":"refund","amount":2000' },
    ...filler(),
  ]);
  assert.deepEqual(offsetsOf(await waiting), [1, 2, 3]);
  assert.deepEqual(await indexed(client, 255), ["prefixes /", "field /type", "field /actor/id"]);
  await get("/v1/journal");
  assert.deepEqual(offsetsOf(await client.read({ where: REFUNDS, order: "desc", limit: 2 })), [3, 2]);

  const following = client.follow({ where: REFUNDS, prefix: "other/" });
  assert.equal((await following.next()).value.offset, 3);
  await client.commitBatch([refund(1), refund(1001)].map((json) => ({ key: "other/2", json })));
  assert.equal((await following.next()).value.offset, 256);
  await following.return();

  const tenant = new JournalClient({
    url: stack.url,
    token: await stack.token({ scope: "journal:read:acme/" }),
  });
  assert.deepEqual(offsetsOf(await tenant.read({ where: REFUNDS, prefix: "acme/" })), [1, 2]);
  await assert.rejects(tenant.read({ where: REFUNDS }), { code: "insufficient_scope" });
  assert.partialDeepStrictEqual(await get("/v1/entries?where=%7B%22type%22%3A1%7D", 400), { field: "where" });

  const [found, refused] = await Promise.all([
    journal(["read", "--where", "/type=refund", "--where", "/amount>1000", "--before", "3"], { env }),
    journal(["tail", "--where", "amount>1000"], { env }),
  ]);
  assert.deepEqual(offsetsOf({ entries: jsonLines(found.stdout) }), [1, 2]);
  assert.equal(refused.code, 2);
  assert.match(refused.stderr, /amount>1000.* is not a condition/);
});

test("streams are listed in the order in which they began, and a tenant's only to it", async (t) => {
  const { client, stack, get, env } = await apiOn(t);
  const names = ["b/1", "acme/z", "acme/\u001b[0m", "b/1", "acme/z", "acme/z"];
  await client.commitBatch([{ key: "acme/key", json: 0 }, ...names.map((stream) => ({ stream, json: 1 }))]);
  const all = [
    { name: "b/1", version: 2 },
    { name: "acme/z", version: 3 },
    { name: names[2], version: 1 },
  ];
  const { journal: id } = await client.status();
  assert.deepEqual(await get("/v1/streams"), { streams: all, next: null, journal: id });
  assert.deepEqual(await client.streams({ limit: 2 }), { streams: all.slice(0, 2), next: 3, journal: id });
  await assert.rejects(client.streams({ journal: "another" }), { code: "journal_changed" });
  await assert.rejects(client.streams({ where: REFUNDS }), /where is not an option of streams/);

  const tenant = new JournalClient({
    url: stack.url,
    token: await stack.token({ scope: "journal:read:acme/" }),
  });
  assert.deepEqual((await tenant.streams({ prefix: "acme/" })).streams, all.slice(1));
  for (const prefix of [undefined, "acme", "b/"])
    await assert.rejects(tenant.streams({ prefix }), { code: "insufficient_scope" });

  await using library = await openJournal({ path: join(stack.data, "journal.db") });
  assert.deepEqual(await library.streams({ from: 2 }), { streams: all.slice(1), next: null, journal: id });
  await assert.rejects(library.streams({ limit: 1001 }), /limit must be a whole number from 1 to 1000/);
  const { stdout } = await journal(["streams", "--prefix", "acme/", "--limit", "1"], { env });
  assert.deepEqual(jsonLines(stdout), [all[1]]);
});

test("a field is added, and then the log is lost and restored, with every answer right", async (t) => {
  const rig = await recoverable(t);
  await rig.client.commitBatch([{ stream: "acme/s", json: refund(2000) }, ...filler()]);
  await rig.stop();
  // The new field's state cannot be stored, so it stays unfinished.
  const { sql } = sqliteStore(join(rig.data, "journal.db"));
  sql(`CREATE TRIGGER held BEFORE INSERT ON journal_index_offsets
    WHEN CAST(NEW.term AS TEXT) LIKE 'field:%' BEGIN SELECT raise(ABORT, 'held'); END`);
  await rig.start(FIELDS);
  await eventually(() => assert.match(rig.stack.logs.join(""), /journal.index field \/type/));
  await rig.client.commit({ stream: "acme/s", json: refund(3000) }, { expect: { "acme/s": 1 } });
  assert.deepEqual(offsetsOf(await rig.client.read({ where: REFUNDS })), [0, 251]);
  assert.partialDeepStrictEqual((await rig.client.status()).index.secondary, [
    { name: "field /type", position: 0 },
  ]);
  sql("DROP TRIGGER held");
  await rig.client.commitBatch(filler());
  await indexed(rig.client, 502);
  await rig.seal();

  // What follows the last seal is lost, and its offsets go to other entries.
  await rig.client.commitBatch([{ stream: "acme/lost", json: refund(4000) }, ...filler()]);
  await indexed(rig.client, 700);
  await rig.stop();
  sql(`VACUUM INTO '${join(rig.data, "kept-index.db")}'`);
  rig.loseLog();
  const keptIndex = { ...FIELDS, JOURNAL_INDEX: `sqlite:${join(rig.data, "kept-index.db")}` };
  const restore = ["restore", join(rig.data, "archive"), "--data", rig.data, "--adopt", "--discard"];
  assert.equal((await journal(restore, { env: keptIndex })).code, 0);
  await rig.start(keptIndex);
  await rig.settled();
  const { firstOffset } = await rig.client.commitBatch([
    ...filler(),
    { stream: "acme/new", json: refund(5000) },
  ]);
  await indexed(rig.client, firstOffset + 251);
  for (const filter of [{ where: REFUNDS }, { prefix: "acme/" }])
    assert.deepEqual(offsetsOf(await rig.client.read(filter)), [0, 251, firstOffset + 250]);
  assert.deepEqual(
    (await rig.client.streams()).streams.map(({ name }) => name),
    ["acme/s", "acme/new"],
  );
});

test("the doctor warns of a field that is far behind, and of no other", async () => {
  const secondary = [
    { name: "prefixes /", position: 49_000 },
    { name: "field /type", position: null },
  ];
  const index = { name: "journal.index", position: 50_000, lag: 0, secondary };
  const [, ...findings] = await Array.fromAsync(checkSinks(undefined, { sinks: [], index }, false));
  assert.deepEqual(
    findings.map(({ message }) => message),
    ["The index of field /type is at 0 of 50000, so its queries are slow."],
  );
});

test("where reads on in the archive", async (t) => {
  const { client, checkpoint, trim } = await stackWithClient(t, { environment: FIELDS });
  await client.commitBatch([{ key: "a", json: refund(2000) }, { key: "a", json: refund(1) }, ...filler()]);
  const { offset } = await checkpoint();
  await eventually(async () => assert.ok((await client.status()).archive.position > offset));
  await indexed(client, 252);
  await trim(offset);
  for (const where of [REFUNDS, { "/amount": { gt: 1000 } }])
    assert.deepEqual(offsetsOf(await client.read({ where, order: "desc" })), [0]);
});

test("the library indexes a field once a query finds it behind, and refuses a bad setting", async () => {
  const path = join(scratchDirectory(), "journal.db");
  await using library = await openJournal({ path, indexFields: ["/type"], indexSeparators: "none" });
  await library.commitBatch([...filler(), { key: "a", json: refund(2000) }]);
  const fieldRows = () =>
    sqliteStore(path).sql("SELECT 1 FROM journal_index_offsets WHERE CAST(term AS TEXT) LIKE 'field:%'");
  assert.deepEqual(offsetsOf(await library.read({ where: REFUNDS })), [250]);
  await eventually(() => assert.equal(fieldRows().length, 2));
  assert.deepEqual(offsetsOf(await library.read({ where: REFUNDS })), [250]);
  const withNoIndex = { log: "dynamodb://never-reached", indexFields: ["/type"] };
  await assert.rejects(openJournal(withNoIndex), /Indexed fields need an index/);
  for (const bad of [{ indexFields: ["type"] }, { indexFields: "/type" }, { indexSeparators: "ab" }]) {
    const message = new RegExp(`^${Object.keys(bad)} must`);
    await assert.rejects(openJournal({ path, ...bad }), { code: "invalid_configuration", message });
  }
});

test("the guide's example finds the refund that a later entry superseded", async (t) => {
  const { env } = await stackWithClient(t);
  const { stdout, stderr } = await runExample("search.ts", env).ended;
  assert.equal(stdout, 'order-17 {"type":"refund","amount":1200,"actor":{"id":"u1"}}\n', stderr);
});
