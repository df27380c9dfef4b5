// What replay does with tombstones and requests to erase.

import { offsetsIn } from "../../portable/offsets.ts";
import type { ErasureRequest } from "../erasure/request.ts";
import { erasedEntry } from "../erasure/tombstone.ts";
import { entriesNamed } from "../query/entries-named.ts";
import type { Entry } from "../record.ts";
import { type ReplaySource, type SinkBatch, splitAt } from "./batches.ts";
import type { ErasedRange, Sink, SinkErasure, SinkState } from "./sink.ts";

const SLICE_OFFSETS = 1000;

/** The entries that the sink's `apply` gets. An erased delete still removes its key. */
export function visibleTo({ includeErased }: Sink, entries: readonly Entry[]): readonly Entry[] {
  if (includeErased) return entries;
  return entries.filter(({ op, erased }) => op === "delete" || (op !== "erase" && !erased));
}

/** The batch in parts, so that each request is alone in its own. */
export function* splitAtRequests(batch: SinkBatch): Generator<SinkBatch> {
  for (let rest = batch; ; ) {
    const at = rest.entries.findIndex(({ op }) => op === "erase");
    if (at < 0 || rest.entries.length === 1) return yield rest;
    const parts = splitAt(rest, Math.max(at, 1));
    yield parts[0];
    rest = parts[1];
  }
}

/** The request in slices for `Sink.erase`, from where `state` says that an earlier run stopped. */
export async function* slicesOf(
  source: ReplaySource,
  { offset: by, offsets: ranges, reason }: ErasureRequest,
  { generation, erased }: SinkState,
  batchSize: number | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<SinkErasure> {
  const partly = erased?.partly;
  const all = [...offsetsIn(ranges, partly?.by === by && partly.generation === generation ? partly.next : 0)];
  const size = Math.min(batchSize ?? Infinity, SLICE_OFFSETS);
  for (let at = 0; at < all.length; at += size) {
    const offsets = new Set(all.slice(at, at + size));
    const entries: Entry[] = [];
    // This process may not be hiding the values yet.
    for await (const found of entriesNamed(source, [...offsets], signal)) {
      const entry = erasedEntry(found, by);
      if (entry.erased) entries.push(entry);
      else offsets.delete(entry.offset);
    }
    if (offsets.size > 0) yield { by, reason, offsets: [...offsets], entries };
  }
}

/** `erased` for a sink that moves from `state` to `position` and carries out every request between. */
export function erasedThrough({ erased, position: was }: SinkState, position: number): ErasedRange {
  return { from: erased?.to === was ? erased.from : was, to: position };
}

/** Whether the state shows that the sink has carried out the request at this offset. */
export function hasErased({ erased }: SinkState, by: number): boolean {
  return erased !== undefined && erased.from <= by && by < erased.to;
}
