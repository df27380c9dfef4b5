import assert from "node:assert/strict";
import { createServer } from "node:http";
import { resolve } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { findByFilters, findByOffsets } from "../../cli/erase/find.ts";
import { inRequests } from "../../cli/erase/requests.ts";
import { listen } from "../../infra/server/listen.ts";
import { checkErasure, encodeRequest } from "../../shared/journal/erasure/request.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { formatOffsets, joined, parseOffsets } from "../../shared/portable/offsets.ts";
import { stackWithClient, TRIMMING } from "../support/client.ts";
import {
  journal,
  journalOnTerminal,
  jsonLines,
  skipWithoutTerminal,
  startProgram,
} from "../support/command.ts";
import { eventually } from "../support/scratch.ts";

const skip = skipWithoutTerminal();
const REASON = ["--reason", "ticket \x1b[2J12"];

test("erase finds the entries and waits, and no output takes a tombstone for an empty value", async (t) => {
  const { client, env } = await stackWithClient(t);
  await client.commitBatch([
    { key: "a", json: 1 },
    { key: "b", json: 2 },
    { key: "a", op: "delete" },
    { key: "a", json: 3 },
  ]);
  const run = (args, input) => journal(args, { env, input });
  for (const [args, message] of [
    [["--yes"], /Say what to erase/],
    [["--key", "a"], /no terminal.*--yes/],
    [["--prefix", "", "--yes"], /prefix must be non-empty/],
  ]) {
    const { code, stderr } = await run(["erase", ...REASON, ...args]);
    assert.deepEqual([code, message.test(stderr)], [2, true], stderr);
  }

  const first = await run(["erase", "--key", "a", ...REASON, "--yes"]);
  assert.deepEqual(first, {
    code: 0,
    stdout: '{"offset":4,"count":2}\n',
    stderr: "Found 2 entries to erase, at 0,3.\n",
  });
  await eventually(async () => assert.ok((await client.erasures()).hidden));
  const again = await run(["erase", "--offsets", "0,2-4", ...REASON, "--yes", "--wait"]);
  assert.match(again.stderr, /^Found 0 entries to erase\. Left out: 2 entries erased before\./);
  assert.deepEqual(
    [again.code, jsonLines(again.stdout).map(({ offset, done }) => [offset, done])],
    [0, [[4, true]]],
  );

  const { stdout: lines } = await run(["read"]);
  assert.deepEqual(Object.keys(jsonLines(lines)[0]).slice(3), ["key", "contentType", "principal", "erased"]);
  assert.match(
    (await run(["read", "--format", "csv"])).stdout,
    /,erased,"\(erased by the request at offset 4\)"\r\n1,/,
  );
  const { stdout: table } = await run(["read", "--format", "table", "--full"]);
  assert.match(table, /a +\(erased by the request at offset 4\)\n.*\(request to erase\) \{"offsets":"0,3"/);
  const raw = await run(["read", "--raw"]);
  assert.deepEqual([raw.stdout, /leaves out erased/.test(raw.stderr)], ["2\n", true]);
  const got = await run(["get", "a", "--raw"]);
  assert.deepEqual([got.code, got.stdout], [6, ""]);
  const { tail } = await client.read();
  const piped = await run(["commit"], lines);
  assert.deepEqual([piped.code, /offset 0 is an erased entry/.test(piped.stderr)], [2, true], piped.stderr);
  assert.equal((await client.read()).tail, tail);
});

test("on a terminal it asks, and the reason stays text", { skip }, async (t) => {
  const { client, env } = await stackWithClient(t);
  await client.commit({ key: "a", json: 1 });
  async function answer(typed) {
    const line = `exec '${process.execPath}' '${resolve("cli/main.ts")}' erase --key a --reason "$REASON"`;
    const run = startProgram("script", ["-qec", line, "/dev/null"], {
      env: { ...env, REASON: REASON[1] },
      input: null,
    });
    await eventually(() => assert.match(run.stdout, /Found 1 entry.*\[y\/N\] $/s));
    run.child.stdin.write(typed);
    return [(await run.ended).code, (await client.read()).tail];
  }
  assert.deepEqual(await answer("\n"), [1, 1]);
  assert.deepEqual(await answer("y\n"), [0, 2]);
  for (const args of [["erasures"], ["erasures", "1"]])
    assert.match((await journalOnTerminal(args, { env })).stdout, /developer.*ticket \\u001b\[2J12/);
});

test("it names the log that it searched, and a kept copy is a warning and no failure", async (t) => {
  const { client, env } = await stackWithClient(t);
  const { journal: id } = await client.commit({ key: "a", json: 1 });
  const copies = [{ name: "archive", state: "kept", detail: "Object Lock holds it until 2034." }];
  const named = [];
  const proxy = await listen(
    createServer(async (request, response) => {
      const { method, url, headers } = request;
      if (method === "POST") named.push(headers["journal-id"]);
      const body = method === "POST" ? await text(request) : undefined;
      const answer = await fetch(env.JOURNAL_URL + url, {
        method,
        body,
        headers: { authorization: headers.authorization },
      });
      const json = await answer.json();
      response.writeHead(answer.status, { "content-type": "application/json" });
      response.end(JSON.stringify(json.copies ? { ...json, hidden: true, done: true, copies } : json));
    }),
    0,
  );
  t.after(proxy.stop);
  const args = ["erase", "--key", "a", ...REASON, "--yes", "--wait", "--url", proxy.url];
  const { code, stdout, stderr } = await journal(args, { env });
  assert.deepEqual([code, named, jsonLines(stdout)[0].copies], [0, [id], copies], stderr);
  assert.match(stderr, /Warning: the journal cannot remove .* from: archive\./);
});

test("what a trim has left only in the snapshots is found too", async (t) => {
  const { client, checkpoint, trim } = await stackWithClient(t, TRIMMING);
  const of = (user, place) => ({ ...place, json: { user } });
  await client.commitBatch([of(1, { key: "a" }), of(2, { key: "b" }), of(1, {}), of(1, { stream: "s" })]);
  const { offset } = await checkpoint();
  await eventually(async () => assert.equal((await client.status()).index.lag, 0));
  await trim(offset);
  await client.commit(of(1, { key: "a" }));
  t.mock.method(process.stderr, "write", () => true);
  for (const [filters, expected] of [
    [{ key: "a" }, "0,5"],
    [{ prefix: "b" }, "1"],
    [{ stream: "s" }, "3"],
    [{ where: '{"/user":1}' }, "0,2-3,5"],
    [{ subject: "developer", before: 2 }, "0-1"],
    [{ since: Date.now() - 3_600_000 }, "0-3,5"],
    [{ until: Date.now() + 1000 }, "0-3,5"],
    [{ before: 3 }, "0-2"],
  ])
    assert.equal(
      formatOffsets((await findByFilters(client, filters)).offsets),
      expected,
      JSON.stringify(filters),
    );
  assert.equal(formatOffsets((await findByOffsets(client, parseOffsets("1,3-5"))).offsets), "1,3,5");
  await assert.rejects(findByOffsets(client, [[5, 6]]), /next offset is 6/);
});

test("more offsets than one request holds are split", () => {
  const reason = "\0".repeat(LIMITS.reasonLength);
  const scattered = Array.from({ length: 100_000 }, (_, n) => Array(2).fill(1e14 + 2 * n));
  for (const [ranges, expected] of [
    [[], 0],
    [[[0, 99_999]], 1],
    [
      [
        [3, 3],
        [10, 200_009],
      ],
      3,
    ],
    [scattered, 2],
  ]) {
    const requests = inRequests(ranges);
    assert.equal(requests.length, expected);
    assert.equal(formatOffsets(joined(requests.flat())), formatOffsets(ranges));
    for (const each of requests)
      assert.ok(
        encodeRequest(checkErasure({ offsets: formatOffsets(each), reason })).length <= LIMITS.entryBytes,
      );
  }
});

test("a token has journal:erase only if it is asked for", async () => {
  const [, claims] = (await journal(["token"])).stdout.split(".");
  assert.equal(
    JSON.parse(Buffer.from(claims, "base64url")).scope,
    "journal:read journal:write journal:admin journal:subscribe",
  );
});
