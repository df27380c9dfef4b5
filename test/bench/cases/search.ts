// Indexed searches through the gateway as the journal grows tenfold, and a search with no index beside jq.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { RecordFormat } from "../../../shared/journal/record.ts";
import { seeded } from "../../faults/random.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { feedIndexAside } from "../feed-index.ts";
import { absoluteRow, interleave, p50, ratioRow, timed } from "../harness.ts";
import { served } from "../questions/served.ts";

const SMALL = Number(process.env.BENCH_QUESTIONS_SIZE ?? 1_000_000);
/** Each batch has one entry of a quiet tenant's one user, who has this many, spread evenly over the whole log. */
const [BATCH, EACH] = [100, 100];
const note = "x".repeat(120);
const random = seeded(1);

function entryAt(offset, quiet) {
  const who = offset % BATCH === 0 ? `quiet-${(offset / BATCH) % quiet}` : `busy-${offset % 10}`;
  const json = {
    type: offset % 99 === 0 ? "refund" : "payment",
    amount: offset % 2000,
    actor: { id: who },
    note,
  };
  return { key: `${who}/order-${offset % 1000}`, value: Buffer.from(JSON.stringify(json)) };
}

async function journalOf(size, brokers, file) {
  const journal = await served(brokers, undefined, { JOURNAL_INDEX_FIELDS: "/actor/id" });
  const { log, settings, feedSecondaries } = journal;
  const [format, quiet] = [new RecordFormat(log.topic), size / BATCH / EACH];
  const ticket = await log.ticket();
  const fed = feedIndexAside(settings, size);
  for (let at = 0; at < size; at += BATCH) {
    const entries = Array.from({ length: BATCH }, (_, n) => entryAt(at + n, quiet));
    await log.append({ ...ticket, sequence: at }, format.encodeEntries(entries, {}));
    if (file) appendFileSync(file, entries.map(({ value }) => `${value}\n`).join(""));
  }
  await fed;
  return { ...journal, size, quiet, indexRate: (size * 1000) / (await timed(feedSecondaries)) };
}

const NEWEST = {
  "An indexed field's newest 50": (who) => ({ where: { "/actor/id": who } }),
  "A quiet tenant's newest 50": (who) => ({ prefix: `${who}/` }),
};

const newest = ({ client, quiet }, filterOf) =>
  p50(10, async () => {
    const filter = filterOf(`quiet-${random.between(0, quiet - 1)}`);
    assert.equal((await client.read({ ...filter, order: "desc", limit: 50 })).entries.length, 50);
  });

/** Both print or return the matches, and must find the same number. */
async function scanRow({ client, size }, file) {
  const counts = new Set();
  const rateOf = (search) => async () =>
    (size * 1000) / (await timed(async () => counts.add(await search())));
  const where = { "/type": "refund", "/amount": { gt: 1000 } };
  const select = ["-c", 'select(.type == "refund" and .amount > 1000)', file];
  const samples = await interleave(
    {
      ours: rateOf(async () => (await Array.fromAsync(client.entries({ where }))).length),
      peer: rateOf(async () => {
        const { stdout } = await promisify(execFile)("jq", select, { maxBuffer: 2 ** 30 });
        return stdout.split("\n").length - 1;
      }),
    },
    { rounds: 3 },
  );
  assert.equal(counts.size, 1);
  const name = `A where with no index, which finds ${[...counts][0].toLocaleString("en-US")}`;
  return ratioRow({ name, unit: "entries/s", peerName: "jq on a file", ...samples, atLeast: 1 });
}

export async function run({ kafka }) {
  const [{ brokers }, file] = [await kafka(), join(scratchDirectory(), "entries.ndjson")];
  const small = await journalOf(SMALL, brokers, file);
  const scan = await scanRow(small, file);
  const large = await journalOf(SMALL * 10, brokers);
  const count = ({ size }) => size.toLocaleString("en-US");
  const rows = [];
  for (const [name, filterOf] of Object.entries(NEWEST)) {
    const samples = await interleave(
      { ours: () => newest(large, filterOf), peer: () => newest(small, filterOf) },
      { rounds: 25, warmUps: 50 },
    );
    const row = { name: `${name}, in ${count(large)}`, unit: "ms", peerName: `in ${count(small)}` };
    rows.push(ratioRow({ ...row, ...samples, atMost: 1.3 }));
  }
  const building = `Indexing the prefixes and one field of ${count(large)} entries, SQLite`;
  return [...rows, scan, absoluteRow({ name: building, unit: "entries/s", ours: [large.indexRate] })];
}
