// From the deployer's settings to the stack, without osls.
import assert from "node:assert/strict";
import { test } from "node:test";
import { FUNCTIONS } from "../../infra/aws/functions.ts";
import { STACK_SETTINGS } from "../../infra/aws/settings.ts";
import { describeStack } from "../../infra/aws/stack.ts";
import { SETTINGS } from "../../shared/server/settings/index.ts";
import {
  AUTH,
  NO_CLUSTER,
  OWN_MSK,
  SECRET,
  SELF_MANAGED,
  SMALL_BROKERS,
  secretArn,
} from "../support/deployed/settings.ts";
import { resolved, SERVERLESS_ARN } from "../support/deployed/template.ts";
import { manual, rowNamesOf } from "../support/manual.ts";

const stackOf = (settings) => describeStack("serverless-journal-prod", settings);
const resourcesFor = (settings) => stackOf(settings).resources.Resources;

test("every setting reaches a function, except the log level and topic, which reach all, and the local path", () => {
  const unread = Object.keys(SETTINGS).filter(
    (name) => !Object.values(FUNCTIONS).some(({ reads }) => reads.test(name)),
  );
  assert.deepEqual(unread.sort(), ["JOURNAL_LOG_LEVEL", "JOURNAL_PATH", "JOURNAL_TOPIC"]);
  for (const { environment } of Object.values(stackOf({ ...AUTH, JOURNAL_LOG_LEVEL: "warn" }).functions)) {
    assert.equal(environment.JOURNAL_LOG_LEVEL, "warn");
  }
});

test("docs/reference/stack.md has a row for each setting of the stack", () => {
  const rows = rowNamesOf(manual("reference/stack", "Settings")).filter((name) => name.startsWith("STACK_"));
  assert.deepEqual(rows.sort(), Object.keys(STACK_SETTINGS).sort());
});

test("nothing else of the deployer's environment reaches the stack", () => {
  const stack = stackOf({
    ...AUTH,
    JOURNAL_TOKEN: "stray",
    AWS_SECRET_ACCESS_KEY: "stray",
    KAFKA_OPTS: "stray",
  });
  assert.doesNotMatch(JSON.stringify(stack), /stray/);
});

test("a secret in the clear is refused, and not repeated", () => {
  const secrets = Object.keys(SETTINGS).filter(
    (name) =>
      SETTINGS[name].secret &&
      !SETTINGS[name].isPublic &&
      !/^JOURNAL_(SINKS|TARGETS|WEBHOOK_SECRET)$/.test(name),
  );
  const cases = [
    { AUTH_PROXY: "http://user:in-the-clear@proxy.example.com" },
    { KAFKA_OAUTH_PROXY: "http://user:in-the-clear@proxy.example.com" },
    ...secrets.map((name) => ({ [name]: "in-the-clear".repeat(3) })),
    { JOURNAL_WEBHOOK_SECRET: `whsec_${"inTheClear".repeat(3)}` },
    { JOURNAL_SINKS: "rows=postgres://role:in-the-clear@db.example.com/rows" },
    { JOURNAL_SINKS: "rows=postgres://db.example.com/rows?password=in-the-clear" },
    { SINK_URL: "postgres://role:in-the-clear@db.example.com/rows" },
  ];
  for (const settings of cases) {
    assert.throws(
      () => stackOf({ ...SELF_MANAGED, ...settings }),
      ({ message }) => /ARN/.test(message) && !/in-?the-?clear/i.test(message),
    );
  }
});

test("settings that cannot work on AWS are refused by name", () => {
  const cases = [
    [{}, /AUTH_ISSUER is not set/],
    [{ ...AUTH, AUTH_AUDIENCE: "" }, /AUTH_AUDIENCE is not set/],
    [{ ...AUTH, STACK_SUBNETS: "subnet-1" }, /STACK_SUBNETS is not a setting/],
    [{ ...OWN_MSK, MSK_CLUSTER_ARN: "" }, /STACK_SUBNET_IDS goes with a cluster of your own/],
    [{ ...OWN_MSK, STACK_SUBNET_IDS: "" }, /needs both/],
    [{ ...OWN_MSK, KAFKA_AUTH: "" }, /set KAFKA_AUTH/],
    [{ ...OWN_MSK, STACK_NAT: "true" }, /STACK_NAT has no effect/],
    [{ ...AUTH, KAFKA_AUTH: "plain" }, /takes only KAFKA_AUTH=iam/],
    [{ ...AUTH, STACK_ZONE_IDS: "use1-az1" }, /two or three/],
    [{ ...AUTH, STACK_CONCURRENCY: "301" }, /STACK_CONCURRENCY must be/],
    [{ ...SELF_MANAGED, KAFKA_AUTH: "iam" }, /needs MSK_CLUSTER_ARN/],
    [{ ...SELF_MANAGED, KAFKA_AUTH: "gssapi" }, /Kerberos/],
    [{ ...SELF_MANAGED, KAFKA_AUTH: "caller" }, /KAFKA_SERVICE_AUTH/],
    [{ ...SELF_MANAGED, KAFKA_PASSWORD: "" }, /KAFKA_PASSWORD is not set/],
    [{ ...SELF_MANAGED, KAFKA_USERNAME: secretArn("user") }, /STACK_TRIGGER_SECRET_ARN/],
    [{ ...AUTH, JOURNAL_PATH: "journal.db" }, /JOURNAL_PATH/],
    [{ ...AUTH, JOURNAL_CLAIMS: "sqlite:claims.db" }, /JOURNAL_CLAIMS/],
    [{ ...AUTH, JOURNAL_SNAPSHOTS: "file:snapshots" }, /JOURNAL_SNAPSHOTS/],
    [{ ...AUTH, JOURNAL_SINKS: "local=sqlite:sink.db" }, /no disk/],
    [{ ...AUTH, JOURNAL_SINKS: SECRET }, /the list itself/],
    [{ ...AUTH, JOURNAL_SUBSCRIPTIONS: "sqlite:a.db" }, /JOURNAL_SUBSCRIPTIONS must be dynamodb/],
    [{ ...AUTH, JOURNAL_TARGETS: SECRET }, /JOURNAL_TARGETS must be the list itself/],
    [{ ...AUTH, JOURNAL_TARGETS: `a=${SECRET.slice(0, -7)}` }, /Target a needs its secret's complete ARN/],
  ];
  for (const [settings, message] of cases) {
    assert.throws(() => stackOf(settings), { code: "invalid_configuration", message });
  }
  assert.throws(() => describeStack("serverless-journal-a_b", AUTH), /The stage must be/);
});

/** Each case is settings, why they are refused, and the change with which they are not. */
function refusedUntil(cases) {
  for (const [settings, message, remedy] of cases) {
    assert.throws(() => stackOf(settings), { code: "invalid_configuration", message });
    assert.doesNotThrow(() => stackOf({ ...settings, ...remedy }), String(message));
  }
}

test("JOURNAL_TRIM is refused where MSK has no DeleteRecords", () => {
  const trim = { JOURNAL_TRIM: "true" };
  const KAFKA_BROKERS = "boot-a1b2c3d4.c2.kafka-serverless.eu-west-1.amazonaws.com:9098";
  refusedUntil([
    [{ ...AUTH, ...trim }, /JOURNAL_TRIM cannot work on MSK Serverless/, SMALL_BROKERS],
    [
      { ...AUTH, ...trim, STACK_CLUSTER: "express.m7g.large" },
      /MSK Express/,
      { STACK_CLUSTER: "kafka.m7g.large" },
    ],
    [{ ...OWN_MSK, ...trim, MSK_CLUSTER_ARN: SERVERLESS_ARN }, /MSK Serverless/, OWN_MSK],
    [{ ...OWN_MSK, ...trim, KAFKA_BROKERS }, /MSK Serverless/, { JOURNAL_TRIM: "false" }],
  ]);
});

test("a cluster that cannot be made as asked is refused", () => {
  const small = SMALL_BROKERS;
  refusedUntil([
    [{ ...AUTH, STACK_CLUSTER: "t3.small" }, /STACK_CLUSTER must be/, { STACK_CLUSTER: "kafka.m5.12xlarge" }],
    [{ ...OWN_MSK, ...small }, /STACK_CLUSTER has no effect/, { STACK_CLUSTER: "" }],
    [{ ...AUTH, STACK_CLUSTER_DISK_GB: "50" }, /STACK_CLUSTER_DISK_GB has no effect/, small],
    [{ ...AUTH, STACK_CLUSTER: "express.m7g.large", STACK_CLUSTER_DISK_GB: "50" }, /no effect/, small],
    [{ ...AUTH, STACK_CLUSTER_VERSION: "3.8.x" }, /STACK_CLUSTER_VERSION has no effect/, small],
    [{ ...small, STACK_ZONE_IDS: "euw1-az1,euw1-az2" }, /three different zones, one/, { STACK_CLUSTER: "" }],
    [{ ...small, KAFKA_TLS: "false" }, /only KAFKA_AUTH=iam over TLS/, { KAFKA_TLS: "" }],
    [{ ...small, AWS_REGION: "us-west-1" }, /needs three zones.*to none, or name/, NO_CLUSTER],
    [{ ...AUTH, AWS_REGION: "us-west-1" }, /us-west-1 has no MSK Serverless/, NO_CLUSTER],
    [{ ...AUTH, AWS_REGION: "us-gov-west-1" }, /has no MSK Serverless.*or a broker type/, small],
    [
      { ...AUTH, AWS_REGION: "us-east-1", STACK_ZONE_IDS: "use1-az1,use1-az3" },
      /MSK refuses the zone use1-az3/,
      { STACK_ZONE_IDS: "use1-az1,use1-az2,use1-az4" },
    ],
  ]);
  const chosen = { ...small, STACK_CLUSTER_DISK_GB: "50", STACK_CLUSTER_VERSION: "3.8.x" };
  assert.partialDeepStrictEqual(resourcesFor(chosen).Cluster.Properties, {
    KafkaVersion: "3.8.x",
    BrokerNodeGroupInfo: {
      InstanceType: "kafka.t3.small",
      StorageInfo: { EBSStorageInfo: { VolumeSize: 50 } },
    },
  });
});

test("a version that the broker type does not run is refused", () => {
  const version = (STACK_CLUSTER_VERSION) => ({ STACK_CLUSTER_VERSION });
  const on = (STACK_CLUSTER, wrong, message, right) => [
    { ...AUTH, STACK_CLUSTER, ...version(wrong) },
    message,
    version(right),
  ];
  refusedUntil([
    on("express.m7g.large", "3.9.x", /Express brokers do not run 3.9.x\./, "3.9.x.kraft"),
    on("express.m7g.large", "3.7.x", /Express brokers do not run/, "3.6.0"),
    on("express.m7g.large", "3.8.x.kraft", /Express brokers do not run/, "3.8.x"),
    on("express.m7g.large", "4.1.x.kraft", /Express brokers do not run/, "4.10.x.kraft"),
    on("kafka.m7g.large", "4.0.x", /only with KRaft/, "4.0.x.kraft"),
    on("kafka.m7g.large", "3.6.0.kraft", /KRaft only from 3.7/, "3.7.x.kraft"),
  ]);
});

test("what Lambda's trigger cannot do is refused, unless there is no trigger", () => {
  const far = SECRET.replace("eu-west-1", "us-east-1");
  const here = { ...SELF_MANAGED, AWS_REGION: "eu-west-1" };
  const cases = [
    [{ ...here, KAFKA_TLS: "false" }, /scram-sha-512 only over TLS/],
    [{ ...here, KAFKA_TLS: "false", KAFKA_AUTH: "plain" }, /plain only over TLS/],
    [
      { ...here, KAFKA_TLS: "false", KAFKA_AUTH: "caller", KAFKA_SERVICE_AUTH: "plain" },
      /plain only over TLS/,
    ],
    ...["KAFKA_PASSWORD", "KAFKA_TLS_CA", "STACK_TRIGGER_SECRET_ARN"].map((name) => [
      { ...here, [name]: far },
      /only its own region, eu-west-1, and arn:aws:secretsmanager:us-east-1/,
    ]),
    [{ ...OWN_MSK, AWS_REGION: "us-east-1" }, /only its own region, us-east-1, and arn:aws:kafka:eu-west-1/],
    [{ ...here, KAFKA_BROKERS: "[2001:db8::1]:9093" }, /no IPv6 address/],
    [{ ...AUTH, KAFKA_BROKERS: "kafka.example.com:9092" }, /must sign in to brokers on the internet/],
    [{ ...AUTH, JOURNAL_TOPIC: ".journal" }, /with a dot first/],
    [{ ...here, KAFKA_PASSWORD: secretArn("x".repeat(200)) }, /200 characters for SASL_SCRAM_512_AUTH/],
  ];
  refusedUntil(cases.map((each) => [...each, { STACK_TRIGGER: "false" }]));
  assert.ok(resourcesFor({ ...here, KAFKA_AUTH: "none", KAFKA_TLS: "false" }).ReplayTrigger);
});

test("what the functions could not reach is refused", () => {
  const east = { ...AUTH, AWS_REGION: "us-east-1" };
  const ids = (prefix, length) => Array.from({ length }, (_, n) => `${prefix}-${n}`).join();
  refusedUntil([
    [
      { ...east, JOURNAL_SINKS: `rows=${SECRET}` },
      /Secrets Manager only in us-east-1/,
      { STACK_NAT: "true" },
    ],
    [{ ...east, SINK_URL: SECRET }, /Secrets Manager only in us-east-1/, { AWS_REGION: "eu-west-1" }],
    [{ ...east, KAFKA_IAM_REGION: "eu-west-1" }, /KAFKA_IAM_REGION must be/, { AWS_REGION: "eu-west-1" }],
    [
      { ...east, STACK_ZONE_IDS: "apse2-az1,apse2-az2" },
      /not a zone of us-east-1/,
      { AWS_REGION: "ap-southeast-2" },
    ],
    [
      { ...OWN_MSK, KAFKA_TLS: "false", STACK_TRIGGER: "false" },
      /MSK takes KAFKA_AUTH=iam only/,
      { KAFKA_AUTH: "none" },
    ],
    [
      { ...OWN_MSK, STACK_SUBNET_IDS: ids("subnet", 17) },
      /at most 16/,
      { STACK_SUBNET_IDS: ids("subnet", 16) },
    ],
    [
      { ...OWN_MSK, STACK_SECURITY_GROUP_IDS: ids("sg", 6) },
      /at most 5/,
      { STACK_SECURITY_GROUP_IDS: ids("sg", 5) },
    ],
  ]);
  // The authorizer is outside the VPC.
  assert.ok(stackOf({ ...east, AUTH_DECRYPTION_KEY: SECRET }));
});

test("a webhook needs its secret, and from the new VPC a way out or the word that it needs none", () => {
  const hook = { JOURNAL_TARGETS: "siem=https://siem.example.com/in" };
  const signed = { ...AUTH, ...hook, JOURNAL_WEBHOOK_SECRET: "stack" };
  refusedUntil([
    [{ ...NO_CLUSTER, ...hook }, /siem is a webhook.*JOURNAL_WEBHOOK_SECRET/, signed],
    [
      { ...NO_CLUSTER, JOURNAL_TARGETS: "siem=stack" },
      /JOURNAL_WEBHOOK_SECRET/,
      { JOURNAL_TARGETS: "a=sqs://a" },
    ],
    ...[{ STACK_NAT: "true" }, { STACK_NAT: "false" }, OWN_MSK].map((remedy) => [
      signed,
      /no way to the internet/,
      remedy,
    ]),
    [
      { ...signed, AWS_REGION: "us-east-1", STACK_NAT: "false", JOURNAL_TARGETS: `siem=${SECRET}` },
      /Secrets Manager only in us-east-1/,
      { STACK_NAT: "true" },
    ],
  ]);
});

test("the four functions that keep subscriptions agree on their table", () => {
  const tables = (settings) =>
    Object.entries(stackOf({ ...AUTH, ...settings }).functions).flatMap(([name, { environment }]) => {
      const { JOURNAL_SUBSCRIPTIONS: own, JOURNAL_CLAIMS: claims } = resolved(environment);
      return name !== "commit" && (own ?? claims) ? `${name} ${own ?? claims}` : [];
    });
  for (const [settings, table] of [
    [{}, "claimtable"],
    [{ JOURNAL_CLAIMS: "dynamodb://claims" }, "claims"],
    [{ JOURNAL_SUBSCRIPTIONS: "dynamodb://own" }, "own"],
  ])
    assert.deepEqual(
      tables(settings),
      ["read", "checkpoint", "replay", "restore"].map((name) => `${name} dynamodb://${table}`),
    );
});

test("an environment is measured as Lambda does: as JSON, in bytes, to the last one", () => {
  const withAudience = (AUTH_AUDIENCE) => ({ ...AUTH, AUTH_AUDIENCE });
  const room = 4096 - JSON.stringify(stackOf(withAudience("x")).functions.authorizer.environment).length + 1;
  const message = /function authorizer take up to 4097 bytes.*The largest is AUTH_AUDIENCE/;
  // A list, since one audience cannot be that long.
  const full = "x".padStart(room - 1, "audience,");
  refusedUntil(["xx", "é", "\\"].map((end) => [withAudience(full + end), message, withAudience(`${full}x`)]));
});

test("the estimate of what only CloudFormation knows is never too low, and at most 100 bytes too high", () => {
  const name = "serverless-journal-prod";
  const arn = `arn:aws:kafka:eu-west-1:123456789012:cluster/${name}/576c2508-db71-4aaf-9449-aa36e7addd80`;
  const broker = (n) => `b-${n}.serverlessjournalprod.a1b2c3.c14.kafka.eu-west-1.amazonaws.com:9098`;
  const cases = [
    [AUTH, `${arn}-s1`, "boot-a1b2c3d4.c2.kafka-serverless.eu-west-1.amazonaws.com:9098"],
    [SMALL_BROKERS, `${arn}-14`, [1, 2, 3].map(broker).join()],
  ];
  for (const [settings, clusterArn, brokers] of cases) {
    const padded = (length) => ({ ...settings, AWS_REGION: "eu-west-1", SINK_PAD: "x".repeat(length) });
    const real = {
      ...stackOf(padded(1)).functions.checkpoint.environment,
      JOURNAL_CLAIMS: `dynamodb://${name}-ClaimTable-1A2B3C4D5E6F7`,
      JOURNAL_LEDGER: `s3://${name}-ledgerbucket-a1b2c3d4e5f6/ledger`,
      JOURNAL_ARCHIVE: `s3://${name}-ledgerbucket-a1b2c3d4e5f6/archive`,
      JOURNAL_LEDGER_KEY:
        "arn:aws:secretsmanager:eu-west-1:123456789012:secret:LedgerKey-1A2B3C4D5E6F-a1B2c3",
      JOURNAL_INDEX: `dynamodb://${name}-IndexTable-1A2B3C4D5E6F7`,
      MSK_CLUSTER_ARN: clusterArn,
      KAFKA_BROKERS: brokers,
      JOURNAL_SNAPSHOTS: `s3://${name}-bucket-a1b2c3d4e5f6/snapshots`,
      JOURNAL_SINKS: `table=dynamodb://${name}-SinkTable-1A2B3C4D5E6F7`,
    };
    const room = 4096 - JSON.stringify(real).length + 1;
    refusedUntil([[padded(room + 1), /function checkpoint take up to.*SINK_PAD/, padded(room - 100)]]);
    const { functions, resources } = stackOf({ ...padded(room - 100), STACK_RESTORE: "false" });
    assert.deepEqual([functions.restore, resources.Resources.RestoreRole], [undefined, undefined]);
  }
});

test("a role that IAM would find too large is refused", () => {
  const sinks = (length) => ({
    JOURNAL_SINKS: Array.from({ length }, (_, n) => `s${n}=dynamodb://table-${n}`).join(),
  });
  refusedUntil([[{ ...AUTH, ...sinks(120) }, /The role of the function replay takes up to/, sinks(50)]]);
});

test("the offsets to pass over reach every function that reads the log", () => {
  const { functions } = stackOf({ ...AUTH, JOURNAL_SKIP_OFFSETS: "7,90-120" });
  assert.deepEqual(
    Object.keys(functions).filter((name) => functions[name].environment.JOURNAL_SKIP_OFFSETS === "7,90-120"),
    ["commit", "read", "checkpoint", "replay", "restore"],
  );
});

test("the trigger signs in as the functions do", () => {
  const vpc = [
    "VPC_SUBNET subnet:subnet-0123456789abcdef0",
    "VPC_SUBNET subnet:subnet-0123456789abcdef1",
    "VPC_SECURITY_GROUP security_group:sg-0123456789abcdef0",
    `SERVER_ROOT_CA_CERTIFICATE ${secretArn("authority")}`,
  ];
  const oauth = {
    KAFKA_AUTH: "caller",
    KAFKA_SERVICE_AUTH: "oauthbearer",
    KAFKA_OAUTH_TOKEN_URL: "https://issuer.example.com/token",
    KAFKA_OAUTH_CLIENT_ID: "journal-service",
    KAFKA_OAUTH_CLIENT_SECRET: SECRET,
    KAFKA_OAUTH_SCOPE: "kafka",
    STACK_TRIGGER_SECRET_ARN: secretArn("poller"),
  };
  const cases = [
    [OWN_MSK, []],
    [{ ...OWN_MSK, KAFKA_AUTH: "scram-sha-512", KAFKA_PASSWORD: SECRET }, [`SASL_SCRAM_512_AUTH ${SECRET}`]],
    [{ ...OWN_MSK, KAFKA_AUTH: "mtls", KAFKA_TLS_CERT: SECRET }, [`CLIENT_CERTIFICATE_TLS_AUTH ${SECRET}`]],
    [{ ...SELF_MANAGED, KAFKA_AUTH: "plain" }, [`BASIC_AUTH ${SECRET}`, ...vpc]],
    [
      { ...SELF_MANAGED, ...oauth },
      [`OAUTHBEARER_AUTH ${secretArn("poller")}`, ...vpc, "OAUTHBEARER_SCOPE kafka"],
    ],
  ];
  for (const [settings, expected] of cases) {
    const { ReplayTrigger, ReplayRole } = resourcesFor(settings);
    const access = ReplayTrigger.Properties.SourceAccessConfigurations ?? [];
    assert.deepEqual(
      access.map(({ Type, URI }) => `${Type} ${URI}`),
      expected,
    );
    const { Statement } = ReplayRole.Properties.Policies[0].PolicyDocument;
    const readable = Statement.find(({ Action }) =>
      Action.includes("secretsmanager:GetSecretValue"),
    )?.Resource;
    for (const { URI } of access.filter((each) => each.URI.startsWith("arn:"))) {
      assert.ok(readable.includes(URI));
    }
  }
});

test("on MSK with KAFKA_AUTH=none, the trigger may read with IAM, and nothing else may use it", () => {
  const actionsOf = (settings, role) =>
    resourcesFor({ ...OWN_MSK, ...settings })
      [role].Properties.Policies[0].PolicyDocument.Statement.flatMap(({ Action }) => Action)
      .filter((action) => action.startsWith("kafka-cluster:"));
  const none = { KAFKA_AUTH: "none" };
  assert.ok(actionsOf(none, "ReplayRole").includes("kafka-cluster:ReadData"));
  assert.deepEqual(actionsOf(none, "ReplayRole"), actionsOf({}, "ReplayRole"));
  assert.deepEqual(actionsOf(none, "CommitRole"), []);
  assert.deepEqual(actionsOf({ ...none, STACK_TRIGGER: "false" }, "ReplayRole"), []);
});

test("the functions that open a sink trust RDS, if a sink can be there", () => {
  const trusting = (settings) =>
    Object.entries(stackOf({ ...SMALL_BROKERS, ...settings }).functions).flatMap(([name, { environment }]) =>
      environment.NODE_EXTRA_CA_CERTS === "/var/runtime/ca-cert.pem" ? name : [],
    );
  for (const url of [SECRET, "postgres://db.example.com/rows", "module:rows.ts"])
    assert.deepEqual(trusting({ JOURNAL_SINKS: `rows=${url}` }), ["read", "checkpoint", "replay", "restore"]);
  assert.deepEqual(trusting({ JOURNAL_SINKS: `rows=${SECRET}`, JOURNAL_TRIM: "true" }), [
    "read",
    "checkpoint",
    "replay",
  ]);
  assert.deepEqual(trusting({ JOURNAL_SINKS: "copy=dynamodb://copy" }), []);
});

test("every function in a VPC has a schedule, so that Lambda never finds it idle", () => {
  const bare = { STACK_DEFAULT_SINK: "false", STACK_INDEX: "false" };
  for (const settings of [AUTH, { ...OWN_MSK, ...bare }]) {
    for (const [name, { vpc, events }] of Object.entries(stackOf(settings).functions)) {
      assert.equal(
        events.some(({ schedule }) => schedule),
        Boolean(vpc),
        name,
      );
    }
  }
  assert.doesNotMatch(JSON.stringify(stackOf(NO_CLUSTER)), /keep-active/);
});

test("sinks add to the default one, and a store of one's own replaces the stack's", () => {
  const listOf = (settings) =>
    resolved(stackOf({ ...AUTH, ...settings }).functions.replay.environment.JOURNAL_SINKS);
  assert.equal(
    listOf({ JOURNAL_SINKS: "sums=module:sums.ts?history=full" }),
    "table=dynamodb://sinktable,sums=module:dist/functions/sinks/sums.mjs?history=full",
  );
  const restored = {
    JOURNAL_SINKS: "table=dynamodb://restored",
    JOURNAL_CLAIMS: "dynamodb://claims",
    JOURNAL_SNAPSHOTS: "s3://old-bucket",
  };
  assert.equal(listOf(restored), "table=dynamodb://restored");
  assert.doesNotMatch(
    JSON.stringify(stackOf({ ...AUTH, ...restored })),
    /"(SinkTable|ClaimTable)"|"Ref":"Bucket"/,
  );
});

test("with no sink and no target there is no trigger, and the schedule alone feeds the index", () => {
  const { functions, resources } = stackOf({ ...AUTH, STACK_DEFAULT_SINK: "false" });
  assert.deepEqual(
    Object.keys(resources.Resources).filter((id) => /Sink|Trigger/.test(id)),
    ["SinkLagAlarm", "SinkFailuresAlarm"],
  );
  assert.deepEqual(functions.replay.events.at(-1), { schedule: "rate(1 minute)" });
  const pushing = { STACK_DEFAULT_SINK: "false", JOURNAL_TARGETS: "a=sqs://a" };
  assert.ok(resourcesFor({ ...AUTH, ...pushing }).ReplayTrigger);
  assert.ok(resourcesFor({ ...NO_CLUSTER, ...pushing }).LogTrigger);
});

test("a second schedule seals, unless there is no ledger or the checkpoints come as often", () => {
  const schedules = (settings) =>
    stackOf({ ...AUTH, ...settings }).functions.checkpoint.events.flatMap(({ schedule }) => schedule ?? []);
  const sealing = (rate) => ["rate(15 minutes)", { rate, input: { task: "seal" } }];
  assert.deepEqual(schedules({}), sealing("rate(1 minute)"));
  assert.deepEqual(schedules({ STACK_SEAL_MINUTES: "5" }), sealing("rate(5 minutes)"));
  assert.deepEqual(schedules({ STACK_SEAL_MINUTES: "15" }), ["rate(15 minutes)"]);
  assert.deepEqual(schedules({ STACK_LEDGER: "false" }), ["rate(15 minutes)"]);
  assert.throws(() => schedules({ STACK_SEAL_MINUTES: "0" }), /STACK_SEAL_MINUTES must be/);
  assert.throws(() => schedules({ STACK_SEAL_MINUTES: "16" }), /at most STACK_CHECKPOINT_MINUTES, 15/);
  assert.throws(() => schedules({ STACK_SEAL_MINUTES: "1", STACK_LEDGER: "false" }), /has no effect/);
});

test("a stack can do without the index", () => {
  const settings = { ...SMALL_BROKERS, JOURNAL_TRIM: "true", STACK_INDEX: "false" };
  assert.doesNotMatch(JSON.stringify(stackOf(settings)), /IndexTable|JOURNAL_INDEX":/);
  assert.throws(() => stackOf({ ...settings, JOURNAL_INDEX: "dynamodb://own-index" }), /STACK_INDEX=false/);
});

test("with neither a sink nor the index, no alarm waits for their lag, and replay still reports on subscriptions", () => {
  const { functions, resources } = stackOf({ ...AUTH, STACK_DEFAULT_SINK: "false", STACK_INDEX: "false" });
  assert.deepEqual(
    Object.keys(resources.Resources).filter((id) => /Sink|Trigger/.test(id)),
    [],
  );
  assert.deepEqual(
    functions.replay.events.flatMap(({ schedule }) => schedule ?? []),
    ["rate(1 minute)"],
  );
  assert.ok(resourcesFor({ ...AUTH, STACK_INDEX: "false" }).SinkLagAlarm);
});

test("an index of one's own takes the place of the stack's table, and must be on DynamoDB", () => {
  const stack = stackOf({ ...AUTH, JOURNAL_INDEX: "dynamodb://own-index" });
  assert.doesNotMatch(JSON.stringify(stack), /"IndexTable"/);
  assert.match(JSON.stringify(stack.resources.Resources.CommitRole), /table\/own-index/);
  assert.throws(
    () => stackOf({ ...AUTH, JOURNAL_INDEX: "sqlite:index.db" }),
    /JOURNAL_INDEX must be dynamodb/,
  );
});

test("the archive is there unless the log is trimmed, and then on request", () => {
  const archiveOf = (settings) =>
    resolved(stackOf({ ...SMALL_BROKERS, ...settings }).functions.checkpoint.environment.JOURNAL_ARCHIVE);
  const trim = { JOURNAL_TRIM: "true" };
  assert.deepEqual(
    [
      {},
      { STACK_ARCHIVE: "false" },
      trim,
      { ...trim, STACK_ARCHIVE: "true" },
      { ...trim, JOURNAL_ARCHIVE: "s3://own/a/" },
    ].map(archiveOf),
    ["s3://ledgerbucket/archive", undefined, undefined, "s3://ledgerbucket/archive", "s3://own/a"],
  );
});

test("a stack can do without the ledger, or have one in the deployer's own bucket with the deployer's own key", () => {
  const ofLedger = (settings) =>
    Object.keys(resourcesFor({ ...AUTH, ...settings })).filter((id) => /Ledger|Seal|Secrets/.test(id));
  assert.deepEqual(ofLedger({ STACK_LEDGER: "false" }), []);
  assert.doesNotMatch(
    JSON.stringify(stackOf({ ...AUTH, STACK_LEDGER: "false" })),
    /JOURNAL_(LEDGER|ARCHIVE)/,
  );
  const own = {
    JOURNAL_LEDGER: "s3://own/ledger",
    JOURNAL_ARCHIVE: "s3://own/archive",
    JOURNAL_LEDGER_KEY: SECRET,
  };
  assert.deepEqual(ofLedger(own), ["SecretsEndpoint", "SealFailuresAlarm"]);
  const readers = Object.entries(resourcesFor({ ...AUTH, ...own })).filter(([, resource]) =>
    JSON.stringify(resource).includes(SECRET),
  );
  assert.deepEqual(
    readers.map(([id]) => id),
    ["CheckpointRole"],
  );
  for (const [settings, message] of [
    [{ STACK_LEDGER: "false", STACK_ARCHIVE: "true" }, /STACK_ARCHIVE has no effect/],
    [{ STACK_LEDGER: "false", JOURNAL_LEDGER: "s3://own/a" }, /JOURNAL_LEDGER has no effect/],
    [{ JOURNAL_ARCHIVE: "file:archive" }, /JOURNAL_ARCHIVE must be s3/],
    [{ JOURNAL_ARCHIVE: "s3://own/a", STACK_ARCHIVE: "false" }, /asks for none/],
    [{ JOURNAL_INDEX_FIELDS: "/type", STACK_INDEX: "false" }, /JOURNAL_INDEX_FIELDS needs the index/],
    [{ STACK_LEDGER_LOCK_MODE: "compliance" }, /needs STACK_LEDGER_LOCK_DAYS/],
    [{ JOURNAL_LEDGER: "s3://own/a", STACK_LEDGER_LOCK_DAYS: "1" }, /Turn Object Lock on there/],
  ]) {
    assert.throws(() => stackOf({ ...AUTH, ...settings }), message);
  }
});

test("commits are compressed, and Lambda's lines for a request are left out, unless the settings say otherwise", () => {
  const having = (settings, pick) =>
    Object.entries(stackOf({ ...AUTH, ...settings }).functions).flatMap(([name, each]) =>
      pick(each) ? `${name} ${pick(each)}` : [],
    );
  const codec = ({ environment }) => environment.KAFKA_COMPRESSION;
  assert.deepEqual(
    [having({}, codec), having({ KAFKA_COMPRESSION: "none" }, codec)],
    [
      ["commit gzip", "restore gzip"],
      ["commit none", "restore none"],
    ],
  );
  const level = ({ logs }) => logs?.systemLogLevel;
  assert.deepEqual(having({}, level), [
    "authorizer WARN",
    "metadata WARN",
    "console WARN",
    "commit WARN",
    "read WARN",
  ]);
  assert.deepEqual(having({ STACK_INVOCATION_LOGS: "true" }, level), []);
});

test("the console has a function that holds nothing secret, unless it is turned off", () => {
  const { functions } = stackOf({ ...AUTH, CONSOLE_CLIENT_ID: "c", AUTH_DECRYPTION_KEY: SECRET });
  assert.deepEqual(Object.keys(functions.console.environment).sort(), [
    "AUTH_AUDIENCE",
    "AUTH_ISSUER",
    "CONSOLE_CLIENT_ID",
    "JOURNAL_TOPIC",
  ]);
  assert.doesNotMatch(JSON.stringify(stackOf({ ...AUTH, STACK_CONSOLE: "false" })), /console/i);
  assert.throws(() => stackOf({ ...AUTH, STACK_CONSOLE: "false", CONSOLE_CLIENT_ID: "c" }), /no effect/);
  assert.throws(() => stackOf({ ...AUTH, CONSOLE_SCOPE: "s" }), /need CONSOLE_CLIENT_ID/);
});
