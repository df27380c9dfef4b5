import { JournalClient } from "serverless-journal/client";

const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const appender = new JournalClient({ url, token }).appender();

// One entry: it is sent at once, and the call resolves when it is durable.
const { offset } = await appender.append({ json: { run: "started" } });

// Many entries: do not await each one, or it has no company. Wait for room instead.
for (let reading = 0; reading < 5000; reading++) {
  await appender.ready();
  appender
    .append({ key: `meter-${reading % 10}`, json: { reading } })
    .catch((error) => console.error(`Reading ${reading} failed: ${error.code}`));
}
await appender.close();
console.log(`The run began at offset ${offset}.`);
