// The primary's side of an election: it renews its lease, and adds its term and its log's id to each commit.
import { digest, toHex } from "../bytes.ts";
import type { Expectations, JournalOption } from "../call-options.ts";
import { conflictsOn, type EntryName, type Host, type HostRecord } from "../streams/host.ts";
import { changedJournal, recordAt } from "../streams/identity.ts";
import { sleep, sleepInBackground } from "../waits.ts";
import { EXIT_GRACE_MS, isRetryable, leaseKey, pollIntervalMs } from "./lease.ts";
import type { Takeover } from "./takeover.ts";

/** The lead, without the `commit` that the library and the client each make from `guard`. */
export interface Term {
  /** The version of the election's stream. It is higher for each new primary, but a restore can give it out again. */
  readonly term: number;
  /** Higher for each new primary, across a restore too. Send it to another store that must refuse an old one. */
  readonly fencingToken: number;
  /** The id of the log that the term belongs to. */
  readonly journal: string;
  /** Aborts when the lead is lost or given up. */
  readonly signal: AbortSignal;
  /** Lets another candidate take over at once. It never fails. In an outage it goes on trying in the background. */
  resign(): Promise<void>;
}

export interface GuardedCommit<Result> {
  readonly entries: readonly EntryName[];
  readonly options: JournalOption & { expect?: unknown; idempotencyKey?: unknown };
  send(condition: { expect: Expectations; journal: string }): Promise<Result>;
  /** The last entry of what `send` has written, for a host that can outlive a restore. */
  lastOf?(result: Result): Written;
}

interface Written extends EntryName {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

const RENEWALS_PER_LEASE = 3;
/** No log has this id. So a commit that names it writes nothing, and still gets the first answer to its key. */
const NO_JOURNAL = "none";

export class Lead<Entry extends HostRecord> {
  readonly #host: Host<Entry>;
  readonly #takeover: Takeover;
  readonly #ending = new AbortController();
  #journal: string;
  /** The newest entry that the primary knows to have committed. */
  #last: Written | undefined;
  #expiry: ReturnType<typeof setTimeout> | undefined;
  /** The first attempt to resign that has not failed. */
  #resigning: Promise<boolean> | undefined;

  constructor(host: Host<Entry>, takeover: Takeover) {
    this.#host = host;
    this.#takeover = takeover;
    this.#journal = takeover.journal;
    // A takeover can be slow, as when it has to connect. Its first renewal is then due at once.
    this.#extend(performance.now());
    this.#renew().catch((error) => this.#end(error));
  }

  /** The object that `campaign` returns. Its methods are bound, so it can be destructured. */
  with<Commit>(commit: Commit): Term & { commit: Commit } {
    const { term, fencingToken } = this.#takeover;
    const journal = (): string => this.#journal;
    const resign = (): Promise<void> => this.resign();
    return {
      term,
      fencingToken,
      get journal() {
        return journal();
      },
      signal: this.#ending.signal,
      resign,
      commit,
    };
  }

  async resign(): Promise<void> {
    this.#end(this.#host.ended(`The primary of term ${this.#takeover.term} has resigned.`));
    await this.#tryToResign();
  }

  /** Ends the lead if `closing` aborts. Resolves once the lead has ended in any way, and has tried to resign. */
  async resignOn(closing: AbortSignal): Promise<void> {
    const { signal } = this.#ending;
    if (closing.aborted) this.#end(closing.reason);
    else closing.addEventListener("abort", () => this.#end(closing.reason), { signal });
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
    await this.#resigning;
  }

  async guard<Result>({ entries, options, send, lastOf }: GuardedCommit<Result>): Promise<Result> {
    const { name } = this.#takeover;
    const expect = this.#expectationsOf(entries, options);
    const attempt = async (journal: string): Promise<Result> => {
      const result = await send({ expect, journal });
      const written = lastOf?.(result);
      if (written && written.offset > (this.#last?.offset ?? -1)) this.#last = written;
      return result;
    };
    try {
      if (!this.#ending.signal.aborted) return await this.#inOwnJournal(attempt);
    } catch (error) {
      if (conflictsOn(error, name)) this.#end(error);
      throw error;
    }
    // Once there is a successor the commit goes ahead, to get its conflict, or the first answer to its key.
    const journal = this.#journal;
    const page = await this.#host.read({ stream: name, from: 0, limit: 1, journal }).catch(() => undefined);
    if ((page?.version ?? 0) > this.#takeover.term) return send({ expect, journal });
    const { reason } = this.#ending.signal;
    if (!options.idempotencyKey) throw reason;
    return send({ expect, journal: NO_JOURNAL }).catch((error) =>
      Promise.reject(changedJournal(error) === undefined ? error : reason),
    );
  }

  #expectationsOf(
    entries: readonly EntryName[],
    { expect, journal }: GuardedCommit<unknown>["options"],
  ): Expectations {
    const { name, term } = this.#takeover;
    const { invalid } = this.#host;
    if (entries.some((entry) => entry?.stream === name))
      throw invalid("stream", "is the election's own, which only a takeover appends to");
    if (typeof journal === "string" && journal !== this.#journal)
      throw invalid("journal", "is not the lead's");
    const isPlain = Object.prototype.toString.call(expect || {}) === "[object Object]";
    const given = (expect || {}) as Expectations;
    if (!isPlain || (Object.hasOwn(given, name) && given[name] !== term))
      throw invalid("expect", "must be an object, and give the election's stream no version but the term");
    return { ...given, [name]: term };
  }

  /** After a restore it goes on in the new log if that has lost nothing of this lead's. Otherwise the lead ends. */
  async #inOwnJournal<T>(call: (journal: string) => Promise<T>, needs: "term" | "all" = "all"): Promise<T> {
    try {
      return await call(this.#journal);
    } catch (error) {
      const journal = changedJournal(error);
      if (journal === undefined) throw error;
      const { name: stream, offset, text } = this.#takeover;
      const term = { stream, offset, bytes: new TextEncoder().encode(text) };
      for (const written of needs === "all" && this.#last ? [term, this.#last] : [term]) {
        if (await this.#isIn(journal, written)) continue;
        this.#end(error);
        throw error;
      }
      if (needs === "all") this.#journal = journal;
      return call(journal);
    }
  }

  async #isIn(journal: string, written: Written): Promise<boolean> {
    const found = await recordAt(this.#host, journal, written, {});
    if (found?.erased) return found.erased.valueHash === toHex(await digest(written.bytes));
    const bytes = found?.type === "entry" ? found.bytes : undefined;
    return bytes?.length === written.bytes.length && bytes.every((byte, at) => byte === written.bytes[at]);
  }

  /** It repeats what the takeover says, since retention erases the takeover of a primary that lasts. */
  #writeLease(body: object, journal: string, signal: AbortSignal): Promise<number> {
    const { name, term, leaseMs, fencingToken } = this.#takeover;
    const text = JSON.stringify({ term, leaseMs, fencingToken, ...body });
    const options = { expect: { [name]: term }, journal, signal };
    return this.#host.commitJson({ key: leaseKey(name) }, text, options);
  }

  async #renew(): Promise<void> {
    const { leaseMs, since } = this.#takeover;
    const { signal } = this.#ending;
    for (let due = since + leaseMs / RENEWALS_PER_LEASE; ; ) {
      await sleep(Math.max(0, due - performance.now()), signal);
      const sentAt = performance.now();
      try {
        await this.#inOwnJournal((journal) => this.#writeLease({}, journal, signal));
        this.#extend(sentAt);
        due = sentAt + leaseMs / RENEWALS_PER_LEASE;
      } catch (error) {
        if (!isRetryable(error)) throw error;
        due = performance.now() + pollIntervalMs(leaseMs);
      }
    }
  }

  /** Counts from when the renewal was sent, so that the lease expires here before it does for any candidate. */
  #extend(sentAt: number): void {
    const { term, leaseMs } = this.#takeover;
    const lapse = (): void =>
      this.#end(this.#host.ended(`The lease of term ${term} ran out before it could be renewed.`));
    clearTimeout(this.#expiry);
    if (!this.#ending.signal.aborted)
      this.#expiry = setTimeout(lapse, Math.max(0, sentAt + leaseMs - performance.now()));
  }

  /** However a lead ends, it resigns, or a candidate that comes later would wait out a whole lease. */
  #end(reason: unknown): void {
    if (this.#ending.signal.aborted) return;
    clearTimeout(this.#expiry);
    if (conflictsOn(reason, this.#takeover.name)) this.#resigning = Promise.resolve(true);
    this.#ending.abort(reason);
    void this.#keepResigning();
  }

  async #keepResigning(): Promise<void> {
    const { leaseMs } = this.#takeover;
    const deadline = performance.now() + leaseMs;
    while (!(await this.#tryToResign()) && performance.now() < deadline)
      await sleepInBackground(pollIntervalMs(leaseMs));
  }

  /** Resolves to `false` if it should be tried again. */
  #tryToResign(): Promise<boolean> {
    const signal = AbortSignal.timeout(EXIT_GRACE_MS);
    const resign = (journal: string): Promise<number> =>
      this.#writeLease({ resigned: true }, journal, signal);
    this.#resigning ??= this.#inOwnJournal(resign, "term").then(
      () => true,
      (error) => {
        if (!isRetryable(error) && error !== signal.reason) return true;
        this.#resigning = undefined;
        return false;
      },
    );
    return this.#resigning;
  }
}
