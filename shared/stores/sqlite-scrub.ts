// Removes from a SQLite database's files what its tables no longer hold.
//
// `secure_delete`, which `openSqlite` sets, zeroes deleted rows and freed pages. It misses the WAL, and the copies of
// rows that SQLite leaves in a page's unused middle when it moves them to another page. Only VACUUM removes those, by
// writing the whole file anew. So this zeroes them itself, by https://www.sqlite.org/fileformat2.html#b_tree_pages.
import { UnavailableError } from "../journal/errors.ts";
import {
  inTransaction,
  markSecurelyDeleted,
  pragma,
  prepareAll,
  type SqliteDatabase,
  type SqliteStatement,
  wasSecurelyDeleted,
} from "./sqlite.ts";

const [TABLE_INTERIOR, INDEX_LEAF, TABLE_LEAF] = [5, 10, 13];
/** SQLite spreads the rows of three neighbouring pages over at most five. */
const REBALANCED_NEIGHBOURS = 4;
/** Writers wait for as long as a checkpoint does. */
const CHECKPOINT_WAIT_MS = 250;
const ZEROS = Buffer.alloc(65_536);

const SQL = {
  trees: "SELECT name, tbl_name FROM sqlite_schema WHERE rootpage > 0",
  tree: `
    SELECT pageno, data FROM dbstat CROSS JOIN sqlite_dbpage ON pgno = pageno
    WHERE name = ?1 AND pagetype IN ('internal', 'leaf')`,
  read: "SELECT data FROM sqlite_dbpage WHERE pgno = ?1",
  write: "UPDATE sqlite_dbpage SET data = ?2 WHERE pgno = ?1",
  root: "SELECT rootpage FROM sqlite_schema WHERE name = ?1",
};

export interface ScrubOptions {
  /** The tables from which something was erased. By default, all. Leave out one that `wipeAround` keeps clean. */
  readonly tables?: readonly string[] | undefined;
}

/**
 * Afterwards, neither the database's file nor its WAL holds anything that was deleted from the tables or overwritten.
 * Call it outside a transaction. It reads every page of the tables while other writers wait, and rewrites a file from
 * an earlier release once. `UnavailableError` means that a reader still needs the WAL, so call it again later.
 */
export function scrub(database: SqliteDatabase, { tables }: ScrubOptions = {}): void {
  const pages = new SqlitePages(database);
  // Before the slow part too, so that a reader that stays does not have it repeated.
  emptyWal(database);
  if (wasSecurelyDeleted(database)) inTransaction(database, () => pages.wipeTables(tables));
  else {
    // This driver would build the new file in memory.
    database.exec("PRAGMA temp_store = FILE; VACUUM; PRAGMA temp_store = DEFAULT");
    inTransaction(database, () => {
      pages.wipeTables(undefined);
      markSecurelyDeleted(database);
    });
  }
  emptyWal(database);
}

function emptyWal(database: SqliteDatabase): void {
  const timeout = pragma(database, "busy_timeout");
  database.exec(`PRAGMA busy_timeout = ${CHECKPOINT_WAIT_MS}`);
  try {
    if (pragma(database, "wal_checkpoint(TRUNCATE)") === 0) return;
  } finally {
    database.exec(`PRAGMA busy_timeout = ${timeout}`);
  }
  throw new UnavailableError(
    "Another connection is in a transaction on the SQLite file, so its write-ahead log cannot be emptied yet.",
  );
}

/** Zeroes the unused middle of pages. Call its methods in a write transaction. */
export class SqlitePages {
  readonly #statements: Record<keyof typeof SQL, SqliteStatement>;

  constructor(database: SqliteDatabase) {
    this.#statements = prepareAll(database, SQL);
  }

  /** With their indexes. */
  wipeTables(tables: ScrubOptions["tables"]): void {
    const stale: number[] = [];
    for (const [tree, table] of this.#statements.trees.raw().all([]) as [string, string][]) {
      if (tables && !tables.includes(table)) continue;
      for (const row of this.#statements.tree.raw().iterate([tree])) {
        const [number, data] = row as [number, ArrayBuffer];
        if (!isZero(unusedPartOf(Buffer.from(data)))) stale.push(number);
      }
    }
    for (const number of stale) this.#wipe(number);
  }

  /** Wipes each page of a rowid table that a change to this row can have rebalanced. */
  wipeAround(table: string, rowid: number): void {
    let level = [this.#value<number>("root", table)];
    for (let holder = 0; this.#read(level[holder] as number)[0] === TABLE_INTERIOR; ) {
      // An interior page has dozens of children, so the next one on each side is enough.
      const children = level
        .slice(Math.max(0, holder - 1), holder + 2)
        .map((number) => ({ page: this.#read(number), isHolder: number === level[holder] }));
      level = [];
      for (const { page, isHolder } of children) {
        if (isHolder) holder = level.length + childIndexOf(page, rowid);
        level.push(...childrenOf(page));
      }
      const first = Math.max(0, holder - REBALANCED_NEIGHBOURS);
      level = level.slice(first, holder + REBALANCED_NEIGHBOURS + 1);
      holder -= first;
    }
    for (const number of level) this.#wipe(number);
  }

  #wipe(number: number): void {
    const page = this.#read(number);
    const unused = unusedPartOf(page);
    if (isZero(unused)) return;
    unused.fill(0);
    this.#statements.write.run([number, page]);
  }

  #read(number: number): Buffer {
    return Buffer.from(this.#value<ArrayBuffer>("read", number));
  }

  #value<T>(name: keyof typeof SQL, parameter: unknown): T {
    return (this.#statements[name].raw().all([parameter]) as [[T]])[0][0];
  }
}

/** Between a b-tree page's cell pointers and its cells. */
function unusedPartOf(page: Buffer): Buffer {
  const isLeaf = page[0] === TABLE_LEAF || page[0] === INDEX_LEAF;
  return page.subarray((isLeaf ? 8 : 12) + 2 * page.readUInt16BE(3), page.readUInt16BE(5) || 65_536);
}

function isZero(bytes: Buffer): boolean {
  return ZEROS.compare(bytes, 0, bytes.length, 0, bytes.length) === 0;
}

function childrenOf(page: Buffer): number[] {
  const children: number[] = [];
  for (let cell = 0; cell < page.readUInt16BE(3); cell++)
    children.push(page.readUInt32BE(cellAt(page, cell)));
  return [...children, page.readUInt32BE(8)];
}

/** A cell is a child's page number, then the highest rowid in that child as a varint. */
function childIndexOf(page: Buffer, rowid: number): number {
  const count = page.readUInt16BE(3);
  for (let cell = 0; cell < count; cell++) {
    let highest = 0;
    for (let at = cellAt(page, cell) + 4, byte = 0x80; byte >= 0x80; at++) {
      byte = page[at] as number;
      highest = highest * 0x80 + (byte & 0x7f);
    }
    if (rowid <= highest) return cell;
  }
  return count;
}

function cellAt(interiorPage: Buffer, cell: number): number {
  return interiorPage.readUInt16BE(12 + 2 * cell);
}
