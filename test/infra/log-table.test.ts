// The stack whose log is a DynamoDB table, without osls.
import assert from "node:assert/strict";
import { test } from "node:test";
import { describeStack } from "../../infra/aws/stack.ts";
import { AUTH, NO_CLUSTER, OWN_MSK, OWN_TABLE, SECRET, SELF_MANAGED } from "../support/deployed/settings.ts";
import { ACCOUNT, isAllowed, REGION, resolved } from "../support/deployed/template.ts";
import { manual } from "../support/manual.ts";

const MOVING = { STACK_MOVING: "true" };
const VPC = { STACK_SUBNET_IDS: "subnet-0123", STACK_SECURITY_GROUP_IDS: "sg-0123" };
const OPENERS = ["commit", "read", "checkpoint", "replay", "restore"];
const stackOf = (settings) => describeStack("journal", settings);
const resourcesFor = (settings) => resolved(stackOf(settings).resources.Resources);
const having = (settings, has) =>
  Object.entries(stackOf(settings).functions).flatMap(([name, each]) => (has(each) ? name : []));

/** What each role may do on that resource. An action that is limited to some keys has them after it. */
function rightsOn(settings, resource) {
  const roles = Object.entries(resourcesFor(settings)).filter(([id]) => id.endsWith("Role"));
  const rights = roles.map(([id, { Properties }]) => [
    id,
    Properties.Policies[0].PolicyDocument.Statement.filter(({ Resource }) => Resource.includes(resource))
      .flatMap(({ Action, Condition }) =>
        Action.map(
          (action) =>
            action.split(":")[1] +
            (Condition ? `(${Condition["ForAllValues:StringEquals"]["dynamodb:LeadingKeys"]})` : ""),
        ),
      )
      .join(" "),
  ]);
  return Object.fromEntries(rights.filter(([, actions]) => actions));
}
const tableArn = (name) => `arn:aws:dynamodb:${REGION}:${ACCOUNT}:table/${name}`;

test("the log is a protected table, which the functions that open a log are given", () => {
  assert.partialDeepStrictEqual(resourcesFor(NO_CLUSTER).LogTable, {
    DeletionPolicy: "Retain",
    UpdateReplacePolicy: "Retain",
    Properties: {
      BillingMode: "PAY_PER_REQUEST",
      DeletionProtectionEnabled: true,
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
      TimeToLiveSpecification: { AttributeName: "ttl", Enabled: true },
      StreamSpecification: { StreamViewType: "KEYS_ONLY" },
    },
  });
  const isLog = (value) => resolved(value) === "dynamodb://logtable";
  assert.deepEqual(
    having(NO_CLUSTER, ({ environment }) => isLog(environment.JOURNAL_LOG)),
    OPENERS,
  );
  const { Log, Topic } = stackOf(NO_CLUSTER).resources.Outputs;
  assert.deepEqual([isLog(Log.Value), Topic], [true, undefined]);
});

test("but for a restore, only commit and checkpoint can append, and only checkpoint can trim or rewrite", () => {
  const [reads, appends] = ["GetItem Query PutItem(log)", "GetItem Query PutItem UpdateItem(log)"];
  const CheckpointRole = "GetItem Query PutItem BatchWriteItem UpdateItem DescribeContinuousBackups";
  const rights = { CommitRole: appends, ReadRole: reads, CheckpointRole, ReplayRole: reads };
  const RestoreRole = `${appends} BatchWriteItem`;
  assert.deepEqual(rightsOn(NO_CLUSTER, tableArn("logtable")), { ...rights, RestoreRole });
  assert.deepEqual(rightsOn({ ...OWN_TABLE, JOURNAL_TRIM: "true" }, tableArn("kept")), rights);
  assert.deepEqual(rightsOn(NO_CLUSTER, "LogTable.StreamArn"), {
    ReplayRole: "DescribeStream GetRecords GetShardIterator ListStreams",
  });
});

test("only a new item of the log wakes replay, and a failed run holds back no later event", () => {
  const { FilterCriteria, MaximumRetryAttempts } = resourcesFor(NO_CLUSTER).LogTrigger.Properties;
  assert.deepEqual(
    FilterCriteria.Filters.map(({ Pattern }) => JSON.parse(Pattern)),
    [{ eventName: ["INSERT"], dynamodb: { Keys: { id: { S: [{ prefix: "log:" }] } } } }],
  );
  assert.equal(MaximumRetryAttempts, 0);
  for (const off of [{ STACK_TRIGGER: "false" }, { STACK_DEFAULT_SINK: "false" }]) {
    assert.equal(resourcesFor({ ...NO_CLUSTER, ...off }).LogTrigger, undefined);
    assert.deepEqual(rightsOn({ ...NO_CLUSTER, ...off }, "LogTable.StreamArn"), {});
  }
});

test("a table of one's own takes the place of the stack's, with its own stream", () => {
  assert.doesNotMatch(JSON.stringify(stackOf(OWN_TABLE)), /LogTable/);
  assert.equal(
    resourcesFor(OWN_TABLE).LogTrigger.Properties.EventSourceArn,
    OWN_TABLE.STACK_TRIGGER_STREAM_ARN,
  );
});

test("the alarms watch the log's table for lasting conflicts and throttling", () => {
  for (const [settings, table] of [
    [NO_CLUSTER, "logtable"],
    [OWN_TABLE, "kept"],
  ]) {
    const { LogConflictsAlarm, LogThrottlesAlarm } = resourcesFor(settings);
    const watched = [LogConflictsAlarm, LogThrottlesAlarm].map(
      ({ Properties: { Metrics, EvaluationPeriods } }) => {
        const { Metric, Stat, Period } = Metrics[0].MetricStat;
        assert.deepEqual(
          [Metric.Namespace, Metric.Dimensions],
          ["AWS/DynamoDB", [{ Name: "TableName", Value: table }]],
        );
        return `${Stat} of ${Metric.MetricName} for ${(Period * EvaluationPeriods) / 60} minutes`;
      },
    );
    assert.deepEqual(watched, [
      "Sum of ConditionalCheckFailedRequests for 15 minutes",
      "Sum of WriteThrottleEvents for 15 minutes",
    ]);
  }
  const { Threshold, Metrics } = resourcesFor(NO_CLUSTER).LogConflictsAlarm.Properties;
  assert.match(
    manual("guides/operations", "LogConflicts"),
    new RegExp(`than ${Threshold / Metrics[0].MetricStat.Period} writes a second`),
  );
});

test("the functions join a VPC of one's own on request, for a sink there", () => {
  assert.deepEqual(
    having({ ...NO_CLUSTER, ...VPC }, ({ vpc }) => vpc?.subnetIds[0] === "subnet-0123"),
    OPENERS,
  );
});

test("during a move, only the deploy's own functions know of the cluster", () => {
  for (const cluster of [AUTH, OWN_MSK, SELF_MANAGED]) {
    const settings = { ...cluster, ...MOVING };
    const knowsKafka = ({ environment }) => Object.keys(environment).some((key) => /^(KAFKA|MSK)_/.test(key));
    assert.deepEqual(
      having(settings, ({ environment }) => environment.JOURNAL_LOG),
      OPENERS,
    );
    assert.deepEqual(
      having(settings, knowsKafka).filter((name) => name !== "brokers"),
      ["topic"],
    );
    const { Topic, LogTrigger, ReplayTrigger, CommitRole } = resourcesFor(settings);
    assert.deepEqual([Boolean(Topic), Boolean(LogTrigger), ReplayTrigger], [true, true, undefined]);
    assert.ok(
      isAllowed(
        CommitRole.Properties.Policies[0].PolicyDocument.Statement,
        "dynamodb:PutItem",
        tableArn("logtable"),
      ),
    );
    assert.doesNotMatch(JSON.stringify(CommitRole), /kafka|secretsmanager/);
  }
});

test("settings that cannot work with a table, or have no effect there, are refused with the cause", () => {
  const useless = {
    KAFKA_BROKERS: "kafka.example.com:9092",
    MSK_CLUSTER_ARN: OWN_MSK.MSK_CLUSTER_ARN,
    KAFKA_AUTH: "iam",
    KAFKA_COMPRESSION: "gzip",
    STACK_CLUSTER_DISK_GB: "50",
    STACK_CLUSTER_VERSION: "3.8.x",
    STACK_VPC_CIDR: "10.1.0.0/16",
    STACK_ZONE_IDS: "euw1-az1,euw1-az2",
    STACK_NAT: "true",
    STACK_TRIGGER_SECRET_ARN: SECRET,
  };
  const { STACK_TRIGGER_STREAM_ARN: stream } = OWN_TABLE;
  const cases = [
    ...Object.entries(useless).map(([key, value]) => [
      { ...NO_CLUSTER, [key]: value },
      new RegExp(`^${key} has no effect with STACK_CLUSTER=none`),
      { [key]: "" },
    ]),
    [{ ...NO_CLUSTER, ...VPC, STACK_SUBNET_IDS: "" }, /need both/, VPC],
    [{ ...NO_CLUSTER, ...MOVING }, /needs a cluster to move to/, { STACK_CLUSTER: "" }],
    [{ ...OWN_TABLE, STACK_CLUSTER: "" }, /Set STACK_CLUSTER=none, or STACK_MOVING=true/, MOVING],
    [{ ...OWN_TABLE, ...OWN_MSK, STACK_CLUSTER: "" }, /the stack has a cluster/, MOVING],
    [{ ...OWN_TABLE, JOURNAL_LOG: "sqlite:log.db" }, /must be dynamodb:\/\/table on AWS/, OWN_TABLE],
    [
      { ...OWN_TABLE, STACK_TRIGGER_STREAM_ARN: "" },
      /Set STACK_TRIGGER_STREAM_ARN/,
      { STACK_TRIGGER: "false" },
    ],
    [
      { ...OWN_TABLE, JOURNAL_LOG: "dynamodb://other" },
      /a stream of the table that JOURNAL_LOG names/,
      OWN_TABLE,
    ],
    [
      { ...NO_CLUSTER, STACK_TRIGGER_STREAM_ARN: stream },
      /a stream of the table that JOURNAL_LOG names/,
      OWN_TABLE,
    ],
    [{ ...OWN_TABLE, STACK_TRIGGER: "false" }, /no effect without a trigger/, { STACK_TRIGGER: "" }],
    [{ ...OWN_TABLE, AWS_REGION: "us-east-2" }, /must be in us-east-2/, { AWS_REGION: REGION }],
  ];
  for (const [settings, message, remedy] of cases) {
    assert.throws(() => stackOf(settings), { code: "invalid_configuration", message });
    assert.doesNotThrow(() => stackOf({ ...settings, ...remedy }), String(message));
  }
});
