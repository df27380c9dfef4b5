// A stack's whole life, from its first deploy to its removal. Each test builds on those before it.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { DynamoDB } from "@aws-sdk/client-dynamodb";
import { Lambda } from "@aws-sdk/client-lambda";
import { S3 } from "@aws-sdk/client-s3";
import { SecretsManager } from "@aws-sdk/client-secrets-manager";
import { functionId } from "../../infra/aws/template.ts";
import { LIMITS } from "../../shared/portable/limits.ts";
import { FALLBACK_ROUTES, ROUTES } from "../../shared/server/http/routes.ts";
import { HELD_FUNCTIONS } from "../../shared/server/restore/notes.ts";
import { SPAN } from "../../shared/stores/log/dynamodb/format.ts";
import { journal, jsonLines } from "../support/command.ts";
import { requestResource } from "../support/deployed/cloudformation.ts";
import { apiOf, schedule, subscriptionAt, useSubscriptionRoutes } from "../support/deployed/scenario.ts";
import { functionsOf, resourcesOf } from "../support/deployed/template.ts";
import { startOidc } from "../support/oidc.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { withoutId } from "../support/without-id.ts";
import { startMiniStack } from "./emulator.ts";
import { loseLog } from "./lose-log.ts";
import { unusedRights, withoutRight } from "./roles.ts";
import { stageOn } from "./stage.ts";
import { startTargets } from "./targets.ts";

const JSON_TYPE = { "content-type": "application/json" };
const ONCE = { headers: { ...JSON_TYPE, "idempotency-key": "once" }, body: '{"note":"private-body"}' };
/** Together nearly all that a batch may hold. Random, so that no compression makes them fit one item. */
const LARGE = Array.from({ length: 4 }, (_, n) => ({
  key: `large/${n}`,
  text: randomBytes(750_000).toString("base64"),
}));
/** The second deploy changes roles and settings, so that the log can be trimmed at once. */
const TRIMMING = {
  JOURNAL_TRIM: "true",
  STACK_ARCHIVE: "true",
  JOURNAL_CHECKPOINTS_KEPT: "1",
  JOURNAL_CLAIM_LIFETIME_SECONDS: "1",
  // A restore waits this long for commits in flight, and so does the index's rebuild.
  JOURNAL_COMMIT_TIMEOUT_MS: "8000",
};
/** Rights that this run has no occasion for. */
const RARE_RIGHTS = [
  // A version is locked.
  /^checkpoint s3:GetObjectRetention /,
  // An earlier release built the index.
  /^checkpoint dynamodb:(Scan|UpdateItem) .*-IndexTable-/,
  // A subscription is deleted just as a push parks an entry.
  /^replay dynamodb:DeleteItem .*-ClaimTable-/,
  // A restore loses a request.
  /^restore s3:DeleteObject .*\/erased\/\*$/,
];

/**
 * `startLog` resolves to the `settings` that choose the log, and may give `stop`. `deliver(stage, offset)` stands
 * in for a trigger that the emulator lacks. `unused` matches a right that this run cannot use. `plain` is for `stageOn`.
 */
export function wholeLife({ startLog, deliver, unused, plain }) {
  const stops = [];
  const head = join(scratchDirectory(), "head.txt");
  let [oidc, token, settings, stage, api, dynamodb, ledgerKey, isExpected, targets] = [];

  before(async () => {
    const starts = [startMiniStack(), startOidc(), startLog()];
    // All are waited for, so that one failure leaves no server behind.
    for (const { value } of await Promise.allSettled(starts)) stops.push(value?.stop);
    const [emulator, issuer, log] = await Promise.all(starts);
    oidc = issuer;
    stage = stageOn(emulator, "test", { plain });
    targets = await startTargets(stage.config);
    stops.push(targets.stop);
    settings = {
      AUTH_ISSUER: oidc.issuer,
      AUTH_AUDIENCE: oidc.audience,
      JOURNAL_SCHEMAS: '{"checked/":{"required":["id"]}}',
      JOURNAL_INDEX_FIELDS: "/note",
      ...targets.settings,
      ...log.settings,
    };
    await stage.deploy(settings);
    await targets.fillSecrets(stage.outputs);
    token = await oidc.token();
    api = apiOf(stage, token);
    dynamodb = new DynamoDB(stage.config);
  });
  after(() => Promise.all(stops.map((stop) => stop?.())));

  const get = (path) => api.call(200, "GET", path);
  const status = () => get("/v1/journal");
  const postJson = (code, path, body) =>
    api.call(code, "POST", path, { headers: JSON_TYPE, body: JSON.stringify(body) });
  const denials = () => stage.calls().filter(({ allowed }) => !allowed);
  /** Waits for work in the background. A denial ends the wait, since the work would never be done. */
  async function until(check) {
    const unexpected = () => denials().filter((call) => !isExpected?.(call));
    await eventually(() => unexpected().length > 0 || check());
    assert.deepEqual(unexpected(), []);
  }
  const sinkTable = () => stage.outputs.Sinks.split("//")[1];
  const item = async (id) =>
    (await dynamodb.getItem({ TableName: sinkTable(), Key: { id: { S: id } } })).Item;
  const caughtUp = () =>
    until(async () => {
      const { tail, sinks, index } = await status();
      assert.deepEqual([sinks, index.lag], [[{ name: "table", position: tail, lag: 0 }], 0]);
    });

  async function command(...args) {
    const env = { JOURNAL_URL: stage.url, JOURNAL_TOKEN: token };
    const { code, stdout, stderr } = await journal([...args, "--json"], { env });
    assert.equal(code, 0, stderr);
    return jsonLines(stdout);
  }

  async function history() {
    const entries = [];
    for (const { tail } = await status(); entries.length < tail; ) {
      const page = await get(`/v1/entries?from=${entries.length}`);
      assert.notEqual(page.entries.length, 0);
      entries.push(...page.entries);
    }
    return entries;
  }

  test("the deployed function refuses an entry that breaks its schema", async () => {
    const { violations } = await postJson(422, "/v1/entries?key=checked/1", {});
    assert.deepEqual(violations, [{ entry: 0, pointer: "/id", message: "is required" }]);
  });

  test("the issuer's token is taken, and one that is missing, forged or for another use is refused", async () => {
    assert.ok((await get("/v1/caller")).scopes.includes("journal:write"));
    const forged = token.replace(/[^.]+$/, (await oidc.token()).split(".")[2]);
    for (const bad of [null, forged, await oidc.token({ audience: "another" })]) {
      await api.call(401, "POST", "/v1/entries", { token: bad });
    }
    await api.call(403, "POST", "/v1/entries", { token: await oidc.token({ scope: "journal:read" }) });
    assert.equal((await status()).tail, 0);
  });

  test("the metadata and the console need no token, and an unknown path gets our own 404", async () => {
    const open = (path) => api.call(200, "GET", path, { token: null });
    assert.deepEqual((await open("/.well-known/oauth-protected-resource")).authorization_servers, [
      oidc.issuer,
    ]);
    for (const path of ["/console", "/console/app.css"]) await open(path);
    for (const [method] of FALLBACK_ROUTES.map((key) => key.split(" "))) {
      const response = await fetch(`${stage.url}/nowhere`, { method });
      await response.arrayBuffer();
      assert.deepEqual(
        [response.status, response.headers.get("content-type")],
        [404, "application/problem+json"],
      );
    }
  });

  test("a commit with an idempotency key is written once, and the trigger takes it to the sink", async () => {
    const commit = async () => withoutId(await api.call(201, "POST", "/v1/entries?key=private-key", ONCE));
    assert.deepEqual([await commit(), await commit()], [{ offset: 0 }, { offset: 0 }]);
    await api.call(422, "POST", "/v1/entries?key=private-key", { ...ONCE, body: "{}" });
    await deliver?.(stage, 0);
    await caughtUp();
    assert.equal((await api.call(200, "GET", "/v1/sinks/table?offset=0&wait=5")).reached, true);
    assert.partialDeepStrictEqual(await item("key:private-key"), {
      json: { M: { note: { S: "private-body" } } },
      subject: { S: "billing-service" },
    });
  });

  test("of the writers who expect one version of a stream, one wins and the others get a conflict", async () => {
    const append = (key) =>
      fetch(`${stage.url}/v1/entries?stream=order&expect=0`, {
        method: "POST",
        headers: { authorization: `Bearer ${token}`, "idempotency-key": key },
        body: "placed",
      }).then(async (response) => ({ status: response.status, ...(await response.json()) }));
    const answers = await Promise.all(["first", "second"].map(append));
    assert.partialDeepStrictEqual(
      answers.sort((a, b) => a.status - b.status),
      [
        { status: 201, offset: 1, version: 1 },
        { status: 409, conflicts: [{ stream: "order", expected: 0, actual: 1 }] },
      ],
    );
    await postJson(201, "/v1/batches", {
      expect: { order: 1 },
      entries: [{ stream: "order", text: "paid" }],
    });
    const { version, entries } = await get("/v1/entries?stream=order");
    assert.deepEqual([version, entries.map(({ text }) => text)], [2, ["placed", "paid"]]);
  });

  test("a batch of 4 MB, and bytes that are no text, read back whole and reach the sink", async () => {
    const committed = await postJson(201, "/v1/batches", { entries: LARGE });
    assert.deepEqual(withoutId(committed), { firstOffset: 3, count: 4 });
    await api.call(201, "POST", "/v1/entries", { body: Buffer.from([255, 0]) });
    const entries = (await history()).slice(3);
    assert.ok(LARGE.every(({ text }, n) => entries[n].text === text));
    assert.equal(entries[4].base64, "/wA=");

    await deliver?.(stage, 7);
    await caughtUp();
    const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.+)/.exec((await item("key:large/3")).valueUrl.S);
    const { Body } = await new S3(stage.config).getObject({ Bucket, Key });
    assert.ok((await Body.transformToString()) === LARGE[3].text);
  });

  test("queries find entries by key, prefix, subject and time, and a long poll gets the next one", async () => {
    const offsets = async (query) => (await get(`/v1/entries?${query}`)).entries.map(({ offset }) => offset);
    await schedule(stage, "replay");
    const waiting = offsets("from=8&wait=20");
    await api.call(201, "POST", "/v1/entries?key=large/0&op=delete");
    assert.deepEqual(await waiting, [8]);
    assert.deepEqual(await offsets("key=large/0&order=desc"), [8, 3]);
    assert.deepEqual(await offsets("prefix=large/&from=6"), [6, 8]);
    assert.deepEqual(await offsets("subject=billing-service&since=0&limit=2"), [0, 1]);
    assert.deepEqual(await offsets("subject=another"), []);
    assert.deepEqual(await offsets(`where=${encodeURIComponent('{"/none":1}')}`), []);
    assert.deepEqual((await get("/v1/streams")).streams, [{ name: "order", version: 2 }]);
    assert.ok((await status()).index.secondary[0].position >= 8);
    assert.equal((await get("/v1/state?key=private-key")).offset, 0);
    await api.call(404, "GET", "/v1/state?key=large/0");
  });

  test("a worker's entry is parked, retried and discarded", () =>
    useSubscriptionRoutes(api, "private-key", 0));

  test("replay pushes a stream in order to a FIFO queue, a bus and a webhook", async () => {
    const pushes = ["queue", "bus", "hook"].map((to) => ({ to, ...subscriptionAt(api, to) }));
    for (const { to, create } of pushes) await create({ to, filters: { stream: "order" } });
    await (deliver ? deliver(stage, 8) : schedule(stage, "replay"));
    await until(async () => {
      for (const { get } of pushes) assert.partialDeepStrictEqual(await get(), { lag: 0, parked: 0 });
    });
    const { entries } = await get("/v1/entries?stream=order");
    const queue = entries.map((entry) => ({ ...entry, group: "order" }));
    await until(async () =>
      assert.deepEqual(await targets.received(), { queue, bus: entries, hook: entries }),
    );
    // Or else every later commit would start a pusher.
    for (const each of pushes) await each.delete();
  });

  test("the seal schedule seals and archives the log, and `journal verify` proves it", async () => {
    await schedule(stage, "checkpoint", 1);
    const { tail, ledger, archive } = await status();
    assert.deepEqual([tail, ledger.position, archive.position], [9, 9, 9]);
    ledgerKey = (await get("/v1/ledger/key")).trim();
    assert.match(await get("/v1/ledger/checkpoint"), /^serverless-journal\/\w+\n9\n/);
    await get("/v1/ledger/tile/0/000.p/9");
    await get("/v1/ledger/proof?offset=1");
    assert.partialDeepStrictEqual(await command("verify", "--key", ledgerKey, "--save", head), [
      { ok: true, checked: 9, unsealed: 0 },
    ]);
  });

  test("a checkpoint starts its own snapshot", async () => {
    const { offset } = await api.call(202, "POST", "/v1/checkpoints", {
      headers: { "idempotency-key": "k" },
    });
    await until(() => get("/v1/checkpoints/latest"));
    await deliver?.(stage, offset);
    await caughtUp();
    assert.deepEqual(await get("/v1/checkpoints"), { checkpoints: [await get(`/v1/checkpoints/${offset}`)] });
    const snapshot = await get(`/v1/checkpoints/${offset}/entries?limit=4`);
    assert.deepEqual(
      snapshot.entries.map((entry) => entry.offset),
      [0, 1, 2, 4],
    );
  });

  test("a role that loses a right is refused, and the replay schedule catches up once it is back", async () => {
    assert.deepEqual(denials(), []);
    isExpected = (call) => call.function === "replay" && call.action === "dynamodb:UpdateItem";
    await withoutRight(stage, "replay", "dynamodb:UpdateItem", async () => {
      await api.call(201, "POST", "/v1/entries?key=held-up");
      await assert.rejects(schedule(stage, "replay"), /not authorized to perform: dynamodb:UpdateItem/);
      assert.equal((await status()).sinks[0].error, "invalid_configuration");
    });
    assert.notDeepEqual(denials(), []);
    await schedule(stage, "replay");
    await caughtUp();
    assert.equal((await item("key:held-up")).offset.N, "10");
  });

  let kept;
  test("a second deploy keeps the address, the log and the idempotency keys", async () => {
    kept = await history();
    const { outputs } = stage;
    await stage.deploy({ ...settings, ...TRIMMING });
    assert.deepEqual(stage.outputs, outputs);
    assert.ok(isDeepStrictEqual(await history(), kept));
    assert.equal((await api.call(201, "POST", "/v1/entries?key=private-key", ONCE)).offset, 0);
    assert.equal((await api.call(201, "POST", "/v1/entries?stream=order&expect=2")).version, 3);
    await deliver?.(stage, 11);
    await caughtUp();
  });

  test("the checkpoint schedule trims the log, and the archive still serves and proves all of it", async () => {
    await until(async () => {
      await schedule(stage, "checkpoint");
      await deliver?.(stage, 12);
      assert.equal((await status()).start, 12);
    });
    assert.ok(isDeepStrictEqual((await history()).slice(0, kept.length), kept));
    assert.partialDeepStrictEqual(await command("verify", "--key", ledgerKey, "--since", head), [
      { ok: true, checked: 13, earlierSize: 9 },
    ]);
  });

  test("a rebuild restores the sink, although the log is trimmed", async () => {
    await dynamodb.putItem({ TableName: sinkTable(), Item: { id: { S: "offset:99" } } });
    await postJson(202, "/v1/replays", { sink: "table", skip: [0] });
    assert.deepEqual((await status()).sinks[0].skipped, [0]);
    await postJson(202, "/v1/replays", { sink: "table", unskip: [0], rebuild: true });
    await caughtUp();
    assert.equal(await item("offset:99"), undefined);
    assert.equal((await item("key:private-key")).offset.N, "0");
  });

  test("more entries than one partition key of a table holds reach the sink", async () => {
    const entries = Array(LIMITS.batchEntries).fill({ key: "counter", text: "1" });
    for (let count = 0; count < SPAN + entries.length; count += entries.length) {
      await postJson(201, "/v1/batches", { entries });
    }
    const { offset } = await api.call(201, "POST", "/v1/entries?key=counter");
    await deliver?.(stage, offset);
    await caughtUp();
    assert.equal((await item("key:counter")).offset.N, String(offset));
  });

  test("an erasure destroys old and new values, with their versions in both buckets", async () => {
    const marker = randomBytes(12).toString("hex");
    const large = {
      key: "erased/large",
      json: { note: marker, rest: randomBytes(450_000).toString("base64") },
    };
    // One of these two stays, so that the index rewrites their row.
    const shared = { json: { note: "shared" } };
    const { firstOffset } = await postJson(201, "/v1/batches", {
      entries: [large, shared, shared],
    });
    await deliver?.(stage, firstOffset + 2);
    await schedule(stage, "replay");
    await caughtUp();
    await schedule(stage, "checkpoint", 1);
    const s3 = new S3(stage.config);
    const versions = async () => {
      const folders = [`${stage.outputs.Archive}/segments/`, `${stage.outputs.Snapshots}/sink-values/`];
      const listings = folders.map(async (url) => {
        const [, Bucket, Prefix] = /^s3:\/\/([^/]+)\/(.+)/.exec(url);
        return (await s3.listObjectVersions({ Bucket, Prefix })).Versions ?? [];
      });
      return Promise.all(listings);
    };
    const earlier = await versions();
    const quoting = subscriptionAt(api, "quoting");
    await quoting.create({ filters: { key: "large/1" }, maxAttempts: 1 });
    await quoting.fail(4);
    const TableName = stage.outputs.Subscriptions.split("//")[1];
    const hasReason = async () => JSON.stringify(await dynamodb.scan({ TableName })).includes("private-body");
    assert.ok(await hasReason());

    const { offset } = await api.call(202, "POST", "/v1/erasures", {
      headers: { ...JSON_TYPE, "idempotency-key": "erase" },
      body: JSON.stringify({ offsets: [4, firstOffset, firstOffset + 2], reason: "asked" }),
    });
    await deliver?.(stage, offset);
    await until(async () => {
      await schedule(stage, "replay");
      await schedule(stage, "checkpoint");
      const { done, erasures } = await get("/v1/erasures");
      assert.ok(done, JSON.stringify(erasures));
    });
    // The run that the request started must not meet the loss of the log, which comes next.
    await until(() => assert.ok(stage.invocations().some(({ event }) => event.task === "erase")));
    // Only point-in-time recovery, and a broker's open segment file, outlast it.
    for (const { state, detail } of (await get(`/v1/erasures/${offset}`)).copies)
      if (state !== "erased") assert.match(detail, /recovery of the table \S+ keeps|segment file/);
    for (const [n, now] of (await versions()).entries()) {
      assert.ok(earlier[n].some(({ Key }) => !now.some((each) => each.Key === Key)));
      assert.ok(now.every(({ IsLatest }) => IsLatest));
    }
    for (const each of [4, firstOffset])
      assert.equal((await get(`/v1/entries?from=${each}&limit=1`)).entries[0].erased.by, offset);
    assert.doesNotMatch(JSON.stringify(await item("key:erased/large")), /valueUrl/);
    assert.ok(!(await hasReason()));
    await deliver?.(stage, (await status()).tail - 1);
    await caughtUp();
  });

  /** How many invocations had ended before the log was lost, and before it was back. */
  let outage;
  test("`journal restore --stack` refuses a whole journal, and brings back one whose log is lost", async () => {
    const lambda = new Lambda(stage.config);
    const prefix = functionsOf(stage.template).restore.FunctionName.replace(/-restore$/, "");
    const held = HELD_FUNCTIONS.map((name) => ({ FunctionName: `${prefix}-${name}` }));
    const reserved = () =>
      Promise.all(
        held.map(async (each) => (await lambda.getFunctionConcurrency(each)).ReservedConcurrentExecutions),
      );
    const restore = (...flags) =>
      journal(["restore", "--stack", prefix, "--key", ledgerKey, ...flags], {
        env: { AWS_ENDPOINT_URL: stage.config.endpoint },
      });
    await schedule(stage, "checkpoint", 1);
    const before = await status();
    const lastPage = () => get(`/v1/entries?from=${before.tail - 3}`);
    const { entries: last } = await lastPage();
    const receipt = await get("/v1/ledger/proof?offset=1");
    assert.match((await restore()).stderr, /nothing to restore/);

    // The sink gets an entry that is never sealed, and a new writer then takes offset 0 of the new log.
    const { offset: unsealed } = await api.call(201, "POST", "/v1/entries?key=lost");
    await deliver?.(stage, unsealed);
    await caughtUp();
    const ahead = subscriptionAt(api, "ahead");
    await ahead.create({ from: unsealed, maxAttempts: 1 });
    await ahead.fail(unsealed);
    outage = [stage.invocations().length];
    await loseLog(stage, settings, { key: "stray", text: "private-body" });

    const stopped = await restore("--replace");
    assert.equal(stopped.code, 1, stopped.stderr);
    assert.match(stopped.stderr, /Not moved: sink table\. .*\n.*are stopped.*-commit \(was unreserved\)/);
    assert.deepEqual(await reserved(), [0, 0, 0, 0]);
    const refused = await fetch(`${stage.url}/v1/entries`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}` },
    });
    assert.ok(refused.status >= 429, await refused.text());

    const finished = await restore("--discard");
    assert.equal(finished.code, 0, finished.stderr);
    outage.push(stage.invocations().length);
    const { journal: id, saved, end } = JSON.parse(finished.stdout);
    assert.deepEqual([end, saved.count, await reserved()], [before.tail, 1, Array(4).fill(undefined)]);
    const [, Bucket, Prefix] = /^s3:\/\/([^/]+)\/(.+)/.exec(saved.url);
    const s3 = new S3(stage.config);
    const [{ Key }] = (await s3.listObjectsV2({ Bucket, Prefix })).Contents;
    const stray = JSON.parse(await (await s3.getObject({ Bucket, Key })).Body.transformToString());
    assert.partialDeepStrictEqual(stray, { offset: 0, key: "stray", base64: btoa("private-body") });

    assert.notEqual(id, before.journal);
    assert.partialDeepStrictEqual(await status(), { journal: id, start: 0, tail: before.tail });
    assert.ok(isDeepStrictEqual((await get("/v1/entries?from=0&limit=3")).entries, kept.slice(0, 3)));
    assert.deepEqual((await lastPage()).entries, last);
    assert.equal(await get("/v1/ledger/proof?offset=1"), receipt);
    assert.equal((await api.call(201, "POST", "/v1/entries?key=private-key", ONCE)).offset, 0);
    // The trigger may still name an offset of the old log.
    await deliver?.(stage, unsealed);
    await schedule(stage, "replay");
    await until(async () => assert.equal((await status()).index.rebuilding, undefined));
    await caughtUp();
    assert.equal((await item("key:lost"))?.subject, undefined);
    await api.call(409, "POST", "/v1/entries?stream=order&expect=2");
    assert.partialDeepStrictEqual(await api.call(201, "POST", "/v1/entries?stream=order&expect=3"), {
      offset: before.tail,
      version: 4,
    });
    // It had passed that offset in the old log.
    assert.partialDeepStrictEqual((await ahead.post("receive")).entries, [{ offset: unsealed, version: 4 }]);
    await schedule(stage, "checkpoint", 1);
    assert.partialDeepStrictEqual(await command("verify", "--key", ledgerKey, "--since", head), [
      { ok: true, checked: before.tail + 1, earlierSize: 13 },
    ]);

    if (!stage.functions.topic) return;
    // As the next release's deploy will, with the id that CloudFormation still has.
    const update = { RequestType: "Update", PhysicalResourceId: before.journal, ResourceProperties: {} };
    const { answer } = await requestResource(stage.functions.topic, update);
    assert.partialDeepStrictEqual(answer, { Status: "SUCCESS", PhysicalResourceId: id });
  });

  test("every function, route and schedule of the template has run, and none has failed", async () => {
    // These schedules only keep a function in a VPC from going inactive.
    for (const name of ["commit", "read", "restore", "topic"])
      if (functionsOf(stage.template)[name]?.VpcConfig) await schedule(stage, name);
    const ran = stage.invocations();
    const metLoss = ({ function: name }, at) => name === "replay" && at >= outage[0] && at < outage[1];
    const failed = ran.filter(
      (each, at) =>
        each.error && !/perform: dynamodb:UpdateItem/.test(each.error.errorMessage) && !metLoss(each, at),
    );
    assert.deepEqual(failed, []);
    const sorted = (values) => [...new Set(values)].sort();
    assert.deepEqual(sorted(ran.map((each) => each.function)), sorted(Object.keys(stage.functions)));
    assert.deepEqual(sorted(api.routes), sorted(Object.keys(ROUTES)));
    assert.deepEqual(
      sorted(ran.flatMap((each) => (each.function !== "authorizer" && each.event.routeKey) || [])),
      sorted(resourcesOf(stage.template, "ApiGatewayV2::Route").map(({ Properties }) => Properties.RouteKey)),
    );
    for (const { id, Properties } of resourcesOf(stage.template, "Events::Rule")) {
      const [{ Arn, Input }] = Properties.Targets;
      const events = ran.flatMap((each) =>
        functionId(each.function) === Arn["Fn::GetAtt"][0] ? each.event : [],
      );
      const isItsOwn = (event) =>
        Input ? isDeepStrictEqual(event, JSON.parse(Input)) : event.source === "aws.events";
      assert.ok(events.some(isItsOwn), `${id} has not fired`);
    }
  });

  test("the roles allowed every call, and each right was used, so that none could go unnoticed", async () => {
    await until(() => {});
    // The emulator asks no role to write logs, join a VPC or decrypt a secret.
    const rights = (await unusedRights(stage)).filter((right) => !/ (logs|ec2|kms):/.test(right));
    assert.deepEqual(
      rights.filter((right) => !unused?.test(right) && !RARE_RIGHTS.some((rare) => rare.test(right))),
      [],
    );
  });

  test("no log holds a body, a key, a token or a secret", () => {
    const logs = stage.output.join("");
    assert.match(logs, /"route":"POST \/v1\/entries"/);
    for (const text of ["private-body", "private-key", token, ...Object.values(targets.secrets)])
      assert.ok(!logs.includes(text));
  });

  test("removal takes the API and the functions away, and keeps every store", async () => {
    const [s3, secrets] = [new S3(stage.config), new SecretsManager(stage.config)];
    const sizes = {
      "DynamoDB::Table": async (TableName) => (await dynamodb.scan({ TableName, Select: "COUNT" })).Count,
      "S3::Bucket": async (Bucket) => (await s3.listObjectsV2({ Bucket })).KeyCount,
      "SecretsManager::Secret": async (SecretId) =>
        (await secrets.getSecretValue({ SecretId })).SecretString.length,
    };
    const stores = [];
    for (const [type, sizeOf] of Object.entries(sizes)) {
      for (const { id } of resourcesOf(stage.template, type)) {
        if (id === "ServerlessDeploymentBucket") continue;
        const name = await stage.cloudFormation.resource(id);
        stores.push(async () => [id, await sizeOf(name)]);
      }
    }
    await stage.remove({ ...settings, ...TRIMMING });
    assert.deepEqual((await new Lambda(stage.config).listFunctions()).Functions, []);
    const gone = await fetch(`${stage.url}/console`);
    assert.deepEqual([gone.status, await gone.json()], [404, { message: "Not Found" }]);
    for (const [id, size] of await Promise.all(stores.map((measure) => measure()))) assert.ok(size > 0, id);
  });
}
