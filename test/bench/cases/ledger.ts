// Sealing, verifying, proving and restoring, on Kafka and files. Each job has a new process.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { BUNDLE_OPTIONS } from "../../../infra/build/bundle.ts";
import { Writer } from "../../../shared/journal/writer.ts";
import { newTopic } from "../../support/kafka.ts";
import { SECRET } from "../../support/ledger.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { absoluteRow, interleave, p50, ratioRow } from "../harness.ts";
import { pick } from "../library/contest.ts";
import { CONTENT_TYPE, PRINCIPAL, valueAt } from "../library/records.ts";
import { served } from "../questions/served.ts";

const BATCH = 5000;
const RATE = "records/s";

async function journalOf(brokers, size, program) {
  const { log, client, settings, env } = await served(brokers);
  const writer = new Writer(log, { commitTimeoutMs: 120_000 });
  for (let done = 0; done < size; done += BATCH) {
    const entries = Array.from({ length: BATCH }, (_, at) => ({
      key: `account-${done + at}`,
      value: valueAt(done + at),
      contentType: CONTENT_TYPE,
    }));
    await writer.commitEntries(entries, { principal: PRINCIPAL });
  }
  async function job(name, more) {
    const environment = { ...settings, ...env, JOURNAL_LEDGER_KEY: SECRET, ...more };
    const result = JSON.parse(
      (await promisify(execFile)(process.execPath, [program, name], { env: environment })).stdout,
    );
    assert.equal(result.count, size);
    return result;
  }
  let random = 1;
  return {
    job,
    seal(more) {
      for (const url of [settings.JOURNAL_LEDGER, settings.JOURNAL_ARCHIVE])
        rmSync(url.slice("file:".length), { recursive: true, force: true });
      return job("seal", more);
    },
    proofs: () =>
      p50(200, () => {
        random = (random * 48_271) % (2 ** 31 - 1);
        return client.ledger.proof(random % size);
      }),
  };
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  // Bundled like a function, since stripping types would add to the memory measured.
  const outdir = scratchDirectory();
  await build({ ...BUNDLE_OPTIONS, entryPoints: [join(import.meta.dirname, "../ledger/job.ts")], outdir });
  // For the SQLite driver, which is native, and so is not bundled.
  symlinkSync(join(import.meta.dirname, "../../../node_modules"), join(outdir, "node_modules"));
  const program = join(outdir, "job.mjs");
  const [small, large] = [
    await journalOf(brokers, 100_000, program),
    await journalOf(brokers, 1_000_000, program),
  ];

  const sealing = await interleave(
    {
      alone: () => large.seal({ JOURNAL_ARCHIVE: "" }),
      archived: () => large.seal(),
      bare: () => large.job("hashes"),
      tree: () => large.job("tree"),
    },
    { rounds: 3, warmUps: 0 },
  );
  // The last round ended with `archived`, so the large journal has its ledger and its archive.
  await small.seal();
  const reading = await interleave(
    { verify: () => small.job("verify"), read: () => small.job("read") },
    { rounds: 3 },
  );
  const proofs = await interleave({ small: small.proofs, large: large.proofs }, { rounds: 9 });
  const [verified, restored] = [
    await large.job("verify"),
    await large.job("restore", { JOURNAL_TOPIC: newTopic() }),
  ];

  const rate = (name, ours, peerName, peer) =>
    ratioRow({ name, unit: RATE, ours: pick(ours, "rate"), peerName, peer: pick(peer, "rate") });
  const memory = (what, runs) =>
    absoluteRow({
      name: `${what} 1,000,000 records, peak memory`,
      unit: "MB",
      ours: pick(runs, "peakMB"),
      atMost: 256,
    });
  return [
    rate("Sealing", sealing.alone, "all four hashes", sealing.bare),
    rate("Sealing", sealing.alone, "leaves and nodes", sealing.tree),
    rate("Sealing and archiving", sealing.archived, "all four hashes", sealing.bare),
    rate("Verifying through the API", reading.verify, "reading", reading.read),
    ratioRow({
      name: "A proof among 1,000,000 records",
      unit: "ms",
      ours: proofs.large,
      peerName: "100,000",
      peer: proofs.small,
      atMost: 1.3,
    }),
    absoluteRow({ name: "Restoring into Kafka", unit: RATE, ours: [restored.rate] }),
    memory("Sealing and archiving", sealing.archived),
    memory("Verifying", [verified]),
    memory("Restoring", [restored]),
  ];
}
