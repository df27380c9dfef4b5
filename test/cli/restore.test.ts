// `journal restore`, from the loss of a log to the next commit.

import assert from "node:assert/strict";
import { existsSync, globSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import { verifierKeyOf } from "../../shared/portable/tlog/note.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { stackWithClient } from "../support/client.ts";
import { journal, jsonLines } from "../support/command.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { kafkaFixture } from "../support/kafka-fixture.ts";
import { ledgerRig, recordsOf } from "../support/ledger.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { sqliteStore } from "../support/sink-stores.ts";
import { withoutId } from "../support/without-id.ts";

const STORES = ["CLAIMS", "INDEX", "SNAPSHOTS", "SINKS", "LEDGER", "ARCHIVE"].map(
  (name) => `JOURNAL_${name}`,
);
/** So that the index's rebuild has little to wait out. */
const QUICK = { JOURNAL_COMMIT_TIMEOUT_MS: "3000" };

const storesOf = ({ environment }) => Object.fromEntries(STORES.map((name) => [name, environment[name]]));
const everything = (client) => Array.fromAsync(client.entries());
const outcomes = ({ stores }) => Object.fromEntries(stores.map(({ store, outcome }) => [store, outcome]));

async function run(code, args, options) {
  const result = await journal(args, options);
  assert.equal(result.code, code, result.stderr);
  return { ...result, json: result.stdout ? JSON.parse(result.stdout.split("\n")[0]) : undefined };
}

/** Commits, seals, and saves the head in `cwd`. */
async function withHistory(t, options, cwd) {
  const context = await stackWithClient(t, { environment: QUICK, ...options });
  const { client, env } = context;
  await client.commit({ key: "order", json: { state: "paid" } }, { idempotencyKey: "once" });
  await eventually(() =>
    client.commitBatch(
      [1, 2].map((json) => ({ stream: "account", json })),
      { expect: { account: 0 } },
    ),
  );
  await run(0, ["checkpoint", "--wait"], { env });
  await run(0, ["replay", "local", "--wait"], { env });
  const { json } = await run(0, ["verify", "--save", "head.txt"], { env, cwd });
  return { ...context, key: json.key, records: await everything(client) };
}

async function assertGoesOn(t, options, { key, records, stack: { sinkPath } }, cwd) {
  const { client, env } = await stackWithClient(t, options);
  const verify = async () =>
    (await run(0, ["verify", "--key", key, "--since", "head.txt"], { env, cwd })).json;
  assert.deepEqual(await everything(client), records);
  assert.partialDeepStrictEqual(await verify(), { checked: 4, earlierSize: 4 });
  assert.equal((await client.getCheckpoint("latest")).offset, 3);
  assert.deepEqual(
    withoutId(await client.commit({ key: "order", json: { state: "paid" } }, { idempotencyKey: "once" })),
    { offset: 0, replayed: true },
  );
  await assert.rejects(client.commit({ stream: "account", json: 0 }, { expect: { account: 0 } }), {
    conflicts: [{ stream: "account", expected: 0, actual: 2 }],
  });
  assert.partialDeepStrictEqual(
    await client.commit({ stream: "account", json: 3 }, { expect: { account: 2 } }),
    { offset: 4, version: 3 },
  );
  await run(0, ["checkpoint", "--wait"], { env });
  assert.partialDeepStrictEqual(await verify(), { checked: 6, earlierSize: 4 });
  await run(0, ["replay", "local", "--wait"], { env });
  const rows = sqliteStore(sinkPath).sql("SELECT log_offset FROM journal_entries ORDER BY 1");
  assert.deepEqual(
    rows.map(({ log_offset }) => log_offset),
    [0, 1, 2, 4],
  );
}

describe("on Kafka", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();

  test("the drill: commit, seal, delete the topic, restore, verify against the earlier head, commit again", async (t) => {
    const [cwd, place] = [scratchDirectory(), { brokers: kafka.brokers, topic: newTopic() }];
    const before = await withHistory(t, place, cwd);
    const { stack, client, key } = before;
    await client.commit({ stream: "account", json: "never sealed" });
    await run(0, ["replay", "local", "--wait"], { env: before.env });
    await stack.stop();
    await kafka.admin.remove(place.topic);

    const env = storesOf(stack);
    const args = [
      "restore",
      env.JOURNAL_ARCHIVE,
      "--brokers",
      String(place.brokers),
      "--topic",
      place.topic,
      "--key",
      key,
      "--adopt",
    ];
    const first = await run(1, args, { env });
    assert.partialDeepStrictEqual(first.json, { start: 0, end: 4, written: 4, ledger: env.JOURNAL_LEDGER });
    assert.deepEqual(outcomes(first.json), {
      snapshots: "moved",
      claims: "moved",
      "sink local": "left",
      index: "rebuilding",
    });
    assert.match(first.stdout, /may hold the only copy/);
    assert.equal(sqliteStore(stack.sinkPath).sql("SELECT * FROM journal_entries").length, 4);
    const second = await run(0, [...args, "--discard"], { env });
    assert.deepEqual(outcomes(second.json), {
      snapshots: "unchanged",
      claims: "unchanged",
      "sink local": "rebuilding",
      index: "unchanged",
    });
    await assertGoesOn(t, { ...place, data: stack.data, environment: QUICK }, before, cwd);
  });

  test("a journal moves from the embedded log to Kafka, and its sink goes on where it was", async (t) => {
    const [cwd, place] = [scratchDirectory(), { brokers: kafka.brokers, topic: newTopic() }];
    const before = await withHistory(t, {}, cwd);
    const { stack } = before;
    await stack.stop();
    const env = storesOf(stack);
    const { json } = await run(
      0,
      ["restore", join(stack.data, "archive"), "--topic", place.topic, "--adopt"],
      { env: { ...env, KAFKA_BROKERS: String(place.brokers) } },
    );
    assert.deepEqual(outcomes(json), {
      snapshots: "moved",
      claims: "moved",
      "sink local": "moved",
      index: "rebuilding",
    });
    await assertGoesOn(t, { ...place, data: stack.data, environment: { ...QUICK, ...env } }, before, cwd);
  });

  test("a topic whose retention would delete the history is refused", async () => {
    const topic = newTopic();
    await kafka.admin.create(topic, { "retention.ms": "86400000" });
    const input = '{"type":"entry","offset":0,"timestamp":1,"text":"old"}';
    const { stderr } = await run(2, ["restore", "-", "--brokers", String(kafka.brokers), "--topic", topic], {
      input,
    });
    assert.match(stderr, /has retention.ms=86400000.*Set it to -1\b/);
  });
});

test("an embedded log is restored in its own directory, though not while it is served", async (t) => {
  const cwd = scratchDirectory();
  const before = await withHistory(t, {}, cwd);
  const { data, stop } = before.stack;
  const args = ["restore", `file:${data}/archive`, "--data", data, "--adopt"];
  assert.match((await run(2, args)).stderr, /A journal is running/);
  await stop();
  for (const file of globSync(`${data}/journal.db*`)) rmSync(file);
  const stranger = await verifierKeyOf(before.key.split("+")[0], new Uint8Array(32));
  assert.match((await run(1, [...args, "--key", stranger])).stderr, /signed by the key/);
  assert.match((await run(2, [...args, "--key", `x${before.key}`])).stderr, /--key is mistyped/);
  await run(0, args);
  await assertGoesOn(t, { data, environment: QUICK }, before, cwd);

  rmSync(join(data, "ledger"), { recursive: true });
  const elsewhere = ["restore", `${data}/archive`, "--data", join(cwd, "copy")];
  assert.match((await run(2, elsewhere)).stderr, /There is no ledger in .*--no-ledger/);
  assert.match((await run(2, ["restore", cwd, "--data", join(cwd, "copy")])).stderr, /There is no archive/);
  assert.ok(!existsSync(join(cwd, "copy")));
  assert.partialDeepStrictEqual((await run(0, [...elsewhere, "--no-ledger"])).json, {
    written: 6,
    ledger: null,
  });
});

describe("from the output of `journal read`", () => {
  async function restored(t, data) {
    const log = new SqliteLog(join(data, "journal.db"));
    t.after(() => log.close());
    return recordsOf(log);
  }

  test("every byte comes back, however the JSON was written, and however the file was saved", async (t) => {
    const { client, env, stack } = await stackWithClient(t);
    const asJson = [
      '{"n":12345678901234567890,"n":1.0}',
      '{\r\n\t"a": 1\n}\n',
      ' "\u0085\u202e\u2028é" ',
      "null",
      '{"a": ",\\"json\\":"}',
      "not json",
    ];
    await client.commitBatch([
      ...asJson.map((text) => ({ key: ',"json":', text, contentType: "application/json" })),
      { text: '\ufeff\r\n\t\0,"json":' },
      { stream: "s", bytes: Uint8Array.of(255, 0) },
      { key: "k", op: "delete" },
    ]);
    await client.commit({ bytes: Buffer.alloc(2 ** 20, 1), contentType: "application/yaml" });
    await run(0, ["checkpoint", "--wait"], { env });
    const { stdout } = await run(0, ["read"], { env });
    assert.deepEqual(
      jsonLines(stdout)
        .filter(({ exact }) => exact)
        .map(({ offset }) => offset),
      [1, 2],
    );
    const expected = await restored(t, stack.data);
    for (const bytes of [
      stdout,
      gzipSync(stdout),
      Buffer.from(`\ufeff${stdout.replaceAll("\n", "\r\n")}\r\n`, "utf16le"),
    ]) {
      const data = scratchDirectory();
      writeFileSync(join(data, "history"), bytes);
      await run(0, ["restore", "history", "--data", data, "--ledger", join(stack.data, "ledger")], {
        cwd: data,
      });
      assert.deepEqual(await restored(t, data), expected);
    }
    const changed = await run(
      1,
      ["restore", "-", "--data", scratchDirectory(), "--ledger", join(stack.data, "ledger")],
      { input: stdout.replace("1.0", "1") },
    );
    assert.match(changed.stderr, /offset 0 is not the one that was sealed/);
  });

  test("a file with a fault is refused with its line, and nothing is written", async () => {
    const line = (offset, more) =>
      JSON.stringify({ type: "entry", offset, timestamp: 1, text: "a", ...more });
    const faults = [
      [line(1).slice(0, -3), /Line 2 of history is not a whole record/],
      [line(0), /Line 2 .* offset 0, which does not come after 0/],
      [line(5), /no record at 1-4/],
      [line(1, { base64: "YQ==" }), /exactly one of json, text and base64/],
      [line(1, { subject: "x" }), /the member "subject"/],
      [line(1, { timestamp: "2026-01-01" }), /no valid "timestamp"/],
      [line(1, { principal: { subject: "x" } }), /no principal.issuer/],
      [line(1, { stream: "s" }), /a stream and a version/],
      [line(1, { text: undefined, json: 2, exact: btoa(" 1") }), /exact that is not its json/],
    ];
    const refusals = faults.map(async ([second, message]) => {
      const cwd = scratchDirectory();
      writeFileSync(join(cwd, "history"), `${line(0)}\n${second}\n`);
      assert.match((await run(2, ["restore", "history", "--data", "new"], { cwd })).stderr, message);
      assert.ok(!existsSync(join(cwd, "new")));
    });
    await Promise.all(refusals);
  });

  test("a restore that got part of the way is finished by the next", async (t) => {
    const rig = ledgerRig(t);
    await rig.commit(5000);
    const records = await recordsOf(rig.log);
    const input = records.map(
      ({ value, ...record }) => `${JSON.stringify({ ...record, text: `${value}` })}\n`,
    );
    const data = scratchDirectory();
    await run(0, ["restore", "-", "--data", data], { input: input.slice(0, 4000).join("") });
    const { json } = await run(0, ["restore", "-", "--data", data], { input: input.join("") });
    assert.ok(json.present === 4000 && json.written === 1000);
    assert.deepEqual(await restored(t, data), records);
  });
});
