// Counters that every replica derives from the journal, and saves at each checkpoint.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import {
  type Entry,
  erasedOffsets,
  type Journal,
  type JournalRecord,
  type Lead,
  NoMoreMessageError,
  type Receiver,
} from "serverless-journal";

const COUNTER = "counter/";

export class Replica {
  readonly counters: Map<string, number>;
  /** Where each count was written, so that it can be dropped if that entry is erased. */
  readonly #offsets: Map<string, number>;
  /** The first offset that `counters` does not cover. */
  position: number;
  readonly #journal: Journal;
  readonly #receiver: Receiver;
  readonly #file: string;

  /** Recovery starts at the last checkpoint that this replica saved, unless the log has been restored since. */
  constructor(journal: Journal, file: string) {
    this.#receiver = journal.receiver();
    const saved = existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
    const {
      counters = [],
      offsets = [],
      position = 0,
    } = saved?.journal === this.#receiver.journal ? saved : {};
    this.counters = new Map(counters);
    this.#offsets = new Map(offsets);
    this.position = position;
    this.#journal = journal;
    this.#receiver.setOffset(position);
    this.#file = file;
  }

  /** A secondary's job, until it is elected. */
  async followUntil(election: Promise<Lead>): Promise<Lead> {
    const elected = new AbortController();
    const { signal } = elected;
    const follow = async (): Promise<void> => {
      try {
        for (;;) this.#apply(await this.#receiver.fetchEntry({ signal }));
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    };
    const [lead] = await Promise.all([election.finally(() => elected.abort()), follow()]);
    return lead;
  }

  async catchUp(): Promise<void> {
    try {
      for (;;) this.#apply(await this.#receiver.tryFetchEntry());
    } catch (error) {
      if (!(error instanceof NoMoreMessageError)) throw error;
    }
  }

  /** It writes the new count, which is right only if nobody else has written meanwhile. The lead sees to that. */
  async increment(lead: Lead, name: string): Promise<number> {
    const count = (this.counters.get(name) ?? 0) + 1;
    const { firstOffset } = await lead.commit(String(count), { key: COUNTER + name });
    while (this.position <= firstOffset) this.#apply(await this.#receiver.fetchEntry());
    return count;
  }

  async checkpoint(): Promise<void> {
    await this.#journal.writer().withCheckpoint(() => this.catchUp());
  }

  #apply(record: JournalRecord): void {
    this.position = record.offset + 1;
    if (record.type === "entry") {
      this.#count(record);
      return;
    }
    const state = {
      counters: [...this.counters],
      offsets: [...this.#offsets],
      position: record.nextEntryOffset,
      journal: this.#receiver.journal,
    };
    writeFileSync(`${this.#file}.new`, JSON.stringify(state), { flush: true });
    renameSync(`${this.#file}.new`, this.#file);
  }

  /** A replica that read a count before it was erased must end up like one that never saw it. */
  #count(entry: Entry): void {
    if (entry.op === "erase") {
      const erased = erasedOffsets(entry);
      for (const [name, offset] of this.#offsets) if (erased.has(offset)) this.counters.delete(name);
    }
    // The election's own entries are in the log too.
    if (!entry.key?.startsWith(COUNTER)) return;
    const name = entry.key.slice(COUNTER.length);
    this.#offsets.set(name, entry.offset);
    if (entry.erased) this.counters.delete(name);
    else this.counters.set(name, Number(entry.value.toString()));
  }
}
