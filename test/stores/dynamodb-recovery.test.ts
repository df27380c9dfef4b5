// No stand-in lets time pass or denies a right, so a small server gives DynamoDB's documented answers.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { statusUnderRecovery } from "../../shared/stores/dynamodb/recovery.ts";
import "../support/aws.ts";

const DAY_MS = 86_400_000;

test("erased items are kept for as long as the table can be put back to before their erasure", async (t) => {
  let answer;
  const server = createServer((_, response) => response.writeHead(answer[0]).end(JSON.stringify(answer[1])));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  process.env.AWS_ENDPOINT_URL_DYNAMODB = `http://127.0.0.1:${server.address().port}`;
  const erasedAt = Date.UTC(2030, 0, 1, 12);
  const clock = t.mock.method(Date, "now", () => erasedAt);
  const recovery = (PointInTimeRecoveryDescription) => [
    200,
    { ContinuousBackupsDescription: { PointInTimeRecoveryDescription } },
  ];
  const since = (time) =>
    recovery({
      PointInTimeRecoveryStatus: "ENABLED",
      RecoveryPeriodInDays: 7,
      EarliestRestorableDateTime: time / 1000,
    });
  const statusIf = async (given, previous) => {
    answer = given;
    return (await statusUnderRecovery("orders", [{ previous }], undefined))[0];
  };

  const kept = await statusIf(since(erasedAt - 7 * DAY_MS));
  assert.deepEqual([kept.state, kept.readable], ["kept", undefined]);
  assert.match(kept.detail, /until 2030-01-09\. .*turn it off/);
  clock.mock.mockImplementation(() => erasedAt + 8 * DAY_MS);
  assert.deepEqual(await statusIf(since(erasedAt - 1000), kept), kept);
  assert.deepEqual(await statusIf(since(erasedAt + 1000), kept), { state: "erased" });
  assert.deepEqual(await statusIf(recovery({ PointInTimeRecoveryStatus: "DISABLED" })), { state: "erased" });
  const denied = await statusIf([400, { __type: "AccessDeniedException" }], kept);
  assert.deepEqual([denied.state, denied.until], ["kept", kept.until]);
  assert.match(denied.detail, /dynamodb:DescribeContinuousBackups/);
});
