// One role for each function, with what it calls and nothing else.
import { FILES } from "../../shared/journal/checkpoint/files.ts";
import { HELD_FUNCTIONS, NOTES_FOLDER, SAVED_FOLDER } from "../../shared/server/restore/notes.ts";
import { HEADER_KEY } from "../../shared/stores/log/dynamodb/format.ts";
import { type FunctionName, opensLog, usesTable, variablesOf } from "./functions.ts";
import { makesKey, s3LocationOf } from "./ledger.ts";
import { logTableOf } from "./log-table.ts";
import type { Network } from "./network.ts";
import type { Plan } from "./plan.ts";
import { SECRET_ARN } from "./settings.ts";
import { pathOf } from "./storage.ts";
import { arn, join, PARTITION, type Resource, ref, resource, type Value } from "./template.ts";
import type { Trigger } from "./trigger.ts";

const INTERFACE_ACTIONS = [
  "CreateNetworkInterface",
  "DeleteNetworkInterface",
  "DescribeNetworkInterfaces",
  "DescribeSubnets",
  "AssignPrivateIpAddresses",
  "UnassignPrivateIpAddresses",
];

const INDEX_ACTIONS: Partial<Record<FunctionName, string[]>> = {
  commit: ["UpdateItem"],
  read: ["Query"],
  checkpoint: [
    "Query",
    "Scan",
    "PutItem",
    "UpdateItem",
    "DeleteItem",
    "BatchWriteItem",
    "DescribeContinuousBackups",
  ],
  replay: ["UpdateItem", "BatchWriteItem", "Query", "Scan"],
  restore: ["UpdateItem"],
};

/** Replay pushes, and also keeps there the entries that a sink passes over. Checkpoint only erases reasons. */
const SUBSCRIPTION_ACTIONS: Partial<Record<FunctionName, string[]>> = {
  read: ["GetItem", "PutItem", "DeleteItem"],
  checkpoint: ["GetItem", "PutItem"],
  replay: ["GetItem", "PutItem", "DeleteItem"],
  restore: ["GetItem", "PutItem", "DeleteItem"],
};

/** To stop a function, replace its instances, and start it again. */
const HOLD_ACTIONS = [
  "GetFunctionConcurrency",
  "PutFunctionConcurrency",
  "DeleteFunctionConcurrency",
  "GetFunctionConfiguration",
  "UpdateFunctionConfiguration",
];

const WRITERS: readonly FunctionName[] = ["commit", "checkpoint", "restore"];

interface Statement {
  Effect: "Allow" | "Deny";
  Action: string[];
  Resource: Value[];
  Condition?: object;
}

type Statements = (Statement | false | undefined)[];

interface RoleContext {
  readonly name: FunctionName;
  readonly plan: Plan;
  readonly network: Network;
  /** Only for replay, whose role the trigger's poller assumes. */
  readonly trigger: Trigger | undefined;
}

export function describeRole(name: FunctionName, plan: Plan, network: Network, trigger?: Trigger): Resource {
  const context = { name, plan, network, trigger: name === "replay" ? trigger : undefined };
  const logRights = usesTable(name, plan) ? logTableRights : kafkaRights;
  const kinds = [
    lambdaRights,
    logRights,
    storeRights,
    subscriptionRights,
    targetRights,
    ledgerRights,
    secretRights,
  ];
  const statements = kinds.flatMap((rights) => rights(context));
  const policy = variablesOf(name, plan, network).JOURNAL_SINKS && plan.stack.STACK_SINK_POLICY_ARN;
  const assume = {
    Effect: "Allow",
    Principal: { Service: "lambda.amazonaws.com" },
    Action: "sts:AssumeRole",
  };
  const Statement = statements.filter((statement) => statement && statement.Resource.length > 0);
  const properties = {
    AssumeRolePolicyDocument: { Version: "2012-10-17", Statement: [assume] },
    Policies: [{ PolicyName: name, PolicyDocument: { Version: "2012-10-17", Statement } }],
    ManagedPolicyArns: policy && [policy],
  };
  // Wait for the topic, so that a deploy that it refuses has not already changed the functions' permissions.
  const waits = plan.cluster !== "none" && opensLog(name) && name !== "topic";
  return resource("IAM::Role", properties, waits ? ["Topic"] : undefined);
}

function allow(service: string, actions: string[], ...resources: Value[]): Statement {
  return { Effect: "Allow", Action: actions.map((action) => `${service}:${action}`), Resource: resources };
}

function s3(path: Value): Value {
  return join`arn:${PARTITION}:s3:::${path}`;
}

function table(name: Value): Value {
  return arn("dynamodb", join`table/${name}`);
}

/**
 * A restore trims a history that begins above offset 0, and removes a log that holds something else. Whatever
 * JOURNAL_TRIM says, an erasure deletes the parts of a large item, or trims a topic behind its archive.
 */
function deletesFromLog({ name, plan }: RoleContext): boolean {
  if (name !== "checkpoint") return name === "restore";
  const trimsToErase =
    plan.clusterKind !== "serverless" && s3LocationOf(plan, "JOURNAL_ARCHIVE") !== undefined;
  return plan.settings.JOURNAL_TRIM || usesTable(name, plan) || trimsToErase;
}

/** What Lambda itself needs (logs, network interfaces), the self-invocation that continues long work, and a restore's hold. */
function lambdaRights({ name, plan, network, trigger }: RoleContext): Statements {
  const arnOf = (each: FunctionName): Value => arn("lambda", `function:${plan.name}-${each}`);
  const self = arnOf(name);
  const inVpc = opensLog(name) && network.vpc !== undefined;
  // Lambda asks for these on every resource. The function's own code is denied them.
  const actions = trigger?.group
    ? [...INTERFACE_ACTIONS, "DescribeSecurityGroups", "DescribeVpcs"]
    : INTERFACE_ACTIONS;
  const interfaces = allow("ec2", actions, "*");
  return [
    allow(
      "logs",
      ["CreateLogStream", "PutLogEvents"],
      arn("logs", `log-group:/aws/lambda/${plan.name}-${name}:*`),
    ),
    inVpc && interfaces,
    inVpc && {
      ...interfaces,
      Effect: "Deny",
      Condition: { ArnEquals: { "lambda:SourceFunctionArn": self } },
    },
    ["checkpoint", "replay", "restore"].includes(name) && allow("lambda", ["InvokeFunction"], self),
    name === "restore" && allow("lambda", HOLD_ACTIONS, ...HELD_FUNCTIONS.map(arnOf)),
  ];
}

function logTableRights(context: RoleContext): Statements {
  const { name, plan, trigger } = context;
  const log = table(logTableOf(plan) as Value);
  const writes = WRITERS.includes(name);
  const Condition = { "ForAllValues:StringEquals": { "dynamodb:LeadingKeys": [HEADER_KEY.id] } };
  const streamActions = ["DescribeStream", "GetRecords", "GetShardIterator", "ListStreams"];
  return [
    allow("dynamodb", ["GetItem", "Query", ...(writes ? ["PutItem"] : [])], log),
    // Whichever function first opens the log gives it its id.
    name !== "checkpoint" && { ...allow("dynamodb", [writes ? "UpdateItem" : "PutItem"], log), Condition },
    deletesFromLog(context) && allow("dynamodb", ["BatchWriteItem"], log),
    name === "checkpoint" && allow("dynamodb", ["UpdateItem", "DescribeContinuousBackups"], log),
    trigger?.streamArn !== undefined && allow("dynamodb", streamActions, trigger.streamArn),
  ];
}

function kafkaRights(context: RoleContext): Statements {
  const { name, plan, trigger } = context;
  const cluster = context.network.clusterArn;
  if (cluster === undefined) return [];
  if (name === "brokers") return [allow("kafka", ["GetBootstrapBrokers"], cluster)];
  if (!opensLog(name)) return [];
  const scram = plan.serviceAuth === "scram-sha-512" ? ["ListScramSecrets"] : [];
  const discovery =
    trigger && allow("kafka", ["DescribeClusterV2", "GetBootstrapBrokers", ...scram], cluster);
  // With no secret, the trigger signs in with IAM if the cluster has that on, and never falls back.
  const mayUseIam = plan.serviceAuth === "iam" || (trigger && plan.serviceAuth === "none");
  if (!mayUseIam) return [discovery];

  const within = (kind: string, item: string): Value => {
    const renamed =
      typeof cluster === "string"
        ? cluster.replace(":cluster/", `:${kind}/`)
        : { "Fn::Join": [`:${kind}/`, { "Fn::Split": [":cluster/", cluster] }] };
    return join`${renamed}/${item}`;
  };
  const writes = WRITERS.includes(name);
  const onCluster = ["Connect"];
  const onTopic = ["DescribeTopic", "DescribeTopicDynamicConfiguration"];
  if (name === "topic" || name === "restore") onTopic.push("CreateTopic", "AlterTopicDynamicConfiguration");
  if (name === "checkpoint" && plan.settings.JOURNAL_LOG_DAYS) onTopic.push("AlterTopicDynamicConfiguration");
  if (name !== "topic") onTopic.push("ReadData");
  if (writes) onTopic.push("WriteData");
  if (writes) onCluster.push("WriteDataIdempotently");
  if (trigger) onCluster.push("DescribeClusterDynamicConfiguration");
  // Kafka has one right for deleting records and for deleting the topic.
  if (deletesFromLog(context)) onTopic.push("DeleteTopic");
  // AWS lists AlterGroup as required by ReadData, although only the trigger joins a group.
  const group = within("group", trigger?.group ?? `${plan.name}-unused`);
  const role = plan.settings.KAFKA_IAM_ROLE_ARN;
  return [
    discovery,
    allow("kafka-cluster", onCluster, cluster),
    allow("kafka-cluster", onTopic, within("topic", plan.topic)),
    name !== "topic" && allow("kafka-cluster", ["DescribeGroup", "AlterGroup"], group),
    role !== undefined && allow("sts", ["AssumeRole"], role),
  ];
}

function storeRights({ name, plan, network }: RoleContext): Statements {
  const { settings, sinks } = plan;
  const { JOURNAL_CLAIMS, JOURNAL_INDEX, JOURNAL_SNAPSHOTS, JOURNAL_SINKS } = variablesOf(
    name,
    plan,
    network,
  );
  const claims = table(settings.JOURNAL_CLAIMS?.replace("dynamodb://", "") ?? ref("ClaimTable"));
  const index = table(settings.JOURNAL_INDEX?.replace("dynamodb://", "") ?? ref("IndexTable"));
  const snapshots = pathOf(settings.JOURNAL_SNAPSHOTS) ?? join`${ref("Bucket")}/snapshots`;
  const bucket = pathOf(settings.JOURNAL_SNAPSHOTS)?.split("/")[0] ?? ref("Bucket");
  const overflow = pathOf(settings.JOURNAL_SINK_OVERFLOW) ?? join`${snapshots}/sink-values`;
  const objectWrites = ["PutObject", "DeleteObject"];
  const folder = (each: string): Value => s3(join`${snapshots}/${each}/*`);
  const isRestore = name === "restore";
  const claimActions = isRestore ? ["Scan", "UpdateItem"] : ["GetItem", "PutItem", "UpdateItem"];
  // A restore changes only the item that holds a sink's state. Replay does the rest.
  const sinkActions: Partial<Record<FunctionName, string[]>> = {
    replay: ["PutItem", "UpdateItem", "DeleteItem", "Scan"],
    restore: ["UpdateItem"],
    checkpoint: ["DescribeContinuousBackups"],
  };
  const readable = name === "topic" ? folder(NOTES_FOLDER) : s3(join`${snapshots}/*`);
  return [
    JOURNAL_CLAIMS !== undefined && allow("dynamodb", claimActions, claims),
    JOURNAL_INDEX !== undefined && allow("dynamodb", ["GetItem", ...(INDEX_ACTIONS[name] ?? [])], index),
    // With a condition on the prefix, S3 would answer 403 and not 404 for a file that is not there.
    JOURNAL_SNAPSHOTS !== undefined && allow("s3", ["ListBucket"], s3(bucket)),
    JOURNAL_SNAPSHOTS !== undefined &&
      allow("s3", ["GetObject", ...(name === "checkpoint" ? objectWrites : [])], readable),
    isRestore && allow("s3", ["PutObject"], ...["heads", "erasures", NOTES_FOLDER, SAVED_FOLDER].map(folder)),
    // It registers the restored log's requests to erase, and drops those that the log has lost.
    isRestore && allow("s3", ["DeleteObject"], ...["erasures", "erased"].map(folder)),
    name === "replay" && allow("s3", objectWrites, s3(join`${snapshots}/failures/*`)),
    JOURNAL_SINKS !== undefined &&
      allow("dynamodb", ["GetItem", ...(sinkActions[name] ?? [])], ...sinks.tables.map(table)),
    name === "replay" && sinks.tables.length > 0 && allow("s3", objectWrites, s3(join`${overflow}/*`)),
    ...(name === "checkpoint" ? erasureRights(plan, snapshots, overflow) : []),
  ];
}

/** By default they share the claims' table. A claim's id is a hash, so these rights cannot read or forge one. */
function subscriptionRights({ name, plan: { settings } }: RoleContext): Statements {
  const url = settings.JOURNAL_SUBSCRIPTIONS ?? settings.JOURNAL_CLAIMS;
  const store = table(url?.replace("dynamodb://", "") ?? ref("ClaimTable"));
  const actions = SUBSCRIPTION_ACTIONS[name];
  const Condition = { "ForAllValues:StringLike": { "dynamodb:LeadingKeys": ["subscription*"] } };
  return [
    actions && { ...allow("dynamodb", actions, store), Condition },
    // A parked entry's reason can quote a value, so an erasure reports how long recovery keeps it.
    name === "checkpoint" && allow("dynamodb", ["DescribeContinuousBackups"], store),
  ];
}

function targetRights({ name, plan: { targets } }: RoleContext): Statements {
  if (name !== "replay") return [];
  const queues = targets.queues.map((queue) => arn("sqs", queue));
  const buses = targets.buses.map((bus) => arn("events", `event-bus/${bus}`));
  // A target's key is not known here, so the right is to any key, but only for what these targets hold.
  const keys = (context: string, arns: Value[]): Statement | false =>
    arns.length > 0 && {
      ...allow("kms", ["GenerateDataKey", "Decrypt"], join`arn:${PARTITION}:kms:*:*:key/*`),
      Condition: { StringEquals: { [`kms:EncryptionContext:${context}`]: arns } },
    };
  return [
    allow("sqs", ["GetQueueUrl", "SendMessage"], ...queues),
    keys("aws:sqs:arn", queues),
    allow("events", ["DescribeEventBus", "PutEvents"], ...buses),
    keys("aws:events:event-bus:arn", buses),
  ];
}

/** To destroy the old versions of the files that hold values. No role may bypass Object Lock. */
function erasureRights(plan: Plan, snapshots: Value, overflow: Value): Statements {
  const { settings, sinks } = plan;
  const archive = s3LocationOf(plan, "JOURNAL_ARCHIVE");
  const ownBucket = (url: string | undefined): string | undefined => pathOf(url)?.split("/")[0];
  const snapshotBucket = ownBucket(settings.JOURNAL_SNAPSHOTS) ?? ref("Bucket");
  const overflowBucket = ownBucket(settings.JOURNAL_SINK_OVERFLOW) ?? snapshotBucket;
  const places: { bucket: Value; folder: Value; deletes?: boolean }[] = [
    { bucket: snapshotBucket, folder: join`${snapshots}/${FILES}` },
    { bucket: snapshotBucket, folder: join`${snapshots}/failures` },
    ...(sinks.tables.length > 0
      ? [{ bucket: overflowBucket, folder: overflow, deletes: settings.JOURNAL_SINK_OVERFLOW !== undefined }]
      : []),
    ...(archive ? [{ bucket: archive.bucket, folder: join`${archive.path}/segments`, deletes: true }] : []),
  ];
  const filesOf = (some: typeof places): Value[] => some.map(({ folder }) => s3(join`${folder}/*`));
  const buckets = new Map(places.map(({ bucket }) => [JSON.stringify(bucket), s3(bucket)]));
  return [
    sinks.tables.length > 0 &&
      overflowBucket !== snapshotBucket &&
      allow("s3", ["ListBucket"], s3(overflowBucket)),
    allow("s3", ["ListBucketVersions"], ...buckets.values()),
    allow("s3", ["DeleteObject"], ...filesOf(places.filter(({ deletes }) => deletes))),
    allow("s3", ["DeleteObjectVersion", "GetObjectRetention"], ...filesOf(places)),
  ];
}

/** No role may delete from the ledger, or the archive's signed heads. */
function ledgerRights({ name, plan, network }: RoleContext): Statements {
  const variables = variablesOf(name, plan, network);
  const places = (["JOURNAL_LEDGER", "JOURNAL_ARCHIVE"] as const).flatMap(
    (setting) => (variables[setting] && s3LocationOf(plan, setting)) || [],
  );
  const buckets = new Map(places.map(({ bucket }) => [JSON.stringify(bucket), s3(bucket)]));
  const actions = name === "checkpoint" ? ["GetObject", "PutObject"] : ["GetObject"];
  return [
    allow("s3", ["ListBucket"], ...buckets.values()),
    allow("s3", actions, ...places.map(({ path }) => s3(join`${path}/*`))),
    name === "checkpoint" && makesKey(plan) && allow("secretsmanager", ["GetSecretValue"], ref("LedgerKey")),
  ];
}

function secretRights({ name, plan, network, trigger }: RoleContext): Statements {
  const variables = variablesOf(name, plan, network);
  const secrets = new Set([
    ...Object.values(variables).filter((value) => typeof value === "string" && SECRET_ARN.test(value)),
    ...(variables.JOURNAL_SINKS ? plan.sinks.secretArns : []),
    // `read` has the list of targets too, and needs only their names.
    ...(name === "replay" ? plan.targets.secretArns : []),
    ...(trigger?.secretArns ?? []),
  ] as string[]);
  if (secrets.size === 0) return [];
  // A secret's key is not known here, and MSK's SCRAM secrets always have one of their own.
  const Condition = {
    StringLike: { "kms:ViaService": "secretsmanager.*.amazonaws.com" },
    StringEquals: { "kms:EncryptionContext:SecretARN": [...secrets] },
  };
  return [
    allow("secretsmanager", ["GetSecretValue"], ...secrets),
    { ...allow("kms", ["Decrypt"], join`arn:${PARTITION}:kms:*:*:key/*`), Condition },
  ];
}
