import assert from "node:assert/strict";
import { test } from "node:test";
import { freePort } from "../../infra/local/ports.ts";
import { JournalClient, OffsetTrimmedError } from "../../shared/client/index.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import { runExample } from "../support/command.ts";
import { secretOf, startOidc } from "../support/oidc.ts";
import { eventually } from "../support/scratch.ts";

/** The next `count` events, each as a word. */
async function take(events, count) {
  const words = [];
  while (words.length < count) {
    const { type, key, op, offset } = (await events.next()).value;
    words.push(type === "entry" ? `${op === "delete" ? "-" : ""}${key}@${offset}` : type);
  }
  return words.join(" ");
}

const put = (client, ...keys) => client.commitBatch(keys.map((key) => ({ key, json: key })));

test("the snapshot, then the log, then a fresh snapshot after a trim", async (t) => {
  const { client, checkpoint, trim } = await stackWithClient(t, TRIMMING);
  await put(client, "a", "b", "a");
  assert.equal(await take(client.follow(), 3), "a@0 b@1 a@2");
  await checkpoint();
  await put(client, "c");
  const events = client.follow();
  assert.equal(await take(events, 5), "reset b@1 a@2 restored c@4");
  assert.equal(await take(client.follow({ from: 2 }), 3), "a@2 checkpoint c@4");

  await client.commit({ key: "b", op: "delete" });
  await trim((await checkpoint()).nextEntryOffset);
  await put(client, "d");
  assert.equal(await take(events, 5), "reset a@2 c@4 restored d@7");
  const waiting = take(events, 1);
  await put(client, "e");
  assert.equal(await waiting, "e@8");
});

test("a snapshot that is cleaned up while it is read gives way to the newest", async (t) => {
  const { client, stack, token, checkpoint } = await stackWithClient(t, {
    environment: { JOURNAL_CHECKPOINTS_KEPT: "1" },
  });
  await put(client, "a", "b");
  const first = await checkpoint();
  const smallPages = (url, init) => fetch(url.replace("limit=10000", "limit=1"), init);
  const events = new JournalClient({ url: stack.url, token, fetch: smallPages }).follow();
  assert.equal(await take(events, 2), "reset a@0");
  await client.commit({ key: "a", op: "delete" });
  await checkpoint();
  await eventually(() => assert.rejects(client.getCheckpoint(first.offset), { code: "not_found" }));
  assert.equal(await take(events, 3), "reset b@1 restored");
});

test("it outlasts a restart, whatever retryForMs says, and ends on abort", async (t) => {
  const port = await freePort();
  const { stack, client, token } = await stackWithClient(t, { port });
  await put(client, "a");
  let retries = 0;
  const controller = new AbortController();
  const events = new JournalClient({ url: stack.url, token, retryForMs: 0, onRetry: () => retries++ }).follow(
    controller,
  );
  assert.equal(await take(events, 1), "a@0");
  const waiting = take(events, 2);
  await stack.stop();
  await eventually(() => assert.ok(retries >= 2));
  await put((await stackWithClient(t, { port, data: stack.data })).client, "b", "c");
  assert.equal(await waiting, "b@1 c@2");
  const last = events.next();
  controller.abort();
  await assert.rejects(last, { name: "AbortError" });
});

test("a gap that nothing bridges, or a position in another journal, is an error", async (t) => {
  const { client, checkpoint, trim } = await stackWithClient(t, TRIMMING);
  await put(client, "a");
  await checkpoint();
  await put(client, "b", "c");
  await trim(3);
  await assert.rejects(client.follow({ from: 0 }).next(), OffsetTrimmedError);
  await assert.rejects(take(client.follow(), 4), OffsetTrimmedError);
  await assert.rejects(client.follow({ from: 50 }).next(), { code: "journal_mismatch" });
});

test("the audit-log example records each request once, with its caller", async (t) => {
  const { env, client } = await stackWithClient(t);
  await client.commitBatch([{ text: "Backup finished" }, { json: { total: 42 } }]);
  const { stdout, stderr } = await runExample("audit-log.ts", env).ended;
  assert.match(stdout, /^\S+Z developer approved 2041\n\S+Z developer paid 2041\n$/, stderr);
});

test("the follow example keeps a map equal to the journal", async (t) => {
  const oidc = await startOidc();
  t.after(oidc.stop);
  const { stack } = await stackWithClient(t, {
    environment: { AUTH_ISSUER: oidc.issuer, AUTH_AUDIENCE: oidc.audience },
  });
  const client = new JournalClient({ url: stack.url, token: await oidc.token({ scope: "journal:write" }) });
  const run = runExample("follow.ts", {
    JOURNAL_URL: stack.url,
    TOKEN_URL: oidc.tokenUrl,
    CLIENT_ID: "billing-service",
    CLIENT_SECRET: secretOf("billing-service"),
  });
  t.after(() => run.child.kill());
  await client.commitBatch([
    { key: "tea", json: 3 },
    { key: "jam", json: 5 },
    { key: "tea", op: "delete" },
  ]);
  await eventually(() => assert.match(run.stdout, /^2 \[\["jam",5\]\]$/m, run.stderr));
  const eraser = new JournalClient({ url: stack.url, token: await oidc.token({ scope: "journal:erase" }) });
  await eraser.erase({ offsets: [1], reason: "a test" });
  await eventually(() => assert.match(run.stdout, /^3 \[\]$/m, run.stderr));
});
