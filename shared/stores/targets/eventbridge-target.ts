import { DescribeEventBusCommand, EventBridgeClient, PutEventsCommand } from "@aws-sdk/client-eventbridge";
import { BATCH_SIZE, type BatchService, CLIENT_OPTIONS, sendBatch } from "./aws-batches.ts";
import type { Message, Result, Target } from "./target.ts";

const SOURCE = "serverless-journal";
/** PutEvents to a bus that does not exist reports success and drops the events, so the bus is looked up this often. */
const CHECK_EVERY_MS = 10_000;

export class EventBridgeTarget implements Target, BatchService {
  readonly batchSize = BATCH_SIZE;
  readonly label: string;
  readonly actions = "events:DescribeEventBus and events:PutEvents";
  /** AWS says "less than 1MB", and not which megabyte. */
  readonly maxBytes = 999_999;
  readonly refusals = /MalformedDetail|InvalidArgument|ValidationException/;
  readonly #client = new EventBridgeClient(CLIENT_OPTIONS);
  readonly #bus: string;
  #checkedAt = 0;

  constructor(bus: string) {
    this.#bus = bus;
    this.label = `The bus ${bus}`;
  }

  send(messages: readonly Message[], signal: AbortSignal): Promise<Result[]> {
    return sendBatch(this, messages, signal);
  }

  sizeOf({ id, subscription, body }: Message): number {
    return SOURCE.length + id.length + subscription.length + Buffer.byteLength(body);
  }

  async request(messages: readonly Message[], abortSignal: AbortSignal): Promise<(string | undefined)[]> {
    if (Date.now() - this.#checkedAt > CHECK_EVERY_MS) {
      await this.#client.send(new DescribeEventBusCommand({ Name: this.#bus }), { abortSignal });
      this.#checkedAt = Date.now();
    }
    const Entries = messages.map(({ id, subscription, body }) => ({
      EventBusName: this.#bus,
      Source: SOURCE,
      DetailType: subscription,
      // EventBridge gives each try an id of its own.
      Resources: [id],
      Detail: body,
    }));
    const { Entries: results = [] } = await this.#client.send(new PutEventsCommand({ Entries }), {
      abortSignal,
    });
    return messages.map((_, at) => (results[at]?.EventId ? undefined : (results[at]?.ErrorCode ?? "")));
  }

  close(): void {
    this.#client.destroy();
  }
}
