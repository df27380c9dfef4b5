// Each account's balance and version, from the streams of examples/event-store.ts.
import { type Sink, sqliteProjection } from "serverless-journal/sinks";

export default function accounts(): Sink {
  return sqliteProjection({
    name: "accounts",
    path: process.env.SINK_ACCOUNTS_PATH ?? "accounts.db",
    // An erased event still counts as a version. Its amount leaves the balance with the next rebuild.
    includeErased: true,

    reset(transaction) {
      transaction.exec(`
        CREATE TABLE IF NOT EXISTS accounts (name TEXT PRIMARY KEY, cents INTEGER, version INTEGER);
        DELETE FROM accounts`);
    },

    apply(entries, transaction) {
      const add = transaction.prepare(`
        INSERT INTO accounts VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET cents = cents + ?2, version = ?3`);
      for (const { stream, version, erased, value } of entries) {
        if (!stream?.startsWith("account-")) continue;
        add.run([stream, erased ? 0 : JSON.parse(value.toString()).cents, version]);
      }
    },
  });
}
