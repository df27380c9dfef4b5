// Replaces records inside their batches. A batch keeps its place and its tickets, so writers notice nothing.
import type { Rewrite, StoredRecord } from "../../../journal/log.ts";
import { runAll } from "../../dynamodb/table.ts";
import { type Batch, encodeBody, INLINE_BYTES, partKeysOf, spanOf, splitBody } from "./format.ts";
import { Reader } from "./reader.ts";
import type { Call, View } from "./view.ts";

/** Each run of offsets is one task, and holds one batch in memory at a time. */
const RUNS = 4;

/** Resolves to the offsets that are missing or damaged. A batch that a trim cuts through is rewritten below the start too. */
export async function rewrite(
  view: View,
  call: Call,
  offsets: readonly number[],
  change: Rewrite,
): Promise<number[]> {
  const { offset: tail } = await view.findTail(call);
  const wanted = new Set(offsets.filter((offset) => offset < tail));
  const changeWanted: Rewrite = (record) => (wanted.has(record.offset) ? change(record) : record);
  const damaged: number[] = [];
  // The batches that a run has taken, with whether each was whole.
  const taken = new Map<number, Promise<boolean>>();

  async function rewriteRun(run: readonly number[]): Promise<void> {
    let [end, isWhole] = [0, true];
    for (const offset of run) {
      if (offset < view.header.floor) continue;
      if (offset >= end) {
        const batch = await view.holding(call, offset);
        end = batch ? batch.at + batch.count : 0;
        if (batch && !taken.has(batch.at))
          taken.set(batch.at, rewriteBatch(view, call, batch.at, changeWanted));
        isWhole = batch !== undefined && (await taken.get(batch.at)) === true && offset < end;
      }
      if (!isWhole) damaged.push(offset);
    }
  }

  const [all, length] = [[...wanted], Math.ceil(wanted.size / RUNS)];
  await runAll(
    Array.from({ length: RUNS }, (_, n) => () => rewriteRun(all.slice(n * length, (n + 1) * length))),
  );
  if (damaged.length > 0) await view.readHeader(call);
  return damaged.filter((offset) => offset >= view.header.floor).sort((a, b) => a - b);
}

/** False if it is damaged. It ends only on reading a batch that needs no change, whoever won the write. */
async function rewriteBatch(view: View, call: Call, at: number, change: Rewrite): Promise<boolean> {
  const { items, header } = view;
  const reader = new Reader(view);
  for (let unreadable: number | undefined; ; ) {
    const batch = await view.batchAt(call, at);
    if (!batch || batch.ttl !== undefined) return true;
    await items.deleteAll(partKeysOf(header.journal, batch.replaced), call.signal);
    const { revision = 0 } = batch;
    if (revision === unreadable) return false;
    const records = await reader.recordsOf(call, batch);
    const changed = records?.map(change);
    if (!changed) unreadable = revision;
    else if (changed.every((record, n) => record === records?.[n])) return true;
    else await writeRevision(view, call, batch, changed);
  }
}

async function writeRevision(view: View, call: Call, batch: Batch, records: StoredRecord[]): Promise<void> {
  const times = records.map(({ timestamp }) => timestamp);
  const body = encodeBody(records, times.some((time) => time !== batch.time) ? times : undefined);
  const revision = (batch.revision ?? 0) + 1;
  const next = { ...batch, revision, replaced: batch.parts, body, parts: undefined };
  if (body.length <= INLINE_BYTES) return view.items.replace(next, call.signal);
  // In the tail's span, where the search for strays still looks.
  const { offset: tail } = await view.findTail(call);
  const { parts, items } = splitBody(view.header.journal, spanOf(tail), body, { batch: batch.at, revision });
  await view.items.putAll(items, call.signal);
  await view.items.replace({ ...next, body: undefined, parts: JSON.stringify(parts) }, call.signal);
}
