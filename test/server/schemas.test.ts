// Schemas through the API, the client and the deploy.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { bundleStack } from "../../infra/aws/bundles.ts";
import { describeStack } from "../../infra/aws/stack.ts";
import { startTestJournal } from "../../infra/local/testing.ts";
import { SchemaViolationError } from "../../shared/client/index.ts";
import { UnavailableError } from "../../shared/journal/errors.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { schemasFromOption } from "../../shared/library/schemas/open.ts";
import { logAt, storesAt } from "../../shared/library/stores.ts";
import { apiOn, stackWithClient } from "../support/client.ts";
import { coldStart } from "../support/cold-start.ts";
import { AUTH } from "../support/deployed/settings.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

const SCHEMAS = {
  "acme/": { type: "object", required: ["n"], properties: { n: { type: "integer" } } },
};
const environment = { JOURNAL_SCHEMAS: JSON.stringify(SCHEMAS), JOURNAL_LOG_LEVEL: "info" };
const notInteger = (entry, line) => ({
  entry,
  ...(line && { line }),
  pointer: "/n",
  message: "must be integer",
});

async function testJournal(t) {
  const journal = await startTestJournal({ schemas: SCHEMAS });
  t.after(journal.close);
  return journal;
}

test("a commit that breaks a schema is refused whole, by entry and line, and the log quotes none of it", async (t) => {
  const { post, entries, stack } = await apiOn(t, { environment });
  const one = await post(422, "/v1/entries?key=acme/1", '{"n":"secret"}', "application/json");
  assert.partialDeepStrictEqual(one, {
    code: "schema_violation",
    detail: 'The entry breaks its schema: "/n" must be integer. Nothing was written.',
    violations: [notInteger(0)],
  });
  await post(422, "/v1/entries?stream=acme/s", '{"secret":"Pa', "application/octet-stream");

  const members = [1, "secret", 3, 0.5].map((n) => ({ key: "acme/1", json: { n } }));
  const batch = await post(422, "/v1/batches", JSON.stringify({ entries: members }), "application/json");
  assert.deepEqual(batch.violations, [notInteger(1), notInteger(3)]);
  assert.match(batch.detail, /^Entry 1 breaks its schema: .* So does entry 3\./);

  const lines = await post(422, "/v1/batches?stream=acme/s", '{"n":1}\n\n{"n":[]}\n', "application/x-ndjson");
  assert.deepEqual(lines.violations, [notInteger(1, 3)]);
  assert.match(lines.detail, /^Line 3 breaks/);
  const table = await post(422, "/v1/batches?keyFrom=/id", "id,n\nother,1\nacme/1,2\n", "text/csv");
  assert.deepEqual(table.violations, [notInteger(1, 3)]);

  assert.deepEqual(await entries(), []);
  assert.match(stack.logs.join(), /schema_violation/);
  assert.doesNotMatch(stack.logs.join(), /secret/);
  await post(201, "/v1/entries?key=acme/1&op=delete");
  await post(201, "/v1/entries?key=other", "{");
});

test("a tenant gets a typed error for its own prefix, and learns nothing of another's schema", async (t) => {
  const { clientFor } = await testJournal(t);
  const commit = (prefix) =>
    clientFor({ scope: `journal:write:${prefix}` }).commit({ key: "acme/1", json: { n: "1" } });
  await assert.rejects(commit("acme/"), (error) => {
    assert.deepEqual(error.violations, [notInteger(0)]);
    return error instanceof SchemaViolationError;
  });
  await assert.rejects(commit("other/"), { code: "insufficient_scope" });
});

test("an appender fails only the entries that break the schema", async (t) => {
  const { client } = await testJournal(t);
  const appender = client.appender();
  const outcomes = await Promise.allSettled(
    [0, 1, "x", 3, 4, "y", 6].map((n) => appender.append({ key: "acme/1", json: { n } })),
  );
  assert.deepEqual(
    outcomes.map(({ value, reason }) => value?.offset ?? reason.violations),
    [0, 1, [notInteger(0)], 2, 3, [notInteger(0)], 4],
  );
});

test("a retry gets its first answer from a replica with a newer schema, and a refusal leaves its key free", async (t) => {
  const log = `sqlite:${join(scratchDirectory(), "journal.db")}`;
  const shared = { JOURNAL_CLAIMS: log, JOURNAL_INDEX: log };
  const older = await stackWithClient(t, { log, environment: shared });
  // A second `journal dev` on one log must use the first one's stores.
  const { JOURNAL_SNAPSHOTS, JOURNAL_LEDGER, JOURNAL_ARCHIVE, JOURNAL_LEDGER_KEY } = older.stack.environment;
  const stores = { ...shared, JOURNAL_SNAPSHOTS, JOURNAL_LEDGER, JOURNAL_ARCHIVE, JOURNAL_LEDGER_KEY };
  const newer = await stackWithClient(t, { log, environment: { ...stores, ...environment } });

  for (const name of [{ key: "acme/1" }, { stream: "acme/s" }]) {
    const commit = ({ client }, n, key) =>
      client.commit({ ...name, json: { n } }, { idempotencyKey: key + Object.keys(name) });
    const first = await eventually(() => commit(older, "old", "a"));
    assert.deepEqual(await commit(newer, "old", "a"), { ...first, replayed: true });
    await assert.rejects(commit(newer, "other", "a"), { code: "idempotency_key_reused" });

    await assert.rejects(commit(newer, "old", "b"), SchemaViolationError);
    assert.equal((await commit(newer, 1, "b")).replayed, false);
  }
  assert.equal((await newer.entries()).length, 4);
});

test("a retry under a newer schema finds a commit that was written and never confirmed", async (t) => {
  const url = `sqlite:${join(scratchDirectory(), "journal.db")}`;
  const [log, stores] = [await logAt(url), storesAt({ log: url })];
  t.after(() => Promise.all([log.close(), stores.close()]));
  const entries = [{ key: "acme/1", json: { n: "old" } }];
  const down = () => Promise.reject(new UnavailableError("down"));
  const claimsWith = (changes) => ({
    insert: (...args) => stores.claims.insert(...args),
    get: (...args) => stores.claims.get(...args),
    update: down,
    ...changes,
  });
  const commit = (options) => new Writer(log, options).commitEntries(entries, { idempotencyKey: "a" });
  const first = await commit({ claims: claimsWith() });
  const schemas = await schemasFromOption(SCHEMAS);
  // With no claim store to ask, "nothing was written" would be untrue.
  await assert.rejects(commit({ claims: claimsWith({ get: down }), schemas }), { code: "outcome_unknown" });
  assert.deepEqual(await commit({ claims: claimsWith(), schemas }), { ...first, replayed: true });
});

test("a bad schema fails the start and the deploy", async () => {
  const latin1 = join(scratchDirectory(), "schemas.json");
  writeFileSync(latin1, '{"café/":false}', "latin1");
  for (const [JOURNAL_SCHEMAS, cause] of [
    [
      '{"a":{"tpye":"object"}}',
      /JOURNAL_SCHEMAS has a bad schema for the prefix "a": unknown keyword: "tpye"/,
    ],
    ["missing.json", /JOURNAL_SCHEMAS is neither a JSON object nor a file that can be read \(ENOENT\)/],
    [latin1, /JOURNAL_SCHEMAS is not UTF-8/],
  ]) {
    await assert.rejects(
      startTestStack({ environment: { JOURNAL_SCHEMAS } }).then(({ stop }) => stop()),
      cause,
    );
    assert.throws(() => describeStack("journal", { ...AUTH, JOURNAL_SCHEMAS }), cause);
  }
});

test("a deploy gives the commit function schemas of any size, which it checks with no compiler", async () => {
  const large = { ...SCHEMAS, "large/": { enum: Array.from({ length: 2000 }, (_, n) => n) } };
  const stack = describeStack("journal", { ...AUTH, JOURNAL_SCHEMAS: JSON.stringify(large) });
  const { commit, ...others } = stack.functions;
  assert.ok(commit.package.patterns.includes("dist/functions/files/**"));
  assert.doesNotMatch(JSON.stringify(others), /JOURNAL_SCHEMAS/);
  const root = scratchDirectory();
  bundleStack(join(root, "dist/functions"), { ...stack, functions: { commit } });

  const lambda = { issuer: "https://issuer.example", subject: "a", scope: "journal:write" };
  const event = {
    version: "2.0",
    routeKey: "POST /v1/entries",
    rawQueryString: "key=acme/1",
    headers: {},
    requestContext: { authorizer: { lambda } },
    body: '{"n":"1"}',
  };
  const { result, loaded } = await coldStart(
    `process.chdir(${JSON.stringify(root)});
    const { handler } = await import("${pathToFileURL(join(root, "dist/functions/commit/index.mjs"))}");
    return handler(${JSON.stringify(event)}, { getRemainingTimeInMillis: () => 29_000 });`,
    {
      JOURNAL_SCHEMAS: commit.environment.JOURNAL_SCHEMAS,
      JOURNAL_LOG: "dynamodb://log",
      JOURNAL_LOG_LEVEL: "silent",
      AWS_ENDPOINT_URL_DYNAMODB: "http://127.0.0.1:1",
    },
  );
  assert.deepEqual(JSON.parse(result.body).violations, [notInteger(0)]);
  const chunks = loaded.map((url) => /\/(check|compile)-/.exec(url)?.[1]).filter(Boolean);
  assert.deepEqual(chunks, ["check"]);
});
