// Finds the entries that `journal erase` is asked about, all in one log.
import { nameFilterOf } from "../../shared/client/follow.ts";
import {
  type Entry,
  type JournalClient,
  type JournalRecord,
  OffsetTrimmedError,
  type RangeOptions,
} from "../../shared/client/index.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { checkedQuery, matches } from "../../shared/journal/query/filter.ts";
import { countOf, includes, joined, type OffsetRange, rangesOf } from "../../shared/portable/offsets.ts";
import type { ChosenFilters } from "../filters.ts";
import { bufferOf } from "../terminal/ndjson.ts";
import { notice } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { count } from "../terminal/text.ts";

export interface Found {
  readonly journal: string;
  /** Of the entries that still have a value. */
  readonly offsets: readonly OffsetRange[];
  /** How many have none any more, and the requests that erased them. */
  readonly erased: number;
  readonly earlierRequests: readonly number[];
}

/** Ranges that are closer than this are read together. */
const NEAR = 1000;

export async function findByOffsets(client: JournalClient, asked: readonly OffsetRange[]): Promise<Found> {
  const { tail, journal } = await client.read({ from: "latest", limit: 1 });
  const last = (asked.at(-1) as OffsetRange)[1];
  if (last >= tail)
    throw new InvalidInputError(`--offsets names ${last}, but the log's next offset is ${tail}.`);
  const tally = new Tally();
  let start = 0;
  for (const [from, end] of joined(asked.map(([first, last]) => [first, last + NEAR]))) {
    const range = { from: Math.max(from, start), before: end - NEAR + 1, journal };
    start = Math.max(
      start,
      await search(client, range, (record) => includes(asked, record.offset) && tally.add(record)),
    );
  }
  // Nothing shows what was at a trimmed offset, and a snapshot or a sink may still hold it.
  const trimmed = asked.flatMap(([first, last]): OffsetRange[] =>
    first < start ? [[first, Math.min(last, start - 1)]] : [],
  );
  if (trimmed.length > 0)
    notice(
      `The log is trimmed below offset ${start}, so ${count(countOf(trimmed), "offset")} will be named unseen.`,
    );
  const found = tally.found(journal);
  return { ...found, offsets: joined([...trimmed, ...found.offsets]) };
}

export async function findByFilters(client: JournalClient, filters: ChosenFilters): Promise<Found> {
  // It refuses an empty name, as from a shell variable that is not set.
  const filter = checkedQuery(filters);
  const { journal } = await client.read({ ...nameFilterOf(filters), from: "latest", limit: 1 });
  const tally = new Tally();
  const start = await search(client, { ...filters, from: 0, journal }, (record) => tally.add(record));
  if (start === 0) return tally.found(journal);
  notice(
    `Warning: the log is trimmed below offset ${start}, so only the snapshots are searched there. ` +
      "If a sink holds other entries of that time, name them with --offsets.",
  );
  for await (const entry of inSnapshots(client, Math.min(start, filters.before ?? start), journal)) {
    if (matches(filter, { ...entry, value: bufferOf(entry) })) tally.add(entry);
  }
  return tally.found(journal);
}

/** Visits what the log has of a range. Resolves to the log's start if that cuts the range, and otherwise to 0. */
async function search(
  client: JournalClient,
  range: RangeOptions & { from: number },
  visit: (record: JournalRecord) => void,
): Promise<number> {
  if (range.from >= (range.before ?? Infinity)) return 0;
  try {
    for await (const record of client.entries({ ...range, limit: LIMITS.pageRecords })) visit(record);
    return 0;
  } catch (error) {
    if (!(error instanceof OffsetTrimmedError) || error.start <= range.from) throw error;
    return Math.max(error.start, await search(client, { ...range, from: error.start }, visit));
  }
}

/** Of every snapshot, since an older one can hold a value that a newer one has superseded. */
async function* inSnapshots(client: JournalClient, before: number, journal: string): AsyncGenerator<Entry> {
  for (const { offset } of await client.listCheckpoints({ journal })) {
    for (let from: number | null = 0; from !== null && from < before; ) {
      const page = await client.readSnapshot(offset, { from, limit: LIMITS.pageRecords, journal });
      yield* page.entries.filter((entry) => entry.offset < before);
      from = page.next;
    }
  }
}

/** An entry may be added more than once. */
class Tally {
  readonly #offsets: number[] = [];
  readonly #erased: number[] = [];
  readonly #requests = new Set<number>();

  add(record: JournalRecord): void {
    if (record.type !== "entry" || record.op === "erase") return;
    if (record.erased) {
      this.#erased.push(record.offset);
      this.#requests.add(record.erased.by);
    } else if (record.op !== "delete" || record.bytes.length > 0) {
      if (this.#offsets.push(record.offset) % 1000 === 0)
        showProgress({ text: `Searching, at offset ${record.offset}.` });
    }
  }

  found(journal: string): Found {
    const earlierRequests = [...this.#requests].sort((a, b) => a - b);
    return {
      journal,
      offsets: rangesOf(this.#offsets),
      erased: countOf(rangesOf(this.#erased)),
      earlierRequests,
    };
  }
}
