// The restore function and `journal restore --stack`, on real logs. The drill in test/ministack runs them as deployed.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { handler as topicResource } from "../../functions/topic.ts";
import { describeStack } from "../../infra/aws/stack.ts";
import { invokeLocally } from "../../infra/server/lambda-context.ts";
import { Archive } from "../../shared/journal/archive/archive.ts";
import { systemClock } from "../../shared/journal/clock.ts";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { Signer } from "../../shared/journal/ledger/signer.ts";
import { isFiller } from "../../shared/journal/record.ts";
import { abortable } from "../../shared/journal/signals.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { KafkaLog } from "../../shared/kafka/kafka-log.ts";
import { Lease } from "../../shared/server/restore/lease.ts";
import { RestoreNotes } from "../../shared/server/restore/notes.ts";
import { workOnRestore } from "../../shared/server/restore/work.ts";
import { spanId } from "../../shared/stores/log/dynamodb/format.ts";
import { clientConfig } from "../support/aws.ts";
import { createLogTable } from "../support/claim-table.ts";
import { journal, startJournal, startProgram } from "../support/command.ts";
import { requestResource } from "../support/deployed/cloudformation.ts";
import { AUTH } from "../support/deployed/settings.ts";
import { drain } from "../support/draining.ts";
import { dynamoDbFixture } from "../support/dynamodb-fixture.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { kafkaFixture } from "../support/kafka-fixture.ts";
import { OTHER_SECRET } from "../support/ledger.ts";
import { entry, restorable, SHORT_LEASE } from "../support/restore-function.ts";
import { eventually } from "../support/scratch.ts";
import { MemoryFileStore } from "../support/snapshots.ts";

const HELD = { commit: 0, read: 0, checkpoint: 0, replay: 0 };
/** A restore writes this many entries in three pages. */
const PAGES = 4500;
const WORKER = join(import.meta.dirname, "../support/restore-function.ts");

/** The log is the history again, under a new id, and the journal goes on with the stores that it had. */
async function assertRestored(rig, history, reserved = {}) {
  const note = await rig.note();
  assert.deepEqual([note.step, note.failure, note.abandoned], ["ended", undefined, undefined]);
  assert.deepEqual(await rig.records(), history);
  assert.deepEqual(
    [rig.lambda.reserved, [...rig.lambda.restarted].sort()],
    [reserved, Object.keys(HELD).sort()],
  );
  const again = await rig.commit([entry("first")], { idempotencyKey: "once" });
  assert.deepEqual([again.firstOffset, again.journal], [0, note.journal]);
  assert.equal((await rig.commit([entry("next")])).firstOffset, history.at(-1).offset + 1);
  assert.equal(await rig.seal(), "done");
}

/** Calls `hook` after each append to a topic, but for those that the hook makes itself. */
function afterAppend(t, hook) {
  const { append } = KafkaLog.prototype;
  let [count, isInside] = [0, false];
  return t.mock.method(KafkaLog.prototype, "append", async function (...args) {
    const offset = await append.apply(this, args);
    if (isInside) return offset;
    isInside = true;
    await hook(++count);
    isInside = false;
    return offset;
  });
}

test("one invocation has the lease, and gives up before another may take it", async (t) => {
  const store = new MemoryFileStore();
  const notes = new RestoreNotes(store);
  await notes.advance({ format: 1, generation: 0, step: "filling", attempts: 0 });
  const take = () => Lease.take(notes, 3000);
  const leases = (await Promise.all([take(), take()])).filter(Boolean);
  t.after(() => Promise.allSettled(leases.map((each) => each.end({}))));
  assert.equal(leases.length, 1);
  assert.equal(await take(), undefined);

  // The owner's next note gets no answer.
  const stuck = Promise.withResolvers();
  t.mock.method(
    store,
    "create",
    (_name, _bytes, { signal }) => {
      stuck.resolve();
      return abortable(new Promise(() => {}), signal);
    },
    { times: 1 },
  );
  await stuck.promise;
  leases.push(await take());
  assert.deepEqual(
    leases.map(({ signal }) => signal.aborted),
    [true, false],
  );
});

describe("on Kafka", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();

  async function onTopic(t, timing) {
    const topic = newTopic();
    const rig = await restorable(t, { JOURNAL_TOPIC: topic, KAFKA_BROKERS: kafka.brokers.join() }, timing);
    return Object.assign(rig, { topic, lose: () => kafka.admin.remove(topic) });
  }

  async function lost(t, count, timing) {
    const rig = await onTopic(t, timing);
    const history = await rig.fill(count);
    await rig.lose();
    return [rig, history];
  }

  test("a whole journal is refused with no outage, even with --replace, trimmed, or just restored", async (t) => {
    const rig = await onTopic(t);
    const assertRefused = async (pattern = /nothing to restore/) => {
      const [note, calls] = [await rig.note(), rig.lambda.calls.length];
      assert.match(
        (await rig.invoke({ action: "start", replace: true, discard: true })).error.message,
        pattern,
      );
      assert.deepEqual([await rig.note(), rig.lambda.calls.length], [note, calls]);
    };
    await assertRefused(/There is no ledger/);
    const history = await rig.fill(3);
    await assertRefused();
    await rig.withLog((log) => log.trim(history.length));
    await assertRefused();

    await rig.lose();
    const key = await new Signer(OTHER_SECRET).verifierKey("another");
    assert.match((await rig.invoke({ action: "start", key })).error.message, /sign/);
    assert.deepEqual([rig.lambda.calls, await kafka.admin.has(rig.topic)], [[], false]);
    await rig.ask("start");
    await assertRefused(/nothing to restore.*last restore was finished/);
    await assertRestored(rig, history);
    await assertRefused();
  });

  test("a journal that turns out to be whole once it is held is let go untouched", async (t) => {
    const rig = await onTopic(t);
    await rig.fill(3);
    await rig.commit([entry("unsealed")]);
    const [records, state] = [await rig.records(), await rig.state()];
    // As from a broker that lags.
    const lagging = t.mock.method(KafkaLog.prototype, "describe", async () => ({ ...state, tail: 0 }));
    rig.lambda.before = () => lagging.mock.restore();
    assert.equal((await rig.ask("start", { replace: true })).abandoned, "log is whole");
    assert.deepEqual([await rig.state(), await rig.records(), rig.lambda.reserved], [state, records, {}]);
  });

  test("it goes on across deadlines without beginning again, although each event and request comes twice", async (t) => {
    const [rig, history] = await lost(t, PAGES, { leaseMs: 9000 });
    rig.lambda.reserved.commit = 25;
    const deadlines = new Set();
    const invocation = () => {
      const deadline = new AbortController();
      deadlines.add(deadline);
      return workOnRestore(rig.runtime, deadline.signal).finally(() => deadlines.delete(deadline));
    };
    rig.work = () => Promise.all([invocation(), invocation()]);
    const [whileFilling, restartedAtRelease] = [[], []];
    const appends = afterAppend(t, () => {
      whileFilling.push({ ...rig.lambda.reserved });
      for (const deadline of deadlines) deadline.abort(new UnavailableError("Out of time."));
    });
    rig.lambda.updatePolls = 1;
    rig.lambda.before = (call) =>
      void (call.startsWith("DELETE") && restartedAtRelease.push(rig.lambda.restarted.size));
    const reads = t.mock.method(KafkaLog.prototype, "read");
    await Promise.all([rig.ask("start"), rig.ask("start")]);
    assert.deepEqual(
      [appends.mock.callCount(), whileFilling, restartedAtRelease],
      [3, [HELD, HELD, HELD], [4, 4, 4]],
    );
    appends.mock.restore();
    const rereads = reads.mock.calls.flatMap(({ arguments: [from, { limit }] }) =>
      from < PAGES && limit > 100 ? from : [],
    );
    assert.deepEqual(rereads, []);
    await assertRestored(rig, history, { commit: 25 });
  });

  test("a kill at each step loses no entry, no saved entry and no reserved concurrency", async (t) => {
    const [rig, history] = await lost(t, PAGES, SHORT_LEASE);
    const strays = ["a", "b"];
    for (const text of strays) await rig.commit([entry(text)]);
    Object.assign(rig.lambda.reserved, { commit: 25, replay: 20 });
    const kills = [
      "PUT concurrency commit",
      "create replaced/",
      "append",
      "create heads/",
      "PUT configuration read",
      "PUT concurrency replay",
    ];
    rig.work = async (event) => {
      const [point] = kills;
      if (!point) return rig.invoke(event);
      const args = [WORKER, JSON.stringify(rig.environment), point, rig.lambda.url];
      const { child, ended } = startProgram(process.execPath, args);
      rig.lambda.after = (call) => call === point && child.kill("SIGKILL") && ended;
      const { code, stderr } = await ended;
      rig.lambda.after = undefined;
      if (code === null) kills.shift();
      if (code === null && point === "create replaced/") {
        // The next run's page then differs from the file that this one left.
        strays.push("c");
        await rig.commit([entry("c")]);
      }
      assert.equal(code, 0, stderr);
    };
    const { saved } = await rig.ask("start", { replace: true });
    assert.deepEqual([kills, saved.count], [[], strays.length]);
    assert.deepEqual(rig.saved(), ["0:a", "1:b", "2:c"]);
    await assertRestored(rig, history, { commit: 25, replay: 20 });
  });

  test("a commit in flight ends before the log is looked at, and its entry goes only with --replace, saved", async (t) => {
    const [rig, history] = await lost(t, 3, { drainMs: 1500 });
    await rig.withLog(async (log) => {
      const ticket = await log.ticket();
      const [stray] = [{ key: null, value: Buffer.from("in flight"), headers: {} }];
      const inFlight = Promise.withResolvers();
      rig.lambda.after = (call) =>
        call === "PUT concurrency replay" &&
        inFlight.resolve(sleep(500).then(() => log.append(ticket, [stray])));
      const { code, stderr, stdout } = await rig.command();
      assert.deepEqual([code, await inFlight.promise, JSON.parse(stdout).outcome], [2, 0, "failed"], stderr);
      assert.match(stderr, /another record at offset 0\. .*--replace/);
      assert.match(stderr, /are stopped.* journal-commit \(was unreserved\).*\n.*--stack journal --abandon/);
      rig.lambda.after = undefined;
    });
    assert.deepEqual([(await rig.state()).tail, rig.lambda.reserved], [1, HELD]);

    const { code, stdout, stderr } = await rig.command("--replace");
    assert.equal(code, 0, stderr);
    const url = `file:${rig.directory}/snapshots/replaced/`;
    assert.partialDeepStrictEqual(JSON.parse(stdout), {
      outcome: "restored",
      end: 4,
      saved: { url, count: 1 },
    });
    assert.deepEqual(rig.saved(), ["0:in flight"]);
    await assertRestored(rig, history);
  });

  test("a library that the hold cannot stop is noticed, and its log is not replaced while it writes", async (t) => {
    const [rig, history] = await lost(t, PAGES);
    const appends = afterAppend(t, (count) => count === 1 && rig.commit([entry("library")]));
    assert.match((await rig.ask("start")).failure.message, /Something else wrote to the log at offset 2000/);
    appends.mock.restore();

    const { read } = KafkaLog.prototype;
    let hasWritten = false;
    const reads = t.mock.method(KafkaLog.prototype, "read", async function (...args) {
      if (!hasWritten && (await rig.note()).step === "saving")
        hasWritten = await rig.commit([entry("again")]);
      return read.apply(this, args);
    });
    assert.match((await rig.ask("start", { replace: true })).failure.message, /Something still writes/);
    reads.mock.restore();
    await rig.ask("start", { replace: true });
    // Between the two is the page that landed one offset too late. What the history has is not saved.
    assert.deepEqual(
      [rig.saved()[0], rig.saved().at(-1), rig.saved().length],
      ["2000:library", "4001:again", 2002],
    );
    await assertRestored(rig, history);
  });

  test("what a run on the old log seals after the hold has begun is restored too", async (t) => {
    const rig = await onTopic(t);
    await rig.fill(3);
    await rig.commit([entry("late")]);
    await rig.seal();
    const history = await rig.records();
    await rig.lose();
    const heads = ["ledger", "archive"].map((store) => {
      const folder = join(rig.directory, store, "seals");
      return [join(folder, readdirSync(folder).sort()[0]), join(rig.directory, `${store}-head`)];
    });
    for (const [path, aside] of heads) renameSync(path, aside);
    afterAppend(t, (count) => count === 1 && heads.map(([path, aside]) => renameSync(aside, path)));
    await rig.ask("start");
    await assertRestored(rig, history);
  });

  test("a checkpoint run and a replay that began before the hold leave a half-filled log alone", async (t) => {
    const [rig, history] = await lost(t, PAGES);
    let runs;
    afterAppend(t, async (count) => {
      if (count === 1) runs = await Promise.allSettled([rig.checkpoint(), rig.replay()]);
    });
    await rig.ask("start");
    assert.equal(runs[0].reason.code, "journal_mismatch");
    await assertRestored(rig, history);
  });

  test("a sink that has more than the archive keeps the hold until --discard, and a lifted hold is put back", async (t) => {
    const rig = await onTopic(t);
    const history = await rig.fill(3);
    await rig.commit([entry("unsealed")]);
    await rig.replay();
    await rig.lose();
    rig.lambda.reserved.checkpoint = 0;
    const { failure } = await rig.ask("start");
    assert.deepEqual([failure.code, rig.lambda.reserved], ["not_moved", HELD]);

    // As a deploy with a new STACK_CONCURRENCY would.
    rig.lambda.reserved.commit = 50;
    const { code, stderr } = await rig.command("--discard");
    assert.equal(code, 0, stderr);
    assert.match(stderr, /journal-checkpoint had a reserved concurrency of 0 before/);
    assert.equal(rig.lambda.calls.filter((call) => call === "PUT concurrency commit").length, 3);
    await assertRestored(rig, history, { commit: 50, checkpoint: 0 });
  });

  test("--abandon ends the hold only after the work has stopped, and a later run finishes", async (t) => {
    const [rig, history] = await lost(t, PAGES, SHORT_LEASE);
    rig.lambda.reserved.read = 5;
    assert.match((await rig.invoke({ action: "abandon" })).error.message, /No restore is under way/);
    let whenStopped;
    const tickets = t.mock.method(KafkaLog.prototype, "ticket");
    const appends = afterAppend(t, async () => {
      await rig.invoke({ action: "abandon" });
      await eventually(() => assert.ok(tickets.mock.calls[0].arguments[0].signal.aborted));
      await sleep(300);
      whenStopped = { ...rig.lambda.reserved };
    });
    assert.deepEqual([(await rig.ask("start")).abandoned, whenStopped], ["on request", HELD]);
    appends.mock.restore();
    assert.deepEqual(
      [(await rig.state()).tail, rig.lambda.reserved, rig.lambda.restarted.size],
      [2000, { read: 5 }, 0],
    );
    await rig.ask("start");
    await assertRestored(rig, history, { read: 5 });
  });

  test("it goes on when the command is interrupted, and the command attaches again", async (t) => {
    const [rig, history] = await lost(t, 3);
    const attached = Promise.withResolvers();
    rig.lambda.before = (call) => (call === "PUT configuration commit" ? attached.promise : undefined);
    const start = () => startJournal(["restore", "--stack", "journal"], { env: rig.commandEnv });
    const first = start();
    await eventually(() => assert.match(first.stderr, /Replacing the functions' instances/));
    first.child.kill("SIGHUP");
    assert.equal((await first.ended).code, 130);
    assert.match(first.stderr, /The restore goes on/);
    const second = start();
    await eventually(() => assert.match(second.stderr, /under way already/));
    attached.resolve();
    assert.equal((await second.ended).code, 0, second.stderr);
    await assertRestored(rig, history);
  });

  test("a history that begins above offset 0 goes into a topic that a broker made with a retention", async (t) => {
    const rig = await onTopic(t);
    await rig.fill(3, { JOURNAL_ARCHIVE: "" });
    await rig.withLog((log) => log.trim(2));
    await rig.seal();
    const history = await rig.records();
    const { id } = await rig.state();
    await rig.lose();
    await kafka.admin.create(rig.topic, { "retention.ms": "604800000" });
    const { journal } = await rig.ask("start");
    assert.deepEqual([await rig.records(), (await rig.state()).start], [history, 2]);
    await eventually(async () => assert.equal((await kafka.admin.configs(rig.topic))["retention.ms"], "-1"));

    // The next deploy takes this topic for the stack's own, and no other.
    t.mock.property(process, "env", { ...process.env, ...rig.environment });
    const deploy = () =>
      requestResource((event) => invokeLocally("topic", topicResource, event, 60_000), {
        RequestType: "Update",
        PhysicalResourceId: id,
      });
    assert.partialDeepStrictEqual((await deploy()).answer, {
      Status: "SUCCESS",
      PhysicalResourceId: journal,
    });
    await rig.lose();
    await kafka.admin.create(rig.topic);
    assert.match((await deploy()).answer.Reason, /is not the journal that this stack serves/);
  });
});

describe("on DynamoDB", () => {
  const dynamodb = dynamoDbFixture();

  async function onTable(t, timing) {
    const JOURNAL_LOG = await dynamodb.newLog();
    const endpoint = dynamodb.env.AWS_ENDPOINT_URL_DYNAMODB;
    const client = new DynamoDB(clientConfig(endpoint));
    t.after(() => client.destroy());
    const TableName = JOURNAL_LOG.replace("dynamodb://", "");
    const rig = await restorable(t, { JOURNAL_LOG }, timing);
    return Object.assign(rig, {
      client,
      TableName,
      create: () => createLogTable(endpoint, TableName),
      async lose() {
        await client.deleteTable({ TableName });
        await eventually(async () =>
          assert.ok(!(await client.listTables({})).TableNames.includes(TableName)),
        );
      },
    });
  }

  test("a deleted table is asked for while writers are held, and then filled", async (t) => {
    const rig = await onTable(t);
    const history = await rig.fill(3);
    await rig.commit([entry("never sealed")]);
    const handled = () =>
      rig.withParts(async ({ subscriptions: store, source }) => {
        const parts = { store, source, clock: systemClock };
        await new Catalog(parts).put("mail", checkedSubscription({}), {});
        return drain(parts, "mail");
      });
    assert.deepEqual(await handled(), ["first", "0", "1", "never sealed"]);
    await rig.lose();
    assert.match((await rig.ask("start")).failure.message, /does not exist\. Create it/);
    assert.deepEqual(rig.lambda.reserved, HELD);
    await rig.create();
    const { stores } = await rig.ask("start");
    await assertRestored(rig, history);
    assert.match(stores.find(({ store }) => store === "subscriptions").detail, /^Gone back.*: mail\.$/);
    assert.deepEqual(await handled(), ["next"]);
  });

  test("a table that has lost its last items gets a new id, so that followers can tell", async (t) => {
    const rig = await onTable(t);
    const history = await rig.fill(3);
    const { id } = await rig.state();
    await rig.client.deleteItem({
      TableName: rig.TableName,
      Key: { id: { S: spanId(id, 0) }, at: { N: "3" } },
    });
    assert.match((await rig.ask("start")).failure.message, /has lost sealed records, and kept its id/);
    await rig.commit([entry("in its place")]);
    const { journal } = await rig.ask("start", { replace: true });
    assert.deepEqual([rig.saved(), journal === id], [["3:in its place"], false]);
    await assertRestored(rig, history);
  });

  test("an unfinished erasure is restored as tombstones and goes on, even with a new store for the snapshots", async (t) => {
    for (const isNewStore of [false, true]) {
      const rig = await onTable(t);
      await rig.fill(3);
      await rig.withParts(({ erasures }) => erasures.request({ offsets: [1], reason: "asked" }));
      await rig.seal();
      await rig.lose().then(rig.create);
      if (isNewStore) rmSync(join(rig.directory, "snapshots"), { recursive: true });
      const { failure, searched } = await rig.ask("start");
      assert.deepEqual([failure, searched], [undefined, { position: 5, requests: [4] }]);
      assert.equal((await rig.records())[1].erased?.by, 4);
      assert.equal((await rig.withParts(({ erasures }) => erasures.list())).erasures.length, 1);
      if (isNewStore) continue;
      // Nothing new is committed, and the ledger's head still names the lost log.
      await rig.erase();
      const { copies } = await rig.withParts(({ erasures }) => erasures.status(4));
      assert.partialDeepStrictEqual(copies, [
        { name: "snapshots", state: "erased" },
        { name: "archive", state: "erased" },
      ]);
    }
  });

  test("skipped offsets stay gaps, and an archive that differs from the ledger stops the restore there", async (t) => {
    const rig = await onTable(t);
    await rig.commit([entry("kept"), entry("skipped"), entry("kept")]);
    rig.environment.JOURNAL_SKIP_OFFSETS = "1";
    await rig.seal();
    await rig.lose();
    await rig.create();
    const { read } = Archive.prototype;
    const forged = t.mock.method(Archive.prototype, "read", async function (...args) {
      const page = await read.apply(this, args);
      return {
        ...page,
        records: page.records.map((record) => ({ ...record, value: Buffer.from("forged") })),
      };
    });
    assert.deepEqual(
      [(await rig.ask("start")).failure?.code, (await rig.state()).tail],
      ["ledger_mismatch", 0],
    );
    forged.mock.restore();
    assert.equal((await rig.ask("start")).failure, undefined);
    const { records } = await rig.withLog((log) => log.read(0));
    assert.deepEqual(
      records.map((record) => isFiller(record) || String(record.value)),
      ["kept", true, "kept"],
    );
  });

  test("a transient failure is tried again, but not for ever, and a refused call is named", async (t) => {
    const rig = await onTable(t, { ...SHORT_LEASE, attempts: 2 });
    const history = await rig.fill(3);
    await rig.lose();
    await rig.create();
    rig.lambda.before = (call) => call === "PUT configuration read" && 409;
    assert.partialDeepStrictEqual(await rig.ask("start"), { attempts: 2, failure: { code: "unavailable" } });
    rig.lambda.before = (call) => call === "PUT configuration read" && 403;
    const { attempts, failure } = await rig.ask("start");
    assert.deepEqual([attempts, rig.lambda.reserved], [1, HELD]);
    assert.match(failure.message, /a call for journal-read: Refused by the test/);
    rig.lambda.before = undefined;
    await rig.ask("start");
    await assertRestored(rig, history);
  });

  test("a note of format 1 is carried on from, and a later format is refused", async (t) => {
    const rig = await onTable(t);
    const folder = join(rig.directory, "snapshots/restores");
    mkdirSync(folder, { recursive: true });
    cpSync("test/fixtures/restore-note", folder, { recursive: true });
    Object.assign(rig.lambda.reserved, HELD);
    // Its invocation has died, and Lambda has given up on it.
    const { step, saved, stores } = await rig.ask("status");
    assert.deepEqual(
      [step, saved.count, stores.length, rig.lambda.reserved],
      ["ended", 2, 2, { commit: 100, read: 100 }],
    );

    const newest = join(folder, readdirSync(folder).sort()[0]);
    writeFileSync(newest, readFileSync(newest, "utf8").replace('"format":1', '"format":2'));
    assert.equal((await rig.invoke({ action: "start" })).error.code, "invalid_version");
  });

  test("a stack with no archive has no restore function, and the command says so", async (t) => {
    const has = (settings) => "restore" in describeStack("journal", { ...AUTH, ...settings }).functions;
    assert.deepEqual([{}, { STACK_ARCHIVE: "false" }, { STACK_LEDGER: "false" }].map(has), [
      true,
      false,
      false,
    ]);
    const { commandEnv: env } = await onTable(t);
    const cases = [
      [["--stack", "other"], 6, /no function other-restore.*keeps no archive/],
      [["--stack", "journal", "s3://bucket/archive"], 2, /takes no source/],
      [["--stack", "journal", "--no-ledger"], 2, /cannot be used with/],
      [["archive", "--data", "copy", "--replace"], 2, /--replace goes with --stack/],
      [[], 2, /Name the source/],
    ];
    for (const [args, code, message] of cases) {
      const ended = await journal(["restore", ...args], { env });
      assert.equal(ended.code, code, ended.stderr);
      assert.match(ended.stderr, message);
    }
  });
});
