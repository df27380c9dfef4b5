// What the built-in sinks share: which entries of a batch count, and how any key fits any store.
import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import { LIMITS } from "../../journal/limits.ts";
import type { Entry } from "../../journal/record.ts";

const HASHED = "journal-sha256:";

export interface Changes {
  /** The newest entry of each key that the batch leaves live, and each keyless entry, in order. */
  readonly puts: Entry[];
  readonly deletes: (Entry & { key: string })[];
}

export function changesOf(entries: readonly Entry[]): Changes {
  const { puts, deletes }: Changes = { puts: [], deletes: [] };
  const seen = new Set<string>();
  for (let at = entries.length - 1; at >= 0; at--) {
    const entry = entries[at] as Entry;
    if (entry.key === undefined) puts.push(entry);
    else if (seen.size < seen.add(entry.key).size) (entry.op === "delete" ? deletes : puts).push(entry);
  }
  return { puts: puts.reverse(), deletes };
}

/**
 * The key itself, or its hash if a store could not hold or index it: one with a NUL, or a longer one than
 * the API takes, which another program can write. So is one that looks like a hash, so that no two collide.
 */
export function storedKey(key: string): string {
  const fits = key.length <= LIMITS.keyBytes / 3 || Buffer.byteLength(key) <= LIMITS.keyBytes;
  if (fits && !key.includes("\0") && !key.startsWith(HASHED)) return key;
  return HASHED + createHash("sha256").update(key).digest("hex");
}

/** A key or a stream's name for a SQL row: as it is stored, and its bytes if that is not the name itself. */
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

export function isText(value: Buffer): boolean {
  return isUtf8(value) && !value.includes(0);
}
