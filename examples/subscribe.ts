import { JournalClient } from "serverless-journal/client";

// The token needs journal:subscribe and journal:read.
const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const journal = new JournalClient({ url, token });

const stopping = new AbortController();
process.once("SIGTERM", () => stopping.abort());

await journal.subscribe(
  "order-emails",
  async (entry) => {
    const { email } = entry.json<{ email?: string }>();
    if (!email) throw new Error("The order has no address.");
    console.log(`Mailing ${email} about ${entry.key}`);
  },
  { filters: { prefix: "order-", where: { "/state": "paid" } }, maxAttempts: 3, signal: stopping.signal },
);
