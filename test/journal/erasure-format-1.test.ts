// A journal after two erasures. The fixture is never made again: every later release must open it.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { stackWithClient } from "../support/client.ts";
import { journal } from "../support/command.ts";
import { SECRET } from "../support/ledger.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

const erased = (by, value) => ({ by, valueHash: hash("sha256", value, "hex") });
const MARKS = [erased(5, "first"), erased(6, "second"), erased(6, "third"), undefined];

test("the log, the snapshots, the archive and the register open whole, and the history verifies", async (t) => {
  const data = scratchDirectory();
  cpSync(new URL("../fixtures/erasure", import.meta.url), data, { recursive: true });
  const { client, env, entries, trim } = await stackWithClient(t, {
    data,
    environment: { JOURNAL_LEDGER_KEY: SECRET },
  });
  const marksOf = (records) => records.slice(0, 4).map((record) => record.erased);
  assert.deepEqual(marksOf(await entries()), MARKS);
  assert.deepEqual(marksOf((await client.readSnapshot(7)).entries), MARKS);
  await trim(7);
  assert.deepEqual(marksOf(await entries()), MARKS);
  // The stores have moved, so the recent request goes through them again.
  await eventually(async () =>
    assert.partialDeepStrictEqual((await client.erasures()).erasures, [
      { offset: 6, reason: "recent", count: 2, hidden: true, done: true },
      { offset: 5, reason: "old", count: 1, hidden: true, done: true },
    ]),
  );
  assert.partialDeepStrictEqual(JSON.parse((await journal(["verify"], { env })).stdout), {
    ok: true,
    erased: 3,
  });
});
