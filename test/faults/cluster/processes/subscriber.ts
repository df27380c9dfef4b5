// A user's worker, on the HTTP client or on the library. It notes each call and each run of its handler in a file,
// since a message to the suite could still be unsent when the process is killed.
import { existsSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { machineTime, report, serve } from "../child.ts";

const { WORKER, DIRECTORY, SUBSCRIPTION, JOURNAL_URL: url, JOURNAL_TOKEN: token } = process.env;
const { name, options, restMs } = JSON.parse(SUBSCRIPTION);
const notes = openSync(join(DIRECTORY, `notes-${machineTime()}`), "w");
const note = (fields) => writeSync(notes, `${JSON.stringify({ ...fields, at: machineTime() })}\n`);
let [calls, newestAt] = [0, 0];

/** `send` resolves to the `status` and the `body` of an answer. */
async function noted(kind, request, send) {
  // At the tail it would make a round of requests for each entry, which the machine has no time for.
  if (kind === "receive" && Date.now() - newestAt < 2 * restMs) await sleep(restMs);
  const call = calls++;
  note({ call, kind, request });
  const { status, body } = await send().catch((error) => {
    note({ call });
    throw error;
  });
  const { lease, leaseMs, entries = [] } = kind === "receive" && status === 200 ? body : {};
  const seen = entries.map(({ offset, value, base64 }) => ({ offset, value: `${value ?? atob(base64)}` }));
  if (lease) newestAt = new Date(entries.at(-1).timestamp).getTime();
  note({ call, status, lease, leaseMs, entries: seen });
  return body;
}

async function openClient() {
  const { JournalClient } = await import("../../../../shared/client/index.ts");
  async function watched(url, init) {
    const kind = /\/(receive|renew|ack)\b/.exec(url)?.[1];
    if (!kind) return fetch(url, init);
    let response;
    await noted(kind, JSON.parse(init.body), async () => {
      response = await fetch(url, init);
      return { status: response.status, body: await response.clone().json() };
    });
    return response;
  }
  return new JournalClient({ url, token, fetch: watched });
}

async function openOwn() {
  const { Delivery } = await import("../../../../shared/journal/subscriptions/delivery.ts");
  const { openLibrary } = await import("./library.ts");
  for (const kind of ["receive", "renew", "ack"]) {
    const real = Delivery.prototype[kind];
    Delivery.prototype[kind] = async function (first, ...rest) {
      const request = { receive: {}, renew: { lease: first }, ack: first }[kind];
      const outcome = await noted(kind, request, () =>
        real.call(this, first, ...rest).then(
          (body) => ({ status: 200, body: body ?? {} }),
          (error) => (error.code === "lease_lost" ? { status: 409, body: error } : Promise.reject(error)),
        ),
      );
      return outcome instanceof Error ? Promise.reject(outcome) : outcome;
    };
  }
  // A worker that was killed starts again amid the next fault, and opening does not wait that out.
  for (; ; await sleep(200)) {
    const journal = await openLibrary({ claims: process.env.JOURNAL_CLAIMS }).catch((error) => {
      if (error.code !== "unavailable") throw error;
    });
    if (journal) return journal;
  }
}

let [onHolding, letGo] = [];

async function handle(entry) {
  const { offset } = entry;
  note({ run: offset });
  if (onHolding) {
    onHolding(true);
    onHolding = undefined;
    await new Promise((resolve) => {
      letGo = resolve;
    });
  }
  const [id, flaw] = /^(fails|kills)-\w+/.exec(entry.text()) ?? [];
  if (flaw && !existsSync(join(DIRECTORY, id))) {
    if (flaw === "kills") process.kill(process.pid, "SIGKILL");
    throw new Error(`${id} has failed`);
  }
  note({ done: offset });
}

serve({
  /** Resolves once the handler has an entry, which it keeps until `goOn`. */
  hold: () =>
    new Promise((resolve) => {
      onHolding = resolve;
    }),
  goOn: () => letGo(),
});
try {
  await (await (WORKER === "library" ? openOwn() : openClient())).subscribe(name, handle, options);
} catch (error) {
  report({ failure: `subscribe of the ${WORKER} threw ${error.code}: ${error.message}` });
}
