// Filling a log with a history, on both logs.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { CannotTrimError, OutcomeUnknownError } from "../../shared/journal/errors.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { adoptClaims, adoptSnapshots } from "../../shared/journal/restore/adopt.ts";
import { checkGaps } from "../../shared/journal/restore/gaps.ts";
import { restore } from "../../shared/journal/restore/restore.ts";
import { archiveHistory, checkedAgainst, sealedIn } from "../../shared/journal/restore/sources.ts";
import { skipping } from "../../shared/journal/skipping-log.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture } from "../support/kafka-fixture.ts";
import { ledgerRig, memoryStore, OTHER_SECRET, recordsOf, tamper } from "../support/ledger.ts";
import { snapshotRig } from "../support/snapshots.ts";
import { onBothLogs } from "../support/stream-rig.ts";
import { wrapped } from "../support/wrapped.ts";

async function historyOf(rig, { topic }, { archive = rig.archive, skipped = [] } = {}) {
  const [heads, { head, tree }] = [
    new SignedHeads(archive),
    await sealedIn(new SignedHeads(rig.ledger), undefined, {}),
  ];
  const history = await archiveHistory(heads, await heads.newest(), head, topic, {});
  return checkedAgainst(history, tree, { topic, skipped, onEnd() {} });
}

const restoreFrom = async (rig, log, options) =>
  restore(log, (await historyOf(rig, log, options)).pages(), options);

async function sealed(t, count) {
  const rig = ledgerRig(t);
  await rig.commit(count, 700);
  await rig.seal({ tuning: { segmentWeight: 100_000 } });
  return rig;
}

/** As the journal reads them: the Kafka keys differ with the topic. */
async function assertSame(log, other, from = 0) {
  assert.deepEqual(await recordsOf(log, from), await recordsOf(other, from));
}

onBothLogs("a restore", (newRig) => {
  test("gives the same records, whose times may be any, and the ledger goes on in the same tree", async (t) => {
    const [{ log }, rig] = [await newRig(t), ledgerRig(t)];
    const foreign = [`${log.topic}-entries`, "journal-ckpts", null].map((key, at) => ({
      key: key === "journal-entries" ? "other" : key,
      value: at === 2 ? null : Buffer.of(at),
      headers: { "journal-issuer": "i", "journal-subject": "s", "journal-commit-id": "c", traceparent: "t" },
    }));
    await rig.commit(10);
    await rig.log.append(await rig.log.ticket(), foreign, { timestamps: [0, Date.now(), 2 ** 31] });
    await rig.commit(2500, 700).then(() => rig.seal());
    assert.deepEqual(await restoreFrom(rig, log), { start: 0, end: 2513, written: 2513, present: 0 });
    await assertSame(log, rig.log);
    assert.deepEqual(
      (await log.read(10, { limit: 3 })).records.map(({ headers }) => headers),
      foreign.map(({ headers }) => headers),
    );

    const { key } = await rig.head();
    await appendTexts(log, "new");
    await rig.seal({ log });
    assert.partialDeepStrictEqual(await rig.head(), {
      key,
      position: 2514,
      journal: (await log.describe()).id,
    });
  });

  test("goes on after an interruption, and writes once a batch whose answer and ticket are lost", async (t) => {
    const [{ log }, rig] = [await newRig(t), await sealed(t, 7000)];
    const interrupt = new AbortController();
    const onProgress = () => interrupt.abort(new Error("interrupted"));
    await assert.rejects(restoreFrom(rig, log, { signal: interrupt.signal, onProgress }), /interrupted/);
    let calls = 0;
    const append = async (_ticket, ...rest) => {
      const offset = ++calls === 2 ? undefined : await log.append(await log.ticket(), ...rest);
      if (calls <= 2) throw new OutcomeUnknownError("lost");
      return offset;
    };
    assert.partialDeepStrictEqual(await restoreFrom(rig, wrapped(log, { append })), {
      written: 5000,
      present: 2000,
    });
    await assertSame(log, rig.log);
    assert.partialDeepStrictEqual(await restoreFrom(rig, log), { written: 0, present: 7000 });
  });

  test("refuses a log that holds anything else, and notices another writer", async (t) => {
    const rig = await sealed(t, 2500);
    const [other, longer, trimmed, shared] = await Promise.all(
      [1, 2, 3, 4].map(async () => (await newRig(t)).log),
    );
    await appendTexts(other, "mine");
    await assert.rejects(restoreFrom(rig, other), /holds something else: it has another record at offset 0/);
    assert.equal((await other.describe()).tail, 1);
    await restoreFrom(rig, longer).then(() => appendTexts(longer, "mine"));
    await assert.rejects(restoreFrom(rig, longer), /goes on to offset 2501, and the history ends at 2500/);
    await appendTexts(trimmed, "mine").then(() => trimmed.trim(1));
    await assert.rejects(restoreFrom(rig, trimmed), /starts at offset 1, and the history at 0/);
    const append = (...args) => appendTexts(shared, "mine").then(() => shared.append(...args));
    await assert.rejects(
      restoreFrom(rig, wrapped(shared, { append })),
      /Something else wrote to the log at offset 0/,
    );
  });

  test("begins where the history does, unless the log cannot be trimmed", async (t) => {
    const [{ log }, { log: fixed }, rig] = [await newRig(t), await newRig(t), ledgerRig(t)];
    await rig
      .commit(12_010)
      .then(() => rig.log.trim(12_000))
      .then(() => rig.seal());
    const interrupt = new AbortController();
    await assert.rejects(
      restoreFrom(rig, log, { signal: interrupt.signal, onProgress: (at) => at > 1 && interrupt.abort() }),
      { name: "AbortError" },
    );
    assert.deepEqual(await restoreFrom(rig, log), { start: 12_000, end: 12_010, written: 10, present: 0 });
    assert.equal((await log.describe()).start, 12_000);
    await assertSame(log, rig.log, 12_000);

    const untrimmable = wrapped(fixed, { trim: () => Promise.reject(new CannotTrimError("no")) });
    await assert.rejects(restoreFrom(rig, untrimmable), /does not begin at offset 0.*JOURNAL_SKIP_OFFSETS/);
    assert.equal((await fixed.describe()).tail, 0);
    const skipped = [[0, 11_999]];
    await restoreFrom(rig, untrimmable, { skipped });
    assert.deepEqual(await recordsOf(skipping(fixed, skipped)), await recordsOf(rig.log, 12_000));
  });

  test("is read at once, though the history began with a gap", async (t) => {
    const [{ log }, rig] = [await newRig(t), ledgerRig(t)];
    await rig.commit(5).then(() => rig.seal({ log: skipping(rig.log, [[0, 1]]) }));
    await restoreFrom(rig, log);
    assert.equal((await ledgerRig(t, { log, archive: rig.archive }).archived().describe()).start, 2);
  });

  test("refuses a gap unless it is skipped, and never lets its filler pass for an entry", async (t) => {
    const [{ log }, rig, skipped] = [
      await newRig(t),
      ledgerRig(t),
      [
        [3, 3],
        [5, 7],
      ],
    ];
    await rig.commit(10).then(() => rig.seal({ log: skipping(rig.log, skipped) }));
    const history = await historyOf(rig, log);
    await assert.rejects(
      checkGaps(history.pages(), []),
      /no record at 3,5-7, and a log cannot leave offsets out/,
    );
    await assert.rejects(restoreFrom(rig, log, { skipped: [[3, 6]] }), /no record at 5-7/);
    await restoreFrom(rig, log, { skipped });
    await assertSame(skipping(log, skipped), skipping(rig.log, skipped));
    await assert.rejects(recordsOf(log), { code: "invalid_version", details: { offset: 3 } });
  });

  test("keeps the idempotency keys of the commits that it brought back, and forgets the others", async (t) => {
    const [{ log, options }, rig] = [await newRig(t), ledgerRig(t)];
    const claims = claimStoreAt(options.claims);
    t.after(() => claims.close());
    const commit = (onLog, idempotencyKey, store = claims) =>
      new Writer(onLog, { claims: store, onWarning() {} }).commitEntries([idempotencyKey], {
        idempotencyKey,
      });
    const unconfirming = wrapped(claims, { update: () => Promise.reject(new Error("died")) });
    await commit(rig.log, "kept");
    await commit(rig.log, "kept, unconfirmed", unconfirming);
    await rig.seal();
    await commit(rig.log, "lost");
    await commit(rig.log, "lost, unconfirmed", unconfirming);
    await commit(ledgerRig(t).log, "another journal's");
    await restoreFrom(rig, log);
    const adoption = { log, state: await log.describe(), predecessor: (await rig.log.describe()).id };
    assert.match((await adoptClaims(adoption, claims)).detail, /moved: 2\. Forgotten.*: 2\. In doubt.*: 1\./);
    const answers = [];
    for (const key of ["kept", "kept, unconfirmed", "lost", "lost, unconfirmed"])
      answers.push(await commit(log, key));
    assert.deepEqual(
      answers.map(({ firstOffset, replayed }) => [firstOffset, replayed === true]),
      [
        [0, true],
        [1, true],
        [2, false],
        [3, false],
      ],
    );
    await assert.rejects(commit(log, "another journal's"), { code: "journal_mismatch" });
  });
});

describe("an archive that is not what was sealed", () => {
  /** What someone who can write to the archive would leave there: files with good checksums. */
  async function forged(t, rig, change) {
    const forger = ledgerRig(t);
    await forger.commit(2500, 700);
    await change(forger);
    await forger.seal({ secret: OTHER_SECRET });
    const archive = memoryStore(
      "archive",
      new Map([...forger.archive.files].filter(([name]) => !name.startsWith("seals/"))),
    );
    await new SignedHeads(archive).write({ ...(await rig.head()), archive: (await forger.head()).archive });
    return archive;
  }

  for (const [what, change, offset, written] of [
    [
      "changed",
      ({ path }) => tamper(path, `UPDATE journal_records SET timestamp = 1 WHERE "offset" = 2100`),
      2100,
      2000,
    ],
    ["lengthened", ({ commit }) => commit(1), 2500, 2000],
    ["shortened", ({ path }) => tamper(path, "UPDATE journal_log SET tail = 2400"), 2400, 0],
  ]) {
    test(`one that was ${what} is refused before the bad record is written`, async (t) => {
      const [rig, { log }] = [await sealed(t, 2500), ledgerRig(t)];
      await assert.rejects(restoreFrom(rig, log, { archive: await forged(t, rig, change) }), {
        code: "ledger_mismatch",
        details: { offset },
      });
      assert.equal((await log.describe()).tail, written);
    });
  }

  test("one whose run died before it copied the head is whole all the same", async (t) => {
    const [rig, { log }] = [await sealed(t, 10), ledgerRig(t)];
    await rig.commit(5).then(() => rig.seal());
    rig.archive.files.delete((await rig.archive.list("seals"))[0]);
    assert.equal((await restoreFrom(rig, log)).end, 15);
  });
});

describe("snapshots that reach beyond the history", () => {
  async function adopting(t, prepare) {
    const [rig, { log }] = [ledgerRig(t), ledgerRig(t)];
    const { checkpoint, store } = snapshotRig(t, { log: rig.log, keep: 2 });
    await checkpoint(["a", "b"]);
    await prepare(rig, checkpoint);
    await checkpoint(["lost"]);
    await restoreFrom(rig, log);
    const adoption = { log, state: await log.describe(), predecessor: (await rig.log.describe()).id };
    return {
      adopt: (more) => adoptSnapshots({ ...adoption, ...more }, store),
      ...snapshotRig(t, { log, store }),
    };
  }

  test("are left until they are given up, and those within it then go on", async (t) => {
    const { adopt, offsets, checkpoint, verify } = await adopting(t, (rig) => rig.seal());
    assert.partialDeepStrictEqual(await adopt(), { outcome: "left" });
    await assert.rejects(offsets(), { code: "journal_mismatch" });
    await adopt({ discard: true });
    await checkpoint(["new", "newer"]);
    assert.deepEqual(await offsets(), [5, 2]);
    await verify();
  });

  test("are never given up if they alone hold what came before it", async (t) => {
    const { adopt } = await adopting(t, (rig, checkpoint) =>
      rig.log
        .trim(2)
        .then(() => rig.seal())
        .then(() => checkpoint(["lost"])),
    );
    await assert.rejects(adopt({ discard: true }), /the only copy of what came before offset 2/);
  });
});

describe("a topic of the user's own", { skip: skipWithoutKafka }, () => {
  const kafka = kafkaFixture();
  async function topicWith(t, configs) {
    const topic = newTopic();
    await kafka.admin.create(topic, configs);
    return kafka.open(t, topic);
  }

  test("one that takes only small batches is filled all the same", async (t) => {
    const [rig, log] = [await sealed(t, 2500), await topicWith(t, { "max.message.bytes": "50000" })];
    await restoreFrom(rig, log);
    await assertSame(log, rig.log);
  });

  test("one that takes no old record says which setting to lift", async (t) => {
    const log = await topicWith(t, { "message.timestamp.before.max.ms": "3600000" });
    await assert.rejects(restoreFrom(await sealed(t, 5), log), /lift its message.timestamp.before.max.ms/);
  });

  test("one that stamps records itself is refused", async (t) => {
    const log = await topicWith(t, { "message.timestamp.type": "LogAppendTime" });
    await assert.rejects(restoreFrom(await sealed(t, 5), log), /message.timestamp.type=CreateTime/);
  });
});
