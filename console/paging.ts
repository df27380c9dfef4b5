// Fills one screen with records, using as many of the API's pages as that takes.
import { whereOf } from "../shared/client/display/where.ts";
import { type Filters, type JournalRecord, OffsetTrimmedError } from "../shared/client/index.ts";
import { type Address, offsetIn } from "./address.ts";
import type { Read } from "./prefixes.ts";
import { sleepUntilVisible } from "./tasks.ts";

const FILTERS = [
  "key",
  "stream",
  "prefix",
  "subject",
  "where",
  "since",
  "until",
  "from",
  "before",
  "order",
] as const;

/** A screen ends early at either limit, so that large values and rare matches cannot delay it for long. */
export const SCREEN_LIMITS = { bytes: 8 * 1024 * 1024, requests: 15 };
/** The shortest interval between updates of a live tail. */
const LIVE_MS = 500;

interface ScreenQuery extends Filters {
  readonly until?: string | undefined;
  readonly from?: number | undefined;
  readonly before?: number | undefined;
}

/** All the matches in `[low, high)`, newest first. */
export interface Screen {
  readonly records: readonly JournalRecord[];
  readonly low: number;
  readonly high: number;
  readonly hasOlder: boolean;
  readonly hasNewer: boolean;
  readonly tail: number;
  /** The newest match below `low`, if it has been looked for. */
  readonly below?: JournalRecord | undefined;
  /** The log's start, if a match may lie below it. */
  readonly trimmedBelow?: number | undefined;
}

export interface Search {
  readonly read: Read;
  readonly query: ScreenQuery;
  readonly rows: number;
  readonly signal: AbortSignal;
  readonly onProgress?: (screen: Screen) => void;
}

export function filtersIn(address: Address): Address {
  const given: Address = { ...address, where: conditionsIn(address).join("\n") };
  return Object.fromEntries(FILTERS.map((name) => [name, given[name] || undefined]));
}

/** The address holds `where` as it was typed, a condition to a line. */
export function conditionsIn({ where = "" }: Address): string[] {
  return where.split("\n").filter((line) => line.trim() !== "");
}

export function queryOf(address: Address): ScreenQuery {
  const { order = "desc", ...filters } = filtersIn(address);
  if (order !== "asc" && order !== "desc") throw new Error("order must be asc or desc.");
  const where = filters.where && whereOf(conditionsIn(address));
  // Without `from`, a read with no filter would not report a trim.
  return { ...filters, where, from: offsetIn(address, "from") ?? 0, before: offsetIn(address, "before") };
}

/** The newest matches below `cursor`. */
export async function older(search: Search, cursor = Infinity): Promise<Screen> {
  const { read, query, rows, signal, onProgress } = search;
  const end = query.before ?? Infinity;
  let low = Math.min(cursor, end);
  let screen: Screen | undefined;
  for (let requests = 0; !screen || (screen.hasOlder && hasRoom(screen, rows, requests)); requests++) {
    if (screen) onProgress?.(screen);
    const records = screen?.records ?? [];
    const options = { ...query, before: low === Infinity ? undefined : low, limit: rows - records.length };
    try {
      const { entries, next, tail } = await read({ ...options, order: "desc", signal });
      const high = screen?.high ?? Math.min(low, tail);
      low = next ?? query.from ?? 0;
      const hasNewer = screen?.hasNewer ?? high < Math.min(end, tail);
      screen = { records: [...records, ...entries], low, high, hasOlder: next !== null, hasNewer, tail };
    } catch (error) {
      if (!(error instanceof OffsetTrimmedError)) throw error;
      const { tail } =
        screen ?? (await read({ ...query, from: "latest", before: undefined, limit: 1, signal }));
      const empty = { records, low, high: Math.min(low, tail), hasNewer: low < Math.min(end, tail), tail };
      return { ...(screen ?? empty), hasOlder: false, trimmedBelow: error.start };
    }
  }
  return screen;
}

/** The oldest matches from `cursor` on. */
export async function newer(search: Search, cursor = 0): Promise<Screen> {
  const { read, query, rows, signal, onProgress } = search;
  const low = Math.max(cursor, query.from ?? 0);
  const hasOlder = low > (query.from ?? 0);
  let screen: Screen = { records: [], low, high: low, hasOlder, hasNewer: true, tail: low };
  for (let requests = 0; screen.hasNewer && hasRoom(screen, rows, requests); requests++) {
    if (requests > 0) onProgress?.(screen);
    const { records, high: from } = screen;
    try {
      const { entries, next, tail } = await read({
        ...query,
        from,
        limit: rows - records.length,
        signal,
      });
      const [high, hasNewer] = [next ?? tail, next !== null && next < tail];
      screen = { ...screen, records: [...entries.reverse(), ...records], high, hasNewer, tail };
    } catch (error) {
      if (!(error instanceof OffsetTrimmedError) || error.start <= from) throw error;
      screen = { ...screen, high: error.start, hasOlder: false, trimmedBelow: error.start };
    }
  }
  return screen;
}

/** Waits for the first match from `cursor` on. Resolves to its offset, or to `undefined` if the range has ended. */
export async function nextMatch(
  { read, query, signal }: Search,
  cursor: number,
): Promise<number | undefined> {
  for (let from: number | null = Math.max(cursor, query.from ?? 0); from !== null; ) {
    if (from >= (query.before ?? Infinity)) break;
    await sleepUntilVisible(LIVE_MS, signal);
    const page = await read({ ...query, from, limit: 1, waitSeconds: 20, signal });
    if (page.entries[0]) return page.entries[0].offset;
    from = page.next;
  }
  return undefined;
}

function hasRoom({ records }: Screen, rows: number, requests: number): boolean {
  const bytes = records.reduce((sum, record) => sum + (record.type === "entry" ? record.bytes.length : 0), 0);
  return records.length < rows && bytes < SCREEN_LIMITS.bytes && requests < SCREEN_LIMITS.requests;
}
