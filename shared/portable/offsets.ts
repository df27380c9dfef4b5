// Sets of offsets, written as in `7,90-120`.

/** Both ends are included, as people write them. */
export type OffsetRange = readonly [first: number, last: number];

/** Parses `7,90-120` into sorted ranges. Its error message completes a sentence about the setting. */
export function parseOffsets(text: string): OffsetRange[] {
  const ranges = text.split(",").map((item): OffsetRange => {
    const [, first, last = first] = /^\s*(\d{1,15})\s*(?:-\s*(\d{1,15})\s*)?$/.exec(item) ?? [];
    if (first === undefined || Number(first) > Number(last)) {
      throw new Error("must be offsets and rising ranges, such as 7,90-120");
    }
    return [Number(first), Number(last)];
  });
  return ranges.sort((a, b) => a[0] - b[0]);
}

export function formatOffsets(ranges: readonly OffsetRange[]): string {
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(",");
}

/** The same offsets in order, with ranges that overlap or touch joined. */
export function joined(ranges: readonly OffsetRange[]): OffsetRange[] {
  const union: [number, number][] = [];
  for (const [first, last] of [...ranges].sort((a, b) => a[0] - b[0])) {
    const previous = union.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else union.push([first, last]);
  }
  return union;
}

export function rangesOf(offsets: readonly number[]): OffsetRange[] {
  return joined(offsets.map((offset) => [offset, offset]));
}

export function countOf(ranges: readonly OffsetRange[]): number {
  return ranges.reduce((count, [first, last]) => count + last - first + 1, 0);
}

/** Whether joined ranges have an offset from `first` to `last`. */
export function includes(ranges: readonly OffsetRange[], first: number, last = first): boolean {
  let [low, high] = [0, ranges.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((ranges[middle] as OffsetRange)[1] < first) low = middle + 1;
    else high = middle;
  }
  return (ranges[low]?.[0] ?? Infinity) <= last;
}

/** Each offset of joined ranges, from `from` on. */
export function* offsetsIn(ranges: readonly OffsetRange[], from = 0): Generator<number> {
  for (const [first, last] of ranges) for (let each = Math.max(first, from); each <= last; each++) yield each;
}
