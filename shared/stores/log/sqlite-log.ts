import { randomUUID } from "node:crypto";
import { resolve } from "node:path";
import { pause, systemClock } from "../../journal/clock.ts";
import {
  ClosedError,
  CorruptDataError,
  JournalError,
  JournalMismatchError,
  messageOf,
  OffsetTrimmedError,
  OutcomeUnknownError,
  UnavailableError,
} from "../../journal/errors.ts";
import { DEFAULT_PAGE_BYTES } from "../../journal/limits.ts";
import type {
  Abortable,
  AppendOptions,
  Log,
  LogState,
  Page,
  Purged,
  Purging,
  RawRecord,
  ReadOptions,
  Rewrite,
  StoredRecord,
  Ticket,
} from "../../journal/log.ts";
import { withSignals } from "../../journal/signals.ts";
import { diskError } from "../disk.ts";
import { inodeOf, inTransaction, isFull, openSqlite, type SqliteDatabase } from "../sqlite.ts";
import { scrub } from "../sqlite-scrub.ts";
import { LogTables } from "./sqlite-log-tables.ts";
import { checkTicket, withBatch } from "./tickets.ts";

/** How soon a waiting reader sees what another process wrote. This process's own appends wake it at once. */
const POLL_MS = 50;
/** In one transaction, for which other writers wait. What a trim deletes is zeroed, by way of the WAL. */
const ROWS_AT_ONCE = { trim: 4096, rewrite: 128 };

/** The embedded log: one SQLite file, synced before every acknowledgement, that several processes can share. */
export class SqliteLog implements Log {
  readonly topic = "journal";
  readonly id: string;
  readonly #path: string;
  readonly #file: { readonly path: string; readonly inode: number | undefined };
  readonly #database: SqliteDatabase;
  readonly #tables: LogTables;
  readonly #waiting = new Set<AbortController>();

  constructor(path: string) {
    this.#path = path;
    this.#database = openSqlite(path);
    try {
      this.#tables = new LogTables(this.#database, path);
      this.id = this.#tables.state().id;
      this.#file = { path: resolve(path), inode: inodeOf(path) };
    } catch (error) {
      this.#database.close();
      throw this.#failure(error);
    }
  }

  async ticket({ signal }: Abortable = {}): Promise<Ticket> {
    return this.#run(signal, () => ({ producerId: randomUUID(), epoch: 0, sequence: 0 }));
  }

  async append(
    ticket: Ticket,
    records: readonly RawRecord[],
    { signal, timestamps }: AppendOptions = {},
  ): Promise<number> {
    if (signal?.aborted) throw new UnavailableError("The append was aborted.", { cause: signal.reason });
    let committing = false;
    try {
      const first = this.#run(undefined, () =>
        inTransaction(this.#database, () => {
          const offset = this.#write(ticket, records, timestamps);
          committing = true;
          return offset;
        }),
      );
      this.#checkFile();
      return first;
    } catch (cause) {
      // A sync that fails can still have left the transaction on disk. A write with no room has not.
      const mayBeWritten = committing && !isFull((cause as Error).cause);
      throw mayBeWritten ? new OutcomeUnknownError(messageOf(cause), { cause }) : cause;
    } finally {
      for (const reader of this.#waiting) reader.abort();
    }
  }

  async read(from: number, options: ReadOptions = {}): Promise<Page<StoredRecord>> {
    const { signal, limit = Infinity, maxBytes = DEFAULT_PAGE_BYTES, waitMs = 0 } = options;
    for (const deadline = Date.now() + waitMs; ; ) {
      const page = this.#run(signal, () => this.#page(from, limit, maxBytes));
      const left = deadline - Date.now();
      if (page.records.length > 0 || left <= 0) return page;
      await withSignals([signal], (wake, controller) => {
        this.#waiting.add(controller);
        return pause(systemClock, Math.min(left, POLL_MS), wake).finally(() =>
          this.#waiting.delete(controller),
        );
      });
    }
  }

  async describe({ signal }: Abortable = {}): Promise<LogState> {
    return this.#run(signal, () => this.#tables.state());
  }

  async offsetAt(timestamp: number, { signal }: Abortable = {}): Promise<number> {
    return this.#run(signal, () => this.#tables.offsetAt(timestamp));
  }

  async trim(before: number, { signal }: Abortable = {}): Promise<void> {
    const { start, tail } = await this.describe({ signal });
    for (let from = start, end = Math.min(before, tail); from < end; from += ROWS_AT_ONCE.trim) {
      await this.#inTurn(signal, () => this.#tables.trim(Math.min(from + ROWS_AT_ONCE.trim, end)));
    }
  }

  async rewrite(offsets: readonly number[], change: Rewrite, { signal }: Abortable = {}): Promise<number[]> {
    const damaged: number[] = [];
    for (let at = 0; at < offsets.length; at += ROWS_AT_ONCE.rewrite) {
      await this.#inTurn(signal, () => {
        const { start, tail } = this.#tables.state();
        for (const offset of offsets.slice(at, at + ROWS_AT_ONCE.rewrite)) {
          if (offset >= start && offset < tail && !this.#tables.rewrite(offset, change)) damaged.push(offset);
        }
      });
    }
    return damaged;
  }

  async purge(requests: readonly Purging[], { signal }: Abortable = {}): Promise<Purged[]> {
    if (requests.some(({ previous }) => previous?.state !== "erased"))
      this.#run(signal, () => scrub(this.#database, { tables: [] }));
    return requests.map(() => ({ state: "erased" }));
  }

  async close(): Promise<void> {
    this.#database.close();
    for (const reader of this.#waiting) reader.abort();
  }

  /** One step of a long change. The pause lets other writers take the lock, for which SQLite has no queue. */
  async #inTurn(signal: AbortSignal | undefined, work: () => void): Promise<void> {
    const began = performance.now();
    this.#run(signal, () => inTransaction(this.#database, work));
    await pause(systemClock, (performance.now() - began) / 4, signal);
  }

  #write(ticket: Ticket, records: readonly RawRecord[], timestamps: AppendOptions["timestamps"]): number {
    const known = this.#tables.batchesOf(ticket.producerId);
    const earlier = checkTicket(known, ticket, records.length);
    if (earlier !== undefined) return earlier;
    const offset = this.#tables.append(records, timestamps);
    this.#tables.remember(ticket.producerId, withBatch(known, ticket, records.length, offset));
    return offset;
  }

  #page(from: number, limit: number, maxBytes: number): Page<StoredRecord> {
    const { start, tail } = this.#tables.state();
    if (from < start) throw new OffsetTrimmedError(from, start);
    const records = from < tail ? this.#tables.records(from, Math.min(limit, tail - from), maxBytes) : [];
    // Damage, or another process's trim.
    if (from < tail && records.length === 0) {
      const now = this.#tables.state().start;
      if (from < now) throw new OffsetTrimmedError(from, now);
      throw new CorruptDataError(`The embedded log's record at offset ${from} is missing or damaged.`, {
        details: { offset: from },
      });
    }
    return { records, next: from + records.length, tail };
  }

  #run<T>(signal: AbortSignal | undefined, work: () => T): T {
    signal?.throwIfAborted();
    if (!this.#database.open) throw new ClosedError("The log is closed.");
    try {
      this.#checkFile();
      return work();
    } catch (cause) {
      throw this.#failure(cause);
    }
  }

  /** SQLite goes on with a file that has been removed or replaced, which nobody else sees and nobody keeps. */
  #checkFile(): void {
    if (inodeOf(this.#file.path) === this.#file.inode) return;
    const error = new JournalMismatchError(this.#path, this.id, "unknown");
    error.message = `${this.#path} has been removed or replaced while in use as journal ${this.id}. Open the journal again.`;
    throw error;
  }

  #failure(cause: unknown): JournalError {
    if (cause instanceof JournalError) return cause;
    return (
      diskError("The embedded log", "JOURNAL_PATH", cause, this.#path) ??
      new UnavailableError(`The embedded log failed: ${messageOf(cause)}`, { cause })
    );
  }
}
