// Each rule of the checker of streams can fail.
import assert from "node:assert/strict";
import { test } from "node:test";
import { skipWithoutGo } from "../support/go.ts";
import { checkStreams } from "./check-streams.ts";
import { linearizable, operationsOf } from "./porcupine.ts";

const [A, B] = ["account-0", "account-1"];

function history(change = () => {}) {
  const commit = {
    id: "t",
    count: 2,
    parts: [
      { stream: A, balance: 70 },
      { stream: B, balance: 130 },
    ],
    expect: { [A]: 0 },
  };
  const log = [
    { offset: 0, stream: A, version: 1, value: "t/0 70" },
    { offset: 1, stream: B, version: 1, value: "t/1 130" },
  ];
  const won = { commit, began: 0, ended: 1, status: 201, versions: { [A]: 1, [B]: 1 } };
  const lost = {
    commit: { ...commit, id: "u" },
    began: 2,
    ended: 3,
    status: 409,
    conflicts: [{ stream: A, expected: 0, actual: 1 }],
  };
  const read = { stream: A, from: 0, next: 2, began: 4, ended: 5, version: 1, entries: [log[0]] };
  change({ commit, log, won, lost, read });
  return { calls: [won, lost], log, streamReads: [read] };
}

const rulesOf = (change) => checkStreams(history(change)).map(({ rule }) => rule);

test("a true history passes, and each lie breaks its rule", () => {
  assert.deepEqual(rulesOf(), []);
  assert.deepEqual(
    rulesOf(({ log }) => Object.assign(log[1], { version: 2 })),
    ["versions"],
  );
  assert.deepEqual(
    rulesOf(({ commit }) => Object.assign(commit, { expect: { [B]: 1 } })),
    ["unmet"],
  );
  assert.deepEqual(
    rulesOf(({ log }) => Object.assign(log[1], { value: "t/1 131" })),
    ["money"],
  );
  assert.deepEqual(
    rulesOf(({ won }) => Object.assign(won.versions, { [B]: 2 })),
    ["answer"],
  );
  assert.deepEqual(
    rulesOf(({ lost }) => Object.assign(lost.conflicts[0], { actual: 0 })),
    ["answer"],
  );
  assert.deepEqual(
    rulesOf(({ read }) => read.entries.pop()),
    ["reader"],
  );
});

test("Porcupine refuses a stale read, and a conflict with a commit that had not begun", {
  skip: skipWithoutGo,
}, async () => {
  const changes = [
    undefined,
    ({ read }) => Object.assign(read, { version: 0 }),
    ({ lost }) => Object.assign(lost, { began: -2, ended: -1 }),
  ];
  assert.deepEqual(await linearizable(changes.map((change) => operationsOf(history(change)))), [
    "Ok",
    "Illegal",
    "Illegal",
  ]);
});

test("Porcupine reaches a verdict with many commits in doubt, and many slow reads", {
  skip: skipWithoutGo,
}, async () => {
  const MANY = 60;
  const [calls, log] = [[], []];
  // They take effect in the reverse of the order in which they began, each before one that is acknowledged.
  for (let n = 0; n < 2 * MANY; n++) {
    const commit = { id: `c${n}`, count: 1, parts: [{ stream: A }], expect: {} };
    const answered = { began: n, ended: n + 0.5, status: 201, versions: { [A]: n + 1 } };
    calls.push({ commit, ...(n % 2 ? answered : { began: -10 - n, ended: -1, status: 504 }) });
    log.push({ offset: n, stream: A, version: n + 1, value: `c${n}/0` });
  }
  const slow = (stream) => ({ stream, version: 0, began: -5, ended: 1000 });
  const streamReads = [...Array.from({ length: MANY }, (_, n) => slow(`other-${n}`)), slow(A)];
  assert.deepEqual(await linearizable([operationsOf({ calls, log, streamReads })]), ["Ok"]);
});
