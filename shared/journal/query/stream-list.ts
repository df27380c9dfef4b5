// The streams in the order in which they began: a query for first entries, and then each one's version.
import type { StreamList } from "../../portable/api.ts";
import { checkName } from "../entry-input.ts";
import type { Entry } from "../record.ts";
import { pageOf, type Query, retryIfMoved } from "./page.ts";
import { versionsOf } from "./versions.ts";
import { type QuerySource, readIndexView } from "./view.ts";

/** Lower than for records, since each stream costs a read of the index. */
const DEFAULT_PAGE_STREAMS = 100;

type StreamQuery = Partial<Pick<Query, "prefix" | "from" | "limit" | "budgetMs" | "confinedTo" | "signal">>;

export async function listStreams(source: QuerySource, query: StreamQuery): Promise<StreamList> {
  const { prefix, limit = DEFAULT_PAGE_STREAMS, signal } = query;
  if (prefix !== undefined) checkName(prefix, "prefix");
  const { records, next, openAt } = await pageOf(source, { ...query, limit, inStreams: "first" });
  const streams = records.map((entry) => (entry as Entry).stream as string);
  const range = { streams, from: records[0]?.offset ?? Infinity, to: Infinity, descending: false, signal };
  const versions = await retryIfMoved(async () =>
    versionsOf(source, await readIndexView(source, { ...range, lookups: [], limit }), range),
  );
  return {
    streams: streams.map((name, at) => ({ name, version: versions[at] as number })),
    next: openAt === undefined ? next : null,
    journal: source.log.id as string,
  };
}
