// What every `Log` must do. `place()` names a new, empty log. It returns `open()`, which gives another
// opener each time, and `remove()`, which deletes the log from its store as an operator would.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { CLOCK_SPREAD_MS, LIMITS } from "../../shared/journal/limits.ts";
import { entriesAt } from "../../shared/journal/query/entries-at.ts";
import { eventually } from "../support/scratch.ts";

const record = (text, headers = {}) => ({ key: "k", value: Buffer.from(text), headers });
const after = (ticket, count) => ({ ...ticket, sequence: ticket.sequence + count });
const texts = (records) => records.map(({ value }) => value.toString());
const batchOf = (...all) => all.map((text) => record(text));
const appendTo = async (log, records, options) => log.append(await log.ticket(), records, options);

const OUT_OF_ORDER = { name: "TicketOutOfOrderError" };
const MISMATCH = { name: "JournalMismatchError" };
const LONG_AGO = Date.UTC(2001, 0, 1);

/** Each way to ask the store about the log, or to change it, but `append`. */
const CALLS = {
  read: (log, options) => log.read(0, options),
  "read again": (log, options) => log.read(0, { ...options, again: true }),
  "read at offsets": (log, options) => log.readAt?.([0], options) ?? log.read(0, options),
  describe: (log, options) => log.describe(options),
  "describe, which may lag": (log, options) => log.describe({ ...options, mayLag: true }),
  "describe, near an offset": (log, options) => log.describe({ ...options, near: 0 }),
  offsetAt: (log, options) => log.offsetAt(0, options),
  trim: (log, options) => log.trim(1, options),
};
const CALLS_AND_TICKET = { ...CALLS, ticket: (log, options) => log.ticket(options) };

async function readAll(log, from = 0) {
  const page = await log.read(from);
  return page.next < page.tail ? [...page.records, ...(await readAll(log, page.next))] : page.records;
}

/** Through `readAt`, for a log that has it. */
async function readAt(log, offsets) {
  const range = { from: 0, to: Math.max(...offsets) + 1, descending: offsets[0] > offsets[1] };
  const chunks = await Array.fromAsync(entriesAt(log, offsets, range));
  return chunks.flatMap(({ records }) => records);
}

const blank = (by) => (found) =>
  found.headers.by ? found : { ...found, value: Buffer.alloc(0), headers: { ...found.headers, by } };

/** For a log that erases in place. */
function rewriteScenarios(scenario) {
  scenario(
    "a rewrite changes only the named records, and a repeated ticket still gets its offset",
    async (log, open) => {
      const [ticket, other] = [await log.ticket(), await open()];
      const batch = [
        ...batchOf("a", "b", randomBytes(400_000).toString("hex")),
        { ...record(""), value: null },
      ];
      await log.append(ticket, batch, { timestamps: [LONG_AGO, LONG_AGO + 1, LONG_AGO + 2, LONG_AGO + 3] });
      await appendTo(log, batchOf("c"));
      let expected = await readAll(other);
      for (const offsets of [
        [1, 4, 99],
        [1, 2],
      ]) {
        const change = blank(String(offsets));
        assert.deepEqual(await log.rewrite(offsets, change), []);
        expected = expected.map((each) => (offsets.includes(each.offset) ? change(each) : each));
        assert.deepEqual(await readAll(other), expected);
      }
      assert.equal(await other.append(ticket, batch), 0);
      assert.deepEqual(await readAll(log), expected);
      assert.deepEqual(await log.purge([{ offset: 4 }]), [{ state: "erased" }]);
    },
  );

  scenario("rewrites that overlap each other, appends and a trim all take effect", async (log, open) => {
    await appendTo(log, batchOf("trimmed"));
    await appendTo(log, batchOf("a", "b", "c", "d"));
    const others = await Promise.all([open(), open(), open()]);
    const rewrites = others.map((other, n) => other.rewrite([0, n + 1], blank("x")));
    await Promise.all([...rewrites, log.trim(1), appendTo(log, batchOf("e"))]);
    assert.deepEqual(await Promise.all(rewrites), [[], [], []]);
    assert.deepEqual(texts(await readAll(log, 1)), ["", "", "", "d", "e"]);
  });
}

export function logContract(name, place, { rewrites = false, ...options } = {}) {
  const scenario = (title, run) =>
    test(title, async (t) => {
      const { open: openLog, remove } = await place();
      const open = async () => {
        const log = await openLog();
        t.after(() => log.close());
        return log;
      };
      await run(await open(), open, remove);
    });

  describe(`log contract: ${name}`, { concurrency: 4, ...options }, () => {
    scenario("a new log is empty", async (log) => {
      const { id, ...bounds } = await log.describe();
      assert.deepEqual(bounds, { start: 0, tail: 0 });
      assert.match(id, /^\S{16,}$/);
      assert.deepEqual(await log.read(0), { records: [], next: 0, tail: 0 });
    });

    scenario("its id is the same for every opener, and differs from another log's", async (log, open) => {
      const other = await (await place()).open();
      const otherId = (await other.describe().finally(() => other.close())).id;
      assert.equal((await log.describe()).id, (await (await open()).describe()).id);
      assert.notEqual((await log.describe()).id, otherId);
    });

    scenario("an opener knows the id once any call has succeeded", async (log, open) => {
      const ticket = await log.ticket();
      const { id } = await log.describe();
      const append = (opener) => opener.append(ticket, batchOf("a"));
      for (const [name, call] of Object.entries({ ...CALLS_AND_TICKET, append })) {
        const opener = await open();
        await call(opener);
        assert.deepEqual([opener.id, opener.topic], [id, log.topic], name);
      }
    });

    scenario(
      "a log that is made again has another id, and no earlier opener touches it",
      async (log, open, remove) => {
        const ticket = await log.ticket();
        await log.append(ticket, batchOf("old"));
        const append = (opener) => opener.append(after(ticket, 1), batchOf("stray"));
        const calls = Object.entries({ ...CALLS, append });
        const openers = await Promise.all(calls.map(open));
        for (const opener of openers) await opener.read(0);
        await remove();
        const successor = await open();
        // A store can keep a deleted name for a moment.
        await eventually(() => successor.describe());
        await appendTo(successor, batchOf("new", "newer"));
        assert.notEqual(successor.id, log.id);

        for (const [index, [first, notice]] of calls.entries()) {
          const opener = openers[index];
          await assert.rejects(notice(opener), MISMATCH, first);
          for (const [name, call] of Object.entries({ ...CALLS_AND_TICKET, append })) {
            await assert.rejects(call(opener), MISMATCH, `${name} after ${first}`);
          }
          assert.equal(opener.id, log.id);
        }
        assert.deepEqual(texts(await readAll(successor)), ["new", "newer"]);
      },
    );

    scenario(
      "a log that is deleted fails its opener for good, and is not made again",
      async (log, _, remove) => {
        const ticket = await log.ticket();
        await remove();
        const lasting = { name: /^(Configuration|JournalMismatch)Error$/ };
        await Promise.all([
          assert.rejects(log.append(ticket, batchOf("a")), lasting),
          assert.rejects(log.read(0), lasting),
        ]);
      },
    );

    scenario("each ticket is the first of a new producer", async (log, open) => {
      const tickets = [await log.ticket(), await log.ticket(), await (await open()).ticket()];
      for (const [offset, ticket] of tickets.entries()) {
        assert.equal(ticket.sequence, 0);
        assert.equal(await log.append(ticket, batchOf("same")), offset);
      }
    });

    scenario("the next epoch begins at sequence 0, and nowhere else", async (log) => {
      const ticket = await log.ticket();
      await log.append(ticket, batchOf("a"));
      const next = { ...ticket, epoch: ticket.epoch + 1 };
      await assert.rejects(log.append(after(next, 1), batchOf("early")), OUT_OF_ORDER);
      assert.equal(await log.append(after(ticket, 1), batchOf("b")), 1);
      assert.equal(await log.append(next, batchOf("c")), 2);
      assert.equal(await log.append(after(next, 1), batchOf("d")), 3);
    });

    scenario(
      "a ticket of the next epoch is written once, and stops those of the epoch before",
      async (log, open) => {
        const other = await open();
        for (const written of [0, 1]) {
          const first = await log.ticket();
          if (written) await log.append(first, [record("before")]);
          const next = { ...first, epoch: first.epoch + 1 };
          const offset = await other.append(next, [record("fence")]);
          assert.equal(await log.append(next, [record("fence")]), offset);
          for (const ticket of [first, after(first, 1)]) {
            await assert.rejects(log.append(ticket, [record("late")]), OUT_OF_ORDER);
          }
        }
        assert.deepEqual(texts(await readAll(log)), ["fence", "before", "fence"]);
      },
    );

    scenario("records come back as they went in", async (log, open) => {
      const records = [
        { key: "k", value: Buffer.from([0, 255, 10, 0]), headers: { a: "é\u0000\n\"'", b: "" } },
        { key: null, value: null, headers: {} },
        { key: "", value: Buffer.alloc(0), headers: { a: "😀" } },
        record("last"),
      ];
      const before = Date.now();
      assert.equal(await log.append(await log.ticket(), records), 0);
      const read = await readAll(await open());
      assert.deepEqual(
        read.map(({ offset, key, value, headers }) => ({ offset, key, value, headers: { ...headers } })),
        records.map((each, offset) => ({ offset, ...each })),
      );
      assert.ok(read.every(({ timestamp }) => timestamp >= before && timestamp <= Date.now()));
    });

    scenario("neighbours that share one object of headers each keep their own", async (log) => {
      const [one, other] = [{ a: "1" }, { a: "2" }];
      const headers = [one, one, other, {}, one];
      await appendTo(
        log,
        headers.map((each) => record("v", each)),
      );
      assert.deepEqual(
        (await readAll(log)).map((each) => ({ ...each.headers })),
        headers,
      );
    });

    scenario(
      "a restore gives each record its own time, and the next append the present",
      async (log, open) => {
        // Writers' clocks differ, so the times of a history do not always rise.
        const timestamps = [LONG_AGO + 5, LONG_AGO, 1, Date.now() - 1, LONG_AGO + 5];
        await appendTo(log, batchOf("a", "b", "c", "d", "e"), { timestamps });
        const before = Date.now();
        await appendTo(log, batchOf("f"));
        const times = (await readAll(await open())).map(({ timestamp }) => timestamp);
        assert.deepEqual(times.slice(0, 5), timestamps);
        assert.ok(times[5] >= before, `${times[5]}`);
      },
    );

    scenario("a batch of one empty value keeps it apart from no value", async (log) => {
      await log.append(await log.ticket(), [record("")]);
      assert.deepEqual((await log.read(0)).records[0].value, Buffer.alloc(0));
    });

    scenario("a ticket is written once, whoever presents it", async (log, open) => {
      const other = await open();
      let ticket = await log.ticket();
      for (let round = 0; round < 20; round++, ticket = after(ticket, 2)) {
        const batch = [record(`${round}a`), record(`${round}b`)];
        const offsets = await Promise.all([log.append(ticket, batch), other.append(ticket, batch)]);
        assert.deepEqual(offsets, [round * 2, round * 2]);
      }
      assert.equal((await readAll(log)).length, 40);
    });

    scenario(
      "a producer's last five tickets are remembered, and an older one is out of order",
      async (log) => {
        const first = await log.ticket();
        for (let i = 0; i < 6; i++) await log.append(after(first, i), [record(`${i}`)]);
        assert.equal(await log.append(after(first, 1), [record("1")]), 1);
        await assert.rejects(log.append(first, [record("0")]), OUT_OF_ORDER);
        await assert.rejects(log.append(after(first, 7), [record("7")]), OUT_OF_ORDER);
        assert.deepEqual(texts(await readAll(log)), ["0", "1", "2", "3", "4", "5"]);
      },
    );

    scenario("a used ticket writes nothing, whatever batch comes with it", async (log) => {
      const ticket = await log.ticket();
      await log.append(ticket, batchOf("a", "b"));
      assert.equal(await log.append(ticket, batchOf("x", "y")), 0);
      await assert.rejects(log.append(ticket, batchOf("a")), OUT_OF_ORDER);
      await assert.rejects(log.append(ticket, batchOf("a", "b", "c")), OUT_OF_ORDER);
      await assert.rejects(log.append(after(ticket, 1), batchOf("b")), OUT_OF_ORDER);
      assert.deepEqual(texts(await readAll(log)), ["a", "b"]);
    });

    scenario("a ticket is remembered after its records are trimmed", async (log) => {
      const ticket = await log.ticket();
      await log.append(ticket, batchOf("a"));
      await log.trim(1);
      assert.equal(await log.append(ticket, batchOf("a")), 0);
      assert.equal((await log.describe()).tail, 1);
    });

    scenario("a ticket outlives the opener that it was issued to", async (log, open) => {
      const ticket = await log.ticket();
      await log.append(ticket, [record("a")]);
      await log.close();
      const reopened = await open();
      assert.equal(await reopened.append(ticket, [record("a")]), 0);
      assert.equal((await reopened.describe()).tail, 1);
    });

    scenario("concurrent batches stay whole", async (log) => {
      const batches = Array.from({ length: 8 }, (_, b) => [0, 1, 2].map((i) => record(`${b}.${i}`)));
      const offsets = await Promise.all(batches.map(async (batch) => log.append(await log.ticket(), batch)));
      const all = texts(await readAll(log));
      assert.equal(all.length, 24);
      for (const [b, offset] of offsets.entries()) {
        assert.deepEqual(all.slice(offset, offset + 3), texts(batches[b]));
      }
    });

    scenario("an opener sees at once what another has appended and trimmed", async (log, open) => {
      const other = await open();
      const { id } = await log.describe();
      for (let tail = 1; tail <= 5; tail++) {
        await appendTo(other, batchOf("a"));
        assert.equal((await log.read(tail - 1)).tail, tail);
        assert.deepEqual(await log.describe(), { id, start: tail - 1, tail });
        await other.trim(tail);
        assert.deepEqual(await log.describe(), { id, start: tail, tail });
      }
    });

    scenario(
      "a state that may lag has the true id and start, and no tail beyond the true one",
      async (log, open) => {
        await log.describe({ mayLag: true });
        const other = await open();
        await appendTo(other, batchOf("a", "b"));
        await other.trim(1);
        const { tail, ...state } = await log.describe({ mayLag: true });
        assert.deepEqual(state, { id: other.id, start: 1 });
        assert.ok(tail <= 2, `${tail}`);
      },
    );

    scenario(
      "records that are read again are the same, for any opener, until they are trimmed",
      async (log, open) => {
        await appendTo(log, batchOf("a", "b", "c"));
        await appendTo(log, batchOf("d"));
        const first = await readAll(log);
        for (const opener of [log, await open()]) {
          assert.deepEqual((await opener.read(0, { again: true })).records, first);
          const { records, next } = await opener.read(1, { again: true, limit: 2 });
          assert.deepEqual([records, next], [first.slice(1, 3), 3]);
        }
        await (await open()).trim(2);
        await assert.rejects(log.read(1, { again: true }), { name: "OffsetTrimmedError", start: 2 });
      },
    );

    scenario("records at chosen offsets come in either order, until they are trimmed", async (log, open) => {
      for (const size of [3, 1, 200, 1]) await appendTo(log, batchOf(...Array(size).keys().map(String)));
      const [all, other] = [await readAll(log), await open()];
      for (const offsets of [[1], [0, 2, 3, 150, 204], [204, 203, 4, 1]]) {
        const expected = offsets.map((offset) => all[offset]);
        assert.deepEqual(await readAt(other, offsets), expected);
      }
      await other.trim(2);
      for (const offsets of [
        [1, 2],
        [2, 1],
        [204, 1],
      ])
        await assert.rejects(readAt(other, offsets), { name: "OffsetTrimmedError", start: 2 });
    });

    scenario("a read without transactions leaves out nothing that was appended", async (log) => {
      await appendTo(log, batchOf("a", "b"));
      const { records, ...position } = await log.read(0, { withoutTransactions: true });
      assert.deepEqual([texts(records), position], [["a", "b"], { next: 2, tail: 2 }]);
    });

    scenario("by default, a page holds as many records as fit about 1 MiB", async (log) => {
      await appendTo(log, Array(2000).fill(record("small")));
      assert.equal((await log.read(0)).records.length, 2000);
      for (let i = 0; i < 12; i++) await appendTo(log, [record(randomBytes(200 * 1024))]);
      const { length } = (await log.read(2000)).records;
      assert.ok(length >= 4 && length <= 6, `${length} records of 200 KiB`);
    });

    scenario("a page starts inside a batch, and ends at its limit", async (log) => {
      await log.append(
        await log.ticket(),
        ["a", "b", "c", "d"].map((text) => record(text)),
      );
      const { records, ...position } = await log.read(1, { limit: 2 });
      assert.deepEqual(texts(records), ["b", "c"]);
      assert.deepEqual(position, { next: 3, tail: 4 });
      assert.deepEqual(await log.read(9), { records: [], next: 9, tail: 4 });
    });

    scenario("a page keeps near maxBytes, but always holds a record", async (log) => {
      const ticket = await log.ticket();
      for (let i = 0; i < 3; i++) {
        await log.append(after(ticket, i), [record(randomBytes(LIMITS.entryBytes))]);
      }
      const page = await log.read(1, { maxBytes: 1000 });
      assert.deepEqual(
        [page.records.length, page.records[0].value.length, page.next],
        [1, LIMITS.entryBytes, 2],
      );
    });

    scenario("the largest batch fits", async (log) => {
      const headers = { "journal-subject": "s".repeat(255), "journal-issuer": "i".repeat(255) };
      const size = Math.floor(LIMITS.batchBytes / LIMITS.batchEntries);
      const batch = Array.from({ length: LIMITS.batchEntries }, () => record(randomBytes(size), headers));
      await log.append(await log.ticket(), batch);
      const read = await readAll(log);
      assert.equal(read.length, batch.length);
      assert.ok(read.every(({ value }, i) => value.equals(batch[i].value)));
    });

    scenario(
      "a waiting read ends with another opener's append, and blocks no append of its own",
      async (log, open) => {
        await log.describe();
        for (const [offset, writer] of [await open(), log].entries()) {
          const waiting = log.read(offset, { waitMs: 120_000 });
          await sleep(50);
          await writer.append(await writer.ticket(), [record("news")]);
          assert.deepEqual(texts((await waiting).records), ["news"]);
        }
      },
    );

    scenario("a waiting read ends empty when its time is up, and with the reason on abort", async (log) => {
      assert.deepEqual(await log.read(0, { waitMs: 100 }), { records: [], next: 0, tail: 0 });
      const controller = new AbortController();
      const waiting = log.read(0, { waitMs: 120_000, signal: controller.signal });
      setTimeout(() => controller.abort(new Error("enough")), 50);
      await assert.rejects(waiting, { message: "enough" });
    });

    scenario("an append that is already aborted surely writes nothing", async (log) => {
      const append = log.append(await log.ticket(), [record("a")], { signal: AbortSignal.abort() });
      await assert.rejects(append, { name: "UnavailableError" });
      assert.equal((await log.describe()).tail, 0);
    });

    scenario("an append that is aborted on its way says truly whether it may have written", async (log) => {
      for (let offset = 0; offset < 8; offset++) {
        const [ticket, controller] = [await log.ticket(), new AbortController()];
        const outcome = log.append(ticket, batchOf("a"), controller).catch(({ name }) => name);
        if (offset > 0) await (offset % 2 ? new Promise(setImmediate) : sleep(offset / 2));
        controller.abort();
        const said = await outcome;
        assert.ok([offset, "OutcomeUnknownError", "UnavailableError"].includes(said), `${said}`);
        if (said === "UnavailableError") assert.equal((await log.describe()).tail, offset);
        assert.equal(await log.append(ticket, batchOf("a")), offset);
      }
    });

    scenario(
      "any other call that is aborted rejects with the reason, and changes nothing",
      async (log, open) => {
        await appendTo(log, batchOf("a"));
        const signal = AbortSignal.abort(new Error("enough"));
        for (const [name, call] of Object.entries(CALLS_AND_TICKET)) {
          for (const opener of [log, await open()]) {
            await assert.rejects(call(opener, { signal }), (error) => error === signal.reason, name);
          }
        }
        assert.equal((await log.describe()).start, 0);
      },
    );

    scenario("a trim moves the start and keeps the offsets", async (log) => {
      const ticket = await log.ticket();
      await log.append(
        ticket,
        ["a", "b", "c"].map((text) => record(text)),
      );
      await log.trim(2);
      await log.trim(1);
      await assert.rejects(log.read(1), { name: "OffsetTrimmedError", start: 2 });
      assert.deepEqual(texts(await readAll(log, 2)), ["c"]);
      await log.trim(9);
      assert.equal(await log.append(after(ticket, 3), [record("d")]), 3);
      assert.equal((await log.describe()).start, 3);
    });

    scenario("an offset is found by time", async (log) => {
      const ticket = await log.ticket();
      await log.append(ticket, [record("old")]);
      await sleep(5);
      const between = Date.now();
      await log.append(after(ticket, 1), [record("new")]);
      const offsets = [
        await log.offsetAt(0),
        await log.offsetAt(between),
        await log.offsetAt(Date.now() + 60_000),
      ];
      assert.deepEqual(offsets, [0, 1, 2]);
    });

    scenario("an offset is found by the times of a restore, though clocks differed", async (log) => {
      const times = [0, 10, 10, CLOCK_SPREAD_MS, 20, 30, 40, 50, CLOCK_SPREAD_MS + 1].map(
        (ms) => LONG_AGO + ms,
      );
      for (const timestamps of [times.slice(0, 5), times.slice(5)]) {
        await appendTo(
          log,
          timestamps.map(() => record("v")),
          { timestamps },
        );
      }
      for (const time of times.flatMap((each) => [each - 1, each, each + 1])) {
        const first = times.findIndex((each) => each >= time);
        assert.equal(await log.offsetAt(time), first < 0 ? times.length : first, `at ${time - LONG_AGO}`);
      }
    });

    scenario("an offset that is found by time is never below the start", async (log) => {
      assert.equal(await log.offsetAt(0), 0);
      const timestamps = [30, 10, 20, 40].map((ms) => LONG_AGO + ms);
      await appendTo(log, batchOf("a", "b", "c", "d"), { timestamps });
      await log.trim(2);
      assert.deepEqual([await log.offsetAt(0), await log.offsetAt(LONG_AGO + 30)], [2, 3]);
      await log.trim(4);
      assert.equal(await log.offsetAt(0), 4);
    });

    scenario("the largest offset and times out of range are answered, not misread", async (log) => {
      await appendTo(log, batchOf("a", "b"));
      const far = Number.MAX_SAFE_INTEGER;
      assert.deepEqual(await log.read(far, { waitMs: 20 }), { records: [], next: far, tail: 2 });
      assert.deepEqual([await log.offsetAt(-1), await log.offsetAt(1e30)], [0, 2]);
      // To Kafka, -1 means "everything".
      await log.trim(-1);
      assert.equal((await log.describe()).start, 0);
    });

    scenario("the log's state is the same, whatever offset it is said to be near", async (log) => {
      await log.append(await log.ticket(), [record("a"), record("b"), record("c")]);
      const { id } = await log.describe();
      for (const near of [0, 1, 3, 4])
        assert.deepEqual(await log.describe({ near }), { id, start: 0, tail: 3 });
      await log.trim(1);
      for (const near of [0, 1, 3]) assert.deepEqual(await log.describe({ near }), { id, start: 1, tail: 3 });
    });

    if (rewrites) rewriteScenarios(scenario);

    scenario("closing ends a waiting read, and refuses later calls", async (log) => {
      const ticket = await log.ticket();
      const waiting = assert.rejects(log.read(0, { waitMs: 120_000 }), { name: "ClosedError" });
      await sleep(50);
      await log.close();
      await waiting;
      await assert.rejects(log.append(ticket, [record("a")]), { name: "ClosedError" });
      for (const [name, call] of Object.entries(CALLS_AND_TICKET)) {
        await assert.rejects(call(log), { name: "ClosedError" }, name);
      }
    });
  });
}
