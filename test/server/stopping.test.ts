// Work that is under way when a server stops must not go on beside the next server on the same stores.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createHandler } from "../../functions/checkpoint.ts";
import { invokeLocally } from "../../infra/server/lambda-context.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { replaceStores } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { SNAPSHOT_EVENT } from "../../shared/server/tasks/checkpoints.ts";
import { memoryStore, SECRET } from "../support/ledger.ts";
import { put, testJournal } from "../support/sink-journal.ts";
import { wrapped } from "../support/wrapped.ts";

test("a checkpoint run that is sealing when its runtime closes builds no snapshot afterwards", async (t) => {
  const journal = testJournal(t);
  const { log } = journal;
  await journal.commit([put("a")]);
  await log.append(await log.ticket(), [new RecordFormat(log.topic).encodeMarker(1)]);
  const runtime = new Runtime(
    { ...journal.environment, JOURNAL_LEDGER_KEY: SECRET },
    { logger: createLogger("silent"), metric() {} },
  );
  const store = memoryStore("ledger");
  async function create(...args) {
    await runtime.close();
    return store.create(...args);
  }
  replaceStores(runtime, () => ({ ledger: new SignedHeads(wrapped(store, { create })) }));

  const run = invokeLocally("checkpoint", createHandler(runtime), SNAPSHOT_EVENT, 900_000);
  await assert.rejects(run, { code: "closed" });
  assert.deepEqual(await journal.snapshots.list(), []);
});
