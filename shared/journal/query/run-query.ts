// Answers a query with one page, and waits for a first match if it is asked to.
import { OffsetTrimmedError } from "../errors.ts";
import type { Log } from "../log.ts";
import { filterCount, matches } from "./filter.ts";
import { pageOf, type Query, type QueryResult } from "./page.ts";
import type { QuerySource } from "./view.ts";
import { decoderFor } from "./walk.ts";

/** Whether it takes more than reading the log forwards from an offset. */
export function isQuery(query: Omit<Query, "limit">): boolean {
  return filterCount(query) > 0 || query.before !== undefined || query.descending === true;
}

/** What `earliest` stands for. A stream continues below the log's start, in the snapshots. */
export async function earliestOffset(
  log: Log,
  { stream, signal }: Pick<Query, "stream" | "signal">,
): Promise<number> {
  return stream === undefined ? (await log.describe({ signal })).start : 0;
}

export async function runQuery(
  source: QuerySource,
  query: Query,
  waitMs = 0,
  onWait?: () => void,
): Promise<QueryResult> {
  const deadline = Date.now() + waitMs;
  for (let { from } = query; ; ) {
    const { trimmedBelow, openAt, ...result } = await pageOf(source, { ...query, from });
    if (result.records.length > 0) return result;
    if (trimmedBelow !== undefined) throw historyTrimmed(trimmedBelow);
    if (openAt === undefined || Date.now() >= deadline) return result;
    onWait?.();
    from = await waitFor(source.log, query, openAt, Math.min(deadline, query.until ?? Infinity));
  }
}

export function historyTrimmed(start: number): OffsetTrimmedError {
  const error = new OffsetTrimmedError(start - 1, start);
  error.message = `The answer may lie in history that has been trimmed; the log now starts at ${start}.`;
  return error;
}

/** Follows the log, and resolves to the offset of the first match, or to the offset reached without one. */
async function waitFor(log: Log, query: Query, from: number, deadline: number): Promise<number> {
  const { before = Infinity, stream, signal } = query;
  const decode = decoderFor(query, log.topic);
  let next = from;
  for (let waitMs = deadline - Date.now(); waitMs > 0 && next < before; waitMs = deadline - Date.now()) {
    const withoutTransactions = stream !== undefined;
    const page = await log.read(next, { waitMs, signal, withoutTransactions, borrows: true });
    const found = decode(page.records).find((record) => matches(query, record));
    if (found) return found.offset;
    next = page.next;
  }
  return next;
}
