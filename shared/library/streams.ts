// `load`, `update` and `campaign`, with the library's own entries and errors.

import {
  type AnyInput,
  type EntryInput,
  type EntryValue,
  hasValue,
  isValue,
} from "../journal/entry-input.ts";
import { ClosedError, CorruptDataError, ErasedError, invalidField } from "../journal/errors.ts";
import type { ReadEntry } from "../journal/read-entry.ts";
import type { EntryFields, Origin } from "../journal/record.ts";
import type { CommitOptions, Committed, Writer } from "../journal/writer.ts";
import { type CampaignOptions, type Closing, campaign } from "../portable/election/campaign.ts";
import type { Term } from "../portable/election/lead.ts";
import type { NewEntry } from "../portable/entries/entry.ts";
import type { Host } from "../portable/streams/host.ts";
import {
  hasName,
  type Loaded,
  type LoadOptions,
  type Updated,
  type UpdateOptions,
  Updates,
} from "../portable/streams/update.ts";
import { type Commits, commitsOn, type LibraryCommitOptions } from "./commits.ts";

type ValueInput = EntryInput | EntryValue;

export interface Lead extends Term {
  /** It writes only in this term. With `value`, it answers as the writer's `commitEntries` does. */
  commit(
    entries: ValueInput | readonly ValueInput[],
    options?: CommitOptions & EntryFields,
  ): Promise<Committed>;
  /** As the journal's `commit`, and for an array as `commitBatch`. */
  commit(entry: NewEntry, options?: LibraryCommitOptions): ReturnType<Commits["commit"]>;
  commit(entries: readonly NewEntry[], options?: LibraryCommitOptions): ReturnType<Commits["commitBatch"]>;
}

export interface StreamCalls {
  /** Folds a stream's entries into a state. */
  load<State>(stream: string, options: LoadOptions<State, ReadEntry>): Promise<Loaded<State>>;
  /** Loads the stream, decides, and commits if it is unchanged. After a conflict it decides again. */
  update<State>(
    stream: string,
    options: UpdateOptions<State, ReadEntry, AnyInput> & Origin,
  ): Promise<Updated<State, Committed>>;
  /** Resolves when this caller is the primary of the election `name`. */
  campaign(name: string, options?: CampaignOptions): Promise<Lead>;
}

export function streamCallsOn(
  { read, get }: Pick<Host<ReadEntry>, "read" | "get">,
  writer: Writer,
  closing: Closing,
): StreamCalls {
  const commits = commitsOn(writer);
  const host: Host<ReadEntry> = {
    read,
    get,
    commitJson: (place, value, options) =>
      writer.commitEntry(value, { ...place, ...options, contentType: "application/json" }),
    invalid: invalidField,
    ended: (message) => new ClosedError(message),
    corrupt: (message, details) => new CorruptDataError(message, { details }),
    erased: (message, details) => new ErasedError(message, { details }),
  };
  const updates = new Updates<ReadEntry, AnyInput, Committed>(host, {
    strictKeys: ["principal", "traceparent"],
    acceptsText: true,
    addressedTo: (entry, stream) =>
      isValue(entry) ? { value: entry, stream } : hasName(entry) ? entry : { ...entry, stream },
    commit: (entries, condition, { signal, principal, traceparent }: CommitOptions) =>
      writer.commitEntries(entries, { ...condition, signal, principal, traceparent }),
  });
  return {
    load: (stream, options) => updates.load(stream, options),
    update: (stream, options) => updates.update(stream, options),
    async campaign(name, campaignOptions) {
      const lead = await campaign(host, name, campaignOptions, closing);
      const commit = async (
        input: AnyInput | AnyInput[],
        options: CommitOptions & EntryFields = {},
      ): Promise<unknown> => {
        if (typeof options !== "object") throw invalidField("options", "must be an object");
        const { key, stream, op, contentType } = options;
        const entries = (
          isValue(input) ? [{ value: input, key, stream, op, contentType }] : [input].flat()
        ) as EntryInput[];
        // An open journal is bound to one log, so this lead never has to be found in another.
        const send = (condition: object): Promise<unknown> => {
          const guarded = { ...options, ...condition };
          if (entries.some(hasValue)) return writer.commitEntries(entries, guarded);
          return Array.isArray(input)
            ? commits.commitBatch(entries, guarded)
            : commits.commit(input as NewEntry, guarded);
        };
        return lead.guard({ entries, options, send });
      };
      return lead.with(commit as Lead["commit"]);
    },
  };
}
