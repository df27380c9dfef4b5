// A screenful of records, found through however many of the API's pages it takes.
import {
  type Filters,
  type JournalClient,
  type JournalRecord,
  OffsetTrimmedError,
} from "../shared/client/index.ts";
import { type Address, offsetIn } from "./address.ts";
import { rest } from "./tasks.ts";

export const FILTERS = [
  "key",
  "stream",
  "prefix",
  "subject",
  "since",
  "until",
  "from",
  "before",
  "order",
] as const;

/** A screenful ends early at either, so that large values and rare matches cannot hold it up for long. */
const MOST = { bytes: 8 * 1024 * 1024, requests: 15 };
/** How often a live tail changes at most. */
const LIVE_MS = 500;

export interface Question extends Filters {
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
  /** The log's start, if a match may lie below it. */
  readonly trimmedBelow?: number | undefined;
}

export interface Search {
  readonly client: JournalClient;
  readonly question: Question;
  readonly rows: number;
  readonly signal: AbortSignal;
  readonly onProgress?: (screen: Screen) => void;
}

export function questionOf(address: Address): Question {
  const { key, stream, prefix, subject, since, until, order = "desc" } = address;
  if (order !== "asc" && order !== "desc") throw new Error("order must be asc or desc.");
  return {
    key,
    stream,
    prefix,
    subject,
    since,
    until,
    from: offsetIn(address, "from"),
    before: offsetIn(address, "before"),
  };
}

/** The newest matches below `cursor`. */
export async function older(search: Search, cursor = Infinity): Promise<Screen> {
  const { client, question, rows, signal, onProgress } = search;
  const end = question.before ?? Infinity;
  let low = Math.min(cursor, end);
  let screen: Screen | undefined;
  for (let requests = 0; !screen || (screen.hasOlder && hasRoom(screen, rows, requests)); requests++) {
    if (screen) onProgress?.(screen);
    const records = screen?.records ?? [];
    const asked = { ...question, before: low === Infinity ? undefined : low, limit: rows - records.length };
    try {
      const { entries, next, tail } = await client.read({ ...asked, order: "desc", signal });
      const high = screen?.high ?? Math.min(low, tail);
      low = next ?? question.from ?? 0;
      const hasNewer = screen?.hasNewer ?? high < Math.min(end, tail);
      screen = { records: [...records, ...entries], low, high, hasOlder: next !== null, hasNewer, tail };
    } catch (error) {
      if (!(error instanceof OffsetTrimmedError)) throw error;
      const { tail } =
        screen ?? (await client.read({ ...question, from: "latest", before: undefined, limit: 1, signal }));
      const empty = { records, low, high: Math.min(low, tail), hasNewer: low < Math.min(end, tail), tail };
      return { ...(screen ?? empty), hasOlder: false, trimmedBelow: error.start };
    }
  }
  return screen;
}

/** The oldest matches from `cursor` on. */
export async function newer(search: Search, cursor = 0): Promise<Screen> {
  const { client, question, rows, signal, onProgress } = search;
  const low = Math.max(cursor, question.from ?? 0);
  const hasOlder = low > (question.from ?? 0);
  let screen: Screen = { records: [], low, high: low, hasOlder, hasNewer: true, tail: low };
  for (let requests = 0; screen.hasNewer && hasRoom(screen, rows, requests); requests++) {
    if (requests > 0) onProgress?.(screen);
    const { records, high: from } = screen;
    try {
      const { entries, next, tail } = await client.read({
        ...question,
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

/** Shows the newest screenful again after each commit that matches. What scrolls past unseen is never fetched. */
export async function live(search: Search, first: Screen, show: (screen: Screen) => void): Promise<never> {
  const { client, question, rows, signal } = search;
  for (let screen = first, from = first.high; ; ) {
    show(screen);
    await rest(LIVE_MS, signal);
    const news = await client.read({
      ...question,
      from: Math.max(from, question.from ?? 0),
      limit: 1,
      waitSeconds: 20,
      signal,
    });
    from = news.next ?? news.tail;
    const [oldest] = news.entries;
    if (!oldest) continue;
    const top = await older({ client, rows, signal, question: { ...question, from: oldest.offset } });
    const all = top.hasOlder ? top.records : [...top.records, ...screen.records];
    const records = all.slice(0, rows);
    const bottom = top.hasOlder
      ? top
      : all.length > rows
        ? { low: records.at(-1)?.offset ?? 0, hasOlder: true }
        : screen;
    screen = { ...top, ...bottom, records, high: top.high, tail: top.tail };
    from = top.high;
  }
}

function hasRoom({ records }: Screen, rows: number, requests: number): boolean {
  const bytes = records.reduce((sum, record) => sum + (record.type === "entry" ? record.bytes.length : 0), 0);
  return records.length < rows && bytes < MOST.bytes && requests < MOST.requests;
}
