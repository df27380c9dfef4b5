import { JournalClient } from "serverless-journal/client";

const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const client = new JournalClient({ url, token });

const { offset, journal } = await client.commit({ key: "order-17", json: { status: "open" } });
await client.waitForSink("orders", offset, { journal, timeoutMs: 10_000 });
console.log(`A query of the sink now sees offset ${offset}.`);
