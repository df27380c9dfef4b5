// Records that were lately read by offset. All caches of a process share one bound and one timer, since a server may
// have a log for each caller.
import type { StoredRecord } from "../journal/log.ts";

const MAX_BYTES = 16 * 1024 * 1024;
const MAX_RECORD_BYTES = 16 * 1024;
const RECORD_OVERHEAD = 400;
/** No value stays longer, so one that is erased soon leaves the cache too. */
const LIFETIME_MS = 60_000;

/** The value is a string, so that no caller can change it, and it keeps no larger buffer alive. */
type Cached = Omit<StoredRecord, "value"> & { readonly value: string | null };

const inUse = new Set<Map<number, Cached>>();
let bytes = 0;
let timer: NodeJS.Timeout | undefined;

export function emptyRecordCaches(): void {
  for (const records of inUse) records.clear();
  inUse.clear();
  bytes = 0;
  clearTimeout(timer);
  timer = undefined;
}

export class RecordCache {
  readonly #records = new Map<number, Cached>();

  get(offset: number): StoredRecord | undefined {
    const cached = this.#records.get(offset);
    if (!cached) return undefined;
    const { timestamp, key, value, headers } = cached;
    return { offset, timestamp, key, value: value === null ? null : Buffer.from(value, "latin1"), headers };
  }

  add({ offset, timestamp, key, value, headers }: StoredRecord): void {
    let size = (value?.length ?? 0) + (key?.length ?? 0);
    for (const name in headers) size += name.length + (headers[name] as string).length;
    if (size > MAX_RECORD_BYTES) return;
    if (bytes + size + RECORD_OVERHEAD > MAX_BYTES) emptyRecordCaches();
    bytes += size + RECORD_OVERHEAD;
    timer ??= setTimeout(emptyRecordCaches, LIFETIME_MS).unref();
    inUse.add(this.#records);
    this.#records.set(offset, { offset, timestamp, key, value: value?.toString("latin1") ?? null, headers });
  }
}
