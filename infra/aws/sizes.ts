// Checks the size of a function's environment and role, which AWS does only after the cluster is built.
import { BROKER_COUNT } from "./cluster-kinds.ts";
import type { Faults } from "./faults.ts";
import type { Variables } from "./functions.ts";
import type { Plan } from "./plan.ts";
import type { Resource } from "./template.ts";

/** Lambda measures the variables as one JSON object. */
const ENVIRONMENT_BYTES = 4096;
/** IAM's limit for all of a role's inline policies, without white space. */
const POLICY_BYTES = 10_240;

export function sizeFaults(name: string, plan: Plan, variables: Variables, role: Resource): Faults {
  const unknowns = longestValues(plan);
  const bytesOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(atLongest(value, unknowns)));
  const environment = bytesOf(variables);
  const policy = bytesOf(role.Properties?.Policies);
  const [largest] = Object.keys(variables).sort((a, b) => bytesOf(variables[b]) - bytesOf(variables[a]));
  // An earlier release's stack had no room to keep for it.
  const wayOut = name === "restore" ? " STACK_RESTORE=false does without that function." : "";
  return [
    environment > ENVIRONMENT_BYTES &&
      `The settings of the function ${name} take up to ${environment} bytes, and Lambda allows ${ENVIRONMENT_BYTES}. ` +
        `The largest is ${largest}.${wayOut}`,
    policy > POLICY_BYTES &&
      `The role of the function ${name} takes up to ${policy} bytes, and IAM allows ${POLICY_BYTES}. ` +
        `Use fewer secrets, DynamoDB sinks or targets.${wayOut}`,
  ];
}

/** The values that are known only at deploy time, each in the longest form that AWS is known to give it. */
function longestValues({
  name,
  region = "ap-southeast-1",
  clusterKind,
  settings,
}: Plan): Record<string, string> {
  const filler = (length: number): string => "x".repeat(length);
  const bucket = (id: string): string => `${name}-${id}-${filler(13)}`.slice(0, 63);
  const [partition, account, domain] = ["aws-us-gov", filler(12), `${region}.amazonaws.com.cn:9098`];
  const cluster = settings.MSK_CLUSTER_ARN?.split("/")[1] ?? name;
  const brokers =
    clusterKind === "serverless"
      ? [`boot-${filler(8)}.c99.kafka-serverless.${domain}`]
      : Array(BROKER_COUNT).fill(`boot-xxx.${cluster}.${filler(6)}.c99.kafka.${domain}`);
  return {
    "AWS::Partition": partition,
    "AWS::Region": region,
    "AWS::AccountId": account,
    LogTable: `${name}-LogTable-${filler(13)}`,
    "LogTable.StreamArn": `arn:${partition}:dynamodb:${region}:${account}:table/${name}-LogTable-${filler(13)}/stream/${filler(23)}`,
    ClaimTable: `${name}-ClaimTable-${filler(13)}`,
    IndexTable: `${name}-IndexTable-${filler(13)}`,
    SinkTable: `${name}-SinkTable-${filler(13)}`,
    Bucket: bucket("bucket"),
    LedgerBucket: bucket("ledgerbucket"),
    LedgerKey: `arn:${partition}:secretsmanager:${region}:${account}:secret:LedgerKey-${filler(13)}-${filler(6)}`,
    "Cluster.Arn": `arn:${partition}:kafka:${region}:${account}:cluster/${name}/${filler(36)}-s99`,
    "Distribution.DomainName": `${filler(14)}.cloudfront.net`,
    "Brokers.List": brokers.join(","),
  };
}

/** `value` with each intrinsic function worked out from `unknowns`. */
function atLongest(value: unknown, unknowns: Record<string, string>): unknown {
  if (Array.isArray(value)) return value.map((each) => atLongest(each, unknowns));
  if (typeof value !== "object" || value === null) return value;
  const members = Object.entries(value).map(([key, each]) => [key, atLongest(each, unknowns)] as const);
  const [intrinsic, argument] = members[0] ?? [];
  if (intrinsic === "Ref" || intrinsic === "Fn::GetAtt") {
    const id = [argument].flat().join(".");
    if (!(id in unknowns)) throw new Error(`The length of ${id} has no estimate.`);
    return unknowns[id];
  }
  if (intrinsic === "Fn::Join") {
    const [separator, parts] = argument as [string, string[]];
    return parts.join(separator);
  }
  if (intrinsic === "Fn::Split") {
    const [separator, text] = argument as [string, string];
    return text.split(separator);
  }
  return Object.fromEntries(members);
}
