// A webhook's receiver, and the replay function with subscriptions that push.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { systemClock } from "../../shared/journal/clock.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import { parkedPage } from "../../shared/journal/subscriptions/parked.ts";
import { checkedSubscription } from "../../shared/journal/subscriptions/requests.ts";
import { openParts, openStores } from "../../shared/server/journal.ts";
import { replayFunction } from "./replay-function.ts";
import { testJournal } from "./sink-journal.ts";

export const SECRET = `whsec_${Buffer.alloc(32, 1).toString("base64")}`;

/** A server on loopback that ends with the test. `handle` gets the request, its body and the response. */
export async function serverOn(t, handle) {
  const server = createServer(async (request, response) => handle(request, await text(request), response));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** Checks each signature. `answer` gives a status, or a status and headers. `taken` are the tries that got 204. */
export async function receiver(t, answer = () => 204) {
  const hook = { answer, tries: [], taken: [] };
  const origin = await serverOn(t, async ({ headers, url }, body, response) => {
    const record = new Webhook(SECRET).verify(body, headers);
    const message = { ...record, id: headers["webhook-id"], path: url, headers, body, at: Date.now() };
    hook.tries.push(message);
    const [status, answerHeaders] = [await hook.answer(message, response)].flat();
    if (status === 204) hook.taken.push(message);
    if (status) response.writeHead(status, answerHeaders).end(status === 204 ? undefined : "hunter2");
  });
  return Object.assign(hook, { url: `${origin}/hunter2` });
}

/** The replay function as Lambda runs it. */
export async function pushing(t, settings, journal = testJournal(t)) {
  const environment = { ...journal.environment, JOURNAL_WEBHOOK_SECRET: SECRET, ...settings };
  const replay = replayFunction(t, environment);
  const { subscriptions: store } = await replay.runtime.use(openStores);
  const parts = { store, source: (await replay.runtime.use(openParts)).source, clock: systemClock };
  const catalog = new Catalog(parts);
  return {
    journal,
    environment,
    replay,
    parts,
    subscribe: (name, options) => catalog.put(name, checkedSubscription({ to: name, ...options }), {}),
    status: (name) => catalog.get(name, {}),
    parked: async (name) => (await parkedPage(parts, name, {})).parked,
    push: (timeoutMs) => replay.invoke({ push: "once" }, timeoutMs),
  };
}

export const offsetsOf = (messages) => messages.map(({ offset }) => offset);

/** The offsets of each name, in the order given. */
export function byName(messages) {
  const names = Object.entries(Object.groupBy(messages, ({ key, stream }) => key ?? stream));
  return Object.fromEntries(names.map(([name, each]) => [name, offsetsOf(each)]));
}
