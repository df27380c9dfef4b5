// Entries a second through a real quota of 5 MB/s, which is MSK Serverless's for a partition.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { startKafka } from "../../../infra/local/kafka.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { newTopic } from "../../support/kafka.ts";
import { setQuota } from "../../support/kafka-operator.ts";
import { storedBatches } from "../../support/kafka-peers.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { interleave, ratioRow } from "../harness.ts";
import { bytesAt, eventAt } from "../http/entries.ts";
import { PRINCIPAL } from "../library/records.ts";

/** The broker measures over this long, and lets a burst through at first. */
const WINDOW_MS = 2000;
const MEASURED_MS = 2 * WINDOW_MS;
const SIZE = 64;

/** As the appender's 64 callers send them: keyed, and with a commit id. */
function batchAt(first) {
  const entryAt = (n) => ({ value: bytesAt(n), key: eventAt(n).customer, contentType: "application/json" });
  return Array.from({ length: SIZE }, (_, n) => entryAt(first + n));
}

export async function run() {
  const properties = () => ({ "quota.window.num": WINDOW_MS / 1000 });
  const cluster = await startKafka({ directory: scratchDirectory(), fullSpeed: true, properties });
  const { brokers } = cluster;
  await setQuota(brokers, { producer: 5_000_000 });
  const bytesEach = {};

  const contender = (compression) => async () => {
    const topic = newTopic();
    const claims = `sqlite:${scratchDirectory()}/claims.db`;
    await using journal = await openJournal({ brokers, topic, compression, claims });
    let count = 0;
    async function writeFor(ms) {
      const [before, start] = [count, performance.now()];
      const loop = async () => {
        while (performance.now() < start + ms) {
          count += SIZE;
          await journal
            .writer()
            .commitEntries(batchAt(count), { principal: PRINCIPAL, idempotencyKey: randomUUID() });
        }
      };
      await Promise.all(Array.from({ length: 4 }, loop));
      return (1000 * (count - before)) / (performance.now() - start);
    }
    await writeFor(WINDOW_MS);
    const rate = await writeFor(MEASURED_MS);
    assert.equal((await journal.read({ limit: 1 })).tail, count);
    const stored = await storedBatches(brokers, topic);
    bytesEach[compression] = stored.reduce((sum, { size }) => sum + size, 0) / (stored.length * SIZE);
    await sleep(500);
    return rate;
  };

  // Each round warms itself up.
  const contenders = { none: contender("none"), gzip: contender("gzip"), zstd: contender("zstd") };
  const { none, ...codecs } = await interleave(contenders, { rounds: 3, warmUps: 0 }).finally(() =>
    cluster.stop("SIGKILL"),
  );
  return Object.entries(codecs).flatMap(([codec, ours]) => [
    ratioRow({
      name: `Through 5 MB/s, ${codec}`,
      unit: "entries/s",
      ours,
      peerName: "none",
      peer: none,
      atLeast: 3,
    }),
    ratioRow({
      name: `Stored for an entry, ${codec}`,
      unit: "bytes",
      ours: [bytesEach[codec]],
      peerName: "none",
      peer: [bytesEach.none],
    }),
  ]);
}
