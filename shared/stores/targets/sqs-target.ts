import { createHash } from "node:crypto";
import { GetQueueUrlCommand, SendMessageBatchCommand, SQSClient } from "@aws-sdk/client-sqs";
import { BATCH_SIZE, type BatchService, CLIENT_OPTIONS, sendBatch } from "./aws-batches.ts";
import type { Message, Result, Target } from "./target.ts";

const ATTRIBUTES = ["id", "subscription"] as const;
const ATTRIBUTE_TYPE = "String";

export class SqsTarget implements Target, BatchService {
  readonly batchSize = BATCH_SIZE;
  readonly label: string;
  readonly actions = "sqs:GetQueueUrl and sqs:SendMessage";
  readonly maxBytes = 1024 * 1024;
  readonly refusals = /InvalidMessageContents|InvalidParameterValue|BatchRequestTooLong/;
  // The queue's URL can have an older host name, which an endpoint in a VPC does not serve.
  readonly #client = new SQSClient({ ...CLIENT_OPTIONS, useQueueUrlAsEndpoint: false });
  readonly #queue: string;
  #url: string | undefined;

  constructor(queue: string) {
    this.#queue = queue;
    this.label = `The queue ${queue}`;
  }

  send(messages: readonly Message[], signal: AbortSignal): Promise<Result[]> {
    const escaped = messages.map((message) => ({ ...message, body: withXmlCharacters(message.body) }));
    return sendBatch(this, escaped, signal);
  }

  sizeOf(message: Message): number {
    const attributes = ATTRIBUTES.map((name) => name + ATTRIBUTE_TYPE + message[name]).join("");
    return Buffer.byteLength(message.body) + attributes.length;
  }

  async request(messages: readonly Message[], abortSignal: AbortSignal): Promise<(string | undefined)[]> {
    this.#url ??= (
      await this.#client.send(new GetQueueUrlCommand({ QueueName: this.#queue }), { abortSignal })
    ).QueueUrl;
    const Entries = messages.map((message, at) => ({
      Id: String(at),
      MessageBody: message.body,
      MessageAttributes: Object.fromEntries(
        ATTRIBUTES.map((name) => [name, { DataType: ATTRIBUTE_TYPE, StringValue: message[name] }]),
      ),
      ...(this.#queue.endsWith(".fifo") && {
        MessageGroupId: groupOf(message),
        MessageDeduplicationId: message.id,
      }),
    }));
    const command = new SendMessageBatchCommand({ QueueUrl: this.#url, Entries });
    const { Successful = [], Failed = [] } = await this.#client.send(command, { abortSignal });
    return Entries.map(({ Id }) =>
      Successful.some((each) => each.Id === Id)
        ? undefined
        : (Failed.find((each) => each.Id === Id)?.Code ?? ""),
    );
  }

  close(): void {
    this.#client.destroy();
  }
}

/** A group's id is at most 128 of ASCII's visible characters. An entry with no name has no order, and so a group of its own. */
function groupOf({ id, name = id }: Message): string {
  return /^[!-~]{1,128}$/.test(name) ? name : createHash("sha256").update(name).digest("hex");
}

/** SQS takes only XML's characters. JSON can hold two others, within a string, where an escape means the same. */
function withXmlCharacters(json: string): string {
  return json.replace(/[\ufffe\uffff]/g, (character) => `\\u${character.charCodeAt(0).toString(16)}`);
}
