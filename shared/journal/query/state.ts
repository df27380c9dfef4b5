// A key's value, now or as it was before an offset. "None" is said only where that is certain.
import { detached } from "../checkpoint/merge.ts";
import { checkName } from "../entry-input.ts";
import type { Abortable } from "../log.ts";
import type { Checkpoint, Entry } from "../record.ts";
import { historyTrimmed } from "./ask.ts";
import { pageOf, type Question, steadily } from "./page.ts";
import { type QuerySource, viewOf } from "./view.ts";
import { noSnapshot } from "./walk.ts";

export interface StateOptions extends Abortable {
  readonly before?: number | undefined;
}

/** The key's newest entry, unless it has none or that is a delete. */
export async function stateOf(
  source: QuerySource,
  key: string,
  { before, signal }: StateOptions = {},
): Promise<Entry | undefined> {
  checkName(key, "key");
  const { entry, lostBelow: start } = await newest(source, { key, before, signal });
  if (start === undefined) return entry?.op === "delete" ? undefined : entry;
  const kept = await steadily(() => belowStart(source, key, { before: before ?? Infinity, start, signal }));
  if (kept === "unknown") throw historyTrimmed(start);
  return kept && detached(kept);
}

/** Page after page, for as long as the signal allows. */
async function newest(
  source: QuerySource,
  question: Omit<Question, "limit">,
): Promise<{ entry?: Entry | undefined; lostBelow?: number | undefined }> {
  for (let { before } = question; ; ) {
    const { records, next, lostBelow } = await pageOf(source, {
      ...question,
      before,
      descending: true,
      limit: 1,
    });
    if (records[0]) return { entry: records[0] as Entry };
    if (next === null || lostBelow !== undefined) return { lostBelow };
    before = next;
  }
}

/** For a key that has no record from the log's start up to `before`. */
async function belowStart(
  source: QuerySource,
  key: string,
  { before, start, signal }: Abortable & { before: number; start: number },
): Promise<Entry | undefined | "unknown"> {
  const { snapshots } = source;
  const to = Math.min(before, start);
  const { position, offsets } = await viewOf(
    source,
    { key },
    { from: 0, to, descending: true, limit: 1, signal },
  );
  const all = await snapshots?.list({ signal });
  const checkpoints = all?.filter(({ nextEntryOffset }) => nextEntryOffset >= start) ?? [];
  const [latest, oldest] = [checkpoints[0], checkpoints.at(-1)];
  if (!snapshots || !latest || !oldest) throw noSnapshot(to - 1, start);

  // A later change takes the value out of any snapshot that comes after it.
  const mayHaveChangedBy = async ({ offset }: Checkpoint): Promise<boolean> => {
    if (before >= offset) return false;
    const later = await newest(source, { key, from: before, before: offset, signal });
    return later.entry !== undefined || later.lostBelow !== undefined;
  };
  const isIndexed = position >= to;
  if (isIndexed && offsets.length > 0) {
    const pieces = snapshots.storedIn(oldest.offset, { from: 0, to, descending: true, offsets, signal });
    for await (const { records } of pieces) if (records[0]) return records[0];
  } else {
    // The index may have been built from a snapshot as late as the latest.
    if (isIndexed && !(await mayHaveChangedBy(latest))) return undefined;
    const entry = await snapshots.entryOf(oldest.offset, key, { signal });
    if (entry && entry.offset < before) return entry;
  }
  return (await mayHaveChangedBy(oldest)) ? "unknown" : undefined;
}
