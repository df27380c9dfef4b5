import type { Pool, PoolClient, PoolConfig } from "pg";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { ConfigurationError } from "../../journal/errors.ts";
import type { Abortable } from "../../journal/log.ts";
import type { Entry } from "../../journal/record.ts";
import type { Sink, SinkState } from "../../journal/replay/sink.ts";
import { type Projection, STATE_TABLE, stateOfRow, stateRow, type Tables, tablesOf } from "./projection.ts";
import { withoutSecrets } from "./redact.ts";

/** A `pg` client inside a transaction, which the sink commits. */
export type PostgresTransaction = Pick<PoolClient, "query">;

/**
 * The timeouts end the transaction of an invocation that froze or died, whose lock would block all others.
 * Under READ COMMITTED, the loser of a race for the position updates no row, and gets no error.
 */
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = '60s'; SET LOCAL lock_timeout = '90s'`;
/** Serializes `CREATE TABLE IF NOT EXISTS`, which can fail when two run at once. The number is arbitrary. */
const CREATE_LOCK = "SELECT pg_advisory_xact_lock(7021840315)";
const UNDEFINED_TABLE = "42P01";
/** Long enough to keep a connection from one scheduled run to the next. */
const MAX_IDLE_MS = 120_000;
const LEFT_BEHIND =
  "No query finds the values. PostgreSQL's files can hold the old rows until VACUUM FULL, and so do its WAL and backups.";

/** A sink that keeps your own tables in the PostgreSQL database at `url`. */
export function postgresProjection(
  projection: Projection<PostgresTransaction> & { readonly url: string },
): Sink {
  const tables = tablesOf(projection);
  if (!projection.url) throw new ConfigurationError(`Projection ${projection.name} needs a url.`);
  return new PostgresTables(projection.url, tables);
}

export class PostgresTables implements Sink {
  readonly fullHistory: boolean | undefined;
  readonly keepsHistory: boolean | undefined;
  readonly includeErased: boolean | undefined;
  readonly erasesByOffset: boolean | undefined;
  readonly batchSize: number | undefined;
  readonly erase?: NonNullable<Sink["erase"]>;
  readonly #url: string;
  readonly #tables: Tables<PostgresTransaction>;
  #pool: Promise<Pool> | undefined;
  #usedAt = 0;
  /** Cached, so that a batch need not query the catalogue. */
  #hasLastRecord = false;

  constructor(url: string, tables: Tables<PostgresTransaction>) {
    this.fullHistory = tables.fullHistory || tables.keepsHistory;
    this.keepsHistory = tables.keepsHistory;
    this.includeErased = tables.includeErased;
    this.erasesByOffset = tables.erasesByOffset;
    this.batchSize = tables.batchSize;
    if (tables.erase) {
      this.erase = (erasure, state, options) =>
        this.#transact(state, state, options?.signal, (client) => tables.erase?.(erasure, client));
    }
    this.#url = url;
    this.#tables = tables;
  }

  async state({ signal }: Abortable = {}): Promise<SinkState | undefined> {
    const read = async (client: PoolClient): Promise<unknown> => {
      try {
        const { rows, fields } = await client.query("SELECT * FROM journal_sinks WHERE name = $1", [
          this.#tables.name,
        ]);
        this.#hasLastRecord = fields.some(({ name }) => name === "last_record");
        return rows[0];
      } catch (error) {
        if ((error as { code?: string }).code === UNDEFINED_TABLE) return undefined;
        throw error;
      }
    };
    // Every run starts here. While Lambda freezes the function, connections die and the pool's timers stop.
    if (Date.now() - this.#usedAt > MAX_IDLE_MS) this.close().catch(() => {});
    this.#usedAt = Date.now();
    // Idle connections may be dead, so try each in turn before a last attempt that may throw.
    for (let idle = (await this.#pool)?.idleCount ?? 0; idle > 0; idle--) {
      const found = await this.#withClient(signal, read).then(
        (row) => ({ row }),
        () => undefined,
      );
      if (found) return stateOfRow(this.#tables, found.row);
    }
    return stateOfRow(this.#tables, await this.#withClient(signal, read));
  }

  reset(from: SinkState | undefined, to: SinkState, { signal }: Abortable = {}): Promise<boolean> {
    return this.#transact(from, to, signal, async (client) => {
      const { rows } = await client.query("SHOW server_encoding");
      if (rows[0].server_encoding !== "UTF8") {
        throw new ConfigurationError(
          `The database's encoding is ${rows[0].server_encoding}; a sink needs UTF8.`,
        );
      }
      await this.#tables.reset(client, from === undefined);
    });
  }

  apply(entries: readonly Entry[], from: SinkState, to: SinkState, options?: Abortable): Promise<boolean> {
    return this.#transact(
      from,
      to,
      options?.signal,
      (client) => entries.length > 0 && this.#tables.apply(entries, client),
    );
  }

  async settleErasures(requests: readonly Settling[]): Promise<CopyStatus[]> {
    return requests.map(() => ({ state: "erased", detail: LEFT_BEHIND }));
  }

  async close(): Promise<void> {
    const pool = this.#pool;
    this.#pool = undefined;
    await (await pool)?.end();
  }

  /** Updates the position first: its row lock makes other writers wait, and then see the new position. */
  #transact(
    from: SinkState | undefined,
    to: SinkState,
    signal: AbortSignal | undefined,
    work: (client: PoolClient) => unknown,
  ): Promise<boolean> {
    const row = stateRow(this.#tables, to);
    return this.#withClient(signal, async (client) => {
      await client.query(from ? BEGIN : `${BEGIN}; ${CREATE_LOCK}`);
      if (!from && !(await hasTable(client, "journal_sinks"))) await client.query(STATE_TABLE);
      // Before the row is locked, or two runs that both add the column would deadlock.
      if (to.erased && !from?.erased) await requireColumn(client, "journal_sinks", "erased", "text");
      const last =
        (from && this.#hasLastRecord) || (await ensureLastRecordColumn(client))
          ? [to.lastRecord ?? null]
          : [];
      const { rowCount } = await (from
        ? client.query(
            `UPDATE journal_sinks SET format = $2, journal = $3, generation = $4, position = $5, rebuild = $6
               ${last.length > 0 ? ", last_record = $9" : ""}
             WHERE name = $1 AND generation = $7 AND position = $8`,
            [...row, from.generation, from.position, ...last],
          )
        : client.query(
            "INSERT INTO journal_sinks VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING",
            row,
          ));
      if (rowCount === 1 && (from?.erased || to.erased)) {
        const erased = to.erased ? JSON.stringify(to.erased) : null;
        await client.query("UPDATE journal_sinks SET erased = $2 WHERE name = $1", [row[0], erased]);
      }
      if (rowCount === 1) await work(client);
      // After a failed statement, COMMIT rolls back without raising an error.
      if ((await client.query("COMMIT")).command !== "COMMIT") {
        throw new Error("A statement of the projection failed, so its transaction was rolled back.");
      }
      return rowCount === 1;
    });
  }

  /** A failure or an abort closes the connection. That rolls back, and makes any later statement of `work` fail. */
  async #withClient<T>(
    signal: AbortSignal | undefined,
    work: (client: PoolClient) => Promise<T>,
  ): Promise<T> {
    let client: PoolClient | undefined;
    const release = (close: boolean): void => {
      client?.release(close);
      client = undefined;
    };
    const abort = (): void => release(true);
    try {
      signal?.throwIfAborted();
      this.#pool ??= openPool({ connectionString: this.#url });
      client = await (await this.#pool).connect();
      signal?.throwIfAborted();
      signal?.addEventListener("abort", abort);
      return await work(client);
    } catch (error) {
      // A client that was aborted before its first statement can go back to the pool.
      release(error !== signal?.reason);
      throw withoutSecrets(error, this.#url);
    } finally {
      signal?.removeEventListener("abort", abort);
      release(false);
    }
  }
}

/** CREATE TABLE needs a privilege even with IF NOT EXISTS, which a sink whose tables exist should not need. */
export async function hasTable(transaction: PostgresTransaction, table: string): Promise<boolean> {
  const { rows } = await transaction.query("SELECT to_regclass($1) AS found", [`"${table}"`]);
  return rows[0].found !== null;
}

/** Adds the column if this role owns the table, and resolves to whether it exists. Other roles do without it. */
async function ensureLastRecordColumn(transaction: PostgresTransaction): Promise<boolean> {
  const { owned, present } = await columnStatus(transaction, "journal_sinks", "last_record");
  if (owned && !present)
    await transaction.query("ALTER TABLE journal_sinks ADD IF NOT EXISTS last_record TEXT");
  return owned || present;
}

/** A table of an earlier release gets the columns for erasure when they are first needed. */
export async function requireColumn(
  transaction: PostgresTransaction,
  table: string,
  column: string,
  type: string,
): Promise<void> {
  const { owned, present } = await columnStatus(transaction, table, column);
  if (present) return;
  const alter = `ALTER TABLE "${table}" ADD IF NOT EXISTS ${column} ${type}`;
  if (!owned)
    throw new ConfigurationError(`Erasure needs another column. As the table's owner, run: ${alter}`);
  await transaction.query(alter);
}

export async function columnStatus(
  transaction: PostgresTransaction,
  table: string,
  column: string,
): Promise<{ owned: boolean; present: boolean }> {
  const { rows } = await transaction.query(
    `SELECT pg_has_role(relowner, 'USAGE') AS owned,
       EXISTS (SELECT FROM pg_attribute WHERE attrelid = pg_class.oid AND attname = $2) AS present
     FROM pg_class WHERE oid = to_regclass($1)`,
    [`"${table}"`, column],
  );
  return rows[0] ?? { owned: false, present: false };
}

async function openPool(config: PoolConfig): Promise<Pool> {
  const { default: pg } = await import("pg");
  const pool = new pg.Pool({
    ...config,
    max: 2,
    connectionTimeoutMillis: 5000,
    idleTimeoutMillis: MAX_IDLE_MS,
    allowExitOnIdle: true,
    fallback_application_name: "serverless-journal",
  });
  // Without listeners these events would crash the process. A lost connection also fails the next statement.
  return pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
}
