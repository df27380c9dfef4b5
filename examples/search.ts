import { JournalClient } from "serverless-journal/client";

const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const journal = new JournalClient({ url, token });

await journal.commitBatch([
  { key: "order-17", json: { type: "refund", amount: 1200, actor: { id: "u1" } } },
  { key: "order-17", json: { type: "refund", amount: 40, actor: { id: "u2" } } },
  { key: "order-18", json: { type: "payment", amount: 5000, actor: { id: "u1" } } },
]);

const where = { "/type": "refund", "/amount": { gt: 1000 } };
for await (const entry of journal.entries({ where, since: "2026-10-01T00:00:00Z" })) {
  console.log(entry.key, entry.text());
}
