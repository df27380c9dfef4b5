// Long polls and idle workers that share the tail, through the whole assembly.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { JournalClient } from "../../shared/client/index.ts";
import { SharedTailLog } from "../../shared/journal/tail/shared-tail-log.ts";
import { openJournal } from "../../shared/library/index.ts";
import { partsOn } from "../../shared/server/journal.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { appendTexts } from "../support/kafka-fixture.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";
import { startTestStack } from "../support/stack.ts";

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, n) => work(n)));

/** Waits for so many waiting reads, and counts how often the logs of this process have given a record. */
function watchReads(t) {
  const [stored, shared] = [SqliteLog, SharedTailLog].map(({ prototype }) =>
    t.mock.method(prototype, "read"),
  );
  return {
    waitFor: (count) =>
      eventually(() =>
        assert.ok(shared.mock.calls.filter(({ arguments: [, how] }) => how?.waitMs).length >= count),
      ),
    async readsOf(offset) {
      const pages = await Promise.allSettled(
        stored.mock.calls.map(({ result }) => Promise.race([result, undefined])),
      );
      return pages.filter(({ value }) => value?.records.some((each) => each.offset === offset)).length;
    },
  };
}

async function openTwo(t) {
  const directory = scratchDirectory();
  const options = { path: join(directory, "journal.db"), snapshots: `file:${directory}/snapshots` };
  const journals = [await openJournal(options), await openJournal(options)];
  t.after(() => Promise.all(journals.map((each) => each.close())));
  return journals;
}

test("filtered reads, receivers and idle workers take another replica's commit from the log once", async (t) => {
  const [journal, other] = await openTwo(t);
  const { waitFor, readsOf } = watchReads(t);
  // So that no kept page runs out on a slow machine.
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const stop = new AbortController();
  const [handled, { signal }] = [[], stop];
  const workers = times(5, (n) =>
    journal.subscribe(`s${n}`, ({ offset }) => void handled.push(offset), { signal }),
  );
  await waitFor(5);
  const reads = times(10, async () => (await journal.read({ prefix: "a/", waitSeconds: 20 })).entries[0]);
  const received = times(10, () => journal.receiver({ from: 0 }).fetchEntry());
  await waitFor(25);
  await other.commit({ key: "a/1", value: "news" });
  for (const entry of [...(await reads), ...(await received)]) {
    assert.equal(entry.text(), "news");
    entry.value.fill("x");
  }
  await eventually(() => assert.deepEqual(handled, [0, 0, 0, 0, 0]));
  assert.equal(await readsOf(0), 1);
  stop.abort();
  await workers;
});

test("a value that is erased is hidden in a page that is still kept", async (t) => {
  const [journal] = await openTwo(t);
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() });
  const { offset } = await journal.commit({ key: "a", value: "secret" });
  await times(2, () => journal.read({ from: offset, waitSeconds: 20 }));
  await journal.erase({ offsets: [offset], reason: "asked" });
  const { readsOf } = watchReads(t);
  const [entry] = (await journal.read({ from: offset, limit: 1 })).entries;
  assert.deepEqual([entry.value.length, entry.erased?.by, await readsOf(offset)], [0, offset + 1, 0]);
});

test("a tenant that waits beside others gets only its own entries, and the same cursor as alone", async (t) => {
  const stack = await startTestStack();
  t.after(stack.stop);
  const { waitFor } = watchReads(t);
  const poll = async (prefix) => {
    const token = await stack.token({ scope: `journal:read:${prefix}` });
    const { body } = await stack.call("GET", `/v1/entries?prefix=${prefix}&from=0&wait=20`, { token });
    return [body.entries.map(({ key }) => key), body.next];
  };
  const prefixes = ["a/", "b/", "a/", "b/"];
  const together = Promise.all(prefixes.map(poll));
  await waitFor(prefixes.length);
  const client = new JournalClient({ url: stack.url, token: await stack.token() });
  await client.commitBatch(["a/1", "c/1", "b/1"].map((key) => ({ key, json: 1 })));
  for (const [n, page] of (await together).entries()) {
    assert.deepEqual(page[0], [`${prefixes[n]}1`]);
    assert.deepEqual(page, await poll(prefixes[n]));
  }
});

test("with KAFKA_AUTH=caller, every read reaches the log", async (t) => {
  const runtime = new Runtime({
    KAFKA_AUTH: "caller",
    KAFKA_BROKERS: "127.0.0.1:1",
    JOURNAL_TOPIC: "journal",
  });
  const log = new SqliteLog(":memory:");
  t.after(() => Promise.all([runtime.close(), log.close()]));
  const { source } = await partsOn(runtime, log);
  await appendTexts(log, "a");
  const { readsOf } = watchReads(t);
  await times(3, () => source.log.read(0, { waitMs: 20_000 }));
  assert.equal(await readsOf(0), 3);
});
