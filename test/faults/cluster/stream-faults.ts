// The faults that strike commits to streams.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../../support/scratch.ts";
import { answered, hooked, intercepting, PAST_DEADLINE_MS } from "./fault-tools.ts";

const OWN_STEPS = [
  "between ticket and intent",
  "between two intents",
  "between intents and claim",
  "between intents and append",
  "with its append to streams in flight",
  "between append and release",
  "between two releases",
  "between release and answer",
];
const FENCING_STEPS = ["between its search and its fence", "between its fence and the release"];

const isFence = ({ cluster }, frame) => cluster.contentOf(frame).includes("journal-fence");
const isToStream = ({ cluster }, frame) => cluster.contentOf(frame).includes("journal-stream");

/** Holds back the appends that `isHeld` picks while `meanwhile` runs, and then lets them all land. */
async function withLateAppends(run, isHeld, meanwhile) {
  const held = [];
  // The client is left waiting, so that it does not send again at once.
  const hold = (frame, link) => isHeld(run, frame) && held.push(() => link.forward(frame)) > 0;
  await intercepting(run, hold, meanwhile);
  assert.ok(held.length > 0, "no append was held");
  await sleep(run.random.between(0, 300));
  for (const deliver of run.random.shuffled(held)) deliver();
}

const onIndex = ({ cluster }, intercept, meanwhile) =>
  hooked(cluster.stores, "onIndex", intercept, meanwhile);

/** Requests of this kind reach the index after their senders have given them up, and gone on. */
const lateAtIndex = (mark) => async (run) => {
  const held = [];
  const hold = (request, link) =>
    request.includes(mark) && held.length < 8 && held.push(link.hold(request)) > 0;
  await onIndex(run, hold, () => eventually(() => assert.equal(held.length, 8)));
  for (const deliver of run.random.shuffled(held)) {
    await sleep(run.random.between(0, 200));
    await deliver();
  }
};

export const STREAM_FAULTS = {
  "late intents": lateAtIndex('":intent"'),
  "late releases": lateAtIndex("REMOVE commitId"),

  /** One ticket is held until its writer has been fenced, and its streams have moved on. */
  async "late appends to streams"(run) {
    let [fences, ticket] = [0];
    const isHeld = ({ cluster }, frame) => {
      if (isFence(run, frame)) fences++;
      if (cluster.contentOf(frame).includes("account-")) ticket ??= cluster.ticketOf(frame);
      return cluster.ticketOf(frame) === ticket;
    };
    await withLateAppends(run, isHeld, async () => {
      await eventually(() => assert.ok(ticket));
      // A planted mistake can leave the fence out.
      await eventually(() => assert.ok(fences > 0), 2 * PAST_DEADLINE_MS).catch(() =>
        assert.ok(run.planted, "no fence"),
      );
      await sleep(500);
    });
  },

  /** The appends that they were meant to stop land first, and their producers go on. */
  async "late fences"(run) {
    const fences = [];
    const holdFence = (frame, link) => isFence(run, frame) && fences.push(link.hold(frame)) > 0;
    const appends = [];
    const holdBoth = (frame, link) =>
      holdFence(frame, link) || (isToStream(run, frame) && appends.push(() => link.forward(frame)) > 0);
    await intercepting(run, holdBoth, () => eventually(() => assert.ok(fences.length > 0, "no fence")));
    await intercepting(run, holdFence, async () => {
      for (const deliver of appends) deliver();
      await sleep(run.random.between(100, 600));
    });
    assert.ok(
      (await Promise.all(fences.map((deliver) => deliver()))).includes(true),
      "no fence reached the log",
    );
  },

  async "index store down"(run) {
    const cut = (_, link) => link.cut() ?? true;
    await onIndex(run, cut, () => Promise.all([sleep(run.random.between(500, 1500)), answered(run, 503)]));
  },
};

const STEPS = [...OWN_STEPS, ...FENCING_STEPS];

/** Strikes each step once, by killing and by freezing in turn. The long run does both at each. */
export const SHORT_STREAM_SCHEDULE = [
  ...Object.keys(STREAM_FAULTS),
  ...STEPS.map((step, at) => `writer ${at % 2 === 0 ? "killed" : "frozen"} ${step}`),
];

for (const step of STEPS) {
  const strike = (how) => (run) => {
    const struck = () => how(run.writers, run.random.between(0, run.writers.count - 1));
    // Nobody fences until another writer is stuck.
    return FENCING_STEPS.includes(step) ? withLateAppends(run, isToStream, struck) : struck();
  };
  STREAM_FAULTS[`writer killed ${step}`] = strike((writers, writer) => writers.killAt(writer, step));
  STREAM_FAULTS[`writer frozen ${step}`] = strike((writers, writer) =>
    writers.freezeAt(writer, step, () => sleep(PAST_DEADLINE_MS)),
  );
}
