import type { IndexStore } from "../../journal/index/index-store.ts";
import { onDemand } from "../on-demand.ts";

/** The index at `sqlite:path` or `dynamodb://table`. Its driver is loaded on first use. */
export function indexStoreAt(url: string): IndexStore {
  const { opened, close } = onDemand<IndexStore>(url, {
    what: "The index",
    any: "An index",
    sqlite: async (path) => new (await import("./sqlite-index.ts")).SqliteIndex(path),
    dynamodb: async (table) => new (await import("./dynamodb-index.ts")).DynamoDbIndex(table),
  });
  return {
    // A row at a random place costs SQLite a whole page, unless others of the same batch land there too.
    backlogBatch: url.startsWith("sqlite:") ? 100_000 : undefined,
    state: async (options) => (await opened(options)).state(options),
    head: async (stream, options) => (await opened(options)).head(stream, options),
    hold: async (stream, intent, options) => (await opened(options)).hold(stream, intent, options),
    release: async (stream, id, version, options) =>
      (await opened(options)).release(stream, id, version, options),
    advance: async (stream, head, options) => (await opened(options)).advance(stream, head, options),
    feed: async (runs, from, to, options) => (await opened(options)).feed(runs, from, to, options),
    offsets: async (term, range, options) => (await opened(options)).offsets(term, range, options),
    versionBefore: async (term, place, options) =>
      (await opened(options)).versionBefore(term, place, options),
    sweep: async (generation, cursor, options) => (await opened(options)).sweep(generation, cursor, options),
    secondaryNames: async (generation, options) =>
      (await opened(options)).secondaryNames(generation, options),
    erase: async (postings, generation, options) =>
      (await opened(options)).erase(postings, generation, options),
    settleErasures: async (requests, options) => (await opened(options)).settleErasures(requests, options),
    close,
  };
}
