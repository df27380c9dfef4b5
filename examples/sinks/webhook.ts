// Posts each entry to a web service, at least once. The position is kept in PostgreSQL.
import { postgresProjection, type Sink } from "serverless-journal/sinks";

export default function webhook(): Sink {
  return postgresProjection({
    name: "webhook",
    url: process.env.SINK_POSITION_URL ?? "",
    // Without this, a new sink starts from a snapshot, which lacks superseded entries and deletes.
    fullHistory: true,
    // Few enough to end before PostgreSQL gives up on a silent transaction, after a minute.
    batchSize: 25,
    reset() {},

    async apply(entries) {
      for (const { offset, key, op, stream, version, value } of entries)
        await post(offset, `${offset}`, {
          offset,
          key,
          op,
          stream,
          version,
          base64: value.toString("base64"),
        });
    },

    // The erasure counts as done here once the receiver has answered, so it must destroy its copies first.
    erase: ({ by, offsets }) => post(by, `${by}-${offsets[0]}`, { offset: by, op: "erase", offsets }),
  });
}

async function post(offset: number, id: string, body: object): Promise<void> {
  const response = await fetch(process.env.SINK_WEBHOOK_URL ?? "", {
    method: "POST",
    // A batch that fails half way is sent again, so the receiver must drop what it has seen.
    headers: { "content-type": "application/json", "idempotency-key": id },
    body: JSON.stringify(body),
    // Most redirects turn a POST into a GET, whose success would lose the entry.
    redirect: "manual",
    signal: AbortSignal.timeout(2000),
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`The webhook answered ${response.status} at offset ${offset}.`);
}
