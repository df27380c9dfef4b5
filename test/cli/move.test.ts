// `journal move`, from a table that is being written to the next commit on the new log.
import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { JournalClient } from "../../shared/client/index.ts";
import { openJournal } from "../../shared/library/index.ts";
import { fileStoreAt } from "../../shared/stores/files/index.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { stackWithClient } from "../support/client.ts";
import { journal, startJournal } from "../support/command.ts";
import { DENIED, dynamoDbFixture } from "../support/dynamodb-fixture.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { kafkaFixture } from "../support/kafka-fixture.ts";
import { ledgerRig, recordsOf } from "../support/ledger.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const dynamoDb = dynamoDbFixture();

const STORES = ["CLAIMS", "INDEX", "SNAPSHOTS", "SINKS", "LEDGER", "ARCHIVE"].map(
  (name) => `JOURNAL_${name}`,
);
const outcomes = ({ stores }) => Object.fromEntries(stores.map(({ store, outcome }) => [store, outcome]));

async function run(code, args, { env, cwd } = {}) {
  const result = await journal(args, { cwd, env: { ...dynamoDb.env, ...env } });
  assert.equal(result.code, code, result.stderr);
  return { ...result, json: result.stdout ? JSON.parse(result.stdout) : undefined };
}

/** Clients that commit in every way, two followers and a worker, until `stop`. They know nothing of the move. */
function startClients(t, url, token) {
  const seen = {
    acknowledged: new Map(),
    refused: [],
    doubtful: [],
    statuses: new Set(),
    followed: [],
    followedStream: [],
    handled: [],
  };
  const note = ({ status }) => status && seen.statuses.add(status);
  const client = new JournalClient({ url, token, retryForMs: 120_000, onRetry: ({ error }) => note(error) });
  const impatient = new JournalClient({ url, token, retryForMs: 0 });
  const commits = {
    plain: (text) =>
      impatient.commit({ text }, { idempotencyKey: false }).catch((error) => {
        note(error);
        seen[error.status === 503 ? "refused" : "doubtful"].push(text);
      }),
    keyed: (text) => client.commit({ key: "k", text }),
    expecting: (text, n) => client.commit({ stream: "a", text }, { expect: { a: n } }),
    shared1: (text) => client.commit({ stream: "b", text }),
    shared2: (text) => client.commit({ stream: "b", text }),
  };
  let stopped = false;
  t.after(() => (stopped = true));
  const writers = Object.entries(commits).map(async ([name, commit]) => {
    for (let n = 0; !stopped; n++, await sleep(20)) {
      const { offset } = (await commit(`${name} ${n}`, n)) ?? {};
      if (offset !== undefined) seen.acknowledged.set(`${name} ${n}`, offset);
    }
  });
  const following = new AbortController();
  const { signal } = following;
  t.after(() => following.abort());
  const follow = async (into, filter) => {
    for await (const record of client.follow({ from: 0, ...filter, signal })) into.push(record);
  };
  const worker = client.subscribe("all", ({ offset }) => seen.handled.push(offset), { signal });
  for (const each of [
    ...writers,
    worker,
    follow(seen.followed),
    follow(seen.followedStream, { stream: "a" }),
  ])
    each.catch((error) => {
      seen.failure ??= error;
    });
  return {
    seen,
    /** Resolves once each writer has had a commit acknowledged at or above this offset. */
    async reach(offset) {
      const late = () =>
        [...seen.acknowledged].filter(([, at]) => at >= offset).map(([text]) => text.split(" ")[0]);
      await eventually(() => assert.ok(seen.failure || new Set(late()).size === writers.length));
      assert.ifError(seen.failure);
    },
    stop() {
      stopped = true;
      return Promise.all(writers);
    },
  };
}

describe("to Kafka", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();

  test("a trimmed journal moves while clients commit and follow, and loses nothing", async (t) => {
    const [cwd, log, topic] = [scratchDirectory(), await dynamoDb.newLog(), newTopic()];
    const environment = {
      JOURNAL_CLAIMS: await dynamoDb.newClaims(),
      JOURNAL_INDEX: await dynamoDb.newIndex(),
      JOURNAL_SINKS: `table=${await dynamoDb.newClaims()},file=sqlite:${join(cwd, "sink.db")}`,
    };
    const before = await stackWithClient(t, { log, environment, sealEveryMs: 500 });
    const { stack, client, token, env } = before;
    const first = () => client.commit({ text: "first" }, { idempotencyKey: "first" });
    await first();
    await client.commitBatch(Array.from({ length: 100 }, (_, json) => ({ key: "old", json })));
    await run(0, ["checkpoint", "--wait"], { env });
    const { key } = (await run(0, ["verify", "--save", "head.txt"], { env, cwd })).json;
    await dynamoDb.open(t, log).trim(50);
    const clients = startClients(t, stack.url, token);
    await clients.reach(0);
    await client.createSubscription("held", { leaseSeconds: 300 });
    const post = (on, action, body) =>
      on.call("POST", `/v1/subscriptions/held/${action}`, {
        body: JSON.stringify(body),
        headers: { "content-type": "application/json" },
      });
    const { lease } = (await post(stack, "receive", {})).body;

    const stores = Object.fromEntries(STORES.map((name) => [name, stack.environment[name]]));
    const move = ["move", "--brokers", String(kafka.brokers), "--topic", topic];
    const moved = await run(0, move, { env: { ...stores, JOURNAL_LOG: log } });
    const { end, pauseMs } = moved.json;
    t.diagnostic(`closed at offset ${end}, ${pauseMs} ms before the command ended`);
    assert.deepEqual(Object.values(outcomes(moved.json)), Array(6).fill("moved"), moved.stdout);
    assert.match(
      moved.stderr,
      new RegExp(`Now start the journal with JOURNAL_TOPIC=${topic} and KAFKA_BROKERS=`),
    );
    for (const path of ["/v1/entries?stream=a", "/v1/checkpoints"])
      assert.equal((await stack.call("GET", path)).status, 503, "the old server tells readers to come back");
    assert.equal((await post(stack, "receive", {})).status, 503, "and workers too");
    await eventually(() => assert.ok(clients.seen.refused.length > 0));

    await stack.stop();
    const port = Number(new URL(stack.url).port);
    const after = await stackWithClient(t, {
      brokers: kafka.brokers,
      topic,
      port,
      data: stack.data,
      environment: stores,
    });
    assert.equal((await post(after.stack, "ack", { lease })).status, 200, "a lease outlasts the move");
    await clients.reach(end);
    await clients.stop();

    const { acknowledged, doubtful, statuses, followed, followedStream, handled } = clients.seen;
    const records = await Array.fromAsync(client.entries());
    const committed = records.slice(102).filter(({ type }) => type === "entry");
    // A busy machine can time a request out, but the closing leaves none in doubt.
    assert.deepEqual(
      [...statuses].filter((status) => status !== 504),
      [503],
    );
    const inDoubt = stack.logs.filter((line) => line.includes('"status":504'));
    for (const line of inDoubt) t.diagnostic(line);
    assert.doesNotMatch(inDoubt.join(), /no more commits|belongs to/);
    const sure = committed.filter((entry) => !doubtful.includes(entry.text()));
    assert.equal(sure.length, acknowledged.size);
    assert.deepEqual(new Map(sure.map((entry) => [entry.text(), entry.offset])), acknowledged);
    const inStream = (name) => committed.filter(({ stream }) => stream === name);
    for (const entries of [inStream("a"), inStream("b")])
      assert.deepEqual(
        entries.map(({ version }) => version),
        entries.map((_, at) => at + 1),
      );
    await eventually(() => assert.deepEqual([followed, followedStream], [records, inStream("a")]));
    await eventually(() =>
      assert.deepEqual(
        handled.toSorted((a, b) => a - b),
        records.filter(({ type }) => type === "entry").map(({ offset }) => offset),
      ),
    );
    assert.equal((await kafka.open(t, topic).describe()).start, 0, "the archive's part is in the topic");
    assert.partialDeepStrictEqual(await first(), { offset: 0, replayed: true });
    await run(0, ["checkpoint", "--wait"], { env });
    const verified = await run(0, ["verify", "--key", key, "--since", "head.txt"], { env, cwd });
    assert.partialDeepStrictEqual(verified.json, { earlierSize: 102, checked: records.length + 1 });
    for (const sink of ["table", "file"]) await run(0, ["replay", sink, "--wait"], { env });
  });
});

/** A table with 2,502 records, a claim and an index, and an empty one. */
async function tables(t) {
  const [from, to] = [await dynamoDb.newLog(), await dynamoDb.newLog()];
  const stores = { claims: await dynamoDb.newClaims(), index: await dynamoDb.newIndex() };
  const open = async (log) => {
    const opened = await openJournal({ log, ...stores });
    t.after(() => opened.close());
    return opened;
  };
  const writer = await open(from);
  await writer.commit({ stream: "s", text: "first" }, { idempotencyKey: "once" });
  await writer.commitBatch(Array.from({ length: 2501 }, (_, json) => ({ json })));
  const env = { JOURNAL_CLAIMS: stores.claims, JOURNAL_INDEX: stores.index };
  return { from, to, env, writer, open, source: dynamoDb.open(t, from) };
}

test("a move that is killed at each step is finished by the next, and by none to another log", async (t) => {
  const { from, to, env, writer, open, source } = await tables(t);
  const move = ["move", from, "--log", to];
  const killedAfter = async (isStep) => {
    const through = await dynamoDb.envThrough(t, async (action, input, forward) => {
      if (!(await isStep(action, input))) return undefined;
      const answer = await forward();
      running.child.kill("SIGKILL");
      return answer;
    });
    const running = startJournal(move, { env: { ...env, ...through } });
    assert.equal((await running.ended).code, null, running.stderr);
  };
  const isCopy = (_, { TableName, Item }) => to.endsWith(TableName) && Item?.count;
  await killedAfter(isCopy);
  // A commit takes the place of the first closing item, and is left for the run that resumes.
  await killedAfter(async (_, { Item }) => {
    if (Item?.closed && Item.at.N === "2502") await writer.commit({ text: "last" });
    return Item?.closed && Item.at.N === "2503";
  });
  await assert.rejects(writer.commit({ text: "refused" }), /takes no more commits: the journal moves to/);
  assert.equal(await source.movedTo(), undefined);

  const other = await dynamoDb.newLog();
  assert.match(
    (await run(2, ["move", from, "--log", other], { env })).stderr,
    /closed for another log: .* dynamodb:/,
  );
  assert.equal((await dynamoDb.open(t, other).describe()).tail, 0);

  await killedAfter((_, { Item }) => Item?.to);
  await killedAfter((_, { Item }) => Item?.journalId);
  const { json } = await run(0, move, { env });
  assert.partialDeepStrictEqual(json, { journal: await source.movedTo(), end: 2503, pauseMs: null });
  assert.deepEqual(outcomes(json), { claims: "moved", index: "moved" });
  assert.deepEqual(await recordsOf(dynamoDb.open(t, to)), await recordsOf(source));

  const moved = await open(to);
  assert.ok((await moved.commit({ stream: "s", text: "first" }, { idempotencyKey: "once" })).replayed);
  assert.partialDeepStrictEqual(await moved.commit({ stream: "s", text: "next" }), {
    offset: 2503,
    version: 2,
  });
  await run(0, move, { env });
});

test("a move outlasts the loss of each write's first answer", async (t) => {
  const { from, to, env, source } = await tables(t);
  const seen = new Set();
  const through = await dynamoDb.envThrough(t, async (action, { TableName, Item }, forward) => {
    const write = JSON.stringify([TableName, Item?.id, Item?.at]);
    if (action !== "PutItem" || seen.has(write)) return undefined;
    seen.add(write);
    await forward();
    return [500, { __type: "InternalServerError" }];
  });
  await dynamoDb.open(t, to).describe();
  const { json } = await run(0, ["move", from, "--log", to], { env: { ...env, ...through } });
  assert.deepEqual(outcomes(json), { claims: "moved", index: "moved" });
  assert.deepEqual(await recordsOf(dynamoDb.open(t, to)), await recordsOf(source));
});

test("what would fail after the closing is refused before it", async (t) => {
  const { from, to, env, writer, source } = await tables(t);
  const stranger = await tables(t);
  const index = indexStoreAt(env.JOURNAL_INDEX);
  t.after(() => index.close());
  const denying = (denied, url) =>
    dynamoDb.envThrough(t, (action, { TableName }) =>
      action === denied && url.endsWith(TableName) ? DENIED : undefined,
    );
  const directory = scratchDirectory();
  const [ledger, archive] = ["ledger", "archive"].map((name) =>
    fileStoreAt(`file:${join(directory, name)}`, name),
  );
  await ledgerRig(t, { log: dynamoDb.open(t, from), ledger, archive }).seal();
  await eventually(async () => {
    await writer.get("any");
    assert.equal((await index.state()).position, 2502);
  });
  await source.trim(1);
  await stranger.writer.createSubscription("theirs");
  const cases = [
    [/holds something else/, {}, stranger.from],
    [/this very journal/, {}, from],
    [/Create it, with/, {}, "dynamodb://missing"],
    [/claim store belongs to/, { JOURNAL_CLAIMS: stranger.env.JOURNAL_CLAIMS }],
    [/subscription theirs belongs to another/, { JOURNAL_SUBSCRIPTIONS: stranger.env.JOURNAL_CLAIMS }],
    [/index cannot be moved.*belongs to/, { JOURNAL_INDEX: stranger.env.JOURNAL_INDEX }],
    [/claim table.*Denied/, await denying("PutItem", env.JOURNAL_CLAIMS)],
    [/index cannot be moved.*Denied/, await denying("UpdateItem", env.JOURNAL_INDEX)],
    [/Name the archive/, { JOURNAL_LEDGER: `file:${join(directory, "ledger")}` }],
  ];
  for (const [pattern, changed, log = to] of cases) {
    const { code, stderr } = await journal(["move", from, "--log", log], {
      env: { ...dynamoDb.env, ...env, ...changed },
    });
    assert.notEqual(code, 0);
    assert.match(stderr, pattern);
    assert.match(stderr, /still open/);
  }
  await writer.commit({ text: "It goes on." });
});

test("an empty journal moves, but a table that was never a log is left as it is", async (t) => {
  const [from, to] = [await dynamoDb.newLog(), `sqlite:${join(scratchDirectory(), "new.db")}`];
  const source = dynamoDb.open(t, from);
  assert.match((await run(2, ["move", from, "--log", to])).stderr, /No journal has ever used/);
  assert.equal(await source.exists(), false);
  await source.describe();
  const { json, stderr } = await run(0, ["move", from, "--log", to]);
  assert.deepEqual([json.end, json.journal], [0, await source.movedTo()]);
  assert.match(stderr, /Not set: JOURNAL_CLAIMS/);
});
