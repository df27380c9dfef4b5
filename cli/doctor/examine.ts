// Every check, in the order that a request meets the parts. None commits anything or creates a topic.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { stuckCheckpoints, stuckLedgerOf } from "../../shared/client/display/stuck.ts";
import { JournalClient, type Status } from "../../shared/client/index.ts";
import { openStores } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { SETTINGS } from "../../shared/server/settings/index.ts";
import { type Endpoint, findEndpoint } from "../endpoint.ts";
import { codeOf } from "../failure.ts";
import type { ConnectionOptions } from "../options.ts";
import { checkAuth } from "./auth.ts";
import { checkDisks } from "./disk.ts";
import { checkErasure } from "./erasure.ts";
import { type Finding, failed, ok, skipped, warning } from "./finding.ts";
import { checkLedger } from "./ledger.ts";
import { checkLog } from "./log.ts";
import { checkRetention } from "./retention.ts";
import { checkSchemas, historyAtApi, historyInLog, trySchemas } from "./schemas.ts";
import { checkSinks } from "./sinks.ts";
import { checkStores, failedCheckpoints } from "./stores.ts";
import { checkSubscriptions } from "./subscriptions.ts";

const COMMAND_SETTINGS = ["JOURNAL_URL", "JOURNAL_TOKEN"];
const FIX_SETTING =
  "Correct it in the environment or in .env. docs/reference/settings.md lists every setting.";

export async function* examine(
  options: ConnectionOptions & { schemas?: string },
  givenToken: string | undefined,
): AsyncGenerator<Finding> {
  let target: Endpoint | undefined;
  let runtime: Runtime;
  try {
    target = findEndpoint(options);
    // `journal dev` does not record a JOURNAL_SINKS that it was given, and this shell's may differ.
    const ofDev = target?.dev && { JOURNAL_SINKS: "", ...target.dev.environment };
    const environment = { ...process.env, ...ofDev };
    runtime = new Runtime(environment, { logger: createLogger("silent"), metric: () => {} });
    await runtime.use(openStores);
  } catch (error) {
    return yield failed("settings", error, FIX_SETTING);
  }
  try {
    yield* checkSettings(runtime, target);
    yield* checkSchemas(runtime);
    const { dev } = target ?? {};
    const token =
      givenToken ?? (dev?.environment.AUTH_ISSUER && readFileSync(join(dev.data, "token"), "utf8"));
    yield* checkAuth(runtime, token, URL.parse(target?.url ?? "")?.origin);
    const status = yield* checkApi(target, token);
    yield* checkDisks(runtime.settings);
    const hasLog = yield* checkLog(runtime);
    const stuck = status?.checkpointError && stuckCheckpoints(status.checkpointError);
    if (hasLog) yield* checkStores(runtime, stuck);
    else if (stuck) yield failedCheckpoints(stuck);
    yield* checkLedger(hasLog ? runtime : undefined, status && stuckLedgerOf(status));
    yield* checkSinks(hasLog ? runtime : undefined, status, dev !== undefined);
    // A deployed stack's log is out of reach, and its API is not.
    const client = target && status && new JournalClient({ url: target.url, token: token ?? "" });
    yield* checkSubscriptions(runtime, { hasLog, isDev: dev !== undefined, status, client });
    yield* checkErasure(runtime, hasLog, client);
    yield* checkRetention(runtime, hasLog, client);
    if (options.schemas === undefined) return;
    yield* trySchemas(options.schemas, hasLog ? historyInLog(runtime) : client && historyAtApi(client));
  } finally {
    await runtime.close();
  }
}

function* checkSettings({ environment }: Runtime, target: Endpoint | undefined): Generator<Finding> {
  const names = Object.keys(environment).filter((name) => environment[name]?.trim());
  if (!target && !names.some((name) => name in SETTINGS)) {
    const fix = "Start `journal dev`, or set JOURNAL_URL, or the journal's own settings.";
    yield failed("settings", "Nothing is set, and no journal is running here.", fix);
  } else {
    yield ok(
      "settings",
      target?.dev ? `Those of \`journal dev\` on ${target.dev.data}` : "Every value is valid.",
    );
  }
  for (const name of names) {
    if (!/^(JOURNAL|AUTH|KAFKA|MSK)_/.test(name) || name in SETTINGS || COMMAND_SETTINGS.includes(name)) {
      continue;
    }
    yield warning(
      "settings",
      `${name} is not a setting of the journal.`,
      "If it is meant as one, check its spelling.",
    );
  }
}

/** Returns the journal's status, if the token may read it. */
async function* checkApi(
  target: Endpoint | undefined,
  token: string | undefined,
): AsyncGenerator<Finding, Status | undefined> {
  if (!target) return yield skipped("api", "JOURNAL_URL is not set, and no `journal dev` is running.");
  const { url } = target;
  let issuers = "";
  try {
    const client = new JournalClient({ url, token: token ?? "", retryForMs: 0 });
    issuers = (await client.metadata()).authorization_servers?.join(" or ") ?? "";
    if (token === undefined) return yield ok("api", `${url} answers. Set JOURNAL_TOKEN to try a read.`);
    const status = await client.status();
    yield ok("api", `${url} takes the token; the tail is ${status.tail}.`);
    return status;
  } catch (error) {
    const code = codeOf(error);
    if (code === "insufficient_scope") {
      return yield ok("api", `${url} takes the token, though not for reading the whole journal.`);
    }
    const fix =
      code === "unauthorized"
        ? `Get a new token${issuers && ` from ${issuers}`}. With the journal's AUTH_ settings, the token check says why.`
        : "Check JOURNAL_URL, and that the journal is running.";
    yield failed("api", error, fix);
    return undefined;
  }
}
