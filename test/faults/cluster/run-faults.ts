// One run on a new journal: load, faults one after another, then the verdict.
import assert from "node:assert/strict";
import { eventually } from "../../support/scratch.ts";
import { checkClients } from "../check-clients.ts";
import { checkDeliveries } from "../check-deliveries.ts";
import { checkHistory, isNewSince, laneOf } from "../check-history.ts";
import { checkRestore, erasOf } from "../check-restore.ts";
import { checkStreams } from "../check-streams.ts";
import { PLANTED_IN_SHARING, PLANTED_IN_STREAMS } from "../planted.ts";
import { seeded } from "../random.ts";
import { startClients } from "./clients.ts";
import { TOPIC_LOST, verify } from "./loss.ts";
import { PROBES } from "./probes.ts";
import { codecOf, setAcks } from "./produce-frame.ts";
import { newStack } from "./stack.ts";
import { Subscribers } from "./subscribers.ts";

const RESUME_LIMIT_MS = 90_000;

/**
 * Injects the faults named by `schedule` until it ends or `isEnough({ calls, faults })`. With `planted`,
 * a mistake of that name is at work. Unless that is in streams, the run is then cut down to one writer, with no
 * streams and no followers. `withClients` adds the programs on the HTTP client, and `journal verify` at the end.
 * `subscription` adds workers, whose own faults strike beside the schedule's. subscribers.ts describes it.
 */
export async function runFaults(
  cluster,
  { schedule, isEnough, onFault, withClients, subscription, ...options },
) {
  const { seed, planted } = options;
  const isSmall = planted && !(planted in PLANTED_IN_STREAMS || planted in PLANTED_IN_SHARING);
  const stack = await newStack(cluster, { ...options, isSmall });
  const { topic, calls, failures } = stack;
  const lanes = isSmall ? 2 : 9;
  const faults = [];
  const batches = { none: 0, gzip: 0, zstd: 0, shared: 0 };
  const subscribers = subscription && new Subscribers(stack, subscription);
  let [clients, loss] = [];
  cluster.tamper = (frame) => {
    batches[codecOf(frame)]++;
    if (new Set(frame.toString("latin1").match(/journal-commit-id.{37}/g)).size > 1) batches.shared++;
    if (planted === "acks=1") setAcks(frame, 1);
  };
  try {
    await stack.start();
    if (!(await resumed(calls, lanes))) assert.fail(`not every kind of commit began: ${summaryOf(stack)}`);
    [clients] = await Promise.all([
      withClients && startClients(stack.access, { seed, failures }),
      subscribers?.start(),
    ]);
    await cluster.checkReplication?.(topic);
    for (const name of schedule) {
      await subscribers?.strike();
      const began = performance.now();
      const random = seeded(seed + faults.length + 1);
      const run = { cluster, topic, stack, writers: stack.writers, clients, subscribers, planted, random };
      const outcome = await cluster.faults[name](run);
      if (name === TOPIC_LOST) {
        loss = outcome;
        await cluster.checkReplication?.(topic);
      }
      const healed = performance.now();
      // A version that is given twice stops all commits to streams, so there is nothing to wait for.
      const hasDoneHarm = () => planted && isEnough?.({ calls, faults });
      const goesOn = await resumed(calls, lanes, hasDoneHarm);
      if (goesOn && !planted) await probesResumed(stack, name);
      faults.push({ name, began, healed, until: performance.now() });
      onFault?.(faults.at(-1), calls);
      if (!goesOn || isEnough?.({ calls, faults })) break;
    }
    await Promise.all([clients?.finish(), subscribers?.endStrikes()]);
    await stack.finish();
    const [{ log, start, archive }, verified] = await Promise.all([
      stack.readHistory(),
      withClients && verify(stack, loss),
      subscribers?.finish(),
    ]);
    const ofClients = (await clients?.resultsFor(log)) ?? { calls: [], copies: [] };
    const history = {
      calls: [...calls, ...ofClients.calls],
      faults,
      log,
      loss,
      deliveries: subscribers?.historyOf(log, loss),
      reads: stack.reads,
      streamReads: stack.streamReads,
      readers: stack.followers?.readers,
      copies: isSmall ? [] : [...(await stack.followers.copiesOf(log)), archive, ...ofClients.copies],
    };
    const violations = [
      ...erasOf(history).flatMap((era) => [...checkHistory(era), ...checkStreams(era)]),
      ...checkRestore(history),
      ...checkClients(history),
      ...(subscribers ? checkDeliveries(history.deliveries) : []),
      ...failures.map((detail) => ({ rule: "failure", detail })),
    ];
    return { ...history, start, batches, verified, resets: ofClients.resets, violations };
  } finally {
    cluster.tamper = undefined;
    await Promise.all([clients?.stop(), subscribers?.stop(), stack.close()]);
  }
}

/** Whether, from now on, every writer takes a new commit of each kind. It stops waiting once `isMoot`. */
function resumed(calls, count, isMoot) {
  const [from, now] = [calls.length, performance.now()];
  const lanes = () =>
    new Set(
      calls
        .slice(from)
        .filter((call) => isNewSince(now, call))
        .map(laneOf),
    );
  return eventually(() => assert.ok(lanes().size === count || isMoot?.()), RESUME_LIMIT_MS).then(
    () => true,
    () => false,
  );
}

/** How often each kind of commit got each answer. */
function summaryOf({ calls, failures }) {
  const groups = Map.groupBy(calls, (call) => `${laneOf(call)} ${call.status}`);
  return [...[...groups].map(([name, all]) => `${name}: ${all.length}`).sort(), ...failures].join("\n");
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
