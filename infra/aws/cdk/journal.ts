// The stack as a CDK construct: the template of `journal stack`, which CDK's own CfnInclude reads into constructs.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Stack, Token, TokenComparison } from "aws-cdk-lib";
import { type ITable, Table } from "aws-cdk-lib/aws-dynamodb";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import { Bucket, type IBucket } from "aws-cdk-lib/aws-s3";
import { Asset } from "aws-cdk-lib/aws-s3-assets";
import { type ITopic, Topic } from "aws-cdk-lib/aws-sns";
import { CfnInclude } from "aws-cdk-lib/cloudformation-include";
import { Construct } from "constructs";
import { type Zip, zipStack } from "../bundles.ts";
import { compileStack } from "../compile.ts";
import { refuseFaults } from "../faults.ts";
import type { StackDescription } from "../stack.ts";
import { describeStandalone, stackPolicy, storesIn } from "../standalone.ts";
import { type JournalProps, settingsOf } from "./props.ts";
import { StandIns } from "./stand-ins.ts";

/** One journal. A store is the one that you gave, or the one that it made, or `undefined` if it has none. */
export class Journal extends Construct {
  /** The API's address. */
  readonly url: string;
  readonly clusterArn: string | undefined;
  readonly logTable: ITable | undefined;
  readonly claimTable: ITable | undefined;
  readonly indexTable: ITable | undefined;
  /** The table of the default sink. */
  readonly sinkTable: ITable | undefined;
  readonly snapshotBucket: IBucket | undefined;
  /** Holds the ledger and the archive. */
  readonly ledgerBucket: IBucket | undefined;
  readonly alarmTopic: ITopic;
  /** Every resource and output, by its name in the template of `journal stack`. */
  readonly template: CfnInclude;
  readonly #stage: string;
  readonly #stores: readonly string[];

  /** A stack policy that protects the stores of each journal in `stack`. CDK itself sets no stack policy. */
  static stackPolicy(stack: Stack): string {
    const stores = journalsIn(stack).flatMap((each) =>
      each.#stores.map((id) => each.template.getResource(id)),
    );
    return stackPolicy(stores.map(({ logicalId }) => stack.resolve(logicalId)));
  }

  constructor(scope: Construct, id: string, props: JournalProps) {
    const stack = Stack.of(scope);
    const { stage, key: encryptionKey } = props;
    refuseFaults([
      (typeof stage !== "string" || Token.isUnresolved(stage)) &&
        "stage must be text that is known now, and no token.",
      journalsIn(stack).some((each) => each.#stage === stage) &&
        `Another journal of this stack has the stage ${stage}.`,
      ...Object.entries(props.targets ?? {}).map(
        ([name, target]) =>
          isElsewhere(target, stack) && `Target ${name} must be in the journal's own account and region.`,
      ),
    ]);
    const AWS_REGION = Token.isUnresolved(stack.region) ? undefined : stack.region;
    const standIns = new StandIns(AWS_REGION);
    const description = describeStandalone(stage, { ...settingsOf(props, standIns), AWS_REGION });
    super(scope, id);
    this.#stage = stage;
    this.#stores = storesIn(description.resources);
    this.template = include(this, description, standIns);
    if (props.vpc)
      this.template.node.addDependency(
        props.vpc.selectSubnets(props.vpcSubnets).internetConnectivityEstablished,
      );
    if (encryptionKey) admitServices(encryptionKey, stack, description.name);

    const made = <T>(id: string, wrap: (name: string) => T): T | undefined =>
      id in description.resources.Resources ? wrap(this.template.getResource(id).ref) : undefined;
    const table = (id: string): ITable | undefined =>
      made(id, (tableName) => Table.fromTableAttributes(this, id, { tableName, encryptionKey }));
    const bucket = (id: string): IBucket | undefined =>
      made(id, (bucketName) => Bucket.fromBucketAttributes(this, id, { bucketName, encryptionKey }));
    const output = (id: string): string => Token.asString(this.template.getOutput(id).value);
    this.url = output("HttpApiUrl");
    this.clusterArn =
      "ClusterArn" in (description.resources.Outputs ?? {}) ? output("ClusterArn") : undefined;
    this.logTable = props.logTable ?? table("LogTable");
    this.claimTable = props.claimTable ?? table("ClaimTable");
    this.indexTable = props.indexTable ?? table("IndexTable");
    this.sinkTable = table("SinkTable");
    this.snapshotBucket = props.snapshotBucket ?? bucket("Bucket");
    this.ledgerBucket = bucket("LedgerBucket");
    this.alarmTopic = Topic.fromTopicArn(this, "AlarmTopic", output("AlarmTopicArn"));
  }
}

/** A queue or a bus is known by its name alone, so one elsewhere would be taken for its namesake here. */
function isElsewhere(target: NonNullable<JournalProps["targets"]>[string], stack: Stack): boolean {
  if (typeof target === "string" || "secretArn" in target) return false;
  return (["account", "region"] as const).some(
    (part) => Token.compareStrings(target.env[part], stack[part]) === TokenComparison.DIFFERENT,
  );
}

function journalsIn(stack: Stack): Journal[] {
  return stack.node
    .findAll()
    .filter((each): each is Journal => each instanceof Journal && Stack.of(each) === stack);
}

function include(scope: Construct, description: StackDescription, standIns: StandIns): CfnInclude {
  const folder = mkdtempSync(join(tmpdir(), "serverless-journal-"));
  const written = (name: string, content: string | Uint8Array): string => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  try {
    const zips = zipStack(description);
    const { Resources, Outputs } = compileStack(description, (name) => {
      const { file, bytes } = zips[name] as Zip;
      const asset = new Asset(scope, `${name}-code`, { path: written(file, bytes) });
      return { S3Bucket: asset.s3BucketName, S3Key: asset.s3ObjectKey };
    });
    const templateFile = written("template.json", standIns.restore(JSON.stringify({ Resources, Outputs })));
    // CDK leaves "Default" out of logical ids. Another id here would replace every resource of a deployed stack.
    return new CfnInclude(scope, "Default", { templateFile, preserveLogicalIds: false });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Logs and alarms use the key as themselves, so its own policy must name them. CDK cannot change an imported key's. */
function admitServices(key: IKey, stack: Stack, name: string): void {
  const admit = (service: string, actions: string[], conditions: Record<string, object>): unknown =>
    key.addToResourcePolicy(
      new PolicyStatement({
        principals: [new ServicePrincipal(service)],
        actions,
        resources: ["*"],
        conditions,
      }),
    );
  const arn = (service: string, resource: string): string =>
    `arn:${stack.partition}:${service}:${stack.region}:${stack.account}:${resource}`;
  const use = ["kms:Decrypt", "kms:GenerateDataKey*"];
  admit(`logs.${stack.region}.amazonaws.com`, [...use, "kms:Encrypt", "kms:ReEncrypt*", "kms:DescribeKey"], {
    ArnLike: { "kms:EncryptionContext:aws:logs:arn": arn("logs", `log-group:/aws/*/${name}*`) },
  });
  admit("cloudwatch.amazonaws.com", use, {
    ArnLike: { "aws:SourceArn": arn("cloudwatch", `alarm:${name}-*`) },
  });
}
