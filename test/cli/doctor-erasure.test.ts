// What `journal doctor` says of erasure, and retention by age in a checkpoint run.
import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { S3 } from "@aws-sdk/client-s3";
import { checkErasure } from "../../cli/doctor/erasure.ts";
import { erasureLimits } from "../../cli/doctor/erasure-limits.ts";
import { checkRetention } from "../../cli/doctor/retention.ts";
import { updateRegister } from "../../shared/journal/erasure/register.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { openParts } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { awsEnvironment, clientConfig, startMoto } from "../support/aws.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import { journal, jsonLines } from "../support/command.ts";
import { skipWithoutPython } from "../support/python.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { put, testJournal } from "../support/sink-journal.ts";

const DAY = 86_400_000;
const AGES = { JOURNAL_ERASE_AFTER_DAYS: '{"chat/": 30, "": 400}' };

function runtimeWith(t, environment) {
  const runtime = new Runtime(environment, { logger: createLogger("silent"), metric: () => {} });
  t.after(() => runtime.close());
  return runtime;
}

async function writeOld(path, days, keys) {
  const log = new SqliteLog(path);
  const records = new RecordFormat(log.topic).encodeEntries(
    keys.map((key) => put(key)),
    {},
  );
  await log.append(await log.ticket(), records, { timestamps: keys.map(() => Date.now() - days * DAY) });
  await log.close();
}

test("doctor counts what the setting would erase and writes nothing, and a checkpoint run then erases just that", async (t) => {
  const data = scratchDirectory();
  await writeOld(join(data, "journal.db"), 500, ["chat/1", "order/1"]);
  await writeOld(join(data, "journal.db"), 50, ["chat/2", "order/2", "chat/3"]);
  const env = {
    JOURNAL_PATH: join(data, "journal.db"),
    JOURNAL_SNAPSHOTS: `file:${data}/snapshots`,
    ...AGES,
  };
  const findings = jsonLines((await journal(["doctor"], { env })).stdout);
  const { message, examples } = findings.find(({ check }) => check === "retention");
  assert.match(message, /would erase 4 entries now/);
  assert.deepEqual(examples, ['"chat/": 3 entries older than 30 days.', '"": 1 entry older than 400 days.']);
  assert.doesNotMatch(readdirSync(data, { recursive: true }).join(), /erasures/);

  const { client, checkpoint, entries } = await stackWithClient(t, { data, environment: AGES });
  assert.equal((await client.status()).tail, 5);
  await checkpoint();
  await eventually(async () => {
    const erased = (await entries()).filter((entry) => entry.erased).map(({ offset }) => offset);
    assert.deepEqual(erased, [0, 1, 2, 4]);
  });
  const [again] = await Array.fromAsync(checkRetention(runtimeWith(t, env), true, undefined));
  assert.match(again.message, /would erase 0 entries/);
});

test("through the API alone it counts too, and below the log's start in a snapshot", async (t) => {
  const data = scratchDirectory();
  await writeOld(join(data, "journal.db"), 50, ["chat/1", "order/1", "chat/2", "chat/3"]);
  const { client, checkpoint, trim } = await stackWithClient(t, { data, ...TRIMMING });
  await checkpoint();
  await trim(3);
  const runtime = runtimeWith(t, AGES);
  const [{ message }] = await Array.fromAsync(checkRetention(runtime, false, client));
  assert.match(message, /would erase 3 entries/);
  assert.deepEqual(await Array.fromAsync(checkErasure(runtime, false, client)), [
    { check: "erasure", level: "ok", message: "Nothing has been erased." },
  ]);
});

test("it warns of a copy that is kept or long pending, and of a projection that cannot erase", async (t) => {
  const { environment, commit, directory } = testJournal(t);
  const module = join(directory, "sink.mjs");
  writeFileSync(module, "export default { state() {}, reset() {}, apply() {} };");
  const runtime = runtimeWith(t, { ...environment, JOURNAL_SINKS: `search=module:${module}` });
  const said = async () =>
    (await Array.fromAsync(checkErasure(runtime, true, undefined)))
      .map(({ level, message, examples = [] }) => [level, message, ...examples].join(" "))
      .join("\n");
  assert.match(await said(), /^ok Nothing has been erased\.\nok .* Sink search, .* `erase` hook\.$/);

  const { erasures, snapshotStore: store } = await runtime.use(openParts);
  await erasures.request({ offsets: [await commit([put("k")])], reason: "asked" });
  assert.match(await said(), /^ok Of 1 request to erase, 1 pending .*\nwarning .* Sink search/);
  const change = (members) =>
    updateRegister({ store }, (register) => ({
      ...register,
      requests: register.requests.map((each) => ({ ...each, ...members })),
    }));
  await change({ timestamp: Date.now() - 3 * DAY, copies: { log: { state: "pending", detail: "Down." } } });
  assert.match(await said(), /^warning .* offset 1 has waited 3 days\. Request 1, log: pending\. Down\./);
  await change({ copies: { archive: { state: "kept", detail: "Locked." } } });
  assert.match(await said(), /^warning .* 0 pending and 1 with .* Request 1, archive: kept\. Locked\./);
});

test("it names Object Lock and point-in-time recovery in advance", { skip: skipWithoutPython }, async (t) => {
  const { endpoint, stop } = await startMoto();
  t.after(stop);
  t.mock.property(process, "env", { ...process.env, ...awsEnvironment, AWS_ENDPOINT_URL: endpoint });
  const [s3, dynamodb] = [new S3(clientConfig(endpoint)), new DynamoDB(clientConfig(endpoint))];
  await s3.createBucket({ Bucket: "plain" });
  await s3.createBucket({ Bucket: "locked", ObjectLockEnabledForBucket: true });
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Days: 90 } };
  await s3.putObjectLockConfiguration({
    Bucket: "locked",
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
  });
  for (const TableName of ["index", "sink"]) {
    await dynamodb.createTable({
      TableName,
      BillingMode: "PAY_PER_REQUEST",
      AttributeDefinitions: [{ AttributeName: "id", AttributeType: "S" }],
      KeySchema: [{ AttributeName: "id", KeyType: "HASH" }],
    });
  }
  const PointInTimeRecoverySpecification = { PointInTimeRecoveryEnabled: true };
  await dynamodb.updateContinuousBackups({ TableName: "sink", PointInTimeRecoverySpecification });
  const runtime = runtimeWith(t, {
    JOURNAL_INDEX: "dynamodb://index",
    JOURNAL_SNAPSHOTS: "s3://plain/snapshots",
    JOURNAL_ARCHIVE: "s3://locked/archive",
    JOURNAL_SINKS: "table=dynamodb://sink",
  });
  assert.deepEqual(await erasureLimits(runtime), [
    "The archive, until each file is 90 days old, under the Object Lock of locked.",
    "Sink table, for 35 days, in the point-in-time recovery of sink.",
  ]);
});
