// The event source mapping that hands new records to replay.

import { createHash } from "node:crypto";
import { ConfigurationError } from "../../shared/journal/errors.ts";
import { HEADER_KEY } from "../../shared/stores/log/dynamodb/format.ts";
import { type Faults, refuseFaults } from "./faults.ts";
import { logStreamOf } from "./log-table.ts";
import type { Network } from "./network.ts";
import { hasTrigger, type Plan } from "./plan.ts";
import { inOtherRegions } from "./region.ts";
import { functionId, type Resource, ref, resource, type Value } from "./template.ts";

const CREDENTIAL_TYPES: Record<string, string | undefined> = {
  "scram-sha-256": "SASL_SCRAM_256_AUTH",
  "scram-sha-512": "SASL_SCRAM_512_AUTH",
  plain: "BASIC_AUTH",
  mtls: "CLIENT_CERTIFICATE_TLS_AUTH",
  oauthbearer: "OAUTHBEARER_AUTH",
};

const SASL_EXTENSION_TYPES = {
  logicalCluster: "OAUTHBEARER_LOGICAL_CLUSTER",
  identityPoolId: "OAUTHBEARER_IDENTITY_POOL",
};

/** The scheduled run has done whatever an older event would ask for. It is also the least that Lambda allows. */
const MAX_EVENT_AGE_SECONDS = 60;

const MAX_BROKERS = 10;
const WITHOUT_TRIGGER = "Change that, or set STACK_TRIGGER=false to replay once a minute only.";

export interface Trigger {
  /** Each kind has its own, so that a move to Kafka makes a new mapping and then deletes the old one. */
  readonly id: string;
  readonly resource: Resource;
  /** The consumer group of a topic's trigger. */
  readonly group?: string;
  /** The source of a table's trigger. */
  readonly streamArn?: Value;
  /** What Lambda's poller reads with replay's role. */
  readonly secretArns: string[];
}

export function describeTrigger(plan: Plan, network: Network): Trigger | undefined {
  if (!hasTrigger(plan)) return undefined;
  const streamArn = logStreamOf(plan);
  return streamArn ? streamTrigger(streamArn) : kafkaTrigger(plan, network);
}

/**
 * An event only wakes replay, which reads the log from each sink's own position. So a dropped event loses nothing,
 * where retrying it would hold back all later ones for up to a day.
 */
function streamTrigger(streamArn: Value): Trigger {
  // Trimming only changes and removes items. Replay writes none but the header, so it cannot wake itself.
  const newItems = {
    eventName: ["INSERT"],
    dynamodb: { Keys: { id: { S: [{ prefix: `${HEADER_KEY.id}:` }] } } },
  };
  return {
    id: "LogTrigger",
    resource: resource("Lambda::EventSourceMapping", {
      FunctionName: ref(functionId("replay")),
      EventSourceArn: streamArn,
      StartingPosition: "LATEST",
      BatchSize: 1000,
      FilterCriteria: { Filters: [{ Pattern: JSON.stringify(newItems) }] },
      MaximumRetryAttempts: 0,
      MaximumRecordAgeInSeconds: MAX_EVENT_AGE_SECONDS,
    }),
    streamArn,
    secretArns: [],
  };
}

function kafkaTrigger(plan: Plan, { clusterArn }: Network): Trigger {
  const { KAFKA_BROKERS, MSK_CLUSTER_ARN } = plan.settings;
  const access = Object.entries({
    ...credentials(plan),
    ...(!clusterArn && selfManagedAccess(plan)),
  }).flatMap(([Type, uris]) => [uris ?? []].flat().map((URI) => ({ Type, URI })));
  refuseFaults(triggerFaults(plan, access).map((fault) => fault && `${fault}. ${WITHOUT_TRIGGER}`));
  // A new source replaces the mapping, and Lambda refuses two mappings with one group, even for a moment.
  const source = JSON.stringify([MSK_CLUSTER_ARN ?? KAFKA_BROKERS, plan.topic]);
  const group = `${plan.name}-replay-${createHash("sha256").update(source).digest("hex").slice(0, 8)}`;
  const properties = {
    FunctionName: ref(functionId("replay")),
    Topics: [plan.topic],
    // No filter, failure destination, retry limit or partial response: each of them can skip a record.
    StartingPosition: "TRIM_HORIZON",
    BatchSize: 1000,
    SourceAccessConfigurations: access.length > 0 ? access : undefined,
    ...(clusterArn
      ? { EventSourceArn: clusterArn, AmazonManagedKafkaEventSourceConfig: { ConsumerGroupId: group } }
      : {
          SelfManagedEventSource: {
            Endpoints: { KafkaBootstrapServers: KAFKA_BROKERS?.slice(0, MAX_BROKERS) },
          },
          SelfManagedKafkaEventSourceConfig: { ConsumerGroupId: group },
        }),
  };
  return {
    id: "ReplayTrigger",
    resource: resource("Lambda::EventSourceMapping", properties),
    group,
    secretArns: access.map(({ URI }) => URI).filter((uri) => uri.includes(":secretsmanager:")),
  };
}

/** What the functions support and the poller does not. Lambda reports it late, or only in the mapping's state. */
function triggerFaults(
  { settings, stack, serviceAuth, topic, region }: Plan,
  access: { Type: string; URI: string }[],
): Faults {
  const { KAFKA_TLS, KAFKA_BROKERS, MSK_CLUSTER_ARN } = settings;
  const arns = [...access.map(({ URI }) => URI), MSK_CLUSTER_ARN ?? ""];
  const brokers = MSK_CLUSTER_ARN ? [] : (KAFKA_BROKERS ?? []).slice(0, MAX_BROKERS);
  return [
    KAFKA_TLS === false &&
      serviceAuth !== "none" &&
      `Lambda's Kafka trigger signs in with ${serviceAuth} only over TLS, and KAFKA_TLS is false`,
    serviceAuth === "none" &&
      !MSK_CLUSTER_ARN &&
      !stack.STACK_SUBNET_IDS &&
      "Lambda's Kafka trigger must sign in to brokers on the internet, and KAFKA_AUTH is none",
    ...inOtherRegions(arns, region).map(
      (arn) => `Lambda's Kafka trigger reaches only its own region, ${region}, and ${arn} is not in it`,
    ),
    brokers.some((broker) => /[[_]/.test(broker)) &&
      "Lambda's Kafka trigger takes no IPv6 address or underscore in KAFKA_BROKERS",
    !/^[^.]./.test(topic) &&
      "Lambda's Kafka trigger takes no JOURNAL_TOPIC of one character, or with a dot first",
    ...access.map(
      ({ Type, URI }) =>
        URI.length > 200 && `Lambda's Kafka trigger takes at most 200 characters for ${Type}`,
    ),
  ];
}

type Access = Record<string, string | string[] | undefined>;

/** The poller takes one JSON secret. Where the functions' own secret has that shape, it serves both. */
function credentials({ serviceAuth, settings, stack }: Plan): Access {
  const type = CREDENTIAL_TYPES[serviceAuth];
  if (type === undefined) return {};
  const shared = {
    mtls: settings.KAFKA_TLS_KEY ? undefined : settings.KAFKA_TLS_CERT,
    oauthbearer: undefined,
    password: settings.KAFKA_USERNAME ? undefined : settings.KAFKA_PASSWORD,
  }[serviceAuth === "mtls" || serviceAuth === "oauthbearer" ? serviceAuth : "password"];
  const secret = stack.STACK_TRIGGER_SECRET_ARN ?? shared;
  if (secret !== undefined) return { [type]: secret };
  throw new ConfigurationError(
    `Lambda's Kafka trigger needs its ${serviceAuth} credentials as one JSON secret. ` +
      "Set STACK_TRIGGER_SECRET_ARN, or STACK_TRIGGER=false to replay once a minute only.",
  );
}

/** For MSK, Lambda finds all of this by itself. */
function selfManagedAccess({ serviceAuth, settings, stack }: Plan): Access {
  const extensions = Object.entries(SASL_EXTENSION_TYPES).map(([name, type]) => [
    type,
    settings.KAFKA_OAUTH_EXTENSIONS?.[name],
  ]);
  return {
    VPC_SUBNET: stack.STACK_SUBNET_IDS?.map((id) => `subnet:${id}`),
    VPC_SECURITY_GROUP: stack.STACK_SECURITY_GROUP_IDS?.map((id) => `security_group:${id}`),
    SERVER_ROOT_CA_CERTIFICATE: settings.KAFKA_TLS_CA,
    ...(serviceAuth === "oauthbearer" && {
      OAUTHBEARER_SCOPE: settings.KAFKA_OAUTH_SCOPE,
      OAUTHBEARER_AUDIENCE: settings.KAFKA_OAUTH_AUDIENCE,
      ...Object.fromEntries(extensions),
    }),
  };
}
