// A source can still hold a value whose erasure was unfinished, or could not reach it. The request comes later in the
// history than the value, so a restore searches the history for requests before it writes anything.
import { type ErasureRequest, requestOf } from "../erasure/request.ts";
import { erasedRecord, withTombstones } from "../erasure/tombstone.ts";
import { Tombstones } from "../ledger/tombstones.ts";
import type { StoredRecord } from "../log.ts";
import { ERASED_BY_HEADER, isReadable, type JournalRecord, RecordFormat } from "../record.ts";
import type { RestoreSource } from "./sources.ts";

type History = Pick<RestoreSource, "pages" | "recordAt">;

export class RequestSearch {
  /** In offset order. */
  readonly found: JournalRecord[] = [];
  readonly #format: RecordFormat;

  constructor(topic: string) {
    this.#format = new RecordFormat(topic);
  }

  /** Yields the history's pages as they are. It refuses a tombstone that no request names, even with no ledger. */
  async *through({ pages, recordAt }: History): AsyncGenerator<StoredRecord[]> {
    const tombstones = new Tombstones();
    for await (const records of pages()) {
      for (const record of records) {
        const isRequest = this.#format.isRequest(record);
        // A copy of the value, which would otherwise keep its whole page in memory.
        if (isRequest)
          this.found.push(this.#format.decode({ ...record, value: Buffer.from(record.value ?? []) }));
        if (isRequest || (record.headers[ERASED_BY_HEADER] !== undefined && isReadable(record)))
          tombstones.add(this.#format.decode(record));
      }
      yield records;
    }
    await tombstones.finish(recordAt);
  }
}

/** The pages, with a tombstone for each value that one of `requests` names. */
export async function* erasing(
  pages: AsyncIterable<StoredRecord[]>,
  requests: readonly JournalRecord[],
  topic: string,
): AsyncGenerator<StoredRecord[]> {
  const format = new RecordFormat(topic);
  const all = requests.flatMap((record): ErasureRequest | [] => requestOf(record) ?? []);
  for await (const records of pages)
    yield withTombstones(records, all, (record, by) => erasedRecord(format, record, by));
}
