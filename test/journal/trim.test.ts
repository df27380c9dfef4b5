import assert from "node:assert/strict";
import { test } from "node:test";
import { trimLog } from "../../shared/journal/checkpoint/trim.ts";
import { mixed, plainFold, puts, restored, snapshotRig } from "../support/snapshots.ts";

const HOUR = 3_600_000;

/** Checkpoints at 10, 21 and 32, of which the last two are kept, written an hour apart from hour 1 on. */
async function threeCheckpoints(t) {
  const rig = snapshotRig(t, { keep: 2 });
  for (const hour of [1, 2, 3]) {
    const clock = t.mock.method(Date, "now", () => hour * HOUR);
    await rig.checkpoint(mixed(10, hour));
    clock.mock.restore();
  }
  const { log, store } = rig;
  async function trim({ sinks = [], ...options } = {}) {
    const positions = typeof sinks === "function" ? sinks : async () => sinks;
    const trimmed = await trimLog({
      log,
      store,
      sinks: positions,
      claimLifetimeMs: HOUR,
      now: 100 * HOUR,
      ...options,
    });
    assert.equal((await log.describe()).start, trimmed.start);
    return trimmed;
  }
  return { ...rig, trim };
}

test("trimming stops at the oldest kept checkpoint, and checkpoints go on from there", async (t) => {
  const rig = await threeCheckpoints(t);
  const before = await plainFold(rig.log, 32);
  assert.deepEqual(await rig.trim(), { start: 21, heldBy: "the oldest kept checkpoint" });
  assert.equal((await rig.trim()).start, 21);
  assert.deepEqual(await restored(rig.snapshots, await rig.checkpoint()), before);
  assert.equal((await rig.trim()).start, 32);
});

test("nothing is trimmed for a marker whose snapshot is not finished", async (t) => {
  const { log, store, writer, mark } = snapshotRig(t);
  await writer.commitEntries(puts(5));
  await mark();
  await trimLog({ log, store, sinks: async () => [], claimLifetimeMs: 1, now: Date.now() + HOUR });
  assert.equal((await log.describe()).start, 0);
});

test("trimming stays behind the slowest sink", async (t) => {
  const { trim } = await threeCheckpoints(t);
  const sinks = [
    { name: "search", position: 33 },
    { name: "billing", position: 7 },
  ];
  assert.deepEqual(await trim({ sinks }), { start: 7, heldBy: "the sink billing" });
});

for (const [state, sink] of Object.entries({
  "has not started": { position: null },
  "is rebuilding": { position: 33, rebuilding: true },
  "is failing": { position: 33, error: "connection refused" },
})) {
  test(`nothing is trimmed while a sink ${state}`, async (t) => {
    const { trim } = await threeCheckpoints(t);
    const heldBy = `the sink billing, which ${state}`;
    assert.deepEqual(await trim({ sinks: [{ name: "billing", ...sink }] }), { start: 0, heldBy });
  });
}

test("trimming stays behind the subscriptions, and waits while one is another journal's or they cannot be read", async (t) => {
  const { trim } = await threeCheckpoints(t);
  const needing = (offset) => trim({ subscriptions: async () => [{ name: "mail", offset }] });
  assert.deepEqual(await needing(null), {
    start: 0,
    heldBy: "the subscription mail, which belongs to another journal",
  });
  assert.deepEqual(await trim({ subscriptions: () => Promise.reject(new Error("It is down.")) }), {
    start: 0,
    heldBy: "the subscriptions, which cannot be read: It is down.",
  });
  const answers = [[], [{ name: "new", offset: 3 }]];
  assert.deepEqual(await trim({ subscriptions: async () => answers.shift() }), {
    start: 3,
    heldBy: "the subscription new",
  });
  assert.deepEqual(await needing(7), { start: 7, heldBy: "the subscription mail" });
});

test("a rebuild that begins while the snapshot is verified stops the trim", async (t) => {
  const { trim } = await threeCheckpoints(t);
  let calls = 0;
  const sinks = async () => [{ name: "billing", position: 33, rebuilding: ++calls > 1 }];
  assert.equal((await trim({ sinks })).start, 0);
});

test("trimming stays behind the claims' lifetime, with a margin", async (t) => {
  const { trim } = await threeCheckpoints(t);
  const claimLifetimeMs = 24 * HOUR;
  assert.equal((await trim({ claimLifetimeMs, now: 26 * HOUR })).start, 0);
  assert.deepEqual(await trim({ claimLifetimeMs, now: 26 * HOUR + 1 }), {
    start: 11,
    heldBy: "the claims' lifetime",
  });
});

test("nothing is trimmed behind a snapshot with any damaged file", async (t) => {
  const { log, store, trim } = await threeCheckpoints(t);
  const { files } = store;
  const head = JSON.parse(String(files.get((await store.list("heads")).at(-1))).split("\n")[0]);
  const manifest = head.checkpoints.at(-1).manifest.name;
  const names = [manifest, ...String(files.get(manifest)).match(/files\/[^"]+/g)];
  assert.ok(names.length > 3);
  for (const name of names) {
    const bytes = files.get(name);
    files.set(name, bytes.subarray(1));
    await assert.rejects(trim(), { code: "corrupt_data", details: { file: name } });
    files.set(name, bytes);
  }
  assert.equal((await log.describe()).start, 0);
});

test("a snapshot that another run retires while it is verified is no damage", async (t) => {
  for (let step = 1, retired = true; retired; step++) {
    const rig = await threeCheckpoints(t);
    retired = false;
    let reads = 0;
    const store = rig.store.with(async ({ method, name }, work) => {
      if (method === "get" && name.startsWith("files/") && ++reads === step) {
        retired = true;
        for (const round of [4, 5]) await rig.checkpoint(puts(19, undefined, `round ${round}`));
      }
      return work();
    });
    const { start, heldBy } = await rig.trim({ store });
    if (step === 1) assert.deepEqual([start, heldBy], [0, "an overlapping run"]);
    else assert.ok(start === 0 || start === 21);
  }
});

test("another journal's snapshots allow no trim", async (t) => {
  const { trim } = await threeCheckpoints(t);
  const other = snapshotRig(t);
  await other.writer.commitEntries(puts(40));
  await assert.rejects(trim({ log: other.log }), { code: "journal_mismatch" });
});
