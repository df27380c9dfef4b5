// The console joins the pages of a tenant's prefixes, however early each of them ends.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { acrossPrefixes } from "../../console/prefixes.ts";
import { grantedPrefixes } from "../../shared/client/display/prefixes.ts";

test("paging across prefixes gives each entry once, in either order", async () => {
  const [logs, small] = [
    fc.array(fc.constantFrom("a", "ab", "b", "c", "other"), { size: "medium" }),
    fc.integer({ min: 1, max: 9 }),
  ];
  const property = fc.asyncProperty(
    logs,
    small,
    fc.array(small, { minLength: 1 }),
    fc.boolean(),
    async (keys, limit, reaches, isDescending) => {
      const log = keys.map((key, offset) => ({ key, offset }));
      const inOrder = (entries) => (isDescending ? entries.toReversed() : entries);
      let asked = 0;
      // Each page runs out of time at a place of its own.
      async function page({ prefix, from = 0, before = log.length }) {
        const [range, reach] = [inOrder(log.slice(from, before)), reaches[asked++ % reaches.length]];
        const entries = range.slice(0, reach).filter(({ key }) => key.startsWith(prefix));
        const left = entries[limit] ?? range[reach];
        return {
          entries: entries.slice(0, limit),
          next: left ? left.offset + Number(isDescending) : null,
          tail: log.length,
        };
      }
      const scopes = ["ab", "a", "b", "c", "c"].map((prefix) => `journal:read:${prefix}`);
      const read = acrossPrefixes(page, grantedPrefixes({ scopes }, "journal:read"));
      const found = [];
      for (let next; next !== null; ) {
        const answer = await read(
          isDescending ? { limit, order: "desc", before: next } : { limit, from: next },
        );
        assert.ok(answer.entries.length <= limit);
        found.push(...answer.entries);
        ({ next } = answer);
      }
      assert.deepEqual(found, inOrder(log.filter(({ key }) => key !== "other")));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
