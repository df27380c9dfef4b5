// Rates can be compared only beside what each contender waits for. Keep this true to how the bench starts them.

export const SYNCS = `What is synced to disk before a write is acknowledged:

- Kafka, for every client: nothing. The one broker answers acks=all from the page cache, and its log.flush settings are the defaults.
- Our SQLite index and claims: a commit to a stream syncs its hold on the stream, and one with an idempotency key syncs its claim. The release and the claim's offset are not synced. A plain commit uses neither store.
- Our embedded log: every append.
- JetStream: nothing. The one node writes to its file, and syncs that every 2 minutes, which is its default.
- PostgreSQL, where writes are timed: its write-ahead log at every commit, with fsync and synchronous_commit on.
- dynalite: nothing. It keeps its tables in memory.`;
