// Usage: main.ts NAME [STATE_FILE], with JOURNAL_PATH, or KAFKA_BROKERS, JOURNAL_TOPIC and JOURNAL_INDEX.
import { setTimeout as sleep } from "node:timers/promises";
import { JournalError, type Lead, openJournal } from "serverless-journal";
import { Replica } from "./replica.ts";

const [name = "replica", file = `${name}.json`] = process.argv.slice(2);
const {
  KAFKA_BROKERS: brokers,
  JOURNAL_TOPIC: topic = "counters",
  JOURNAL_INDEX: index = "sqlite:counters-index.db",
  JOURNAL_PATH: path = "counters.db",
} = process.env;
const journal = await openJournal(brokers ? { brokers, topic, index } : { path });
const replica = new Replica(journal, file);
console.log(`recovered at ${replica.position}`);

async function serve(lead: Lead): Promise<never> {
  // No earlier primary can write any more, so this is the whole state.
  await replica.catchUp();
  for (let turn = 1; ; turn++) {
    console.log(`visits ${await replica.increment(lead, "visits")}`);
    if (turn % 10 === 0) await replica.checkpoint();
    await sleep(10);
  }
}

for (;;) {
  const lead = await replica.followUntil(journal.campaign("primary", { leaseMs: 2000 }));
  console.log(`primary in term ${lead.term}`);
  try {
    await serve(lead);
  } catch (error) {
    if (!(error instanceof JournalError)) throw error;
    console.log(`stepped down: ${error.code}`);
    await lead.resign();
  }
}
