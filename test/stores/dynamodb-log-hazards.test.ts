// What the log's contract cannot show: what a call costs, frozen writers, failing requests and damage.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { gunzipSync } from "node:zlib";
import { DynamoDBClient, PutItemCommand, ScanCommand } from "@aws-sdk/client-dynamodb";
import { systemClock } from "../../shared/journal/clock.ts";
import { openJournal } from "../../shared/library/index.ts";
import { DynamoDbLog } from "../../shared/stores/log/dynamodb/dynamodb-log.ts";
import { HEADER_KEY, partKeysOf, SPAN } from "../../shared/stores/log/dynamodb/format.ts";
import { DynamoDbItems } from "../../shared/stores/log/dynamodb/items.ts";
import { clientConfig, startDynalite } from "../support/aws.ts";
import { createLogTable } from "../support/claim-table.ts";
import "../support/patient-dynamodb.ts";
import { httpFrames, startTcpProxy } from "../support/tcp-proxy.ts";

let dynalite;
let proxy;
let client;
before(async () => {
  dynalite = await startDynalite();
  proxy = await startTcpProxy({ target: Number(new URL(dynalite.endpoint).port), frames: httpFrames });
  process.env.AWS_ENDPOINT_URL_DYNAMODB = `http://${proxy.address}`;
  client = new DynamoDBClient(clientConfig(dynalite.endpoint));
});
after(async () => {
  client.destroy();
  await proxy.stop();
  await dynalite.stop();
});

const DAY_MS = 86_400_000;
const batchOf = (...values) => values.map((value) => ({ key: "k", value: Buffer.from(value), headers: {} }));
const many = (count) => Array(count).fill(batchOf("x")[0]);
const large = () => batchOf(randomBytes(500_000));
const appendTo = async (log, records) => log.append(await log.ticket(), records);
const next = (ticket, count = 1) => ({ ...ticket, sequence: ticket.sequence + count });
const textsFrom = async (log, from) => (await log.read(from)).records.map(({ value }) => String(value));

async function newTable(t) {
  const TableName = await createLogTable(dynalite.endpoint);
  const items = new DynamoDbItems(TableName);
  t.after(() => items.close());

  /** An opener whose clock stands still unless `time` is changed. `before` runs ahead of each request. */
  function open() {
    const spy = { name: TableName, close() {} };
    const process = { time: Date.now(), requests: [], itemsRead: 0, before: () => {} };
    for (const name of ["get", "query", "create", "raise", "replace", "putAll", "deleteAll"]) {
      spy[name] = async (...args) => {
        process.requests.push(name);
        await process.before(name, ...args);
        const answer = await items[name](...args);
        process.itemsRead += answer?.items?.length ?? 0;
        return answer;
      };
    }
    const log = new DynamoDbLog(spy, { ...systemClock, now: () => process.time });
    const costOf = async (work) => {
      Object.assign(process, { requests: [], itemsRead: 0 });
      return { result: await work(), requests: process.requests, itemsRead: process.itemsRead };
    };
    /** Runs `meanwhile` just before its next write of a batch goes out. */
    const freeze = (meanwhile) => {
      process.before = async (name) => {
        if (name !== "create") return;
        process.before = () => {};
        await meanwhile();
      };
    };
    return Object.assign(process, { log, costOf, freeze });
  }

  async function all() {
    const found = [];
    for (let ExclusiveStartKey; ; ) {
      const page = await client.send(new ScanCommand({ TableName, ExclusiveStartKey }));
      found.push(...page.Items);
      ExclusiveStartKey = page.LastEvaluatedKey;
      if (!ExclusiveStartKey) return found;
    }
  }
  const remove = async (wanted) =>
    items.deleteAll((await all()).filter(wanted).map(({ id, at }) => ({ id: id.S, at: Number(at.N) })));
  const put = (Item) => client.send(new PutItemCommand({ TableName, Item }));
  return { TableName, items, open, all, remove, put };
}

test("a lone append is one write, with one read beside it that it does not wait for", async (t) => {
  const writer = (await newTable(t)).open();
  const ticket = await writer.log.ticket();
  const both = Promise.withResolvers();
  writer.before = () => (writer.requests.length === 2 ? both.resolve() : both.promise);
  const { requests } = await writer.costOf(() => writer.log.append(ticket, batchOf("a")));
  assert.deepEqual(requests, ["create", "get"]);
});

test("batches are spread over partition keys, and a new opener finds the tail in three requests", async (t) => {
  const table = await newTable(t);
  const { log } = table.open();
  for (let n = 0; n < 12; n++) await appendTo(log, many(10_000));
  await appendTo(log, batchOf("last"));
  assert.equal(new Set((await table.all()).map(({ id }) => id.S)).size, 1 + Math.ceil(120_000 / SPAN));
  const { log: cold, costOf } = table.open();
  const { result, requests } = await costOf(() => cold.describe());
  assert.equal(result.tail, 120_001);
  assert.ok(requests.length <= 3, `${requests}`);
  // A page that begins in one span's last batch, and ends in the next span's first.
  const { records } = await cold.read(19_999, { limit: 2 });
  assert.deepEqual(
    records.map(({ offset }) => offset),
    [19_999, 20_000],
  );
});

test("the tail is found although no hint was ever stored", async (t) => {
  const table = await newTable(t);
  const writer = table.open();
  writer.before = (name) => assert.notEqual(name, "raise");
  for (let n = 0; n < 4; n++) await appendTo(writer.log, many(SPAN / 2));
  assert.equal((await table.items.get(HEADER_KEY)).hint, 0);
  assert.equal((await table.open().log.describe()).tail, 2 * SPAN);
});

test("neither a fence, nor its victim, nor a retry elsewhere reads what others wrote meanwhile", async (t) => {
  const table = await newTable(t);
  const [owner, other, busy] = [table.open(), table.open(), table.open()];
  const [fenced, retried, idle] = [
    await owner.log.ticket(),
    await owner.log.ticket(),
    await owner.log.ticket(),
  ];
  const others = async () => {
    for (let n = 0; n < 40; n++) await appendTo(busy.log, batchOf("other"));
  };
  await others();
  const fence = await other.costOf(() => other.log.append({ ...fenced, epoch: 1 }, batchOf("fence")));
  const retry = await other.costOf(() => other.log.append(retried, batchOf("retry"), { absentBelow: 40 }));
  await others();
  const victim = await owner.costOf(() =>
    assert.rejects(owner.log.append(fenced, batchOf("late")), { name: "TicketOutOfOrderError" }),
  );
  const repeat = await owner.costOf(() => owner.log.append(retried, batchOf("retry")));
  const fresh = await owner.costOf(() => owner.log.append(idle, batchOf("new")));
  assert.deepEqual(
    [fence, retry, repeat, fresh].map(({ result }) => result),
    [40, 41, 41, 82],
  );
  for (const { itemsRead } of [fence, retry, victim, repeat, fresh])
    assert.ok(itemsRead <= 4, `${itemsRead}`);
});

test("a writer that is frozen across a trim meets a tombstone, and writes at the true tail", async (t) => {
  const table = await newTable(t);
  const [writer, { log }] = [table.open(), table.open()];
  const ticket = await writer.log.ticket();
  writer.freeze(async () => {
    for (const text of ["a", "b"]) await appendTo(log, batchOf(text));
    await log.trim(2);
  });
  assert.equal(await writer.log.append(ticket, batchOf("frozen")), 2);
  assert.deepEqual(await textsFrom(log, 2), ["frozen"]);
});

test("one that is frozen until the tombstones have expired is never acknowledged, and harms nothing", async (t) => {
  const table = await newTable(t);
  const [writer, other] = [table.open(), table.open()];
  const { log } = other;
  const [ticket, { log: reader }] = [await writer.log.ticket(), table.open()];
  await reader.describe();
  writer.freeze(async () => {
    for (const text of ["a", "b", "c"]) await appendTo(log, batchOf(text));
    await log.trim(3);
    await table.remove(({ ttl }) => ttl);
    for (const each of [writer, other]) each.time += 8 * DAY_MS;
  });
  // It reaches beyond the true tail, so it could be taken for the last batch.
  const stray = batchOf("1", "2", "3", "4", "5");
  for (const each of [writer.log, writer.log, log]) {
    await assert.rejects(each.append(ticket, stray), {
      name: "OutcomeUnknownError",
      message: /trimmed past/,
    });
  }
  assert.ok((await table.all()).some(({ at, count }) => at.N === "0" && count?.N === "5"));
  assert.equal((await reader.describe()).tail, 3);
  assert.equal(await appendTo(writer.log, batchOf("d")), 3);
  assert.deepEqual(await textsFrom(table.open().log, 3), ["d"]);
});

test("a search by time that is frozen for as long is not misled by a write below the start", async (t) => {
  const table = await newTable(t);
  const [reader, { log }] = [table.open(), table.open()];
  for (const text of ["a", "b", "c"]) await appendTo(log, batchOf(text));
  const timestamp = (await log.read(2)).records[0].timestamp;
  const first = (await table.all()).find(({ at, count }) => at.N === "0" && count);
  reader.before = async (name, { to }) => {
    if (name !== "query" || to !== 2) return;
    await log.trim(2);
    await table.remove(({ ttl }) => ttl);
    await table.put({ ...first, count: { N: "5" }, latest: { N: "0" } });
    reader.time += 8 * DAY_MS;
  };
  assert.equal(await reader.log.offsetAt(timestamp), 2);
});

test("a trim leaves no value, no part and no abandoned part, and one that was cut short is finished", async (t) => {
  const table = await newTable(t);
  const process = table.open();
  const { log } = process;
  const ticket = await log.ticket();
  await log.append(ticket, large());
  await log.append(ticket, large());
  const parts = async () => (await table.all()).filter(({ part }) => part).length;
  assert.equal(await parts(), 4);

  process.before = (name) => assert.notEqual(name, "putAll");
  await assert.rejects(log.trim(1), { name: "AssertionError" });
  process.before = () => {};
  await log.trim(1);
  const [tombstone] = (await table.all()).filter(({ count }) => count);
  assert.deepEqual([tombstone.body, tombstone.parts, await parts()], [undefined, undefined, 2]);
  assert.equal(Math.round((tombstone.ttl.N * 1000 - process.time) / DAY_MS), 7);

  for (let n = 0; n < 4; n++) await appendTo(log, many(SPAN / 2));
  const kept = large();
  const offset = await appendTo(log, kept);
  await log.trim(offset);
  assert.equal(await parts(), 2);
  assert.equal((await table.all()).filter(({ body }) => body).length, 0);
  assert.ok((await log.read(offset)).records[0].value.equals(kept[0].value));
});

test("a large batch is refused if the log has moved so far on that a trim could take its parts", async (t) => {
  const table = await newTable(t);
  const [writer, { log }] = [table.open(), table.open()];
  const ticket = await writer.log.ticket();
  writer.before = async (name, item) => {
    if (name !== "create" || item.part) return;
    writer.before = () => {};
    for (let n = 0; n < 4; n++) await appendTo(log, many(SPAN / 2));
    await log.trim(2 * SPAN);
  };
  const batch = large();
  await assert.rejects(writer.log.append(ticket, batch), { name: "UnavailableError", message: /moved on/ });
  const offset = await writer.log.append(ticket, batch);
  assert.ok((await log.read(offset)).records[0].value.equals(batch[0].value));
});

test("a writer that never pauses lets another in", async (t) => {
  const { TableName } = await newTable(t);
  const [busy, other] = [new DynamoDbLog(TableName), new DynamoDbLog(TableName)];
  t.after(() => Promise.all([busy.close(), other.close()]));
  // With the same delay for each request, one that reads the tail first always comes second.
  t.mock.method(proxy, "onRequest", (request, link) => setTimeout(() => link.forward(request), 20));
  let isDone = false;
  const writing = (async () => {
    for (let ticket = await busy.ticket(); !isDone; ticket = next(ticket))
      await busy.append(ticket, batchOf("a"));
  })();
  await other.read(4, { waitMs: 60_000 });
  const offset = await appendTo(other, batchOf("b")).finally(() => {
    isDone = true;
  });
  await writing;
  assert.equal((await textsFrom(busy, offset))[0], "b");
});

test("a throttled write is surely not written, and one whose answer is lost is found again", async (t) => {
  const table = await newTable(t);
  const [{ log }, other] = [table.open(), table.open()];
  const ticket = await log.ticket();
  const onWrite = (act) =>
    t.mock.method(proxy, "onRequest", (request, link) =>
      request.includes(".PutItem") ? act(request, link) : link.forward(request),
    ).mock;

  const body = '{"__type":"com.amazonaws.dynamodb.v20120810#ThrottlingException","message":"Slow down"}';
  const throttling = onWrite((_, link) =>
    link.answer(`HTTP/1.1 400 Bad\r\ncontent-length: ${body.length}\r\n\r\n${body}`),
  );
  await assert.rejects(log.append(ticket, batchOf("a")), { name: "UnavailableError", message: /Slow down/ });
  throttling.restore();

  const losing = onWrite((request, link) => {
    link.loseAnswer();
    link.forward(request);
  });
  await assert.rejects(log.append(ticket, batchOf("a")), { name: "OutcomeUnknownError" });
  losing.restore();
  await appendTo(other.log, batchOf("b"));
  assert.equal(await log.append(ticket, batchOf("a")), 0);
  assert.deepEqual(await textsFrom(log, 0), ["a", "b"]);
});

test("a log that is closed for good refuses every writer, and still answers reads and repeats", async (t) => {
  const table = await newTable(t);
  const [writer, operator] = [table.open().log, table.open().log];
  const ticket = await writer.ticket();
  await writer.append(ticket, batchOf("a"));
  assert.equal(await operator.whyClosed(), undefined);
  assert.equal(await operator.closeForGood("It has moved."), 1);
  assert.equal(await table.open().log.closeForGood("Again."), 1);
  const closed = { name: "LogClosedError", code: "unavailable", message: /It has moved/ };
  await assert.rejects(writer.append(next(ticket), batchOf("b")), closed);
  await assert.rejects(writer.whenWritable(1), closed);
  assert.equal(await writer.append(ticket, batchOf("a")), 0);
  assert.deepEqual(await textsFrom(writer, 0), ["a"]);
  await operator.trim(1);
  await table.remove(({ ttl }) => ttl);
  await assert.rejects(table.open().log.ticket(), closed);
});

test("a read stops before a missing or damaged batch, names its offset, and can go on after it", async (t) => {
  const table = await newTable(t);
  const { log } = table.open();
  for (const batch of [
    batchOf("a"),
    batchOf("gone", "too"),
    batchOf("b"),
    batchOf("bad"),
    large(),
    batchOf("c"),
  ])
    await appendTo(log, batch);
  const items = await table.all();
  const bad = items.find(({ at, body }) => body && at.N === "4");
  bad.body.B[bad.body.B.length - 6] ^= 1;
  await table.put(bad);
  const { at: partAt } = items.find(({ part }) => part);
  await table.remove(({ at }) => at.N === "1" || at.N === partAt.N);
  assert.deepEqual(
    [await textsFrom(log, 0), await textsFrom(log, 3), await textsFrom(log, 6)],
    [["a"], ["b"], ["c"]],
  );
  for (const offset of [1, 2, 4, 5])
    await assert.rejects(log.read(offset), { name: "CorruptDataError", details: { offset } });
});

test("a writer that was idle notices that the table has lost its last batch", async (t) => {
  const table = await newTable(t);
  const writer = table.open();
  const ticket = await writer.log.ticket();
  await writer.log.append(ticket, batchOf("a"));
  await writer.log.append(next(ticket), batchOf("b"));
  await table.remove(({ at }) => at.N === "1");
  writer.time += 60_000;
  const lost = { name: "JournalMismatchError", message: /lost records/ };
  await assert.rejects(writer.log.append(next(ticket, 2), batchOf("c")), lost);
  assert.equal((await table.all()).length, 2);
});

test("a table of a newer format is refused", async (t) => {
  const table = await newTable(t);
  await table.items.create({ ...HEADER_KEY, format: 2 });
  await assert.rejects(table.open().log.describe(), { name: "InvalidVersionError", message: /log format 2/ });
});

test("a table of format 1 opens whole, and goes on", async (t) => {
  const table = await newTable(t);
  const fixture = new URL("../fixtures/dynamodb-log/items.json", import.meta.url);
  const revive = (name, value) => (name === "B" ? Buffer.from(value, "base64") : value);
  for (const item of JSON.parse(readFileSync(fixture, "utf8"), revive)) await table.put(item);
  await using journal = await openJournal({ log: `dynamodb://${table.TableName}` });
  const { entries } = await journal.read({ from: 2 });
  assert.deepEqual(
    entries.map(({ offset, key, op, contentType, value }) => [
      offset,
      key,
      op,
      contentType,
      value.toString("hex"),
    ]),
    [
      [2, "order-é", undefined, "application/json", Buffer.from('{"state":"paid"}').toString("hex")],
      [3, undefined, undefined, undefined, "00ff"],
      [4, "order-é", "delete", undefined, ""],
      [5, undefined, undefined, undefined, "07".repeat(1000)],
    ],
  );
  assert.deepEqual(entries[0].principal.subject, "billing-service");
  await assert.rejects(journal.read({ from: 1 }), { name: "OffsetTrimmedError" });
  assert.equal((await journal.commit({ text: "next" })).offset, 6);
});

const blank = (record) => (record.value.length > 0 ? { ...record, value: Buffer.alloc(0) } : record);
const twoLarge = () => batchOf(randomBytes(70_000), randomBytes(70_000));
const stateAfterPurge = async (log, offset) => (await log.purge([{ offset }]))[0].state;

/** Runs `meanwhile` once, ahead of the first request that `isIt`. */
function once(process, isIt, meanwhile) {
  process.before = async (...request) => {
    if (!isIt(...request)) return;
    process.before = () => {};
    await meanwhile();
  };
}

async function strayCount(table) {
  const items = await table.all();
  const used = items.flatMap(({ parts }) => partKeysOf("", parts?.S));
  return items.filter(({ part }) => part).length - used.length;
}

test("a reader whose parts are replaced in mid-read gets the new ones", async (t) => {
  const table = await newTable(t);
  const [eraser, reader, batch] = [table.open(), table.open(), twoLarge()];
  await appendTo(eraser.log, batch);
  once(
    reader,
    (name, key) => name === "get" && key.id.includes("parts"),
    () => eraser.log.rewrite([0], blank),
  );
  const { records } = await reader.log.read(0);
  assert.deepEqual([records[0].value.length, records[1].value.equals(batch[1].value)], [0, true]);
  assert.equal(await strayCount(table), 0);
});

test("a slow rewrite undoes neither another rewrite nor a trim", async (t) => {
  const table = await newTable(t);
  const [slow, other] = [table.open(), table.open()];
  for (const _ of [0, 2]) await appendTo(slow.log, twoLarge());
  once(
    slow,
    (name) => name === "replace",
    () => other.log.rewrite([3], blank),
  );
  await slow.log.rewrite([2], blank);
  assert.deepEqual(await textsFrom(other.log, 2), ["", ""]);
  once(
    slow,
    (name) => name === "replace",
    () => other.log.trim(2),
  );
  await slow.log.rewrite([0], blank);
  assert.equal(await stateAfterPurge(slow.log, 3), "erased");
  assert.ok((await table.all()).every(({ part, parts }) => !part && !parts));
});

test("a rewrite that dies at any write is finished by the next, and leaves no part behind", async (t) => {
  for (const dyingAt of ["replace", "deleteAll"]) {
    const table = await newTable(t);
    const eraser = table.open();
    await appendTo(eraser.log, twoLarge());
    const isIt = (name, keys) => name === dyingAt && keys.length !== 0;
    once(eraser, isIt, () => Promise.reject(new RangeError("killed")));
    await assert.rejects(eraser.log.rewrite([0], blank), RangeError);
    await eraser.log.rewrite([0], blank);
    assert.deepEqual([await stateAfterPurge(eraser.log, 1), await strayCount(table)], ["erased", 0]);
    assert.equal((await eraser.log.read(1)).records[0].value.length, 70_000);
  }
});

test("a batch that a trim cuts through is rewritten below the start too", async (t) => {
  const table = await newTable(t);
  const { log } = table.open();
  await appendTo(log, batchOf("secret", "b"));
  await log.trim(1);
  await log.rewrite([0], blank);
  const { body } = (await table.all()).find((item) => item.body);
  assert.doesNotMatch(String(gunzipSync(body.B)), /secret/);
});

test("the parts of a repeated append are deleted at once", async (t) => {
  const table = await newTable(t);
  const { log } = table.open();
  const [ticket, batch] = [await log.ticket(), twoLarge()];
  for (const _ of [1, 2]) await log.append(ticket, batch);
  assert.equal(await strayCount(table), 1);
  assert.deepEqual([await stateAfterPurge(log, 1), await strayCount(table)], ["erased", 0]);
});

test("the parts of a frozen append stay until it can no longer use them, and the status says so", async (t) => {
  const table = await newTable(t);
  const [frozen, eraser] = [table.open(), table.open()];
  eraser.time = frozen.time;
  await appendTo(eraser.log, batchOf("request"));
  const isBatch = (name, item) => name === "create" && item.count;
  once(frozen, isBatch, async () => {
    await assert.rejects(eraser.log.purge([{ offset: 0 }]), { name: "UnavailableError", message: /64 KiB/ });
    frozen.time = eraser.time += DAY_MS;
    assert.deepEqual([await stateAfterPurge(eraser.log, 0), await strayCount(table)], ["kept", 1]);
    await appendTo(eraser.log, batchOf("later"));
    assert.deepEqual([await stateAfterPurge(eraser.log, 0), await strayCount(table)], ["erased", 0]);
  });
  await assert.rejects(appendTo(frozen.log, twoLarge()), { name: "UnavailableError", message: /moved on/ });
  assert.deepEqual(await textsFrom(eraser.log, 0), ["request", "later"]);
});

test("a span that has long been quiet is searched for strays only once", async (t) => {
  const writer = (await newTable(t)).open();
  for (let n = 0; n < 9; n++) await appendTo(writer.log, many(SPAN / 2));
  writer.time += DAY_MS;
  const lanesAsked = async () => {
    let count = 0;
    writer.before = (name, { id }) => (count += name === "query" && id.includes("parts"));
    await writer.log.purge([{ offset: 0 }]);
    return count;
  };
  assert.deepEqual([await lanesAsked(), await lanesAsked()], [5 * 8, 2 * 8]);
});

test("a table of format 1 with a rewritten batch opens whole, and its replaced parts are found", async (t) => {
  const table = await newTable(t);
  const fixture = new URL("../fixtures/dynamodb-log/rewritten-items.json", import.meta.url);
  const revive = (name, value) => (name === "B" ? Buffer.from(value, "base64") : value);
  for (const item of JSON.parse(readFileSync(fixture, "utf8"), revive)) await table.put(item);
  const { log } = table.open();
  assert.deepEqual([await textsFrom(log, 0), await strayCount(table)], [["", "kept"], 1]);
  await log.rewrite([0], blank);
  assert.deepEqual([await strayCount(table), await stateAfterPurge(log, 1)], [0, "erased"]);
});
