// The settings that configure the stack at deploy time. No function reads these.
import { splitList } from "../../shared/portable/lists.ts";
import { checkpointScheduleSettings } from "../../shared/server/settings/checkpoints.ts";
import { corsSettings } from "../../shared/server/settings/cors.ts";
import { sealScheduleSettings } from "../../shared/server/settings/ledger.ts";
import {
  custom,
  flag,
  integer,
  list,
  matching,
  oneOf,
  withDefault,
} from "../../shared/server/settings/setting.ts";

export const SECRET_ARN = /^arn:aws[\w-]*:secretsmanager:[\w-]+:\d{12}:secret:[\w/+=.@-]+-[A-Za-z\d]{6}$/;

const LOG_DAYS = ["1", "3", "5", "7", "14", "30", "60", "90", "120", "150", "180", "365", "731", "3653"];

/** What every service takes. The VPC's own tag `Name` is the fiftieth. */
const TAG = /^(?!aws:)([\p{L}\p{N} _.:/+@-]{1,128}?) *= *([\p{L}\p{N} _.:/=+@-]{0,256})$/iu;
const MAX_TAGS = 49;

function parseTags(text: string): Record<string, string> {
  const pairs = splitList(text).map((pair) => TAG.exec(pair)?.slice(1));
  if (!pairs.every((pair) => pair !== undefined)) {
    throw new Error(
      "must be key=value pairs, comma-separated, of letters, digits, spaces and _.:/+@-. " +
        "A key has up to 128 characters and does not start with aws:, and a value has up to 256",
    );
  }
  // IAM's tags ignore case.
  if (new Set(pairs.map(([key]) => key?.toLowerCase())).size < pairs.length)
    throw new Error("has a key twice");
  if (pairs.length > MAX_TAGS) throw new Error(`has more than ${MAX_TAGS} tags`);
  return Object.fromEntries(pairs);
}

const policyArn = matching(/^arn:aws[\w-]*:iam::(\d{12}|aws):policy\/.+$/, "must be a managed policy's ARN");

export const STACK_SETTINGS = {
  STACK_CLUSTER: withDefault(
    matching(
      /^(none|serverless|kafka\.t3\.small|(kafka|express)\.m\d+[a-z]*\.(\d*x)?large)$/,
      "must be none, serverless, or a broker type such as kafka.t3.small, kafka.m7g.large or express.m7g.large",
    ),
    "serverless",
  ),
  STACK_CLUSTER_DISK_GB: withDefault(integer(10, 16_384), 100),
  STACK_CLUSTER_VERSION: matching(
    /^([3-9]|[1-9]\d)\.\d+\.(\d+|x)(\.kraft)?$/,
    "must be one of MSK's Kafka versions from 3 on, such as 3.8.x or 3.9.x.kraft",
  ),
  STACK_CLUSTER_TAGS: custom((text) => (text === "none" ? {} : parseTags(text))),
  STACK_MOVING: withDefault(flag(), false),

  STACK_SUBNET_IDS: list(matching(/^subnet-[\da-f]+$/, "must be subnet ids, comma-separated")),
  STACK_SECURITY_GROUP_IDS: list(matching(/^sg-[\da-f]+$/, "must be security group ids, comma-separated")),

  STACK_VPC_CIDR: withDefault(
    matching(/^(\d{1,3}\.){3}0\/(1[6-9]|2[01])$/, "must be an IPv4 range from /16 to /21"),
    "10.42.0.0/16",
  ),
  STACK_ZONE_IDS: list(matching(/^[a-z\d]+-az\d+$/, "must be zone ids such as use1-az1, comma-separated")),
  STACK_NAT: flag(),

  STACK_RATE_LIMIT: withDefault(integer(1, 10_000), 1000),
  // Commit and read each get this many instances. The limit keeps all functions within MSK's 3,000 connections.
  // Lambda caps a function only by reserving for it, which a new account may not do, so the default is neither.
  STACK_CONCURRENCY: withDefault(integer(0, 300), 0),
  ...corsSettings,
  STACK_CONSOLE: withDefault(flag(), true),
  STACK_EDGE: withDefault(flag(), false),

  ...checkpointScheduleSettings,
  ...sealScheduleSettings,
  STACK_INDEX: withDefault(flag(), true),
  STACK_LEDGER: withDefault(flag(), true),
  STACK_ARCHIVE: flag(),
  STACK_RESTORE: withDefault(flag(), true),
  STACK_LEDGER_LOCK_DAYS: integer(1, 36_500),
  STACK_LEDGER_LOCK_MODE: oneOf(["governance", "compliance"]),
  STACK_DEFAULT_SINK: withDefault(flag(), true),
  STACK_SINK_POLICY_ARN: policyArn,
  STACK_TRIGGER: withDefault(flag(), true),
  STACK_TRIGGER_SECRET_ARN: matching(SECRET_ARN, "must be a secret's complete ARN"),
  STACK_TRIGGER_STREAM_ARN: matching(
    /^arn:aws[\w-]*:dynamodb:[\w-]+:\d{12}:table\/[\w.-]+\/stream\/[\w:.-]+$/,
    "must be a DynamoDB stream's ARN",
  ),

  STACK_TAGS: custom(parseTags),
  // Not an alias: IAM's policies and CloudWatch Logs take only the key's own ARN.
  STACK_KMS_KEY_ARN: matching(
    /^arn:aws[\w-]*:kms:[\w-]+:\d{12}:key\/[\w-]+$/,
    "must be a KMS key's ARN, not an alias",
  ),
  STACK_PERMISSIONS_BOUNDARY_ARN: policyArn,

  STACK_ALARM_EMAIL: matching(/^[^\s@]+@[^\s@]+$/, "must be an email address"),
  STACK_SINK_LAG_ALARM: withDefault(integer(1, Number.MAX_SAFE_INTEGER), 10_000),
  STACK_SUBSCRIPTION_AGE_ALARM: withDefault(integer(60, Number.MAX_SAFE_INTEGER), 3600),
  STACK_INVOCATION_LOGS: withDefault(flag(), false),
  STACK_LOG_DAYS: withDefault(oneOf(LOG_DAYS), "30"),
};
