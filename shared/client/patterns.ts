// `load`, `update` and `campaign`, with the client's own entries and errors.
import { type CampaignOptions, campaign } from "../patterns/campaign.ts";
import type { Host } from "../patterns/host.ts";
import type { Term } from "../patterns/lead.ts";
import { hasPlace, Updates } from "../patterns/update.ts";
import { Entry } from "./entry.ts";
import { invalidInput, JournalClientError } from "./errors.ts";
import type { CommitOptions, Committed, CommittedBatch, NewEntry, Page, ReadOptions } from "./types.ts";

/** The client's calls that the patterns need. */
interface Calls {
  read(options: ReadOptions): Promise<Page>;
  commit(entry: NewEntry, options: CommitOptions): Promise<Committed>;
  commitBatch(entries: readonly NewEntry[], options: CommitOptions): Promise<CommittedBatch>;
}

export interface Lead extends Term {
  /** As the client's `commit`, and for an array as `commitBatch`. It writes only in this term. */
  commit(entry: NewEntry, options?: CommitOptions): Promise<Committed>;
  commit(entries: readonly NewEntry[], options?: CommitOptions): Promise<CommittedBatch>;
}

export function updatesOn(client: Calls): Updates<Entry, NewEntry, CommittedBatch> {
  return new Updates(hostOf(client), {
    takes: [],
    placed(entry: NewEntry, stream) {
      if (hasPlace(entry)) return entry;
      return entry instanceof Entry
        ? { bytes: entry.bytes, contentType: entry.contentType, stream }
        : { ...entry, stream };
    },
    commit: (entries, expect, { signal }) => client.commitBatch(entries, { expect, signal }),
  });
}

export async function campaignOn(
  client: Calls,
  name: string,
  campaignOptions: CampaignOptions,
): Promise<Lead> {
  const { guard, ...term } = await campaign(hostOf(client), name, campaignOptions);
  const commit = async (input: NewEntry | NewEntry[], options: CommitOptions = {}): Promise<unknown> => {
    if (typeof options !== "object") throw invalidInput("options", "must be an object");
    const streams = [input].flat().map((entry) => entry?.stream);
    return guard<unknown>(streams, options.expect, (expect) =>
      Array.isArray(input)
        ? client.commitBatch(input, { ...options, expect })
        : client.commit(input, { ...options, expect }),
    );
  };
  return { ...term, commit: commit as Lead["commit"] };
}

function hostOf(client: Calls): Host<Entry> {
  return {
    read: (query) => client.read(query),
    textOf: (entry) => entry.text(),
    note: (place, text, options) =>
      client.commit(
        { ...place, text, contentType: "application/json" },
        { ...options, idempotencyKey: false },
      ),
    invalid: invalidInput,
    ended: (message) => new JournalClientError("closed", message),
  };
}
