// A log whose records have chosen times and subjects, with snapshots and an index that a test moves by hand.
import { Checkpointer } from "../../shared/journal/checkpoint/checkpointer.ts";
import { Snapshots } from "../../shared/journal/checkpoint/snapshots.ts";
import { IndexSink } from "../../shared/journal/index/index-sink.ts";
import { SecondarySink } from "../../shared/journal/index/secondary-sink.ts";
import { runQuery } from "../../shared/journal/query/run-query.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { Follower } from "../../shared/journal/replay/follower.ts";
import { MemoryFileStore, TINY } from "./snapshots.ts";

export const MINUTE = 60_000;

/** Both logs stamp a batch before they first wait. */
export async function appendAt(log, timestamp, records, given) {
  const [ticket, { now }] = [given ?? (await log.ticket()), Date];
  Date.now = () => timestamp;
  const appended = log.append(ticket, records);
  Date.now = now;
  return appended;
}

export function historyOn(log) {
  const [format, store] = [new RecordFormat(log.topic), new MemoryFileStore()];
  const snapshots = new Snapshots(log, store);
  /** Every record that was ever written, as plain data. */
  const all = [];
  const versions = new Map();
  // No commit is in flight, so a rebuild need not wait for one.
  const follower = (index) => new Follower("index", new IndexSink(index, -2000), { log, snapshots });
  return {
    all,
    snapshots,
    async commit(entries, { at = Date.now(), subject } = {}) {
      const placed = entries.map(({ stream, value = `${all.length}`, ...entry }) => {
        if (stream !== undefined) versions.set(stream, (versions.get(stream) ?? 0) + 1);
        return { ...entry, stream, version: versions.get(stream), value: Buffer.from(value) };
      });
      const principal = subject === undefined ? undefined : { issuer: "https://issuer.example", subject };
      const first = await appendAt(log, at, format.encodeEntries(placed, { principal }));
      for (const [n, entry] of placed.entries())
        all.push({ ...entry, offset: first + n, timestamp: at, subject });
    },
    async checkpoint({ at = Date.now(), keep = 2 } = {}) {
      all.push({ offset: await appendAt(log, at, [format.encodeMarker(all.length)]), timestamp: at });
      await new Checkpointer({ log, store, keep, tuning: TINY }).run();
    },
    /** As far as the snapshots allow. */
    trim: async () => log.trim((await snapshots.list()).at(-1)?.offset ?? 0),
    feed: (index, options) => follower(index).catchUp(options),
    feedSecondary: (index, secondary, options) =>
      new Follower("secondary", new SecondarySink(index, secondary), { log, snapshots }).catchUp(options),
    beginRebuild: (index) => follower(index).prepare({ rebuild: true }),
  };
}

/** The offsets of all pages, and the error that ended them, if one did. */
export async function askAll(source, query, onPage) {
  const offsets = [];
  const cursor = query.descending ? "before" : "from";
  try {
    for (let next = query[cursor]; ; ) {
      const page = await runQuery(source, { ...query, [cursor]: next });
      onPage?.(page, next);
      offsets.push(...page.records.map(({ offset }) => offset));
      if (page.next === null || (!query.descending && page.next >= page.tail)) return { offsets, last: page };
      next = page.next;
    }
  } catch (error) {
    if (error.code !== "offset_trimmed") throw error;
    return { offsets, error };
  }
}
