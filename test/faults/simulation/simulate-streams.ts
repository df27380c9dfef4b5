// One run with streams: tellers move money and bursts share appends, while replay feeds the index or makes it again.

import { runQuery } from "../../../shared/journal/query/run-query.ts";
import { teller } from "../bank.ts";
import { burster } from "../bursts.ts";
import { checkHistory } from "../check-history.ts";
import { checkStreams } from "../check-streams.ts";
import { checkRefusals } from "./check-refusals.ts";
import { ModelIndex } from "./index-store.ts";
import { COMMIT_TIMEOUT_MS, QUIET_MS, replay } from "./replay.ts";
import { Run } from "./run.ts";
import { ModelTable } from "./table.ts";
import { World } from "./world.ts";

/** No fault holds a run of replay up for this long, so only a clock that was set back can. */
const LONGEST_REPLAY_MS = 120_000;

async function feedIndex(run, rebuild) {
  const began = run.world.now;
  run.allow((await replay(run, "index", { rebuild })).error);
  const took = run.world.now - began;
  if (took > LONGEST_REPLAY_MS) run.failures.push({ rule: "wait", detail: `replay took ${took} ms` });
}

const read = (run) => async (stream, from) => {
  const { result, error } = await run.invoke((source) => runQuery(source, { stream, from, limit: 3 }));
  run.allow(error);
  if (!result) return undefined;
  const { records, ...page } = result;
  return {
    ...page,
    entries: records.map(({ offset, version, value }) => ({ offset, version, value: `${value}` })),
  };
};

/** Every build but the first is of a journal that has streams, and must wait out the commits in flight. */
function shortWaits({ builds }) {
  return builds
    .slice(1)
    .filter(({ began, ended }) => ended - began < QUIET_MS)
    .map(({ began, ended }) => ({
      rule: "wait",
      detail: `the index was built from ${began} to ${ended} ms`,
    }));
}

/** A head with no intent is believed, so none may lose its intent while it lacks that commit. */
function earlyReleases({ releases }, log) {
  return releases.flatMap(({ stream, commitId, version }) =>
    log
      .filter(
        (record) => record.commitId === commitId && record.stream === stream && record.version > version,
      )
      .map(({ value }) => ({
        rule: "released",
        detail: `${stream} was left at ${version}, without ${value}`,
      })),
  );
}

async function background(run, isBusy) {
  const { world } = run;
  for (let left = 12; left > 0 && isBusy(); left--) {
    await world.sleep(world.random.between(10, 150));
    if (world.mishap("indexes lost", 0.15)) run.index.lose();
    // Not awaited, so that runs overlap.
    feedIndex(run, world.mishap("indexes rebuilt", 0.15));
  }
}

const note = (run) => ({ ...run.newCommit(false), parts: [{ stream: "notes" }], expect: {} });

export async function simulateStreams(seed, { plant, onTable, counts = {} } = {}) {
  const world = new World(seed, counts);
  const { random } = world;
  const table = onTable ? new ModelTable(world) : undefined;
  const run = new Run(world, {
    plant,
    table,
    index: new ModelIndex(world),
    commitTimeoutMs: COMMIT_TIMEOUT_MS,
  });
  if (random.chance(0.5)) world.clocksMayJump = () => run.index.rows.state?.rebuild?.cursor !== undefined;
  // By chance alone, a rebuild hardly ever begins between a settler's look at the log and its release.
  run.index.stall = () => {
    if (!world.mishap("settlers overtaken by a rebuild", 3)) return undefined;
    feedIndex(run, true);
    return world.sleep(random.between(20, 80));
  };
  const streamReads = [];
  const accounts = random.between(2, 3);
  const newTeller = () =>
    teller({
      accounts,
      random,
      newId: () => run.newCommit().id,
      read: read(run),
      now: () => world.tick(),
      reads: streamReads,
    });
  // A rebuild waits out the commits in flight only on a journal that has had a stream.
  await world.calmly(() => feedIndex(run).then(() => run.call(note(run))));

  let busy = random.between(2, 4);
  for (let left = busy; left > 0; left--) {
    (async () => {
      const nextCommit = newTeller();
      for (let turns = 4; turns > 0; turns--) {
        await world.sleep(random.pick([0, 0, 10, 100]));
        const commit = await nextCommit();
        if (commit) await run.persist(commit);
      }
      busy--;
    })();
  }
  // Two callers' bursts have a stream in common, so that one commit of a shared append can conflict or wait.
  for (const own of ["a", "b"].slice(random.between(0, 3))) {
    const streams = [`burst-${own}1`, `burst-${own}2`, "burst-all"];
    const burst = burster({ streams, random, newId: () => run.newCommit().id });
    (async () => {
      for (let turns = 3; turns > 0; turns--) {
        await world.sleep(random.pick([0, 10, 100]));
        const host = random.pick(run.hosts);
        await burst((commit) => run.persist(commit, host));
      }
    })();
  }
  background(run, () => busy > 0);
  await world.run();

  // Once the faults end and replay has run, every key gets a firm answer, and every stream takes a commit.
  await world.calmly(() => feedIndex(run).then(() => world.sleep(1000)));
  const recover = async () => {
    for (const commit of run.unrefused()) await run.call(commit);
    const expect = {};
    for (let n = 0; n < accounts; n++) expect[`account-${n}`] = (await read(run)(`account-${n}`, 0)).version;
    for (const host of run.hosts) await run.call({ ...note(run), expect }, host);
  };
  // The first round is not held to that: to wait for several dead writers can take a timeout as short as this.
  await world.calmly(recover);
  const healed = world.tick();
  await world.calmly(recover);

  const { calls } = run;
  const log = run.records();
  for (const { value } of log) if (value === undefined) world.count("fences");
  const history = { calls, log, streamReads };
  const violations = [
    ...checkHistory({ ...history, faults: [{ name: "the run", healed, until: world.tick() }] }),
    ...checkStreams(history),
    ...run.stalls(healed),
    ...checkRefusals({ calls, log, claims: run.claims.stored }),
    ...shortWaits(run.index),
    ...earlyReleases(run.index, log),
    ...run.failures,
  ];
  return { seed, ...history, violations };
}
