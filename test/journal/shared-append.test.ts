// Commits to streams that begin together share an append, and none of them suffers from another's fate.
import assert from "node:assert/strict";
import { test } from "node:test";
import { TooLargeError, UnavailableError } from "../../shared/journal/errors.ts";
import { adoptClaims } from "../../shared/journal/restore/adopt.ts";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { appendsAt, barrier, onBothLogs } from "../support/stream-rig.ts";

/** The first event of a stream, whose value is the stream's name. */
const create = (writer, stream, options) =>
  writer.commitEntries([{ stream, value: stream }], {
    expect: { [stream]: 0 },
    timeoutMs: 60_000,
    ...options,
  });
const named = (count) => Array.from({ length: count }, (_, n) => `s${n}`);
const holdsAt =
  (name, { wait }) =>
  (index) => ({
    async hold(stream, ...rest) {
      if (stream === name) await wait();
      return index.hold(stream, ...rest);
    },
  });

onBothLogs("a shared append", (newRig) => {
  /** A warm writer, with the values of each batch that it sends. `before(values)` runs ahead of each append. */
  async function watched(t, { before, ...changes } = {}) {
    const rig = await newRig(t);
    await (await rig.open()).reindex();
    const batches = [];
    const log = (real) => ({
      async append(ticket, records, options) {
        const values = records.map(({ value }) => `${value}`);
        if (values[0] !== "warm") {
          batches.push(values);
          await before?.(values);
        }
        return real.append(ticket, records, options);
      },
    });
    // On a busy machine, a slow store must not make a commit miss its batch unless the test wants that.
    const clock = changes.lingers ? undefined : { now: Date.now, after: withoutLinger };
    const writer = rig.writer({ log, clock, ...changes });
    await create(writer, "warm");
    return { rig, writer, batches };
  }

  test("takes 32 commits, each with its own offset, version and claim", async (t) => {
    const { rig, writer, batches } = await watched(t);
    const commitAll = (by) =>
      Promise.all(named(32).map((name) => create(by, name, { idempotencyKey: name })));
    const answers = await commitAll(writer);
    assert.equal(batches.length, 1);
    const values = await rig.values();
    assert.deepEqual(
      answers.map(({ firstOffset, versions }) => [values[firstOffset], versions]),
      named(32).map((name) => [name, { [name]: 1 }]),
    );
    assert.deepEqual(
      await commitAll(rig.writer()),
      answers.map((answer) => ({ ...answer, replayed: true })),
    );
  });

  test("gives a retry its own offset, although no claim was confirmed and no stream released", async (t) => {
    const failing = () => Promise.reject(new Error("gone"));
    const changes = { claims: () => ({ update: failing }), index: () => ({ release: failing }) };
    const { rig, writer } = await watched(t, changes);
    const commitAll = async (by) =>
      (await Promise.all(named(3).map((name) => create(by, name, { idempotencyKey: name })))).map(
        ({ firstOffset }) => firstOffset,
      );
    const offsets = await commitAll(writer);
    assert.deepEqual(await commitAll(rig.writer()), offsets);
    assert.equal((await rig.values()).length, 4);
  });

  test("keeps each commit's key through a restore from a file, which has no commit ids", async (t) => {
    const [{ rig, writer, batches }, copy] = [await watched(t), await newRig(t)];
    const commitAll = (by) =>
      Promise.all(
        [1, 32, 2].map(async (count, n) => {
          const entries = Array(count).fill({ stream: `s${n}`, value: "x" });
          return (await by.commitEntries(entries, { idempotencyKey: `${n}` })).firstOffset;
        }),
      );
    const offsets = await commitAll(writer);
    assert.equal(batches.length, 1);
    const { records } = await rig.log.read(0);
    const bare = records.map(({ value, headers: { "journal-commit-id": _, ...headers } }) => ({
      key: `${copy.log.topic}-entries`,
      value,
      headers,
    }));
    await copy.log.append(await copy.log.ticket(), bare, {
      timestamps: records.map(({ timestamp }) => timestamp),
    });
    await (await copy.open({ commitTimeoutMs: 1 })).reindex();
    const claims = claimStoreAt(rig.options.claims);
    t.after(() => claims.close());
    await adoptClaims({ log: copy.log, state: await copy.log.describe() }, claims);
    const methods = ["get", "insert", "update"].map((name) => [name, claims[name]]);
    assert.deepEqual(await commitAll(copy.writer({ claims: () => Object.fromEntries(methods) })), offsets);
    assert.equal((await copy.values()).length, records.length);
  });

  test("leaves out a commit that conflicts, or whose key is another's", async (t) => {
    const { writer, batches } = await watched(t);
    await create(writer, "first", { idempotencyKey: "taken" });
    const outcomes = await Promise.allSettled([
      create(writer, "warm"),
      create(writer, "a"),
      create(writer, "reuser", { idempotencyKey: "taken" }),
      create(writer, "b"),
    ]);
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.code),
      ["version_conflict", undefined, "idempotency_key_reused", undefined],
    );
    assert.deepEqual(
      batches.map((values) => values.toSorted()),
      [["first"], ["a", "b"]],
    );
  });

  test("does not wait for a stream that another writer holds", async (t) => {
    const { rig, writer, batches } = await watched(t);
    const stuck = barrier();
    const other = rig.writer(appendsAt(stuck));
    const holding = create(other, "held");
    await stuck.reached;
    const waiting = writer.commitEntries([{ stream: "held", value: "later" }]);
    await create(writer, "free");
    assert.deepEqual(batches, [["free"]]);
    stuck.open();
    await Promise.allSettled([holding]);
    await waiting;
  });

  test("goes without a commit whose store is slow, and that one follows alone", async (t) => {
    const slow = barrier();
    const { rig, writer, batches } = await watched(t, { index: holdsAt("slow", slow), lingers: true });
    const late = create(writer, "slow", { idempotencyKey: "slow" });
    await create(writer, "quick");
    slow.open();
    assert.deepEqual((await late).versions, { slow: 1 });
    assert.deepEqual(batches, [["quick"], ["slow"]]);
    assert.deepEqual(await rig.values(), ["warm", "quick", "slow"]);
  });

  test("is stopped whole by a fence on one commit, and the others are then written once", async (t) => {
    const stuck = barrier();
    const { rig, writer } = await watched(t, { before: (values) => values.length > 1 && stuck.wait() });
    const outcomes = Promise.allSettled(named(3).map((name) => create(writer, name)));
    await stuck.reached;
    await rig.writer().commitEntries([{ stream: "s1", value: "rival" }], { expect: { s1: 0 } });
    stuck.open();
    assert.deepEqual(
      (await outcomes).map(({ reason }) => reason?.code),
      [undefined, "version_conflict", undefined],
    );
    assert.deepEqual((await rig.values()).sort(), ["fence", "rival", "s0", "s2", "warm"]);
  });

  test("goes on when a caller leaves, which is told whether it may be written", async (t) => {
    const [sending, holding] = [barrier(), barrier()];
    const { rig, writer } = await watched(t, { index: holdsAt("stays", holding), before: sending.wait });
    const [early, late] = [new AbortController(), new AbortController()];
    const commits = [
      create(writer, "early", { signal: early.signal }),
      create(writer, "late", { signal: late.signal }),
      create(writer, "stays"),
    ];
    await holding.reached;
    early.abort(new UnavailableError("gone"));
    await assert.rejects(commits[0], { code: "unavailable" });
    holding.open();
    await sending.reached;
    late.abort(new UnavailableError("gone"));
    await assert.rejects(commits[1], { code: "outcome_unknown" });
    sending.open();
    const { firstOffset } = await commits[2];
    const values = await rig.values();
    assert.equal(values[firstOffset], "stays");
    assert.deepEqual(values.sort(), ["late", "stays", "warm"]);
    await assert.rejects(create(writer, "late"), { code: "version_conflict" });
  });

  test("fails only the commit that the log refuses", async (t) => {
    const before = (values) => values.includes("s1") && Promise.reject(new TooLargeError("too large"));
    const { rig, writer } = await watched(t, { before });
    const outcomes = await Promise.allSettled(named(3).map((name) => create(writer, name)));
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.code),
      [undefined, "too_large", undefined],
    );
    assert.deepEqual((await rig.values()).sort(), ["s0", "s2", "warm"]);
  });

  test("takes no large commit", async (t) => {
    const { writer, batches } = await watched(t);
    await Promise.all([
      create(writer, "a"),
      writer.commitEntries(Array(33).fill({ stream: "long", value: "x" })),
      writer.commitEntries(named(5).map((stream) => ({ stream, value: "x" }))),
      writer.commitEntries(named(3).map(() => ({ stream: "heavy", value: "x".repeat(11_000) }))),
      create(writer, "b"),
    ]);
    assert.deepEqual(
      batches.map(({ length }) => length).sort((a, b) => a - b),
      [2, 3, 5, 33],
    );
  });
});

/** The wait for a slow commit is the only timer of this length. */
function withoutLinger(ms, callback) {
  const timer = setTimeout(callback, ms === 750 / 8 ? 60_000 : ms);
  return () => clearTimeout(timer);
}
