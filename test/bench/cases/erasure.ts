// Erasing as the journal grows tenfold, and reading a log of which a tenth is erased. On the embedded log and files.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { HIDING_MS } from "../../../shared/journal/erasure/hiding.ts";
import { scan } from "../../../shared/journal/read.ts";
import { openParts } from "../../../shared/server/journal.ts";
import { createLogger } from "../../../shared/server/lambda/logger.ts";
import { Runtime } from "../../../shared/server/runtime.ts";
import { runCheckpoints } from "../../../shared/server/tasks/checkpoints.ts";
import { erase } from "../../../shared/server/tasks/erasing.ts";
import { openReplayer, runReplay } from "../../../shared/server/tasks/replay.ts";
import { feedSecondaryIndexes } from "../../../shared/server/tasks/secondary-indexes.ts";
import { openSinks } from "../../../shared/server/tasks/sinks.ts";
import { seeded } from "../../faults/random.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { filesIn } from "../../support/serve.ts";
import { feedIndexAside } from "../feed-index.ts";
import { absoluteRow, interleave, ratioRow, timed } from "../harness.ts";
import { CONTENT_TYPE, PRINCIPAL } from "../library/records.ts";

const SMALL = Number(process.env.BENCH_ERASURE_SIZE ?? 1_000_000);
const BATCH = 5000;
const SINK = "local";
const { signal } = new AbortController();
const note = "x".repeat(160);
const random = seeded(1);

/** Sealed, archived, indexed and in a snapshot. */
async function journalOf(size, settings = filesIn(scratchDirectory())) {
  const runtime = new Runtime(settings, { logger: createLogger("error"), metric() {} });
  const { writer, erasures, history } = await runtime.use(openParts);
  for (let { tail: done } = await history.describe(); done < size; done += BATCH) {
    const entries = Array.from({ length: BATCH }, (_, at) => ({
      value: JSON.stringify({ user: `u${Math.floor((done + at) / 100)}`, at, note }),
      contentType: CONTENT_TYPE,
    }));
    await writer.commitEntries(entries, { principal: PRINCIPAL });
  }
  async function replay() {
    const sinks = await (await runtime.use(openSinks)).list();
    await (await runtime.use(openReplayer)).catchUp(sinks, { signal });
    await feedSecondaryIndexes(runtime, {}, signal);
  }
  await Promise.all([
    runCheckpoints(runtime, true, signal).then(() => runReplay(runtime, { sink: SINK }, signal)),
    feedIndexAside(settings, size, { secondaries: true }),
  ]);
  await replay();

  /** The fixed wait until every reader has seen the request would hide any growth, so it is not timed. */
  async function request(offsets) {
    const { firstOffset } = await erasures.request({ offsets, reason: "bench" });
    await sleep(HIDING_MS);
    return () =>
      timed(async () => {
        do await replay();
        while (!(await erase(runtime, signal)));
        const { copies } = await erasures.status(firstOffset);
        assert.deepEqual([...new Set(copies.map(({ state }) => state))], ["erased"], JSON.stringify(copies));
      });
  }
  return {
    request,
    withSinkAndField: () =>
      journalOf(size, {
        ...settings,
        JOURNAL_INDEX_FIELDS: "/user",
        JOURNAL_SINKS: `${SINK}=sqlite:${join(scratchDirectory(), "sink.db")}`,
      }),
    scattered: async () => (await request(Array.from({ length: 100 }, () => random.between(0, size - 1))))(),
    async together() {
      const first = random.between(0, size - 100);
      return (await request(`${first}-${first + 99}`))();
    },
    read: (erased) =>
      timed(async () => {
        let count = 0;
        for await (const { records } of scan(history, 0, size))
          for (const each of records) if (each.erased) count++;
        assert.equal(count, erased);
      }),
  };
}

export async function run() {
  const [small, tenth] = [await journalOf(SMALL), await journalOf(SMALL)];
  const erased = Math.min(100_000, SMALL / 10);
  const reading = () =>
    interleave({ tenth: () => tenth.read(erased), none: () => small.read(0) }, { rounds: 3 });
  const destroy = await tenth.request(Array.from({ length: erased }, (_, at) => at * 10));
  const hidden = await reading();
  const destroyMs = await destroy();
  const destroyed = await reading();

  const large = await journalOf(10 * SMALL);
  const count = (number) => number.toLocaleString("en-US");
  const growth = async (name, how, journals = [large, small]) => {
    // Erasing the first neighbours warms the code up. The others take many seconds, and differ little.
    const rounds = how === "together" ? { rounds: 5 } : { rounds: 3, warmUps: 0 };
    const { ours, peer } = await interleave({ ours: journals[0][how], peer: journals[1][how] }, rounds);
    return ratioRow({
      name: `${name} among ${count(10 * SMALL)}`,
      unit: "ms",
      ours,
      peerName: count(SMALL),
      peer,
      atMost: 1.5,
    });
  };
  const readRow = (state, { tenth, none }) =>
    ratioRow({
      name: `Reading ${count(SMALL)} entries, ${count(erased)} ${state}`,
      unit: "ms",
      ours: tenth,
      peerName: "none",
      peer: none,
      atMost: 1.2,
    });
  return [
    await growth("Erasing 100 neighbours", "together"),
    await growth("Erasing 100 scattered entries", "scattered"),
    await growth("The same with a SQLite sink and an indexed field", "scattered", [
      await large.withSinkAndField(),
      await small.withSinkAndField(),
    ]),
    absoluteRow({
      name: `Erasing every tenth of ${count(SMALL)} entries`,
      unit: "s",
      ours: [destroyMs / 1000],
    }),
    readRow("erased", destroyed),
    readRow("hidden but not yet destroyed", hidden),
  ];
}
