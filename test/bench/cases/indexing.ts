// How fast the index takes what an import through the API has just written. Each has the machine to itself.
import { randomUUID } from "node:crypto";
import { startDynalite } from "../../support/aws.ts";
import { createIndexTable } from "../../support/claim-table.ts";
import { interleave, ratioRow, timed } from "../harness.ts";
import { served } from "../questions/served.ts";

const LINES = 10_000;
const note = "x".repeat(150);

async function compare(name, { client, feed }, keyOf, batches, rounds = 3) {
  const size = batches * LINES;
  const line = () => `${JSON.stringify({ id: keyOf(), note })}\n`;
  const ours = [];
  async function peer() {
    const bodies = Array.from({ length: batches }, () => Array.from({ length: LINES }, line).join(""));
    const importMs = await timed(async () => {
      for (const body of bodies) await client.commitLines(body, { keyFrom: "/id" });
    });
    ours.push((size * 1000) / (await timed(feed)));
    return (size * 1000) / importMs;
  }
  const samples = await interleave({ peer }, { rounds });
  const row = { name: `Indexing ${name}`, unit: "entries/s", peerName: "the import", atLeast: 1 };
  return ratioRow({ ...row, ours: ours.slice(1), ...samples });
}

export async function run({ kafka }) {
  const [{ brokers }, { endpoint }] = [await kafka(), await startDynalite()];
  process.env.AWS_ENDPOINT_URL_DYNAMODB = endpoint;
  const onDynalite = async () => served(brokers, `dynamodb://${await createIndexTable(endpoint)}`);
  const [one, rising] = [
    () => "hot",
    (
      (count) => () =>
        `order-${count++}`
    )(0),
  ];
  return [
    await compare("one key and one subject, SQLite", await served(brokers), one, 20),
    await compare("keys that count up, SQLite", await served(brokers), rising, 20),
    // Random keys get slower as the index grows, so the rounds are part of the size.
    await compare("random keys, SQLite", await served(brokers), randomUUID, 20, 5),
    await compare("one key and one subject, dynalite", await onDynalite(), one, 20),
    await compare("random keys, dynalite", await onDynalite(), randomUUID, 2, 5),
  ];
}
