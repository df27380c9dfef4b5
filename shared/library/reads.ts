// `read`, `entries`, `get` and `streams` for the library.

import { invalidField } from "../journal/errors.ts";
import { checkJournal } from "../journal/identity.ts";
import { DEFAULT_PAGE_RECORDS, LIMITS } from "../journal/limits.ts";
import { checkGetOptions, checkReadOptions, checkStreamsOptions } from "../journal/option-checks.ts";
import { checkedQuery } from "../journal/query/filter.ts";
import { earliestOffset, isQuery, runQuery } from "../journal/query/run-query.ts";
import { stateOf } from "../journal/query/state.ts";
import { listStreams } from "../journal/query/stream-list.ts";
import type { QuerySource } from "../journal/query/view.ts";
import { readPage } from "../journal/read.ts";
import { ReadEntry, type ReadRecord, readRecordOf } from "../journal/read-entry.ts";
import type { CheckpointRecord } from "../journal/record.ts";
import type { PageOf, ReadOptions, Reads, StreamPageOf } from "../portable/api.ts";
import { pagesOf, type RangeEnd, type RangePage, recordsOf } from "../portable/pages/filters.ts";

export type { ReadOptions };
export interface RangeOptions extends ReadOptions, RangeEnd {}
export interface Page extends PageOf<ReadRecord> {}
export interface EntryPage extends PageOf<ReadEntry> {}
export interface StreamPage extends StreamPageOf<ReadEntry> {}

export type LibraryReads = Reads<ReadEntry, CheckpointRecord>;

export function readsOn(source: QuerySource, closed: AbortSignal): LibraryReads {
  const read = async (options?: RangeOptions): Promise<RangePage<ReadRecord>> => {
    closed.throwIfAborted();
    return pageOf(source, options ?? {});
  };
  const entries = (options?: RangeOptions): AsyncGenerator<ReadRecord, void> =>
    recordsOf(pagesOf(read, options ?? {}), options?.signal);
  return {
    read: read as LibraryReads["read"],
    entries: entries as LibraryReads["entries"],
    async get(key, options = {}) {
      checkGetOptions(options);
      closed.throwIfAborted();
      await checkJournal(source.log, options);
      const before = wholeNumber("before", options.before);
      const entry = await stateOf(source, key, { before, signal: options.signal });
      return entry && new ReadEntry(entry);
    },
    async streams(options = {}) {
      checkStreamsOptions(options);
      closed.throwIfAborted();
      await checkJournal(source.log, options);
      const from = wholeNumber("from", options.from);
      const limit = wholeNumber("limit", options.limit, 1, LIMITS.pageStreams);
      return listStreams(source, {
        prefix: options.prefix ?? undefined,
        from,
        limit,
        signal: options.signal,
      });
    },
  };
}

async function pageOf(source: QuerySource, options: RangeOptions): Promise<RangePage<ReadRecord>> {
  checkReadOptions(options);
  const { signal } = options;
  const query = { ...checkedQuery(options), before: wholeNumber("before", options.before) };
  const limit = wholeNumber("limit", options.limit, 1, LIMITS.pageRecords) ?? DEFAULT_PAGE_RECORDS;
  const waitMs = (wholeNumber("waitSeconds", options.waitSeconds, 0, LIMITS.waitSeconds) ?? 0) * 1000;
  await checkJournal(source.log, options);
  const earliest = (): Promise<number> => earliestOffset(source.log, { stream: query.stream, signal });
  const from = options.from === "earliest" ? await earliest() : wholeNumber("from", options.from);
  const { records, ...page } = isQuery(query)
    ? await runQuery(source, { ...query, from, limit, signal }, waitMs)
    : await readPage(source.log, from ?? (await earliest()), { limit, waitMs, signal });
  return { entries: records.map(readRecordOf), ...page, journal: source.log.id as string };
}

function wholeNumber(
  name: string,
  number: number | undefined,
  min = 0,
  max = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (number === undefined || (Number.isInteger(number) && number >= min && number <= max)) return number;
  throw invalidField(name, `must be a whole number from ${min} to ${max}`);
}
