// The construct's properties, and the settings that they stand for.

import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import type { ISecurityGroup, IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import type { IEventBus } from "aws-cdk-lib/aws-events";
import type { IManagedPolicy } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import { ConfigurationError } from "../../../shared/journal/errors.ts";
import { SETTINGS, type SecretName } from "../../../shared/server/settings/index.ts";
import { refuseFaults } from "../faults.ts";
import { STACK_SETTINGS } from "../settings.ts";
import type { StandIns } from "./stand-ins.ts";

type Table = typeof SETTINGS & typeof STACK_SETTINGS;
type ValueOf<Parsed> = [Parsed] extends [boolean] ? boolean : [Parsed] extends [number] ? number : string;

/** The settings of docs/reference/stack.md and docs/reference/settings.md, by name. */
export type JournalSettings = {
  readonly [Name in keyof Table]?: Name extends SecretName | "STACK_TRIGGER_SECRET_ARN"
    ? string | ISecret
    : ValueOf<NonNullable<Table[Name]["fallback"]>>;
} & { readonly [name: `SINK_${string}`]: string | ISecret };

export interface JournalProps {
  /** Names the functions, the cluster and the topic `serverless-journal-<stage>`. Unique in an account and region. */
  readonly stage: string;
  /** The URL of the issuer of access tokens. */
  readonly issuer: string;
  /** The audience that tokens must name. */
  readonly audience: string;
  /**
   * `"none"` keeps the log in DynamoDB. `"serverless"` or a broker type makes a cluster and its VPC. A cluster of your
   * own, such as a `CfnCluster`, needs `vpc` and the setting `KAFKA_AUTH`.
   * @default "none" with `logTable`, and otherwise "serverless"
   */
  readonly cluster?:
    | "none"
    | "serverless"
    | `${"kafka" | "express"}.${string}`
    | { readonly attrArn: string; readonly cfnResourceType: string }
    | { readonly clusterArn: string };
  /** Where the functions run, with a cluster of your own or none. It needs `securityGroups`. */
  readonly vpc?: IVpc;
  /** @default the VPC's private subnets */
  readonly vpcSubnets?: SubnetSelection;
  readonly securityGroups?: readonly ISecurityGroup[];
  /** Has the keys `id`, a string, and `at`, a number. Also a stream, and time to live on `ttl`. */
  readonly logTable?: ITable;
  /** For idempotency keys. Has the key `id`, a string, and time to live on `ttl`. */
  readonly claimTable?: ITable;
  /**
   * Has the key `id`, a string.
   * @default the table for idempotency keys
   */
  readonly subscriptionTable?: ITable;
  /** Has the keys `id`, a string, and `at`, a number. */
  readonly indexTable?: ITable;
  /** Snapshots go under `snapshots/`. */
  readonly snapshotBucket?: IBucket;
  /** More sinks, by name: a table, a secret that holds a URL, or a URL. */
  readonly sinks?: Readonly<Record<string, ITable | ISecret | string>>;
  /** Where subscriptions may push, by name: a queue, a bus, a webhook's URL, or a secret that holds one. */
  readonly targets?: Readonly<Record<string, IQueue | IEventBus | ISecret | string>>;
  /** Encrypts every resource that takes a key. */
  readonly key?: IKey;
  readonly permissionsBoundary?: IManagedPolicy;
  readonly settings?: JournalSettings;
}

type Given = Record<string, string | undefined>;

/** Nothing is read from the environment or from a `.env` file. */
export function settingsOf(props: JournalProps, standIns: StandIns): Given {
  const typed = { ...fromNetwork(props, standIns), ...fromStores(props, standIns) };
  const named = Object.entries(props.settings ?? {}).filter(([, value]) => value !== undefined);
  const all = Object.entries({ AUTH_ISSUER: props.issuer, AUTH_AUDIENCE: props.audience, ...typed });
  const set = all.filter(([, value]) => value !== undefined);
  refuseFaults(
    named.flatMap(([name]) => [
      !(name in SETTINGS || name in STACK_SETTINGS || name.startsWith("SINK_")) &&
        `${name} is not a setting.`,
      set.some(([other]) => other === name) && `${name} is in settings, and another property sets it too.`,
    ]),
  );
  return Object.fromEntries([...set, ...named].map(([name, value]) => [name, textOf(name, value, standIns)]));
}

function textOf(name: string, value: unknown, standIns: StandIns): string {
  if (typeof value === "object" && value !== null) return secretArn(name, value as ISecret, standIns);
  // Whole, since a token may hold the scheme, as a Cognito pool's does.
  if (/^AUTH_\w*(ISSUER|RESOURCE|URI|URL)$/.test(name))
    return standIns.whole(String(value), (id) => `https://${id}.example`);
  return standIns.text(String(value));
}

function secretArn(name: string, { secretFullArn }: ISecret, standIns: StandIns): string {
  if (!secretFullArn)
    throw new ConfigurationError(
      `${name} needs a secret with its complete ARN, as from Secret.fromSecretCompleteArn.`,
    );
  return standIns.arn(secretFullArn, "secretsmanager", (id) => `secret:${id.padStart(63, "x")}-xxxxxx`);
}

function targetUrl(name: string, target: IQueue | IEventBus | ISecret | string, standIns: StandIns): string {
  if (typeof target === "string") {
    // A token may hold the scheme, as a function URL's does.
    return target.includes("://") ? target : standIns.whole(target, (id) => `https://${id}.example`);
  }
  if ("queueName" in target) return `sqs://${target.queueName}`;
  if ("eventBusName" in target) return `eventbridge://${target.eventBusName}`;
  return secretArn(`Target ${name}`, target, standIns);
}

function fromNetwork(props: JournalProps, standIns: StandIns): Given {
  const { vpc, vpcSubnets, securityGroups, cluster = props.logTable && "none" } = props;
  const own = typeof cluster === "object" ? cluster : undefined;
  refuseFaults([
    !vpc !== !securityGroups?.length && "vpc and securityGroups go together.",
    !vpc && (vpcSubnets || own) && `${own ? "A cluster of your own" : "vpcSubnets"} needs vpc.`,
  ]);
  const subnetIds = vpc?.selectSubnets(vpcSubnets).subnetIds;
  refuseFaults([subnetIds?.length === 0 && "vpcSubnets selects no subnet."]);
  return {
    STACK_CLUSTER: typeof cluster === "string" ? cluster : undefined,
    MSK_CLUSTER_ARN:
      own &&
      ("attrArn" in own
        ? standIns.cluster(own.attrArn, own.cfnResourceType === "AWS::MSK::ServerlessCluster")
        : standIns.cluster(own.clusterArn, false)),
    STACK_SUBNET_IDS: subnetIds?.map((each) => standIns.whole(each, (id) => `subnet-${id}`)).join(),
    STACK_SECURITY_GROUP_IDS: securityGroups
      ?.map((each) => standIns.whole(each.securityGroupId, (id) => `sg-${id}`))
      .join(),
  };
}

function fromStores(props: JournalProps, standIns: StandIns): Given {
  const { logTable, snapshotBucket, key, permissionsBoundary, settings = {} } = props;
  // The roles may use only the journal's own key.
  const checked = <Store extends ITable | IBucket>(store: Store): Store => {
    if (!store.encryptionKey || store.encryptionKey.keyArn === key?.keyArn) return store;
    throw new ConfigurationError(
      `${store.node.path} is encrypted with a key that the journal is not given. Pass it as key.`,
    );
  };
  const url = (table: ITable | undefined): string | undefined =>
    table && `dynamodb://${checked(table).tableName}`;
  const sinks = Object.entries(props.sinks ?? {}).map(([name, sink]) => {
    if (typeof sink === "string") return `${name}=${sink}`;
    return `${name}=${"tableName" in sink ? url(sink) : secretArn(`Sink ${name}`, sink, standIns)}`;
  });
  const hasSink = settings.STACK_DEFAULT_SINK !== false || sinks.length > 0 || settings.JOURNAL_SINKS;
  const targets = Object.entries(props.targets ?? {}).map(
    ([name, target]) => `${name}=${targetUrl(name, target, standIns)}`,
  );
  const isWoken = hasSink || targets.length > 0 || settings.JOURNAL_TARGETS;
  const stream = isWoken && settings.STACK_TRIGGER !== false ? logTable?.tableStreamArn : undefined;
  return {
    JOURNAL_LOG: url(logTable),
    STACK_TRIGGER_STREAM_ARN:
      stream &&
      standIns.arn(
        stream,
        "dynamodb",
        (id) => `table/${standIns.text(logTable?.tableName ?? "")}/stream/${id}`,
      ),
    JOURNAL_CLAIMS: url(props.claimTable),
    JOURNAL_SUBSCRIPTIONS: url(props.subscriptionTable),
    JOURNAL_INDEX: url(props.indexTable),
    JOURNAL_SNAPSHOTS: snapshotBucket && `s3://${checked(snapshotBucket).bucketName}/snapshots`,
    JOURNAL_SINKS: sinks.join() || undefined,
    JOURNAL_TARGETS: targets.join() || undefined,
    STACK_KMS_KEY_ARN: key && standIns.arn(key.keyArn, "kms", (id) => `key/${id}`),
    STACK_PERMISSIONS_BOUNDARY_ARN:
      permissionsBoundary &&
      standIns.arn(permissionsBoundary.managedPolicyArn, "iam", (id) => `policy/${id}`),
  };
}
