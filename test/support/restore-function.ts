// A journal with every store, and its restore function. Run as a program, this is one invocation, which can kill itself.
import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createHandler } from "../../functions/restore.ts";
import { invokeLocally } from "../../infra/server/lambda-context.ts";
import { KafkaLog } from "../../shared/kafka/kafka-log.ts";
import { openLog, openParts } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { isRunning, openRestoreNotes } from "../../shared/server/restore/notes.ts";
import { openTiming, withOwnRuntime } from "../../shared/server/restore/work.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { runCheckpoints } from "../../shared/server/tasks/checkpoints.ts";
import { erase } from "../../shared/server/tasks/erasing.ts";
import { runReplay } from "../../shared/server/tasks/replay.ts";
import { sealWhatIsNew } from "../../shared/server/tasks/sealing.ts";
import { DirectoryStore } from "../../shared/stores/files/directory-store.ts";
import { journal, jsonLines } from "./command.ts";
import { startLambdaService } from "./lambda-service.ts";
import { recordsOf, SECRET } from "./ledger.ts";
import { scratchDirectory } from "./scratch.ts";

/** For a test that waits a lease out. The others have one that a busy machine cannot outlast. */
export const SHORT_LEASE = { leaseMs: 3000 };
const TIMING = { leaseMs: 45_000, drainMs: 0, attempts: 20 };
const never = () => new AbortController().signal;

function runtimeOf(environment, timing) {
  const runtime = new Runtime(environment, { logger: createLogger("error", () => {}), metric() {} });
  runtime.provide(openTiming, { ...TIMING, ...timing });
  return runtime;
}

export const entry = (text) => ({ key: "order", value: Buffer.from(text) });

/** `log` has the settings that name it. Set `work` to run the function's background invocations in another way. */
export async function restorable(t, log, timing) {
  const directory = scratchDirectory();
  const environment = {
    JOURNAL_FUNCTION_PREFIX: "journal-",
    JOURNAL_LEDGER_KEY: SECRET,
    JOURNAL_CLAIMS: `sqlite:${directory}/claims.db`,
    JOURNAL_SINKS: `rows=sqlite:${directory}/rows.db`,
    JOURNAL_SNAPSHOTS: `file:${directory}/snapshots`,
    JOURNAL_LEDGER: `file:${directory}/ledger`,
    JOURNAL_ARCHIVE: `file:${directory}/archive`,
    ...log,
  };
  const runtime = runtimeOf(environment, timing);
  const handler = createHandler(runtime);
  const invoke = (event) => invokeLocally("restore", handler, event, 900_000);
  const lambda = await startLambdaService(t, (event) =>
    event.action === "work" ? rig.work(event) : invoke(event),
  );
  process.env.AWS_ENDPOINT_URL_LAMBDA = lambda.url;
  t.after(() => runtime.close());
  /** As a function that has just started. */
  const fresh = (work, settings) =>
    withOwnRuntime({ ...runtime, environment: { ...environment, ...settings } }, work);
  const rig = {
    directory,
    environment,
    runtime,
    lambda,
    invoke,
    work: invoke,
    withLog: (work) => fresh(async (own) => work(await own.use(openLog))),
    withParts: (work) => fresh(async (own) => work(await own.use(openParts))),
    erase: () => fresh((own) => erase(own, never())),
    state: () => rig.withLog((log) => log.describe()),
    records: () => rig.withLog(async (log) => recordsOf(log, (await log.describe()).start)),
    commit: (entries, options) =>
      fresh(async (own) => (await own.use(openParts)).writer.commitEntries(entries, options)),
    seal: (settings) => fresh((own) => sealWhatIsNew(own, [], never()), settings),
    checkpoint: (settings) => fresh((own) => runCheckpoints(own, true, never()), settings),
    replay: () => fresh((own) => runReplay(own, {}, never())),
    /** Commits `count` entries, the first with the idempotency key "once", and brings every store up to date. */
    async fill(count, settings) {
      await rig.commit([entry("first")], { idempotencyKey: "once" });
      if (count > 1) await rig.commit(Array.from({ length: count - 1 }, (_, n) => entry(String(n))));
      await rig.checkpoint(settings);
      await rig.replay();
      return rig.records();
    },
    note: async () => (await runtime.use(openRestoreNotes)).newest(),
    /** Resolves to the last note, once no invocation is left. */
    async ask(action, flags) {
      assert.equal((await invoke({ action, ...flags })).error, undefined);
      await lambda.idle();
      const note = await rig.note();
      assert.ok(!isRunning(note));
      return note;
    },
    saved: () =>
      globSync(join(directory, "snapshots/replaced/*"))
        .sort()
        .flatMap((file) => jsonLines(readFileSync(file, "utf8")))
        .map(({ offset, base64 }) => `${offset}:${atob(base64)}`),
    commandEnv: { AWS_ENDPOINT_URL_LAMBDA: lambda.url },
    command: (...flags) => journal(["restore", "--stack", "journal", ...flags], { env: rig.commandEnv }),
  };
  return rig;
}

if (import.meta.main) {
  // It dies once an append, or a file with this name, has been stored.
  const [environment, dieAfter] = [JSON.parse(process.argv[2]), process.argv[3]];
  process.env.AWS_ENDPOINT_URL_LAMBDA = process.argv[4];
  for (const [{ prototype }, method] of [
    [KafkaLog, "append"],
    [DirectoryStore, "create"],
  ]) {
    const original = prototype[method];
    prototype[method] = async function (...args) {
      const result = await original.apply(this, args);
      if (`${method} ${args[0]}`.startsWith(dieAfter)) process.kill(process.pid, "SIGKILL");
      return result;
    };
  }
  const runtime = runtimeOf(environment, SHORT_LEASE);
  await invokeLocally("restore", createHandler(runtime), { action: "work" }, 900_000);
  await runtime.close();
}
