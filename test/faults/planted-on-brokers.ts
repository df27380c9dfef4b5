// Mistakes that are planted on three real brokers, to show that the checker can fail. They test the checker and
// not the product, so they are in no suite. Run them with `npm run test:planted`.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { skipWithoutOwnKafka } from "../support/kafka.ts";
import { startCluster } from "./cluster/cluster.ts";
import { runFaults } from "./cluster/run-faults.ts";
import { PLANTED_IN_STREAMS } from "./planted.ts";

/** A mistake may need several faults to do harm. This sign of it ends the run, and the checker then judges. */
function offsetGivenTwice({ calls }) {
  const acknowledged = calls.filter(({ status }) => status === 201);
  const count = (field) => new Set(acknowledged.map((call) => call[field])).size;
  return count("offset") < count("commit");
}

function versionGivenTwice({ calls }) {
  const told = new Map(calls.filter(({ status }) => status === 201).map((call) => [call.commit, call]));
  const given = [...told.values()].flatMap(({ versions = {} }) => Object.entries(versions).map(String));
  // The journal may notice first, if one of the two was never acknowledged.
  return new Set(given).size < given.length || calls.some(({ isStopped }) => isStopped);
}

/** If two commits were told one version, the log has it twice, or lacks one of them, or gave it another. */
const AFTER_VERSION_GIVEN_TWICE = ["versions", "lost", "answer"];

const whatWasFound = ({ faults, violations }) =>
  `After ${faults.length} faults it found only ${JSON.stringify(violations.slice(0, 5))}`;

describe("on three brokers", { skip: skipWithoutOwnKafka() }, () => {
  let cluster;
  before(async () => {
    cluster = await startCluster();
  });
  after(() => cluster?.stop());

  for (const [planted, rule, schedule] of [
    ["a fresh ticket on retry", "doubled", ["answers lost"]],
    ["a producer id kept after a doubtful send", "lost", Array(20).fill("answers lost until the deadline")],
    ["a leader taken at its word", "stale", ["leader cut off from its cluster"]],
    ["a shared batch in another order than its answers", "lost", ["answers lost"]],
    ["acks=1", "lost", Array(3).fill("leader killed")],
  ]) {
    test(`the checker catches ${planted}`, async (t) => {
      const history = await runFaults(cluster, { seed: 1, schedule, planted, isEnough: offsetGivenTwice });
      const caught = history.violations.filter((violation) => violation.rule === rule);
      t.diagnostic(`${caught.length} times ${rule}, such as: ${caught[0]?.detail}`);
      assert.ok(caught.length > 0, whatWasFound(history));
    });
  }

  for (const planted of Object.keys(PLANTED_IN_STREAMS)) {
    test(`the checker catches ${planted}`, async (t) => {
      const schedule = Array(20).fill("late appends to streams");
      const history = await runFaults(cluster, {
        seed: 1,
        schedule,
        planted,
        isEnough: versionGivenTwice,
        thinkMs: 100,
      });
      const caught = history.violations.filter(({ rule }) => AFTER_VERSION_GIVEN_TWICE.includes(rule));
      t.diagnostic(`such as: ${caught[0]?.detail}`);
      assert.ok(caught.length > 0, whatWasFound(history));
    });
  }
});
