// Feeds a journal's index in a process of its own, so that untimed preparation can use a second core.
import { execFile } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { INDEX_NAME } from "../../shared/portable/replay.ts";
import { openStores } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { runReplay } from "../../shared/server/tasks/replay.ts";
import { feedSecondaryIndexes } from "../../shared/server/tasks/secondary-indexes.ts";

/** Resolves once the index has `size` entries, which may still be on their way to the log. */
export function feedIndexAside(settings, size, { secondaries = false } = {}) {
  const job = JSON.stringify({ size, secondaries });
  return promisify(execFile)(process.execPath, [import.meta.filename, job], { env: settings });
}

if (import.meta.main) {
  const { size, secondaries } = JSON.parse(process.argv[2]);
  const { signal } = new AbortController();
  const runtime = new Runtime(process.env, { logger: createLogger("error"), metric() {} });
  const { index } = await runtime.use(openStores);
  for (; !((await index.state())?.position >= size); await sleep(500))
    await runReplay(runtime, { sink: INDEX_NAME }, signal);
  if (secondaries) await feedSecondaryIndexes(runtime, {}, signal);
  await runtime.close();
}
