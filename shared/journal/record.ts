// Record format 1: how entries and checkpoint markers are laid out on the log.
import type { Checkpoint, CheckpointRecord as Marker } from "../portable/api.ts";
import type { Erased } from "../portable/entries/entry.ts";
import { InvalidVersionError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import type { RawRecord, RecordHeaders, StoredRecord } from "./log.ts";

const RECORD_FORMAT = 1;
export const COMMIT_ID_HEADER = "journal-commit-id";
const STREAM_HEADER = "journal-stream";
const STREAM_VERSION_HEADER = "journal-stream-version";
const FENCE_HEADER = "journal-fence";
export const ERASED_BY_HEADER = "journal-erased-by";
export const VALUE_HASH_HEADER = "journal-value-hash";

export type Op = "put" | "delete";

export interface Principal {
  readonly issuer: string;
  readonly subject: string;
  readonly clientId?: string | undefined;
  /** Who acted for the subject, with a token that was exchanged. */
  readonly actor?: string | undefined;
}

export interface EntryFields {
  /** The entry supersedes earlier entries with this key. One with no key is never superseded. */
  readonly key?: string | undefined;
  /** The entry is appended to this stream, and is never superseded. It cannot have a key too. */
  readonly stream?: string | undefined;
  /** `delete` removes the key. No `op` means `put`. `erase` marks a request to erase, and a commit refuses it. */
  readonly op?: Op | "erase" | undefined;
  readonly contentType?: string | undefined;
}

export interface NewEntry extends EntryFields {
  readonly value: Buffer;
  /** Its number in its stream, from 1. The journal gives it. */
  readonly version?: number | undefined;
}

/** Who committed, and as part of which trace. */
export interface Origin {
  readonly principal?: Principal | undefined;
  readonly traceparent?: string | undefined;
}

export interface Entry extends NewEntry, Origin {
  readonly type: "entry";
  readonly offset: number;
  /** Milliseconds since the epoch. */
  readonly timestamp: number;
  /** Present if the value has been erased. `value` is then empty. */
  readonly erased?: Erased | undefined;
}

export type { Checkpoint };

export interface CheckpointRecord extends Marker {
  /** The marker's protobuf payload, which can be stale. */
  readonly value: Buffer;
}

export type JournalRecord = Entry | CheckpointRecord;

const VERSION = String(RECORD_FORMAT);
const EMPTY = Buffer.alloc(0);

export function checkpointAt(offset: number): Checkpoint {
  return { offset, lastEntryOffset: offset - 1, nextEntryOffset: offset + 1 };
}

/** Whether a snapshot is made, or will be, of all that is before this record. */
export function isCheckpoint(record: JournalRecord | undefined): record is CheckpointRecord {
  return record?.type === "checkpoint" && !record.fence;
}

/** What neighbouring entries mostly share. */
export type EntryMetadata = Pick<Entry, "op" | "contentType" | "principal" | "erased">;

export function sameMetadata(a: EntryMetadata, b: EntryMetadata): boolean {
  const [p, q] = [a.principal, b.principal];
  return (
    a.op === b.op &&
    a.erased === b.erased &&
    a.contentType === b.contentType &&
    (p === q ||
      (p?.subject === q?.subject &&
        p?.issuer === q?.issuer &&
        p?.clientId === q?.clientId &&
        p?.actor === q?.actor))
  );
}

/** Whether it is of a format that this release decodes. */
export function isReadable({ headers }: RawRecord): boolean {
  const version = headers["journal-version"];
  return version === undefined || version === VERSION;
}

/** What a restore writes at a gap. No release reads this version, so one that is not skipped is never taken for an entry. */
export const FILLER = { key: null, value: EMPTY, headers: { "journal-version": "gap" } };

export function isFiller({ headers }: RawRecord): boolean {
  return headers["journal-version"] === FILLER.headers["journal-version"];
}

/** Whether a journal wrote it, and no other program. */
export function isOwn({ headers }: RawRecord): boolean {
  return headers["journal-version"] !== undefined;
}

/** Turns entries and markers into one topic's records, and back. */
export class RecordFormat {
  readonly #entryKey: string;
  readonly #markerKey: string;

  constructor(topic: string) {
    this.#entryKey = `${topic}-entries`;
    this.#markerKey = `${topic}-ckpts`;
  }

  encodeEntries(entries: readonly NewEntry[], origin: Origin, commitId?: string): RawRecord[] {
    let previous: NewEntry | undefined;
    let headers: RecordHeaders = {};
    return entries.map((entry) => {
      if (!previous || !sameFields(previous, entry)) headers = headersOf(entry, origin, commitId);
      previous = entry;
      return { key: this.#entryKey, value: entry.value, headers };
    });
  }

  /** `tail` is the writer's last view. If it is too low, a reader that trusts it repeats but never skips. */
  encodeMarker(tail: number, origin: Origin = {}): RawRecord {
    const value = Buffer.from([...int64Field(1, tail - 1), ...int64Field(2, tail + 1)]);
    return { key: this.#markerKey, value, headers: headersOf({}, origin) };
  }

  encodeFence(tail: number): RawRecord {
    const marker = this.encodeMarker(tail);
    return { ...marker, headers: { ...marker.headers, [FENCE_HEADER]: "true" } };
  }

  /** Where the record stands in a stream. Headers that no commit could have written put it in none. */
  placeOf({ key, headers }: RawRecord): { stream: string; version: number } | undefined {
    const stream = headers[STREAM_HEADER];
    if (stream === undefined || key !== this.#entryKey || headers["journal-key"] !== undefined)
      return undefined;
    const version = headers[STREAM_VERSION_HEADER] ?? "";
    const valid =
      stream !== "" && Buffer.byteLength(stream) <= LIMITS.keyBytes && /^[1-9]\d{0,14}$/.test(version);
    return valid ? { stream, version: Number(version) } : undefined;
  }

  /** Whether it is a request to erase. No other program's record is. */
  isRequest({ key, value, headers }: RawRecord): boolean {
    if (headers["journal-op"] !== "erase" || headers["journal-version"] !== VERSION) return false;
    const isNamed = headers["journal-key"] !== undefined || headers[STREAM_HEADER] !== undefined;
    return key === this.#entryKey && value !== null && !isNamed;
  }

  decode(record: StoredRecord): JournalRecord {
    const { offset, timestamp, key, value, headers } = record;
    if (!isReadable(record)) {
      const version = headers["journal-version"] as string;
      throw new InvalidVersionError(
        `The record at offset ${offset} has journal-version ${JSON.stringify(version.slice(0, 20))}, ` +
          `and this release reads version ${VERSION}. If a newer release wrote it, upgrade serverless-journal. ` +
          "If another program did, name its offset in JOURNAL_SKIP_OFFSETS.",
        { details: { offset } },
      );
    }
    if (key === this.#markerKey && value !== null) {
      const fence = headers[FENCE_HEADER] === undefined ? undefined : ({ fence: true } as const);
      return { type: "checkpoint", ...checkpointAt(offset), timestamp, value, ...fence };
    }
    const op = headers["journal-op"];
    const entry: Entry = {
      type: "entry",
      offset,
      timestamp,
      value: value ?? EMPTY,
      key: headers["journal-key"],
      op: op === "put" || op === "delete" ? op : this.isRequest(record) ? "erase" : undefined,
      contentType: headers["content-type"],
      principal: key === this.#entryKey && value !== null ? principalOf(headers) : undefined,
      traceparent: headers.traceparent,
    };
    if (value?.length === 0 && entry.op !== "erase") Object.assign(entry, erasedIn(record));
    return headers[STREAM_HEADER] === undefined ? entry : Object.assign(entry, this.placeOf(record));
  }
}

/** The Kafka key that means on topic `to` what `key` does on `from`. Another program's key stays one. */
export function keyOnTopic(key: string | null, from: string, to: string): string | null {
  const [, topic, kind] = /^(.*)(-entries|-ckpts)$/.exec(key ?? "") ?? [];
  return topic === from ? to + kind : topic === to ? from + kind : key;
}

function sameFields(a: NewEntry, b: NewEntry): boolean {
  return a.key === b.key && a.op === b.op && a.contentType === b.contentType && !a.version && !b.version;
}

function headersOf(
  entry: Omit<NewEntry, "value">,
  { principal, traceparent }: Origin,
  commitId?: string,
): RecordHeaders {
  const headers: Record<string, string> = { "journal-version": VERSION };
  if (entry.contentType !== undefined) headers["content-type"] = entry.contentType;
  if (principal) {
    headers["journal-issuer"] = principal.issuer;
    headers["journal-subject"] = principal.subject;
    if (principal.clientId !== undefined) headers["journal-client"] = principal.clientId;
    if (principal.actor !== undefined) headers["journal-actor"] = principal.actor;
  }
  if (traceparent !== undefined) headers.traceparent = traceparent;
  if (commitId !== undefined) headers[COMMIT_ID_HEADER] = commitId;
  if (entry.key !== undefined) headers["journal-key"] = entry.key;
  if (entry.op !== undefined) headers["journal-op"] = entry.op;
  if (entry.stream !== undefined) {
    headers[STREAM_HEADER] = entry.stream;
    headers[STREAM_VERSION_HEADER] = String(entry.version);
  }
  return headers;
}

function erasedIn({ offset, headers }: StoredRecord): { erased: Erased } | undefined {
  const [by = "", valueHash = ""] = [headers[ERASED_BY_HEADER], headers[VALUE_HASH_HEADER]];
  const isValid = /^[1-9]\d{0,14}$/.test(by) && Number(by) > offset && /^[\da-f]{64}$/.test(valueHash);
  return isValid ? { erased: { by: Number(by), valueHash } } : undefined;
}

function principalOf(headers: RecordHeaders): Principal | undefined {
  const issuer = headers["journal-issuer"];
  const subject = headers["journal-subject"];
  if (issuer === undefined || subject === undefined) return undefined;
  const [clientId, actor] = [headers["journal-client"], headers["journal-actor"]];
  return actor === undefined ? { issuer, subject, clientId } : { issuer, subject, clientId, actor };
}

/** One proto3 `int64` field. The payload is never parsed here, so a protobuf library would only slow a cold start. */
function int64Field(field: number, value: number): number[] {
  if (value === 0) return [];
  const bytes = [field << 3];
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest > 0x7fn; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  return [...bytes, Number(rest)];
}
