import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { after, before, describe, test } from "node:test";
import { EventBridge } from "@aws-sdk/client-eventbridge";
import { SecretsManager } from "@aws-sdk/client-secrets-manager";
import { SQS } from "@aws-sdk/client-sqs";
import { unparkEntries } from "../../shared/journal/subscriptions/parked.ts";
import { clientConfig, startMoto } from "../support/aws.ts";
import { byName, offsetsOf, pushing, receiver, SECRET, serverOn } from "../support/pushes.ts";
import { skipWithoutPython } from "../support/python.ts";
import { eventually } from "../support/scratch.ts";
import { keyless, many, put } from "../support/sink-journal.ts";

const HUGE = put("huge", "x".repeat(1024 * 1024));

describe("on moto", { skip: skipWithoutPython, concurrency: true }, () => {
  let [moto, sqs, events] = [];
  before(async () => {
    moto = await startMoto();
    process.env.AWS_ENDPOINT_URL = moto.endpoint;
    sqs = new SQS({ ...clientConfig(moto.endpoint), useQueueUrlAsEndpoint: false });
    events = new EventBridge(clientConfig(moto.endpoint));
  });
  after(() => moto.stop());

  async function queue(QueueName, Attributes) {
    const { QueueUrl } = await sqs.createQueue({ QueueName, Attributes });
    return async function drain() {
      const all = { MessageAttributeNames: ["All"], MessageSystemAttributeNames: ["All"] };
      const { Messages = [] } = await sqs.receiveMessage({ QueueUrl, MaxNumberOfMessages: 10, ...all });
      if (Messages.length === 0) return [];
      const Entries = Messages.map(({ MessageId: Id, ReceiptHandle }) => ({ Id, ReceiptHandle }));
      await sqs.deleteMessageBatch({ QueueUrl, Entries });
      const read = Messages.map(({ Body, Attributes, MessageAttributes }) => ({
        ...JSON.parse(Body),
        body: Body,
        group: Attributes.MessageGroupId,
        messageId: MessageAttributes?.id.StringValue,
        subscription: MessageAttributes?.subscription.StringValue,
      }));
      return [...read, ...(await drain())];
    };
  }

  test("a FIFO queue gets each name as a group, and the same entry from each subscription", async (t) => {
    const drain = await queue("orders.fifo", { FifoQueue: "true" });
    const { journal, subscribe, push } = await pushing(t, { JOURNAL_TARGETS: "one=sqs://orders.fifo" });
    await Promise.all([subscribe("one"), subscribe("two", { to: "one" })]);
    const odd = ["with space", "é", "x".repeat(129)];
    await journal.commit([keyless("x"), ...odd.map((key) => put(key)), ...many(6, (n) => put(`k/${n % 2}`))]);
    await push();
    const { one, two } = Object.groupBy(await drain(), ({ subscription }) => subscription);
    for (const messages of [one, two]) {
      assert.deepEqual(byName(messages), byName(journal.history));
      for (const { key, group, messageId } of messages) {
        const hashed = odd.includes(key) && createHash("sha256").update(key).digest("hex");
        assert.equal(group, hashed || (key ?? messageId));
      }
    }
  });

  test("a queue that is missing is waited for, and what is too large for it is parked at once", async (t) => {
    const { journal, subscribe, replay, status, parked } = await pushing(t, {
      JOURNAL_TARGETS: "q=sqs://late",
    });
    await subscribe("q");
    const large = many(6, (n) => put(`k${n}`, "x".repeat(200_000)));
    await journal.commit([HUGE, put("over", "x".repeat(300_000)), put("odd", "\uffff"), ...large]);
    void replay.invoke({ push: "stay" });
    await eventually(async () =>
      assert.match((await status("q")).errorDetail, /queue late failed \(QueueDoesNotExist\)/),
    );
    const drain = await queue("late", { MaximumMessageSize: "262144" });
    await eventually(async () => assert.equal((await status("q")).lag, 0));
    const [huge, over] = await parked("q");
    assert.match(huge.reason, /^The queue late takes at most 1048576 bytes, and the message has 1048\d+\.$/);
    assert.deepEqual([huge.attempts, over.attempts, over.offset], [1, 1, 1]);
    const messages = await drain();
    assert.deepEqual(offsetsOf(messages).sort(), [2, 3, 4, 5, 6, 7, 8]);
    const { text, body } = messages.find(({ key }) => key === "odd");
    assert.deepEqual([text, body.includes("\uffff")], ["\uffff", false]);
  });

  test("a bus that is missing is waited for, and then gets each record", async (t) => {
    const { journal, subscribe, status, replay, environment } = await pushing(t, {
      JOURNAL_TARGETS: "bus=eventbridge://shop",
    });
    await subscribe("bus");
    await journal.commit([HUGE, put("a"), put("b")]);
    void replay.invoke({ push: "once" });
    await eventually(async () =>
      assert.match((await status("bus")).errorDetail, /bus shop failed \(ResourceNotFoundException\)/),
    );
    await replay.runtime.close();
    const { push, parts, parked } = await pushing(t, environment, journal);
    const drain = await queue("from-bus");
    await events.createEventBus({ Name: "shop" });
    const rule = { EventBusName: "shop", EventPattern: '{"source":["serverless-journal"]}' };
    await events.putRule({ Name: "all", ...rule });
    const Targets = [{ Id: "q", Arn: "arn:aws:sqs:eu-west-1:123456789012:from-bus" }];
    await events.putTargets({ Rule: "all", EventBusName: "shop", Targets });
    await unparkEntries(parts, "bus", "retry", { offsets: [] });
    await push();
    const got = (await drain()).sort((a, b) => a.detail.offset - b.detail.offset);
    assert.deepEqual(
      got.map((event) => [event["detail-type"], event.detail.text, event.resources[0].length]),
      [
        ["bus", "value of a", 34],
        ["bus", "value of b", 34],
      ],
    );
    assert.match((await parked("bus"))[0].reason, /^The bus shop takes at most 999999 bytes/);
  });

  test("a webhook's URL and its secret can come from Secrets Manager", async (t) => {
    const [hook, secrets] = [await receiver(t), new SecretsManager(clientConfig(moto.endpoint))];
    const arnOf = async (Name, SecretString) => (await secrets.createSecret({ Name, SecretString })).ARN;
    const JOURNAL_TARGETS = `hook=${await arnOf("url", hook.url)},bad=${await arnOf("bad", "ftp://hunter2")}`;
    const JOURNAL_WEBHOOK_SECRET = await arnOf("key", SECRET);
    const { journal, subscribe, push, status, replay } = await pushing(t, {
      JOURNAL_TARGETS,
      JOURNAL_WEBHOOK_SECRET,
    });
    await Promise.all([subscribe("hook"), subscribe("bad")]);
    await journal.commit([put("a")]);
    void push();
    await eventually(async () => {
      const { errorDetail } = await status("bad");
      assert.match(errorDetail, /^The URL of target bad must be https:/);
      assert.deepEqual([hook.taken.length, /hunter2/.test(errorDetail + replay.logs)], [1, false]);
    });
    await replay.runtime.close();
  });
});

// moto cannot be made to fail a part of a batch, or to drop events as AWS does for a bus that does not exist.
describe("on a stand-in that fails in part", { concurrency: true }, () => {
  async function failing(t, variable, answers, codes) {
    const [taken, sizes] = [[], []];
    const outcomeOf = (json) => {
      const record = JSON.parse(json);
      const code = codes[record.offset]?.shift();
      if (!code) taken.push(record);
      return code;
    };
    process.env[variable] = await serverOn(t, (_, body, response) => {
      const { Entries } = JSON.parse(body);
      const [status, answer] =
        Entries && sizes.length === 0
          ? [400, { __type: "ThrottlingException", message: "hunter2" }]
          : answers(Entries, outcomeOf);
      if (Entries) sizes.push(Entries.length);
      response
        .writeHead(status, { "content-type": "application/x-amz-json-1.0" })
        .end(JSON.stringify(answer));
    });
    return { taken, sizes };
  }

  async function assertOrderSurvives(t, url, { taken, sizes }, reason, whenMissing = async () => {}) {
    const { journal, subscribe, parked, status, replay } = await pushing(t, {
      JOURNAL_TARGETS: `out=${url}`,
    });
    await subscribe("out", { maxAttempts: 1 });
    await journal.commit(many(24, (n) => put(`k${n % 8}`)));
    void replay.invoke({ push: "stay" });
    await whenMissing(status);
    await eventually(async () => assert.equal((await status("out")).lag, 0));
    assert.deepEqual(byName(taken), byName(journal.history.filter(({ offset }) => offset !== 2)));
    assert.deepEqual(
      (await parked("out")).map(({ offset, reason }) => [offset, reason]),
      [[2, reason]],
    );
    assert.ok(Math.max(...sizes) > 1, "it sends batches");
    assert.doesNotMatch(replay.logs.join(), /hunter2/);
  }

  test("SQS: no entry overtakes an earlier one of its name", async (t) => {
    const md5 = (text) => createHash("md5").update(text).digest("hex");
    const answers = (entries, outcomeOf) => {
      if (!entries) return [200, { QueueUrl: "http://127.0.0.1:1/123456789012/q" }];
      const results = entries.map(({ Id, MessageBody }) => ({
        Id,
        Code: outcomeOf(MessageBody),
        MD5OfMessageBody: md5(MessageBody),
      }));
      return [200, Object.groupBy(results, ({ Code }) => (Code ? "Failed" : "Successful"))];
    };
    const codes = { 1: ["InternalError", "KMS.AccessDeniedException"], 2: ["InvalidMessageContents"] };
    const service = await failing(t, "AWS_ENDPOINT_URL_SQS", answers, codes);
    await assertOrderSurvives(
      t,
      "sqs://q",
      service,
      "The queue q refused the message (InvalidMessageContents).",
    );
  });

  test("EventBridge: the same, and nothing is sent to a bus that would drop it", async (t) => {
    let exists = false;
    const answers = (entries, outcomeOf) => {
      if (!entries) return exists ? [200, {}] : [400, { __type: "ResourceNotFoundException" }];
      const results = entries.map(({ Detail }) => (exists ? outcomeOf(Detail) : undefined));
      return [200, { Entries: results.map((ErrorCode) => (ErrorCode ? { ErrorCode } : { EventId: "1" })) }];
    };
    const codes = { 1: ["InternalFailure"], 2: ["MalformedDetail"] };
    const service = await failing(t, "AWS_ENDPOINT_URL_EVENTBRIDGE", answers, codes);
    await assertOrderSurvives(
      t,
      "eventbridge://b",
      service,
      "The bus b refused the message (MalformedDetail).",
      async (status) => {
        await eventually(async () => assert.match((await status("out")).errorDetail, /ResourceNotFound/));
        exists = true;
      },
    );
  });
});
