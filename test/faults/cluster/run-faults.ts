// One run on a new journal: load, faults one after another, then the verdict.
import assert from "node:assert/strict";
import kafkajs from "kafkajs";
import { eventually } from "../../support/scratch.ts";
import { checkHistory, isNewSince, laneOf } from "../check-history.ts";
import { checkStreams } from "../check-streams.ts";
import { PLANTED_IN_STREAMS } from "../planted.ts";
import { seeded } from "../random.ts";
import { startCallers } from "./callers.ts";
import { startChild } from "./child.ts";
import { readTopic } from "./consumer.ts";
import { FAULTS } from "./faults.ts";
import { startFollowers } from "./followers.ts";
import { PROBES, startProbes } from "./probes.ts";
import { setAcks } from "./produce-frame.ts";
import { Writers } from "./writers.ts";

/** One writer gives up within most faults, one within the long ones, and one has the default. */
const COMMIT_TIMEOUTS_MS = [1000, 4000, 15_000];
const RESUME_LIMIT_MS = 90_000;

/**
 * Injects the faults named by `schedule` until it ends or `isEnough({ calls, faults })`. With `planted`,
 * a mistake of that name is at work. Unless that is in streams, the run is then cut down to one writer, with no
 * streams and no followers.
 */
export async function runFaults(cluster, { seed, schedule, isEnough, onFault, planted, thinkMs = 40 }) {
  const journal = await cluster.newJournal();
  const topic = journal.JOURNAL_TOPIC;
  const isSmall = planted && !(planted in PLANTED_IN_STREAMS);
  const timeouts = isSmall ? COMMIT_TIMEOUTS_MS.slice(0, 1) : COMMIT_TIMEOUTS_MS;
  const writers = new Writers(
    timeouts.map((ms) => ({ ...journal, JOURNAL_COMMIT_TIMEOUT_MS: ms, PLANTED: planted })),
  );
  const { calls } = writers;
  const failed = [];
  const reader = isSmall
    ? undefined
    : await startChild("stream-reader.ts", journal, ({ failure }) => failed.push(failure));
  const readStream = (stream, from) => reader.call("read", { stream, from });
  const callers = startCallers(writers, { seed, thinkMs, ...(isSmall ? { maxBatch: 1 } : { readStream }) });
  const lanes = (isSmall ? 2 : 3) * writers.count;
  const faults = [];
  let followers;
  let probes;
  cluster.tamper = planted === "acks=1" ? (frame) => setAcks(frame, 1) : undefined;
  try {
    await eventually(() =>
      assert.ok(
        calls.some(({ status }) => status === 201),
        "commits did not begin",
      ),
    );
    followers = isSmall ? undefined : await startFollowers(journal);
    assert.ok(await resumed(calls, lanes), "not every kind of commit began");
    await checkReplication(cluster, topic);
    probes = await startProbes({ ...journal, PLANTED: planted });
    for (const name of schedule) {
      const began = performance.now();
      await FAULTS[name]({ cluster, topic, writers, planted, random: seeded(seed + faults.length + 1) });
      const healed = performance.now();
      const goesOn = await resumed(calls, lanes);
      if (goesOn && !planted) await probesResumed(probes, name);
      faults.push({ name, began, healed, until: performance.now() });
      onFault?.(faults.at(-1), calls);
      if (!goesOn || isEnough?.({ calls, faults })) break;
    }
    await callers.stop();
    await Promise.all([writers.stop(), probes.stop()]);
    await followers?.finish();
    const log = await readTopic(cluster.client(), topic);
    const history = {
      calls,
      faults,
      log,
      reads: probes.reads,
      streamReads: callers.streamReads,
      ...(await followers?.resultsFor(log)),
    };
    const failures = [...failed, ...writers.failures, ...probes.failures, ...(followers?.failures ?? [])].map(
      (detail) => ({
        rule: "failure",
        detail,
      }),
    );
    return { ...history, violations: [...checkHistory(history), ...checkStreams(history), ...failures] };
  } finally {
    await Promise.all([callers.stop(), writers.stop(), probes?.stop(), followers?.stop(), reader?.stop()]);
  }
}

/** Whether, from now on, every writer takes a new commit of each kind. */
function resumed(calls, count) {
  const [from, now] = [calls.length, performance.now()];
  const lanes = () =>
    new Set(
      calls
        .slice(from)
        .filter((call) => isNewSince(now, call))
        .map(laneOf),
    );
  return eventually(() => assert.equal(lanes().size, count), RESUME_LIMIT_MS).then(
    () => true,
    () => false,
  );
}

/** A reader that only ever failed would keep its promise too. */
async function probesResumed({ reads, failures }, fault) {
  const from = reads.length;
  const answered = () =>
    new Set(reads.slice(from).flatMap(({ reader, end }) => (end === undefined ? [] : reader)));
  await eventually(() => assert.equal(answered().size, PROBES.length), RESUME_LIMIT_MS).catch(() =>
    failures.push(`reads did not resume after: ${fault}`),
  );
}

/** The journal made the topic, and must have made it with three replicas, two of them required. */
async function checkReplication(cluster, topic) {
  await cluster.whole(topic);
  const admin = cluster.client().admin();
  const resource = {
    type: kafkajs.ConfigResourceTypes.TOPIC,
    name: topic,
    configNames: ["min.insync.replicas"],
  };
  const { resources } = await admin
    .describeConfigs({ resources: [resource] })
    .finally(() => admin.disconnect());
  assert.equal(resources[0].configEntries[0].configValue, "2");
}
