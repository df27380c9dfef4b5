// The items of the log on DynamoDB, format 1. docs/internals/formats.md describes them.
import { randomInt } from "node:crypto";
import { gunzipSync, gzipSync } from "node:zlib";
import type { RawRecord, RecordHeaders, StoredRecord, Ticket } from "../../../journal/log.ts";
import type { WrittenBatch } from "../tickets.ts";
import type { Item, Key } from "./items.ts";

export const FORMAT = 1;
export const HEADER_KEY: Key = { id: "log", at: 0 };

/** The batches that begin in one span of this many offsets share a partition key. */
export const SPAN = 16_384;
/** A failed write is billed by its size, and one partition takes 1 MB a second. So a larger body goes in parts. */
export const INLINE_BYTES = 64 * 1024;
export const PART_BYTES = 384 * 1024;
/** The partition keys that one span's parts are spread over. */
const LANES = 8;

export type Header = {
  readonly format: number;
  readonly journal: string;
  readonly start: number;
  /** Where the batch that holds `start` begins. Whatever is below it is a tombstone, will be one, or was never a batch. */
  readonly floor: number;
  /** The `link` of a batch at `floor`. */
  readonly link: number;
  /** Every batch below this offset has become a tombstone. */
  readonly swept: number;
  /** The offset of a recent batch, where the search for the tail begins. */
  readonly hint: number;
  /** The tail at which a writer last asked a lone one for a turn. */
  readonly wanted: number;
};

/** `at` is its first offset. */
export type Batch = Item & {
  readonly count: number;
  readonly time: number;
  /** The highest timestamp up to and including this batch. It never falls, so it can be searched by halving. */
  readonly latest: number;
  readonly producer: string;
  /** The producer's last batches, with this one. */
  readonly tickets: string;
  /** 1 if the producer's owner may not know of this batch: a fence, or another process's retry. */
  readonly linked?: 1 | undefined;
  /** The offset of the newest linked batch before this one, or -1. */
  readonly link: number;
  /** 1 if its writer does not read the tail first. Nobody who does can beat it while it is busy. */
  readonly alone?: 1 | undefined;
  readonly body?: Uint8Array | undefined;
  /** JSON: the `Parts` that hold the body. */
  readonly parts?: string | undefined;
  /** How often an erasure has rewritten it. */
  readonly revision?: number | undefined;
  /** JSON: the `Parts` of its last revision, so that a rewrite that is cut short still finds them. */
  readonly replaced?: string | undefined;
  /** Only a tombstone has this: when DynamoDB may delete it, in seconds. */
  readonly ttl?: number | undefined;
  /** Only the last item of a closed log has this: why it takes no more. It has no records. */
  readonly closed?: string | undefined;
};

export const WITHOUT_BODY =
  "at count time latest producer tickets linked link alone parts revision replaced ttl closed".split(" ");

/** Says what a part was written for, so that an erasure can tell when no batch can refer to it any more. */
export type PartOrigin =
  { readonly time: number; readonly ticket: string } | { readonly batch: number; readonly revision: number };

/** No append refers to parts that are older than this. */
export const PARTS_MAX_AGE_MS = 60_000;

/** A batch refers to no parts below the span before its own, so trimming can tell which were abandoned. */
export type Parts = readonly [span: number, first: number, count: number];

export const spanOf = (offset: number): number => Math.floor(offset / SPAN);

/** The log's id is in every key, so a writer of a deleted table cannot touch a new log of the same name. */
export const spanId = (journal: string, span: number): string => `log:${journal}:${span}`;

/** Of the item whose `to` is the id of the log that a closed one has been copied into, whole. */
export const movedKey = (journal: string): Key => ({ id: `log:${journal}:moved`, at: 0 });

/** Of the item whose `span` is the first that can have stray parts, and whose `time` is when it was first asked for. */
export const straysKey = (journal: string): Key => ({ id: `log:${journal}:strays`, at: 0 });

export function laneIds(journal: string, span: number): string[] {
  return Array.from({ length: LANES }, (_, lane) => `${spanId(journal, span)}:parts:${lane}`);
}

export function partKeys(journal: string, [span, first, count]: Parts): Key[] {
  const lanes = laneIds(journal, span);
  return Array.from({ length: count }, (_, n) => ({
    id: lanes[(first + n) % LANES] as string,
    at: first + n,
  }));
}

/** The parts that a batch refers to, or did before it was rewritten. */
export function partKeysOf(journal: string, ...lists: (string | undefined)[]): Key[] {
  return lists.flatMap((parts) => (parts ? partKeys(journal, JSON.parse(parts)) : []));
}

export function splitBody(
  journal: string,
  span: number,
  body: Buffer,
  origin: PartOrigin,
): { parts: Parts; items: Item[] } {
  const parts: Parts = [span, randomInt(2 ** 48 - 1), Math.ceil(body.length / PART_BYTES)];
  const items = partKeys(journal, parts).map((key, n) => ({
    ...key,
    ...origin,
    part: body.subarray(n * PART_BYTES, (n + 1) * PART_BYTES),
  }));
  return { parts, items };
}

export function ticketName({ producerId, epoch, sequence }: Ticket): string {
  return `${producerId}:${epoch}:${sequence}`;
}

/** As tuples, so that a small commit stays within the kilobyte that is billed as one write. */
export function encodeTickets(batches: readonly WrittenBatch[]): string {
  const written = batches.filter(({ count }) => count > 0);
  return JSON.stringify(
    written.map(({ epoch = 0, sequence, count, offset }) => [epoch, sequence, count, offset]),
  );
}

export function decodeTickets(json: string): WrittenBatch[] {
  const tuples: [number, number, number, number][] = JSON.parse(json);
  return tuples.map(([epoch, sequence, count, offset]) => ({ epoch, sequence, count, offset }));
}

/** Neighbours with the same key and headers, and the length of each one's value. */
type Run = [key: string | null, headers: RecordHeaders, lengths: (number | null)[]];

/** A line of JSON and then the values, in gzip, whose checksum covers both. Offsets are left out: a retry changes them. */
export function encodeBody(records: readonly RawRecord[], timestamps: readonly number[] | undefined): Buffer {
  const runs: Run[] = [];
  for (const { key, headers, value } of records) {
    const [run, length] = [runs.at(-1), value ? value.length : null];
    if (run?.[0] === key && run[1] === headers) run[2].push(length);
    else runs.push([key, headers, [length]]);
  }
  const table = Buffer.from(`${JSON.stringify({ runs, timestamps })}\n`);
  return gzipSync(Buffer.concat([table, ...records.flatMap(({ value }) => value ?? [])]), { level: 1 });
}

/** `undefined` if the body is damaged. */
export function decodeBody({ at, count, time }: Batch, body: Uint8Array): StoredRecord[] | undefined {
  try {
    const plain = gunzipSync(body);
    let end = plain.indexOf("\n") + 1;
    const { runs, timestamps } = JSON.parse(plain.toString("utf8", 0, end)) as {
      runs: Run[];
      timestamps?: number[];
    };
    const records: StoredRecord[] = [];
    for (const [key, headers, lengths] of runs) {
      for (const length of lengths) {
        end += length ?? 0;
        const value = length === null ? null : plain.subarray(end - length, end);
        const timestamp = timestamps?.[records.length] ?? time;
        records.push({ offset: at + records.length, timestamp, key, headers, value });
      }
    }
    return records.length === count ? records : undefined;
  } catch {
    return undefined;
  }
}
