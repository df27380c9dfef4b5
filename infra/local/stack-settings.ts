// The settings that the local stack gives its functions.

import { createHash } from "node:crypto";
import { basename, join, resolve } from "node:path";
import { ConfigurationError } from "../../shared/journal/errors.ts";
import { withDefaultStores } from "../../shared/library/stores.ts";
import {
  type Environment,
  readSettings,
  SETTINGS,
  type Settings,
} from "../../shared/server/settings/index.ts";
import { isInline } from "../../shared/server/settings/schemas.ts";
import { localPathOf } from "../../shared/stores/local-paths.ts";
import { tableOf } from "../../shared/stores/on-demand.ts";
import { LOCAL_AUDIENCE, LOCAL_ISSUER } from "./issuer.ts";

export interface LogChoice {
  /** Start Apache Kafka for the log. */
  kafka?: boolean | undefined;
  /** Use these brokers for the log: `host:port`, comma-separated. */
  brokers?: string | readonly string[] | undefined;
  topic?: string | undefined;
  /** Keep the log in `dynamodb://table` or `sqlite:path`. */
  log?: string | undefined;
}

/** Checks the value of --log, and makes its path absolute. */
export function logNamed(url: string): string {
  if (tableOf(url)) return url;
  const path = /^sqlite:(.+)$/s.exec(url)?.[1];
  if (path && path !== ":memory:") return `sqlite:${resolve(path)}`;
  throw new ConfigurationError("--log must be dynamodb://table or sqlite:path.");
}

/** Each log has a directory of its own, since sinks, snapshots and claims belong to one journal. */
export function placeOf(
  data: string,
  choice: LogChoice,
  given: Environment,
): { directory: string; topic: string; log?: string } {
  const { kafka, brokers } = choice;
  if (choice.log !== undefined && (kafka || brokers))
    throw new ConfigurationError("Choose --log or Kafka, not both.");
  if (kafka && brokers) throw new ConfigurationError("Choose --kafka or --brokers, not both.");
  if (!kafka && !brokers) {
    if (choice.topic) throw new ConfigurationError("--topic needs --kafka or --brokers.");
    const log = choice.log === undefined ? undefined : logNamed(choice.log);
    if (!log || log === `sqlite:${join(data, "journal.db")}`) return { directory: data, topic: "" };
    const hash = createHash("sha256").update(log).digest("hex").slice(0, 8);
    const name = tableOf(log) ? `table-${tableOf(log)}` : `file-${basename(log)}-${hash}`;
    return { directory: join(data, name), topic: "", log };
  }
  const { JOURNAL_TOPIC: topic = "journal" } = readSettings({
    JOURNAL_TOPIC: choice.topic ?? given.JOURNAL_TOPIC,
  });
  return { directory: join(data, `${kafka ? "kafka" : "topic"}-${topic}`), topic };
}

/** The settings that override `given`. An empty value unsets. It holds no secret, so it can be written to a file. */
export function stackSettings(
  given: Environment,
  local: {
    directory: string;
    topic: string;
    log?: string | undefined;
    brokers: string;
    ownBroker: boolean;
    jwksUri: string;
  },
): Record<string, string> {
  const { directory, topic, brokers, log = "" } = local;
  const settings: Record<string, string> = {};
  const read = <Name extends keyof Settings>(name: Name): Settings[Name] =>
    readSettings({ [name]: given[name] })[name];
  // Unless --brokers asks for it, a production cluster named in `.env` is left alone.
  if (local.ownBroker || !brokers) {
    for (const name of Object.keys(SETTINGS)) if (/^(KAFKA|MSK)_/.test(name)) settings[name] = "";
    settings.KAFKA_COMPRESSION = given.KAFKA_COMPRESSION ?? "";
  }
  const path = brokers || log ? "" : join(directory, "journal.db");
  // So is a production table, unless --log names it.
  Object.assign(settings, {
    JOURNAL_TOPIC: topic,
    KAFKA_BROKERS: brokers,
    JOURNAL_PATH: path,
    JOURNAL_LOG: log,
  });
  const own = withDefaultStores({ log: path ? `sqlite:${path}` : log });
  const stores = {
    JOURNAL_CLAIMS: own.claims ?? `sqlite:${join(directory, "claims.db")}`,
    // With the claims.
    JOURNAL_SUBSCRIPTIONS: "",
    JOURNAL_INDEX: own.index ?? `sqlite:${join(directory, "index.db")}`,
    JOURNAL_SNAPSHOTS: `file:${join(directory, "snapshots")}`,
    JOURNAL_LEDGER: `file:${join(directory, "ledger")}`,
    // Trimming is meant to delete, so it turns the default archive off.
    JOURNAL_ARCHIVE: read("JOURNAL_TRIM") ? "" : `file:${join(directory, "archive")}`,
  };
  const defaults = {
    ...stores,
    JOURNAL_SINKS: `local=sqlite:${sinkPathIn(directory)}`,
    JOURNAL_LOG_LEVEL: "warn",
  };
  // So that `journal doctor` checks what this stack was given, from any shell and any directory.
  for (const name of Object.keys(stores) as (keyof typeof stores)[]) {
    const url = read(name);
    const path = localPathOf(url);
    if (url) settings[name] = path ? `${url.split(":")[0]}:${resolve(path)}` : url;
  }
  const schemas = read("JOURNAL_SCHEMAS") ?? "";
  settings.JOURNAL_SCHEMAS = schemas === "" || isInline(schemas) ? schemas : resolve(schemas);
  for (const name of [
    "JOURNAL_SKIP_OFFSETS",
    "JOURNAL_CHECKPOINTS_FROM",
    "JOURNAL_LEDGER_TAKE_OVER",
    "STACK_SEAL_MINUTES",
  ])
    settings[name] = given[name] ?? "";
  for (const [name, value] of Object.entries(defaults)) if (!given[name]?.trim()) settings[name] = value;
  if (!given.AUTH_ISSUER?.trim()) {
    Object.assign(settings, {
      AUTH_ISSUER: LOCAL_ISSUER,
      AUTH_AUDIENCE: LOCAL_AUDIENCE,
      AUTH_JWKS_URI: local.jwksUri,
      AUTH_JWKS: "",
    });
  }
  return settings;
}

export function sinkPathIn(directory: string): string {
  return join(directory, "sink.db");
}
