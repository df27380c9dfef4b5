import { JournalClient } from "serverless-journal/client";

// The token needs journal:erase, besides journal:read and journal:write.
const { JOURNAL_URL: url = "http://127.0.0.1:8787", JOURNAL_TOKEN: token = "" } = process.env;
const journal = new JournalClient({ url, token });

await journal.commit({ key: "profile-u17", json: { user: "u17", email: "ada@example.com" } });
await journal.commit({ stream: "logins", json: { user: "u17", city: "London" } });

// A restore can give these offsets to other entries, so the request names the log that was searched.
const { journal: id } = await journal.status();
const offsets: number[] = [];
for await (const entry of journal.entries({ where: { "/user": "u17" }, from: 0, journal: id })) {
  offsets.push(entry.offset);
}
const request = await journal.erase({ offsets, reason: "ticket 12" }, { journal: id });

let erasure = await journal.erasure(request.offset);
while (!erasure.hidden || !erasure.done) {
  await new Promise((resolve) => setTimeout(resolve, 500));
  erasure = await journal.erasure(request.offset);
}
// A copy that the journal cannot remove is "kept", and its detail says what you can do.
for (const { name, state, detail = "" } of erasure.copies) console.log(`${name}: ${state} ${detail}`);

const tombstone = await journal.get("profile-u17");
console.log(`${tombstone?.key} was erased by the request at offset ${tombstone?.erased?.by}`);
