import assert from "node:assert/strict";
import { test } from "node:test";
import { Runtime } from "../../shared/server/runtime.ts";
import { readSettings } from "../../shared/server/settings/index.ts";
import { targetNames } from "../../shared/server/settings/targets.ts";
import { parseTargetList, parseTargetUrl } from "../../shared/stores/targets/target-list.ts";

test("each kind of target is parsed", () => {
  const list =
    "a=https://example.com/in?k=v, b = http://127.0.0.1:1/,c=sqs://Orders.fifo,d=eventbridge://a.b-c,";
  assert.deepEqual(
    parseTargetList(list).map(({ name, url }) => ({ name, ...parseTargetUrl(url) })),
    [
      { name: "a", kind: "webhook", target: "https://example.com/in?k=v" },
      { name: "b", kind: "webhook", target: "http://127.0.0.1:1/" },
      { name: "c", kind: "sqs", target: "Orders.fifo" },
      { name: "d", kind: "eventbridge", target: "a.b-c" },
    ],
  );
});

test("the names of the targets are known without their secrets", async () => {
  const JOURNAL_TARGETS = "a=arn:aws:secretsmanager:eu-west-1:123456789012:secret:url-AbCdEf,b=sqs://q";
  assert.deepEqual(await targetNames(new Runtime({ JOURNAL_TARGETS })), ["a", "b"]);
  assert.deepEqual(await targetNames(new Runtime({})), []);
});

test("a bad target or secret fails the start, and is never quoted", () => {
  const good = `whsec_${"A".repeat(32)}`;
  const cases = [
    ["JOURNAL_TARGETS", "https://example.com/hunter2?x=y", /item 1 must be name=url/],
    ["JOURNAL_TARGETS", "a=https://example.com/x,hunter2=y", /item 2 must be https:/],
    ["JOURNAL_TARGETS", "a=http://example.com/hunter2", /http on loopback/],
    ["JOURNAL_TARGETS", "a=http://127.0.0.1.example.com/hunter2", /http on loopback/],
    ["JOURNAL_TARGETS", "a=https://u:hunter2@example.com/", /no credentials/],
    ["JOURNAL_TARGETS", "a=sqs://123456789012/hunter2", /bare name/],
    ["JOURNAL_TARGETS", "a=arn:aws:sqs:eu-west-1:123456789012:hunter2", /is an ARN, but not a secret's/],
    ["JOURNAL_TARGETS", "a=sqs://x,a=sqs://y", /item 2 repeats a name/],
    ["JOURNAL_WEBHOOK_SECRET", "hunter2".repeat(8), /must be whsec_/],
    ["JOURNAL_WEBHOOK_SECRET", `${good},whsec_hunter2`, /16 or more/],
    ["JOURNAL_WEBHOOK_SECRET", ",", /must be whsec_/],
  ];
  for (const [name, value, rule] of cases) {
    assert.throws(
      () => readSettings({ [name]: value }),
      ({ message }) => message.startsWith(`${name} `) && rule.test(message) && !message.includes("hunter2"),
      value,
    );
  }
});
