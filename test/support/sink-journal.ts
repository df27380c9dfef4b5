// A journal on the embedded log with snapshots in files, and the plain fold that sinks are held against.
import { join } from "node:path";
import { Checkpointer } from "../../shared/journal/checkpoint/checkpointer.ts";
import { Snapshots } from "../../shared/journal/checkpoint/snapshots.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { Follower } from "../../shared/journal/replay/follower.ts";
import { fileStoreAt } from "../../shared/stores/files/index.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { scratchDirectory } from "./scratch.ts";

export const PRINCIPAL = {
  issuer: "https://issuer.example",
  subject: "billing-service",
  clientId: "billing",
};

export const put = (key, value = `value of ${key}`) => ({ key, value: Buffer.from(value) });
export const remove = (key) => ({ key, op: "delete", value: Buffer.alloc(0) });
export const keyless = (value) => put(undefined, value);
export const many = (count, entryAt) => Array.from({ length: count }, (_, index) => entryAt(index));

export function testJournal(t, { keep, tuning, log: given } = {}) {
  const directory = scratchDirectory();
  const environment = {
    JOURNAL_PATH: join(directory, "log.db"),
    JOURNAL_SNAPSHOTS: `file:${join(directory, "snapshots")}`,
  };
  const log = given ?? new SqliteLog(environment.JOURNAL_PATH);
  t?.after(() => log.close());
  const store = fileStoreAt(environment.JOURNAL_SNAPSHOTS);
  const snapshots = new Snapshots(log, store);
  const format = new RecordFormat(log.topic);
  const append = async (records) => log.append(await log.ticket(), records);
  const history = [];
  return {
    directory,
    environment,
    log,
    snapshots,
    history,
    /** Goes round the API's checks, as another program does. */
    async commit(entries, principal = PRINCIPAL) {
      const first = await append(format.encodeEntries(entries, { principal }));
      for (const [index, entry] of entries.entries()) history.push({ ...entry, offset: first + index });
      return first;
    },
    async checkpoint() {
      const offset = await append([format.encodeMarker((await log.describe()).tail)]);
      await new Checkpointer({ log, store, keep, tuning }).run();
      return offset;
    },
    follow: (sink, source) => new Follower("tested", sink, { log, snapshots, ...source }),
    /** The `{ offset, key, value }` of each entry that is live at `position`, in order. */
    fold(position = Infinity) {
      const live = new Map();
      for (const { offset, key, op, value } of history) {
        if (offset >= position) break;
        live.delete(key);
        if (op !== "delete" || key === undefined) live.set(key ?? offset, { offset, key, value });
      }
      return [...live.values()];
    },
  };
}

/** The sink, with some of its methods or properties replaced. */
export function altered(sink, changes) {
  const bound = ["state", "reset", "apply", "sweep", "erase"].map((name) => [name, sink[name]?.bind(sink)]);
  return {
    ...Object.fromEntries(bound),
    batchSize: sink.batchSize,
    fullHistory: sink.fullHistory,
    includeErased: sink.includeErased,
    ...changes,
  };
}

/** Dies like an invocation, once `batches` of `batchSize` entries are stored. */
export function dyingAfter(sink, batches, batchSize) {
  let left = batches;
  const apply = async (...args) => {
    if (left-- <= 0) throw new Error("The invocation died.");
    return sink.apply(...args);
  };
  return altered(sink, { batchSize, apply });
}
