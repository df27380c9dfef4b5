// A candidate's side of an election: it follows the takeovers and the renewals.
import { type Host, type HostError, type HostRecord, PAGE_RECORDS } from "../streams/host.ts";
import { sleep } from "../waits.ts";
import { bodyOf, isLease, leaseKey, pollIntervalMs } from "./lease.ts";

/** The primary, as a candidate sees it. */
interface Holder {
  readonly term: number;
  readonly leaseMs: number;
  /** By this process's own clock. */
  readonly until: number;
}

/** An election that has no primary, as of the offset `next`. */
export interface Vacancy {
  readonly version: number;
  readonly next: number;
  readonly journal: string;
  readonly highestToken: number;
}

/** Higher tokens are ignored, so that the next one is still a safe integer. */
const HIGHEST_TOKEN = 2 ** 52;
/** How far back a new candidate looks for a resignation. One that it misses costs it a lease. */
const LOOK_BACK = 1000;

export class Watch<Entry extends HostRecord> {
  readonly #host: Host<Entry>;
  readonly #name: string;
  readonly #leaseMs: number;
  #holder: Holder;
  #next = 0;
  #journal: string | undefined;
  #highestToken = 0;
  #isTakeoverErased = false;

  constructor(host: Host<Entry>, name: string, leaseMs: number) {
    this.#host = host;
    this.#name = name;
    this.#leaseMs = leaseMs;
    this.#holder = { term: 0, leaseMs, until: 0 };
  }

  /** Resolves once the primary has resigned or has been silent for its whole lease. */
  async untilVacant(signal: AbortSignal | undefined): Promise<Vacancy> {
    const journal = await this.#findHolder(signal);
    for (;;) {
      const askedAt = performance.now();
      // The prefix matches the stream and its renewals, and a token for a prefix may read it.
      const { entries, next, tail } = await this.#host
        .read({ prefix: this.#name, from: this.#next, limit: PAGE_RECORDS, journal, signal })
        .catch((error: HostError) => {
          if (error?.code !== "offset_trimmed") throw error;
          return { entries: [], next: Number(error.details?.start), tail: Infinity };
        });
      for (const entry of entries) this.#see(entry as Entry);
      this.#next = next;
      if (next < tail) continue;
      const { term, leaseMs, until } = this.#holder;
      if (askedAt >= until) return { version: term, next, journal, highestToken: this.#highestToken };
      await sleep(Math.min(until - askedAt, pollIntervalMs(leaseMs)), signal);
    }
  }

  async #findHolder(signal: AbortSignal | undefined): Promise<string> {
    for (let from = this.#next; ; ) {
      const {
        entries,
        next,
        tail,
        version = 0,
        journal,
      } = await this.#host.read({
        stream: this.#name,
        from,
        limit: PAGE_RECORDS,
        journal: this.#journal,
        signal,
      });
      this.#journal = journal;
      for (const entry of entries) this.#see(entry as Entry);
      from = next;
      if (next < tail) continue;
      // An operator may have skipped the last takeover.
      this.#holder = { ...this.#holder, term: version };
      if (this.#isTakeoverErased) await this.#seeLastRenewal(journal, signal);
      if (this.#next === 0) this.#next = Math.max(0, tail - LOOK_BACK);
      return journal;
    }
  }

  /** It can lie further back than a candidate looks, and is then all that tells the primary's lease and token. */
  async #seeLastRenewal(journal: string, signal: AbortSignal | undefined): Promise<void> {
    const renewal = await this.#host
      .get(leaseKey(this.#name), { journal, signal })
      .catch((error: HostError) => {
        if (error?.code !== "offset_trimmed") throw error;
      });
    if (renewal) this.#see(renewal);
  }

  #see(entry: Entry): void {
    const { term } = this.#holder;
    if (entry.stream === this.#name && (entry.version as number) > term) {
      const { leaseMs: told, fencingToken } = bodyOf(entry);
      this.#seeToken(fencingToken);
      this.#isTakeoverErased = entry.erased !== undefined;
      const leaseMs = isLease(told) ? told : this.#leaseMs;
      this.#holder = { term: entry.version as number, leaseMs, until: performance.now() + leaseMs };
    } else if (entry.key === leaseKey(this.#name)) {
      const body = bodyOf(entry);
      this.#seeToken(body.fencingToken);
      // An erased one counts as a renewal. If it was a resignation, that costs a lease.
      if ((body.term !== term && !entry.erased) || this.#holder.until === 0) return;
      const leaseMs = isLease(body.leaseMs) ? body.leaseMs : this.#holder.leaseMs;
      this.#holder = { term, leaseMs, until: body.resigned ? 0 : performance.now() + leaseMs };
    }
  }

  #seeToken(token: unknown): void {
    if (Number.isInteger(token) && (token as number) <= HIGHEST_TOKEN)
      this.#highestToken = Math.max(this.#highestToken, token as number);
  }
}
