import { clientCredentials, erasedOffsets, JournalClient } from "serverless-journal/client";

const { JOURNAL_URL = "", TOKEN_URL = "", CLIENT_ID = "", CLIENT_SECRET = "" } = process.env;
const journal = new JournalClient({
  url: JOURNAL_URL,
  token: clientCredentials({
    tokenUrl: TOKEN_URL,
    clientId: CLIENT_ID,
    clientSecret: CLIENT_SECRET,
    scope: "journal:read",
  }),
});

const prices = new Map<string, { offset: number; price: unknown }>();
for await (const event of journal.follow()) {
  if (event.type === "reset") prices.clear();
  if (event.type !== "entry") continue;
  if (event.op === "erase") {
    const erased = erasedOffsets(event);
    for (const [key, { offset }] of prices) if (erased.has(offset)) prices.delete(key);
  } else if (event.key === undefined) continue;
  else if (event.op === "delete" || event.erased || !event.contentType?.includes("json")) {
    prices.delete(event.key);
  } else prices.set(event.key, { offset: event.offset, price: event.json() });
  console.log(event.offset, JSON.stringify([...prices].map(([key, { price }]) => [key, price])));
}
