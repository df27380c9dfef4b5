// What a caller's process does when asked. Each job that writes commits the events from 0 on.
import { setTimeout as sleep } from "node:timers/promises";
import { JournalClient } from "../../../shared/client/index.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { ACCEPT_PACKED } from "../../../shared/portable/pages/packed-page.ts";
import { median } from "../harness.ts";
import { PRINCIPAL } from "../library/records.ts";
import { bytesAt, checkBytes, eventAt, textAt } from "./entries.ts";

/** On loopback the client asks for no compression. `remote` makes it ask as it does elsewhere. */
function clientOf({ url, token }, remote) {
  const asRemote = (input, init) => {
    init.headers.set("accept", ACCEPT_PACKED);
    init.headers.set("accept-encoding", "br, gzip, deflate");
    return fetch(input, init);
  };
  return new JournalClient({ url, token, fetch: remote ? asRemote : undefined });
}

/** `callers` loops, each waiting for one `write` of `size` events before the next. */
async function writing({ callers = 1, size = 1, ms = Infinity, limit = Infinity }, write) {
  let count = 0;
  const start = performance.now();
  const loop = async (_, caller) => {
    while (performance.now() < start + ms && count < limit) {
      count += size;
      await write(count - size, caller);
    }
  };
  await Promise.all(Array.from({ length: callers }, loop));
  return { count, rate: (1000 * count) / (performance.now() - start) };
}

async function reading(records, count) {
  let position = 0;
  const start = performance.now();
  for await (const record of records) {
    checkBytes(position, record.bytes ?? record.value);
    if (++position === count) break;
  }
  return { rate: (1000 * count) / (performance.now() - start) };
}

const run = (first, size, each) => Array.from({ length: size }, (_, n) => each(first + n));

const JOBS = {
  commit({ server, keyed = true, ...options }) {
    const client = clientOf(server);
    const commitOptions = keyed ? {} : { idempotencyKey: false };
    return writing(options, (n) => client.commit({ json: eventAt(n) }, commitOptions));
  },

  /** Each caller has a new stream, and expects the version that its last commit gave it. */
  commitToStreams({ server, callers, ...options }) {
    const client = clientOf(server);
    const streams = run(0, callers, () => ({ stream: `account-${crypto.randomUUID()}`, version: 0 }));
    return writing({ callers, ...options }, async (n, caller) => {
      const { stream, version } = streams[caller];
      const committed = await client.commit({ stream, json: eventAt(n) }, { expect: { [stream]: version } });
      if (committed.version !== ++streams[caller].version) throw new Error(`${stream} skipped a version.`);
    });
  },

  append({ server, ...options }) {
    const appender = clientOf(server).appender();
    return writing(options, (n) => appender.append({ json: eventAt(n) }));
  },

  commitBatch({ server, size, ...options }) {
    const client = clientOf(server);
    return writing({ size, ...options }, (first) =>
      client.commitBatch(run(first, size, (n) => ({ json: eventAt(n) }))),
    );
  },

  commitLines({ server, size, ...options }) {
    const client = clientOf(server);
    return writing({ size, ...options }, (first) => client.commitLines(run(first, size, textAt).join("\n")));
  },

  /** It is handed bytes, as in the library's own case, where the client has objects to turn into JSON. */
  async libraryBatches({ place, size, ...options }) {
    await using journal = await openJournal(place);
    const entryAt = (n) => ({ value: bytesAt(n), contentType: "application/json" });
    return await writing({ size, ...options }, (first) =>
      journal.writer().commitEntries(run(first, size, entryAt), { principal: PRINCIPAL }),
    );
  },

  follow: ({ server, count, remote }) => reading(clientOf(server, remote).follow({ from: 0 }), count),

  async libraryRead({ place, count }) {
    await using journal = await openJournal(place);
    return await reading(journal.receiver(), count);
  },

  /** Medians, in milliseconds from a commit's start: to its answer, and to a follower that was waiting. */
  async wake({ server, count }) {
    const client = clientOf(server);
    const stop = new AbortController();
    const followed = client.follow({ from: (await client.status()).tail, signal: stop.signal });
    const [alone, heard] = [[], []];
    for (let n = 0; n < count; n++) {
      const next = followed.next().then(({ value }) => ({ value, at: performance.now() }));
      await sleep(5);
      const start = performance.now();
      const [{ offset }, { value, at }] = await Promise.all([client.commit({ json: eventAt(n) }), next]);
      if (value.offset !== offset) throw new Error(`The follower got ${value.offset}, not ${offset}.`);
      heard.push(at - start);
    }
    stop.abort();
    for (let n = 0; n < count; n++) {
      await sleep(5);
      const start = performance.now();
      await client.commit({ json: eventAt(n) });
      alone.push(performance.now() - start);
    }
    return { commit: median(alone), heard: median(heard) };
  },
};

process.on("message", async ({ job, ...options }) => process.send(await JOBS[job](options)));
process.on("disconnect", () => process.exit());
process.send("ready");
