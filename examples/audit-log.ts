import { JournalClient } from "serverless-journal/client";

const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const journal = new JournalClient({ url, token });

const ACTION = "application/vnd.example.action+json";

interface Action {
  action: string;
  invoice: string;
}

// With no key, nothing ever supersedes an entry. The journal itself records who committed it, and when.
async function audit(requestId: string, action: Action): Promise<void> {
  await journal.commit({ json: action, contentType: ACTION }, { idempotencyKey: requestId });
}

await audit("request-1", { action: "approved", invoice: "2041" });
await audit("request-2", { action: "paid", invoice: "2041" });
// A request that is handled twice within a day is recorded once.
await audit("request-2", { action: "paid", invoice: "2041" });

for await (const entry of journal.entries()) {
  // The journal can hold other entries too.
  if (entry.type !== "entry" || entry.contentType !== ACTION) continue;
  const { action, invoice } = entry.erased ? { action: "(erased)", invoice: "" } : entry.json<Action>();
  console.log(new Date(entry.timestamp).toISOString(), entry.principal?.subject, action, invoice);
}
