// `serverless-journal/sinks`: the types and helpers for writing a `module:` sink.
export type { Entry, Principal } from "../../journal/record.ts";
export {
  type ApplyOptions,
  isSameState,
  type Sink,
  type SinkErasure,
  type SinkState,
} from "../../journal/replay/sink.ts";
export { type PostgresTransaction, postgresProjection } from "./postgres-projection.ts";
export type { Projection } from "./projection.ts";
export { type SqliteTransaction, sqliteProjection } from "./sqlite-projection.ts";
