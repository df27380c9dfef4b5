// What a deploy asks of CloudFormation beside osls, which knows one stack in one region.
import { setTimeout as sleep } from "node:timers/promises";
import {
  CloudFormationClient,
  CreateStackCommand,
  DescribeStackEventsCommand,
  DescribeStackResourceCommand,
  DescribeStacksCommand,
  GetTemplateCommand,
  type Stack,
  UpdateStackCommand,
} from "@aws-sdk/client-cloudformation";
import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { ConfigurationError } from "../../shared/journal/errors.ts";
import type { Template } from "./template.ts";

/** A larger template must come from S3. */
const BODY_BYTES = 51_200;
const OSLS_BUCKET = "ServerlessDeploymentBucket";
const POLL_MS = 2000;

export class CloudFormationStack {
  readonly #name: { StackName: string };
  readonly #config: object;
  readonly #client: CloudFormationClient;

  /** `config` is for any client of the AWS SDK. */
  constructor(StackName: string, config: object) {
    this.#name = { StackName };
    this.#config = config;
    this.#client = new CloudFormationClient(config);
  }

  /** None, if there is no such stack. */
  async outputs(): Promise<Record<string, string | undefined>> {
    const { Outputs = [] } = (await this.#describe()) ?? {};
    return Object.fromEntries(Outputs.map(({ OutputKey, OutputValue }) => [OutputKey, OutputValue]));
  }

  /** The physical id, if the stack has made that resource. */
  async resource(LogicalResourceId: string): Promise<string | undefined> {
    const found = await this.#client
      .send(new DescribeStackResourceCommand({ ...this.#name, LogicalResourceId }))
      .catch(unlessAbsent);
    const { ResourceStatus = "", PhysicalResourceId } = found?.StackResourceDetail ?? {};
    return /^(DELETE|CREATE_FAILED)/.test(ResourceStatus) ? undefined : PhysicalResourceId;
  }

  async template(): Promise<Template | undefined> {
    const found = await this.#client.send(new GetTemplateCommand(this.#name)).catch(unlessAbsent);
    return found?.TemplateBody ? JSON.parse(found.TemplateBody) : undefined;
  }

  /** Into a bucket of the stack's, by its logical id. Resolves to the object's URL. */
  async upload(bucket: string, Key: string, Body: Uint8Array | string): Promise<string> {
    const Bucket = await this.resource(bucket);
    await new S3Client(this.#config).send(new PutObjectCommand({ Bucket, Key, Body }));
    const region = await this.#client.config.region();
    return `https://${Bucket}.s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}/${Key}`;
  }

  /** Makes the stack, or updates it, and waits for the end. Its parameters keep their values. */
  async apply(template: Template): Promise<void> {
    const stack = await this.#settled();
    const body = JSON.stringify(template);
    const request = {
      ...this.#name,
      Capabilities: ["CAPABILITY_IAM" as const, "CAPABILITY_NAMED_IAM" as const],
      Parameters: stack?.Parameters?.map(({ ParameterKey }) => ({ ParameterKey, UsePreviousValue: true })),
      ...(Buffer.byteLength(body) > BODY_BYTES
        ? { TemplateURL: await this.upload(OSLS_BUCKET, "template.json", body) }
        : { TemplateBody: body }),
    };
    try {
      await (stack
        ? this.#client.send(new UpdateStackCommand(request))
        : this.#client.send(new CreateStackCommand(request)));
    } catch (error) {
      if ((error as Error).message.includes("No updates are to be performed")) return;
      throw error;
    }
    const status = (await this.#settled())?.StackStatus ?? "gone";
    if (/^(CREATE|UPDATE)_COMPLETE$/.test(status)) return;
    const { StackEvents = [] } = await this.#client.send(new DescribeStackEventsCommand(this.#name));
    // The newest come first, and most of those only tell that another has failed.
    const cause = StackEvents.find(
      ({ ResourceStatus, ResourceStatusReason = "" }) =>
        ResourceStatus?.endsWith("_FAILED") && !ResourceStatusReason.includes("cancelled"),
    );
    const why = cause ? ` ${cause.LogicalResourceId}: ${cause.ResourceStatusReason}` : "";
    const next = stack ? "" : " Delete it before you try again.";
    throw new ConfigurationError(`The stack ${this.#name.StackName} ended as ${status}.${why}${next}`);
  }

  async #describe(): Promise<Stack | undefined> {
    return (await this.#client.send(new DescribeStacksCommand(this.#name)).catch(unlessAbsent))?.Stacks?.[0];
  }

  async #settled(): Promise<Stack | undefined> {
    for (; ; await sleep(POLL_MS)) {
      const stack = await this.#describe();
      // A stack under review waits for a person, and CloudFormation then says so itself.
      if (!/(?<!REVIEW)_IN_PROGRESS$/.test(stack?.StackStatus ?? "")) return stack;
    }
  }
}

function unlessAbsent(error: Error): undefined {
  if (error.message.includes("does not exist")) return undefined;
  throw error;
}
