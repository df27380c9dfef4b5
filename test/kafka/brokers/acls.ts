// Each function does its whole job with the ACLs of the manual, and fails for the lack of any one of them.

import assert from "node:assert/strict";
import { it } from "node:test";
import * as checkpoint from "../../../functions/checkpoint.ts";
import * as commit from "../../../functions/commit.ts";
import * as read from "../../../functions/read.ts";
import * as replay from "../../../functions/replay.ts";
import { invokeLocally } from "../../../infra/server/lambda-context.ts";
import { ensureTopic } from "../../../shared/kafka/admin.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { openLog, openParts } from "../../../shared/server/journal.ts";
import { openLogAdmin } from "../../../shared/server/restore/log-admin.ts";
import { withOwnRuntime } from "../../../shared/server/restore/work.ts";
import { brokerOptions } from "../../../shared/server/settings/broker-options.ts";
import { sinkPositions } from "../../../shared/server/tasks/sink-positions.ts";
import { SqliteClaims } from "../../../shared/stores/claims/sqlite-claims.ts";
import { appendTexts } from "../../support/kafka-fixture.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { withoutId } from "../../support/without-id.ts";
import { ACLS, on, runtimeFor, withClient, withPassword, world } from "./fixture.ts";

const invoke = ({ createHandler }, runtime, event) =>
  invokeLocally("test", createHandler(runtime), event, 60_000);

/** Throws what the function logged, if it fails. */
async function request(module, runtime, routeKey, more = {}) {
  let failure;
  runtime.logger.error = (_message, { error }) => {
    failure = error;
  };
  const lambda = { issuer: "issuer", subject: "subject", scope: "journal:read journal:write" };
  const { body } = await invoke(module, runtime, {
    routeKey,
    requestContext: { authorizer: { lambda } },
    ...more,
  });
  if (failure) throw failure;
  return JSON.parse(body);
}

/** Each gets a topic that holds one entry. */
const JOBS = {
  async commit(runtime, t) {
    // With its claim unconfirmed, the retry has to search the log.
    t.mock.method(SqliteClaims.prototype, "update", async () => {});
    const event = { body: "entry", headers: { "idempotency-key": "key" } };
    assert.deepEqual(withoutId(await request(commit, runtime, "POST /v1/entries", event)), { offset: 1 });
    assert.deepEqual(withoutId(await request(commit, runtime, "POST /v1/entries", event)), { offset: 1 });
  },
  async read(runtime) {
    assert.equal((await request(read, runtime, "GET /v1/journal")).tail, 1);
    assert.equal((await request(read, runtime, "GET /v1/entries")).entries.length, 1);
  },
  async checkpoint(runtime) {
    await invoke(checkpoint, runtime, {});
    assert.equal((await request(read, runtime, "GET /v1/checkpoints/latest")).offset, 1);
  },
  async "checkpoint with JOURNAL_TRIM"(runtime) {
    await invoke(checkpoint, runtime, {});
    const log = await runtime.use(openLog);
    // The function trims only what is older than any claim can be.
    await log.trim(1);
    assert.equal((await log.describe()).start, 1);
  },
  async replay(runtime) {
    await invoke(replay, runtime, {});
    assert.equal((await sinkPositions(runtime, {}))[0].position, 1);
  },
  /** What the function asks of the brokers, in its order: it replaces the topic, and fills and reads the new one. */
  async restore(runtime, t) {
    const admin = await runtime.use(openLogAdmin);
    await admin.prepare(t.signal);
    await admin.remove((await (await runtime.use(openLog)).describe()).id, t.signal);
    await admin.prepare(t.signal);
    await withOwnRuntime(runtime, async (own) => {
      const { writer, log } = await own.use(openParts);
      assert.equal(await writer.commitEntry("restored"), 0);
      assert.equal((await log.read(0)).records.length, 1);
    });
  },
  async topic(runtime) {
    const options = { topic: runtime.settings.JOURNAL_TOPIC, ...brokerOptions(runtime) };
    assert.equal((await ensureTopic(options)).created, true);
    await ensureTopic(options, { configs: { "retention.ms": "86400000" } });
  },
};

async function runtimeWith(t, name, acls) {
  const { kafka } = world;
  const topic = await kafka.topic({ "billing-service": acls }, { missing: name === "topic" });
  if (name !== "topic") {
    const journal = await openJournal({ ...kafka.superUser, topic });
    await journal.writer().commitEntry("first");
    await journal.close();
  }
  const directory = scratchDirectory();
  return runtimeFor(t, topic, {
    ...on("sasl"),
    ...withPassword(),
    JOURNAL_CLAIMS: `sqlite:${directory}/claims.db`,
    JOURNAL_SNAPSHOTS: `file:${directory}/snapshots`,
    JOURNAL_SINKS: `local=sqlite:${directory}/sink.db`,
    JOURNAL_TRIM: String(name.includes("TRIM")),
  });
}

export function aclSuite() {
  it("has a job for each row of the manual", () => assert.deepEqual(Object.keys(ACLS), Object.keys(JOBS)));

  for (const [name, job] of Object.entries(JOBS)) {
    it(`are enough for ${name}`, async (t) => job(await runtimeWith(t, name, ACLS[name]), t));

    for (const acl of ACLS[name].filter((each) => each !== "DescribeConfigs")) {
      it(`leave ${name} nothing to spare: ${acl}`, async (t) => {
        const fewer = ACLS[name].filter((each) => each !== acl);
        // A principal with no right to the topic's data is stopped at the first request.
        const named = fewer.some((each) => /^(Read|Write|Describe)$/.test(each)) ? acl : "Describe";
        await assert.rejects(
          job(await runtimeWith(t, name, fewer), t),
          new RegExp(`Grant the ACL ${named} on`),
        );
      });
    }
  }

  it("keep what one principal has cached from another that may not read", async (t) => {
    const topic = await world.kafka.topic({
      "billing-service": ["Read", "Write"],
      "marketing-service": ["Describe"],
    });
    const logOf = (settings) => runtimeFor(t, topic, { ...on("sasl"), ...settings }).use(openLog);
    const [allowed, denied] = [await logOf(withPassword()), await logOf(withClient("marketing-service"))];
    await appendTexts(allowed, "a");
    await appendTexts(allowed, ...Array(200).fill("b"));
    for (let read = 0; read < 3; read++) assert.equal((await allowed.readAt([0, 200])).length, 2);
    await assert.rejects(denied.readAt([0, 200]), /Grant the ACL Read on/);
  });

  it("need DescribeConfigs to refuse a compacted topic", async (t) => {
    const { kafka } = world;
    const topic = await kafka.topic(
      { "billing-service": ACLS.read, "marketing-service": ["Read"] },
      { configs: { "cleanup.policy": "compact" } },
    );
    const logOf = (settings) => runtimeFor(t, topic, { ...on("sasl"), ...settings }).use(openLog);
    await assert.rejects((await logOf(withPassword())).describe(), /is compacted/);
    assert.equal((await (await logOf(withClient("marketing-service"))).describe()).tail, 0);
  });
}
