// A token with prefix scopes must name one prefix in each request. This reads them all, and merges the pages.
import {
  type JournalRecord,
  OffsetTrimmedError,
  type RangeOptions,
  type RangePage,
} from "../shared/client/index.ts";

type PrefixPage = Pick<RangePage<JournalRecord>, "entries" | "next" | "tail">;
export type Read = (options: RangeOptions & { signal: AbortSignal }) => Promise<PrefixPage>;

/** No prefix may begin with another, or an entry would come twice. */
export function acrossPrefixes(read: Read, prefixes: readonly string[]): Read {
  return async (options) => {
    if (options.key || options.stream || options.prefix) return read(options);
    const readEach = (each: typeof options): Promise<PrefixPage>[] =>
      prefixes.map((prefix) => read({ ...each, prefix }));
    if (prefixes.length === 1) return read({ ...options, prefix: prefixes[0] });
    if (options.waitSeconds) {
      const others = new AbortController();
      const signal = AbortSignal.any([options.signal, others.signal]);
      await Promise.race(readEach({ ...options, signal })).finally(() => others.abort());
    }
    const [pages, trims]: [PrefixPage[], OffsetTrimmedError[]] = [[], []];
    for (const result of await Promise.allSettled(readEach({ ...options, waitSeconds: undefined }))) {
      if (result.status === "fulfilled") pages.push(result.value);
      else if (result.reason instanceof OffsetTrimmedError && options.order === "desc")
        trims.push(result.reason);
      else throw result.reason;
    }
    // One prefix can reach the trimmed history while another still has entries above it.
    const [trim] = trims;
    if (trim && (pages.length === 0 || (options.before ?? Infinity) <= trim.start)) throw trim;
    return merged(trim ? [...pages, { entries: [], next: trim.start, tail: Infinity }] : pages, options);
  };
}

/** The merged page ends where the shortest page ends, so that it skips no entry. */
function merged(pages: PrefixPage[], { order, limit = Infinity }: RangeOptions): PrefixPage {
  const isDescending = order === "desc";
  const tail = Math.min(...pages.map((page) => page.tail));
  const ends = pages.flatMap(({ next }) => next ?? []);
  const [low, high] = isDescending ? [Math.max(0, ...ends), tail] : [0, Math.min(...ends)];
  const all = pages
    .flatMap(({ entries }) => entries.filter(({ offset }) => offset >= low && offset < high))
    .sort((a, b) => (isDescending ? b.offset - a.offset : a.offset - b.offset));
  const end = ends.length === 0 ? null : isDescending ? low : high;
  const left = all[limit];
  return { entries: all.slice(0, limit), next: left ? left.offset + Number(isDescending) : end, tail };
}
