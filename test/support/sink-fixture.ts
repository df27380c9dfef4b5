// The sinks in test/fixtures/format-1/sinks/ all hold these entries, in the middle of a rebuild.
import assert from "node:assert/strict";
import { join } from "node:path";
import { keyless, PRINCIPAL, put, remove } from "./sink-journal.ts";
import { contentOf } from "./sink-stores.ts";

export const FIXTURES = join(import.meta.dirname, "../fixtures/format-1/sinks");

const STATE = {
  format: 1,
  journal: "fixture",
  generation: 7,
  position: 4,
  rebuild: { base: 2, until: 9 },
};

const entry = (fields, offset) => ({
  type: "entry",
  offset,
  timestamp: 1.7e12,
  principal: PRINCIPAL,
  ...fields,
});

const ENTRIES = [put("a", '{"n":1.50}'), put("nul\0", [0, 255]), keyless(""), remove("gone")].map(entry);

export async function assertOpensFormat1(sink, store) {
  assert.deepEqual(await sink.state(), STATE);
  const content = ENTRIES.slice(0, 3).map(({ offset, key, value }) => ({ offset, key, value }));
  assert.deepEqual(await contentOf(store), content);
  // Today's writes must find the rows of then.
  const later = [entry(remove("nul\0"), 4), entry(put("a", "2"), 5)];
  assert.equal(await sink.apply(later, STATE, { ...STATE, position: 6 }), true);
  assert.deepEqual(await contentOf(store), [content[2], { offset: 5, ...put("a", "2") }]);
  await assertTakesStreams(sink, store);
  await assertErases(sink, store, { ...later[1], value: Buffer.alloc(0) });
}

export const ERASED_FIXTURES = join(import.meta.dirname, "../fixtures/erased-sinks");

/** Those sinks have erased a keyed and a keyless entry. */
export async function assertOpensErased(sink, store) {
  assert.deepEqual((await sink.state()).erased, { from: 2, to: 3 });
  const rows = (await store.rows()).map(({ key, value, erasedBy }) => [key, value.length, erasedBy]);
  assert.deepEqual(rows, [
    ["a", 0, 2],
    [undefined, 0, 2],
  ]);
}

/** For a store from before erasure. */
async function assertErases(sink, store, entry) {
  const from = await sink.state();
  const by = from.position;
  await sink.erase({ by, offsets: [entry.offset], entries: [entry] }, from);
  const to = { ...from, position: by + 1, erased: { from: by, to: by + 1 } };
  await sink.apply([], from, to);
  const { value, erasedBy } = (await store.rows()).find(({ offset }) => offset === entry.offset);
  assert.deepEqual([value.length, erasedBy, await sink.state()], [0, by, to]);
}

/** Enough of them for every kind of statement, among them one for JSON that repeats a name. */
export function streamEntries(from) {
  return Array.from({ length: 120 }, (_, n) => {
    const place =
      n % 3 === 0 ? put(`k${n}`) : { stream: n % 3 === 1 ? "account" : "nul\0", version: Math.ceil(n / 3) };
    return entry({ ...keyless(n === 110 ? '{"a":1,"a":2}' : `${n}`), ...place }, from + n);
  });
}

const placesOf = (rows) =>
  rows.map(({ offset, key, stream, version, value }) => ({ offset, key, stream, version, value }));

export async function assertTakesStreams(sink, store) {
  const [from, before] = [await sink.state(), placesOf(await store.rows())];
  const entries = streamEntries(from.position);
  assert.equal(
    await sink.apply(entries, from, { ...from, format: 2, position: from.position + entries.length }),
    true,
  );
  assert.deepEqual(placesOf(await store.rows()), [...before, ...placesOf(entries)]);
}

/** For a table of format 1. */
export async function assertKeepsUsersColumn(sink, store) {
  await store.sql("ALTER TABLE journal_entries ADD COLUMN version TEXT");
  await assert.rejects(assertTakesStreams(sink, store), /needs columns for streams.*version.*rename that/);
  assert.deepEqual(await sink.state(), STATE);
  await store.sql("ALTER TABLE journal_entries RENAME COLUMN version TO own_version");
  await assertTakesStreams(sink, store);
}
