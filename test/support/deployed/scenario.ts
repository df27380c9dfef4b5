// What a packaged stack is put through: its API, its trigger and its schedules.
import assert from "node:assert/strict";
import { checkAnswer } from "../openapi.ts";
import { CLUSTER_ARN, resourcesOf } from "./template.ts";

/** Each answer is held to the OpenAPI file, and its route noted in `routes`. */
export function apiOf(stack, fullToken) {
  const routes = new Set();
  async function call(status, method, path, { token = fullToken, headers, body } = {}) {
    const authorization = token && { authorization: `Bearer ${token}` };
    const response = await fetch(stack.url + path, {
      method,
      body,
      headers: { ...authorization, ...headers },
    });
    const contentType = response.headers.get("content-type");
    const answer = {
      status: response.status,
      contentType,
      body: await (/json/.test(contentType) ? response.json() : response.text()),
    };
    assert.equal(
      answer.status,
      status,
      `${JSON.stringify(answer.body)}\n${Object.values(stack.output).join("")}`,
    );
    const route = checkAnswer(method, path, answer);
    if (status < 300) routes.add(route);
    return answer.body;
  }
  return { call, routes };
}

/** The calls of one subscription. Its name has a slash, which must get through the gateway. */
export function subscriptionAt({ call }, name) {
  const path = `/v1/subscriptions/team~${name}`;
  const send = (status, method, rest, body) =>
    call(status, method, path + rest, {
      headers: { "content-type": "application/json" },
      body: JSON.stringify(body),
    });
  const subscription = {
    create: (body) => send(201, "PUT", "", body),
    get: (rest = "") => call(200, "GET", path + rest),
    post: (action, body = {}) => send(200, "POST", `/${action}`, body),
    delete: () => call(200, "DELETE", path),
    /** Fails the one entry that is waiting, which parks it if `maxAttempts` is 1. */
    async fail(offset) {
      const { entries, lease } = await subscription.post("receive", { wait: 0 });
      assert.deepEqual(
        entries.map((entry) => entry.offset),
        [offset],
      );
      await subscription.post("renew", { lease });
      await subscription.post("ack", { lease, failed: [{ offset, reason: "private-body" }] });
    },
  };
  return subscription;
}

/** Uses every route of subscriptions, on the key whose only entry is at `offset`, and commits nothing. */
export async function useSubscriptionRoutes(api, key, offset) {
  const subscription = subscriptionAt(api, "worker");
  await subscription.create({ filters: { key }, maxAttempts: 1 });
  await subscription.fail(offset);
  assert.partialDeepStrictEqual((await subscription.get("/parked")).parked, [
    { offset, reason: "private-body" },
  ]);
  assert.deepEqual(await subscription.post("retry"), { count: 1 });
  await subscription.fail(offset);
  assert.deepEqual(await subscription.post("discard"), { count: 1 });
  const done = await subscription.get();
  assert.partialDeepStrictEqual(done, { name: "team/worker", lag: 0, parked: 0 });
  assert.deepEqual(await api.call(200, "GET", "/v1/subscriptions"), { subscriptions: [done] });
  await subscription.delete();
}

/** Delivers `offset` through the template's trigger, in an event shaped as Lambda's guide shows. */
export function trigger(
  { template, functions },
  offset,
  source = { eventSource: "aws:kafka", eventSourceArn: CLUSTER_ARN },
) {
  const [{ Properties }] = resourcesOf(template, "Lambda::EventSourceMapping");
  assert.deepEqual(Properties.FunctionName, { Ref: "ReplayLambdaFunction" });
  const [topic] = Properties.Topics;
  const record = {
    topic,
    partition: 0,
    offset,
    timestamp: Date.now(),
    timestampType: "CREATE_TIME",
    key: btoa(`${topic}-entries`),
    value: btoa("value"),
    headers: [{ "journal-key": [-61, -87] }],
  };
  return functions.replay({
    ...source,
    bootstrapServers: "127.0.0.1:9098",
    records: { [`${topic}-0`]: [record] },
  });
}

/** Fires the template's first schedule for that function, or the one at `index`. */
export function schedule({ template, functions }, name, index = 0) {
  const rule = resourcesOf(template, "Events::Rule").filter(({ Properties }) =>
    Properties.Targets[0].Arn["Fn::GetAtt"][0].toLowerCase().startsWith(name),
  )[index];
  assert.equal(rule.Properties.State, "ENABLED");
  const [{ Input }] = rule.Properties.Targets;
  if (Input) return functions[name](JSON.parse(Input));
  const time = new Date().toISOString();
  return functions[name]({
    version: "0",
    "detail-type": "Scheduled Event",
    source: "aws.events",
    time,
    detail: {},
  });
}

/** As `[namespace, metric, dimension, value]`, from the embedded-format lines of every function. */
export function emittedMetrics({ output }) {
  const lines = Object.values(output).flatMap((text) => text.split("\n").filter(Boolean));
  return lines.flatMap((text) => {
    const line = JSON.parse(text);
    return (line._aws?.CloudWatchMetrics ?? []).map(({ Namespace, Metrics, Dimensions: [[dimension]] }) => [
      Namespace,
      Metrics[0].Name,
      dimension,
      line[dimension],
    ]);
  });
}
