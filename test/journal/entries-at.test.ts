import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { entriesAt } from "../../shared/journal/query/entries-at.ts";
import { isSkippedIn, skipping } from "../../shared/journal/skipping-log.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { readWhole } from "../support/kafka-peers.ts";
import { newEmbeddedLog, puts } from "../support/snapshots.ts";
import { wrapped } from "../support/wrapped.ts";

const SIZE = 200;
const SKIPPED = [[50, 69]];

test("whatever `readAt` leaves out, each record comes once and in order, and each cursor resumes there", async (t) => {
  const log = newEmbeddedLog(t);
  await new Writer(log).commitEntries(puts(SIZE));
  const all = await readWhole(log);
  const check = async (offsets, descending, window, isFound) => {
    offsets.sort((a, b) => (descending ? b - a : a - b));
    const readAt = async (asked) =>
      asked.filter((offset) => isFound(offset, asked[0])).map((offset) => all[offset]);
    const lossy = skipping(wrapped(log, { readAt }), SKIPPED);
    const expected = offsets.filter((offset) => !isSkippedIn(SKIPPED, offset)).map((offset) => all[offset]);
    const [range, seen] = [{ from: 0, to: SIZE, descending }, []];
    let cursor;
    for await (const { records, next } of entriesAt(lossy, offsets, range, undefined, window)) {
      seen.push(...records);
      const passed = expected.filter(({ offset }) => offset < next !== descending);
      assert.deepEqual(seen, passed);
      cursor = next;
    }
    assert.equal(cursor, descending ? 0 : SIZE);
  };
  const offsets = fc.uniqueArray(fc.nat(SIZE - 1), { minLength: 1, maxLength: 40, size: "max" });
  const window = fc.integer({ min: 1, max: 50 });
  await fc.assert(fc.asyncProperty(offsets, fc.boolean(), window, fc.func(fc.boolean()), check));
});
