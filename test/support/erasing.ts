// Requests to erase and tombstones, written straight into a ledger rig's log.
import { ArchiveCopy } from "../../shared/journal/archive/archive-copy.ts";
import { decodeSegment } from "../../shared/journal/archive/segment.ts";
import { erasedRecord } from "../../shared/journal/erasure/tombstone.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { offsetsIn, parseOffsets } from "../../shared/portable/offsets.ts";
import { wrapped } from "./wrapped.ts";

/** Appends a request, and resolves to it as a copy's `erase` and `settle` take it. */
export async function ask({ log }, offsets) {
  const value = Buffer.from(JSON.stringify({ offsets, reason: "asked" }));
  const records = new RecordFormat(log.topic).encodeEntries(
    [{ op: "erase", contentType: "application/json", value }],
    {},
  );
  const offset = await log.append(await log.ticket(), records);
  const ranges = parseOffsets(offsets);
  return { offset, offsets: ranges, slice: { by: offset, offsets: [...offsetsIn(ranges)] } };
}

/** The log as it would be with tombstones. `by` has what each points at, by its offset. */
export function withTombstones(log, by) {
  const format = new RecordFormat(log.topic);
  return wrapped(log, {
    async read(...args) {
      const page = await log.read(...args);
      const records = page.records.map((each) =>
        by[each.offset] ? erasedRecord(format, each, by[each.offset]) : each,
      );
      return { ...page, records };
    },
  });
}

export const archiveCopyOf = ({ ledger, archive, log }) =>
  new ArchiveCopy(new SignedHeads(ledger), new SignedHeads(archive), log.topic);

export async function eraseFromArchive(rig, request) {
  const copy = archiveCopyOf(rig);
  await copy.erase(request.slice, {});
  return copy.settle([request], {});
}

/** The values in all of a memory store's segments, whether a head names them or not. */
export async function archivedValues({ files }) {
  const segments = [...files].filter(([name]) => name.startsWith("segments/"));
  const records = await Promise.all(segments.map(([, bytes]) => decodeSegment("journal", bytes.subarray(4))));
  return new Set(records.flat().map(({ value }) => String(value)));
}
