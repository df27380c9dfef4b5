// The deployer's settings, checked before anything is built: a mistake costs seconds here, and a rollback later.
import { checkMskMode } from "../../shared/kafka/auth/msk-brokers.ts";
import { checkTopicName } from "../../shared/kafka/topic-rules.ts";
import { trimAndUnquote } from "../../shared/portable/lists.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { brokerOptions } from "../../shared/server/settings/broker-options.ts";
import { signInOf } from "../../shared/server/settings/console.ts";
import {
  type Environment,
  readTable,
  SETTINGS,
  type SecretName,
  type Settings,
} from "../../shared/server/settings/index.ts";
import { openVerifier } from "../../shared/server/verifier.ts";
import { isSecretArn } from "../../shared/stores/secret-arn.ts";
import {
  BROKER_COUNT,
  type ClusterKind,
  kindOfBroker,
  kindOfOwnCluster,
  trimFault,
  versionFault,
} from "./cluster-kinds.ts";
import { type Faults, refuseFaults } from "./faults.ts";
import { withBundledFiles } from "./files.ts";
import { SECRET_NAMES, withPlaceholders } from "./secrets.ts";
import { SECRET_ARN, STACK_SETTINGS } from "./settings.ts";
import { planSinks, type SinkPlan } from "./sinks.ts";
import { planTargets, type TargetPlan } from "./targets.ts";

/** With it, the longest function's name fits Lambda's 64 characters. */
const NAME = /^[a-z][a-z\d-]{0,52}$/i;

export interface Plan {
  /** The stack's name, which starts the name of each function. */
  readonly name: string;
  readonly topic: string;
  readonly stack: ReturnType<typeof readTable<typeof STACK_SETTINGS>>;
  readonly settings: Settings;
  /** The text of each setting that is set, to be handed to the functions. */
  readonly given: Readonly<Record<string, string>>;
  /** Absent when AWS_REGION is, and then nothing is checked against it. */
  readonly region: string | undefined;
  /** Whether the stack makes a cluster, uses the deployer's own, or has none. */
  readonly cluster: "created" | "own" | "none";
  /** Absent with no cluster, and for the deployer's own if the settings do not show its kind. */
  readonly clusterKind: ClusterKind | undefined;
  /** How work that has no caller signs in to Kafka. */
  readonly serviceAuth: string;
  readonly sinks: SinkPlan;
  readonly targets: TargetPlan;
  /** What the stack makes secrets for. */
  readonly secrets: readonly string[];
  /** By setting, the text of each file that goes into the bundles. */
  readonly files: Readonly<Record<string, string>>;
}

export function planStack(name: string, environment: Environment): Plan {
  const set = Object.entries(environment).flatMap(([key, text = ""]) =>
    trimAndUnquote(text) ? [[key, trimAndUnquote(text)]] : [],
  );
  // Sorted, so that the template's bytes do not depend on the order in which a shell lists its variables.
  const { values, secrets } = withPlaceholders(Object.fromEntries(set.sort()));
  const { values: all, files } = withBundledFiles(values);
  const given = Object.fromEntries(
    Object.entries(all).filter(([key]) => key in SETTINGS || /^SINK_/.test(key)),
  );
  const stack = readTable(STACK_SETTINGS, all);
  const ownCluster = "KAFKA_BROKERS" in given || "MSK_CLUSTER_ARN" in given;
  const cluster = stack.STACK_CLUSTER === "none" ? "none" : ownCluster ? "own" : "created";
  const runtime = new Runtime({ ...(cluster === "created" && { KAFKA_AUTH: "iam" }), ...given });
  const { settings } = runtime;
  const serviceAuth =
    (settings.KAFKA_AUTH === "caller" && settings.KAFKA_SERVICE_AUTH) || settings.KAFKA_AUTH;
  const topic = settings.JOURNAL_TOPIC ?? name;
  const sinks = planSinks(given, stack.STACK_DEFAULT_SINK);
  const clusterKind = cluster === "created" ? kindOfBroker(stack.STACK_CLUSTER) : kindOfOwnCluster(settings);
  const region = all.AWS_REGION;
  const plan: Plan = {
    name,
    topic,
    stack,
    settings,
    given,
    region,
    cluster,
    clusterKind,
    serviceAuth,
    sinks,
    targets: planTargets(given.JOURNAL_TARGETS),
    secrets,
    files,
  };

  refuseFaults([
    ...generalFaults(plan, Object.keys(all)),
    ...targetFaults(plan),
    ...{ created: createdFaults, own: ownFaults, none: noClusterFaults }[cluster](plan, all),
  ]);
  // None of these connects. They refuse what a function would refuse at its start.
  checkTopicName(topic);
  openVerifier(runtime);
  signInOf(settings);
  if (cluster === "own") brokerOptions(runtime);
  if (settings.MSK_CLUSTER_ARN) checkMskMode(settings.KAFKA_AUTH);
  return plan;
}

/** Whether replay has a sink or the index to feed, and so reports a lag. */
export function feedsAnything({ stack, sinks }: Plan): boolean {
  return stack.STACK_INDEX || Boolean(sinks.list);
}

/** Whether a commit wakes replay. The index and the metrics can wait for its schedule. */
export function hasTrigger({ stack, sinks, settings }: Plan): boolean {
  return stack.STACK_TRIGGER && Boolean(sinks.list ?? settings.JOURNAL_TARGETS);
}

function generalFaults(
  { name, settings, stack, given, clusterKind, serviceAuth }: Plan,
  names: string[],
): Faults {
  const inTheClear = SECRET_NAMES.filter((key) => {
    const value = given[key];
    return (
      value &&
      !SECRET_ARN.test(value) &&
      (isSecretArn(value) || !SETTINGS[key as SecretName].isPublic?.(value))
    );
  });
  const unknown = names.filter((key) => key.startsWith("STACK_") && !(key in STACK_SETTINGS));
  return [
    !NAME.test(name) && "The stage must be at most 34 letters, digits and dashes.",
    ...inTheClear.map(
      (key) =>
        `${key} would be readable in the template. Give a secret's complete ARN instead, or the word stack.`,
    ),
    ...unknown.map((key) => `${key} is not a setting.`),
    ...["JOURNAL_PATH", "JOURNAL_FUNCTION_PREFIX"].map(
      (key) => key in given && `${key} cannot be set on AWS.`,
    ),
    ...["JOURNAL_CLAIMS", "JOURNAL_SUBSCRIPTIONS", "JOURNAL_INDEX"].map(
      (key) => given[key]?.startsWith("sqlite:") && `${key} must be dynamodb://table on AWS.`,
    ),
    !stack.STACK_CONSOLE &&
      "CONSOLE_CLIENT_ID" in given &&
      "CONSOLE_CLIENT_ID has no effect with STACK_CONSOLE=false.",
    !stack.STACK_LEDGER &&
      names.includes("STACK_SEAL_MINUTES") &&
      "STACK_SEAL_MINUTES has no effect with STACK_LEDGER=false.",
    stack.STACK_SEAL_MINUTES > stack.STACK_CHECKPOINT_MINUTES &&
      `STACK_SEAL_MINUTES must be at most STACK_CHECKPOINT_MINUTES, ${stack.STACK_CHECKPOINT_MINUTES}, since each checkpoint run seals too.`,
    !stack.STACK_INDEX &&
      "JOURNAL_INDEX" in given &&
      "JOURNAL_INDEX names an index, and STACK_INDEX=false asks for none.",
    !stack.STACK_INDEX &&
      "JOURNAL_INDEX_FIELDS" in given &&
      "JOURNAL_INDEX_FIELDS needs the index, which STACK_INDEX=false turns off.",
    settings.JOURNAL_SNAPSHOTS?.startsWith("file:") && "JOURNAL_SNAPSHOTS must be s3://bucket/prefix on AWS.",
    serviceAuth === "gssapi" && "Kerberos needs a native module, which the functions' bundles cannot hold.",
    settings.JOURNAL_TRIM && trimFault(clusterKind),
  ];
}

function targetFaults({ targets, settings, cluster, stack }: Plan): Faults {
  const [webhook] = targets.webhooks;
  if (webhook === undefined) return [];
  return [
    !settings.JOURNAL_WEBHOOK_SECRET &&
      `Target ${webhook} is a webhook, whose messages are signed. Set JOURNAL_WEBHOOK_SECRET to stack, or to a secret's ARN.`,
    cluster === "created" &&
      stack.STACK_NAT === undefined &&
      `Target ${webhook} is a webhook, and the new VPC has no way to the internet. ` +
        "Set STACK_NAT=true, or STACK_NAT=false if every webhook is inside the VPC.",
  ];
}

function createdFaults({ settings, stack, clusterKind }: Plan, all: Environment): Faults {
  const zones = new Set(stack.STACK_ZONE_IDS);
  const serverless = clusterKind === "serverless";
  return [
    ...["STACK_SUBNET_IDS", "STACK_SECURITY_GROUP_IDS"].map(
      (key) =>
        key in all &&
        `${key} goes with a cluster of your own, or none: set MSK_CLUSTER_ARN, KAFKA_BROKERS or STACK_CLUSTER=none.`,
    ),
    (settings.KAFKA_AUTH !== "iam" || settings.KAFKA_TLS === false) &&
      "The stack's cluster takes only KAFKA_AUTH=iam over TLS. For another cluster, set MSK_CLUSTER_ARN or KAFKA_BROKERS.",
    stack.STACK_ZONE_IDS &&
      (zones.size < (serverless ? 2 : BROKER_COUNT) ||
        zones.size > 3 ||
        zones.size < stack.STACK_ZONE_IDS.length) &&
      `STACK_ZONE_IDS must be ${serverless ? "two or three different zones" : "three different zones, one for each broker"}.`,
    !serverless && stack.STACK_CLUSTER_VERSION && versionFault(clusterKind, stack.STACK_CLUSTER_VERSION),
    ...[
      serverless ? "STACK_CLUSTER_VERSION" : "STACK_CLUSTER_TAGS",
      clusterKind !== "standard" && "STACK_CLUSTER_DISK_GB",
    ].map((key) => key && key in all && `${key} has no effect with STACK_CLUSTER=${stack.STACK_CLUSTER}.`),
  ];
}

function ownFaults({ settings, stack, serviceAuth }: Plan, all: Environment): Faults {
  const msk = settings.MSK_CLUSTER_ARN !== undefined;
  const { STACK_SUBNET_IDS: subnets, STACK_SECURITY_GROUP_IDS: groups } = stack;
  return [
    (msk || subnets || groups) &&
      !(subnets && groups) &&
      "A cluster in a VPC needs both STACK_SUBNET_IDS and STACK_SECURITY_GROUP_IDS.",
    serviceAuth === "iam" && !msk && "KAFKA_AUTH=iam needs MSK_CLUSTER_ARN, which the roles name.",
    msk && !("KAFKA_AUTH" in all) && "With MSK_CLUSTER_ARN, say how to sign in: set KAFKA_AUTH.",
    msk &&
      settings.KAFKA_TLS === false &&
      serviceAuth !== "none" &&
      `MSK takes KAFKA_AUTH=${serviceAuth} only over TLS. Remove KAFKA_TLS=false.`,
    ...ownNetworkFaults(stack),
    ...Object.keys(all)
      .filter((key) => /^STACK_(VPC_CIDR|ZONE_IDS|NAT|CLUSTER)/.test(key) && key in STACK_SETTINGS)
      .map((key) => `${key} has no effect with a cluster of your own.`),
  ];
}

function noClusterFaults({ stack }: Plan, all: Environment): Faults {
  const forCluster = /^(KAFKA_|MSK_|STACK_(VPC_CIDR|ZONE_IDS|NAT|CLUSTER_|TRIGGER_SECRET))/;
  return [
    !stack.STACK_SUBNET_IDS !== !stack.STACK_SECURITY_GROUP_IDS &&
      "Functions in a VPC need both STACK_SUBNET_IDS and STACK_SECURITY_GROUP_IDS.",
    ...ownNetworkFaults(stack),
    ...Object.keys(all)
      .filter((key) => forCluster.test(key) && (key in SETTINGS || key in STACK_SETTINGS))
      .map((key) => `${key} has no effect with STACK_CLUSTER=none, which makes no cluster and no VPC.`),
  ];
}

function ownNetworkFaults({
  STACK_SUBNET_IDS: subnets,
  STACK_SECURITY_GROUP_IDS: groups,
}: Plan["stack"]): Faults {
  return [
    subnets && subnets.length > 16 && "Lambda takes at most 16 subnets in STACK_SUBNET_IDS.",
    groups && groups.length > 5 && "Lambda takes at most 5 groups in STACK_SECURITY_GROUP_IDS.",
  ];
}
