// Each rule of the checker of deliveries can fail.
import assert from "node:assert/strict";
import { test } from "node:test";
import { checkDeliveries } from "./check-deliveries.ts";

const LEASE_MS = 100;
const SILENT = "Its worker died or stopped answering.";

/** 0 and 1 have one key, 2 has another, and 3 does not match. */
const RECORDS = ["a1", "a1", "a2", "b"].map((key, offset) => ({ offset, key, value: "old" }));
const at = (time, fields) => ({ began: time, ended: time + 1, ...fields });

/** By default its worker handles each entry, and acknowledges them. */
function lease(time, offsets, { value = "old", fails = [], ...rest } = {}) {
  const failed = fails.map((offset) => ({ offset, reason: "no" }));
  return at(time, {
    ms: LEASE_MS,
    entries: offsets.map((offset) => ({ offset, value })),
    runs: offsets.map((offset) => ({ offset, began: time + 2, isDone: !fails.includes(offset) })),
    renewals: [],
    acks: [at(time + 3, { status: 200, failed })],
    ...rest,
  });
}
const silent = (time, offsets, rest) => lease(time, offsets, { runs: [], acks: [], ...rest });
const failing = (time) => lease(time, [0], { fails: [0] });
const all = (time) => lease(time, [0, 1, 2]);

/** 0 is seen parked at 500, the others are handled, and at 600 it is retried or discarded. */
const parked = (before, { reason = "no", attempts = 2, how = "retry", isHandled = true } = {}) => ({
  leases: [...before, lease(510, [1, 2]), ...(isHandled ? [lease(700, [0])] : [])],
  listings: [at(500, { parked: [{ offset: 0, value: "old", reason, attempts }] })],
  unparks: [at(600, { how, offsets: [0] })],
});

/** All is handled, and then a restore gives 2 to a new entry. */
const restored = (repeatsNothing, ...later) => ({
  leases: [all(0), ...later],
  logs: [
    { records: RECORDS },
    at(50, { records: RECORDS.with(2, { ...RECORDS[2], value: "new" }), cut: 2, repeatsNothing }),
  ],
});
const anew = lease(80, [2], { value: "new" });
const twice = [failing(0), failing(10)];
const renewed = (...renewals) => renewals.map(([time, status]) => at(time, { status }));
const acksAt = (time, status) => ({ acks: [at(time, { status })] });
const lateRuns = [0, 1, 2].map((offset) => ({ offset, began: 200, isDone: true }));

const CASES = {
  "all is handled once": [[], { leases: [all(0)], isCalm: true }],
  "a dead worker's entries come again after its lease": [[], [silent(0, [0, 1, 2]), all(110)]],
  "they come during its lease": [["shared"], [silent(0, [0, 1, 2]), all(50)]],
  "they do so, and the clocks are that far apart": [[], { leases: [silent(0, [2]), all(50)], skewMs: 60 }],
  "they come while it is renewed": [["shared"], [silent(0, [2], { renewals: renewed([90, 200]) }), all(110)]],
  "an entry is never delivered": [["position", "lost"], [lease(0, [0, 1])]],
  "an entry is acknowledged unhandled": [["lost"], [lease(0, [0, 1]), lease(0, [2], { runs: [] })]],
  "an entry does not match": [["stray"], [lease(0, [0, 1, 2, 3])]],
  "an entry lies before the first offset": [["stray"], { leases: [all(0)], from: 1 }],
  "a key's entries change places": [["order"], [lease(0, [1, 2]), lease(10, [0])]],
  "they do so within a batch": [["order"], [lease(0, [1, 0, 2])]],
  "an entry overtakes one that has failed": [["order"], [failing(0), lease(10, [1, 2]), lease(20, [0])]],
  "the handler goes on after a key's failure": [["order"], [lease(0, [0, 1], { fails: [0] }), all(10)]],
  "an acknowledged entry comes again": [["repeated"], [all(0), lease(10, [2])]],
  "one comes again whose ack is in doubt": [[], [lease(0, [2], acksAt(3)), all(110)]],
  "it does so with no failure": [
    ["repeated"],
    { leases: [lease(0, [2], acksAt(3)), all(110)], isCalm: true },
  ],
  "a late ack is accepted": [["late"], [lease(0, [0, 1, 2], acksAt(110, 200))]],
  "a late ack is refused": [[], [lease(0, [2], acksAt(110, 409)), all(120)]],
  "it follows a renewal": [[], [lease(0, [0, 1, 2], { ...acksAt(110, 200), renewals: renewed([50]) })]],
  "an ack is accepted after a deletion": [["late"], { leases: [all(0)], deletedAt: 2, positions: [] }],
  "a timely renewal is refused": [
    ["cut short"],
    [silent(0, [2], { renewals: renewed([50, 409]) }), all(110)],
  ],
  "a woken worker goes on": [["overstayed"], [silent(0, [0, 1, 2], { runs: lateRuns }), all(110)]],
  "an entry is parked, retried and handled": [[], parked(twice)],
  "it is discarded": [[], parked(twice, { how: "discard", isHandled: false })],
  "its retry does nothing": [["lost"], parked(twice, { isHandled: false })],
  "it is parked too soon": [["order", "innocent"], parked([failing(0)])],
  "it is parked too late": [["not parked"], [...twice, failing(20), all(30)]],
  "it has another's reason": [["reason"], parked(twice, { reason: "other" })],
  "it has the wrong count": [["reason"], parked(twice, { attempts: 1 })],
  "it blames a worker that answered": [["reason"], parked(twice, { reason: SILENT })],
  "it has killed its workers": [[], parked([silent(0, [0]), silent(110, [0])], { reason: SILENT })],
  "it only shared their batches": [
    ["order", "innocent"],
    parked([silent(0, [0, 2]), silent(110, [0, 2])], { reason: SILENT }),
  ],
  "it kills without end": [
    ["not parked"],
    [...[0, 110, 220, 330].map((time) => silent(time, [0])), all(440)],
  ],
  "it is passed, and no listing shows it": [
    ["order"],
    { leases: [...twice, lease(20, [1, 2]), lease(40, [0])], listings: [at(30, { parked: [] })] },
  ],
  "the position passes a leased entry": [
    ["position"],
    { leases: [all(0)], positions: [at(1, { position: 1 }), at(900, { position: 4 })] },
  ],
  "the position stays": [["stalled"], { leases: [all(0)], positions: [at(900, { position: 2 })] }],
  "a new entry at an old offset is handled": [[], restored(2, anew)],
  "it is skipped": [["position", "skipped"], restored(2)],
  "a restore repeats an entry": [[], restored(1, lease(60, [1]), anew)],
  "it repeats more than it may": [["repeated"], restored(2, lease(60, [1]), anew)],
  "it repeats one twice": [["repeated"], restored(1, lease(60, [1]), lease(70, [1]), anew)],
};

for (const [name, [rules, history]] of Object.entries(CASES)) {
  test(`${rules.join(" and ") || "nothing"} is reported if ${name}`, () => {
    const violations = checkDeliveries({
      ...{ filters: { prefix: "a" }, from: 0, maxAttempts: 2, leaseMs: LEASE_MS },
      ...{ logs: [{ records: RECORDS }], positions: [at(900, { position: 4 })] },
      ...(Array.isArray(history) ? { leases: history } : history),
    });
    assert.deepEqual([...new Set(violations.map(({ rule }) => rule))], rules);
  });
}
