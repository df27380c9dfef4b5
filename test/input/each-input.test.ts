import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { Splitter } from "../../shared/input/split.ts";
import { pointerTo } from "../../shared/journal/json/pointer.ts";
import { cutEvery, refuses, utf16 } from "../support/input.ts";

const splitter = (pointer) => new Splitter({ encodingOption: "--encoding " }, { pointer, field: "--each" });
const cut = (body, pointer = "/Records", size = 1) => cutEvery(size, Buffer.from(body), splitter(pointer));

test("the elements come as they are written, from one wrapper or many", () => {
  const [a, b] = ['{"n":1.0,"Records":[0]}', "[12345678901234567890]"];
  for (const [body, pointer] of [
    [`{"Records":[${a},${b}]}`],
    [`{"x":{"Records":[9]},"Rec\\u006frds":[${a},${b}],"next":"]}"}`],
    [`{"Records":[${a}]}{"Records":[]}\n\ufeff{"Records":[${b}]}\n`],
    [utf16(`\ufeff{\r\n "Records": [\r\n  ${a.replace(",", ",\r\n ")},\r\n  ${b}\r\n ]\r\n}`)],
    [`[0,{"a/b~":[${a},${b}]}]`, "/1/a~1b~0"],
    [`[${a}]\n[${b}]`, ""],
  ]) {
    assert.deepEqual(cut(body, pointer), [a, b], `${body}`);
  }
});

test("an input that has no such array, or is not JSON, is refused with its line and cause", async () => {
  for (const [body, cause, line, pointer] of [
    [
      '\n{"records":[],"next":1}',
      /no array at \/Records. It has the members "records", "next" at its top/,
      2,
    ],
    ['{"Records":[1]}\n{}', /It has no members/, 2],
    ['{"Records":\n{"a":[]}}', /It has an object at \/Records/, 2],
    ['{"Records":null}', /It has null at \/Records/, 1],
    ['{"data":"[]"}', /no array at \/data\/items. It has a string at \/data/, 1, "/data/items"],
    ["[1,2]", /It has an array of length 2 at its top/, 1],
    ['{"Records":[1],\n"Records":[2]}', /"Records" twice/, 2],
    ['{"Records":[1,\n2', /expected "," or "]".*it ends there/, 2],
    ['{"Records":[1,2]', /expected "," or "}".*it ends there/, 1],
    ['{"Records":[1,]}', /expected a value/, 1],
    ['{"x":[NaN],"Records":[]}', /found `N/, 1],
    [Buffer.from('{"Records":["\xe9"]}', "latin1"), /not valid UTF-8/, 1],
    [`{"x":${"[".repeat(10_000)}`, /nested more than/, 1],
    ["{}", /--each must be a JSON Pointer.*\/Records/, undefined, "Records"],
  ]) {
    await refuses(() => cut(body, pointer), cause, { line });
  }
});

test("a fault in the middle of a long line is shown with what comes before it", () =>
  refuses(() => cut('{"Records":[{"a":1} {"a":2}]}', "/Records"), /after `.*\{"a":1\}`, but found `\{`/, {
    line: 1,
  }));

test("each element comes at once, and what is around the array can be of any size", () => {
  const cutter = splitter("/Records");
  const push = (text) => Array.from(cutter.push(Buffer.from(text), false), ({ value }) => `${value}`);
  push('{"other":{"list":[');
  for (let mebibytes = 0; mebibytes < 6; mebibytes++) push(`"${"x".repeat(1020)}",`.repeat(1024));
  assert.deepEqual(push('0]},"Records":[{"a":1},{"a"'), ['{"a":1}']);
});

test("it agrees with JSON.parse, however the input is cut or damaged", async () => {
  const values = fc.jsonValue({ maxDepth: 2 });
  const damage = fc.option(fc.tuple(fc.nat(), fc.constantFrom("", ...'{}[],:"')), { freq: 2 });
  await fc.assert(
    fc.property(
      fc.array(values, { maxLength: 4 }),
      values,
      fc.string(),
      fc.nat(40),
      damage,
      (list, other, name, size, harm) => {
        const whole = JSON.stringify({ before: other, in: { [name]: list }, after: other }, null, size % 3);
        // Within the wrapper's braces, so that one value cannot become two.
        const at = harm && 1 + (harm[0] % (whole.length - 2));
        const body = (harm ? whole.slice(0, at) + harm[1] + whole.slice(at + 1) : whole).toWellFormed();
        const read = () => cut(body, pointerTo(["in", name]), size + 1).map((value) => JSON.parse(value));
        let expected;
        try {
          expected = JSON.parse(body).in[name];
        } catch {}
        if (Array.isArray(expected)) assert.deepEqual(read(), expected);
        else assert.throws(read, { code: "invalid_input" });
      },
    ),
    { seed: 1, numRuns: 500 },
  );
});
