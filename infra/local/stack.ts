// The whole product on one machine: the real handlers, behind local stand-ins for AWS's plumbing.

import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ConfigurationError, UnavailableError } from "../../shared/journal/errors.ts";
import type { Log, LogState } from "../../shared/journal/log.ts";
import { openParts } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { type Environment, readSettings, readTable } from "../../shared/server/settings/index.ts";
import { sealScheduleSettings } from "../../shared/server/settings/ledger.ts";
import { type ServerOptions, startServer } from "../server/server.ts";
import { backUpClaims } from "./claims-backup.ts";
import { localToken, startIssuer, type TokenOptions } from "./issuer.ts";
import { startKafka } from "./kafka.ts";
import { type LogChoice, placeOf, sinkPathIn, stackSettings } from "./stack-settings.ts";
import { backUpSubscriptions } from "./subscriptions-backup.ts";
import { joinTopic } from "./topic-users.ts";

const CHECKPOINT_EVERY_MS = 5 * 60_000;
const TOKEN_EVERY_MS = 60 * 60_000;

export interface StackOptions extends LogChoice, Pick<ServerOptions, "startWorker"> {
  data: string;
  port: number;
  /** The user's settings; `process.env` by default. */
  environment?: Environment | undefined;
  /** Takes each log line; standard error by default. */
  writeLog?: ((line: string) => void) | undefined;
  checkpointEveryMs?: number | undefined;
  /** In place of STACK_SEAL_MINUTES. */
  sealEveryMs?: number | undefined;
}

export interface Stack {
  readonly url: string;
  /** Every setting that the functions run with. */
  readonly environment: Environment;
  /** The default sink's database, unless JOURNAL_SINKS names others. */
  readonly sinkPath: string | undefined;
  token(options?: TokenOptions): Promise<string>;
  stop(): Promise<void>;
}

type OnStop = (step: () => unknown) => void;

export async function startStack(options: StackOptions): Promise<Stack> {
  const steps: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    for (const step of steps.splice(0).reverse()) await step();
  };
  try {
    return { ...(await start(options, (step) => steps.push(step))), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function start(options: StackOptions, onStop: OnStop): Promise<Omit<Stack, "stop">> {
  const { environment: given = process.env, writeLog = (line) => process.stderr.write(line) } = options;
  const data = resolve(options.data);
  const place = placeOf(data, options, given);
  const { directory } = place;
  const { sealEveryMs = readTable(sealScheduleSettings, given).STACK_SEAL_MINUTES * 60_000 } = options;
  await refuseSecondStack(data);
  mkdirSync(directory, { recursive: true, mode: 0o700 });

  const issuer = await startIssuer(data);
  onStop(issuer.stop);
  const cluster = options.kafka ? await startKafka({ directory: join(data, "kafka") }) : undefined;
  onStop(() => cluster?.stop());

  const brokers = String(cluster?.brokers ?? options.brokers ?? "");
  const jwksUri = `${issuer.url}/jwks.json`;
  const settings = stackSettings(given, { ...place, brokers, ownBroker: Boolean(cluster), jwksUri });
  const environment = {
    ...given,
    ...settings,
    JOURNAL_LEDGER_KEY: given.JOURNAL_LEDGER_KEY?.trim() || ledgerKeyIn(data),
  };
  const logger = createLogger(readSettings(environment).JOURNAL_LOG_LEVEL, writeLog);
  const runtime = new Runtime(environment, { logger, metric: () => {} });
  onStop(() => runtime.close());

  await backUpClaims(runtime, directory);
  const { id } = await firstAnswer((await runtime.use(openParts)).log, options.kafka === true);
  onStop(await backUpSubscriptions(runtime, directory, id));
  if (options.brokers || runtime.settings.JOURNAL_LOG) onStop(joinTopic(id, data, runtime.settings));
  const schedules = { checkpointEveryMs: options.checkpointEveryMs ?? CHECKPOINT_EVERY_MS, sealEveryMs };
  const { port, startWorker } = options;
  const { url, stop } = await startServer(runtime, { port, schedules, writeLog, startWorker });
  onStop(stop);

  const token = (tokenOptions?: TokenOptions): Promise<string> => localToken(data, tokenOptions);
  const renewToken = async (): Promise<void> => writePrivate(join(data, "token"), await token());
  await renewToken();
  const renewal = setInterval(
    () => renewToken().catch((error) => logger.warn("token not renewed", { error })),
    TOKEN_EVERY_MS,
  );
  onStop(() => clearInterval(renewal));

  writePrivate(join(data, "dev.json"), JSON.stringify({ url, pid: process.pid, environment: settings }));
  onStop(() => rmSync(join(data, "dev.json"), { force: true }));
  return { url, environment, sinkPath: settings.JOURNAL_SINKS && sinkPathIn(directory), token };
}

/** A broker that we have only just started may still be recovering its partition. */
async function firstAnswer(log: Log, justStarted: boolean): Promise<LogState> {
  for (let attempts = justStarted ? 30 : 1; ; await sleep(500)) {
    try {
      return await log.describe();
    } catch (error) {
      if (!(error instanceof UnavailableError) || --attempts === 0) throw error;
    }
  }
}

async function refuseSecondStack(data: string): Promise<void> {
  let url: string;
  try {
    const running = JSON.parse(readFileSync(join(data, "dev.json"), "utf8")) as { url: string; pid: number };
    url = running.url;
    // After `kill -9` the file stays, and either the process id or the port may have a new owner.
    process.kill(running.pid, 0);
    await (await fetch(url, { signal: AbortSignal.timeout(2000) })).arrayBuffer();
  } catch {
    return;
  }
  throw new ConfigurationError(
    `A journal is already running on ${data}, at ${url}. Stop it, or choose another --data.`,
  );
}

/** One key for every log of the directory, so that a journal can move from one to another. */
function ledgerKeyIn(data: string): string {
  const file = join(data, "ledger-key");
  if (!existsSync(file)) writePrivate(file, `${randomBytes(32).toString("base64")}\n`);
  return readFileSync(file, "utf8");
}

function writePrivate(file: string, text: string): void {
  writeFileSync(`${file}.new`, text, { mode: 0o600, flush: true });
  renameSync(`${file}.new`, file);
}
