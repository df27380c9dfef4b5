import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import * as fc from "fast-check";
import { zipSync } from "fflate";
import { Splitter } from "../../shared/input/split.ts";
import { wholeValue } from "../../shared/journal/json/scan.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { parseBatch } from "../../shared/server/http/batch/parse.ts";
import { cutEvery, refuses, utf16, windows1252 } from "../support/input.ts";

const NDJSON = "application/x-ndjson";
const LINES = [
  '{"id":"a","name":"Zoë €"}',
  '{"id":12345678901234567890,"total":1.50}',
  '{"id":"c","tags":["\\"]"]}',
];
const CLEAN = `${LINES.join("\n")}\n`;
const INDENTED = LINES.map((line) => line.replace("{", "{\n  ").replace('":', '": ').replace(/}$/, "\n}"));

const parse = async (body, type = NDJSON, keyFrom) =>
  (await parseBatch(Buffer.from(body), type, { keyFrom })).entries;
const values = async (...args) => (await parse(...args)).map(({ value }) => value.toString());
const envelope = (entries) => parse(`{"entries":[${entries}]}`, "application/json");

const SAVED = {
  clean: [CLEAN],
  "a byte-order mark": [`\ufeff${CLEAN}`],
  "joined files, each with a mark": [LINES.map((line) => `\ufeff${line}\n`).join("")],
  CRLF: [CLEAN.replaceAll("\n", "\r\n")],
  "CR alone": [CLEAN.replaceAll("\n", "\r")],
  "blank lines": [`\n \t\n${LINES.join("\n\n")}\n\n  `],
  "no final newline": [LINES.join("\n")],
  "UTF-16 from PowerShell": [utf16(`\ufeff${CLEAN.replaceAll("\n", "\r\n")}`)],
  "UTF-16, big-endian": [utf16(`\ufeff${CLEAN}`).swap16()],
  "UTF-16 with no mark": [utf16(CLEAN)],
  "a mark that contradicts the charset": [utf16(`\ufeff${CLEAN}`), "utf-8"],
  "an array on one line": [`[${LINES.join(", ")}]\n`],
  "an array, an element a line": [`[\n  ${LINES.join(",\n  ")}\n]`],
  "an indented array": [
    `[\r\n${LINES.map((line) => line.replace("{", "{\r\n\t").replace('":', '": ')).join(",")}]`,
  ],
  "indented objects": [`${INDENTED.join("\n")}\n`],
  "indented objects from PowerShell": [utf16(`\ufeff${INDENTED.join("\n\n").replaceAll("\n", "\r\n")}`)],
  "indented files, joined with no line end": [INDENTED.map((each) => `\ufeff${each}`).join("")],
  "lines and indented objects mixed": [[LINES[0], LINES[1].replace(",", ",\n  "), LINES[2]].join("\n")],
  "a declared code page": [windows1252(CLEAN), "Windows-1252"],
  "UTF-8 labelled as ASCII": [CLEAN, "US-ASCII"],
};

for (const [form, [body, encoding]] of Object.entries(SAVED)) {
  test(`${form}: the same entries, whole or a byte at a time`, async () => {
    const entries = await parse(
      body,
      encoding ? `Application/X-NDJSON ; Charset="${encoding}"` : NDJSON,
      "/id",
    );
    assert.deepEqual(
      entries.map(({ value, key, contentType }) => [value.toString(), key, contentType]),
      ["a", "12345678901234567890", "c"].map((key, index) => [LINES[index], key, "application/json"]),
    );
    const splitter = new Splitter({ encoding, encodingOption: "" });
    assert.deepEqual(cutEvery(1, Buffer.from(body), splitter), LINES);
  });
}

test("a line keeps its bytes", async () => {
  const lines = [' { "a" : 1.0E+2 , "a": "\\u00e9" }\t', "-0", '"\u2028\ufffd"', "null"];
  assert.deepEqual(await values(lines.join("\n")), lines);
  assert.deepEqual(await values(utf16(lines.join("\n"))), lines);
});

test("lines that are arrays stay entries, and a lone one is refused as ambiguous", async () => {
  assert.deepEqual(await values('[{"a":1}]\n[2,3]\n'), ['[{"a":1}]', "[2,3]"]);
  await refuses(() => parse("\n[1,2]\n"), /one entry or a list/, { line: 2 });
});

test("multi-byte code pages are honoured, and never guessed", async () => {
  const shiftJis = Buffer.from([0x31, 0x0a, 0x22, 0x93, 0xfa, 0x96, 0x7b, 0x22]);
  assert.deepEqual(await values(shiftJis, `${NDJSON};charset=shift_jis`), ["1", '"日本"']);
  assert.deepEqual(await values(Buffer.from([0x22, 0xd6, 0xd0, 0x22]), `${NDJSON};charset=gbk`), ['"中"']);
  await refuses(() => parse(shiftJis), /not valid UTF-8.*charset=/, { line: 2 });
  await refuses(() => parse(shiftJis.subarray(0, 4), `${NDJSON};charset=shift_jis`), /not valid SHIFT_JIS/, {
    line: 2,
  });
  await refuses(() => parse(CLEAN, `${NDJSON};charset=klingon`), /not known/, { field: "charset" });
});

const BROKEN = {
  "a legacy code page": [windows1252(`1\r\n\r\n${CLEAN}`), 3, /not valid UTF-8/],
  "a stray byte in an array": [Buffer.from('[\n{"a":\n"\xff"}]', "latin1"), 3, /not valid UTF-8/],
  "half a pair in UTF-16": [utf16('1\n"\ud83d"\n'), 2, /not valid UTF-16/],
  "UTF-16 cut short": [utf16("1\n22").subarray(0, -1), 2, /not valid UTF-16/],
  "UTF-32": [Buffer.from("fffe000031000000", "hex"), 1, /UTF-32/],
  "a line cut short": ['1\n{"a":"b\n2', 2, /expected a closing quote.*ends there/],
  "a trailing comma": ['1\n{"a":1,}', 2, /member's name.*found `}`/],
  "a bare NaN": ['{"a":NaN}', 1, /found `NaN`/],
  "a comment": ["// orders\n1", 1, /found `\/`/],
  "a Markdown fence": ["```json\n1\n```", 1, /expected a value at its start/],
  "typographic quotes": ["{“a”:1}", 1, /U\+201C/],
  "a Windows path": ['"C:\\Users"', 1, /backslash/],
  "two values on a line": ["{} {}", 1, /nothing after the value/],
  "a fault in an indented object": ['{}\n{\n  "a": 1\n  "b": 2\n}', 4, /found `"`.*begins on line 2/],
  "an indented object cut short": ['{\n  "a": 1', 2, /ends there.*begins on line 1/],
  "a line cut short between two tokens": ['{"a":\n{"a":2}\n{"a":3}\n', 1, /ends there\.$/],
  "a last line cut short": ['{"a":1}\n{"a":[\n', 2, /ends there\.$/],
  "commas between indented objects": ['{\n"a":1\n},\n{\n"a":2\n}', 3, /Only an array has commas/],
  "a stray byte in an indented object": [Buffer.from('{\n"a":\n"\xff"}', "latin1"), 3, /not valid UTF-8/],
  "a table": ["id,total\n1,2\n", 1, /send it as text\/csv/],
  gzip: [gzipSync(CLEAN), 1, /gzip.*Content-Encoding/],
  "a zip": [zipSync({ "orders.ndjson": Buffer.from(CLEAN) }), 1, /a zip archive/],
  "a workbook": [
    zipSync({ "[Content_Types].xml": Buffer.from("<x/>"), "xl/workbook.xml": Buffer.from("<x/>") }),
    1,
    /an Excel workbook/,
  ],
  "an OpenDocument workbook": [
    zipSync({ mimetype: Buffer.from("application/vnd.oasis.opendocument.spreadsheet") }, { level: 0 }),
    1,
    /OpenDocument workbook/,
  ],
  "an old workbook": [Buffer.from("d0cf11e0a1b11ae1", "hex"), 1, /workbook \(\.xls\)/],
  "a tar archive": [`${"orders.ndjson".padEnd(257, "\0")}ustar\0`, 1, /a tar archive/],
  zstd: [zstdCompressSync(CLEAN), 1, /zstd/],
  "an array cut short": ["[\n1,\n2", 3, /expected "," or "]"/],
  "a comma before the array's end": ["[\n1,\n]", 3, /expected a value/],
  "two indented arrays": ["[\n1]\n[2]", 3, /after the end of the array/],
};

for (const [form, [body, line, cause]] of Object.entries(BROKEN)) {
  test(`${form}: refused with its line and cause`, () => refuses(() => parse(body), cause, { line }));
}

test("keyFrom is a JSON Pointer to a string or a number", async () => {
  const keyOf = async (line, pointer) => (await parse(`${line}\n${line}`, NDJSON, pointer))[0].key;
  assert.equal(await keyOf(' {"x":{"a/b":0},"a/b":[0,{"~":"\\u00e9"}]} ', "/a~1b/1/~0"), "é");
  assert.equal(await keyOf('{"\\u0069d":-1.50}', "/id"), "-1.50");
  await refuses(() => parse('{"id":1}\n{"x":{"id":2}}', NDJSON, "/id"), /nothing at \/id/, { line: 2 });
  await refuses(() => keyOf('{"id":null}', "/id"), /neither a string nor a number/, { line: 1 });
  await refuses(() => keyOf('{"id":1,"id":2}', "/id"), /twice/, { line: 1 });
  await refuses(() => keyOf('{"id":""}', "/id"), /non-empty/, { line: 1 });
  await refuses(() => keyOf(`{"id":"${"k".repeat(513)}"}`, "/id"), /513 bytes/, { line: 1 }, "too_large");
  await refuses(() => keyOf("{}", "id"), /JSON Pointer/, { field: "keyFrom" });
});

test("the JSON form keeps a json member's source text", async () => {
  const entries =
    await envelope(`{"key":"k","json": {"n": 12345678901234567890.0}}, {"json":null,"text":null,"key":null},
    {"text":"é\\n","contentType":"text/csv"}, {"text":""}, {"base64":"AP8="}, {"key":"k","op":"delete"}`);
  assert.deepEqual(
    entries.map(({ key, op, contentType, value }) => [key, op, contentType, value.toString("latin1")]),
    [
      ["k", undefined, "application/json", '{"n": 12345678901234567890.0}'],
      [undefined, undefined, "application/json", "null"],
      [undefined, undefined, "text/csv", "Ã©\n"],
      [undefined, undefined, "text/plain; charset=utf-8", ""],
      [undefined, undefined, undefined, "\0\xff"],
      ["k", "delete", undefined, ""],
    ],
  );
  assert.deepEqual(await values(utf16('\ufeff{"entries":\r\n[{"text":"€"}]}'), "APPLICATION/JSON"), ["€"]);
});

test("the JSON form names the field that is wrong", async () => {
  const faults = {
    '{"json":1,"kye":"a"}': "entries[1].kye",
    '{"json":1,"json":2}': "entries[1].json",
    '{"json":1,"text":"1"}': "entries[1]",
    '{"key":"a"}': "entries[1]",
    '{"json":1,"key":7}': "entries[1].key",
    '{"key":"a","op":"Delete"}': "entries[1].op",
    '{"op":"delete"}': "entries[1].key",
    '{"base64":"not base64!"}': "entries[1].base64",
    '{"text":"\\ud800"}': "entries[1].text",
    7: "entries[1]",
  };
  for (const [entry, field] of Object.entries(faults)) {
    await refuses(() => envelope(`{"json":0},${entry}`), /./, { field });
  }
  await refuses(() => envelope('\n{"json":1},\n{"json":}'), /expected a value/, { line: 3 });
  for (const body of [CLEAN, `[${LINES}]`, LINES[0]]) {
    await refuses(() => parse(body, "application/json"), /x-ndjson/, {});
  }
  await refuses(() => parse('{"entries":[]}', "application/json", "/id"), /own key/, { field: "keyFrom" });
  await refuses(() => parse(CLEAN, "application/x-www-form-urlencoded"), /x-ndjson/, {
    field: "Content-Type",
  });
});

test("limits hold to the byte and to the entry", async () => {
  const string = (bytes) => `"${"x".repeat(bytes - 2)}"`;
  assert.equal((await parse("1\n".repeat(LIMITS.batchEntries))).length, LIMITS.batchEntries);
  assert.equal((await parse(`${string(LIMITS.entryBytes)}\r\n`))[0].value.length, LIMITS.entryBytes);
  await refuses(() => parse("1\n".repeat(LIMITS.batchEntries + 1)), /too many/, {}, "too_large");
  await refuses(
    () => parse(`1\n${string(LIMITS.entryBytes + 1)}`),
    /over the limit/,
    { line: 2 },
    "too_large",
  );
  await refuses(
    () => parse("\n".repeat(LIMITS.batchBytes + 1)),
    /bytes/,
    { limit: LIMITS.batchBytes },
    "too_large",
  );
  for (const body of ["", "\ufeff\r\n", "[]"]) await refuses(() => parse(body), /at least one/, {});
});

test("a stream that never ends its value is refused before it fills memory", async () => {
  for (const opening of ['"', '[\n"', '{\n"']) {
    const splitter = new Splitter({ encodingOption: "" });
    const chunks = [Buffer.from(opening), ...Array(5).fill(Buffer.alloc(LIMITS.entryBytes, "x"))];
    await refuses(
      () => chunks.flatMap((chunk) => [...splitter.push(chunk, false)]),
      /over the limit/,
      {},
      "too_large",
    );
  }
});

test("indentation does not count towards an entry's size, and does not change its value", async () => {
  const wide = { list: Array(300_000).fill(1) };
  assert.deepEqual(await values(JSON.stringify(wide, null, 2)), [JSON.stringify(wide)]);
  const objects = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3 })), { minLength: 1 });
  await fc.assert(
    fc.property(objects, fc.integer({ min: 1, max: 40 }), (all, size) => {
      const body = Buffer.from(all.map((each) => `${JSON.stringify(each, null, 2)}\n`).join(""));
      assert.deepEqual(
        cutEvery(size, body, new Splitter({ encodingOption: "" })),
        all.map((each) => JSON.stringify(each)),
      );
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("any depth of nesting is safe", async () => {
  const deep = `{"id":1,"x":${"[".repeat(500_000)}${"]".repeat(500_000)}}`;
  assert.equal((await parse(deep, NDJSON, "/id"))[0].key, "1");
  assert.equal((await envelope(`{"json":${deep}}`))[0].value.length, deep.length);
  await refuses(() => parse("[".repeat(LIMITS.batchBytes)), /ends there/, { line: 1 });
});

test("the scanner accepts exactly what JSON.parse accepts", async () => {
  const accepts = (work) => {
    try {
      return work() !== undefined;
    } catch {
      return false;
    }
  };
  const splice = fc.constantFrom("", ...'{}[]",:\\u0-+.eE \t\x01n');
  await fc.assert(
    fc.property(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), splice, (json, place, cut, char) => {
      const at = place % (json.length + 1);
      const text = json.slice(0, at) + char + json.slice(at + cut);
      assert.equal(
        accepts(() => wholeValue(Buffer.from(text))),
        accepts(() => JSON.parse(text)),
        text,
      );
    }),
    { seed: 1, numRuns: 5000 },
  );
});

test("the JSON form takes no body that JSON.parse refuses, and reads the others as it does", async () => {
  const good =
    ' {"expect":{"s":1}, "entries":[{"json":{"a":[1,"]"]},"\\u006bey":"k"} ,{"text":"t","stream":"s"}]} ';
  const edit = fc.tuple(fc.nat(good.length), fc.nat(2), fc.constantFrom("", ...'{}[]",: 1\\'));
  const taken = new Set();
  const property = fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 2 }), async (edits) => {
    const body = edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), good);
    const entries = await parse(body, "application/json").catch(({ code }) =>
      assert.equal(code, "invalid_input"),
    );
    if (!entries) return;
    taken.add(body);
    assert.deepEqual(
      entries.map(({ key, contentType, value }) => [
        key,
        contentType.startsWith("text") ? `${value}` : JSON.parse(value),
      ]),
      JSON.parse(body).entries.map(({ key, json, text }) => [key, json ?? text]),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 5000 });
  assert.ok(taken.size > 100);
});
