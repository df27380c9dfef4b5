// A decider that is written for the client must compile on the library, and run on both.
import { type JournalApi as LibraryApi, openJournal, type Entry as StoredEntry } from "serverless-journal";
import type { Entry, JournalApi, NewEntry, Subscription } from "serverless-journal/client";
import { startTestJournal } from "serverless-journal/testing";

const counter = {
  initial: 0,
  fold: (sum: number, entry: Entry): number => sum + entry.json<number>(),
  decide: (sum: number): NewEntry[] => [{ json: sum + 1 }],
};

const library = await openJournal({ path: "one-api.db" });
const { client, close } = await startTestJournal();
await library.update("counter", counter);
await client.update("counter", counter);
for (const journal of [library, client] satisfies LibraryApi[] as JournalApi[]) {
  const { version } = await journal.commit({ stream: "counter", text: "5" });
  console.log(version, (await journal.load("counter", counter)).state);
  const stopping = new AbortController();
  const handler = (entry: Pick<Entry, "json">): void => stopping.abort(entry.json<number>());
  await journal.subscribe("sums", handler, { filters: { stream: "counter" }, signal: stopping.signal });
  const { filters, parked }: Subscription = await journal.subscription("sums");
  if (stopping.signal.reason !== 1 || filters.stream !== "counter" || parked !== 0)
    throw new Error("subscribe");
}
await Promise.all([library.close(), close()]);

// Programs make entries of their own to test a fold with, so that type must not gain the methods.
export const handMade: StoredEntry = { type: "entry", offset: 0, timestamp: 0, value: Buffer.from("1") };
