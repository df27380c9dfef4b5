// The offsets that the index lists for a query, with a state of the log that is consistent with them.
import type { Snapshots } from "../checkpoint/snapshots.ts";
import type { Clock } from "../clock.ts";
import { refuseIfClosed } from "../closed-log.ts";
import { inGroups } from "../in-groups.ts";
import { checkIndexMatchesLog } from "../index/index-errors.ts";
import type { IndexState, IndexStore } from "../index/index-store.ts";
import type { SecondaryIndex, SecondaryIndexes } from "../index/terms.ts";
import type { Abortable, Log, LogState } from "../log.ts";
import type { Lookup } from "./lookups.ts";
import type { ScanRange } from "./scan-range.ts";

/** How many offsets a page looks at, where another filter may reject most of them. */
const CANDIDATES = 10_000;
/** How many offsets of each lookup show which is the most selective. */
const SAMPLE = 64;

export interface QuerySource {
  readonly log: Log;
  readonly snapshots?: Pick<Snapshots, "list" | "storedIn" | "entryOf" | "skippedIn"> | undefined;
  /** Without one, every query reads the log. */
  readonly index?: IndexStore | undefined;
  readonly secondaries?: SecondaryIndexes | undefined;
  readonly clock?: Clock | undefined;
  /** Called with the number of offsets that the index, or a secondary index, has not reached. */
  readonly onLag?: ((lag: number, secondary?: SecondaryIndex) => void) | undefined;
}

interface Listed {
  readonly lookup?: Lookup;
  /** How far the lookup reaches, or 0 if the query cannot use the index. */
  readonly position: number;
  /** It lists every entry from here to `position`. Below, it lists those that a snapshot had kept. */
  readonly wholeFrom: number;
  /** The first of its offsets that are in the range and below `position`. */
  readonly offsets: readonly number[];
  /** The one that follows them, if any does. */
  readonly following?: number | undefined;
}

export interface IndexView extends LogState, Listed {
  /** The versions of the streams that were asked for, at `versionsAt` or later. */
  readonly versions: readonly number[];
  readonly versionsAt: number;
}

interface ViewRequest extends ScanRange, Abortable {
  readonly lookups: readonly Lookup[];
  /** How many matches are wanted. */
  readonly limit: number;
  readonly streams?: readonly string[] | undefined;
}

export const UNLISTED: Listed = { position: 0, wholeFrom: 0, offsets: [] };

/** Reads the index before the log, so that the index's position is not beyond the tail. */
export async function readIndexView(
  { log, index, onLag }: QuerySource,
  request: ViewRequest,
): Promise<IndexView> {
  const { lookups, streams = [], signal } = request;
  const usesIndex = index !== undefined && lookups.length + streams.length > 0;
  const reportLags = (tail: number, main: number, states: (IndexState | undefined)[]): void => {
    onLag?.(tail - main);
    for (const [at, { secondary }] of lookups.entries())
      if (secondary) onLag?.(tail - (states[at]?.position ?? 0), secondary);
  };
  for (let state = usesIndex ? await index.state({ signal }) : undefined; usesIndex && state; ) {
    const main = state;
    const { generation } = main;
    const stateOf = (lookup: Lookup | undefined): Promise<IndexState | undefined> | IndexState =>
      lookup?.secondary
        ? index.state({ signal, secondary: { generation, name: lookup.secondary.name } })
        : main;
    const states = await Promise.all(lookups.map(stateOf));
    const [listed, heads] = await Promise.all([
      mostSelective(index, generation, states, request),
      inGroups(streams, (stream) => index.head(stream, { signal })),
    ]);
    const position = Math.max(main.position, listed.position);
    const [bounds, later, laterOwn] = await Promise.all([
      log.describe({ signal, near: position }),
      index.state({ signal }),
      stateOf(listed.lookup),
    ]);
    if (main.journal !== bounds.id) await refuseIfClosed(log, signal);
    checkIndexMatchesLog({ ...main, position }, bounds);
    // Retry if a rebuild may have deleted or replaced rows while they were read.
    if (continues(main, later) && continues(states[lookups.indexOf(listed.lookup as Lookup)], laterOwn)) {
      reportLags(bounds.tail, main.position, states);
      const versions = heads.map((head) => (head?.generation === generation ? head.version : 0));
      return { ...bounds, ...listed, versions, versionsAt: main.position };
    }
    state = later;
  }
  const bounds = await log.describe({ signal });
  if (usesIndex) reportLags(bounds.tail, 0, []);
  return { ...bounds, ...UNLISTED, versions: streams.map(() => 0), versionsAt: 0 };
}

function continues(earlier: IndexState | undefined, later: IndexState | undefined): boolean {
  return !earlier || (later?.generation === earlier.generation && later.position >= earlier.position);
}

/** `states` has the state of each lookup's index, if that has begun. */
async function mostSelective(
  index: IndexStore,
  generation: number,
  states: readonly (IndexState | undefined)[],
  { lookups, from, to, descending, limit: wanted, signal }: ViewRequest,
): Promise<Listed> {
  const usable = lookups.flatMap((lookup, at) => {
    const { position = 0, wholeFrom = 0 } = states[at] ?? {};
    return position > 0 ? [{ lookup, position, wholeFrom }] : [];
  });
  const list = async (choice: (typeof usable)[number], limit: number): Promise<Listed> => {
    const range = { from, to: Math.min(to, choice.position), descending, generation, limit: limit + 1 };
    const terms = range.from < range.to ? choice.lookup.terms : [];
    const offsets = (await inGroups(terms, (term) => index.offsets(term, range, { signal }))).flat();
    if (terms.length > 1) offsets.sort((a, b) => (descending ? b - a : a - b));
    return { ...choice, offsets: offsets.slice(0, limit), following: offsets[limit] };
  };
  /** How many offsets of the range need not be read, if the rest is like the sample. */
  const savingOf = ({ position, offsets, following }: Listed): number => {
    const end = Math.max(from, Math.min(to, position));
    const sampled = following === undefined ? end - from : descending ? end - following : following - from;
    return (end - from) * (1 - offsets.length / Math.max(1, sampled));
  };
  const samples = usable.length > 1 ? await Promise.all(usable.map((each) => list(each, SAMPLE))) : [];
  const savings = samples.map(savingOf);
  const best = usable[Math.max(0, savings.indexOf(Math.max(...savings)))];
  return best ? list(best, best.lookup.isExact ? wanted : CANDIDATES) : UNLISTED;
}
