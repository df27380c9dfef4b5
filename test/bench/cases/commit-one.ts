import { connectProducer } from "../../support/kafka-peers.ts";
import { interleave, p50, ratioRow } from "../harness.ts";
import { newJournal, pick, writers } from "../library/contest.ts";
import { valueAt } from "../library/records.ts";

/** With no principal, kafkajs has no headers to encode, which is its best case. */
async function inOneProcess(brokers) {
  const { place, journal, remove } = await newJournal(brokers);
  const [writer, producer] = [journal.writer(), await connectProducer(brokers)];
  const { topic } = place;
  const messages = [{ key: `${topic}-entries`, value: valueAt(0) }];
  const contenders = {
    ours: () => p50(200, () => writer.commitEntry(valueAt(0))),
    peer: () => p50(200, () => producer.send({ topic, acks: -1, messages })),
  };
  const samples = await interleave(contenders, { rounds: 100, warmUps: 30 });
  await Promise.all([producer.disconnect(), remove()]);
  const name = "One commit with no principal, in the same process, p50";
  return ratioRow({ name, unit: "ms", peerName: "kafkajs", ...samples, atMost: 1 });
}

export async function run({ kafka }) {
  const target = await newJournal((await kafka()).brokers);
  const contenders = await writers(target, ["ours", "kafkajs"], { ms: 500, latencies: true });
  // The broker's compiler needs several seconds of single commits to settle.
  const samples = await interleave(contenders, { rounds: 15, warmUps: 7 });
  await target.remove();
  const rows = ["p50", "p99"].map((field) =>
    ratioRow({
      name: `One commit, ${field}, library`,
      unit: "ms",
      ours: pick(samples.ours, field),
      peerName: "kafkajs",
      peer: pick(samples.kafkajs, field),
      atMost: 1,
    }),
  );
  return [...rows, await inOneProcess(target.place.brokers)];
}
