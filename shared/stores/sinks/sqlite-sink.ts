import type { Entry } from "../../journal/record.ts";
import type { Sink } from "../../journal/replay/sink.ts";
import type { SqliteStatement } from "../sqlite.ts";
import { withoutRepeatedNames } from "./repeated-names.ts";
import { changesOf, erasableRows, isText, storedKey, storedName, storedText } from "./rows.ts";
import { SqliteTables, type SqliteTransaction } from "./sqlite-projection.ts";
import {
  addErasedBy,
  addJsonOverride,
  addStreamColumns,
  emptyTable,
  indexKeys,
  TABLE_TRAITS,
  type TableTraits,
} from "./sqlite-table.ts";

/** A call into the driver costs about as much as a row, so rows go in many at a time. */
const ROWS_PER_INSERT = 50;
const ORIGIN = ["issuer", "subject", "client_id", "content_type", "traceparent"];
const CONTENT = ["log_offset", "key", "key_bytes", "committed_at", "is_text", "value"];
const STREAM = ["stream", "stream_bytes", "version"];

/** Statements for one row, for many, for many with the same origin, and for one with `json_override`. */
type Inserts = Record<"one" | "mixed" | "sameOrigin" | "overridden", string>;

/** The columns that only some batches fill, and that a table of an earlier release may lack. */
type Extras = Record<"withStreams" | "withActors" | "withErased", boolean>;

/** `table` is a plain identifier. */
export function sqliteSink(path: string, table: string, keepsHistory = false): Sink {
  const statements = new WeakMap<SqliteTransaction, Map<string, SqliteStatement>>();
  const insertsByTraits = new Map<string, Inserts>();
  const remove = `DELETE FROM "${table}" WHERE key = ?`;

  /** Pass the statement's parameters as one array: libsql reads a lone Buffer as named parameters. */
  function prepared(transaction: SqliteTransaction, sql: string): SqliteStatement {
    const cache = statements.get(transaction) ?? new Map<string, SqliteStatement>();
    const statement = cache.get(sql) ?? transaction.prepare(sql);
    statements.set(transaction, cache.set(sql, statement));
    return statement;
  }

  function traitsOf(transaction: SqliteTransaction): TableTraits {
    return prepared(transaction, TABLE_TRAITS).all([table])[0] as TableTraits;
  }

  /** Inspects the table in each transaction, since a user can add an index at any time. */
  function currentInserts(transaction: SqliteTransaction, needsOverride: boolean, extras: Extras): Inserts {
    const { withStreams, withActors, withErased } = extras;
    let traits = traitsOf(transaction);
    if (needsOverride && !traits.hasOverride) {
      addJsonOverride(transaction, table);
      traits = { ...traits, hasOverride: 1 };
    }
    if (withStreams && !traits.hasStreams) addStreamColumns(transaction, table);
    if (withActors && !traits.hasActor)
      transaction.exec(`ALTER TABLE "${table}" ADD COLUMN actor_subject TEXT`);
    if (withErased && !traits.hasErasedBy) addErasedBy(transaction, table);
    const name = JSON.stringify([traits, extras]);
    const inserts = insertsByTraits.get(name) ?? insertsFor(table, traits, extras, keepsHistory);
    insertsByTraits.set(name, inserts);
    return inserts;
  }

  return new SqliteTables(path, {
    name: table,
    keepsHistory,
    includeErased: true,
    erasesByOffset: true,
    erase({ by, offsets }, transaction) {
      const { hasErasedBy, hasOverride } = traitsOf(transaction);
      if (!hasErasedBy) addErasedBy(transaction, table);
      const erase = `UPDATE "${table}" SET value = x'', is_text = 1, erased_by = ? ${hasOverride ? ", json_override = NULL" : ""}
        WHERE log_offset IN (SELECT value FROM json_each(?)) AND ${erasableRows(keepsHistory)}`;
      prepared(transaction, erase).run([by, JSON.stringify(offsets)]);
    },
    reset: (transaction, isNew) => emptyTable(transaction, table, isNew, keepsHistory),
    index: (transaction) => indexKeys(transaction, table, keepsHistory),
    apply(entries, transaction) {
      const { puts, deletes } = changesOf(entries, keepsHistory);
      const overrides = puts.map(({ value }) => withoutRepeatedNames(value));
      const someOverride = overrides.some((json) => json !== undefined);
      const withStreams = puts.some(({ stream }) => stream !== undefined);
      const withActors = puts.some(({ principal }) => principal?.actor !== undefined);
      const withErased = puts.some(({ erased }) => erased !== undefined);
      const { one, mixed, sameOrigin, overridden } = currentInserts(transaction, someOverride, {
        withStreams,
        withActors,
        withErased,
      });
      for (const { key } of deletes) prepared(transaction, remove).run([storedKey(key)]);
      for (let at = 0; at < puts.length; ) {
        const end = at + ROWS_PER_INSERT;
        const many = end <= puts.length && !(someOverride && overrides.slice(at, end).some(Boolean));
        const rows = puts.slice(at, many ? end : at + 1);
        const shareOrigin = rows.every((row) => hasSameOrigin(row, rows[0] as Entry));
        const parameters: unknown[] = [];
        for (const row of rows) {
          if (!shareOrigin || row === rows[0]) addOrigin(parameters, row);
          addContent(parameters, row);
          if (withStreams) parameters.push(...storedName(row.stream), row.version ?? null);
          if (withActors) parameters.push(storedText(row.principal?.actor));
          if (withErased) parameters.push(row.erased?.by ?? null);
          if (keepsHistory) parameters.push(row.op ?? "put");
        }
        if (overrides[at]) parameters.push(overrides[at]);
        const sql = many ? (shareOrigin ? sameOrigin : mixed) : overrides[at] ? overridden : one;
        prepared(transaction, sql).run(parameters);
        at += rows.length;
      }
    },
  });
}

/**
 * REPLACE is faster, and fires users' insert triggers for every entry. But it deletes every conflicting row, so
 * a table with other constraints gets an upsert. `key` lacks its index only while a snapshot loads, and then no
 * key repeats.
 */
function insertsFor(
  table: string,
  { isKeyed, isGuarded, hasOverride, hasActor, hasErasedBy }: TableTraits,
  { withStreams, withActors, withErased }: Extras,
  keepsHistory: boolean,
): Inserts {
  const content = [
    ...CONTENT,
    ...(withStreams ? STREAM : []),
    ...(withActors ? ["actor_subject"] : []),
    ...(withErased ? ["erased_by"] : []),
    ...(keepsHistory ? ["op"] : []),
  ];
  const columns = [...ORIGIN, ...content];
  // Columns that the new entry lacks must not keep the values of the key's previous entry.
  const updates = [
    ...columns,
    ...(hasOverride ? ["json_override"] : []),
    ...(hasActor && !withActors ? ["actor_subject"] : []),
    ...(hasErasedBy && !withErased ? ["erased_by"] : []),
  ]
    .filter((column) => column !== "key")
    .map((column) => `${column} = excluded.${column}`);
  const upsert = isGuarded && isKeyed && !keepsHistory ? `ON CONFLICT (key) DO UPDATE SET ${updates}` : "";
  const insert = (rows: number, origin: string, more: string[] = []): string =>
    `INSERT ${isGuarded ? "" : "OR REPLACE"} INTO "${table}" (${[...columns, ...more]})
     VALUES ${Array(rows).fill(`(${origin},${[...content, ...more].fill("?")})`)} ${upsert}`;
  return {
    one: insert(1, "?,?,?,?,?"),
    mixed: insert(ROWS_PER_INSERT, "?,?,?,?,?"),
    // Binding is most of a row's cost, and the entries of one commit share their origin.
    sameOrigin: insert(ROWS_PER_INSERT, "?1,?2,?3,?4,?5"),
    overridden: insert(1, "?,?,?,?,?", ["json_override"]),
  };
}

function hasSameOrigin(a: Entry, b: Entry): boolean {
  return (
    a.principal?.issuer === b.principal?.issuer &&
    a.principal?.subject === b.principal?.subject &&
    a.principal?.clientId === b.principal?.clientId &&
    a.contentType === b.contentType &&
    a.traceparent === b.traceparent
  );
}

function addOrigin(parameters: unknown[], { principal, contentType, traceparent }: Entry): void {
  const texts = [principal?.issuer, principal?.subject, principal?.clientId, contentType, traceparent];
  for (const text of texts) parameters.push(storedText(text));
}

function addContent(parameters: unknown[], { offset, key, timestamp, value }: Entry): void {
  const [stored, keyBytes] = storedName(key);
  parameters.push(offset, stored, keyBytes, timestamp, isText(value) ? 1 : 0, value);
}
