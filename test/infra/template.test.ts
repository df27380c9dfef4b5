// What the template holds, for each kind of cluster. three-ways.test.ts shows that every way to deploy gives it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { promisify } from "node:util";
import { packageEdge } from "../../infra/aws/edge/package.ts";
import { planStack } from "../../infra/aws/plan.ts";
import { secretId } from "../../infra/aws/secrets.ts";
import { describeStack } from "../../infra/aws/stack.ts";
import { claimIdOf } from "../../shared/journal/commit/claim-hashes.ts";
import { CORS } from "../../shared/server/http/cors.ts";
import { FALLBACK_ROUTES, ROUTES } from "../../shared/server/http/routes.ts";
import { lint } from "../support/deployed/lint.ts";
import { topicArn } from "../support/deployed/msk.ts";
import { offlineEnvironment, releasedTemplate, STACK, templateOf } from "../support/deployed/package.ts";
import {
  AUTH,
  EVERY_OPTION,
  NO_CLUSTER,
  OWN_MSK,
  SELF_MANAGED,
  SMALL_BROKERS,
  TARGETS,
} from "../support/deployed/settings.ts";
import {
  CLUSTER_ARN,
  dependenciesOf,
  functionsOf,
  isAllowed,
  resolved,
  resourcesOf,
} from "../support/deployed/template.ts";
import { headingsOf, manual } from "../support/manual.ts";
import { pythonWithTools, skipWithoutPython } from "../support/python.ts";

const WAYS = {
  created: AUTH,
  everyOption: { ...EVERY_OPTION, STACK_EDGE: "true" },
  expiring: { ...AUTH, JOURNAL_LOG_DAYS: "7", JOURNAL_ERASE_AFTER_DAYS: '{"audit/": 2557}' },
  standard: { ...SMALL_BROKERS, JOURNAL_TRIM: "true" },
  express: { ...AUTH, STACK_CLUSTER: "express.m7g.large" },
  pushing: { ...AUTH, JOURNAL_TARGETS: TARGETS, JOURNAL_WEBHOOK_SECRET: "stack", STACK_NAT: "false" },
  ownMsk: OWN_MSK,
  selfManaged: SELF_MANAGED,
};
const ON_TABLE = {
  none: NO_CLUSTER,
  moving: { ...SMALL_BROKERS, STACK_MOVING: "true", JOURNAL_TRIM: "true" },
};
const templates = Object.fromEntries(
  Object.entries({ ...WAYS, ...ON_TABLE }).map(([way, settings]) => [way, templateOf(settings)]),
);
const onKafka = () => Object.keys(WAYS).map((way) => templates[way]);
const only = (template, type) => {
  const [first, ...others] = resourcesOf(template, type);
  assert.deepEqual(others, []);
  return first.Properties;
};
const whoMay = (template, action, resource, key) =>
  Object.entries(functionsOf(template))
    .filter(([, { statements }]) => isAllowed(statements, action, resource, key))
    .map(([name]) => name);

test("cfn-lint finds nothing, whichever cluster the stack has", { skip: skipWithoutPython }, async () => {
  const edge = await packageEdge(planStack(STACK, WAYS.everyOption));
  await lint([...Object.values(templates), edge.template]);
});

test("MSK Serverless is refused in each region where cfn-lint's schemas lack it", {
  skip: skipWithoutPython,
}, async () => {
  const script = `
import json
from cfnlint.helpers import REGIONS
from cfnlint.schema import PROVIDER_SCHEMA_MANAGER as schemas
print(json.dumps({r: "AWS::MSK::ServerlessCluster" in schemas.get_resource_types(r) for r in REGIONS}))`;
  const { stdout } = await promisify(execFile)(await pythonWithTools(), ["-c", script], {
    env: offlineEnvironment(),
  });
  const lacking = Object.entries(JSON.parse(stdout)).flatMap(([region, has]) => (has ? [] : region));
  assert.ok(lacking.includes("us-west-1"));
  for (const AWS_REGION of lacking)
    assert.throws(() => describeStack(STACK, { ...AUTH, AWS_REGION }), /has no MSK Serverless/, AWS_REGION);
});

test("with no cluster there is no network, and the table's stream wakes replay", () => {
  const { none } = templates;
  assert.deepEqual(
    Object.values(none.Resources).filter(({ Type }) => /::(EC2|MSK)::|^Custom::/.test(Type)),
    [],
  );
  assert.doesNotMatch(JSON.stringify(none), /VpcConfig|kafka|ec2:/i);
  assert.partialDeepStrictEqual(only(none, "Lambda::EventSourceMapping"), {
    FunctionName: { Ref: "ReplayLambdaFunction" },
    EventSourceArn: { "Fn::GetAtt": ["LogTable", "StreamArn"] },
  });
  // Lambda checks the role's rights on the stream when it makes the mapping.
  assert.ok(dependenciesOf(none, "LogTrigger").has("ReplayRole"));
});

test("the deploys of a move change no store, and the last one leaves only the table and what watches it", () => {
  const { none, moving, standard } = templates;
  const stores = (template) =>
    Object.entries(template.Resources).filter(([, { DeletionPolicy }]) =>
      DeletionPolicy?.startsWith("Retain"),
    );
  for (const [id, store] of [...stores(none), ...stores(standard), ["Topic", standard.Resources.Topic]])
    assert.deepEqual(moving.Resources[id], store, id);
  assert.deepEqual(
    Object.keys(moving.Resources)
      .filter((id) => !standard.Resources[id])
      .sort(),
    ["LogConflictsAlarm", "LogTable", "LogThrottlesAlarm", "LogTrigger"],
  );
});

test("a provisioned cluster has a broker in each of three zones, takes only IAM over TLS, and is retained", () => {
  for (const template of [templates.standard, templates.express]) {
    // The id and the name of the serverless cluster, so that CloudFormation refuses to swap one for the other.
    const { Type, Properties } = template.Resources.Cluster;
    assert.deepEqual([Type, Properties.ClusterName], ["AWS::MSK::Cluster", STACK]);
    const zones = Properties.BrokerNodeGroupInfo.ClientSubnets.map(
      ({ Ref }) => template.Resources[Ref].Properties.AvailabilityZone["Fn::Select"][0],
    );
    assert.deepEqual([Properties.NumberOfBrokerNodes, zones], [3, [0, 1, 2]]);
    assert.deepEqual(Properties.ClientAuthentication, { Sasl: { Iam: { Enabled: true } } });
    assert.deepEqual(Properties.EncryptionInfo.EncryptionInTransit, { ClientBroker: "TLS", InCluster: true });
    for (const id of ["Cluster", ...dependenciesOf(template, "Cluster")]) {
      const { DeletionPolicy, UpdateReplacePolicy } = template.Resources[id];
      assert.deepEqual([DeletionPolicy, UpdateReplacePolicy], ["RetainExceptOnCreate", "Retain"], id);
    }
  }
  assert.equal(only(templates.express, "MSK::Cluster").BrokerNodeGroupInfo.StorageInfo, undefined);
});

test("standard brokers and their topic keep two replicas in sync, can be trimmed, and have their disks watched", () => {
  const { standard } = templates;
  const safe = { "min.insync.replicas": "2", "unclean.leader.election.enable": "false" };
  const lines = only(standard, "MSK::Configuration").ServerProperties.split("\n");
  assert.partialDeepStrictEqual(Object.fromEntries(lines.map((line) => line.split("="))), safe);
  assert.ok(dependenciesOf(standard, "Cluster").has("ClusterConfiguration"));
  assert.partialDeepStrictEqual(standard.Resources.Topic.Properties.Configs, safe);
  assert.deepEqual(whoMay(standard, "kafka-cluster:DeleteTopic", topicArn(STACK)), ["checkpoint"]);

  const { Metrics, AlarmActions } = standard.Resources.BrokerDiskAlarm.Properties;
  assert.deepEqual([Metrics.at(-1).Expression, AlarmActions], ["MAX(METRICS())", [{ Ref: "AlarmTopic" }]]);
  assert.deepEqual(
    Metrics.slice(0, -1).map(({ MetricStat }) => MetricStat.Metric.Dimensions),
    ["1", "2", "3"].map((Value) => [
      { Name: "Cluster Name", Value: STACK },
      { Name: "Broker ID", Value },
    ]),
  );
});

test("replay may write its notes of failure, and no other part of the snapshots", () => {
  for (const action of ["s3:PutObject", "s3:DeleteObject"]) {
    const who = (path) => whoMay(templates.created, action, `arn:aws:s3:::bucket/snapshots/${path}`);
    assert.deepEqual(who("failures/table"), ["checkpoint", "replay"]);
    for (const path of ["files/1.segment", "failures"]) assert.deepEqual(who(path), ["checkpoint"]);
    assert.deepEqual(who("heads/1"), action === "s3:PutObject" ? ["checkpoint", "restore"] : ["checkpoint"]);
  }
});

test("only checkpoint can read the ledger's key or add to the ledger, and nothing deletes or expires its signed heads", () => {
  const template = templates.created;
  const { LedgerKey, LedgerKeyPolicy, LedgerBucket } = template.Resources;
  assert.deepEqual(whoMay(template, "secretsmanager:GetSecretValue", resolved({ Ref: "LedgerKey" })), [
    "checkpoint",
  ]);
  assert.partialDeepStrictEqual(resolved(LedgerKeyPolicy.Properties.ResourcePolicy.Statement), [
    {
      Effect: "Deny",
      Principal: "*",
    },
  ]);
  // Both must hold for the denial, so each is a way around it. Parameter Store, for one, also reads for its caller.
  assert.deepEqual(resolved(LedgerKeyPolicy.Properties.ResourcePolicy.Statement[0].Condition), {
    ArnNotEquals: { "aws:PrincipalArn": "CheckpointRole.Arn" },
    StringNotEquals: { "aws:CalledViaLast": "cloudformation.amazonaws.com" },
  });
  for (const kept of [LedgerKey, LedgerBucket])
    assert.deepEqual([kept.DeletionPolicy, kept.UpdateReplacePolicy], ["Retain", "Retain"]);
  for (const file of ["ledger/seals/1", "ledger/tiles/1", "archive/seals/1"].map(
    (name) => `arn:aws:s3:::ledgerbucket/${name}`,
  )) {
    const actions = ["PutObject", "DeleteObject", "DeleteObjectVersion"];
    assert.deepEqual(
      actions.map((action) => whoMay(template, `s3:${action}`, file)),
      [["checkpoint"], [], []],
    );
  }
  assert.deepEqual(
    Object.keys(LedgerBucket.Properties).filter((name) => /Lifecycle|Lock/.test(name)),
    [],
  );
  assert.partialDeepStrictEqual(templates.everyOption.Resources.LedgerBucket.Properties, {
    ObjectLockEnabled: true,
    ObjectLockConfiguration: { Rule: { DefaultRetention: { Mode: "COMPLIANCE", Days: 365 } } },
  });
});

test("only checkpoint can destroy a version that holds values, and no role can get round a lock", () => {
  const own = templateOf({
    ...AUTH,
    JOURNAL_SNAPSHOTS: "s3://one/",
    JOURNAL_ARCHIVE: "s3://two/a",
    JOURNAL_SINK_OVERFLOW: "s3://three/o",
  });
  const cases = [
    [
      templates.created,
      [
        "ledgerbucket/archive/segments",
        ...["files", "failures", "sink-values"].map((f) => `bucket/snapshots/${f}`),
      ],
    ],
    [own, ["two/a/segments", "one/files", "one/failures", "three/o"]],
  ];
  for (const [template, folders] of cases) {
    const who = (action, path) => whoMay(template, `s3:${action}`, `arn:aws:s3:::${path}`);
    for (const folder of folders) {
      assert.deepEqual(who("DeleteObjectVersion", `${folder}/1`), ["checkpoint"], folder);
      assert.deepEqual(who("ListBucketVersions", folder.split("/")[0]), ["checkpoint"], folder);
      assert.ok(who("DeleteObject", `${folder}/1`).includes("checkpoint"), folder);
    }
    assert.deepEqual(who("DeleteObject", `${folders[0]}/1`), ["checkpoint"]);
    assert.doesNotMatch(JSON.stringify(template), /BypassGovernanceRetention/);
  }
});

test("whatever serves or replays values can read the requests to erase, and only checkpoint and a restore can change them", () => {
  for (const file of ["erasures/1", "erased/1"].map((name) => `arn:aws:s3:::bucket/snapshots/${name}`)) {
    assert.deepEqual(whoMay(templates.created, "s3:GetObject", file), [
      "read",
      "checkpoint",
      "replay",
      "restore",
    ]);
    const writers = ["s3:PutObject", "s3:DeleteObject"].flatMap((each) =>
      whoMay(templates.created, each, file),
    );
    assert.deepEqual([...new Set(writers)], ["checkpoint", "restore"]);
  }
});

test("checkpoint may trim to erase only where the brokers may trim, and an archive has the rest", () => {
  const mayTrim = (template) =>
    whoMay(template, "kafka-cluster:DeleteTopic", topicArn(STACK)).includes("checkpoint");
  const cases = [SMALL_BROKERS, { ...SMALL_BROKERS, STACK_ARCHIVE: "false" }, AUTH];
  assert.deepEqual(
    cases.map((settings) => mayTrim(templateOf(settings))),
    [true, false, false],
  );
});

test("the settings of retention reach checkpoint, which alone then sets the topic's, under an alarm", () => {
  const { expiring, created } = templates;
  for (const name of ["JOURNAL_LOG_DAYS", "JOURNAL_ERASE_AFTER_DAYS"]) {
    const having = Object.entries(functionsOf(expiring)).filter(
      ([, { Environment }]) => Environment?.Variables[name],
    );
    assert.deepEqual(
      having.map(([each]) => each),
      ["checkpoint"],
    );
  }
  assert.ok(
    whoMay(expiring, "kafka-cluster:AlterTopicDynamicConfiguration", topicArn(STACK)).includes("checkpoint"),
  );
  assert.deepEqual(
    [created, expiring].map(({ Resources }) => Resources.Topic.Properties.Configs["retention.ms"]),
    ["-1", undefined],
  );
  assert.equal(created.Resources.UnarchivedAgeAlarm, undefined);
  const slowest = templateOf({ ...AUTH, JOURNAL_LOG_DAYS: "2", STACK_CHECKPOINT_MINUTES: "360" });
  const { Threshold, EvaluationPeriods, Metrics, TreatMissingData } =
    slowest.Resources.UnarchivedAgeAlarm.Properties;
  assert.ok(Threshold + EvaluationPeriods * Metrics[0].MetricStat.Period < 86_400);
  assert.equal(TreatMissingData, "breaching");

  for (const [settings, message] of [
    [{ JOURNAL_LOG_DAYS: "7", STACK_ARCHIVE: "false" }, /JOURNAL_LOG_DAYS needs JOURNAL_ARCHIVE/],
    [{ JOURNAL_LOG_DAYS: "7", STACK_CLUSTER: "none" }, /JOURNAL_LOG_DAYS is only for a Kafka topic/],
    [{ JOURNAL_ERASE_AFTER_DAYS: '{"a": 0}' }, /JOURNAL_ERASE_AFTER_DAYS must give each prefix/],
  ])
    assert.throws(() => describeStack(STACK, { ...AUTH, ...settings }), message);
});

test("whoever keeps subscriptions in the claims' table can neither read nor forge a claim", () => {
  const table = (name) => `arn:aws:dynamodb:eu-west-1:123456789012:table/${name}`;
  const who = (way, name, id) =>
    ["Get", "Put", "Delete"].map((verb) =>
      whoMay(templates[way], `dynamodb:${verb}Item`, table(name), id).join(" "),
    );
  const ofClaims = ["commit checkpoint", "commit checkpoint", ""];
  for (const way of ["created", "pushing"])
    assert.deepEqual(who(way, "claimtable", claimIdOf("key")), ofClaims);
  for (const id of ["subscriptions", "subscription/a", "subscription-reasons/a"]) {
    assert.deepEqual(who("created", "claimtable", id), [
      "commit read checkpoint replay restore",
      "commit read checkpoint replay restore",
      "read replay restore",
    ]);
    assert.deepEqual(who("everyOption", "claimtable", id), ofClaims);
    const all = "read checkpoint replay restore";
    assert.deepEqual(who("everyOption", "subscriptions", id), [all, all, "read replay restore"]);
  }
});

test("only replay may push, to the listed targets alone, and has a way to them", () => {
  const { pushing, everyOption, created } = templates;
  const [queue, bus] = [
    "sqs:eu-west-1:123456789012:orders.fifo",
    "events:eu-west-1:123456789012:event-bus/orders",
  ].map((each) => `arn:aws:${each}`);
  for (const [action, target] of [
    ["sqs:SendMessage", queue],
    ["events:PutEvents", bus],
  ])
    assert.deepEqual(
      [target, `${target}2`].map((each) => whoMay(pushing, action, each)),
      [["replay"], []],
    );
  const encrypting = functionsOf(pushing).replay.statements.filter(({ Action }) =>
    Action.includes("kms:GenerateDataKey"),
  );
  assert.deepEqual(
    encrypting.map(({ Condition }) => Condition.StringEquals),
    [
      { "kms:EncryptionContext:aws:sqs:arn": [queue] },
      { "kms:EncryptionContext:aws:events:event-bus:arn": [bus] },
    ],
  );
  for (const id of [secretId("target:siem"), secretId("JOURNAL_WEBHOOK_SECRET")])
    assert.deepEqual(whoMay(pushing, "secretsmanager:GetSecretValue", resolved({ Ref: id })), ["replay"]);
  assert.equal(functionsOf(pushing).read.Environment.Variables.JOURNAL_WEBHOOK_SECRET, undefined);

  const waysOut = ({ Resources }) =>
    ["SqsEndpoint", "EventsEndpoint", "NatGateway"].filter((id) => Resources[id]);
  assert.deepEqual([pushing, everyOption, created].map(waysOut), [
    ["SqsEndpoint", "EventsEndpoint"],
    ["NatGateway"],
    [],
  ]);
});

test("ErasureAge is quiet in a journal that never erases, and while a topic waits for its idempotency keys", () => {
  const alarmOf = (way) => templates[way].Resources.ErasureAgeAlarm.Properties;
  assert.equal(alarmOf("created").TreatMissingData, "notBreaching");
  assert.deepEqual(
    ["created", "none"].map((way) => alarmOf(way).Threshold / 3600),
    [28, 3],
  );
});

test("nothing is reserved unless STACK_CONCURRENCY asks, and then all that connects to Kafka is capped", () => {
  const reserved = (template) =>
    Object.entries(functionsOf(template)).flatMap(([name, { ReservedConcurrentExecutions: count }]) =>
      count === undefined ? [] : `${name} ${count}`,
    );
  for (const way of ["created", "standard", "ownMsk"]) assert.deepEqual(reserved(templates[way]), [], way);
  assert.deepEqual(reserved(templates.everyOption), reserved(releasedTemplate()));
});

test("the API has the route table's routes, all but the metadata behind an authorizer with no cache", () => {
  const { created } = templates;
  const deployed = resourcesOf(created, "ApiGatewayV2::Route").map(({ Properties: route }) => {
    const integration = created.Resources[route.Target["Fn::Join"][1][1].Ref].Properties;
    assert.equal(integration.PayloadFormatVersion, "2.0");
    return [
      route.RouteKey,
      resolved(integration.IntegrationUri).toLowerCase(),
      route.AuthorizationType === "CUSTOM",
    ];
  });
  const table = Object.entries(ROUTES).map(([key, route]) => [
    key,
    `${route.function}lambdafunction.arn`,
    route.scope !== null,
  ]);
  const fallbacks = FALLBACK_ROUTES.map((key) => [key, "metadatalambdafunction.arn", false]);
  assert.deepEqual(deployed.sort(), [...table, ...fallbacks].sort());
  const { IdentitySource, AuthorizerResultTtlInSeconds, EnableSimpleResponses } = only(
    created,
    "ApiGatewayV2::Authorizer",
  );
  assert.deepEqual([IdentitySource, AuthorizerResultTtlInSeconds, EnableSimpleResponses], [[], 0, false]);
});

test("the API is throttled and logged, and has CORS only on request", () => {
  const { DefaultRouteSettings, AccessLogSettings } = only(templates.created, "ApiGatewayV2::Stage");
  assert.deepEqual(DefaultRouteSettings, { ThrottlingRateLimit: 1000, ThrottlingBurstLimit: 1000 });
  assert.deepEqual(only(templates.everyOption, "ApiGatewayV2::Stage").DefaultRouteSettings, {
    ThrottlingRateLimit: 10_000,
    ThrottlingBurstLimit: 5000,
  });
  assert.equal(JSON.parse(AccessLogSettings.Format).requestId, "$context.requestId");
  assert.equal(only(templates.created, "ApiGatewayV2::Api").CorsConfiguration, undefined);
  const cors = only(templates.everyOption, "ApiGatewayV2::Api").CorsConfiguration;
  assert.deepEqual(cors.AllowOrigins, ["https://app.example.com"]);
  assert.deepEqual([cors.AllowHeaders, cors.AllowMethods], [CORS.allowedHeaders, CORS.allowedMethods]);
});

test("what holds data is encrypted, private and retained, with all that it stands on", () => {
  const { created } = templates;
  const [tables, [bucket]] = ["DynamoDB::Table", "S3::Bucket"].map((type) => resourcesOf(created, type));
  assert.equal(tables.length, 3);
  for (const { id, Properties } of tables) {
    assert.ok(Properties.SSESpecification.SSEEnabled);
    if (id === "IndexTable") continue;
    assert.ok(Properties.TimeToLiveSpecification.Enabled);
    assert.ok(Properties.PointInTimeRecoverySpecification.PointInTimeRecoveryEnabled);
  }
  assert.ok(bucket.Properties.BucketEncryption);
  assert.deepEqual(Object.values(bucket.Properties.PublicAccessBlockConfiguration), [true, true, true, true]);
  for (const id of [
    "ClaimTable",
    "IndexTable",
    "SinkTable",
    "Bucket",
    "Cluster",
    ...dependenciesOf(created, "Cluster"),
  ]) {
    assert.match(
      `${created.Resources[id].DeletionPolicy} ${created.Resources[id].UpdateReplacePolicy}`,
      /^Retain\w* Retain$/,
      id,
    );
  }
});

test("only commit, checkpoint and restore can write to the topic, only restore can delete it, and none can touch another", () => {
  const who = (action, resource) => whoMay(templates.created, `kafka-cluster:${action}`, resource);
  assert.deepEqual(who("WriteData", topicArn(STACK)), ["commit", "checkpoint", "restore"]);
  assert.deepEqual(who("WriteDataIdempotently", CLUSTER_ARN), ["commit", "checkpoint", "restore"]);
  assert.deepEqual(who("AlterTopicDynamicConfiguration", topicArn(STACK)), ["restore", "topic"]);
  assert.deepEqual(who("DeleteTopic", topicArn(STACK)), ["restore"]);
  assert.deepEqual(who("DescribeTopic", topicArn(`${STACK}2`)), []);
  const group = only(templates.created, "Lambda::EventSourceMapping").AmazonManagedKafkaEventSourceConfig
    .ConsumerGroupId;
  assert.deepEqual(who("AlterGroup", topicArn(group).replace(":topic/", ":group/")), ["replay"]);
});

test("each function has a role of its own, which names its actions and resources", () => {
  for (const template of Object.values(templates)) {
    const functions = Object.values(functionsOf(template));
    assert.equal(
      new Set(functions.map(({ Role }) => resolved(Role))).size,
      resourcesOf(template, "IAM::Role").length,
    );
    assert.equal(functions.length, resourcesOf(template, "IAM::Role").length);
    for (const { statements } of functions) {
      for (const { Action, Resource } of statements) {
        assert.doesNotMatch(Action.join(), /\*/);
        // Lambda needs these for the VPC, and the function's own code is denied them.
        if (Resource.includes("*")) {
          assert.ok(Action.every((action) => !isAllowed(statements, action, "any")));
        }
      }
    }
  }
});

test("what connects to Kafka is in the VPC, and starts only after the topic", () => {
  for (const template of [...onKafka(), templates.moving]) {
    for (const [name, { id, VpcConfig }] of Object.entries(functionsOf(template))) {
      const inside = !["authorizer", "metadata", "console", "brokers"].includes(name);
      assert.equal(Boolean(VpcConfig), inside, name);
      assert.equal(dependenciesOf(template, id).has("Topic"), inside && name !== "topic", name);
    }
  }
  const before = dependenciesOf(templates.created, "Topic");
  for (const id of ["S3Endpoint", "Subnet0Routes", "BrokerIngress", "Cluster"]) assert.ok(before.has(id), id);
  assert.ok(templates.everyOption.Resources.SecretsEndpoint);
  assert.deepEqual(
    Object.values(templates.ownMsk.Resources).filter(({ Type }) => /::(EC2|MSK)::/.test(Type)),
    [],
  );
});

test("the trigger has no setting that passes a record by, and long work may hand over", () => {
  for (const template of onKafka()) {
    const mapping = only(template, "Lambda::EventSourceMapping");
    const rest = Object.keys(mapping).filter((key) => !/Source|^(FunctionName|Topics)$/.test(key));
    assert.deepEqual(
      [rest.sort(), mapping.StartingPosition],
      [["BatchSize", "StartingPosition"], "TRIM_HORIZON"],
    );
    const { replay, checkpoint } = functionsOf(template);
    assert.ok(replay.Timeout <= 14 * 60);
    assert.deepEqual([replay.RecursiveLoop, checkpoint.RecursiveLoop], ["Allow", "Allow"]);
  }
});

test("each alarm notifies, and has its section in the runbook", () => {
  const sections = headingsOf(manual("guides/operations", "Alarms")).map(({ title }) => title);
  const alarms = [
    ...resourcesOf(templates.moving, "CloudWatch::Alarm"),
    templates.expiring.Resources.UnarchivedAgeAlarm,
  ];
  const names = alarms.map(({ Properties }) => Properties.AlarmName.replace(`${STACK}-`, ""));
  assert.deepEqual(names.sort(), sections.sort());
  for (const { Properties } of alarms) assert.deepEqual(Properties.AlarmActions, [{ Ref: "AlarmTopic" }]);
  const body = resolved(only(templates.created, "CloudWatch::Dashboard").DashboardBody);
  const regions = JSON.parse(body).widgets.map(({ properties }) => properties.region);
  assert.deepEqual(new Set(regions), new Set(["eu-west-1"]));
});
