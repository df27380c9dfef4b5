// Decides when a writer may believe the heads.
import { type Clock, pause } from "../clock.ts";
import { UnavailableError } from "../errors.ts";
import { Gate } from "../gate.ts";
import type { Log } from "../log.ts";
import { scanOwn } from "../read.ts";
import { RecordFormat } from "../record.ts";
import { checkIndexFits, notCaughtUp, persistently } from "./index-errors.ts";
import type { IndexState, IndexStore } from "./index-store.ts";

/** How soon a writer notices a rebuild. */
const MAX_AGE_MS = 1000;
/** A small index is built in less, so a commit to a new journal is not refused. */
const BUILD_WAIT_MS = 2000;
const POLL_MS = 50;

export interface Trust {
  readonly journalId: string;
  readonly generation: number;
  /** The log's tail was at least this. */
  readonly tail: number;
  /** When the index was asked. */
  readonly at: number;
}

export interface TrustParts {
  readonly log: Log;
  readonly index: IndexStore;
  readonly clock: Clock;
  /** No append is sent later than this after the index was asked, which is what a rebuild waits out. */
  readonly commitTimeoutMs: number;
  /** Where no replay runs: builds the index, or brings it up to date. */
  readonly catchUp?: ((signal: AbortSignal) => Promise<void>) | undefined;
}

/** What the log holds beyond the index's position, up to where it ended when this writer first met the index. */
interface Audit {
  readonly generation: number;
  readonly until: number;
  readonly versions: Map<string, number>;
  read: number;
  /** The index's, as last seen. It never falls, unless an older copy has been put back. */
  position: number;
}

/**
 * Heads can lack entries that replay has yet to reach: after a rebuild, and in an index that was restored from a
 * backup. So a writer reads that part of the log once, and corrects each such head before it uses it.
 */
export class IndexTrust {
  readonly #parts: TrustParts;
  readonly #asking = new Gate(1);
  #trust: Trust | undefined;
  #audit: Audit | undefined;

  constructor(parts: TrustParts) {
    this.#parts = parts;
  }

  async current(signal: AbortSignal): Promise<Trust> {
    const { clock, catchUp } = this.#parts;
    for (const began = clock.now(); ; await pause(clock, POLL_MS, signal)) {
      const trust = this.#recent() ?? (await this.#ask(signal));
      if (trust) return trust;
      if (signal.aborted || (!catchUp && clock.now() - began >= BUILD_WAIT_MS)) throw notCaughtUp();
    }
  }

  isRecent({ at }: Trust): boolean {
    const { clock, commitTimeoutMs } = this.#parts;
    // Its age is taken from the time that an append has.
    return Math.abs(clock.now() - at) < Math.min(MAX_AGE_MS, commitTimeoutMs / 4);
  }

  /** Rejects unless the index is still the one that was trusted. */
  async confirm({ generation }: Trust, signal: AbortSignal): Promise<IndexState> {
    const state = await this.#state(signal);
    if (state?.generation === generation && !state.rebuild) return state;
    this.#trust = undefined;
    throw new UnavailableError("The index is being built again.");
  }

  async correct(stream: string, signal: AbortSignal): Promise<void> {
    const { index, clock } = this.#parts;
    const audit = this.#audit;
    const version = audit?.versions.get(stream);
    if (!audit || version === undefined) return;
    const head = { generation: audit.generation, version };
    await persistently(clock, signal, () => index.advance(stream, head, { signal }));
    if (audit.versions.get(stream) === version) audit.versions.delete(stream);
  }

  #recent(): Trust | undefined {
    const trust = this.#trust;
    return trust && this.isRecent(trust) ? trust : undefined;
  }

  async #ask(signal: AbortSignal): Promise<Trust | undefined> {
    await this.#asking.enter(1, signal);
    try {
      this.#trust = this.#recent() ?? (await this.#examine(signal));
      return this.#trust;
    } finally {
      this.#asking.leave(1);
    }
  }

  async #examine(signal: AbortSignal): Promise<Trust | undefined> {
    const { log, clock, catchUp } = this.#parts;
    let at = clock.now();
    let state = await this.#state(signal);
    if (catchUp && !this.#auditOf(state)) {
      await catchUp(signal).catch((error: unknown) => {
        throw signal.aborted ? notCaughtUp() : error;
      });
      at = clock.now();
      state = await this.#state(signal);
    }
    if (!state) return undefined;
    let audit = this.#auditOf(state);
    const view = await log.describe({ signal, mayLag: audit !== undefined });
    if (!audit) {
      checkIndexFits(state, view);
      if (state.rebuild || state.position < view.start) return undefined;
      const { generation, position } = state;
      audit = { generation, position, until: view.tail, read: position, versions: new Map() };
      this.#audit = audit;
    }
    await this.#readOn(audit, state.position, signal);
    return { journalId: view.id, generation: state.generation, tail: view.tail, at };
  }

  #auditOf(state: IndexState | undefined): Audit | undefined {
    const audit = this.#audit;
    const stands = state && !state.rebuild && state.generation === audit?.generation;
    return stands && state.position >= audit.position ? audit : undefined;
  }

  /** One that runs out of time is finished by the next commit. */
  async #readOn(audit: Audit, position: number, signal: AbortSignal): Promise<void> {
    const { log } = this.#parts;
    const format = new RecordFormat(log.topic);
    audit.position = position;
    if (position >= audit.until) audit.versions.clear();
    for await (const { records, next } of scanOwn(log, Math.max(audit.read, position), audit.until, signal)) {
      for (const record of records) {
        const place = format.placeOf(record);
        if (place) audit.versions.set(place.stream, place.version);
      }
      audit.read = next;
    }
  }

  #state(signal: AbortSignal): Promise<IndexState | undefined> {
    const { index, clock } = this.#parts;
    return persistently(clock, signal, () => index.state({ signal }));
  }
}
