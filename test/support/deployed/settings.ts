// Settings for each way to deploy. Nothing that they name exists, or is contacted.
import { CLUSTER_ARN } from "./template.ts";

export const secretArn = (name) => `arn:aws:secretsmanager:eu-west-1:123456789012:secret:${name}-a1B2c3`;
export const SECRET = secretArn("journal");

export const AUTH = { AUTH_ISSUER: "https://issuer.example.com", AUTH_AUDIENCE: "journal" };

export const NO_CLUSTER = { ...AUTH, STACK_CLUSTER: "none" };

export const OWN_TABLE = {
  ...NO_CLUSTER,
  JOURNAL_LOG: "dynamodb://kept",
  STACK_TRIGGER_STREAM_ARN:
    "arn:aws:dynamodb:eu-west-1:123456789012:table/kept/stream/2026-01-01T00:00:00.000",
};

export const SMALL_BROKERS = { ...AUTH, STACK_CLUSTER: "kafka.t3.small" };

const OWN = {
  ...AUTH,
  STACK_SUBNET_IDS: "subnet-0123456789abcdef0,subnet-0123456789abcdef1",
  STACK_SECURITY_GROUP_IDS: "sg-0123456789abcdef0",
};

export const OWN_MSK = { ...OWN, MSK_CLUSTER_ARN: CLUSTER_ARN, KAFKA_AUTH: "iam" };

export const SELF_MANAGED = {
  ...OWN,
  KAFKA_BROKERS: "kafka.example.com:9093",
  KAFKA_AUTH: "scram-sha-512",
  KAFKA_PASSWORD: SECRET,
  KAFKA_TLS_CA: secretArn("authority"),
};

export const KEY_ARN = "arn:aws:kms:eu-west-1:123456789012:key/0a1b2c3d-0a1b-0a1b-0a1b-0a1b2c3d4e5f";

export const CONTROLS = {
  STACK_TAGS: "cost centre=a=1,team=payments",
  STACK_KMS_KEY_ARN: KEY_ARN,
  STACK_PERMISSIONS_BOUNDARY_ARN: "arn:aws:iam::123456789012:policy/boundary",
};

export const TARGETS = "queue=sqs://orders.fifo,bus=eventbridge://orders,siem=stack";

export const EVERY_OPTION = {
  ...AUTH,
  STACK_NAT: "true",
  STACK_CONCURRENCY: "100",
  STACK_RATE_LIMIT: "10000",
  STACK_ZONE_IDS: "euw1-az1,euw1-az2,euw1-az3",
  STACK_CORS_ORIGINS: "https://app.example.com",
  STACK_ALARM_EMAIL: "on-call@example.com",
  STACK_CHECKPOINT_MINUTES: "1",
  STACK_LEDGER_LOCK_DAYS: "365",
  STACK_LEDGER_LOCK_MODE: "compliance",
  STACK_SINK_POLICY_ARN: "arn:aws:iam::123456789012:policy/search",
  AUTH_DECRYPTION_KEY: "stack",
  JOURNAL_SINKS: `reports=${SECRET},copy=dynamodb://copy,search=stack`,
  JOURNAL_SUBSCRIPTIONS: "dynamodb://subscriptions",
  JOURNAL_TARGETS: TARGETS,
  JOURNAL_WEBHOOK_SECRET: "stack",
};
