// Reads a template as CloudFormation and IAM would, as far as the stack uses them.
import { awsEnvironment } from "../aws.ts";

export const ACCOUNT = "123456789012";
export const REGION = awsEnvironment.AWS_REGION;
export const CLUSTER_ARN = `arn:aws:kafka:${REGION}:${ACCOUNT}:cluster/journal/0a1b2c3d-2`;
export const SERVERLESS_ARN = CLUSTER_ARN.replace(/2$/, "s1");

const PSEUDO = {
  "AWS::Region": REGION,
  "AWS::AccountId": ACCOUNT,
  "AWS::Partition": "aws",
  CodePrefix: "",
  // Without the six random characters at its end, which moto can do without too.
  LedgerKey: `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:LedgerKey`,
};

/** A resource's physical name is its logical id in lower case. `attributes` are keyed as `Id.Name`. */
export function resolved(value, attributes = {}) {
  const resolve = (each) => resolved(each, attributes);
  if (Array.isArray(value)) return value.map(resolve);
  if (typeof value !== "object" || value === null) return value;
  if (value.Ref) return PSEUDO[value.Ref] ?? value.Ref.toLowerCase();
  if (value["Fn::Join"]) return resolve(value["Fn::Join"][1]).join(value["Fn::Join"][0]);
  if (value["Fn::Split"]) return resolve(value["Fn::Split"][1]).split(value["Fn::Split"][0]);
  const name = value["Fn::GetAtt"]?.join(".");
  if (name) return { "Cluster.Arn": CLUSTER_ARN, ...attributes }[name] ?? name;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, resolve(each)]));
}

export function resourcesOf({ Resources }, type) {
  return Object.entries(Resources)
    .filter(([, resource]) => resource.Type === `AWS::${type}`)
    .map(([id, resource]) => ({ id, ...resource }));
}

/** By short name, each with its `statements`. */
export function functionsOf(template) {
  return Object.fromEntries(
    resourcesOf(template, "Lambda::Function").map(({ id, Properties }) => {
      const role = template.Resources[Properties.Role["Fn::GetAtt"][0]];
      const statements = resolved(role.Properties.Policies).flatMap(
        (policy) => policy.PolicyDocument.Statement,
      );
      return [id.replace("LambdaFunction", "").toLowerCase(), { id, ...Properties, statements }];
    }),
  );
}

/** `key` is the partition key of a DynamoDB call. Any other condition holds if its statement denies, and not if it allows. */
export function isAllowed(statements, action, resource, key) {
  const matches = (patterns, text) =>
    patterns.some((pattern) =>
      new RegExp(`^${pattern.split("*").map(RegExp.escape).join(".*")}$`).test(text),
    );
  const applying = statements.filter(
    (each) => matches(each.Action, action) && matches(each.Resource, resource),
  );
  const holds = ({ Condition }) => {
    const keys = Condition?.["ForAllValues:StringEquals"] ?? Condition?.["ForAllValues:StringLike"];
    return !Condition || (keys && key !== undefined && matches(keys["dynamodb:LeadingKeys"], key));
  };
  return applying.some(holds) && applying.every((each) => each.Effect === "Allow");
}

/** Every resource that `id` waits for, directly or not. */
export function dependenciesOf(template, id, found = new Set()) {
  const { Properties, DependsOn = [] } = template.Resources[id] ?? template.Parameters[id];
  const references = JSON.stringify(Properties ?? {}).matchAll(/"(?:Ref":|Fn::GetAtt":\[)"(\w+)"/g);
  for (const other of [DependsOn, Array.from(references, (match) => match[1])].flat()) {
    if (!found.has(other)) dependenciesOf(template, other, found.add(other));
  }
  return found;
}
