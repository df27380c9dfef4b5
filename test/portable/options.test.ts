// An option is done, refused or warned of, across the public JavaScript API.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { AuthConfigurationError, Verifier } from "../../shared/auth/index.ts";
import { clientCredentials, InvalidInputError, JournalClient } from "../../shared/client/index.ts";
import * as library from "../../shared/library/index.ts";
import { postgresProjection, sqliteProjection } from "../../shared/stores/sinks/index.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { stackWithClient } from "../support/client.ts";
import { scratchDirectory } from "../support/scratch.ts";

const warnings = [];
process.removeAllListeners("warning").on("warning", ({ code, message }) => {
  if (code === "JOURNAL_IGNORED_OPTION") warnings.push(message);
});

/** The names that `work` was warned of. */
async function warnedOf(work) {
  await nextTurn();
  warnings.length = 0;
  await work();
  await nextTurn();
  return warnings.map((message) => message.split(" is not ")[0]);
}

/** Each case is the call, the name that the error must begin with, and what else it must say. */
async function assertRefused(Class, cases) {
  for (const [call, name, advice = /./] of cases) {
    await assert.rejects(
      async () => call(),
      (error) => error instanceof Class && error.message.startsWith(`${name} `) && advice.test(error.message),
      String(call),
    );
  }
}

async function embedded(t, options) {
  const journal = await library.openJournal({ path: join(scratchDirectory(), "journal.db"), ...options });
  t.after(journal.close);
  return { journal, writer: journal.writer() };
}

const CONDITIONS = [
  ...["ifMatch", "If-Match", "if_none_match", "ifNotExists", "expect", "expectedVersion", "expectedOffset"],
  ...["expected_revision", "expectedLastSequence", "matchSeqNum", "condition", "onlyIf", "fencingToken"],
  ...["previousVersion", "mustNotExist", "dryRun"],
];
const OTHER_FILTERS = [
  ...["keys", "keyPrefix", "type", "filter", "query", "to", "endOffset", "fromTimestamp", "reverse", "last"],
  "entriesOnly",
];
const FILTERS = [
  "key",
  "prefix",
  "where",
  "stream",
  "subject",
  "since",
  "until",
  "before",
  "order",
  ...OTHER_FILTERS,
];
const STARTS = ["offset", "start", "after", "cursor", "fromOffset", "startAt", "form", "From"];
const eachOf = (names, call, advice) => names.map((name) => [() => call({ [name]: 0 }), name, advice]);

test("the client refuses what it would get wrong, and writes nothing", async (t) => {
  const { client, stack, token } = await stackWithClient(t);
  const json = { a: 1 };
  const commit = (options) => client.commit({ json }, options);
  const connect = (options) => new JournalClient({ url: stack.url, token, ...options });
  const grant = (options) =>
    clientCredentials({ tokenUrl: stack.url, clientId: "a", clientSecret: "b", ...options });
  const snapshot = (options) => client.readSnapshot(0, options);
  const questions = [(o) => client.read(o), (o) => client.entries(o).next(), (o) => client.follow(o).next()];
  await assertRefused(InvalidInputError, [
    ...eachOf(["key", "keys", "op", "contentType", "content_type", "keyFrom"], commit, /in the entry/),
    ...eachOf(["idempotency_key", "idempotencyId", "idempotancyKey"], commit, /is idempotencyKey/),
    ...eachOf(CONDITIONS, commit),
    ...eachOf(CONDITIONS, (members) => client.commit({ json, ...members })),
    ...eachOf(CONDITIONS, (options) => client.commitLines("{}", options)),
    ...eachOf(CONDITIONS, (options) => client.checkpoint(options)),
    ...eachOf(
      ["Key", "kye", "keys", "partitionKey"],
      (members) => client.commit({ json, ...members }),
      /is key/,
    ),
    [() => client.commit({ json, key: "a" }, { key: "b" }), "key"],
    [() => client.commit({ json, idempotencyKey: "i" }), "idempotencyKey", /second argument/],
    [() => client.commit({ json, key: "a", delete: true }), "delete", /op: "delete"/],
    [() => client.commit({ json, key: { id: 1 } }), "key"],
    [() => client.commitBatch([{ json, key: "a" }, { json }], { key: "a" }), "key"],
    [() => client.commitBatch([{ json }, { json, kye: "a" }]), "kye"],
    [() => client.commitLines("{}", { key: "/id" }), "key", /is keyFrom/],
    [() => client.commitLines("{}", { op: "delete" }), "op"],
    [() => commit({ overwrite: false }), "overwrite"],
    [() => commit({ headers: { "If-Match": '"0"' } }), "headers"],
    [() => commit({ principal: { issuer: "i", subject: "s" } }), "principal", /token/],
    [() => commit({ token: "another" }), "token"],
    [() => commit({ idempotencyKey: 41 }), "Idempotency-Key"],
    [() => commit(Object.create({ key: "inherited" })), "key"],
    [() => commit("request-1"), "options", /idempotencyKey/],
    ...questions.flatMap((read) => [
      ...eachOf(OTHER_FILTERS, read, /The filters are key, /),
      ...eachOf(["key", "stream", "subject", "prefix"], read, /string/),
      ...eachOf(["subjet"], read, /is subject/),
      [() => read({ since: "2026-12-21" }), "since", /zone/],
      [() => read({ until: new Date(Number.NaN) }), "until"],
      [() => read({ order: "newest" }), "order"],
    ]),
    ...[...questions, snapshot].flatMap((read) => [
      ...eachOf(STARTS, read, /is from/),
      [() => read(5), "options", /from/],
    ]),
    ...eachOf(FILTERS, snapshot, /unfiltered/),
    [() => client.follow({ order: "desc" }).next(), "order"],
    ...eachOf(["until", "subject", "at", "offset"], (options) => client.get("k", options), /with before/),
    [() => client.get("k", 5), "options", /before/],
    [() => commit({ stream: "a" }), "stream", /in the entry/],
    [() => commit({ expect: new Map([["a", 1]]) }), "expect"],
    [() => commit({ expect: { a: undefined } }), "expect"],
    [() => client.commit({ json, stream: "a", version: 0 }), "version", /expect/],
    [() => client.commit({ json, stream: "a" }, { revision: 0 }), "revision", /expect/],
    [() => client.commit({ json, streamId: "a" }, { expect: { a: 0 } }), "streamId", /is stream/],
    [() => client.commitLines("{}", { stream: "a", expect: { b: 0 } }), "expect", /commitBatch/],
    [() => client.read({ limti: 1 }), "limti", /is limit/],
    [() => client.listCheckpoints({ before: 5 }), "before"],
    ...eachOf(["from", "keys", "reset", "rebiuld", "dryRun"], (options) => client.replay("local", options)),
    [() => client.replay("local", true), "options", /rebuild/],
    [() => connect({ readOnly: true }), "readOnly"],
    [() => connect({ retryForMs: "5s" }), "retryForMs"],
    [() => grant({ audience: "journal" }), "audience", /parameters/],
    [() => grant({ scopes: ["journal:read"] }), "scopes", /is scope/],
    [() => grant({ method: "private_key_jwt" }), "method"],
    [() => grant({ parameters: { grant_type: "password" } }), "parameters.grant_type"],
  ]);
  assert.equal((await client.status()).tail, 0);
});

test("a name that is not listed as unsafe draws a warning, however much it looks like a request", async (t) => {
  const { client } = await stackWithClient(t);
  const context = { user: "ann", principal: { issuer: "i", subject: "ann" } };
  const names = await warnedOf(async () => {
    await client.commitLines("{}", { contentType: "text/csv", ifSunny: true });
    const { entries } = await client.read(context);
    assert.deepEqual(entries[0].json({ reviver: String }), {});
    assert.equal((await client.follow({ ...context, from: 0 }).next()).value.offset, 0);
    await client.checkpoint(Object.create({ wait: true }));
    sqliteProjection({ name: "p", path: "unopened.db", reset() {}, apply() {}, history: "full" });
    // The address is malformed, so nothing is dialled.
    const opening = library.openJournal({ brokers: "no port", topic: "orders", partition: 3 });
    await assert.rejects(opening, { name: "ConfigurationError", message: /host:port/ });
  });
  assert.deepEqual(names, [
    ...["contentType", "ifSunny", "user", "principal", "reviver", "user", "principal"],
    ...["wait", "history", "partition"],
  ]);
});

test("the client takes records that were read, and one object for several calls, without a word", async (t) => {
  const { client, entries } = await stackWithClient(t);
  await client.commit({ key: "a", json: 1 });
  const [read] = await entries();
  const both = { key: "b", json: 2, idempotencyKey: "once" };
  const quiet = async () => {
    await client.commit(read);
    await client.commit({ ...read }, read);
    await client.commitBatch([read, { ...read }]);
    await client.commit({ key: "b", json: 2 }, { key: "b", op: "put", contentType: "application/json" });
    await client.commit({ key: "b", json: 2, ifMatch: undefined }, { key: undefined, expect: null });
  };
  assert.deepEqual(await warnedOf(quiet), []);
  await client.commit(both, both);
  assert.equal((await client.commit(both, both)).replayed, true);
  assert.deepEqual(
    (await entries()).map((entry) => entry.key + entry.text()),
    [...Array(5).fill("a1"), ...Array(3).fill("b2")],
  );
});

test("the client warns once of any other name, and goes on", async (t) => {
  const { client } = await stackWithClient(t);
  const shared = { from: 0, limit: 5, idempotencyKey: false, order: "asc", reverse: false };
  const extras = {
    id: 7,
    ip: "",
    version: 3,
    expectedDelivery: "May",
    deleted: true,
    "a\u001b[0m": "secret",
  };
  const names = await warnedOf(async () => {
    for (let round = 0; round < 3; round++) {
      await client.commit({ json: round, ...extras }, shared);
      assert.equal((await client.read({ ...shared, wait: 1 })).entries.length, round + 1);
    }
  });
  assert.deepEqual(names, [
    ...["id", "ip", "version", "expectedDelivery", "deleted", "a?[0m"],
    ...["from", "limit", "order", "reverse"],
    ...["idempotencyKey", "reverse", "wait"],
  ]);
  assert.match(
    warnings.at(-1),
    /^wait is not an option of read, and is ignored\. The likely name is waitSeconds/,
  );
  assert.doesNotMatch(warnings.join(), /secret/);

  const many = Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`user${index}`, 1]));
  assert.equal((await warnedOf(() => client.status(many))).length, 100);
});

test("the client does what a loosely typed value means", async (t) => {
  const { stack, token, client } = await stackWithClient(t);
  const keys = [];
  const spy = (url, init) => keys.push(init.headers.get("idempotency-key")) && fetch(url, init);
  await new JournalClient({ url: stack.url, token, fetch: spy }).commit(
    { json: 0 },
    { idempotencyKey: null },
  );
  assert.match(keys[0], /^[\da-f-]{36}$/);

  assert.equal((await client.read({ order: "ascending", key: false, since: null })).entries.length, 1);

  const events = client.follow({ from: "earliest" });
  assert.equal((await events.next()).value.offset, 0);
  await client.commit({ json: 1 });
  assert.equal((await events.next()).value.offset, 1);
  await events.return();

  const down = async () => new Response("", { status: 429 });
  const impatient = new JournalClient({ url: stack.url, token, fetch: down, retryForMs: "1" });
  await assert.rejects(impatient.status({ signal: AbortSignal.timeout(10_000) }), { code: "unavailable" });
});

test("the library refuses what it would get wrong, and writes nothing", async (t) => {
  const { journal, writer } = await embedded(t);
  const principal = { issuer: "i", subject: "s" };
  const batch = (options) => writer.commitEntries(["a"], options);
  await assertRefused(library.InvalidInputError, [
    ...eachOf(["key", "op", "contentType", "keyFrom"], batch, /each entry/),
    ...eachOf(CONDITIONS, batch),
    ...eachOf(CONDITIONS, (options) => writer.commitEntry("a", options)),
    ...eachOf(CONDITIONS, (members) => writer.commitEntries(["a", { value: "b", ...members }])),
    ...eachOf(CONDITIONS, (options) => writer.checkpoint(options)),
    ...eachOf(CONDITIONS, (options) => writer.withCheckpoint(assert.fail, options)),
    ...eachOf(
      ["keys", "kye", "contenttype", "principle", "idempotency_key"],
      (o) => writer.commitEntry("a", o),
      /likely/,
    ),
    [() => writer.commitEntry("a", "order-1"), "options", /key/],
    [() => writer.commitEntries([{ value: "a", principal }]), "principal", /second argument/],
    [() => writer.commitEntries([{ value: "a", idempotencyKey: "i" }]), "idempotencyKey", /second argument/],
    ...eachOf(FILTERS, (options) => journal.receiver(options)),
    ...eachOf([...OTHER_FILTERS, "key", "prefix", "subject", "order"], (options) => journal.read(options)),
    [() => journal.read({ since: "yesterday" }), "since"],
    [() => journal.get("k", { before: -1 }), "before"],
    [() => journal.get("k", { until: 0 }), "until"],
    [() => journal.get(), "key"],
    ...eachOf(STARTS, (options) => journal.receiver(options), /is from/),
    [() => journal.receiver(5), "options", /from/],
    [() => journal.receiver({ fromBeginning: false }), "fromBeginning"],
    [() => journal.receiver().fetchEntry({ from: 5 }), "from", /setOffset/],
    [() => journal.receiver().tryFetchEntry({ key: "a" }), "key"],
  ]);
  assert.equal(await writer.commitEntry("the first"), 0);
});

test("the library takes records that were read, and one object for several calls", async (t) => {
  const { journal, writer } = await embedded(t);
  const origin = { principal: { issuer: "i", subject: "s" }, traceparent: "t", timeoutMs: 20_000 };
  await writer.commitEntry("v", { key: "k", contentType: "text/plain", ...origin });
  const start = { from: 0 };
  const receiver = journal.receiver(start);
  const quiet = async () => {
    const record = await receiver.fetchEntry(start);
    await writer.commitEntries([record]);
    await writer.commitEntries([record], record);
    await writer.commitEntry(record.value, record);
    await writer.commitEntries([{ value: "v", key: "k", principal: { ...origin.principal } }], origin);
    await writer.checkpoint(origin);
  };
  assert.deepEqual(await warnedOf(quiet), []);
  for (let count = 0; count < 4; count++) {
    const { key, value } = await receiver.tryFetchEntry();
    assert.equal(key + value, "kv");
  }

  const shared = { idempotencyKey: "once", from: 0, label: "nightly" };
  const noisy = async () => {
    await writer.commitEntry("v", shared);
    await writer.checkpoint(shared);
    await journal.receiver(shared).fetchEntry(AbortSignal.timeout(20_000));
    await Promise.all(["a", "b"].map(writer.commitEntry.bind(writer)));
  };
  assert.deepEqual(await warnedOf(noisy), [
    ...["from", "label", "idempotencyKey", "from", "label", "idempotencyKey", "label"],
    ...["A bare signal", "A bare number"],
  ]);
});

test("the client and the library refuse alike what a subscription would get wrong", async (t) => {
  const [{ client }, { journal }] = [await stackWithClient(t), await embedded(t)];
  for (const [api, Class] of [
    [client, InvalidInputError],
    [journal, library.InvalidInputError],
  ]) {
    const subscribe = (options) => api.subscribe("s", assert.fail, options);
    await assertRefused(Class, [
      ...[subscribe, (options) => api.createSubscription("s", options)].flatMap((create) => [
        ...eachOf(["key", "prefix", "where", "stream", "since"], create, /in filters/),
        ...eachOf(["filter"], create, /is filters/),
        ...eachOf(STARTS, create, /is from/),
        ...eachOf(["retries", "maxRetries", "max_attempts"], create, /is maxAttempts/),
        ...["prefx", "until"].map((name) => [() => create({ filters: { [name]: 1 } }), `filters.${name}`]),
        [() => create({ filters: new Map([["key", "k"]]) }), "filters"],
        [() => create({ maxAttempts: Infinity }), "maxAttempts"],
        [() => create({ from: Number.NaN }), "from"],
      ]),
      [() => subscribe({ to: "hook" }), "to", /createSubscription/],
      [() => api.subscribe("s", { filters: {} }), "handler"],
      // Ignored, any of these would act on every parked entry.
      ...[(o) => api.retryParked("s", o), (o) => api.discardParked("s", o)].flatMap((unpark) => [
        ...eachOf(["offset", "ids", "key", "from", "limit", "dryRun"], unpark, /offsets/),
        [() => unpark(7), "options", /offsets/],
        [() => unpark([7]), "0", /offsets/],
        [() => unpark({ offsets: [undefined] }), "offsets"],
      ]),
      [() => api.parked("s", 7), "options", /from/],
      [() => api.subscription("a b"), "name"],
      [() => api.deleteSubscription(), "name"],
    ]);
    assert.deepEqual(await api.subscriptions(), []);
  }
});

test("openJournal refuses before it creates or connects", async (t) => {
  const path = join(scratchDirectory(), "journal.db");
  const open = (options) => library.openJournal({ path, ...options });
  // The address is malformed, so nothing is dialled even if a check should let the call through.
  const kafka = (options) => library.openJournal({ brokers: "no port", topic: "orders", ...options });
  await assertRefused(library.ConfigurationError, [
    [() => open({ readOnly: true }), "readOnly"],
    [() => open({ create: false }), "create"],
    [() => open({ claim: "sqlite:claims.db" }), "claim", /is claims/],
    [() => open({ skipOffsets: "9-7" }), "skipOffsets", /rising/],
    [() => kafka({ tls: true }), "tls", /is ssl/],
    [() => kafka({ sasl: { mechanism: "plain" } }), "sasl", /is auth/],
    [() => kafka({ ssl: { serverName: "broker" } }), "serverName", /is servername/],
    [() => kafka({ auth: { mechanism: "iam", roleARN: "" } }), "roleARN", /is roleArn/],
    [() => kafka({ auth: { mechanism: "iam", accessKeyId: "" } }), "accessKeyId", /is credentials/],
  ]);
  assert.equal(existsSync(path), false);
  assert.deepEqual(await warnedOf(() => embedded(t, { topic: "orders", timeout: 1 })), ["topic", "timeout"]);
});

test("skipOffsets makes gaps", async (t) => {
  const path = join(scratchDirectory(), "journal.db");
  await (await embedded(t, { path })).writer.commitEntries(["a", "b", "c", "d", "e"]);
  const receiver = (await embedded(t, { path, skipOffsets: "0,2-3" })).journal.receiver();
  assert.deepEqual([(await receiver.fetchEntry()).offset, (await receiver.fetchEntry()).offset], [1, 4]);
});

test("verify refuses a demand that it would not check", async () => {
  const issuer = { issuer: "https://issuer.example", audience: "journal" };
  const verify = (options) => new Verifier(issuer).verify("", options);
  await assertRefused(AuthConfigurationError, [
    ...eachOf(["audience", "issuer"], verify, /Verifier/),
    ...eachOf(["scope", "requiredScopes", "requiredClaims", "subject", "maxTokenAge"], verify, /result/),
    ...eachOf(["cert", "certficate"], verify, /is certificate/),
  ]);
  const judged = () => assert.rejects(verify({ ...issuer, requestId: "r" }), { reason: "token_missing" });
  assert.deepEqual(await warnedOf(judged), ["requestId"]);
});

test("a projection or a sink is refused for a member that nothing reads", async () => {
  const base = { name: "p", path: "unopened.db", url: "postgres://unopened", reset() {}, apply() {} };
  const file = join(scratchDirectory(), "sink.mjs");
  writeFileSync(file, "export default { full_history: true, state() { this.x; }, reset() {}, apply() {} };");
  await assertRefused(library.ConfigurationError, [
    ...[sqliteProjection, postgresProjection].flatMap((make) => [
      ...eachOf(["keys", "prefix", "filter"], (members) => make({ ...base, ...members }), /in apply/),
      [() => make({ ...base, from: 100 }), "from"],
      [() => make({ ...base, fullhistory: true }), "fullhistory", /is fullHistory/],
    ]),
    [() => openSink(`module:${file}`), "full_history", /is fullHistory/],
  ]);
  const own = {
    ...base,
    prefix: "order-",
    apply(entries) {
      return entries.filter(({ key }) => key.startsWith(this.prefix));
    },
  };
  assert.deepEqual(await warnedOf(() => [own, { ...base, owner: "billing" }].map(sqliteProjection)), [
    "owner",
  ]);
});
