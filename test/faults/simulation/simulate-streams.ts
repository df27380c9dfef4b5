// One run with streams: tellers move money, while replay feeds the index, and now and then makes it again.

import { ask } from "../../../shared/journal/query/ask.ts";
import { Follower } from "../../../shared/journal/replay/follower.ts";
import { IndexSink } from "../../../shared/journal/streams/index-sink.ts";
import { teller } from "../bank.ts";
import { checkHistory } from "../check-history.ts";
import { checkStreams } from "../check-streams.ts";
import { ModelIndex } from "./index-store.ts";
import { Run } from "./run.ts";
import { Process, World } from "./world.ts";

const COMMIT_TIMEOUT_MS = 600;

/** Runs `work` in a new process, as a function's invocation. Resolves to nothing if it fails or is killed. */
function invoke(run, work) {
  return new Promise((resolve) => {
    const clock = new Process(run.world, resolve);
    const parts = { clock, log: run.log.connect(clock, { streams: true }), index: run.index.connect(clock) };
    work(parts).then(resolve, (error) => {
      if (error.code !== "unavailable" && error.code !== "sink_failed") run.failures.push(error.message);
      resolve();
    });
  });
}

const replay = (run, rebuild) =>
  invoke(run, async ({ clock, log, index }) => {
    const follower = new Follower("index", new IndexSink(index, COMMIT_TIMEOUT_MS, clock), { log }, clock);
    if (rebuild) await follower.prepare({ rebuild });
    await follower.catchUp();
  });

const read = (run) => (stream, from) =>
  invoke(run, async (source) => {
    const { records, ...page } = await ask(source, { stream, from, limit: 3 });
    return {
      ...page,
      entries: records.map(({ offset, version, value }) => ({ offset, version, value: `${value}` })),
    };
  });

async function background(run, isBusy) {
  const { world } = run;
  for (let left = 12; left > 0 && isBusy(); left--) {
    await world.sleep(world.random.between(10, 150));
    if (world.mishap("indexes lost", 0.15)) run.index.lose();
    // Not awaited, so that runs overlap.
    replay(run, world.mishap("indexes rebuilt", 0.15));
  }
}

const note = (run) => ({ ...run.newCommit(false), parts: [{ stream: "notes" }], expect: {} });

async function calmly(world, work) {
  const { risk } = world;
  world.risk = 0;
  work();
  await world.run();
  world.risk = risk;
}

export async function simulateStreams(seed, { plant = (log) => log, counts = {} } = {}) {
  const world = new World(seed, counts);
  const { random } = world;
  const run = Object.assign(
    new Run(world, { plant, index: new ModelIndex(world), commitTimeoutMs: COMMIT_TIMEOUT_MS }),
    { failures: [] },
  );
  const streamReads = [];
  const accounts = random.between(2, 3);
  const newTeller = () =>
    teller({
      accounts,
      random,
      newId: () => run.newCommit().id,
      read: read(run),
      now: () => run.tick(),
      reads: streamReads,
    });
  // A rebuild waits out the commits in flight only on a journal that has had a stream.
  await calmly(world, () => replay(run).then(() => run.call(note(run))));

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
  background(run, () => busy > 0);
  await world.run();

  // Once the faults end and replay has run, every key gets a firm answer, and every stream takes a commit.
  await calmly(world, () => replay(run).then(() => world.sleep(1000)));
  const recover = async () => {
    for (const commit of run.unrefused()) await run.call(commit);
    const expect = {};
    for (let n = 0; n < accounts; n++) expect[`account-${n}`] = (await read(run)(`account-${n}`, 0)).version;
    for (const host of run.hosts) await run.call({ ...note(run), expect }, host);
  };
  // The first round is not held to that: to wait for several dead writers can take a timeout as short as this.
  await calmly(world, recover);
  const healed = run.tick();
  await calmly(world, recover);

  const { calls } = run;
  const log = run.log.records().map(({ offset, value, headers }) => {
    if ("journal-fence" in headers) return world.count("fences") ?? { offset };
    return {
      offset,
      value: `${value}`,
      stream: headers["journal-stream"],
      version: Number(headers["journal-stream-version"]),
    };
  });
  const history = { calls, log, streamReads };
  const violations = [
    ...checkHistory({ ...history, faults: [{ name: "the run", healed, until: run.tick() }] }),
    ...checkStreams(history),
    ...run.stalls(healed),
    ...run.failures.map((detail) => ({ rule: "failure", detail })),
  ];
  return { seed, ...history, violations };
}
