// Prefixes that rules build from a claim.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { checkRules, scopesOf } from "../../shared/auth/rights.ts";

const grantedTo = (...args) => Object.values(scopesOf(...args)).flat();
const forAny = (...scopes) => ({ tenant: { "*": scopes } });

test("a claim's value becomes a prefix, unless it could reach into another's", () => {
  for (const [tenant, ...prefixes] of [
    ["acme", "acme/"],
    [42, "42/"],
    [["acme", "x/y", "globex"], "acme/", "globex/"],
    [{ acme: {} }, "acme/"],
    ["$&{value}", "$&{value}/"],
    ["*", "*/"],
    ...["acme/x", "acme/", "/", "", "a journal:admin x", "a\tb", "a\ud83d", null, true, undefined].map(
      (each) => [each],
    ),
  ]) {
    for (const scope of ["journal:read", "journal:subscribe"]) {
      const expected = prefixes.map((prefix) => `${scope}:${prefix}`);
      assert.deepEqual(grantedTo({ tenant }, [], forAny(`${scope}:{value}/`)), expected, String(tenant));
    }
  }
});

test("* is a wildcard only for the scopes with {value}", () => {
  const rules = forAny("journal:admin", "journal:read:public/", "journal:write:{value}/");
  assert.deepEqual(grantedTo({ tenant: "acme" }, [], rules), ["journal:write:acme/"]);
  assert.deepEqual(grantedTo({ tenant: "*" }, [], rules), [
    "journal:admin",
    "journal:read:public/",
    "journal:write:*/",
  ]);
});

test("whatever the rules, no two values get prefixes that overlap", async () => {
  const text = (minLength, maxLength) =>
    fc.string({ unit: fc.constantFrom("a", "/", ":"), minLength, maxLength });
  const template = fc
    .tuple(text(0, 2), text(1, 2))
    .map(([head, tail]) => `journal:read:${head}{value}${tail}`);
  let compared = 0;
  await fc.assert(
    fc.property(
      fc.array(template, { minLength: 1, maxLength: 3 }),
      fc.uniqueArray(text(1, 4), { minLength: 6 }),
      (scopes, values) => {
        const held = values.flatMap((tenant) =>
          grantedTo({ tenant }, [], forAny(...scopes)).map((scope) => ({ tenant, scope })),
        );
        compared += held.length;
        return held.every((a) => held.every((b) => a.tenant === b.tenant || !a.scope.startsWith(b.scope)));
      },
    ),
    { seed: 1, numRuns: 3000 },
  );
  assert.ok(compared > 10_000);
});

test("a rule that cannot keep tenants apart fails the start", () => {
  for (const scope of [
    "journal:read:{value}",
    "journal:read:{value}/{value}/",
    "journal:read:",
    "journal:admin:x/",
    "journal:read:a b",
    "journal:{value}",
  ]) {
    assert.throws(() => checkRules(forAny(scope)), { code: "invalid_configuration" }, scope);
  }
});
