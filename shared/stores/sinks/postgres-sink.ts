import type { Entry } from "../../journal/record.ts";
import type { Sink } from "../../journal/replay/sink.ts";
import { jsonTextOf, numberParts, tokensOf } from "./json.ts";
import { columnStatus, hasTable, PostgresTables, type PostgresTransaction } from "./postgres-projection.ts";
import {
  blockedMigrationError,
  blockedRebuildError,
  foreignTableError,
  otherKindError,
} from "./projection.ts";
import { changesOf, storedKey, storedName, storedText } from "./rows.ts";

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
  actor_subject text
  ${keepsHistory ? ", op text NOT NULL" : ""}
)`;
const UPDATED_COLUMNS =
  "log_offset committed_at issuer subject client_id content_type traceparent value json".split(" ");

/** `table` is a plain identifier. */
export function postgresSink(url: string, table: string, keepsHistory = false): Sink {
  const onConflict = (withActor: boolean): string =>
    `ON CONFLICT (key) DO UPDATE SET ${[...UPDATED_COLUMNS, ...(withActor ? ["actor_subject"] : [])].map((column) => `${column} = excluded.${column}`)}`;
  // The values are concatenated into one binary parameter, because an array would be sent as hex.
  const insert = (withStreams: boolean, withActor: boolean): string => `
    INSERT INTO "${table}" (log_offset, key, key_bytes, committed_at, issuer, subject, client_id, content_type,
      traceparent, value, json${withStreams ? ", stream, version, stream_bytes" : ""}${withActor ? ", actor_subject" : ""}
      ${keepsHistory ? ", op" : ""})
    SELECT o, k, decode(kb, 'hex'), to_timestamp(t / 1000.0), i, s, c, ct, tp, substring($1::bytea FROM at FOR size),
      CASE WHEN j THEN convert_from(substring($1::bytea FROM at FOR size), 'UTF8')::jsonb END
      ${withStreams ? ", st, v, decode(sb, 'hex')" : ""}${withActor ? ", a" : ""}${keepsHistory ? ", coalesce(op, 'put')" : ""}
    FROM json_to_recordset($2) AS r(o bigint, k text, kb text, t float8, i text, s text, c text, ct text, tp text,
      at int, size int, j boolean, st text, v bigint, sb text, a text, op text)
    ${keepsHistory ? "" : onConflict(withActor)}`;

  return new PostgresTables(url, {
    name: table,
    keepsHistory,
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
      const withActor = await ensureActorColumn(transaction, table, puts);
      await transaction.query(insert(withStreams, withActor), [values, metadataJson(puts)]);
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
 * Adds the column with the first entry that has an actor, and resolves to whether it exists. Any token can
 * bring an actor, so a role that does not own the table works without the column until the owner adds it.
 */
async function ensureActorColumn(
  transaction: PostgresTransaction,
  table: string,
  puts: readonly Entry[],
): Promise<boolean> {
  const { owned, present } = await columnStatus(transaction, table, "actor_subject");
  if (present || !owned || puts.every(({ principal }) => principal?.actor === undefined)) return present;
  await transaction.query(`ALTER TABLE "${table}" ADD actor_subject text`);
  return true;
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
