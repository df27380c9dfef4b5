// Moves the log's start, and then turns the batches below it into tombstones. A tombstone has no records. It keeps
// its place taken, so that a writer with an old tail loses as usual, and it keeps its producer's tickets.
import { type Batch, HEADER_KEY, laneIds, partKeysOf, spanId, spanOf, WITHOUT_BODY } from "./format.ts";
import type { Call, View } from "./view.ts";

const TOMBSTONE_SECONDS = 7 * 86_400;
const BATCHES_AT_ONCE = 1000;

/** A trim that is cut short is finished by the next. */
export async function trim(view: View, call: Call, before: number): Promise<void> {
  const tail = await view.findTail(call);
  const start = Math.min(before, tail.offset);
  if (start > view.header.start) {
    const { offset, link } = tail;
    const kept = start < offset ? await view.holding(call, start) : { at: offset, link };
    if (kept) {
      await view.items.raise(
        HEADER_KEY,
        view.header.journal,
        { start, floor: kept.at, link: kept.link },
        call.signal,
      );
    }
    await view.readHeader(call);
  }
  const { swept, floor } = view.header;
  let from = swept;
  for await (const page of view.pages(call, {
    from,
    to: floor,
    only: WITHOUT_BODY,
    limit: BATCHES_AT_ONCE,
  })) {
    from = await sweep(view, call, from, page);
  }
}

/** Resolves to where the page ends. */
async function sweep(view: View, call: Call, from: number, page: readonly Batch[]): Promise<number> {
  const { items, clock } = view;
  const { journal } = view.header;
  const { signal } = call;
  const { at, count } = page.at(-1) as Batch;
  const swept = Math.min(at + count, view.header.floor);
  // The parts go first, since only their batch says where they are.
  await items.deleteAll(
    page.flatMap(({ parts, replaced }) => partKeysOf(journal, parts, replaced)),
    signal,
  );
  for (let span = Math.max(0, spanOf(from) - 1); span < spanOf(swept) - 1; span++) {
    await Promise.all(laneIds(journal, span).map((id) => deleteAbandonedParts(view, call, id)));
  }
  const ttl = Math.ceil(clock.now() / 1000) + TOMBSTONE_SECONDS;
  const tombstones = page.map((batch) => ({
    ...batch,
    id: spanId(journal, spanOf(batch.at)),
    parts: undefined,
    replaced: undefined,
    ttl,
  }));
  await items.putAll(tombstones, signal);
  await items.raise(HEADER_KEY, journal, { swept }, signal);
  return swept;
}

/** They were written by appends that never took place. */
async function deleteAbandonedParts({ items }: View, { signal }: Call, id: string): Promise<void> {
  for (let more = true; more; ) {
    const page = await items.query({ id, from: 0, to: Number.MAX_SAFE_INTEGER, only: ["id", "at"] }, signal);
    await items.deleteAll(page.items, signal);
    more = page.more;
  }
}
