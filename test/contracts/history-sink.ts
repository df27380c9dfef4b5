// What a SQL sink must do with `keep=history`.
import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, test } from "node:test";
import { RecordFormat } from "../../shared/journal/record.ts";
import { checkSinkFormat } from "../../shared/journal/replay/sink.ts";
import { adoptSink } from "../../shared/journal/restore/adopt.ts";
import { openSink } from "../../shared/stores/sinks/open-sink.ts";
import { ledgerRig, recordsOf } from "../support/ledger.ts";
import { blockOf, manual } from "../support/manual.ts";
import { separateFunctions } from "../support/separate-functions.ts";
import { erasuresOf } from "../support/sink-erasure.ts";
import { altered, keyless, many, PRINCIPAL, put, remove, testJournal } from "../support/sink-journal.ts";

const FIXTURE = join(import.meta.dirname, "../fixtures/history-sinks");

const withOption = (url, option) => `${url}${url.includes("?") ? "&" : "?"}${option}`;
const rowOf = ({ offset, key, stream, op = "put", value }) => ({ offset, key, stream, op, value });

/** Enough for every kind of statement, with few keys so that one batch repeats them. */
const churn = (round) =>
  many(130, (n) => {
    if (n % 5 === 4) return remove(`k${n % 3}`);
    if (n === 110) return put("nul\0", '{"a":1,"a":2}');
    if (n === 7) return { stream: "account", version: round, value: Buffer.from([0, 255]) };
    return n === 8 ? keyless("no key") : put(`k${n % 3}`, `${round}-${n}`);
  });

export function historySinkContract(name, newStore, { skip, loadFixture }) {
  async function setUp(t) {
    const [journal, store] = [testJournal(t), await newStore()];
    const url = withOption(store.url, "keep=history");
    async function open(given = url) {
      const sink = await openSink(given);
      t.after(() => sink.close());
      return sink;
    }
    async function rows() {
      const ops = await store.sql("SELECT op FROM journal_entries ORDER BY log_offset");
      return (await store.rows()).map((row, at) => rowOf({ ...row, ...ops[at] }));
    }
    const assertHolds = async (entries = journal.history) =>
      assert.deepEqual(await rows(), entries.map(rowOf));
    return { journal, store, url, open, assertHolds };
  }

  describe(`the ${name} sink, with keep=history`, { skip }, () => {
    test("has one row for every entry, whatever the snapshots, rebuilds and overlapping runs", async (t) => {
      const { journal, store, open, assertHolds } = await setUp(t);
      const sinks = [await open(), await open()];
      const race = () =>
        Promise.all(
          sinks.map((sink, at) => journal.follow(altered(sink, { batchSize: 60 - 53 * at })).catchUp()),
        );
      await journal.commit(churn(1));
      await journal.checkpoint();
      await race();
      await assertHolds();
      // A unique index of a user's changes how SQLite inserts.
      await store.sql("CREATE UNIQUE INDEX one_version ON journal_entries (stream, version)");
      await journal.commit(churn(2), { ...PRINCIPAL, actor: "agent" });
      await race();
      await assertHolds();
      await journal.checkpoint();
      await Promise.all([journal.follow(sinks[0]).prepare({ rebuild: true }), race()]);
      await race();
      await assertHolds();
    });

    test("answers the guide's question, about refunds that later entries replaced", async (t) => {
      const { journal, store, open } = await setUp(t);
      const event = (type, amount) => put("order-1", JSON.stringify({ type, amount }));
      const events = [
        ["2026-09-30T23:59:59.999Z", event("refund", 5000)],
        ["2026-10-01T00:00:00.000Z", event("refund", 1001)],
        ["2026-11-01T00:00:00.000Z", event("refund", 1000)],
        ["2026-11-01T00:00:00.000Z", event("payment", 5000)],
        ["2026-12-31T23:59:59.999Z", event("refund", 20_000)],
        ["2026-12-31T23:59:59.999Z", remove("order-1")],
        ["2027-01-01T00:00:00.000Z", event("refund", 5000)],
      ];
      const { log } = journal;
      const records = new RecordFormat(log.topic).encodeEntries(
        events.map(([, entry]) => entry),
        {},
      );
      await log.append(await log.ticket(), records, { timestamps: events.map(([at]) => Date.parse(at)) });
      await journal.follow(await open()).catchUp();
      const query = blockOf(manual("guides/sinks", "Keep every entry"), "sql", new RegExp(`^-- ${name}`));
      const found = await store.sql(query.replace(/^--.*\n/, ""));
      assert.deepEqual(
        found.map(({ amount }) => Number(amount)),
        [1001, 20_000],
      );
    });

    for (const [made, wanted] of [
      ["with", "without"],
      ["without", "with"],
    ]) {
      test(`refuses a table that was made ${made} it, even for a rebuild, and says so in status`, async (t) => {
        const { journal, store, url, open } = await setUp(t);
        const urls = { with: url, without: store.url };
        await journal.commit([put("a", "1"), put("a", "2")]);
        await journal.follow(await open(urls[made])).catchUp();
        const before = await store.rows();
        await journal.commit([remove("a")]);
        const { replay, sink } = separateFunctions(t, journal, { JOURNAL_SINKS: `table=${urls[wanted]}` });
        const message = new RegExp(`journal_entries was made ${made} keep=history.*name a new table`);
        await assert.rejects(replay.invoke({}), { code: "invalid_configuration", message });
        assert.match((await replay.post({ sink: "table", rebuild: true, adopt: true })).body.detail, message);
        assert.match((await sink()).errorDetail, message);
        assert.deepEqual(await store.rows(), before);

        await journal.follow(await open(withOption(urls[wanted], "table=other"))).catchUp();
        assert.equal((await store.sql("SELECT 1 FROM other")).length, wanted === "with" ? 3 : 0);
      });
    }

    test("takes over the name of a table of the newest entries only once that is dropped", async (t) => {
      const { journal, store, open, assertHolds } = await setUp(t);
      await journal.commit([put("a"), remove("a")]);
      await journal.follow(await open(store.url)).catchUp();
      await store.sql("DELETE FROM journal_sinks");
      const follower = journal.follow(await open());
      await assert.rejects(follower.catchUp(), /was made without keep=history/);
      await store.sql("DROP TABLE journal_entries");
      await follower.catchUp();
      await assertHolds();
    });

    test("goes on after a trim with no archive, and is then neither rebuilt nor begun", async (t) => {
      const { journal, url, open, assertHolds } = await setUp(t);
      const follower = journal.follow(await open());
      await journal.commit([put("a", "1"), put("a", "2")]);
      const marker = await journal.checkpoint();
      await follower.catchUp();
      await journal.log.trim(marker);
      await journal.commit([remove("a")]);
      await follower.catchUp();
      const refusal = /the log starts at 2, and the sink asks for the full history/;
      await assert.rejects(follower.prepare({ rebuild: true }), refusal);
      await assertHolds();
      const late = await open(withOption(url, "table=late&history=full"));
      await assert.rejects(journal.follow(late).catchUp(), refusal);
      await assert.rejects(journal.follow(late, { snapshots: undefined }).catchUp(), refusal);
      assert.equal(await late.state(), undefined);
    });

    test("erases superseded entries and deletes too, and has a row for each request", async (t) => {
      const { journal, store, open } = await setUp(t);
      const { request, hiding } = erasuresOf(journal);
      const sink = await open();
      await journal.commit([put("a", "1"), put("a", "2"), { ...put("a", "why"), op: "delete" }, remove("a")]);
      await request("0");
      await request("0,2-4");
      const rebuilder = journal.follow(altered(sink, { erase: undefined }), hiding);
      for (const follower of [journal.follow(sink), rebuilder]) {
        await follower.prepare({ rebuild: true });
        await follower.catchUp();
        const ops = await store.sql("SELECT op FROM journal_entries ORDER BY log_offset");
        assert.deepEqual(
          (await store.rows()).map(
            ({ value, erasedBy }, at) => `${ops[at].op} ${value.length > 0} ${erasedBy ?? "-"}`,
          ),
          ["put false 4", "put true -", "delete false 5", "delete false -", "erase true -", "erase true -"],
        );
      }
    });

    test("is filled from the archive", async (t) => {
      const { journal, open, assertHolds } = await setUp(t);
      const rig = ledgerRig(t, { log: journal.log });
      await journal.commit(churn(1));
      const marker = await journal.checkpoint();
      await rig.seal();
      await journal.log.trim(marker);
      await journal.commit([remove("k0")]);
      await journal.follow(await open(), { log: rig.archived() }).catchUp();
      await assertHolds();
    });

    test("goes on after a restore, and keeps entries that the restored log lacks until told to discard them", async (t) => {
      const { journal, open, assertHolds } = await setUp(t);
      const sink = await open();
      await journal.commit([put("a", "1"), put("a", "2"), remove("a")]);
      await journal.follow(sink).catchUp();
      async function restore(count, discard) {
        const restored = testJournal(t);
        const { log } = restored;
        const { records } = await journal.log.read(0, { limit: count });
        await log.append(await log.ticket(), records, {
          timestamps: records.map(({ timestamp }) => timestamp),
        });
        const { outcome } = await adoptSink({ log, state: await log.describe(), discard }, name, sink, {
          log,
        });
        await restored.commit([put("a", "after")]);
        if (outcome !== "left") await restored.follow(sink).catchUp();
        return [outcome, await recordsOf(log)];
      }
      const [moved, whole] = await restore(3, false);
      await assertHolds(whole);
      const [left] = await restore(2, false);
      await assertHolds(whole);
      const [rebuilt, shorter] = await restore(2, true);
      await assertHolds(shorter);
      assert.deepEqual([moved, left, rebuilt], ["moved", "left", "rebuilding"]);
    });

    test("opens the stored table whole, in a format that earlier releases refuse", async (t) => {
      const { store, open, assertHolds } = await setUp(t);
      await loadFixture(store, FIXTURE);
      const stored = [
        put("a", "1"),
        put("a", '{"n":1.50}'),
        remove("a"),
        { stream: "nul\0", value: Buffer.from("2") },
      ];
      const entries = [...stored, put("a", "3")].map((entry, offset) => ({ ...entry, offset, timestamp: 1 }));
      const sink = await open();
      const state = await sink.state();
      assert.partialDeepStrictEqual(state, { journal: "fixture", generation: 7, position: 4 });
      assert.equal(await sink.apply(entries.slice(4), state, { ...state, position: 5 }), true);
      await assertHolds(entries);
      const [{ format }] = await store.sql("SELECT format FROM journal_sinks");
      assert.throws(() => checkSinkFormat(format), /has format 3/);
    });
  });
}
