import { openSqlite } from "./sqlite.ts";
import { type ScrubOptions, scrub } from "./sqlite-scrub.ts";

/** On a connection of its own, which is in no transaction and waits for the write lock. */
export function scrubFile(path: string, options?: ScrubOptions): void {
  const database = openSqlite(path);
  try {
    scrub(database, options);
  } finally {
    database.close();
  }
}
