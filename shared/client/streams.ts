// `load`, `update` and `campaign`, with the client's own entries and errors.

import type { Lead } from "../portable/api.ts";
import { type CampaignOptions, campaign } from "../portable/election/campaign.ts";
import { wasRead } from "../portable/entries/entry.ts";
import type { GetOptions } from "../portable/pages/filters.ts";
import type { Host } from "../portable/streams/host.ts";
import { hasName, Updates } from "../portable/streams/update.ts";
import type { Entry } from "./entry.ts";
import { ErasedError, invalidInput, JournalClientError } from "./errors.ts";
import { bytesOf, outgoing } from "./outgoing.ts";
import type { CommitOptions, Committed, CommittedBatch, NewEntry, Page, ReadOptions } from "./types.ts";

/** The client's calls that these need. */
interface Calls {
  read(options: ReadOptions): Promise<Page>;
  get(key: string, options: GetOptions): Promise<Entry | undefined>;
  commit(entry: NewEntry, options: CommitOptions): Promise<Committed>;
  commitBatch(entries: readonly NewEntry[], options: CommitOptions): Promise<CommittedBatch>;
}

export function updatesOn(client: Calls): Updates<Entry, NewEntry, CommittedBatch> {
  return new Updates(hostOf(client), {
    strictKeys: [],
    acceptsText: false,
    addressedTo(entry: NewEntry, stream) {
      if (hasName(entry)) return entry;
      return wasRead(entry) ? { ...entry, bytes: entry.bytes, stream } : { ...entry, stream };
    },
    commit: (entries, condition, { signal }) => client.commitBatch(entries, { ...condition, signal }),
  });
}

export async function campaignOn(
  client: Calls,
  name: string,
  campaignOptions: CampaignOptions,
): Promise<Lead> {
  const lead = await campaign(hostOf(client), name, campaignOptions);
  const commit = async (input: NewEntry | NewEntry[], options: CommitOptions = {}): Promise<unknown> => {
    if (typeof options !== "object") throw invalidInput("options", "must be an object");
    const entries = [input].flat();
    // Copied first, since the caller may change its entries while they are on their way.
    const last = entries.length > 0 ? outgoing(entries.at(-1) as NewEntry, options) : undefined;
    const written = { key: last?.key, stream: last?.stream, bytes: bytesOf(last?.value ?? "") };
    return lead.guard<Committed | CommittedBatch>({
      entries,
      options,
      send: (condition) =>
        Array.isArray(input)
          ? client.commitBatch(input, { ...options, ...condition })
          : client.commit(input, { ...options, ...condition }),
      lastOf: (result) => ({
        ...written,
        offset: "offset" in result ? result.offset : result.firstOffset + result.count - 1,
      }),
    });
  };
  return lead.with(commit as Lead["commit"]);
}

function hostOf(client: Calls): Host<Entry> {
  return {
    read: (query) => client.read(query),
    get: (key, options) => client.get(key, options),
    async commitJson(place, text, options) {
      const entry = { ...place, text, contentType: "application/json" };
      return (await client.commit(entry, { ...options, idempotencyKey: false })).offset;
    },
    invalid: invalidInput,
    ended: (message) => new JournalClientError("closed", message),
    corrupt: (message, details) => new JournalClientError("corrupt_data", message, { details }),
    erased: (message, details) => new ErasedError("erased", message, { details }),
  };
}
