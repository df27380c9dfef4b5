// Decides which offsets share a fetch. Kafka serves one run of whole batches for each, and its size is given in bytes.

/** A fetch costs the broker and this process about as much as moving so many bytes does. */
const FETCH_COST_BYTES = 32 * 1024;
const MAX_FETCHES = 128;
const MAX_FETCH_BYTES = 1024 * 1024;
export const PLAN_BYTES = 8 * 1024 * 1024;
/** Records differ in size, and a fetch that falls short costs another round trip. */
const MARGIN = 1.1;

/** The mean stored sizes, in bytes, in the part of the log that was read last. */
export interface Sizes {
  readonly record: number;
  readonly batch: number;
}

export interface PlannedFetch {
  /** The lowest and the highest offset that it is for. */
  readonly first: number;
  readonly last: number;
  readonly maxBytes: number;
}

/** Covers as many of the first offsets as fit one round trip, in their order. They either rise or fall. */
export function planFetches(offsets: readonly number[], sizes: Sizes): PlannedFetch[] {
  const bytesBetween = (a: number, b: number): number =>
    Math.abs((offsets[a] as number) - (offsets[b] as number)) * sizes.record;
  const plan: PlannedFetch[] = [];
  for (let at = 0, total = 0; at < offsets.length && plan.length < MAX_FETCHES && total < PLAN_BYTES; at++) {
    const begin = at;
    while (
      at + 1 < offsets.length &&
      bytesBetween(at, at + 1) <= FETCH_COST_BYTES + sizes.batch &&
      bytesBetween(begin, at + 1) <= Math.max(MAX_FETCH_BYTES, sizes.batch)
    )
      at++;
    const ends = [offsets[begin], offsets[at]] as number[];
    // The first batch comes whole whatever the size. A run may begin and end anywhere in a batch.
    const maxBytes = at === begin ? 1 : Math.ceil(bytesBetween(begin, at) * MARGIN + 2 * sizes.batch);
    plan.push({ first: Math.min(...ends), last: Math.max(...ends), maxBytes });
    total += Math.max(maxBytes, sizes.batch);
  }
  return plan;
}
