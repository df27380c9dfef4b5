import assert from "node:assert/strict";
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { stripVTControlCharacters } from "node:util";
import { createProgram } from "../../cli/program.ts";
import { freePort } from "../../infra/local/ports.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import {
  journal,
  journalOnTerminal,
  jsonLines,
  skipWithoutTerminal,
  startJournal,
} from "../support/command.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const skip = skipWithoutTerminal();
const HOSTILE = "\x1b]0;title\x07\x9b2J\u202e\r\n";

test("one entry is committed untouched, from an argument, a file or standard input", async (t) => {
  const { client, env, entries } = await stackWithClient(t);
  const cwd = scratchDirectory();
  const binary = Buffer.from([0xff, 0xfe, 0x0d, 0x0a, 0]);
  writeFileSync(join(cwd, ".env"), `\ufeffJOURNAL_URL = "${env.JOURNAL_URL}/"\r\nJOURNAL_TOKEN=wrong\r\n`);
  const commit = (args, input) =>
    journal(["commit", ...args], { cwd, input, env: { JOURNAL_TOKEN: ` ${env.JOURNAL_TOKEN}\n` } });
  const first = await commit(['{ "n": 12345678901234567890 }', "--key", "k", "--id", "once"]);
  const stdout = `{"offset":0,"journal":"${(await client.status()).journal}","replayed":false}\n`;
  assert.deepEqual(first, { code: 0, stdout, stderr: "" });
  await commit(["--text", "{plain"]);
  await commit(["--raw", "--content-type", "image/png"], binary);
  await commit(["--delete", "--key", "k"]);
  await commit(["Backup finished."]);
  assert.deepEqual(
    (await entries()).map(({ key, op, contentType, bytes }) => [key, op, contentType, Buffer.from(bytes)]),
    [
      ["k", undefined, "application/json", Buffer.from('{ "n": 12345678901234567890 }')],
      [undefined, undefined, "text/plain; charset=utf-8", Buffer.from("{plain")],
      [undefined, undefined, "image/png", binary],
      ["k", "delete", undefined, Buffer.alloc(0)],
      [undefined, undefined, "text/plain; charset=utf-8", Buffer.from("Backup finished.")],
    ],
  );
});

test("each kind of failure has its exit code and its words", async (t) => {
  const { env, stack, client, checkpoint, trim } = await stackWithClient(t, TRIMMING);
  await client.commit({ json: 1 });
  await trim((await checkpoint()).nextEntryOffset);
  const reader = { JOURNAL_TOKEN: await stack.token({ scope: "journal:read" }) };
  const cases = [
    [["read", "--limit", "x"], 2, /whole number/],
    [["commit", "missing.ndjson"], 2, /no file "missing.ndjson".*--text/],
    [["commit", '"caf\ufffd"'], 2, /not UTF-8/],
    [["commit", "{'a':1}"], 2, /double quotes/],
    [["commit", "{}"], 3, /journal:write/, reader],
    [
      ["commit", "{}", "--retry-for", "0"],
      4,
      /ECONNREFUSED/,
      { JOURNAL_URL: `http://127.0.0.1:${await freePort()}` },
    ],
    [["commit", "{}", "--key", "a", "--key", "b"], 2, /--key is given twice/],
    [["commit", "{}", "--key", "--delete"], 2, /--key needs a value.*--key=--delete/],
    [["commit", "{}", "--content-type", ""], 2, /must not be empty/],
    [["commit", "{}", "--header-line", "2"], 2, /--header-line is for files/],
    [["commit", "--again", "--id", "a"], 2, /cannot be used with/],
    [["commit", "--format", "json", "--delimiter", ";"], 2, /are for tables/],
    [["commit", "--format", "tsv", "--delimiter", ";"], 2, /has tabs/],
    [["commit", "-", "-"], 2, /only once/],
    [["read", "--url", env.JOURNAL_URL, "--data", scratchDirectory()], 2, /one or the other/],
    [["tail", "--from", "0"], 6, /--from 2.*--snapshot 1/],
  ];
  for (const [args, code, message, settings] of cases) {
    const result = await journal(args, { env: { ...env, ...settings } });
    assert.deepEqual([result.code, result.stdout], [code, ""], result.stderr);
    assert.match(result.stderr, message);
  }
});

test("what succeeds, but may not be what was meant, says so", async (t) => {
  const { env, entries, checkpoint } = await stackWithClient(t);
  async function says(args, message, input) {
    const { code, stdout, stderr } = await journal(args, { env, input });
    assert.equal(code, 0, stderr);
    assert.match(stderr, message);
    return stdout;
  }
  await says(["commit", "ordrs"], /no file "ordrs", so that text itself was committed.*--text/);
  await says(["commit", "--text", "ordrs", "--id", "a", "--key=--json"], /^$/);
  await says(["commit", "--text", "ordrs", "--id", "a", "--key=--json"], /nothing was written/);
  await says(["commit", "--skip", "3"], /nothing was written.*--skip 3 is more than the 2 entries/, "1\n2\n");
  assert.equal((await entries()).length, 2);
  await checkpoint();
  assert.equal(await says(["read", "--from", "99"], /offset 99 is past the tail. The tail is 3/), "");
  await says(["read", "--from", "3"], /^$/);
  await says(["read", "--snapshot", "--from", "99"], /past the snapshot, which ends at offset 2/);
  const records = await says(["read", "--limit", "1", "--limit", "2"], /--limit is given more than once/);
  await says(["commit"], /^Warning: .*`journal read`.*wrapped in a new entry.*--raw[^\n]*\n$/, records);
  await says(["commit", "--key", "k"], /wrapped in a new entry/, records.split("\n")[0]);
  await says(["commit"], /^$/, '{"type":"entry","offset":1}\n{"type":"exit"}\n');
  await says(
    ["token", "--scope", "journal:raed", "--data", "typo"],
    /"journal:raed" grants nothing.*no .*typo/s,
  );
});

test("read pages through a restart, keeps every digit, and ends quietly on a closed pipe", async (t) => {
  const port = await freePort();
  const { env, stack, client } = await stackWithClient(t, { port });
  await client.commit({
    text: `{\n  "n": 12345678901234567890,\r\n\t"s": "\x9b  "\n}`,
    contentType: "application/json",
  });
  await client.commitLines("1\n".repeat(10_000));

  const closed = startJournal(["read"], { env });
  closed.child.stdout.once("data", () => closed.child.stdout.destroy());
  assert.deepEqual([(await closed.ended).code, closed.stderr], [0, ""]);

  // The first page is far more than a pipe holds, so the second is asked for only once we read on.
  const run = startJournal(["read"], { env });
  await new Promise((resolve) => run.child.stdout.once("data", () => resolve(run.child.stdout.pause())));
  await stack.stop();
  run.child.stdout.resume();
  await eventually(() => assert.match(run.stderr, /Trying again/));
  await stackWithClient(t, { port, data: stack.data });
  const { code, stdout } = await run.ended;
  assert.equal(code, 0);
  assert.deepEqual(
    jsonLines(stdout).map(({ offset }) => offset),
    [...Array(10_001).keys()],
  );
  assert.ok(stdout.includes('"json":{"n": 12345678901234567890,"s": "\\u009b  "}}\n'));
});

test("checkpoint and replay wait, and status and the snapshot show it", async (t) => {
  const { env, client } = await stackWithClient(t);
  await client.commitLines('{"id":1}\n{"id":2}\n{"id":1,"new":true}', { keyFrom: "/id" });
  const output = async (...args) => (await journal(args, { env })).stdout;
  assert.equal(JSON.parse(await output("checkpoint", "--wait")).offset, 3);
  assert.equal(await output("read", "--snapshot", "--raw"), '{"id":2}\n{"id":1,"new":true}\n');
  assert.equal(JSON.parse(await output("replay", "local", "--rebuild", "--wait")).position, 4);
  const { tail, checkpoint, sinks } = JSON.parse(await output("status"));
  assert.deepEqual([tail, checkpoint.offset, sinks], [4, 3, [{ name: "local", position: 4, lag: 0 }]]);
});

test("a wait for a sink that does not move times out", async (t) => {
  const module = join(scratchDirectory(), "stuck.mjs");
  const sink =
    "{ state: async () => kept, reset: async (_, to) => !!(kept = to), apply: () => write.promise }";
  writeFileSync(module, `let kept; export const write = Promise.withResolvers(); export default ${sink};`);
  const { env, client } = await stackWithClient(t, {
    environment: { JOURNAL_SINKS: `stuck=module:${module}` },
  });
  // A write that never ends would keep this process alive until its timeout, two minutes later.
  t.after(async () => (await import(module)).write.resolve(false));
  await client.commit({ json: 1 });
  const { code, stdout, stderr } = await journal(
    ["replay", "stuck", "--wait", "--timeout", "1", "--retry-for", "0"],
    { env },
  );
  assert.deepEqual([code, stdout], [4, ""], stderr);
  assert.match(stderr, /Not done after 1 s.*stuck is .*at 0 of 1\b/);
});

test("a terminal gets tables and progress, and none of a user's control characters", { skip }, async (t) => {
  const { env, client, checkpoint } = await stackWithClient(t);
  await client.commit({ text: HOSTILE + "x".repeat(3000), key: "\x1b[2J" });
  await checkpoint();
  const screen = async (args, more) =>
    (await journalOnTerminal(args, { env: { ...env, ...more } })).stdout.replaceAll("\r\n", "\n");

  const table = await screen(["read"], { NO_COLOR: "1" });
  assert.match(
    table,
    /^OFFSET {2}TIME.*VALUE\n +0 .* developer {2}"\\u001b\[2J" {2}\\u001b\]0;title.*…\n +1 .*\(checkpoint\)\n.*Add --full.*\n$/,
  );
  assert.equal(table.split("\n")[1].length, 100);
  const full = await screen(["read", "--full"], { NO_COLOR: "1" });
  assert.match(full, /\\r\\nx{3000}\n.*\(checkpoint\)\n$/);
  assert.doesNotMatch(table + full + (await screen(["read", "--raw"])), /[^\n\P{Cc}]|\u202e/u);

  const status = await screen(["status"]);
  assert.notEqual(status, stripVTControlCharacters(status));
  assert.match(
    stripVTControlCharacters(status),
    /Tail +2\nCheckpoint +at offset 1, \d+ s old\nLedger +sealed up to offset 2\nArchive +from offset 0 up to 2\nIndex +\w.*\n +prefixes \/: \w.*\n\nSINK +POSITION +LAG/,
  );
  const file = join(scratchDirectory(), "a.ndjson");
  writeFileSync(file, "1\n2\n");
  assert.match(await screen(["commit", file]), /█+ 100%.*committed 2 entries \(offsets 2 to 3\)\.\n$/s);
});

test("a table shows different keys as different text", { skip }, async (t) => {
  const { env, client } = await stackWithClient(t);
  await client.commitBatch(["k", "k ", "k\u200b"].map((key) => ({ key, json: 1 })));
  const { stdout } = await journalOnTerminal(["read"], { env: { ...env, NO_COLOR: "1" } });
  assert.match(stdout, /developer {2}k +1\s.*developer {2}"k " +1\s.*developer {2}"k\\u200b" +1\s/s);
});

test("status does not say that a damaged ledger has sealed nothing", { skip }, async (t) => {
  const { client, checkpoint, stack } = await stackWithClient(t);
  await client.commit({ json: 1 });
  await checkpoint();
  // A seal that is still on its way would land after the damage.
  await eventually(async () => assert.equal((await client.status()).ledger.position, 2));
  await stack.stop();
  for (const file of globSync(`${stack.data}/ledger/seals/*`)) writeFileSync(file, "damaged");
  const { env } = await stackWithClient(t, { data: stack.data });
  assert.match((await journalOnTerminal(["status"], { env })).stdout, /Ledger +failing: corrupt_data/);
});

test("--version is the package's, and every subcommand has examples", async () => {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  assert.deepEqual(await journal(["--version"]), { code: 0, stdout: `${version}\n`, stderr: "" });
  const { commands } = createProgram();
  for (const command of [...commands, ...commands.flatMap((each) => each.commands)]) {
    const words = command.parent.parent ? `${command.parent.name()} ${command.name()}` : command.name();
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    assert.match(help, new RegExp(`Examples:\\n  journal ${words}\\s`));
  }
});
