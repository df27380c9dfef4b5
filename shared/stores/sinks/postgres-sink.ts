import type { Entry } from "../../journal/record.ts";
import type { Sink } from "../../journal/replay/sink.ts";
import { jsonTextOf, numberParts, tokensOf } from "./json.ts";
import {
  columnStatus,
  hasTable,
  PostgresTables,
  type PostgresTransaction,
  requireColumn,
} from "./postgres-projection.ts";
import {
  blockedMigrationError,
  blockedRebuildError,
  foreignTableError,
  otherKindError,
} from "./projection.ts";
import { changesOf, erasableRows, storedKey, storedName, storedText } from "./rows.ts";

/** jsonb's parser recurses until the server's stack limit, which by default allows ten times this depth. */
const MAX_DEPTH = 1000;
/** `numeric` holds 16,383 digits after the point, and more before it. */
const MAX_DIGITS = 16_000;
const MAX_TIMESTAMP = Date.UTC(10_000, 0);

/** What TRUNCATE answers for a table that a foreign key points at. Its detail names the other table. */
const FEATURE_NOT_SUPPORTED = "0A000";

const STREAM_COLUMNS = ['stream text COLLATE "C"', "version bigint", "stream_bytes bytea"];
const columnsOf = (keepsHistory: boolean): string => `(
  log_offset bigint PRIMARY KEY,
  key text COLLATE "C" ${keepsHistory ? "" : "UNIQUE"},
  key_bytes bytea,
  committed_at timestamptz,
  issuer text,
  subject text,
  client_id text,
  content_type text,
  traceparent text,
  value bytea NOT NULL,
  json jsonb,
  ${STREAM_COLUMNS},
  actor_subject text,
  erased_by bigint
  ${keepsHistory ? ", op text NOT NULL" : ""}
)`;
const UPDATED_COLUMNS =
  "log_offset committed_at issuer subject client_id content_type traceparent value json".split(" ");
/** The columns that a table of an earlier release may lack, and their names in `metadataJson`. */
const EXTRA_FIELDS: Record<string, string> = { actor_subject: "a", erased_by: "e" };

/** `table` is a plain identifier. */
export function postgresSink(url: string, table: string, keepsHistory = false): Sink {
  const onConflict = (extras: string[]): string =>
    `ON CONFLICT (key) DO UPDATE SET ${[...UPDATED_COLUMNS, ...extras].map((column) => `${column} = excluded.${column}`)}`;
  // The values are concatenated into one binary parameter, because an array would be sent as hex.
  const insert = (withStreams: boolean, extras: string[]): string => `
    INSERT INTO "${table}" (log_offset, key, key_bytes, committed_at, issuer, subject, client_id, content_type,
      traceparent, value, json${withStreams ? ", stream, version, stream_bytes" : ""}${extras.map((column) => `, ${column}`).join("")}
      ${keepsHistory ? ", op" : ""})
    SELECT o, k, decode(kb, 'hex'), to_timestamp(t / 1000.0), i, s, c, ct, tp, substring($1::bytea FROM at FOR size),
      CASE WHEN j THEN convert_from(substring($1::bytea FROM at FOR size), 'UTF8')::jsonb END
      ${withStreams ? ", st, v, decode(sb, 'hex')" : ""}${extras.map((column) => `, ${EXTRA_FIELDS[column]}`).join("")}${keepsHistory ? ", coalesce(op, 'put')" : ""}
    FROM json_to_recordset($2) AS r(o bigint, k text, kb text, t float8, i text, s text, c text, ct text, tp text,
      at int, size int, j boolean, st text, v bigint, sb text, a text, e bigint, op text)
    ${keepsHistory ? "" : onConflict(extras)}`;

  return new PostgresTables(url, {
    name: table,
    keepsHistory,
    includeErased: true,
    erasesByOffset: true,
    async erase({ by, offsets }, transaction) {
      await requireColumn(transaction, table, "erased_by", "bigint");
      await transaction.query(
        `UPDATE "${table}" SET value = '', json = NULL, erased_by = $1
         WHERE log_offset = ANY($2) AND ${erasableRows(keepsHistory)}`,
        [by, offsets],
      );
    },
    async reset(transaction, isNew) {
      if (!(await hasTable(transaction, table))) {
        await transaction.query(`CREATE TABLE "${table}" ${columnsOf(keepsHistory)}`);
        if (keepsHistory) await transaction.query(`CREATE INDEX ON "${table}" (key)`);
      } else if (keepsHistory && !(await columnStatus(transaction, table, "op")).present) {
        throw otherKindError(table, false);
      } else if (!isNew) {
        await transaction.query(`TRUNCATE "${table}"`).catch((error) => {
          // Do not fall back on DELETE: a cascade would delete the user's own rows.
          throw error.code === FEATURE_NOT_SUPPORTED && error.detail
            ? blockedRebuildError(table, error.detail.replace(/\.$/, ""))
            : error;
        });
      } else if ((await transaction.query(`SELECT FROM "${table}" LIMIT 1`)).rowCount) {
        throw foreignTableError(table);
      }
    },
    async apply(entries, transaction) {
      const { puts, deletes } = changesOf(entries, keepsHistory);
      if (deletes.length > 0) {
        const keys = deletes.map(({ key }) => storedKey(key));
        await transaction.query(`DELETE FROM "${table}" WHERE key = ANY($1)`, [keys]);
      }
      if (puts.length === 0) return;
      const withStreams = puts.some(({ stream }) => stream !== undefined);
      if (withStreams) await addStreamColumns(transaction, table);
      const values = Buffer.concat(puts.map(({ value }) => value));
      const extras = await extraColumns(transaction, table, puts);
      await transaction.query(insert(withStreams, extras), [values, metadataJson(puts)]);
    },
  });
}

/** Deferred until the first stream, so that a role that does not own a table of format 1 works until then. */
async function addStreamColumns(transaction: PostgresTransaction, table: string): Promise<void> {
  if ((await columnStatus(transaction, table, "stream_bytes")).present) return;
  await transaction
    .query(`ALTER TABLE "${table}" ${STREAM_COLUMNS.map((column) => `ADD ${column}`)}`)
    .catch((cause) => {
      throw blockedMigrationError(table, STREAM_COLUMNS, cause);
    });
}

/**
 * Resolves to those of `EXTRA_FIELDS` that the table has, after adding any that these entries need. Any token can
 * bring an actor, so a role that does not own the table works without that column until the owner adds it.
 */
async function extraColumns(
  transaction: PostgresTransaction,
  table: string,
  puts: readonly Entry[],
): Promise<string[]> {
  if (puts.some(({ erased }) => erased)) await requireColumn(transaction, table, "erased_by", "bigint");
  if (puts.some(({ principal }) => principal?.actor !== undefined)) {
    const { owned, present } = await columnStatus(transaction, table, "actor_subject");
    if (owned && !present) await transaction.query(`ALTER TABLE "${table}" ADD actor_subject text`);
  }
  const { rows } = await transaction.query(
    "SELECT attname FROM pg_attribute WHERE attrelid = to_regclass($1) AND attname = ANY($2)",
    [`"${table}"`, Object.keys(EXTRA_FIELDS)],
  );
  return rows.map(({ attname }) => attname);
}

function metadataJson(entries: readonly Entry[]): string {
  const text = (field: string | undefined): string | undefined => storedText(field) ?? undefined;
  let end = 1;
  const rows = entries.map((entry) => {
    const { offset, timestamp, principal, contentType, traceparent, value } = entry;
    const [key, keyBytes] = storedName(entry.key);
    const [stream, streamBytes] = storedName(entry.stream);
    end += value.length;
    return {
      o: offset,
      k: key ?? undefined,
      kb: keyBytes?.toString("hex"),
      st: stream ?? undefined,
      v: entry.version,
      op: entry.op,
      sb: streamBytes?.toString("hex"),
      // Another program can stamp a record with any number.
      t: timestamp >= 0 && timestamp < MAX_TIMESTAMP ? timestamp : undefined,
      i: text(principal?.issuer),
      s: text(principal?.subject),
      c: text(principal?.clientId),
      a: text(principal?.actor),
      e: entry.erased?.by,
      ct: text(contentType),
      tp: text(traceparent),
      at: end - value.length,
      size: value.length,
      j: fitsJsonb(value),
    };
  });
  return JSON.stringify(rows);
}

/** jsonb refuses some valid JSON, and one refusal would fail its batch for ever. */
function fitsJsonb(value: Buffer): boolean {
  const json = jsonTextOf(value);
  if (json === undefined) return false;
  if (json.length <= 2 * MAX_DEPTH && !/\\u[0d]|\de[+-]?\d{4}/i.test(json)) return true;
  let depth = 0;
  for (const token of tokensOf(json)) {
    if (token === "[" || token === "{") {
      if (++depth > MAX_DEPTH) return false;
    } else if (token === "]" || token === "}") depth--;
    else if (token.startsWith('"')) {
      const text: string = token.includes("\\u") ? JSON.parse(token) : "";
      if (text.includes("\0") || !text.isWellFormed()) return false;
    } else if (token.length + Math.abs(numberParts(token)?.exponent ?? 0) > MAX_DIGITS) return false;
  }
  return true;
}
