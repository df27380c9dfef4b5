// Requests to erase, for a `testJournal`. Nothing registers them, so replay reads the values until `hiding` is used.
import { encodeRequest } from "../../shared/journal/erasure/request.ts";
import { erasedRecord } from "../../shared/journal/erasure/tombstone.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { offsetsIn, parseOffsets } from "../../shared/portable/offsets.ts";
import { wrapped } from "./wrapped.ts";

export function erasuresOf(journal) {
  const { log } = journal;
  const format = new RecordFormat(log.topic);
  const erasedBy = new Map();
  const hide = (record) =>
    erasedBy.has(record.offset) ? erasedRecord(format, record, erasedBy.get(record.offset)) : record;
  return {
    /** Resolves to the request, as a copy's `settle` takes it. */
    async request(text) {
      const asked = { offsets: parseOffsets(text), reason: "test" };
      const offset = await journal.commit([{ op: "erase", value: Buffer.from(encodeRequest(asked)) }]);
      for (const each of offsetsIn(asked.offsets)) erasedBy.set(each, erasedBy.get(each) ?? offset);
      return { offset, ...asked };
    },
    /** A source of replay that has tombstones. */
    hiding: {
      log: wrapped(log, {
        async read(...args) {
          const page = await log.read(...args);
          return { ...page, records: page.records.map(hide) };
        },
      }),
      snapshots: undefined,
    },
  };
}

/** Asks a copy about one request again and again, as the eraser does. */
export function settling(copy, request) {
  let previous;
  return async () => {
    [previous] = await copy.settle([{ ...request, previous }], {});
    return previous;
  };
}
