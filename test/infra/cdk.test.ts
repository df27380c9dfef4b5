// The CDK construct. three-ways.test.ts holds its resources equal to those of the other ways to deploy.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import { App, CfnOutput, CfnParameter, Stack } from "aws-cdk-lib";
import { AttributeType, StreamViewType, Table } from "aws-cdk-lib/aws-dynamodb";
import { SecurityGroup, Vpc } from "aws-cdk-lib/aws-ec2";
import { EventBus } from "aws-cdk-lib/aws-events";
import { ManagedPolicy } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { CfnServerlessCluster } from "aws-cdk-lib/aws-msk";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Queue } from "aws-cdk-lib/aws-sqs";
import { Journal } from "../../infra/aws/cdk/index.ts";
import { runExample } from "../support/command.ts";
import { lint } from "../support/deployed/lint.ts";
import { topicArn } from "../support/deployed/msk.ts";
import { AUTH } from "../support/deployed/settings.ts";
import { CLUSTER_ARN, functionsOf, isAllowed, resolved, resourcesOf } from "../support/deployed/template.ts";
import { skipWithoutPython } from "../support/python.ts";
import { scratchDirectory } from "../support/scratch.ts";

const REQUIRED = { stage: "a", issuer: AUTH.AUTH_ISSUER, audience: AUTH.AUTH_AUDIENCE };
const newStack = () => new Stack(new App({ outdir: scratchDirectory() }), "App");
const tableIn = (stack, id, more) =>
  new Table(stack, id, { partitionKey: { name: "id", type: AttributeType.STRING }, ...more });
const withoutHashes = (template) =>
  JSON.parse(JSON.stringify(template).replace(/(?<=[a-z\d])[\dA-F]{8}"/g, '"'));

test("the example has its tags, offers its table, and keeps its logical ids", async () => {
  const CDK_OUTDIR = scratchDirectory();
  const { code, stderr } = await runExample("cdk.ts", { CDK_OUTDIR }).ended;
  assert.equal(code, 0, stderr);
  const read = (file) => JSON.parse(readFileSync(join(CDK_OUTDIR, file), "utf8"));
  const template = read("Payments.template.json");
  // With another id, a user's next deploy would make an empty log.
  const log = "OrdersLogTable14B0B84A";
  assert.deepEqual(template.Resources[log].Properties.Tags, [{ Key: "team", Value: "payments" }]);
  assert.ok(read("stack-policy.json").Statement[1].Resource.includes(`LogicalResourceId/${log}`));

  const { Resources, Outputs } = resolved(withoutHashes(template));
  assert.match(Outputs.Url.Value, /^https:\/\/ordershttpapi\.execute-api\.eu-west-1\./);
  assert.match(
    JSON.stringify(Resources.ReportsDefaultPolicy),
    /^(?=.*table\/orderssinktable)(?=.*kms:Decrypt)/,
  );
  assert.deepEqual(
    Resources.Key.Properties.KeyPolicy.Statement.flatMap(({ Principal }) => Principal.Service ?? []),
    ["logs.eu-west-1.amazonaws.com", "cloudwatch.amazonaws.com"],
  );
});

describe("two journals in one stack, on the app's own resources", () => {
  let synthesized;
  let template;
  let functions;
  const variables = (name) => resolved(functions[name].Environment.Variables);

  before(() => {
    const stack = newStack();
    const vpc = new Vpc(stack, "Vpc", { natGateways: 1, restrictDefaultSecurityGroup: false });
    const network = { vpc, securityGroups: [new SecurityGroup(stack, "Group", { vpc })] };
    const key = new Key(stack, "Key");
    const cluster = new CfnServerlessCluster(stack, "Cluster", {
      clusterName: "shared",
      clientAuthentication: { sasl: { iam: { enabled: true } } },
      vpcConfigs: [{ subnetIds: vpc.privateSubnets.map(({ subnetId }) => subnetId) }],
    });
    const a = new Journal(stack, "A", {
      ...REQUIRED,
      ...network,
      issuer: new CfnParameter(stack, "Issuer").valueAsString,
      cluster,
      key,
      claimTable: tableIn(stack, "Claims", { encryptionKey: key }),
      snapshotBucket: new Bucket(stack, "Snapshots"),
      permissionsBoundary: ManagedPolicy.fromManagedPolicyName(stack, "Boundary", "boundary"),
      sinks: { copy: tableIn(stack, "Copy"), reports: new Secret(stack, "Reports") },
      settings: { KAFKA_AUTH: "iam", AUTH_DECRYPTION_KEY: new Secret(stack, "Decryption") },
    });
    const sortKey = { name: "at", type: AttributeType.NUMBER };
    const logTable = tableIn(stack, "Log", { sortKey, stream: StreamViewType.KEYS_ONLY });
    new Journal(stack, "B", {
      ...REQUIRED,
      stage: "b",
      logTable,
      indexTable: tableIn(stack, "Index", { sortKey }),
      subscriptionTable: tableIn(stack, "Subscriptions"),
      targets: {
        queue: new Queue(stack, "Queue", { fifo: true }),
        bus: new EventBus(stack, "Bus"),
        secret: new Secret(stack, "Hidden"),
        token: new CfnParameter(stack, "Hook").valueAsString,
      },
      settings: { STACK_DEFAULT_SINK: false, JOURNAL_WEBHOOK_SECRET: new Secret(stack, "Signing") },
    });
    new CfnOutput(stack, "Offered", {
      value: `${a.clusterArn} ${a.claimTable.tableName} ${a.ledgerBucket.bucketName} ${a.logTable}`,
    });
    assert.throws(() => new Journal(stack, "C", REQUIRED), /Another journal of this stack has the stage a/);
    synthesized = stack.node.root.synth().getStackByName("App").template;
    template = withoutHashes(synthesized);
    functions = functionsOf(template);
  });

  test("the functions refer to them, and no stand-in is left", () => {
    assert.doesNotMatch(JSON.stringify(template), /5ca1ab1e|999999999999|Token\[/);
    assert.partialDeepStrictEqual(variables("aauthorizer"), {
      AUTH_ISSUER: "issuer",
      AUTH_DECRYPTION_KEY: "decryption",
    });
    assert.partialDeepStrictEqual(variables("acommit"), {
      MSK_CLUSTER_ARN: CLUSTER_ARN,
      JOURNAL_CLAIMS: "dynamodb://claims",
    });
    assert.partialDeepStrictEqual(variables("areplay"), {
      JOURNAL_SNAPSHOTS: "s3://snapshots/snapshots",
      JOURNAL_SINKS: "table=dynamodb://asinktable,copy=dynamodb://copy,reports=reports",
    });
    assert.deepEqual(resolved([functions.acommit.VpcConfig, functions.acommit.KmsKeyArn]), [
      {
        SecurityGroupIds: ["Group.GroupId"],
        SubnetIds: ["vpcprivatesubnet1subnet", "vpcprivatesubnet2subnet"],
      },
      "Key.Arn",
    ]);
    assert.ok(template.Resources.ATopicLambdaFunction.DependsOn.includes("VpcPrivateSubnet1DefaultRoute"));
    assert.partialDeepStrictEqual(variables("bcommit"), {
      JOURNAL_LOG: "dynamodb://log",
      JOURNAL_INDEX: "dynamodb://index",
    });
    assert.partialDeepStrictEqual(variables("breplay"), {
      JOURNAL_SUBSCRIPTIONS: "dynamodb://subscriptions",
      JOURNAL_TARGETS: "queue=sqs://Queue.QueueName,bus=eventbridge://bus,secret=hidden,token=hook",
      JOURNAL_WEBHOOK_SECRET: "signing",
    });
    assert.equal(resolved(template.Resources.BLogTrigger.Properties.EventSourceArn), "Log.StreamArn");
    assert.equal(resolved(template.Outputs.Offered.Value), `${CLUSTER_ARN} claims aledgerbucket undefined`);
  });

  test("the roles name them, down to the cluster's topic", () => {
    const may = (name, ...request) => isAllowed(functions[name].statements, ...request);
    assert.ok(may("acommit", "kafka-cluster:WriteData", topicArn("serverless-journal-a")));
    assert.ok(may("areplay", "secretsmanager:GetSecretValue", "reports"));
    assert.ok(may("breplay", "dynamodb:GetRecords", "Log.StreamArn"));
    assert.ok(may("breplay", "sqs:SendMessage", "arn:aws:sqs:eu-west-1:123456789012:Queue.QueueName"));
    assert.ok(may("breplay", "events:PutEvents", "arn:aws:events:eu-west-1:123456789012:event-bus/bus"));
    assert.ok(may("breplay", "secretsmanager:GetSecretValue", "hidden"));
    const log = "arn:aws:dynamodb:eu-west-1:123456789012:table/log";
    assert.deepEqual(
      ["acommit", "bcommit"].map((name) => may(name, "dynamodb:PutItem", log)),
      [false, true],
    );
    assert.equal(
      resolved(template.Resources.ACommitRole.Properties.PermissionsBoundary),
      "arn:aws:iam::123456789012:policy/boundary",
    );
  });

  test("no two resources of a type have one name", () => {
    const fields = {
      "Lambda::Function": "FunctionName",
      "Logs::LogGroup": "LogGroupName",
      "CloudWatch::Alarm": "AlarmName",
      "CloudWatch::Dashboard": "DashboardName",
    };
    for (const [type, field] of Object.entries(fields)) {
      const names = resourcesOf(template, type).map(({ Properties }) => resolved(Properties[field]));
      assert.ok(names.length > 1 && new Set(names).size === names.length, type);
    }
  });

  test("cfn-lint finds nothing", { skip: skipWithoutPython }, () => lint([synthesized]));
});

test("what cannot work is refused with its cause", () => {
  const stack = newStack();
  const token = new CfnParameter(stack, "Text").valueAsString;
  for (const [props, message] of [
    [{ stage: token }, /stage must be text/],
    [{ issuer: undefined }, /AUTH_ISSUER/],
    [{ settings: { AUTH_ISUER: "x" } }, /AUTH_ISUER is not a setting/],
    [{ cluster: "none", settings: { STACK_CLUSTER: "none" } }, /another property sets it too/],
    [{ settings: { STACK_EDGE: true } }, /STACK_EDGE needs a second stack/],
    [{ settings: { AUTH_DECRYPTION_KEY: token } }, /AUTH_DECRYPTION_KEY would be readable/],
    [{ settings: { AUTH_DECRYPTION_KEY: Secret.fromSecretNameV2(stack, "Named", "key") } }, /complete ARN/],
    [{ cluster: { clusterArn: CLUSTER_ARN } }, /A cluster of your own needs vpc/],
    [{ vpc: new Vpc(stack, "Vpc") }, /vpc and securityGroups go together/],
    [{ logTable: tableIn(stack, "NoStream") }, /wakes replay through its stream/],
    [
      { claimTable: tableIn(stack, "Keyed", { encryptionKey: new Key(stack, "Key") }) },
      /App\/Keyed is encrypted with a key/,
    ],
  ])
    assert.throws(() => new Journal(stack, "Journal", { ...REQUIRED, ...props }), {
      code: "invalid_configuration",
      message,
    });
  const here = new Stack(stack.node.root, "Here", { env: { region: "eu-west-1" } });
  const far = Queue.fromQueueArn(here, "Far", "arn:aws:sqs:us-east-1:123456789012:orders");
  assert.throws(
    () => new Journal(here, "Journal", { ...REQUIRED, targets: { far } }),
    /own account and region/,
  );
});
