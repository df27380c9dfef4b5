// What a schema takes and refuses, and what is refused as a schema.
import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import * as fc from "fast-check";
import { listen } from "../../infra/server/listen.ts";
import { parseStrictly } from "../../shared/journal/json/strict.ts";
import { openJournal, SchemaViolationError } from "../../shared/library/index.ts";
import { schemasFromJson, schemasFromOption } from "../../shared/library/schemas/open.ts";
import { mayTakeLong } from "../../shared/library/schemas/time-limit.ts";
import { coldStart } from "../support/cold-start.ts";
import { runExample } from "../support/command.ts";

/** Resolves to a function that gives an entry's violation in words, or `undefined`. */
async function judge(schemas) {
  const checked = await schemasFromOption(schemas);
  return (value, fields) => {
    const [found] = checked.violationsOf([{ value: Buffer.from(value), ...fields }]);
    return found && `${found.pointer} ${found.message}`.trim();
  };
}

/** Each case is a schema, the values that it takes, and those that it refuses with their violations. */
async function assertCases(cases) {
  const verdict = await judge(Object.fromEntries(cases.map(([schema], at) => [`${at}/`, schema])));
  for (const [at, [, taken, refused]] of cases.entries()) {
    for (const value of taken) assert.equal(verdict(value, { key: `${at}/` }), undefined, value);
    for (const [value, why] of Object.entries(refused))
      assert.equal(verdict(value, { key: `${at}/` }), why, value);
  }
}

test("the example commits one entry, and prints the violation that it shows", async () => {
  const { code, stdout } = await runExample("schemas.ts").ended;
  assert.deepEqual([code, stdout], [0, "[ { entry: 0, pointer: '/cents', message: 'must be integer' } ]\n"]);
});

test("the longest prefix applies, and only it", async () => {
  const verdict = await judge({ a: { const: 1 }, "": { const: 0 }, "a/b": { const: 2 }, 7: { const: 7 } });
  const names = [{}, { key: "x" }, { key: "a/" }, { stream: "a/bc" }, { key: "A" }, { key: "70" }];
  assert.deepEqual(
    names.map((name) => verdict("9", name)),
    [0, 0, 1, 2, 0, 7].map((n) => `must be ${n}`),
  );
  assert.equal(verdict("2", { key: "a/b" }), undefined);
  const partial = await judge({ "a/": false });
  assert.deepEqual([partial("{"), partial("{", { key: "a" })], [undefined, undefined]);
});

test("under a schema, a value must be JSON that every reader takes the same way", async () => {
  const inexact = "is a number that a double cannot hold, so it must be written as a string";
  const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
  const tooDeep = `${"/0".repeat(100)} is nested more than 100 levels deep`;
  await assertCases([
    [
      true,
      [
        ' {"a":{"a":1},"b":[{"a":1},{"a":1}]}\n',
        '"\ufffd"',
        "9007199254740992",
        "1e21",
        "0.30000000000000004",
      ],
      {
        '{"type":"Pa': "must be JSON: expected a closing quote at byte 11",
        "": "must be JSON: expected a value at byte 0",
        "\ufeff1": "must be JSON: expected a value at byte 0",
        '{"a":1,"a":1}': "/a is given twice",
        '[0,{"x":{"a/b":1,"a\\u002fb":2}}]': "/1/x/a~1b is given twice",
      },
    ],
    [
      { maximum: 9007199254740992, items: { type: "integer" } },
      ['"9007199254740993"'],
      {
        "9007199254740993": inexact,
        "[1.0000000000000000001]": `/0 ${inexact}`,
        "-1e400": inexact,
        "1E-400": inexact,
      },
    ],
    [{ items: { $ref: "#" } }, [nested(100)], { [nested(101)]: tooDeep, [nested(100_000)]: tooDeep }],
  ]);
  assert.equal((await judge({ "": true }))([0x22, 0xe9, 0x22]), "must be JSON in UTF-8");
});

test("a repeated name or an inexact number is found wherever it is", () => {
  const planted = fc.constantFrom('{"k":1,"k":2}', "9007199254740993", "1e999", "0.1234567890123456789");
  const around = fc.array(fc.tuple(fc.boolean(), fc.json({ maxDepth: 2 })), { maxLength: 4 });
  const wrap = (text, [inArray, other]) => (inArray ? `[${other},${text}]` : `{"a":${other}, "b": ${text}}`);
  fc.assert(
    fc.property(planted, around, (bad, layers) => {
      const flawOf = (text) => parseStrictly(Buffer.from(layers.reduce(wrap, text))).flaw;
      assert.equal(flawOf("1"), undefined);
      assert.equal(
        flawOf(bad).pointer.replace(/\/k$/, ""),
        layers.reduce((pointer, [inArray]) => (inArray ? "/1" : "/b") + pointer, ""),
      );
    }),
  );
});

test("keywords do what the draft says, where ajv by itself does not", async () => {
  const twice = "must not have the same item twice";
  const lacks = "must contain at least 1 valid item(s)";
  const many = JSON.stringify(Array.from({ length: 50_000 }, (_, n) => ({ n })));
  await assertCases([
    [{ multipleOf: 0.01 }, ["19.99", "-0.07", "0", "1e21"], { 19.995: "must be a multiple of 0.01" }],
    [{ multipleOf: 3 }, ["9007199254740990"], { "1e20": "must be a multiple of 3" }],
    [
      { uniqueItems: true },
      ['[1,"1",[1],{"valueOf":1},{"valueOf":2}]', many],
      { '[{"a":1,"b":2},{"b":2,"a":1.0}]': twice, '[{"constructor":{}},{"constructor":{}}]': twice },
    ],
    [{ uniqueItems: false }, ["[1,1]"], {}],
    [{ const: { a: 1 } }, ['{"a":1}'], { '{"valueOf":1}': 'must be {"a":1}', null: 'must be {"a":1}' }],
    [
      { prefixItems: [true, true, { const: 1 }], uniqueItems: true, contains: { const: 1 } },
      ["[1]"],
      { "[]": lacks, "[1,1]": twice },
    ],
    [{ items: { contains: { const: 1 } } }, ["[[1],[0,1]]"], { "[[1],[]]": `/1 ${lacks}` }],
    [{ required: ["constructor"] }, ['{"constructor":1}'], { "{}": "/constructor is required" }],
    [{ additionalProperties: false }, ["{}"], { '{"__proto__":{}}': "/__proto__ is not allowed" }],
    [{ required: ["a"] }, [], { '{"__proto__":{"a":1}}': "/a is required" }],
    [{ format: "date" }, ['"2024-02-29"'], { '"2023-02-29"': 'must match format "date"' }],
    [{ maxLength: 1 }, ['"😀"'], { '"ab"': "must NOT have more than 1 characters" }],
    [
      { anyOf: [{ required: ["a"] }, { type: "array" }] },
      ["[]"],
      { "{}": 'must match a schema in anyOf ("/a" is required; the value must be array)' },
    ],
  ]);
});

test("a $ref leads within a schema, or to another prefix's", async () => {
  const money = { $id: "https://schemas.example/money", type: "integer" };
  await assertCases([
    [{ items: { $ref: money.$id } }, ["[1]"], { "[0.5]": "/0 must be integer" }],
    [money, ["1"], { 0.5: "must be integer" }],
    [money, ["1"], { 0.5: "must be integer" }],
    [{ $ref: "#n", $defs: { n: { $anchor: "n", type: "null" } } }, ["null"], { 1: "must be null" }],
  ]);
});

test("a check that would never end is refused, and the next one runs", async () => {
  const loop = await judge({ "": { $ref: "#" } });
  assert.equal(loop("1"), "could not be checked, since its schema recursed too deeply");
  const verdict = await judge({ "": { pattern: "^(a+)+$" } });
  assert.equal(verdict(`"${"a".repeat(100)}!"`), "could not be checked within 2 seconds");
  assert.equal(verdict('"aa"'), undefined);
});

test("the time limit is left out only where a check is linear", () => {
  const needsLimit = (schema) => mayTakeLong(JSON.stringify({ items: schema }));
  const patterns = (...each) => each.map((pattern) => ({ pattern }));
  const slow = [...patterns("a+$", "^a*a*$", "^(a|a)+$", "^a|b+$"), { format: "uri" }, { $ref: "#" }];
  assert.deepEqual(
    [...slow, { patternProperties: {} }].filter((each) => !needsLimit(each)),
    [],
  );
  assert.deepEqual([...patterns("^cus_\\d+$", "^[A-Z]{3}$"), { format: "uuid" }].filter(needsLimit), []);
});

test("violations are bounded in number and in size, and quote no value", async () => {
  const schemas = await schemasFromOption({
    "": {
      additionalProperties: { additionalProperties: { enum: Array.from({ length: 999 }, (_, n) => n) } },
    },
  });
  const value = Buffer.from(JSON.stringify({ a: { ["n".repeat(9999)]: "secret" } }));
  const violations = schemas.violationsOf(Array(500).fill({ value }));
  assert.equal(violations.length, 100);
  const { entry, pointer, message } = violations.at(-1);
  assert.deepEqual([entry, pointer, message.length], [99, "/a", 400]);
  assert.match(message, /^has a part that must be one of \[0,1,[\d,]+…$/);
});

test("a delete needs no value, and cannot carry one that the schema forbids", async () => {
  const verdict = await judge({ "": { type: "object" } });
  const deleting = ["", "{}", "1"].map((value) => verdict(value, { key: "a", op: "delete" }));
  assert.deepEqual(deleting, [undefined, undefined, "must be object"]);
});

test("an election needs a schema that takes its entries, and a lead's own commits are checked", async () => {
  const schemas = { "": { type: "string" }, "elections/": true };
  await using journal = await openJournal({ path: ":memory:", schemas });
  await assert.rejects(journal.campaign("orders"), SchemaViolationError);
  const lead = await journal.campaign("elections/primary", { leaseMs: 60_000 });
  await lead.commit([{ key: "a", json: "text" }]);
  await assert.rejects(lead.commit([{ key: "a", json: 1 }]), SchemaViolationError);
  await lead.resign();
  await journal.writer().checkpoint();
  const [takeover, , resignation] = (await journal.read()).entries;
  assert.deepEqual([takeover.stream, resignation.json().resigned], ["elections/primary", true]);
});

test("a bad schema is refused with its prefix and the cause, and nothing is fetched", async (t) => {
  let requests = 0;
  const { url, stop } = await listen(
    createServer((_, response) => response.end(`${++requests && "{}"}`)),
    0,
  );
  t.after(stop);
  for (const [schema, cause] of [
    [{ requird: ["a"] }, 'unknown keyword: "requird"'],
    [{ type: "text" }, '"/type" must be equal to one of the allowed values'],
    [{ format: "e-mail" }, 'unknown format "e-mail"'],
    [{ pattern: "(" }, "Invalid regular expression"],
    [{ $ref: `${url}/a.json` }, "leads to none of these schemas, and nothing is fetched"],
    [{ $schema: `${url}/draft` }, "$schema must be https://json-schema.org/draft/2020-12/schema"],
    [{ $async: true }, "$async is not supported"],
    [{ unevaluatedProperties: false }, "unevaluatedProperties is not supported"],
    [{ properties: { ["__proto__"]: false } }, "no member may be named __proto__"],
  ]) {
    await assert.rejects(openJournal({ path: ":memory:", schemas: { "a/": schema } }), (error) => {
      assert.equal(error.code, "invalid_configuration");
      assert.ok(error.message.startsWith('schemas has a bad schema for the prefix "a/": '), error.message);
      assert.ok(error.message.includes(cause), error.message);
      return true;
    });
  }
  assert.equal(requests, 0);
});

test("what is no map of prefixes to schemas is refused", async () => {
  for (const schemas of [new Map([["a", {}]]), { a: undefined }, "schemas.json", { type: "object" }])
    await assert.rejects(schemasFromOption(schemas), /must be an object with a schema for each prefix/);
  await assert.rejects(openJournal({ path: ":memory:", schema: {} }), /schema is not an option/);
  for (const [json, cause] of [
    ['{"type":"object"}', /The value of "type" is no schema/],
    ["[]", /must map each prefix to a schema/],
    ['{\n"a":{},\n}', /is wrong at line 3: the value must be JSON: expected a member's name/],
    ['{"a":{},\n"a":true}', /is wrong at line 2: "\/a" is given twice/],
    ['{"a":{"maximum":9007199254740993}}', /"\/a\/maximum" is a number that a double cannot hold/],
  ])
    await assert.rejects(schemasFromJson(json, "JOURNAL_SCHEMAS"), cause);
});

test("with no schema, any bytes are taken and no validator is loaded", async () => {
  const { result, loaded } = await coldStart(`
    const { openJournal } = await import("${import.meta.resolve("../../shared/library/index.ts")}");
    await using journal = await openJournal({ path: ":memory:" });
    return (await journal.commit({ text: "{" })).offset;`);
  assert.deepEqual([result, loaded.filter((url) => /ajv|library\/schemas\/(?!open)/.test(url))], [0, []]);
});
