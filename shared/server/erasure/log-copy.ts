// The log's own copy of the values. A log that cannot rewrite its records is trimmed past them.
import type { Copy, CopyStatus } from "../../journal/erasure/copy.ts";
import { erasedRecord } from "../../journal/erasure/tombstone.ts";
import { CorruptDataError } from "../../journal/errors.ts";
import type { Abortable, Log } from "../../journal/log.ts";
import { isFiller, isReadable, RecordFormat } from "../../journal/record.ts";
import { isSkippedIn } from "../../journal/skipping-log.ts";
import { formatOffsets, type OffsetRange, offsetsIn, rangesOf } from "../../portable/offsets.ts";
import { openLog } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { trimPast } from "./log-trim.ts";

type RewritableLog = Log & Required<Pick<Log, "rewrite" | "purge">>;

export async function logCopies(runtime: Runtime): Promise<Copy[]> {
  // The whole log, since a skipped record still holds its value.
  const log = await runtime.use(openLog);
  if (log.rewrite) return [inPlace(log as RewritableLog, runtime.settings.JOURNAL_SKIP_OFFSETS ?? [])];
  return [{ name: "log", settle: (requests, options) => trimPast(runtime, log, requests, options) }];
}

function inPlace(log: RewritableLog, skipped: readonly OffsetRange[]): Copy {
  const format = new RecordFormat(log.topic);
  const isSkipped = (offset: number): boolean => isSkippedIn(skipped, offset);

  /** Resolves to the offsets whose records cannot be read. */
  async function erase(by: number, offsets: readonly number[], options: Abortable): Promise<number[]> {
    const unreadable: number[] = [];
    const damaged = await log.rewrite(
      offsets,
      (record) => {
        if (!isReadable(record) && !isFiller(record)) unreadable.push(record.offset);
        return erasedRecord(format, record, by);
      },
      options,
    );
    return [...damaged, ...unreadable];
  }

  return {
    name: "log",
    // A retry that was under way can still store a value.
    hasLateWriters: true,
    async erase({ by, offsets }, options) {
      const offset = (await erase(by, offsets, options)).find((each) => !isSkipped(each));
      if (offset === undefined) return;
      throw new CorruptDataError(
        `The log's record at offset ${offset} cannot be read, so it cannot be erased. Skip it with JOURNAL_SKIP_OFFSETS.`,
        { details: { offset } },
      );
    },
    async settle(requests, options) {
      const left: number[][] = [];
      for (const { offset, offsets } of requests) {
        const named = skipped.length > 0 ? [...offsetsIn(offsets)].filter(isSkipped) : [];
        left.push(named.length > 0 ? await erase(offset, named, options) : []);
      }
      const statuses = await log.purge(requests, options);
      return statuses.map((status, n) => (left[n]?.length ? unreadableAt(left[n]) : status));
    },
  };
}

function unreadableAt(offsets: readonly number[]): CopyStatus {
  const [first, ...more] = rangesOf(offsets);
  const where = `${formatOffsets([first as OffsetRange])}${more.length > 0 ? " and more" : ""}`;
  const detail = `The skipped records at ${where} cannot be read, so they stay until the log is trimmed past them. See JOURNAL_TRIM.`;
  return { state: "kept", readable: true, detail };
}
