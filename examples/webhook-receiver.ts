import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { Webhook, WebhookVerificationError } from "standardwebhooks";

const webhook = new Webhook(process.env.JOURNAL_WEBHOOK_SECRET ?? "");

createServer(async (request, response) => {
  try {
    // The signature is of the bytes as they came, so check it before anything parses them.
    const headers = request.headers as Record<string, string>;
    const entry = webhook.verify(await buffer(request), headers) as { key?: string };
    console.log(`${headers["webhook-id"]}: ${entry.key}`);
    response.writeHead(204).end();
  } catch (error) {
    // Not 400, which would park every entry for as long as the secret is wrong.
    response.writeHead(error instanceof WebhookVerificationError ? 401 : 500).end();
  }
}).listen(Number(process.env.PORT ?? 8080), "127.0.0.1");
