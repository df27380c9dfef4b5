import { JournalClient } from "serverless-journal/client";

const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const journal = new JournalClient({ url, token });

// The key says what changed. The journal itself records who changed it, and when.
await journal.commit({ key: "order-17", json: { state: "placed" } });
await journal.commit({ key: "order-18", json: { state: "placed" } });
const refund = await journal.commit({ key: "order-17", json: { state: "refunded" } });

for await (const entry of journal.entries({ key: "order-17", order: "desc" })) {
  const change = entry.op === "delete" ? "deleted" : entry.erased ? "erased" : entry.text();
  console.log(new Date(entry.timestamp).toISOString(), entry.principal?.subject, change);
}

console.log("Now:", (await journal.get("order-17"))?.json());
console.log("Before the refund:", (await journal.get("order-17", { before: refund.offset }))?.json());
