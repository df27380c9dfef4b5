// What a worker's process does when asked, on the journal or on JetStream.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { AckPolicy, jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { JournalClient } from "../../../shared/client/index.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { median, timed } from "../harness.ts";
import { bytesAt, checkBytes, eventAt } from "../http/entries.ts";

const keyAt = (n) => `order-${n % 1000}`;
const clientOf = ({ url, token }) => new JournalClient({ url, token });

const JOBS = {
  async fill({ place, count }) {
    await using journal = await openJournal(place);
    for (let first = 0; first < count; first += 1000) {
      const entryAt = (_, n) => ({ key: keyAt(first + n), value: bytesAt(first + n) });
      await journal.commitBatch(Array.from({ length: 1000 }, entryAt));
    }
    return {};
  },

  /** A new subscription, from its creation to its last acknowledgement. With `place`, it is the library's. */
  async work({ server, place, count, from = 0, workers = 1, handlerMs }) {
    const journal = place ? await openJournal(place) : clientOf(server);
    const [name, stop, seen] = [randomUUID(), new AbortController(), new Uint8Array(from + count)];
    let handled = 0;
    const finish = ({ offset, bytes }) => {
      checkBytes(offset, bytes);
      seen[offset]++;
      if (++handled === count) stop.abort();
    };
    const handler = handlerMs ? (entry) => sleep(handlerMs).then(() => finish(entry)) : finish;
    const subscribe = () => journal.subscribe(name, handler, { from, signal: stop.signal });
    const ms = await timed(() => Promise.all(Array.from({ length: workers }, subscribe)));
    assert.ok(seen.subarray(from).every((times) => times === 1));
    assert.partialDeepStrictEqual(await journal.subscription(name), { lag: 0, parked: 0 });
    await journal.deleteSubscription(name);
    await journal.close?.();
    return { rate: (1000 * count) / ms };
  },

  /** Medians, in milliseconds from a commit's start: to its answer with no worker, and to an idle worker's handler. */
  async wake({ server, count }) {
    const client = clientOf(server);
    const [name, stop, heard, alone] = [randomUUID(), new AbortController(), [], []];
    let arrival;
    await client.createSubscription(name, { from: "latest" });
    const worker = client.subscribe(name, (entry) => arrival.resolve([entry.offset, performance.now()]), {
      signal: stop.signal,
    });
    for (let n = 0; n < count; n++) {
      arrival = Promise.withResolvers();
      await sleep(10);
      const start = performance.now();
      const committing = client.commit({ key: keyAt(n), json: eventAt(n) });
      const [committed, [offset, at]] = await Promise.all([committing, arrival.promise]);
      assert.equal(offset, committed.offset);
      heard.push(at - start);
    }
    stop.abort();
    await worker;
    await client.deleteSubscription(name);
    for (let n = 0; n < count; n++) {
      await sleep(10);
      alone.push(await timed(() => client.commit({ key: keyAt(n), json: eventAt(n) })));
    }
    return { commit: median(alone), heard: median(heard) };
  },

  async fillJetStream({ address, count }) {
    const connection = await connect({ servers: address });
    await (await jetstreamManager(connection)).streams.add({ name: "orders", subjects: ["orders.*"] });
    const stream = jetstream(connection);
    for (let first = 0; first < count; first += 1000) {
      const publish = (_, n) => stream.publish(`orders.${keyAt(first + n)}`, bytesAt(first + n));
      await Promise.all(Array.from({ length: 1000 }, publish));
    }
    await connection.close();
    return {};
  },

  /** A new durable pull consumer, which acknowledges each message and waits only for the last acknowledgement. */
  async pull({ address, count }) {
    const connection = await connect({ servers: address });
    const [manager, name] = [await jetstreamManager(connection), randomUUID()];
    const ms = await timed(async () => {
      await manager.consumers.add("orders", { durable_name: name, ack_policy: AckPolicy.Explicit });
      const consumer = await jetstream(connection).consumers.get("orders", name);
      let handled = 0;
      for await (const message of await consumer.consume({ max_messages: 1000 })) {
        checkBytes(handled, message.data);
        if (++handled < count) message.ack();
        else if (await message.ackAck()) break;
      }
    });
    assert.equal((await manager.consumers.info("orders", name)).ack_floor.stream_seq, count);
    await manager.consumers.delete("orders", name);
    await connection.close();
    return { rate: (1000 * count) / ms };
  },
};

process.on("message", async ({ job, ...options }) => process.send(await JOBS[job](options)));
process.on("disconnect", () => process.exit());
process.send("ready");
