// A journal's server, under `journal serve` and `journal dev` alike: the API here, and the background work elsewhere.
import * as authorizer from "../../functions/authorizer.ts";
import * as commit from "../../functions/commit.ts";
import * as consolePage from "../../functions/console.ts";
import * as metadata from "../../functions/metadata.ts";
import * as read from "../../functions/read.ts";
import type { SinkState } from "../../shared/journal/replay/sink.ts";
import { INDEX_NAME } from "../../shared/portable/replay.ts";
import type { ConsoleFiles } from "../../shared/server/http/console-page.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { corsSettings } from "../../shared/server/settings/cors.ts";
import { readTable } from "../../shared/server/settings/index.ts";
import { openSchemas } from "../../shared/server/settings/schemas.ts";
import { openFailureNotes } from "../../shared/server/tasks/failure-notes.ts";
import { openStateReader, readSinkState } from "../../shared/server/tasks/sink-positions.ts";
import { type Gateway, type GatewayOptions, startGateway } from "./gateway.ts";
import type { LocalFunction } from "./lambda-context.ts";
import type { Worker } from "./worker.ts";
import { type ProcessOptions, startWorkerProcess } from "./worker-process.ts";

export interface ServerOptions
  extends Omit<ProcessOptions, "onUnstored">,
    Omit<GatewayOptions, "functions" | "resource" | "corsOrigins" | "logger"> {
  /** For tests, which start many servers. */
  startWorker?: typeof startWorkerProcess | undefined;
}

/** `stop` leaves the runtime open. */
export async function startServer(runtime: Runtime, options: ServerOptions): Promise<Gateway> {
  const { STACK_CORS_ORIGINS: corsOrigins } = readTable(corsSettings, runtime.environment);
  await runtime.use(openSchemas);
  const own = {
    authorizer: authorizer.createHandler(runtime),
    metadata: metadata.createHandler(runtime),
    console: consolePage.createHandler(
      runtime,
      import.meta.url.endsWith(".ts") ? builtOnDemand() : undefined,
    ),
    commit: commit.createHandler(runtime),
    read: read.createHandler(runtime),
  };
  const notes = await runtime.use(openFailureNotes);
  const onUnstored = notes.setUnstoredOf.bind(notes);
  // One process for each, so that a sink which keeps crashing does not stop the seals.
  const { startWorker = startWorkerProcess } = options;
  const [replay, checkpoint] = await Promise.all([
    startWorker("replay", runtime, { ...options, onUnstored }),
    startWorker("checkpoint", runtime, { ...options, onUnstored }),
  ]);
  const stopWorkers = (): Promise<unknown> => Promise.all([replay.stop(), checkpoint.stop()]);
  runtime.provide(openStateReader, (sink, signal) =>
    sink.name === INDEX_NAME
      ? readSinkState(sink, signal)
      : (replay.call({ sink: sink.name }) as Promise<SinkState | undefined>),
  );
  try {
    const gateway = await startGateway({
      ...options,
      functions: { ...own, replay: functionIn(replay), checkpoint: functionIn(checkpoint) },
      resource: runtime.settings.AUTH_RESOURCE,
      logger: runtime.logger,
      corsOrigins,
    });
    return { ...gateway, stop: async () => void (await Promise.all([gateway.stop(), stopWorkers()])) };
  } catch (error) {
    await stopWorkers();
    throw error;
  }
}

function functionIn(worker: Worker): LocalFunction {
  return (event, context) => worker.call({ event, timeoutMs: context.getRemainingTimeInMillis() });
}

/** In a checkout, which may have no build or an old one. The package has the files. */
export function builtOnDemand(): ConsoleFiles {
  let files: Promise<Map<string, string>> | undefined;
  return async (name) => {
    files ??= import("../build/console.ts").then(({ buildConsole }) => buildConsole());
    return (await files).get(name) as string;
  };
}
