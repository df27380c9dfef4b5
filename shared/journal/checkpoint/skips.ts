// How skipping an entry affects the snapshots that hold it.
//
// The entry may have replaced a value that only the log or the archive can give back. While those records exist, the
// snapshots after the entry are stale: they are not read, and the next run rebuilds them. Otherwise the snapshots are
// kept, and readers filter the entry out.
import { joined } from "../../portable/offsets.ts";
import { firstUnskipped, type OffsetRange, type Skips } from "../skipping-log.ts";
import type { KeptCheckpoint, SnapshotList } from "./snapshot-list.ts";

/** The stale checkpoints, which are always the newest ones. */
export function staleIn({ checkpoints }: SnapshotList, { ranges, start }: Skips): readonly KeptCheckpoint[] {
  const base = checkpoints.findIndex(
    ({ offset, skipped }) => offset + 1 >= start && coversAll(skipped, ranges, offset),
  );
  return checkpoints.slice(0, base < 0 && start === 0 ? undefined : Math.max(0, base));
}

/** Whether `skipped` has each offset of `ranges` that lies below `end`. */
export function coversAll(
  skipped: readonly OffsetRange[] | undefined,
  ranges: readonly OffsetRange[],
  end: number,
): boolean {
  return ranges.every(([first, last]) => firstUnskipped(first, skipped ?? []) >= Math.min(last + 1, end));
}

/** The offsets below `end` that either list has, in order, and with neighbours joined. */
export function unionOf(
  skipped: readonly OffsetRange[] | undefined,
  ranges: readonly OffsetRange[],
  end = Infinity,
): OffsetRange[] {
  return joined([...(skipped ?? []), ...ranges])
    .filter(([first]) => first < end)
    .map(([first, last]) => [first, Math.min(last, end - 1)]);
}
