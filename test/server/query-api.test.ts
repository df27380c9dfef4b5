// Queries through the HTTP API, the client and the command.
import assert from "node:assert/strict";
import { test } from "node:test";
import { parse } from "csv-parse/sync";
import { JournalClient } from "../../shared/client/index.ts";
import { openJournal } from "../../shared/library/index.ts";
import { apiOn, stackWithClient, TRIMMING } from "../support/client.ts";
import {
  journal,
  journalOnTerminal,
  jsonLines,
  runExample,
  skipWithoutTerminal,
  startJournal,
} from "../support/command.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { sqliteStore } from "../support/sink-stores.ts";

const offsetsOf = (records) => records.map(({ offset }) => offset);
const take = async (events, count) => {
  const taken = [];
  while (taken.length < count) taken.push((await events.next()).value);
  await events.return();
  return taken.map(({ type, offset }) => offset ?? type);
};

/** Offsets 0 to 4 are entries, 5 is a checkpoint, and 6 and 7 are entries again. */
async function orders(t) {
  const context = await apiOn(t, TRIMMING);
  const { stack, client, get } = context;
  const ann = new JournalClient({ url: stack.url, token: await stack.token({ subject: "ann" }) });
  await client.commit({ key: "order-17", json: 1 });
  await ann.commitBatch([
    { key: "order-17", json: 2 },
    { key: "order-1% \0", json: 3 },
    { stream: "order-log", json: 4 },
    { key: "other", json: 5 },
  ]);
  await context.checkpoint();
  await client.commit({ key: "other", op: "delete" });
  await ann.commit({ key: "order-17", json: 6 });
  const page = async (query) => {
    const { entries, next } = await get(`/v1/entries?${query}`);
    return [offsetsOf(entries), next];
  };
  const trim = async () => {
    await eventually(async () => assert.equal((await client.status()).index.lag, 0));
    await context.trim(5);
  };
  return { ...context, ann, page, trim, run: (...args) => journal(args, context) };
}

test("each filter of the API, and a key's state", async (t) => {
  const { get, page } = await orders(t);
  const marker = (await get("/v1/entries?from=5")).entries[0];
  for (const [query, ...expected] of [
    ["key=order-17", [0, 1, 7], 8],
    ["key=order-1%25+%00", [2], 8],
    ["key=order-1%25", [], 8],
    ["key=other&order=desc", [6, 4], null],
    ["subject=ann&prefix=order-&limit=2", [1, 2], 3],
    ["subject=ann&order=desc&limit=2", [7, 4], 4],
    ["order=desc&before=7&from=4", [6, 5, 4], null],
    ["key=order-17&before=7", [0, 1], null],
    ["key=order-17&before=9", [0, 1, 7], 8],
    [`since=${new Date(marker.timestamp).toISOString()}&from=5&before=6`, [5], null],
    [`until=${marker.timestamp + 1}&from=4&before=6`, [4, 5], null],
    ["until=2020-01-01T00:00:00+01:00", [], null],
    ["key=order-17&stream=order-log", [], 8],
  ]) {
    assert.deepEqual(await page(query), expected, query);
  }
  assert.partialDeepStrictEqual(await get("/v1/state?key=order-17"), {
    json: 6,
    principal: { subject: "ann" },
  });
  assert.equal((await get("/v1/state?key=other&before=6&encoding=base64")).base64, btoa("5"));
  for (const query of ["key=other", "key=Order-17", "key=order-17&before=0"])
    await get(`/v1/state?${query}`, 404);
  assert.equal((await get("/v1/state", 400)).field, "key");
});

test("trimmed history is a 410 that says where to go on, and values and streams outlast it", async (t) => {
  const { get, page, trim, client, run } = await orders(t);
  await trim();
  for (const query of [
    "key=order-17",
    "subject=ann",
    "prefix=o",
    "since=0",
    "key=order-17&order=desc&before=5",
  ]) {
    assert.partialDeepStrictEqual(await get(`/v1/entries?${query}`, 410), { start: 5, checkpoint: 5 });
  }
  assert.deepEqual(await page("key=order-17&order=desc"), [[7], 5]);
  assert.deepEqual(await page("key=order-17&from=earliest"), [[7], 8]);
  assert.deepEqual(await page("order=desc"), [[7, 6, 5], null]);
  assert.deepEqual(await page("stream=order-log&subject=ann&order=desc"), [[3], null]);
  assert.equal((await client.get("order-1% \0")).json(), 3);
  assert.equal((await client.get("order-17", { before: 7 })).json(), 2);
  await assert.rejects(client.get("order-17", { before: 1 }), { code: "offset_trimmed" });
  const { code, stdout, stderr } = await run("read", "--key", "order-17", "--reverse");
  assert.deepEqual([code, offsetsOf(jsonLines(stdout))], [6, [7]]);
  assert.match(stderr, /trimmed.*--from 5\b/);
});

test("a page that Lambda's response cannot hold goes on in its own order, and so large a value has a state", async (t) => {
  const { client, stack } = await stackWithClient(t);
  for (let n = 0; n < 3; n++)
    await client.commit({ key: "k", bytes: Buffer.alloc(400_000 + n * 324_288, 1) });
  await client.commit({ key: "k", bytes: Buffer.alloc(800_000, 1) });
  const { body } = await stack.call("GET", "/v1/entries?key=k&order=desc");
  assert.deepEqual([offsetsOf(body.entries), body.next], [[3], 3]);
  assert.equal((await stack.call("GET", "/v1/state?key=k&before=3")).body.base64.length, 1_398_104);
});

test("the client pages through a query, and does not take a missing route for a missing key", async (t) => {
  const { client, stack, token } = await orders(t);
  const all = async (options) => offsetsOf(await Array.fromAsync(client.entries({ limit: 1, ...options })));
  assert.deepEqual(await all({ subject: "ann", until: new Date(Date.now() + 60_000) }), [1, 2, 3, 4, 7]);
  assert.deepEqual(await all({ prefix: "order-1", order: "desc", before: 7 }), [2, 1, 0]);
  assert.equal(await client.get("other"), undefined);
  const older = (url, init) => fetch(url.replace("/v1/state", "/v1/absent"), init);
  await assert.rejects(new JournalClient({ url: stack.url, token, fetch: older }).get("other"), {
    code: "not_found",
  });
});

test("follow takes the filters: keys begin with their state, and history from its start", async (t) => {
  const { client, ann, trim } = await orders(t);
  const live = client.follow({ subject: "ann", from: 7 });
  assert.equal((await live.next()).value.offset, 7);
  const waiting = take(live, 1);
  await client.commit({ key: "order-17", json: 7 });
  await ann.commit({ json: 8 });
  assert.deepEqual(await waiting, [9]);
  assert.deepEqual(
    offsetsOf(await Array.fromAsync(client.follow({ key: "order-17", before: 8 }))),
    [0, 1, 7],
  );
  await trim();
  assert.deepEqual(await take(client.follow({ key: "order-17", from: 0 }), 4), ["reset", 1, "restored", 7]);
  assert.deepEqual(await take(client.follow({ prefix: "order-" }), 6), ["reset", 1, 2, 3, "restored", 7]);
  assert.deepEqual(await take(client.follow({ stream: "order-log" }), 1), [3]);
  await assert.rejects(client.follow({ subject: "ann" }).next(), { code: "offset_trimmed" });
});

test("the command reads, gets and tails with filters, and says which zone it assumed", async (t) => {
  const { run, env, client } = await orders(t);
  const offsets = async (line) => offsetsOf(jsonLines((await run(...line.split(" "))).stdout));
  assert.deepEqual(
    await offsets("read --subject ann --prefix order- --reverse --limit 3 --since 2h"),
    [7, 3, 2],
  );
  assert.deepEqual(await offsets("get order-17 --before 7"), [1]);
  assert.deepEqual(await offsets("tail --prefix order- -n 2 --before 7"), [2, 3]);
  assert.deepEqual(await offsets("tail --key order-17 --since 1h --until now"), [0, 1, 7]);
  const local = await journal(["read", "--until", "2020-07-01 10:00"], {
    env: { ...env, TZ: "Europe/Berlin" },
  });
  assert.match(local.stderr, /Assuming Europe\/Berlin, it is 2020-07-01T08:00:00Z/);
  for (const [line, code, message] of [
    ["get other", 6, /"other" has no value/],
    ["read --since 01/02/2026", 2, /2026-01-02 or 2026-02-01/],
    ["read --since 2026-12-21 --until 2026-12-21", 2, /next day/],
    ["read --snapshot --key other", 2, /--key/],
    ["read --subject a --subject b", 2, /twice/],
  ]) {
    const ended = await run(...line.split(" "));
    assert.deepEqual([ended.code, ended.stdout], [code, ""], line);
    assert.match(ended.stderr, message);
  }

  const tail = startJournal(["tail", "--key", "order-17", "-n", "1", "--raw"], { env });
  t.after(() => tail.child.kill());
  await eventually(() => assert.equal(tail.stdout, "6\n"));
  await client.commitBatch([
    { key: "other", json: 7 },
    { key: "order-17", json: 8 },
  ]);
  await eventually(() => assert.equal(tail.stdout, "6\n8\n"));
});

test("CSV keeps each value in its cell, and no cell becomes a formula, whatever the spreadsheet splits at", async (t) => {
  const { stack, env } = await stackWithClient(t);
  const client = new JournalClient({ url: stack.url, token: await stack.token({ subject: "@ann" }) });
  const plain = ['a,"b"\r\nc\td', "é=😀", "a; b"];
  const hostile = [
    "=1+1",
    "+1",
    "-1",
    "@A1",
    " \u00a0=1",
    "\t=1",
    "\r=1",
    "＝1",
    '"=1',
    "a;=1",
    'a;"=1',
    "a\n=1",
    "a\t=1",
  ];
  await client.commitBatch([
    ...[...plain, ...hostile].map((text) => ({ key: text, text })),
    { stream: "=s", bytes: Buffer.from("+/8=", "base64") },
    { key: "\u001b[2J\0", op: "delete" },
    { text: "x".repeat(40_000) },
  ]);
  await client.checkpoint();
  const { stdout, stderr } = await journal(["read", "--format", "csv"], { env });
  const rows = parse(stdout, { bom: true, columns: true });
  assert.deepEqual(
    rows.slice(0, 3).map(({ value }) => value),
    plain,
  );
  assert.deepEqual(
    rows.slice(3, -3).map(({ key }) => key.replaceAll("'", "")),
    hostile,
  );
  assert.partialDeepStrictEqual(rows.slice(-3), [
    { stream: "'=s", version: "1", subject: "'@ann", encoding: "base64", value: "'+/8=" },
    { op: "delete", key: "\\u001b[2J\\u0000" },
    { value: `${"x".repeat(32_000)}…` },
  ]);
  assert.match(stderr, /--full/);
  const cells = [...rows.flatMap(Object.values), ...stdout.split(/[;\t\r\n]/)];
  assert.deepEqual(
    cells.filter((cell) => /^[\s"]*[-+=@＝]/.test(cell)),
    [],
  );
  assert.match(
    (await journal(["read", "--key", "none", "--format", "csv"], { env })).stdout,
    /^\ufeffoffset,.*\r\n$/,
  );
});

test("the index builds itself on a journal that has had none, and status shows how far it is", async (t) => {
  const data = scratchDirectory();
  const path = `${data}/journal.db`;
  {
    await using earlier = await openJournal({ path });
    await earlier.writer().commitEntries(["a", "b", "a", "c"].map((key) => ({ key, value: key })));
  }
  const { client, env } = await stackWithClient(t, { data });
  assert.equal((await client.get("a")).offset, 2);
  await eventually(async () =>
    assert.partialDeepStrictEqual((await client.status()).index, { position: 4, lag: 0 }),
  );
  const { sql } = sqliteStore(path);
  assert.equal(sql("SELECT * FROM journal_index_offsets WHERE CAST(term AS TEXT) LIKE 'key:%'").length, 3);
  if (skipWithoutTerminal()) return;
  // Replay cannot finish this rebuild, so it stays as it is.
  sql("CREATE TRIGGER held BEFORE INSERT ON journal_index BEGIN SELECT raise(IGNORE); END");
  sql(`UPDATE journal_index SET position = 1, rebuild = '{"base":0,"until":4}'`);
  assert.match((await journalOnTerminal(["status"], { env })).stdout, /25% done, with a lag of 3\b/);
});

test("the example of an audit log names who changed an order", async (t) => {
  const { env } = await stackWithClient(t);
  const { stdout, stderr } = await runExample("who-changed.ts", env).ended;
  assert.deepEqual(
    stdout
      .replace(/^\S+Z /gm, "")
      .trim()
      .split("\n"),
    [
      'developer {"state":"refunded"}',
      'developer {"state":"placed"}',
      "Now: { state: 'refunded' }",
      "Before the refund: { state: 'placed' }",
    ],
    stderr,
  );
});
