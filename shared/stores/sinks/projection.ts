// What the SQL sinks share: the `Projection` interface, and the table of positions.
import { ConfigurationError, messageOf } from "../../journal/errors.ts";
import type { Entry } from "../../journal/record.ts";
import {
  checkSinkFormat,
  HISTORY_FORMAT,
  SINK_FORMAT,
  type SinkErasure,
  type SinkState,
} from "../../journal/replay/sink.ts";
import { checkSinkMembers } from "./member-checks.ts";

/** Tables that are derived from the journal. Each call runs in the transaction that updates the sink's position. */
export interface Projection<Transaction> {
  /** Names the projection's row in `journal_sinks`. Under a new name it starts afresh. */
  readonly name: string;
  /** See every entry ever committed, where a snapshot would leave out superseded entries and deletes. */
  readonly fullHistory?: boolean | undefined;
  /** `apply` also gets erased entries, which have `erased` and an empty value, and requests, whose `op` is `erase`. */
  readonly includeErased?: boolean | undefined;
  /** The most entries for one `apply`. By default, about 1 MiB of them. */
  readonly batchSize?: number | undefined;
  /** Creates the tables if they are missing, and empties them. Runs before the first entry and on a rebuild. */
  reset(transaction: Transaction): unknown;
  /** Takes effect exactly once for each entry, in the log's order. If it throws, the batch is tried again. */
  apply(entries: readonly Entry[], transaction: Transaction): unknown;
  /** Removes what the tables have of these entries' values. It can be repeated, also for entries that `apply` never got. */
  erase?(erasure: SinkErasure, transaction: Transaction): unknown;
}

/** A `Projection` internally. `isNew` tells `reset` that the sink has no state, so any rows are not its own. */
export interface Tables<Transaction> extends Omit<Projection<Transaction>, "reset"> {
  readonly keepsHistory?: boolean | undefined;
  readonly erasesByOffset?: boolean | undefined;
  reset(transaction: Transaction, isNew: boolean): unknown;
  /** SQLite only: creates, if missing, an index that `reset` drops and that loading a snapshot does not need. */
  index?(transaction: Transaction): void;
}

type TablesIdentity = Pick<Tables<unknown>, "name" | "keepsHistory">;

export const STATE_TABLE = `CREATE TABLE IF NOT EXISTS journal_sinks (
  name TEXT PRIMARY KEY,
  format INTEGER NOT NULL,
  journal TEXT NOT NULL,
  generation BIGINT NOT NULL,
  position BIGINT NOT NULL,
  rebuild TEXT,
  last_record TEXT,
  erased TEXT
)`;

/** The name gets a prefix, so that it cannot collide with a built-in sink's, which is its table's name. */
export function tablesOf<Transaction>(projection: Projection<Transaction>): Tables<Transaction> {
  if (typeof projection?.name !== "string" || !/^[\w.-]{1,64}$/.test(projection.name)) {
    throw new ConfigurationError(
      "A projection's name must be 1 to 64 letters, digits, dots, dashes or underscores.",
    );
  }
  if (typeof projection.reset !== "function" || typeof projection.apply !== "function") {
    throw new ConfigurationError(`Projection ${projection.name} needs the functions reset and apply.`);
  }
  checkSinkMembers(projection);
  return {
    name: `projection:${projection.name}`,
    fullHistory: projection.fullHistory,
    includeErased: projection.includeErased,
    batchSize: projection.batchSize,
    ...(projection.erase && { erase: projection.erase.bind(projection) }),
    reset: (transaction) => projection.reset(transaction),
    apply: (entries, transaction) => projection.apply(entries, transaction),
  };
}

/** In the order of the table's columns, without `last_record` and `erased`, which an earlier release's table may lack. */
export function stateRow(
  { name, keepsHistory }: TablesIdentity,
  state: SinkState,
): (string | number | null)[] {
  const rebuild = state.rebuild ? JSON.stringify(state.rebuild) : null;
  return [
    name,
    keepsHistory ? HISTORY_FORMAT : state.format,
    state.journal,
    state.generation,
    state.position,
    rebuild,
  ];
}

/** Every use of a sink begins here, so a table of the other kind is refused before anything is written. */
export function stateOfRow(
  { name, keepsHistory = false }: TablesIdentity,
  found: unknown,
): SinkState | undefined {
  if (found === undefined) return undefined;
  const row = found as Record<string, unknown>;
  const holdsHistory = row.format === HISTORY_FORMAT;
  if (!holdsHistory) checkSinkFormat(row.format);
  if (holdsHistory !== keepsHistory) throw otherKindError(name, holdsHistory);
  return {
    // Replay feeds both kinds alike.
    format: holdsHistory ? SINK_FORMAT : Number(row.format),
    journal: String(row.journal),
    generation: Number(row.generation),
    position: Number(row.position),
    rebuild: row.rebuild === null ? undefined : JSON.parse(String(row.rebuild)),
    ...(typeof row.last_record === "string" && { lastRecord: row.last_record }),
    ...(typeof row.erased === "string" && { erased: JSON.parse(row.erased) }),
  };
}

export function foreignTableError(table: string): ConfigurationError {
  return new ConfigurationError(
    `The table ${table} holds rows, but journal_sinks has no record of it, so it may not be a sink's. ` +
      "Empty it, or name another with ?table=.",
  );
}

/** A table is never converted: the history may be the only copy, and users' constraints suit only one kind. */
export function otherKindError(table: string, holdsHistory: boolean): ConfigurationError {
  return new ConfigurationError(
    `The table ${table} was made ${holdsHistory ? "with" : "without"} keep=history, and cannot change. ` +
      `${holdsHistory ? "Add" : "Remove"} that option, or name a new table with table=.`,
    { details: { setting: "JOURNAL_SINKS" } },
  );
}

export function blockedRebuildError(table: string, cause: string): ConfigurationError {
  return new ConfigurationError(
    `A foreign key points at the table ${table}, so a rebuild cannot empty it (${cause}). ` +
      "Drop that foreign key, rebuild, and add it again.",
  );
}

/** A table of format 1 gets the stream columns with the first entry that belongs to a stream. */
export function blockedMigrationError(
  table: string,
  columns: readonly string[],
  cause: unknown,
): ConfigurationError {
  return new ConfigurationError(
    `The table ${table} needs columns for streams, and they could not be added (${messageOf(cause)}). If it has ` +
      `a column named stream or version, rename that. Or add them as the table's owner: ${columns.join(", ")}.`,
    { cause },
  );
}
