// The topic as kafkajs's own consumer reads it, which shares no fetching or decoding with the journal.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { eventually } from "../../support/scratch.ts";

export async function readTopic(kafka, topic) {
  const admin = kafka.admin();
  const [{ high }] = await eventually(() => admin.fetchTopicOffsets(topic)).finally(() => admin.disconnect());
  const consumer = kafka.consumer({
    groupId: randomUUID(),
    maxWaitTimeInMs: 100,
    retry: { initialRetryTime: 100, retries: 12 },
  });
  // By offset, since a consumer that loses its group starts over.
  const records = new Map();
  try {
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({
      autoCommit: false,
      async eachBatch({ batch }) {
        for (const { offset, key, value, headers } of batch.messages) {
          records.set(Number(offset), {
            offset: Number(offset),
            value: key.toString() === `${topic}-ckpts` ? undefined : value.toString(),
            key: headers["journal-key"]?.toString(),
            op: headers["journal-op"]?.toString(),
            stream: headers["journal-stream"]?.toString(),
            version: Number(headers["journal-stream-version"]?.toString()),
            isFence: "journal-fence" in headers,
          });
        }
      },
    });
    await eventually(
      () => assert.ok(records.has(Number(high) - 1), "the consumer did not reach the end"),
      180_000,
    );
  } finally {
    await consumer.disconnect();
  }
  return [...records.values()];
}

/** What a sink or a snapshot of these records must hold: every keyless entry, and each key's newest. */
export function liveEntries(records) {
  const newest = new Map(records.map((record) => [record.key, record]));
  return records.filter(
    (record) =>
      record.value !== undefined &&
      record.op !== "delete" &&
      (record.key === undefined || newest.get(record.key) === record),
  );
}
