// What `load`, `update` and `campaign` need of their host: the library's journal, or the client.
import type { Abortable, Expectations, JournalOption } from "../call-options.ts";
import type { Erased } from "../entries/entry.ts";
import { LIMITS } from "../limits.ts";

/** An entry or a marker, as the library or the client gives it. */
export interface HostRecord {
  readonly type: string;
  readonly offset: number;
  readonly timestamp: number;
  readonly key?: string | undefined;
  readonly stream?: string | undefined;
  readonly version?: number | undefined;
  /** Absent on a marker. */
  readonly bytes?: Uint8Array;
  readonly erased?: Erased | undefined;
}

export interface EntryName {
  readonly key?: string | undefined;
  readonly stream?: string | undefined;
}

export interface Reader<Entry extends HostRecord> {
  read(
    query: Abortable & JournalOption & EntryName & { prefix?: string; from: number; limit: number },
  ): Promise<{
    readonly entries: readonly (Entry | HostRecord)[];
    readonly next: number;
    readonly tail: number;
    readonly version?: number | undefined;
    readonly journal: string;
  }>;
}

export interface Host<Entry extends HostRecord> extends Reader<Entry> {
  get(key: string, options: Abortable & JournalOption): Promise<Entry | undefined>;
  /** Commits one entry of JSON text, with no idempotency key, and resolves to its offset. */
  commitJson(
    place: EntryName,
    json: string,
    options: Abortable & JournalOption & { expect: Expectations },
  ): Promise<number>;
  invalid(field: string, rule: string): Error;
  /** An error with the code `closed`. */
  ended(message: string): Error;
  /** An error with the code `corrupt_data`. */
  corrupt(message: string, details: Record<string, unknown>): Error;
  /** An error with the code `erased`. */
  erased(message: string, details: Record<string, unknown>): Error;
}

/** The errors of the library and of the client are classes of their own, with the same members. */
export interface HostError {
  readonly code?: unknown;
  readonly details?: Readonly<Record<string, unknown>>;
  readonly conflicts?: readonly { readonly stream: string }[];
}

export const PAGE_RECORDS = LIMITS.pageRecords;

export function conflictsOn(error: unknown, stream: string): boolean {
  const { code, conflicts = [] } = (error ?? {}) as HostError;
  return code === "version_conflict" && conflicts.some((conflict) => conflict.stream === stream);
}
