// A user's program: it must compile against the installed types, and then run.
import { NoMoreMessageError, openJournal } from "serverless-journal";
import * as auth from "serverless-journal/auth";
import { JournalClient } from "serverless-journal/client";
import * as sinks from "serverless-journal/sinks";

const journal = await openJournal({ path: "library.db" });
const offset: number = await journal.writer().commitEntry("embedded", { idempotencyKey: "once" });
const receiver = journal.receiver();
const text: string = (await receiver.fetchEntry()).value.toString();
const caughtUp = await receiver
  .tryFetchEntry()
  .catch((error: unknown) => error instanceof NoMoreMessageError);
await journal.close();

const client = new JournalClient({
  url: process.env.JOURNAL_URL ?? "",
  token: process.env.JOURNAL_TOKEN ?? "",
});
const committed = await client.commit({ key: "a", json: { over: "http" } });

export function neverCalled(): void {
  // @ts-expect-error The types are real, not `any`.
  void journal.writer().commitEntry(5);
  // @ts-expect-error
  void client.commit({ key: 5 });
  // @ts-expect-error A handler's entry has a type.
  void client.subscribe("s", (entry) => entry.nothing);
  // @ts-expect-error
  void journal.retryParked("s", { offsets: "7" });
  // @ts-expect-error
  void [auth.nothing];
  // @ts-expect-error
  void [sinks.nothing];
}

const loaded = [auth, sinks].every((each) => Object.keys(each).length > 0);
console.log(JSON.stringify([offset, text, caughtUp, committed.offset, loaded]));
