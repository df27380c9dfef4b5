// Runs the job that the argument names, with the settings in the environment, and prints what it cost.

import { createHash, hash } from "node:crypto";
import { verifyJournal } from "../../../cli/verify/check.ts";
import { JournalClient } from "../../../shared/client/index.ts";
import { scan } from "../../../shared/journal/read.ts";
import { leafText } from "../../../shared/portable/tlog/leaf.ts";
import { openLog, openStores } from "../../../shared/server/journal.ts";
import { Runtime } from "../../../shared/server/runtime.ts";
import { sealWhatIsNew } from "../../../shared/server/tasks/sealing.ts";
import { peakMiB } from "../peak-memory.js";

const runtime = new Runtime(process.env, { metric() {} });
const client = () => new JournalClient({ url: process.env.JOURNAL_URL, token: process.env.JOURNAL_TOKEN });
const sha256 = (bytes) => hash("sha256", bytes, "binary");
let began = performance.now();

const jobs = {
  async seal() {
    await sealWhatIsNew(runtime, [], new AbortController().signal);
    return (await (await runtime.use(openStores)).ledger.newest()).position;
  },
  /** The four hashes that a record takes, on inputs that lie ready, in Node's quickest way. Only they are timed. */
  async hashes() {
    const log = await runtime.use(openLog);
    const { tail } = await log.describe();
    const [{ records }] = await Array.fromAsync(scan(log, 0, 1000));
    const inputs = records.map((record) => [
      record.value,
      Buffer.from(leafText(record, hash("sha256", record.value))),
      Buffer.alloc(41),
      Buffer.alloc(65),
    ]);
    began = performance.now();
    for (let at = 0; at < tail; at++) for (const input of inputs[at % inputs.length]) sha256(input);
    return tail;
  },
  /** Only a leaf and a node for each record, in Node's usual way. */
  async tree() {
    const { tail } = await (await runtime.use(openLog)).describe();
    const inputs = [Buffer.alloc(41), Buffer.alloc(65)];
    began = performance.now();
    for (let at = 0; at < tail; at++) for (const input of inputs) createHash("sha256").update(input).digest();
    return tail;
  },
  async read() {
    let count = 0;
    for await (const _ of client().entries({ limit: 10_000 })) count++;
    return count;
  },
  verify: async () => (await verifyJournal(client())).checked,
  async restore() {
    // It loads the SQLite driver, which must not count in the other jobs' memory.
    const { runRestore } = await import("../../../cli/restore/run.ts");
    began = performance.now();
    const { JOURNAL_ARCHIVE, JOURNAL_TOPIC: topic } = process.env;
    return (await runRestore(JOURNAL_ARCHIVE, { topic }, new AbortController().signal)).written;
  },
};
const count = await jobs[process.argv[2]]();
console.log(
  JSON.stringify({
    count,
    rate: count / ((performance.now() - began) / 1000),
    peakMB: (peakMiB() * 2 ** 20) / 1e6,
  }),
);
await runtime.close();
