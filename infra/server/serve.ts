// `journal serve`: one replica of the production server.
import { systemClock } from "../../shared/journal/clock.ts";
import type { Log } from "../../shared/journal/log.ts";
import { abortable, withTimeout } from "../../shared/journal/signals.ts";
import { openParts } from "../../shared/server/journal.ts";
import { createLogger, type Logger, printLine } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { checkpointScheduleSettings } from "../../shared/server/settings/checkpoints.ts";
import { type Environment, readSettings, readTable } from "../../shared/server/settings/index.ts";
import { sealScheduleSettings } from "../../shared/server/settings/ledger.ts";
import { checkSettings, checkStoresAreShared, checkTargets, warnOfMissingStores } from "./checks.ts";
import { MemoryBudget } from "./memory-budget.ts";
import { createMetrics } from "./prometheus.ts";
import { startServer } from "./server.ts";

const READY_TIMEOUT_MS = 3000;
const READY_CACHE_MS = 1000;

export interface ServeOptions {
  host: string;
  port: number;
  metricsPort?: number | undefined;
  single?: boolean | undefined;
  bufferMib: number;
}

export interface Replica {
  /** Serves for `graceMs` more, answers every request in flight, and closes the stores. */
  stop(graceMs: number): Promise<void>;
}

export async function startReplica(options: ServeOptions, given: Environment): Promise<Replica> {
  const { host, port, metricsPort } = options;
  // A copy, since a module's secrets take the place of their ARNs in `process.env`.
  const environment = { ...given };
  const settings = readSettings(environment);
  checkSettings(settings);
  const minutes = readTable({ ...checkpointScheduleSettings, ...sealScheduleSettings }, environment);
  const schedules = {
    checkpointEveryMs: minutes.STACK_CHECKPOINT_MINUTES * 60_000,
    sealEveryMs: minutes.STACK_SEAL_MINUTES * 60_000,
  };
  const logger = createLogger(settings.JOURNAL_LOG_LEVEL);
  const budget = new MemoryBudget(options.bufferMib * 2 ** 20);
  const { metric, listen, ...observers } = createMetrics(budget);
  const runtime = new Runtime(environment, { logger, metric });
  try {
    if (!options.single) await checkStoresAreShared(runtime);
    await checkTargets(runtime);
    const { log } = await runtime.use(openParts);
    const { id } = await log.describe();
    warnOfMissingStores(runtime);
    const metrics = await runtime.use(async () => {
      const listening = metricsPort === undefined ? undefined : await listen(metricsPort, host);
      return { url: listening?.url, close: listening?.stop };
    });
    const server = await startServer(runtime, {
      ...observers,
      host,
      port,
      budget,
      schedules,
      isProduction: true,
      isReady: readiness(log, logger),
      writeLog: printLine,
    });
    logger.info("listening", { url: server.url, metricsUrl: metrics.url, journal: id });
    return {
      async stop(graceMs) {
        logger.info("draining", { graceMs });
        await server.drain(graceMs);
        await server.stop();
        await runtime.close();
        logger.info("stopped");
      },
    };
  } catch (error) {
    await runtime.close();
    throw error;
  }
}

/** Whether the log answers. Anyone may ask, so one answer serves all who ask within a second. */
function readiness(log: Log, logger: Logger): () => Promise<boolean> {
  let answer: Promise<boolean> | undefined;
  async function ask(): Promise<boolean> {
    try {
      await withTimeout(systemClock, READY_TIMEOUT_MS, undefined, (signal) =>
        abortable(log.describe({ signal }), signal),
      );
      return true;
    } catch (error) {
      logger.warn("not ready", { error });
      return false;
    } finally {
      systemClock.after(READY_CACHE_MS, () => {
        answer = undefined;
      });
    }
  }
  return () => (answer ??= ask());
}
