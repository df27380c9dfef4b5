// Deploys the edge's stack to us-east-1, whichever region the journal is in.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { CloudFormationStack } from "../cloudformation.ts";
import type { Template } from "../template.ts";
import { VERSION_ARN } from "./distribution.ts";
import { CODE_BUCKET, codeKeyOf, EDGE_FILES } from "./package.ts";

/** `name` is the main stack's, and `folder` holds the package. Resolves to the ARN of the function's version. */
export async function deployEdge(name: string, folder: string, config: object): Promise<string> {
  const zip = readFileSync(join(folder, EDGE_FILES.zip));
  const template: Template = JSON.parse(readFileSync(join(folder, EDGE_FILES.template), "utf8"));
  const stack = new CloudFormationStack(`${name}-edge`, { ...config, region: "us-east-1" });
  if (!(await stack.resource(CODE_BUCKET))) {
    const bucket = Object.entries(template.Resources).filter(([id]) => id.startsWith(CODE_BUCKET));
    await stack.apply({ Resources: Object.fromEntries(bucket) });
  }
  await stack.upload(CODE_BUCKET, codeKeyOf(zip), zip);
  await stack.apply(template);
  return (await stack.outputs())[VERSION_ARN] as string;
}
