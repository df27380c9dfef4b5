// The handlers take a request exactly when docs/openapi.yaml calls it valid.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import * as fc from "fast-check";
import { checkAnswer, conforms, operations } from "../support/openapi.ts";
import { eventually } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

const stack = await startTestStack();
after(stack.stop);
await stack.call("POST", "/v1/entries", { body: "so that no read waits" });
const { offset: checkpoint } = (await stack.call("POST", "/v1/checkpoints")).body;
await eventually(async () => assert.equal((await stack.call("GET", "/v1/checkpoints/latest")).status, 200));

/** Returns whether the request was taken. A 404 or 409 is about the journal's state, and not the request's form. */
async function assertAgreement(method, target, request, schema, value) {
  const answer = await stack.call(method, target, request);
  checkAnswer(method, target, { ...answer, contentType: answer.headers.get("content-type") });
  const taken = answer.status < 300 || [404, 409].includes(answer.status);
  const shown = JSON.stringify(value).slice(0, 200);
  assert.equal(
    conforms(schema, value),
    taken,
    `${target.slice(0, 80)} with ${shown}: ${answer.text.slice(0, 200)}`,
  );
  return taken;
}

const NUMBERS = [-1, 0, 1, 1.5, 20, 21, 1000, 1001, 10_000, 10_001, 2 ** 53 - 1, 2 ** 53, "", "x"];
const TIMES = [
  ...NUMBERS,
  ...[2, 3e11, 1e13, 1e14, 1e15, 8e15].flatMap((edge) => [edge - 1, edge, 1 - edge, -edge]),
  "2026-12-21",
  "2026-12-21T10:00:00",
  "2026-12-21T10:00:00Z",
  "2026-12-21T10:00:00.123456+01:00",
];
const EDGES = {
  key: ["", "k", " \0/é", "k".repeat(512), "k".repeat(513)],
  stream: ["", "s", " \0/é", "s".repeat(512), "s".repeat(513)],
  subject: ["", " \0/é", "s".repeat(512), "s".repeat(513)],
  prefix: ["", " \0/é", "p".repeat(512), "p".repeat(513)],
  where: ["", "x", "[]", "{}", ' {"/a": 1} ', ...[2048, 2049].map((size) => `{${" ".repeat(size - 2)}}`)],
  since: TIMES,
  until: TIMES,
  before: NUMBERS,
  order: ["", "asc", "desc", "DESC"],
  expect: NUMBERS,
  op: ["", "put", "delete", "PUT"],
  from: [...NUMBERS, "earliest", "checkpoint", "latest"],
  limit: NUMBERS,
  wait: NUMBERS,
  offset: NUMBERS.filter((each) => each !== ""),
  path: ["0/000.p/1", "entries/000.p/2", "0/x001/234", "1"],
  origin: ["", "serverless-journal/0"],
  file: ["app.css", "app.js", "icon.svg", "other"],
  name: ["a", "A0_.:@~-", "-a", "~a", "a b", "é", "n".repeat(128), "n".repeat(129)],
  encoding: ["", "base64", "hex"],
  keyFrom: ["", "id", "/id", "/", "/~0~1", "/~", "/~2", "/a".repeat(32), "/a".repeat(33)],
  delimiter: ["", ",", ";", "|", "\t", "comma", "semicolon", "pipe", "tab", ":", "space"],
  headerLine: NUMBERS,
  "Idempotency-Key": [
    "",
    "a",
    "a b",
    "é",
    'b"',
    '"c"',
    '"d\\""',
    '"e',
    '""',
    '"\\f"',
    "g".repeat(255),
    "g".repeat(256),
  ],
  traceparent: ["", "malformed"],
};

function jsonFor(path) {
  if (path === "/v1/erasures") return ["application/json", '{"offsets":"0","reason":"r"}'];
  if (/(renew|ack)$/.test(path)) return ["application/json", '{"lease":"l"}'];
  return path.includes("{name}") ? ["application/json", "{}"] : undefined;
}

/** A body that suits the parameter, so that only the parameter can be at fault. */
function batchFor({ keyFrom, delimiter, headerLine }) {
  if (delimiter !== undefined || headerLine !== undefined) {
    const between = { comma: ",", semicolon: ";", pipe: "|", tab: "\t" }[delimiter] ?? delimiter ?? ",";
    const titles = "title\n".repeat(Math.max(0, Math.min(Number(headerLine) || 0, 1001) - 1));
    return ["text/csv", `${titles}id${between}name\n1${between}Ann\n`];
  }
  const steps = (keyFrom ?? "").split("/").slice(1);
  const line = steps.reduceRight(
    (inner, step) => ({ [step.replace("~1", "/").replace("~0", "~")]: inner }),
    "k",
  );
  return ["application/x-ndjson", JSON.stringify(line)];
}

for (const [route, { parameters = [] }] of Object.entries(operations)) {
  const [method, path] = route.split(" ");
  // Which Journal-Id is taken depends on the log, and not on its form.
  for (const { name, in: place, schema } of parameters.filter(({ name }) => name !== "Journal-Id")) {
    test(`${route}: ${name}`, async () => {
      // Each subject has idempotency keys of its own.
      const token = await stack.token({ subject: route });
      for (const value of EDGES[name]) {
        // That a delete needs a key, and expect a stream, is stated in words: OpenAPI has no rules between parameters.
        const query = new URLSearchParams({
          ...((name === "op" || path === "/v1/state") && { key: "k" }),
          ...(path === "/v1/sinks/{name}" && { offset: "0" }),
          ...(name === "expect" && { stream: route }),
          ...(place === "query" && { [name]: value }),
        });
        const [contentType, body] = jsonFor(path) ?? batchFor({ [name]: value });
        const headers = { "content-type": contentType, ...(place === "header" && { [name]: value }) };
        const target = `${path
          .replace("{name}", place === "path" ? value : "s")
          .replace("{offset}", place === "path" ? value : checkpoint)
          .replace(/\{(path\+|file)\}/, place === "path" ? value : "0/000")}?${query}`;
        await assertAgreement(
          method,
          target,
          { token, headers, body: method === "GET" ? undefined : body },
          schema,
          value,
        );
      }
    });
  }
}

async function assertBodies(path, bodies, method = "POST") {
  const { schema } = operations[`${method} ${path}`].requestBody.content["application/json"];
  const headers = { "content-type": "application/json" };
  const outcomes = new Set();
  for (const body of bodies) {
    outcomes.add(
      await assertAgreement(
        method,
        path.replace("{name}", "bodies"),
        { headers, body: JSON.stringify(body) },
        schema,
        body,
      ),
    );
  }
  assert.equal(outcomes.size, 2);
}

/** Objects with any of these members, each with one of its values. */
async function combinations(members, numRuns) {
  const each = Object.entries(members).map(([name, values]) => [
    name,
    fc.constantFrom(...values, undefined, undefined),
  ]);
  return JSON.parse(
    JSON.stringify(await fc.sample(fc.record(Object.fromEntries(each)), { seed: 1, numRuns })),
  );
}

test("POST /v1/batches: the JSON body", async () => {
  const entries = [
    ...(await combinations(
      {
        key: ["k", null],
        stream: ["s", null],
        op: ["put", "delete", null],
        json: [1, null],
        text: ["", null],
        base64: ["", null],
      },
      200,
    )),
    ...[...EDGES.key, 1].map((key) => ({ key, json: 1 })),
    ...EDGES.op.map((op) => ({ op, key: "k", json: 1 })),
    ...["", "a", "a\tb", "a\n", "é", "a".repeat(255), "a".repeat(256), null].map((contentType) => ({
      contentType,
      json: 1,
    })),
    ...["A", "AA", "AB", "AA==", "AAA=", "AAB=", "+/-_", "AAAA\r\nAA==\n", "A A=", "AA==AA==", 1].map(
      (base64) => ({ base64 }),
    ),
    ...[2 ** 20, 2 ** 20 + 1].map((length) => ({ text: "x".repeat(length) })),
    ...[{ json: 1, other: 1 }, 1, null],
  ];
  const sized = [0, 10_000, 10_001].map((length) => ({ entries: Array(length).fill({ json: 1 }) }));
  const others = [{}, [], { entries: [{ json: 1 }], other: 1 }];
  await assertBodies("/v1/batches", [...entries.map((entry) => ({ entries: [entry] })), ...sized, ...others]);
});

test("POST /v1/replays: the body", async () => {
  const flags = [undefined, true, false, null];
  const bodies = flags.flatMap((rebuild) => flags.map((adopt) => ({ sink: "unknown", rebuild, adopt })));
  const others = [{ sink: "local" }, { sink: "" }, { sink: 1 }, { sink: "local", other: 1 }, {}, []];
  const lists = [[], [0], [-1], ["0"], 0, Array(100).fill(0), Array(101).fill(0)];
  const skips = lists.flatMap((list) =>
    ["skip", "unskip"].map((name) => ({ sink: "unknown", [name]: list })),
  );
  await assertBodies("/v1/replays", JSON.parse(JSON.stringify([...bodies, ...skips, ...others])));
});

test("POST /v1/erasures: the body", async () => {
  const offsets = ["0", " 0 - 0 ,0", "", "0,", "x", [0], [], [-1], ["0"], 0, undefined];
  const reasons = ["", " ", "r".repeat(256), "r".repeat(257), 1, undefined];
  const bodies = [
    ...offsets.map((each) => ({ offsets: each, reason: "r" })),
    ...reasons.map((reason) => ({ offsets: "0", reason })),
    { offsets: "0", reason: "r", other: 1 },
  ];
  await assertBodies("/v1/erasures", JSON.parse(JSON.stringify(bodies)));
});

/** One object for each value of each member. */
const eachMember = (members) =>
  Object.entries(members).flatMap(([name, values]) => values.map((value) => ({ [name]: value })));

test("the bodies of the subscriptions' routes", async () => {
  const { key, stream, subject, prefix, where, since } = EDGES;
  const filters = eachMember({
    key,
    stream,
    subject,
    prefix,
    since,
    where: [...where, { "/a": 1 }, []],
    until: [0],
  });
  const definitions = eachMember({
    filters: [...filters, { key: "k", stream: "s" }, [], "k"],
    from: [-1, 0, 1.5, "0", "earliest", "latest", "checkpoint"],
    maxAttempts: [0, 1, 100, 101, "1"],
    leaseSeconds: [0, 1, 3600, 3601],
    to: [1],
    other: [1],
  });
  const path = "/v1/subscriptions/{name}";
  await assertBodies(path, [{}, [], ...definitions], "PUT");
  // With no subscription, no request waits.
  await stack.call("DELETE", "/v1/subscriptions/bodies");
  const offsets = [[], [0], [-1], ["0"], 0, "0", Array(1000).fill(0), Array(1001).fill(0)];
  const failures = [
    { offset: 0 },
    { offset: 0, reason: "r".repeat(300) },
    { offset: 0, reason: 1 },
    { offset: 0, other: 1 },
    {},
    0,
  ];
  const leases = [{}, ...eachMember({ lease: ["l", "", 1] }), { lease: "l", other: 1 }];
  const outcomes = eachMember({ unhandled: offsets, failed: failures.map((each) => [each]) });
  await assertBodies(`${path}/receive`, [
    ...eachMember({ limit: NUMBERS, wait: NUMBERS, cancel: [true, false, 1], other: [1] }),
    { cancel: true, wait: 0 },
  ]);
  await assertBodies(`${path}/renew`, leases);
  await assertBodies(`${path}/ack`, [...leases, ...outcomes.map((each) => ({ lease: "l", ...each }))]);
  for (const how of ["retry", "discard"])
    await assertBodies(`${path}/${how}`, [{}, ...eachMember({ offsets, offset: [0] })]);
});
