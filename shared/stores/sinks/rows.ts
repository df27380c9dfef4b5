// What the built-in sinks share: compacting a batch, and making any key safe for any store.
import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import { LIMITS } from "../../journal/limits.ts";
import type { Entry } from "../../journal/record.ts";

const HASHED = "journal-sha256:";

interface Changes {
  /** The newest entry of each key that the batch leaves live, and each keyless entry, in order. */
  readonly puts: Entry[];
  readonly deletes: (Entry & { key: string })[];
}

/** A table of the history takes every entry as a new row, even a delete or a request to erase. */
export function changesOf(entries: readonly Entry[], keepsHistory = false): Changes {
  if (keepsHistory) return { puts: [...entries], deletes: [] };
  const { puts, deletes }: Changes = { puts: [], deletes: [] };
  const seen = new Set<string>();
  for (let at = entries.length - 1; at >= 0; at--) {
    const entry = entries[at] as Entry;
    if (entry.op === "erase") continue;
    if (entry.key === undefined) puts.push(entry);
    else if (seen.size < seen.add(entry.key).size) (entry.op === "delete" ? deletes : puts).push(entry);
  }
  return { puts: puts.reverse(), deletes };
}

/**
 * The key itself, or its hash if a store could not hold or index it: a key with a NUL, or one over the API's
 * limit, which another program can write. A key that looks like such a hash is hashed too, so that no two
 * collide.
 */
export function storedKey(key: string): string {
  const fits = key.length <= LIMITS.keyBytes / 3 || Buffer.byteLength(key) <= LIMITS.keyBytes;
  if (fits && !key.includes("\0") && !key.startsWith(HASHED)) return key;
  return HASHED + createHash("sha256").update(key).digest("hex");
}

/** A key or a stream's name for a SQL row: its stored form, and its original bytes if the stored form is a hash. */
export function storedName(name: string | undefined): [string | null, Buffer | null] {
  if (name === undefined) return [null, null];
  const stored = storedKey(name);
  return [stored, stored === name ? null : Buffer.from(name)];
}

/** For a SQL column: PostgreSQL refuses a NUL in text, and SQLite's readers stop at it. */
export function storedText(text: string | undefined): string | null {
  if (text === undefined) return null;
  return text.includes("\0") ? text.replaceAll("\0", "\uFFFD") : text;
}

/**
 * For an UPDATE that erases rows. A row with a value is erased even if it has `erased_by`, which an earlier release
 * leaves in place when a key gets a new entry.
 */
export function erasableRows(keepsHistory: boolean): string {
  return keepsHistory
    ? "op <> 'erase' AND (length(value) > 0 OR erased_by IS NULL AND op = 'put')"
    : "(length(value) > 0 OR erased_by IS NULL)";
}

export function isText(value: Buffer): boolean {
  return isUtf8(value) && !value.includes(0);
}
