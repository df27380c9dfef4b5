// What `where` matches and what it refuses, in each of its three spellings.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { whereOf } from "../../shared/client/display/where.ts";
import { FieldIndex } from "../../shared/journal/index/terms.ts";
import { checkedQuery } from "../../shared/journal/query/filter.ts";
import { meetsAll } from "../../shared/journal/query/where.ts";

const passes = (where, value) => meetsAll(checkedQuery({ where }).where, Buffer.from(value));

test("each operator, with no type converted", () => {
  for (const [where, yes, no] of [
    [
      { "/a": "1" },
      ['{"a":"1"}', '{"\\u0061":"\\u0031"}'],
      ['{"a":1}', '{"A":"1"}', '{"ab":"1"}', '{"":"1"}'],
    ],
    [
      { "/a": 1 },
      ['{"a":1.0}', ' {"a" : 10e-1}\n'],
      ['{"a":"1"}', '{"a":true}', '{"a":[1]}', '{"b":{"a":1}}'],
    ],
    [{ "/a": null }, ['{"a":null}'], ["{}", '{"a":"null"}', '{"a":0}']],
    [{ "/a": { in: [true, "x"] } }, ['{"a":true}', '{"a":"x"}'], ['{"a":"true"}', '{"a":{}}']],
    [{ "/a": { in: [] } }, [], ['{"a":[]}', "{}"]],
    [{ "/a": { gte: 1, lt: 2 } }, ['{"a":1}', '{"a":1.5}'], ['{"a":2}', '{"a":"1"}', '{"a":null}', "{}"]],
    [{ "/a": { gt: "\uffff" } }, ['{"a":"😀"}'], ['{"a":"z"}', '{"a":1}']],
    [{ "/a": { exists: true } }, ['{"a":null}', '{"a":{}}'], ["{}", '"a"']],
    [{ "/length": { exists: false } }, ["[]", '"text"', "1"], ['{"length":0}']],
    [{ "/constructor": { exists: true } }, ['{"constructor":1}'], ["{}"]],
    [{ "/a/1": 2, "/~1é~0": 3 }, ['{"a":[1,2],"/é~":3}', '{"a":{"1":2},"/é~":3}'], ['{"a":[2],"/é~":3}']],
    [{ "/a/01": 2 }, [], ['{"a":[1,2]}']],
    [{ "/a/b": 1 }, ['{"a":0,"a":{"b":1}}'], ['{"a":{"b":1},"a":0}']],
    [{ "/id": 9007199254740993n }, ['{"id":9007199254740993}'], ['{"id":9007199254740992}']],
    ['{"/a": {"gt": 1e400}}', ['{"a":1e401}', `{"a":1e${"9".repeat(1e6)}}`], ['{"a":10e+00399}']],
    ['{"/a": {"gt": 0}}', ['{"a":1e-400}'], ['{"a":-0.0}', '{"a":-1e-400}']],
  ]) {
    for (const value of yes) assert.ok(passes(where, value), value);
    for (const value of no) assert.ok(!passes(where, value), value);
  }
});

test("an entry that is not JSON never matches", () => {
  const notUtf8 = Buffer.from('{"a":1,"b":"\xe9"}', "latin1");
  for (const value of ["", "text", '{"a":1', '{"a":1}{}', '{"a":1,}', notUtf8, "[".repeat(2 ** 20)]) {
    for (const where of [{}, { "/a": 1 }, { "/none": { exists: false } }]) assert.ok(!passes(where, value));
  }
});

test("numbers compare as exact fractions do, and equal ones have one term", () => {
  const digits = fc
    .bigInt(-3n, 3n)
    .chain((small) => fc.constantFrom(0n, 10n ** 25n, -(10n ** 25n)).map((big) => big + small));
  const number = fc
    .tuple(digits, fc.integer({ min: -1, max: 1 }), fc.nat(3))
    .map(([whole, exponent, zeros]) => ({
      scaled: whole * 10n ** BigInt(exponent + 1),
      text: zeros === 3 ? `${whole}.00E${exponent}` : `${whole * 10n ** BigInt(zeros)}e${exponent - zeros}`,
    }));
  const index = new FieldIndex("/0");
  const termOf = ({ text }) => index.termsOf({ value: Buffer.from(`[${text}]`) })[0];
  const property = fc.property(number, number, (a, b) => {
    const found = ["lt", "lte", "gte", "gt"].map((name) =>
      passes(`{"/0":{"${name}":${b.text}}}`, `[${a.text}]`),
    );
    const [x, y] = [a.scaled, b.scaled];
    assert.deepEqual(found, [x < y, x <= y, x >= y, x > y]);
    assert.deepEqual(
      [passes(`{"/0":${b.text}}`, `[${a.text}]`), termOf(a) === termOf(b)],
      [x === y, x === y],
    );
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("a malformed one is refused with its cause", () => {
  const many = (count, member) => Array.from({ length: count }, (_, at) => member(at));
  const circular = {};
  circular["/a"] = circular;
  for (const [where, message] of [
    ['{"/a": 1', /must be JSON.*At byte 9 it needs "," or "}"/],
    ["", /must be JSON/],
    [[], /must be a JSON object/],
    [{ type: "refund" }, /names "type", and that must be a JSON Pointer/],
    [{ "/a~2": 1 }, /must be a JSON Pointer/],
    ['{"/a": 1, "/a": 2}', /has "\/a" twice/],
    ['{"/a": {"gt": 1, "gt": 2}}', /has "gt" twice at "\/a"/],
    [{ "/a": [1] }, /at "\/a" has a list/],
    [{ "/a": {} }, /has no operator/],
    [{ "/a": { $gt: 1 } }, /has the operator "\$gt". There are in, gt/],
    [{ "/a": { gt: null } }, /needs a number or a string for gt/],
    [{ "/a": { exists: null } }, /needs true or false/],
    [{ "/a": { in: "x" } }, /needs a list/],
    ['{"/a": {"in": [[1]]}}', /needs a list/],
    [{ "/a": { in: many(101, Number) } }, /at most 100/],
    [Object.fromEntries(many(17, (at) => [`/${at}`, 1])), /17 conditions, and the limit is 16/],
    [{ "/a": "é".repeat(1020) }, /2049 bytes, and the limit is 2048/],
    [{ "/a": undefined }, /holds undefined/],
    [{ "/a": { gt: Number.NaN } }, /holds NaN/],
    [{ "/a": { gt: new Date() } }, /holds a Date/],
    [new Map([["/a", 1]]), /holds a Map/],
    [() => true, /holds a Function/],
    [circular, /nested too deeply/],
  ]) {
    assert.throws(() => checkedQuery({ where }), {
      code: "invalid_input",
      message,
      details: { field: "where" },
    });
  }
});

test("typed conditions become the same JSON, digit for digit", () => {
  const typed = [
    "/type=refund",
    "/type = a b=c",
    "/n>=1.10",
    "/n<9007199254740993",
    '/zip="1"',
    "/id=007",
    "/e",
    "!/f",
  ];
  assert.equal(
    whereOf(typed),
    '{"/type":{"in":["refund","a b=c"]},"/n":{"gte":1.10,"lt":9007199254740993},"/zip":{"in":["1"]},' +
      '"/id":{"in":["007"]},"/e":{"exists":true},"/f":{"exists":false}}',
  );
  assert.equal(whereOf([' {"/a=b": 1}']), '{"/a=b": 1}');
  for (const [conditions, message] of [
    [["type=refund"], /is not a condition/],
    [["!/a=1"], /is not a condition/],
    [["/a!=1"], /has the operator !=/],
    [["/a==1"], /has the operator ==/],
    [["/a="], /needs a string/],
    [["/a=[1,2]"], /needs a string/],
    [['/a="x"]},"/b":{"in":["y"'], /has a quote/],
    [["/a>1", "/a>2"], /repeats an operator/],
  ]) {
    assert.throws(() => whereOf(conditions), message);
  }
});
