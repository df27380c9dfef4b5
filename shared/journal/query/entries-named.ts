// Finds the entries at given offsets: in the log, or below its start in the latest snapshot.
import type { Snapshots } from "../checkpoint/snapshots.ts";
import type { Abortable, Log } from "../log.ts";
import { type Checkpoint, type Entry, isReadable, RecordFormat } from "../record.ts";
import { entriesAt } from "./entries-at.ts";
import type { ScanRange } from "./scan-range.ts";

export interface EntrySource {
  readonly log: Log;
  readonly snapshots?:
    | (Pick<Snapshots, "storedIn"> & { latest(options?: Abortable): Promise<Checkpoint | undefined> })
    | undefined;
}

/** `offsets` rise. Markers, gaps and entries that were superseded and then trimmed are left out. */
export async function* entriesNamed(
  { log, snapshots }: EntrySource,
  offsets: readonly number[],
  signal: AbortSignal | undefined,
): AsyncGenerator<Entry> {
  const { start } = await log.describe({ signal });
  const trimmed = offsets.filter((offset) => offset < start);
  const latest = trimmed.length > 0 ? await snapshots?.latest({ signal }) : undefined;
  if (snapshots && latest) {
    const chunks = snapshots.storedIn(latest.offset, { ...rangeOf(trimmed), offsets: trimmed, signal });
    for await (const { records } of chunks) yield* records;
  }
  const logged = offsets.slice(trimmed.length);
  const format = new RecordFormat(log.topic);
  for await (const { records } of entriesAt(log, logged, rangeOf(logged), signal)) {
    for (const stored of records.filter(isReadable)) {
      const record = format.decode(stored);
      if (record.type === "entry") yield record;
    }
  }
}

function rangeOf(offsets: readonly number[]): ScanRange {
  return { from: offsets[0] ?? 0, to: (offsets.at(-1) ?? -1) + 1, descending: false };
}
