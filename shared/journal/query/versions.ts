// Streams' current versions: the index's, raised by what the log holds beyond it.
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";
import { type IndexView, type QuerySource, UNLISTED } from "./view.ts";
import { TRIMMED, walk } from "./walk.ts";

/** `streams` are those that the view was read for. It looks for their newest entries in `[from, to)`. */
export async function versionsOf(
  source: QuerySource,
  view: IndexView,
  { streams, from, to, signal }: Abortable & { streams: readonly string[]; from: number; to: number },
): Promise<number[]> {
  const range = { from: Math.max(from, view.versionsAt), to: Math.min(to, view.tail), descending: true };
  const filter = streams.length === 1 ? { stream: streams[0] } : ({ inStreams: "any" } as const);
  const [wanted, newest] = [new Set(streams), new Map<string, number>()];
  for await (const chunk of walk(source, { ...view, ...UNLISTED }, { ...filter, signal }, range)) {
    for (const { stream = "", version = 0 } of chunk === TRIMMED ? [] : (chunk.records as Entry[]))
      if (wanted.has(stream)) newest.set(stream, Math.max(version, newest.get(stream) ?? 0));
    if (newest.size === wanted.size) break;
  }
  return streams.map((stream, at) => Math.max(view.versions[at] ?? 0, newest.get(stream) ?? 0));
}
