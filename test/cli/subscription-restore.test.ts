// The subscriptions of `journal dev`, when its log is lost or put back from a backup.
import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { copySubscriptions, mirrorSubscriptions } from "../../shared/journal/restore/copy-subscriptions.ts";
import { openJournal } from "../../shared/library/index.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { journal } from "../support/command.ts";
import { filesUnder, filesWith } from "../support/erasure.ts";
import { outcomesOf, recoverable } from "../support/recovery.ts";
import { eventually, scratchDirectory } from "../support/scratch.ts";

test("a worker lives through the loss of the log, with no entry skipped and none repeated", async (t) => {
  const rig = await recoverable(t);
  const { client, data } = rig;
  const [handled, stopping] = [[], new AbortController()];
  const handle = (entry) => {
    handled.push(entry.text());
    if (entry.text().startsWith("bad")) throw new Error(`Refused ${entry.text()}`);
  };
  const options = { maxAttempts: 1, filters: { key: "k" }, signal: stopping.signal };
  const working = client.subscribe("mail", handle, options);
  t.after(() => stopping.abort());
  const commit = async (...texts) => {
    await rig.client.commitBatch(texts.map((text) => ({ key: "k", text })));
    await eventually(async () => assert.equal((await rig.client.subscription("mail")).lag, 0));
  };
  const parked = async (on = rig.client) => (await on.parked("mail")).parked.map(({ reason }) => reason);
  await client.createSubscription("deleted");
  await commit("a", "bad b", "c");
  await rig.seal();
  const backup = join(scratchDirectory(), "backup.db");
  await rig.stop();
  copyFileSync(join(data, "journal.db"), backup);
  await rig.start();
  await client.deleteSubscription("deleted");
  await commit("lost d", "bad lost e");

  const copy = subscriptionStoreAt(`sqlite:${data}/claims.db`);
  await eventually(async () => assert.equal(await copy.get("subscription/deleted"), undefined));
  await copy.close();

  // A rehearsal with the live journal's settings, and one that has stores of its own.
  const [before, scratch] = [await client.subscriptions(), scratchDirectory()];
  const { JOURNAL_CLAIMS, JOURNAL_ARCHIVE } = rig.stack.environment;
  const drill = ["restore", JOURNAL_ARCHIVE, "--data", scratch];
  assert.equal((await journal(drill, { env: { JOURNAL_CLAIMS } })).code, 0);
  assert.match((await journal([...drill, "--adopt"])).stderr, /No subscriptions came along/);
  assert.deepEqual(await client.subscriptions(), before);

  await rig.stop();
  rig.loseLog();
  assert.deepEqual(
    filesWith("Refused", filesUnder(data)),
    [],
    "the copy has no reasons, which no erasure would reach",
  );
  const restored = await rig.restore(0, JOURNAL_ARCHIVE, "--discard");
  assert.equal(outcomesOf(restored).subscriptions, "moved");
  await rig.start();
  await commit("new d", "new e", "new f");
  assert.deepEqual(handled, ["a", "bad b", "c", "lost d", "bad lost e", "new d", "new e", "new f"]);
  assert.deepEqual(
    (await client.subscriptions()).map(({ name }) => name),
    ["mail"],
  );
  assert.deepEqual(await parked(), ["The reason was lost with the log's file."]);
  stopping.abort();
  await working;
  await rig.stop();
  const [older, own] = [backup, join(data, "journal.db")].map((file) =>
    subscriptionStoreAt(`sqlite:${file}`),
  );
  await copySubscriptions(older, own);
  assert.match((await own.get("subscription-reasons/mail")).text, /Refused bad b/, "a backup has the reason");
  await Promise.all([older.close(), own.close()]);

  const path = join(scratchDirectory(), "new.db");
  assert.equal((await journal(["restore", backup, "--log", `sqlite:${path}`, "--adopt"])).code, 0);
  const fromBackup = await openJournal({ path });
  t.after(() => fromBackup.close());
  assert.deepEqual(await parked(fromBackup), ["Refused bad b"]);
  assert.partialDeepStrictEqual(await fromBackup.subscription("mail"), { position: 3, parked: 1 });
});

test("a worker skips nothing when an older file is put in the log's place, or a printed history with no adoption", async (t) => {
  const JOURNAL_SUBSCRIPTIONS = `sqlite:${scratchDirectory()}/subscriptions.db`;
  const rig = await recoverable(t, { JOURNAL_SUBSCRIPTIONS });
  const [handled, stopping] = [[], new AbortController()];
  t.after(() => stopping.abort());
  const commit = (...texts) => rig.client.commitBatch(texts.map((text) => ({ text })));
  const handles = async (...texts) => {
    await commit(...texts);
    await eventually(async () => assert.equal((await rig.client.subscription("mail")).lag, 0));
    assert.deepEqual(handled.splice(0).sort(), texts);
  };
  await commit("before", "it", "began");
  await rig.client.createSubscription("mail", { from: "latest" });
  const working = rig.client.subscribe("mail", (entry) => handled.push(entry.text()), {
    signal: stopping.signal,
  });
  const { stdout: input } = await journal(["read"], { env: rig.env });
  const [file, backup] = [join(rig.data, "journal.db"), join(scratchDirectory(), "backup.db")];
  await rig.stop();
  copyFileSync(file, backup);
  await rig.start();
  await handles("a", "b");

  await rig.stop();
  rig.loseLog();
  copyFileSync(backup, file);
  await rig.start();
  await handles("c", "d", "e");

  await rig.stop();
  rig.loseLog();
  assert.equal((await journal(["restore", "-", "--data", rig.data], { input })).code, 0);
  await rig.start();
  await handles("f", "g", "h", "i");
  stopping.abort();
  await working;
});

test("a journal that has moved on with the copy as its store does not have that overwritten", async (t) => {
  const directory = scratchDirectory();
  const [path, copy] = [join(directory, "journal.db"), `sqlite:${directory}/claims.db`];
  const old = await openJournal({ path });
  t.after(() => old.close());
  const { journal: id } = await old.commit({ text: "first" });
  await old.createSubscription("mail");
  const stores = [`sqlite:${path}`, copy].map(subscriptionStoreAt);
  t.after(() => Promise.all(stores.map((store) => store.close())));
  await mirrorSubscriptions(...stores, id);
  const next = join(directory, "next.db");
  const { stdout } = await journal(["restore", path, "--log", `sqlite:${next}`, "--adopt"], {
    env: { JOURNAL_CLAIMS: copy },
  });
  assert.equal(outcomesOf(JSON.parse(stdout)).subscriptions, "moved");
  const moved = await stores[1].get("subscription/mail");
  await mirrorSubscriptions(...stores, id);
  assert.deepEqual(await stores[1].get("subscription/mail"), moved);
});
