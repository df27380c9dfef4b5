// Schemas through the command: imports, the doctor and a restore.
import assert from "node:assert/strict";
import { globSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { stackWithClient } from "../support/client.ts";
import { journal, jsonLines } from "../support/command.ts";
import { scratchDirectory } from "../support/scratch.ts";

const SCHEMAS = JSON.stringify({ "": { properties: { n: { type: "integer" } } } });

test("an import names the bad line of its file, and resumes once that is corrected", async (t) => {
  const { env, entries } = await stackWithClient(t, { environment: { JOURNAL_SCHEMAS: SCHEMAS } });
  const cwd = scratchDirectory();
  const write = (name, values) =>
    writeFileSync(join(cwd, name), values.map((n) => `{"n":${n}}\n\n`).join(""));
  const run = (...args) => journal(["commit", ...args], { env, cwd });

  write("a.ndjson", [0, 1, 2, 3, 4, 0.5]);
  const stopped = await run("a.ndjson");
  assert.equal(stopped.code, 2);
  assert.match(
    stopped.stderr,
    /a\.ndjson: Line 11 breaks its schema: "\/n" must be integer\.\nCommitted so far: 4 entries, up to line 7 /,
  );
  write("a.ndjson", [0, 1, 2, 3, 4, 5]);
  assert.partialDeepStrictEqual(JSON.parse((await run("a.ndjson")).stdout), { committed: 2, replayed: 4 });

  write("b.ndjson", [1, 0.5]);
  const { stderr } = await run("a.ndjson", "b.ndjson", "--stream", "s");
  assert.match(stderr, /b\.ndjson: Line 3 breaks its schema: .* nothing was committed/);
  assert.equal((await entries()).length, 6);
});

test("the doctor tries schemas on the history, and a restore copies what they forbid", async (t) => {
  const QUICK = { JOURNAL_COMMIT_TIMEOUT_MS: "500" };
  const { stack, client, env, checkpoint } = await stackWithClient(t, { environment: QUICK });
  const old = Array.from({ length: 300 }, (_, n) => ({ key: `k${n}`, json: { n: n % 2 ? "text" : n } }));
  const first = await client.commitBatch(old, { idempotencyKey: "old" });
  await checkpoint();
  const cwd = scratchDirectory();
  // As Windows PowerShell saves it.
  writeFileSync(join(cwd, "schemas.json"), `\ufeff${SCHEMAS}\r\n`, "utf16le");
  async function doctor(args, given) {
    const { code, stdout } = await journal(["doctor", ...args], { env: given, cwd });
    return { code, findings: jsonLines(stdout).filter(({ check }) => check === "schemas") };
  }

  const inLog = await doctor(["--data", stack.data, "--schemas", "schemas.json"]);
  assert.partialDeepStrictEqual(inLog, {
    code: 1,
    findings: [
      {
        message: "The schemas would refuse 150 of 300 entries.",
        examples: [1, 3, 5, 7, 9].map((n) => `Offset ${n} ("k${n}"): "/n" must be integer.`),
      },
    ],
  });
  const atApi = await doctor(["--schemas", "schemas.json"], { ...env, JOURNAL_SCHEMAS: '{"":{"tpye":1}}' });
  const [setting, ...tried] = atApi.findings;
  assert.partialDeepStrictEqual(setting, { level: "error" });
  assert.match(setting.message, /unknown keyword: "tpye"/);
  assert.deepEqual(tried, inLog.findings);

  await stack.stop();
  for (const file of globSync(join(stack.data, "journal.db*"))) rmSync(file);
  const environment = { ...QUICK, JOURNAL_SCHEMAS: join(cwd, "schemas.json") };
  const restored = await journal(["restore", `file:${stack.data}/archive`, "--adopt", "--data", stack.data], {
    env: environment,
  });
  assert.equal(restored.code, 0, restored.stderr);
  const after = await stackWithClient(t, { data: stack.data, environment });
  assert.equal((await after.entries()).length, 300);
  const { firstOffset, replayed } = await after.client.commitBatch(old, { idempotencyKey: "old" });
  assert.deepEqual([firstOffset, replayed], [first.firstOffset, true]);
  await assert.rejects(after.client.commitBatch(old), { code: "schema_violation" });
});
