// The SQLite sink's table, and what its users may have added to it.
import { messageOf } from "../../journal/errors.ts";
import {
  blockedMigrationError,
  blockedRebuildError,
  foreignTableError,
  otherKindError,
} from "./projection.ts";
import type { SqliteTransaction } from "./sqlite-projection.ts";

const VALUE_AS_JSON = "THEN CAST(value AS TEXT) END";
const EITHER_AS_JSON = "THEN coalesce(json_override, CAST(value AS TEXT)) END";

const STREAM_COLUMNS = ["stream TEXT", "version INTEGER", "stream_bytes BLOB"];

/** `json` is a virtual column over the value's own text, so it takes no space and rounds no number. */
const columnsOf = (keepsHistory: boolean): string => `(
  log_offset INTEGER PRIMARY KEY,
  key TEXT,
  key_bytes BLOB,
  committed_at INTEGER NOT NULL,
  issuer TEXT,
  subject TEXT,
  client_id TEXT,
  content_type TEXT,
  traceparent TEXT,
  is_text INTEGER NOT NULL,
  value BLOB NOT NULL,
  json TEXT AS (CASE WHEN is_text AND json_valid(CAST(value AS TEXT)) ${VALUE_AS_JSON}),
  ${STREAM_COLUMNS.join(", ")},
  actor_subject TEXT,
  erased_by INTEGER${keepsHistory ? ", op TEXT NOT NULL" : ""}
)`;

export interface TableTraits {
  /** Whether the sink's own index on `key` is there. */
  readonly isKeyed: 0 | 1;
  /** Whether REPLACE could delete a row besides the key's own: through a unique index, or a cascade. */
  readonly isGuarded: 0 | 1;
  readonly hasOverride: 0 | 1;
  readonly hasStreams: 0 | 1;
  readonly hasActor: 0 | 1;
  readonly hasErasedBy: 0 | 1;
}

/** Its parameter is the table's name. */
export const TABLE_TRAITS = `SELECT
  EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE name = ?1 || ' by key') AS isKeyed,
  EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE "unique" AND name != ?1 || ' by key') OR EXISTS (
    SELECT 1 FROM sqlite_schema AS child, pragma_foreign_key_list(child.name) AS link
    WHERE child.type = 'table' AND lower(link."table") = ?1 AND lower(link."to") = 'key') AS isGuarded,
  EXISTS (SELECT 1 FROM pragma_table_info(?1) WHERE name = 'json_override') AS hasOverride,
  EXISTS (SELECT 1 FROM pragma_table_info(?1) WHERE name = 'stream_bytes') AS hasStreams,
  EXISTS (SELECT 1 FROM pragma_table_info(?1) WHERE name = 'actor_subject') AS hasActor,
  EXISTS (SELECT 1 FROM pragma_table_info(?1) WHERE name = 'erased_by') AS hasErasedBy`;

export function emptyTable(
  transaction: SqliteTransaction,
  table: string,
  isNew: boolean,
  keepsHistory: boolean,
): void {
  transaction.exec(`CREATE TABLE IF NOT EXISTS "${table}" ${columnsOf(keepsHistory)}`);
  if (
    keepsHistory &&
    !transaction.prepare("SELECT 1 FROM pragma_table_info(?) WHERE name = 'op'").get([table])
  )
    throw otherKindError(table, false);
  if (isNew && transaction.prepare(`SELECT 1 FROM "${table}" LIMIT 1`).get()) throw foreignTableError(table);
  try {
    transaction.exec(`DROP INDEX IF EXISTS "${table} by key"; DELETE FROM "${table}"`);
  } catch (cause) {
    throw /foreign key/i.test(messageOf(cause)) ? blockedRebuildError(table, messageOf(cause)) : cause;
  }
}

export function addStreamColumns(transaction: SqliteTransaction, table: string): void {
  try {
    for (const column of STREAM_COLUMNS) transaction.exec(`ALTER TABLE "${table}" ADD COLUMN ${column}`);
  } catch (cause) {
    throw /duplicate column/.test(messageOf(cause))
      ? blockedMigrationError(table, STREAM_COLUMNS, cause)
      : cause;
  }
}

export function addErasedBy(transaction: SqliteTransaction, table: string): void {
  transaction.exec(`ALTER TABLE "${table}" ADD COLUMN erased_by INTEGER`);
}

/** Creating the index after a load is three times as fast as maintaining it through a million random inserts. */
export function indexKeys(transaction: SqliteTransaction, table: string, keepsHistory: boolean): void {
  transaction.exec(
    `CREATE ${keepsHistory ? "" : "UNIQUE"} INDEX IF NOT EXISTS "${table} by key" ON "${table}" (key)`,
  );
}

/**
 * Adds the column `json_override`, which `json` then prefers. SQLite cannot alter a generated column, and
 * dropping it would drop the users' indexes and views. So this edits the schema's text, which SQLite's manual
 * allows for a change that affects no stored row or index entry.
 */
export function addJsonOverride(transaction: SqliteTransaction, table: string): void {
  transaction.exec(`ALTER TABLE "${table}" ADD COLUMN json_override TEXT`);
  const [[version]] = transaction.prepare("PRAGMA schema_version").raw().all() as [[number]];
  try {
    transaction.exec(`PRAGMA writable_schema = ON;
      UPDATE sqlite_schema SET sql = replace(sql, '${VALUE_AS_JSON}', '${EITHER_AS_JSON}')
      WHERE type = 'table' AND name = '${table}';
      PRAGMA schema_version = ${version + 1}`);
  } finally {
    transaction.exec("PRAGMA writable_schema = RESET");
  }
}
