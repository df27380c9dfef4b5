// Each function's size, settings and events.
import { KEEP_ACTIVE_EVENT } from "../../shared/server/lambda/keep-active.ts";
import { SEAL_EVENT } from "../../shared/server/tasks/sealing.ts";
import { routeEvents } from "./api.ts";
import { edgeUrl } from "./edge/distribution.ts";
import { FILES_FOLDER } from "./files.ts";
import { ledgerVariables, s3LocationOf } from "./ledger.ts";
import { logTableOf } from "./log-table.ts";
import type { Network } from "./network.ts";
import type { Plan } from "./plan.ts";
import { attribute, capitalized, join, ref, type Value } from "./template.ts";

interface FunctionSpec {
  readonly memorySize: number;
  readonly timeout: number;
  /** Matches the settings that it gets, besides the topic and the log level. */
  readonly reads: RegExp;
  /** Only if it opens the log: what it reserves if STACK_CONCURRENCY is set. "setting" means that value, and 0 nothing. */
  readonly instances?: number | "setting";
}

export const FUNCTIONS = {
  authorizer: { memorySize: 512, timeout: 10, reads: /^AUTH_/ },
  metadata: {
    memorySize: 256,
    timeout: 10,
    reads: /^AUTH_(ISSUER|AUDIENCE|PROFILE|OTHER_ISSUERS|RESOURCE)$/,
  },
  console: { memorySize: 256, timeout: 10, reads: /^(CONSOLE_|AUTH_(ISSUER|AUDIENCE|PROFILE)$)/ },
  // Within the gateway's 30 s, so that the function's own answer is the one that the caller gets.
  commit: {
    memorySize: 1024,
    timeout: 29,
    instances: "setting",
    reads: /^(KAFKA|MSK|JOURNAL_(LOG$|CLAIM|COMMIT|INDEX|SCHEMAS|SKIP))/,
  },
  read: {
    memorySize: 1024,
    timeout: 29,
    instances: "setting",
    reads:
      /^(KAFKA|MSK|SINK_|JOURNAL_(LOG$|LOG_READS|INDEX|SNAPSHOTS|LEDGER$|ARCHIVE|SINKS|SKIP|SUBSCRIPTIONS|TARGETS))/,
  },
  // It trims behind the sinks, the index and the subscriptions, and erases from every store.
  checkpoint: {
    memorySize: 1024,
    timeout: 900,
    instances: 10,
    reads:
      /^(KAFKA|MSK|SINK_|JOURNAL_(LOG$|LOG_DAYS|SNAPSHOTS|CHECKPOINTS|LEDGER|ARCHIVE|TRIM|ERASE|CLAIM|COMMIT|INDEX|SINK|FUNCTION|SKIP|SUBSCRIPTIONS))/,
  },
  // Lambda's Kafka trigger allows 14 minutes. With 20 instances, overlapping scheduled runs still leave it one.
  replay: {
    memorySize: 1024,
    timeout: 840,
    instances: 20,
    reads:
      /^(KAFKA|MSK|SINK_|JOURNAL_(LOG$|COMMIT|INDEX|SNAPSHOTS|CHECKPOINTS_FROM|ARCHIVE|SINK|FUNCTION|SKIP|SUBSCRIPTIONS|TARGETS|WEBHOOK))/,
  },
  // It runs so rarely that a reservation would only use up the account's quota.
  restore: {
    memorySize: 1024,
    timeout: 900,
    instances: 0,
    reads:
      /^(KAFKA|MSK|SINK_|JOURNAL_(LOG$|CLAIMS|COMMIT|INDEX|SNAPSHOTS|CHECKPOINTS_FROM|LEDGER$|ARCHIVE|SINKS|FUNCTION|SKIP|SUBSCRIPTIONS))/,
  },
  // The notes of a restore, which tell it the new topic's id, are kept with the snapshots.
  topic: { memorySize: 512, timeout: 300, instances: 2, reads: /^(KAFKA|MSK|JOURNAL_SNAPSHOTS)/ },
  brokers: { memorySize: 512, timeout: 120, reads: /^(MSK_CLUSTER_ARN|KAFKA_AUTH|KAFKA_TLS)$/ },
} as const satisfies Record<string, FunctionSpec>;

export type FunctionName = keyof typeof FUNCTIONS;
export type Variables = Record<string, Value | undefined>;

/** Lambda has RDS's certificate authorities in this file. Node loads it only on request, since it slows the start. */
const AMAZON_AUTHORITIES = "/var/runtime/ca-cert.pem";

const PER_REQUEST: readonly FunctionName[] = ["authorizer", "metadata", "console", "commit", "read"];

export function findsBrokers({ cluster, settings }: Plan): boolean {
  return cluster !== "none" && settings.KAFKA_BROKERS === undefined;
}

export function functionNames(plan: Plan): FunctionName[] {
  const isNeeded: Partial<Record<FunctionName, boolean>> = {
    console: plan.stack.STACK_CONSOLE,
    restore: plan.stack.STACK_RESTORE && s3LocationOf(plan, "JOURNAL_ARCHIVE") !== undefined,
    topic: plan.cluster !== "none",
    brokers: findsBrokers(plan),
  };
  return (Object.keys(FUNCTIONS) as FunctionName[]).filter((name) => isNeeded[name] ?? true);
}

/** These run in the VPC, if there is one. */
export function opensLog(name: FunctionName): boolean {
  return "instances" in FUNCTIONS[name];
}

/** During a move, the topic is made while the other functions still use the table. */
export function usesTable(name: FunctionName, plan: Plan): boolean {
  return logTableOf(plan) !== undefined && FUNCTIONS[name].reads.test("JOURNAL_LOG");
}

/** The deployer's settings, and those that only the stack can know. */
export function allVariables(plan: Plan, network: Network): Variables {
  const snapshots =
    plan.settings.JOURNAL_SNAPSHOTS?.replace(/\/+$/, "") ?? join`s3://${ref("Bucket")}/snapshots`;
  const table = logTableOf(plan);
  const claims = plan.settings.JOURNAL_CLAIMS ?? join`dynamodb://${ref("ClaimTable")}`;
  return {
    JOURNAL_LOG: table && join`dynamodb://${table}`,
    JOURNAL_CLAIMS: claims,
    JOURNAL_SUBSCRIPTIONS: claims,
    JOURNAL_INDEX: plan.stack.STACK_INDEX ? join`dynamodb://${ref("IndexTable")}` : undefined,
    KAFKA_BROKERS: attribute("Brokers", "List"),
    // Every Kafka client reads gzip, where some need a plug-in for zstd.
    KAFKA_COMPRESSION: "gzip",
    AUTH_RESOURCE: edgeUrl(plan),
    ...plan.given,
    KAFKA_AUTH: plan.settings.KAFKA_AUTH,
    MSK_CLUSTER_ARN: network.clusterArn,
    JOURNAL_TOPIC: plan.topic,
    JOURNAL_SNAPSHOTS: snapshots,
    ...ledgerVariables(plan),
    JOURNAL_SINKS: plan.sinks.list,
    JOURNAL_FUNCTION_PREFIX: `${plan.name}-`,
  };
}

export function variablesOf(name: FunctionName, plan: Plan, network: Network): Variables {
  // Only commits and a restore's batches are large enough to be compressed.
  const compresses = name === "commit" || name === "restore";
  const isUnused = (key: string): boolean => {
    // The claims' table is the default, and a deployed function may have no room to name it twice.
    if (key === "JOURNAL_SUBSCRIPTIONS")
      return !plan.given[key] && FUNCTIONS[name].reads.test("JOURNAL_CLAIMS");
    return usesTable(name, plan) ? /^(KAFKA|MSK)_/.test(key) : key === "KAFKA_COMPRESSION" && !compresses;
  };
  const isWanted = (key: string): boolean =>
    (FUNCTIONS[name].reads.test(key) && !isUnused(key)) || /^JOURNAL_(TOPIC|LOG_LEVEL)$/.test(key);
  const variables = Object.fromEntries(
    Object.entries(allVariables(plan, network)).filter(
      ([key, value]) => value !== undefined && isWanted(key),
    ),
  );
  const mayUseRds = variables.JOURNAL_SINKS && plan.sinks.mayUseRds;
  return mayUseRds ? { ...variables, NODE_EXTRA_CA_CERTS: AMAZON_AUTHORITIES } : variables;
}

/** A rule's logical id comes from its place in the list, so a new one goes last. */
function schedulesOf(name: FunctionName, plan: Plan, { vpc }: Network): object[] {
  const every = (minutes: number): string => `rate(${minutes} ${minutes === 1 ? "minute" : "minutes"})`;
  // Even with nothing to feed, since a subscription can be made at any time, and replay reports on those.
  if (name === "replay") return [{ schedule: every(1) }];
  if (name !== "checkpoint") {
    return vpc && opensLog(name) ? [{ schedule: { rate: "rate(1 day)", input: KEEP_ACTIVE_EVENT } }] : [];
  }
  const { STACK_CHECKPOINT_MINUTES: checkpoints, STACK_SEAL_MINUTES: seals, STACK_LEDGER } = plan.stack;
  return [
    { schedule: every(checkpoints) },
    ...(STACK_LEDGER && seals < checkpoints ? [{ schedule: { rate: every(seals), input: SEAL_EVENT } }] : []),
  ];
}

export function describeFunction(name: FunctionName, plan: Plan, network: Network): object {
  const { memorySize, timeout, instances }: FunctionSpec = FUNCTIONS[name];
  const { STACK_CONCURRENCY: concurrency } = plan.stack;
  const environment = variablesOf(name, plan, network);
  const isQuiet = PER_REQUEST.includes(name) && !plan.stack.STACK_INVOCATION_LOGS;
  const hasFiles = Object.keys(plan.files).some((key) => key in environment);
  const folders = [
    name,
    ...(environment.JOURNAL_SINKS ? ["sinks"] : []),
    ...(hasFiles ? [FILES_FOLDER] : []),
  ];
  return {
    handler: `dist/functions/${name}/index.handler`,
    package: { patterns: folders.map((folder) => `dist/functions/${folder}/**`) },
    role: attribute(`${capitalized(name)}Role`, "Arn"),
    memorySize,
    timeout,
    environment,
    // Lambda's own three lines for each invocation are most of a request's logs. At WARN it logs only failures.
    logs: isQuiet ? { logFormat: "JSON", systemLogLevel: "WARN", applicationLogLevel: "INFO" } : undefined,
    events: [...routeEvents(name), ...schedulesOf(name, plan, network)],
    // Long work continues by invoking the function again, and Lambda would otherwise stop the chain at about 16.
    recursiveLoop: environment.JOURNAL_FUNCTION_PREFIX && "Allow",
    ...(opensLog(name) && {
      vpc: network.vpc,
      reservedConcurrency: (concurrency && (instances === "setting" ? concurrency : instances)) || undefined,
      // `topic` needs the network to answer, even on removal. The others depend on it through their roles.
      dependsOn: name === "topic" ? network.paths : undefined,
    }),
  };
}
