// A key's value, now or as it was before an offset. It reports "no value" only if that is certain.
import { withCopiedValue } from "../checkpoint/merge.ts";
import { checkName } from "../entry-input.ts";
import { NotFoundError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { Checkpoint, Entry } from "../record.ts";
import { isSkippedIn } from "../skipping-log.ts";
import { lookupsFor } from "./lookups.ts";
import { pageOf, type Query, retryIfMoved } from "./page.ts";
import { historyTrimmed } from "./run-query.ts";
import { type QuerySource, readIndexView } from "./view.ts";
import { noSnapshot } from "./walk.ts";

interface StateOptions extends Abortable, Pick<Query, "confinedTo"> {
  readonly before?: number | undefined;
}

interface Found {
  readonly entry?: Entry | undefined;
  readonly trimmedBelow?: number | undefined;
}

/** The key's newest entry, unless it has none or that is a delete. */
export async function stateOf(
  source: QuerySource,
  key: string,
  { before = Infinity, confinedTo, signal }: StateOptions = {},
): Promise<Entry | undefined> {
  checkName(key, "key");
  const { entry, trimmedBelow } = await retryIfMoved(async (): Promise<Found> => {
    const { entry, trimmedBelow: start, tail } = await newest(source, { key, before, signal });
    if (start === undefined) return { entry };
    // The search stopped at `tail`, but a newer snapshot may reach further.
    const kept = await belowStart(source, key, { before: Math.min(before, tail), start, confinedTo, signal });
    if (kept === "changed" && before > tail)
      throw new NotFoundError("The snapshot that held the value has been deleted.");
    return typeof kept === "string" ? { trimmedBelow: start } : { entry: kept && withCopiedValue(kept) };
  });
  if (trimmedBelow !== undefined) throw historyTrimmed(trimmedBelow);
  return entry?.op === "delete" ? undefined : entry;
}

/** Searches backwards, a page at a time, until it finds the entry. `tail` is the first page's. */
async function newest(source: QuerySource, query: Omit<Query, "limit">): Promise<Found & { tail: number }> {
  for (let { before } = query, tail = Infinity; ; ) {
    const { records, next, trimmedBelow, ...page } = await pageOf(source, {
      ...query,
      before,
      descending: true,
      limit: 1,
    });
    tail = Math.min(tail, page.tail);
    if (records[0]) return { entry: records[0] as Entry, tail };
    if (next === null || trimmedBelow !== undefined) return { trimmedBelow, tail };
    before = next;
  }
}

/**
 * For a key that has no record from the log's start up to `before`. Its value may be out of reach because the key has
 * changed since, or because a skipped entry has replaced it.
 */
async function belowStart(
  source: QuerySource,
  key: string,
  { before, start, confinedTo, signal }: StateOptions & { before: number; start: number },
): Promise<Entry | undefined | "changed" | "unknown"> {
  const { snapshots } = source;
  const to = Math.min(before, start);
  const { position, wholeFrom, offsets } = await readIndexView(source, {
    lookups: lookupsFor({ key }, undefined),
    from: 0,
    to,
    descending: true,
    limit: 1,
    signal,
  });
  const all = await snapshots?.list({ signal });
  const checkpoints = all?.filter(({ nextEntryOffset }) => nextEntryOffset >= start) ?? [];
  const [latest, oldest] = [checkpoints[0], checkpoints.at(-1)];
  if (!snapshots || !latest || !oldest) throw noSnapshot(to - 1, start);

  // A later change removes the value from every snapshot taken after it.
  const mayHaveChangedBy = async ({ offset }: Checkpoint): Promise<boolean> => {
    if (before >= offset) return false;
    const later = await newest(source, { key, from: before, before: offset, signal });
    return later.entry !== undefined || later.trimmedBelow !== undefined;
  };
  const isIndexed = position >= to;
  const [listed] = isIndexed ? offsets : [];
  let stored: Entry | undefined;
  if (listed !== undefined) {
    const chunks = snapshots.storedIn(oldest.offset, { from: 0, to, descending: true, offsets, signal });
    for await (const { records } of chunks) stored ??= records[0];
    // Whether a superseded value is still stored depends on the entries that share its segment.
    if (stored && !(confinedTo && (await mayHaveChangedBy(oldest)))) return stored;
  }
  // The index may have been built from a snapshot as late as the latest.
  const isCertain = isIndexed && !stored && (listed !== undefined || !(await mayHaveChangedBy(latest)));
  // The index and the snapshot may each have been built before an entry was skipped, or after.
  const mayDisagree = listed !== undefined || wholeFrom > 0;
  const skipped = mayDisagree ? await snapshots.skippedIn(latest.offset, { signal }) : [];
  if (!isCertain || skipped.length > 0) {
    const entry = await snapshots.entryOf(oldest.offset, key, { signal });
    if (entry === "unknown" || (entry && entry.offset < before)) return entry;
  }
  if (await mayHaveChangedBy(oldest)) return "changed";
  return listed !== undefined && isSkippedIn(skipped, listed) ? "unknown" : undefined;
}
