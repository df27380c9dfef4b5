import { setImmediate as nextTurn } from "node:timers/promises";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { JournalError } from "../../journal/errors.ts";
import type {
  HoldOptions,
  IndexState,
  IndexStore,
  Intent,
  NextState,
  Postings,
  PostingsRange,
  ReleaseOptions,
  SecondaryId,
  StateOptions,
  StreamHead,
} from "../../journal/index/index-store.ts";
import type { Abortable } from "../../journal/log.ts";
import { isSameState, type SinkState } from "../../journal/replay/sink.ts";
import {
  addColumn,
  hasColumn,
  inodeOf,
  inTransaction,
  openSqlite,
  prepareAll,
  type SqliteDatabase,
  type SqliteStatement,
  storeFailure,
  withoutSync,
} from "../sqlite.ts";
import { GroupCommit } from "../sqlite-group-commit.ts";
import { scrubFile } from "../sqlite-scrub-file.ts";
import { eraseOffsets, type RowChanges, type TermRows } from "./erase-offsets.ts";
import {
  collectOffsets,
  encodeOffsets,
  type Fields,
  intentFields,
  parsed,
  stateFields,
  stateOf,
  stateTerm,
  streamHeadOf,
  versionIn,
} from "./index-format.ts";

// Names are stored as blobs, because the driver truncates text at a NUL.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS journal_index (
    id INTEGER PRIMARY KEY, format INTEGER NOT NULL, journal TEXT NOT NULL, generation INTEGER NOT NULL,
    position INTEGER NOT NULL, rebuild TEXT NOT NULL, hasStreams INTEGER NOT NULL, wholeFrom INTEGER NOT NULL
  ) STRICT;
  CREATE TABLE IF NOT EXISTS journal_index_heads (
    stream BLOB PRIMARY KEY, generation INTEGER NOT NULL, version INTEGER NOT NULL, inferred INTEGER,
    commitId TEXT, intent TEXT
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS journal_index_offsets (
    generation INTEGER NOT NULL, term BLOB NOT NULL, last INTEGER NOT NULL, offsets TEXT NOT NULL,
    PRIMARY KEY (generation, term, last)
  ) STRICT, WITHOUT ROWID`;

const ROWS_PER_SWEEP = 5000;
const ROWS_PER_TRANSACTION = 5000;
const ROWS =
  "SELECT offsets FROM journal_index_offsets WHERE generation = ? AND term = ? AND last >= ? AND last < ?";

const STATEMENTS = {
  state: "SELECT * FROM journal_index",
  saveState: `INSERT OR REPLACE INTO journal_index
    VALUES (0, :format, :journal, :generation, :position, :rebuild, :hasStreams, :wholeFrom, :lastRecord)`,
  secondaryState: "SELECT offsets FROM journal_index_offsets WHERE generation = ? AND term = ? AND last = 0",
  saveSecondaryState: "INSERT OR REPLACE INTO journal_index_offsets VALUES (?, ?, 0, ?, NULL)",
  head: "SELECT generation, version, inferred, commitId, intent FROM journal_index_heads WHERE stream = ?",
  hold: `INSERT INTO journal_index_heads VALUES (?1, ?2, 0, NULL, ?3, ?4)
    ON CONFLICT DO UPDATE SET generation = ?2, commitId = ?3, intent = ?4`,
  holdExpected: `UPDATE journal_index_heads SET commitId = ?3, intent = ?4
    WHERE stream = ?1 AND generation = ?2 AND version = ?5 AND commitId IS NULL AND inferred IS NULL`,
  release: `UPDATE journal_index_heads
    SET commitId = NULL, intent = NULL, version = coalesce(?3, version), inferred = iif(?3 IS NULL, inferred, NULL)
    WHERE stream = ?1 AND commitId = ?2 AND version <= coalesce(?3, version)
      AND generation <= coalesce(?4, generation)`,
  advance: `INSERT INTO journal_index_heads VALUES (?1, ?2, ?3, 1, NULL, NULL)
    ON CONFLICT DO UPDATE SET generation = ?2, version = ?3, inferred = 1 WHERE (generation, version) < (?2, ?3)`,
  // One call inserts all the rows, since a call into the driver costs more than a row does.
  addOffsets: `INSERT OR REPLACE INTO journal_index_offsets
    SELECT ?1, unhex(substr(value, 1, instr(value, ' ') - 1)), CAST(substr(value, instr(value, ' ')) AS INTEGER),
      substr(value, instr(value, '[')), nullif(CAST(substr(value, instr(value, '=') + 1) AS INTEGER), 0)
    FROM json_each(?2)`,
  version: `SELECT version FROM journal_index_offsets WHERE generation = ? AND term = ? AND last < ?
    ORDER BY last DESC LIMIT 1`,
  asc: `${ROWS} ORDER BY last LIMIT min(?, 256)`,
  desc: `${ROWS} ORDER BY last DESC LIMIT min(?, 256)`,
  secondaryTerms:
    "SELECT hex(term) AS hex FROM journal_index_offsets WHERE generation = ? AND term > ? AND term < ?",
  row: "SELECT offsets FROM journal_index_offsets WHERE generation = ? AND term = ? AND last = ?",
  putRow: "INSERT OR REPLACE INTO journal_index_offsets VALUES (?, ?, ?, ?, NULL)",
  deleteRow: "DELETE FROM journal_index_offsets WHERE generation = ? AND term = ? AND last = ?",
  sweepOffsets: `DELETE FROM journal_index_offsets WHERE (generation, term, last) IN
    (SELECT generation, term, last FROM journal_index_offsets WHERE generation < ? LIMIT ${ROWS_PER_SWEEP})`,
  sweepHeads:
    "UPDATE journal_index_heads SET generation = ?1, version = 0, inferred = 1 WHERE generation < ?1",
};

type Prepared = Record<keyof typeof STATEMENTS, SqliteStatement>;

/** The index in a SQLite file, which any number of processes on one machine can share. */
export class SqliteIndex implements IndexStore {
  readonly #path: string;
  readonly #group = new GroupCommit<Prepared>((work) => this.#write(undefined, work));
  #open: { database: SqliteDatabase; inode: number | undefined; sql?: Prepared | undefined } | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  async state(options?: StateOptions): Promise<IndexState | undefined> {
    // Reopen a file that was removed or replaced: the old connection would use a file that no other process sees.
    if (this.#open && this.#open.inode !== inodeOf(this.#path)) this.#close();
    return this.#read(options, (sql) => storedState(sql, options?.secondary));
  }

  async head(stream: string, options?: Abortable): Promise<StreamHead | undefined> {
    return this.#read(options, (sql) => storedHead(sql, stream));
  }

  async hold(stream: string, intent: Intent, options: HoldOptions): Promise<StreamHead | undefined> {
    const { generation, expected } = options;
    const fields = intentFields(intent);
    const parameters = [Buffer.from(stream), generation, fields.commitId, fields.intent];
    return this.#group.write((sql) => {
      // The usual case needs no read.
      if (expected && sql.holdExpected.run([...parameters, expected]).changes === 1)
        return { generation, version: expected, intent };
      const head = storedHead(sql, stream);
      const version = head?.version ?? 0;
      const isCurrent =
        !head || head.generation === generation || (version === 0 && head.generation < generation);
      if (head?.intent || !isCurrent || version !== (expected ?? version)) return head;
      sql.hold.run(parameters);
      return { ...head, generation, version, intent };
    }, options);
  }

  async release(
    stream: string,
    commitId: string,
    version?: number,
    options?: ReleaseOptions,
  ): Promise<boolean> {
    const parameters = [Buffer.from(stream), commitId, version ?? null, options?.generation ?? null];
    // No fsync is needed: if a power cut loses the release, the intent remains and is resolved from the log.
    return this.#group.write((sql) => sql.release.run(parameters).changes === 1, {
      signal: options?.signal,
      sync: false,
    });
  }

  async advance(stream: string, { generation, version }: StreamHead, options?: Abortable): Promise<void> {
    this.#write(options, (sql) => sql.advance.run([Buffer.from(stream), generation, version]));
  }

  async feed(
    postings: readonly Postings[],
    from: SinkState | undefined,
    to: NextState,
    options?: StateOptions,
  ): Promise<boolean> {
    const secondary = options?.secondary;
    const { generation } = secondary ?? to;
    // Sorted, so that each page of the file is written once. In parts, so that commits get the lock in between.
    const parts = postings.toSorted((a, b) => (a.term < b.term ? -1 : Number(a.term > b.term)));
    const lastPart = parts.splice(-ROWS_PER_TRANSACTION);
    const add = (sql: Prepared, part: readonly Postings[]): boolean => {
      if (!isSameState(storedState(sql, secondary), from)) return false;
      if (part.length > 0) sql.addOffsets.run([generation, packRows(part)]);
      return true;
    };
    for (let at = 0; at < parts.length; at += ROWS_PER_TRANSACTION) {
      const part = parts.slice(at, at + ROWS_PER_TRANSACTION);
      const added = this.#write(options, (sql, database) =>
        withoutSync(database, () => inTransaction(database, () => add(sql, part))),
      );
      if (!added) return false;
      await nextTurn();
    }
    return this.#write(options, (sql, database) =>
      inTransaction(database, () => {
        if (!add(sql, lastPart)) return false;
        const state = storedState(sql, secondary);
        const heads = postings.flatMap(({ head }) => head ?? []);
        for (const { stream, version } of heads) sql.advance.run([Buffer.from(stream), generation, version]);
        const hasStreams = state?.hasStreams || heads.length > 0 ? 1 : 0;
        const fields = { wholeFrom: state?.wholeFrom ?? 0, ...stateFields(to), hasStreams };
        if (!secondary) sql.saveState.run(fields);
        else sql.saveSecondaryState.run([...keyOf(secondary), JSON.stringify(fields)]);
        return true;
      }),
    );
  }

  offsets(term: string, range: PostingsRange, options?: Abortable): Promise<number[]> {
    return collectOffsets(range, async ({ generation, from, to, descending, limit }) => {
      const parameters = [generation, Buffer.from(term), from, to, limit];
      return this.#read(options, (sql) => sql[descending ? "desc" : "asc"].all(parameters) as Fields[]) ?? [];
    });
  }

  async versionBefore(
    term: string,
    { generation, offset }: { generation: number; offset: number },
    options?: Abortable,
  ): Promise<number | undefined> {
    const parameters = [generation, Buffer.from(term), offset];
    return this.#read(options, (sql) => versionIn(sql.version.get(parameters) as Fields | undefined));
  }

  async sweep(
    generation: number,
    _cursor: string | undefined,
    options?: Abortable,
  ): Promise<string | undefined> {
    return this.#write(options, (sql) => {
      if (sql.sweepOffsets.run([generation]).changes === ROWS_PER_SWEEP) return "more";
      sql.sweepHeads.run([generation]);
      return undefined;
    });
  }

  async secondaryNames(generation: number, options?: Abortable): Promise<string[]> {
    const prefix = Buffer.from(stateTerm({ name: "" }));
    const bounds = [generation, prefix, Buffer.concat([prefix, Buffer.of(0xff)])];
    const rows = this.#read(options, (sql) => sql.secondaryTerms.all(bounds) as { hex: string }[]) ?? [];
    return rows.map(({ hex }) => Buffer.from(hex, "hex").toString("utf8", prefix.length));
  }

  /** A feed checks its state in the transaction that stores its rows, so none lands late. */
  async erase(postings: readonly Postings[], generation: number, options?: Abortable): Promise<void> {
    for (const { term, offsets } of postings) {
      const rows = this.#rowsOf([generation, Buffer.from(term)], options);
      while (await eraseOffsets(offsets, rows));
      await nextTurn();
    }
  }

  async settleErasures(requests: readonly Settling[], options: Abortable): Promise<CopyStatus[]> {
    this.#run(options, () => scrubFile(this.#path));
    return requests.map(() => ({ state: "erased" }));
  }

  async close(): Promise<void> {
    this.#group.flush();
    this.#close();
  }

  #rowsOf(key: [generation: number, term: Buffer], options: Abortable | undefined): TermRows {
    const change = (sql: Prepared, changes: RowChanges): void => {
      const stored = (last: number): unknown => (sql.row.get([...key, last]) as Fields | undefined)?.offsets;
      if (changes.some(({ last, was }) => stored(last) !== was)) return;
      for (const { last, now } of changes) {
        if (now === undefined) sql.deleteRow.run([...key, last]);
        else sql.putRow.run([...key, last, now]);
      }
    };
    return {
      read: async (from, limit) =>
        this.#read(
          options,
          (sql) => sql.asc.all([...key, from, Number.MAX_SAFE_INTEGER, limit]) as Fields[],
        ) ?? [],
      change: async (changes) =>
        this.#write(options, (sql, database) => inTransaction(database, () => change(sql, changes))),
    };
  }

  #close(): void {
    this.#open?.database.close();
    this.#open = undefined;
  }

  /** `undefined` while there is no file or no table, since reading creates neither. */
  #read<T>(options: Abortable | undefined, work: (sql: Prepared) => T): T | undefined {
    return this.#run(options, () => {
      if (!this.#open && inodeOf(this.#path) === undefined) return undefined;
      const open = this.#connect();
      if (!open.sql && countTables(open.database) === 0) return undefined;
      return work(this.#statements());
    });
  }

  #write<T>(options: Abortable | undefined, work: (sql: Prepared, database: SqliteDatabase) => T): T {
    return this.#run(options, () => work(this.#statements(), this.#connect().database));
  }

  #connect(): { database: SqliteDatabase; sql?: Prepared | undefined } {
    this.#open ??= { database: openSqlite(this.#path), inode: inodeOf(this.#path) };
    return this.#open;
  }

  #statements(): Prepared {
    const open = this.#connect();
    if (open.sql) return open.sql;
    const { database } = open;
    if (countTables(database) < 3 || !hasColumn(database, "journal_index", "lastRecord"))
      inTransaction(database, () => createTables(database));
    open.sql = prepareAll(database, STATEMENTS);
    return open.sql;
  }

  #run<T>(options: Abortable | undefined, work: () => T): T {
    options?.signal?.throwIfAborted();
    try {
      return work();
    } catch (cause) {
      // The tables may have been dropped.
      if (this.#open && !(cause instanceof JournalError)) this.#open.sql = undefined;
      throw storeFailure("The index", "JOURNAL_INDEX", cause, this.#path);
    }
  }
}

/** For `addOffsets`: a JSON array with `"<term in hex> <last offset>=<version or 0><offsets>"` for each row. */
function packRows(postings: readonly Postings[]): string {
  const rows = postings.map(
    ({ term, offsets, head }) =>
      `"${Buffer.from(term).toString("hex")} ${offsets.at(-1)}=${head?.version ?? 0}${encodeOffsets(offsets)}"`,
  );
  return `[${rows.join(",")}]`;
}

function countTables(database: SqliteDatabase): number {
  const names = "'journal_index', 'journal_index_heads', 'journal_index_offsets'";
  return database.prepare(`SELECT 1 FROM sqlite_schema WHERE name IN (${names})`).all().length;
}

/** If any table is missing, this also resets the position, so that the index is rebuilt. */
function createTables(database: SqliteDatabase): void {
  if (countTables(database) < 3) database.exec(`${SCHEMA}; DELETE FROM journal_index WHERE format = 1`);
  addColumn(database, "journal_index", "lastRecord", "TEXT");
  addColumn(database, "journal_index_offsets", "version", "INTEGER");
}

function storedState(sql: Prepared, secondary: SecondaryId | undefined): IndexState | undefined {
  const row = (secondary ? sql.secondaryState.get(keyOf(secondary)) : sql.state.get([])) as
    | Fields
    | undefined;
  return row && stateOf(secondary ? parsed(row, "offsets") : row);
}

function keyOf(secondary: SecondaryId): [number, Buffer] {
  return [secondary.generation, Buffer.from(stateTerm(secondary))];
}

function storedHead(sql: Prepared, stream: string): StreamHead | undefined {
  const row = sql.head.get([Buffer.from(stream)]) as Fields | undefined;
  return row && streamHeadOf(row);
}
