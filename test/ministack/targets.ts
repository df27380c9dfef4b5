// A FIFO queue, an event bus and a webhook, made as a deployer would before the stack.
import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { EventBridge } from "@aws-sdk/client-eventbridge";
import { SecretsManager } from "@aws-sdk/client-secrets-manager";
import { SQS } from "@aws-sdk/client-sqs";
import { Webhook } from "standardwebhooks";
import { secretId } from "../../infra/aws/secrets.ts";
import { listen } from "../../infra/server/listen.ts";

export async function startTargets(config) {
  const [sqs, events] = [new SQS(config), new EventBridge(config)];
  const fifo = await sqs.createQueue({ QueueName: "jobs.fifo", Attributes: { FifoQueue: "true" } });
  // A bus keeps nothing, so a rule copies its events to a queue.
  const copies = await sqs.createQueue({ QueueName: "events" });
  const { QueueArn } = (await sqs.getQueueAttributes({ ...copies, AttributeNames: ["QueueArn"] })).Attributes;
  const Statement = [
    {
      Effect: "Allow",
      Principal: { Service: "events.amazonaws.com" },
      Action: "sqs:SendMessage",
      Resource: QueueArn,
    },
  ];
  await sqs.setQueueAttributes({
    ...copies,
    Attributes: { Policy: JSON.stringify({ Version: "2012-10-17", Statement }) },
  });
  const EventBusName = "orders";
  await events.createEventBus({ Name: EventBusName });
  await events.putRule({ EventBusName, Name: "all", EventPattern: '{"source":["serverless-journal"]}' });
  await events.putTargets({ EventBusName, Rule: "all", Targets: [{ Id: "copy", Arn: QueueArn }] });

  const secret = `whsec_${randomBytes(32).toString("base64")}`;
  const [queued, published, posted] = [[], [], []];
  const server = createServer(async (request, response) => {
    posted.push(new Webhook(secret).verify(await text(request), request.headers));
    response.end();
  });
  const { url, stop } = await listen(server, 0);
  const secrets = { JOURNAL_WEBHOOK_SECRET: secret, "target:hook": `${url}/private-path` };

  async function drain({ QueueUrl }, into, recordOf) {
    const wanted = { QueueUrl, MaxNumberOfMessages: 10, MessageSystemAttributeNames: ["MessageGroupId"] };
    for (const { Body, Attributes, ReceiptHandle } of (await sqs.receiveMessage(wanted)).Messages ?? []) {
      into.push(recordOf(JSON.parse(Body), Attributes));
      await sqs.deleteMessage({ QueueUrl, ReceiptHandle });
    }
    return into;
  }

  return {
    stop,
    secrets,
    settings: {
      JOURNAL_TARGETS: "queue=sqs://jobs.fifo,bus=eventbridge://orders,hook=stack",
      JOURNAL_WEBHOOK_SECRET: "stack",
    },
    async fillSecrets(outputs) {
      for (const [name, SecretString] of Object.entries(secrets))
        await new SecretsManager(config).putSecretValue({
          SecretId: outputs[`${secretId(name)}Arn`],
          SecretString,
        });
    },
    /** The records that each target has got so far. */
    received: async () => ({
      queue: await drain(fifo, queued, (record, { MessageGroupId: group }) => ({ ...record, group })),
      bus: await drain(copies, published, ({ detail }) => detail),
      hook: posted,
    }),
  };
}
