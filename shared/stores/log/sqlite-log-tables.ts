// The embedded log's tables, format 1.
import { randomUUID } from "node:crypto";
import { InvalidVersionError } from "../../journal/errors.ts";
import { CLOCK_SPREAD_MS } from "../../journal/limits.ts";
import type { LogState, RawRecord, RecordHeaders, Rewrite, StoredRecord } from "../../journal/log.ts";
import {
  inTransaction,
  isCorrupt,
  prepareAll,
  type SqliteDatabase,
  type SqliteStatement,
} from "../sqlite.ts";
import { SqlitePages } from "../sqlite-scrub.ts";
import type { WrittenBatch } from "./tickets.ts";

const FORMAT = 1;
/** As on Kafka. A later retry finds its commit by searching the log. */
const PRODUCER_MEMORY_MS = 24 * 60 * 60 * 1000;

const SCHEMA = `
  CREATE TABLE journal_log (format INTEGER NOT NULL, id TEXT NOT NULL, start INTEGER NOT NULL, tail INTEGER NOT NULL);
  CREATE TABLE journal_records (
    "offset" INTEGER PRIMARY KEY, timestamp INTEGER NOT NULL, key TEXT, headers TEXT NOT NULL, value BLOB);
  CREATE TABLE journal_producers (id TEXT PRIMARY KEY, used_at INTEGER NOT NULL, batches TEXT NOT NULL) WITHOUT ROWID;`;

const SQL = {
  state: "SELECT id, start, tail FROM journal_log",
  advance: "UPDATE journal_log SET tail = tail + ?1 RETURNING tail - ?1",
  // One call inserts a whole batch, since a call into the driver costs more than a row does.
  insert: `
    INSERT INTO journal_records
    SELECT ?1 + row.key, ifnull(row.value ->> 4, ?2), row.value ->> 0, row.value ->> 1,
           CASE row.value ->> 3 WHEN 0 THEN x'' ELSE substr(?4, row.value ->> 2, row.value ->> 3) END
    FROM json_each(?3) AS row`,
  pageEnd: `
    SELECT "offset" FROM (
      SELECT "offset", sum(length(headers) + ifnull(length(value), 0)) OVER (ORDER BY "offset") AS bytes
      FROM journal_records WHERE "offset" >= ?1 AND "offset" < ?2)
    WHERE bytes > ?3 AND "offset" > ?1 LIMIT 1`,
  records: `SELECT * FROM journal_records WHERE "offset" >= ?1 AND "offset" < ?2 ORDER BY "offset"`,
  record: `SELECT * FROM journal_records WHERE "offset" = ?1`,
  offsetAt: `
    SELECT ifnull(
      (SELECT "offset" FROM journal_records WHERE "offset" >= ?2 AND timestamp >= ?1 ORDER BY "offset" LIMIT 1), tail)
    FROM journal_log`,
  timestamp: `SELECT timestamp FROM journal_records WHERE "offset" = ?1`,
  rewrite: `UPDATE journal_records SET headers = ?2, value = unhex(?3) WHERE "offset" = ?1`,
  deleteRecords: `DELETE FROM journal_records WHERE "offset" < ?1`,
  moveStart: "UPDATE journal_log SET start = max(start, ?1)",
  batches: "SELECT batches FROM journal_producers WHERE id = ?1",
  remember: "INSERT OR REPLACE INTO journal_producers VALUES (?1, ?2, ?3)",
  forget: "DELETE FROM journal_producers WHERE used_at < ?1",
};

type RecordRow = [
  offset: number,
  timestamp: number,
  key: string | null,
  headers: string,
  value: ArrayBuffer | null,
];

export class LogTables {
  readonly #statements: Record<keyof typeof SQL, SqliteStatement>;
  /** Appends move no rows between pages. Every other change wipes after itself, so no erasure reads the whole table. */
  readonly #pages: SqlitePages;

  constructor(database: SqliteDatabase, path: string) {
    const format =
      formatOf(database) ?? inTransaction(database, () => formatOf(database) ?? create(database));
    if (format !== FORMAT) {
      throw new InvalidVersionError(
        `${path} has log format ${format}, and this release reads format ${FORMAT}. Upgrade serverless-journal.`,
      );
    }
    this.#statements = prepareAll(database, SQL);
    this.#pages = new SqlitePages(database);
  }

  state(): LogState {
    const [id, start, tail] = this.#rows<[string, number, number]>("state")[0] as [string, number, number];
    return { id, start, tail };
  }

  /** Returns the first record's offset. */
  append(records: readonly RawRecord[], timestamps?: readonly number[]): number {
    const offset = this.#value<number>("advance", records.length) as number;
    const values: Buffer[] = [];
    let at = 1;
    let headers: RecordHeaders | undefined;
    let headersJson = "";
    const rows = records.map((record, index) => {
      if (record.headers !== headers) headersJson = JSON.stringify(record.headers);
      headers = record.headers;
      if (record.value) values.push(record.value);
      const row = [record.key, headersJson, at, record.value?.length];
      if (timestamps) row.push(timestamps[index]);
      at += record.value?.length ?? 0;
      return row;
    });
    this.#statements.insert.run([offset, Date.now(), JSON.stringify(rows), Buffer.concat(values)]);
    return offset;
  }

  /** Up to the first row that is missing or damaged, since this log has no gaps. */
  records(from: number, limit: number, maxBytes: number): StoredRecord[] {
    const records: StoredRecord[] = [];
    // Neighbours mostly share their headers, also across a tombstone, which has its own.
    let last = { json: "{}", headers: headersOf("{}") };
    let earlier = last;
    for (const [offset, timestamp, key, json, value] of this.#recordRows(from, limit, maxBytes)) {
      if (json !== last.json)
        [last, earlier] = [json === earlier.json ? earlier : { json, headers: headersOf(json) }, last];
      const { headers } = last;
      const isWhole = typeof timestamp === "number" && typeof value !== "number";
      if (offset !== from + records.length || !headers || !isWhole) break;
      records.push({ offset, timestamp, key, headers, value: value === null ? null : Buffer.from(value) });
    }
    return records;
  }

  /** An index on the time would slow every append. A binary search is as good, unless the clock went far back. */
  offsetAt(timestamp: number): number {
    let { start: low, tail: high } = this.state();
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if ((this.#value<number>("timestamp", middle) ?? Infinity) < timestamp - CLOCK_SPREAD_MS) low = middle;
      else high = middle;
    }
    return this.#value<number>("offsetAt", timestamp, low) as number;
  }

  trim(before: number): void {
    this.#statements.deleteRecords.run([before]);
    this.#statements.moveStart.run([before]);
    this.#pages.wipeAround("journal_records", before);
  }

  /** False if the row is missing or damaged. */
  rewrite(offset: number, change: Rewrite): boolean {
    const [record] = this.records(offset, 1, 0);
    if (!record) return false;
    const changed = change(record);
    if (changed === record) return true;
    // In hex, since the driver binds an empty buffer as null.
    const value = changed.value?.toString("hex") ?? null;
    this.#statements.rewrite.run([offset, JSON.stringify(changed.headers), value]);
    this.#pages.wipeAround("journal_records", offset);
    return true;
  }

  batchesOf(producerId: string): WrittenBatch[] {
    return JSON.parse(this.#value<string>("batches", producerId) ?? "[]");
  }

  remember(producerId: string, batches: readonly WrittenBatch[]): void {
    if (batches.length === 1) this.#statements.forget.run([Date.now() - PRODUCER_MEMORY_MS]);
    this.#statements.remember.run([producerId, Date.now(), JSON.stringify(batches)]);
  }

  /** SQLite fails a whole query for one damaged page of its file, so the range shrinks until it ends before that. */
  #recordRows(from: number, limit: number, maxBytes: number): RecordRow[] {
    for (let count = limit; count > 0; count = Math.floor(count / 2)) {
      try {
        // SQLite finds a range's end by reading the next row, which may be the damaged one.
        if (count === 1) return this.#rows("record", from);
        const end = this.#value<number>("pageEnd", from, from + count, maxBytes) ?? from + count;
        return this.#rows("records", from, end);
      } catch (error) {
        if (!isCorrupt(error)) throw error;
      }
    }
    return [];
  }

  #rows<Row>(name: keyof typeof SQL, ...parameters: unknown[]): Row[] {
    return this.#statements[name].raw().all(parameters) as Row[];
  }

  #value<T>(name: keyof typeof SQL, ...parameters: unknown[]): T | undefined {
    return this.#rows<[T]>(name, ...parameters)[0]?.[0];
  }
}

function headersOf(json: string): RecordHeaders | undefined {
  try {
    const headers = JSON.parse(json);
    if (typeof headers !== "object" || Array.isArray(headers)) return undefined;
    for (const name in headers) if (typeof headers[name] !== "string") return undefined;
    return headers ?? undefined;
  } catch {
    return undefined;
  }
}

function formatOf(database: SqliteDatabase): number | undefined {
  if (database.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'journal_log'").all().length === 0) {
    return undefined;
  }
  return (database.prepare("SELECT format FROM journal_log").all()[0] as { format: number }).format;
}

function create(database: SqliteDatabase): number {
  database.exec(SCHEMA);
  database.prepare("INSERT INTO journal_log VALUES (?, ?, 0, 0)").run([FORMAT, randomUUID()]);
  return FORMAT;
}
