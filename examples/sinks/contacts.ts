// Each user's address, from entries such as {"email": "ada@example.com"} under the key user/7.
import { type Sink, sqliteProjection } from "serverless-journal/sinks";

export default function contacts(): Sink {
  return sqliteProjection({
    name: "contacts",
    path: process.env.SINK_CONTACTS_PATH ?? "contacts.db",
    // An erased entry still replaces its key's earlier address.
    includeErased: true,

    reset(transaction) {
      transaction.exec(`
        CREATE TABLE IF NOT EXISTS contacts (log_offset INTEGER PRIMARY KEY, user TEXT UNIQUE, email TEXT);
        DELETE FROM contacts`);
    },

    apply(entries, transaction) {
      const remove = transaction.prepare("DELETE FROM contacts WHERE user = ?");
      const add = transaction.prepare("REPLACE INTO contacts VALUES (?, ?, ?)");
      for (const { offset, key, op, erased, value } of entries) {
        if (!key?.startsWith("user/")) continue;
        if (op === "delete" || erased) remove.run([key]);
        else add.run([offset, key, JSON.parse(value.toString()).email]);
      }
    },

    erase({ offsets }, transaction) {
      const remove = transaction.prepare("DELETE FROM contacts WHERE log_offset = ?");
      for (const offset of offsets) remove.run([offset]);
    },
  });
}
