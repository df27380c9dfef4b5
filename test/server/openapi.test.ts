import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../shared/journal/limits.ts";
import { PROBLEMS } from "../../shared/server/http/problem.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { checkAnswer, openapi, operations, validity } from "../support/openapi.ts";

test("the OpenAPI file is valid 3.1", () => {
  assert.deepEqual(validity, { valid: true });
  assert.match(openapi.openapi, /^3\.1\./);
});

test("it has the route table's routes, scopes and query parameters", () => {
  const documented = Object.entries(operations).map(([key, { security, parameters = [] }]) => {
    const query = parameters.filter((each) => each.in === "query").map((each) => each.name);
    return [key, { scope: security[0]?.token[0] ?? null, orScope: security[1]?.token[0], query }];
  });
  const real = Object.entries(ROUTES).map(([key, { scope, orScope, query }]) => [
    key,
    { scope, orScope, query },
  ]);
  assert.deepEqual(Object.fromEntries(documented), Object.fromEntries(real));
});

test("it has the code's problem codes and limits", () => {
  const { parameters, schemas } = openapi.components;
  assert.deepEqual(schemas.Problem.properties.code.enum, Object.keys(PROBLEMS));
  assert.equal(parameters.Limit.schema.maximum, LIMITS.pageRecords);
  assert.equal(parameters.IdempotencyKey.schema.maxLength, LIMITS.idempotencyKeyLength);
  assert.equal(schemas.NewErasure.properties.reason.maxLength, LIMITS.reasonLength);
  const { maxAttempts, leaseSeconds } = schemas.NewSubscription.properties;
  assert.deepEqual([maxAttempts.maximum, leaseSeconds.maximum], [LIMITS.maxAttempts, LIMITS.leaseSeconds]);
  assert.equal(schemas.BatchRequest.properties.limit.maximum, LIMITS.receiveEntries);
  const wait = operations["GET /v1/entries"].parameters.find(({ name }) => name === "wait");
  assert.equal(wait.schema.maximum, LIMITS.waitSeconds);
});

test("it allows for the answers that API Gateway gives by itself", () => {
  const answers = { 401: "Unauthorized", 429: "Too Many Requests", 500: "Internal Server Error" };
  for (const [key] of Object.entries(ROUTES).filter(([, { scope }]) => scope !== null)) {
    for (const [status, message] of Object.entries(answers)) {
      checkAnswer(...key.split(" "), { status, contentType: "application/json", body: { message } });
    }
  }
});

test("an answer that it does not describe is caught", () => {
  const check = (status, body) => () =>
    checkAnswer("GET", "/v1/entries", { status, contentType: "application/json", body });
  const entry = { type: "entry", offset: 0, timestamp: 1, text: "" };
  check(200, { entries: [entry], next: 1, tail: 1 })();
  assert.throws(check(200, { entries: [{ ...entry, extra: 1 }], next: 1, tail: 1 }), /unevaluated/);
  assert.throws(check(200, { entries: [], next: 1 }), /required/);
  assert.throws(check(404, {}), /not documented/);
});
