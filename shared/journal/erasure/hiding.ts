// Readers serve a tombstone in place of each value that a request names, until every copy that they read has one.
import { parseOffsets } from "../../portable/offsets.ts";
import { type Clock, systemClock } from "../clock.ts";
import type { FileStore } from "../file-store.ts";
import { findRecord } from "../identity.ts";
import { CLOCK_SPREAD_MS } from "../limits.ts";
import type { Abortable, Log, Page, ReadOptions, StoredRecord } from "../log.ts";
import { LogWrapper } from "../log-wrapper.ts";
import { scanOwn } from "../read.ts";
import { type Entry, RecordFormat } from "../record.ts";
import { abortable, withTimeout } from "../signals.ts";
import { type Register, type Registered, readRegister } from "./register.ts";
import { type ErasureRequest, requestOf } from "./request.ts";
import { erasedEntry, erasedRecord, withTombstones } from "./tombstone.ts";

/** No reader relies on an older reading of the register. So a request is hidden this long after it is registered. */
export const HIDING_MS = 2000;
const STORE_TIMEOUT_MS = 3000;
/** How much of the log a reader searches for requests while the register is out of reach. */
const MOST_SEARCHED = 100_000;

type Named = Pick<ErasureRequest, "offset" | "offsets">;

interface Reading {
  /** When it began. */
  readonly at: number;
  readonly outcome: Promise<Register | { readonly error: unknown }>;
}

/** One process's view of what must be hidden. Its calls take the caller's own log, with its archive. */
export class Hiding {
  readonly #store: FileStore;
  readonly #clock: Clock;
  #latest: Reading | undefined;
  #finished: Reading | undefined;
  #known: { at: number; register: Register } | undefined;
  #checked: { register: Register; requests: readonly Named[] } | undefined;
  #searched: { to: number; requests: readonly Named[] } | undefined;

  constructor(store: FileStore, clock: Clock = systemClock) {
    this.#store = store;
    this.#clock = clock;
  }

  /** For the process that has registered a request, which then hides it at once. */
  refresh(): void {
    this.#latest = this.#finished = undefined;
  }

  /** Starts to read the register if it is half stale, so that a busy reader never waits for it. */
  prefetch(): Reading {
    if (this.#latest && this.#isYoungerThan(this.#latest, HIDING_MS / 2)) return this.#latest;
    const at = this.#clock.now();
    const outcome = withTimeout(this.#clock, STORE_TIMEOUT_MS, undefined, (signal) =>
      abortable(readRegister({ store: this.#store, signal }, this.#known?.register), signal),
    ).catch((error: unknown) => ({ error }));
    const reading = { at, outcome };
    void outcome.then((register) => {
      if (this.#latest !== reading) return;
      this.#finished = reading;
      if (!("error" in register)) this.#known = { at, register };
    });
    this.#latest = reading;
    return reading;
  }

  async records(log: Log, records: StoredRecord[], signal: AbortSignal | undefined): Promise<StoredRecord[]> {
    const format = new RecordFormat(log.topic);
    return this.#hide(log, records, (record, by) => erasedRecord(format, record, by), signal);
  }

  entries(log: Log, entries: Entry[], signal: AbortSignal | undefined): Promise<Entry[]> {
    return this.#hide(log, entries, erasedEntry, signal);
  }

  async #hide<T extends { readonly offset: number }>(
    log: Log,
    items: T[],
    erased: (item: T, by: number) => T,
    signal: AbortSignal | undefined,
  ): Promise<T[]> {
    return items.length === 0 ? items : withTombstones(items, await this.#requests(log, signal), erased);
  }

  async #requests(log: Log, signal: AbortSignal | undefined): Promise<readonly Named[]> {
    const latest = this.prefetch();
    const isFresh = this.#finished && this.#isYoungerThan(this.#finished, HIDING_MS);
    const outcome = await (isFresh ? (this.#finished as Reading).outcome : abortable(latest.outcome, signal));
    if (!("error" in outcome)) {
      this.#searched = undefined;
      return this.#inLog(log, outcome, signal);
    }
    const known = this.#known ? await this.#inLog(log, this.#known.register, signal) : [];
    return [...known, ...(await this.#search(log, outcome.error, signal))];
  }

  async #inLog(log: Log, register: Register, signal: AbortSignal | undefined): Promise<readonly Named[]> {
    if (this.#checked?.register === register) return this.#checked.requests;
    const hiding = register.requests.filter(({ offsets }) => offsets !== undefined);
    const requests = (await heldBy(log, hiding, signal)).map(({ offset, offsets }) => ({
      offset,
      offsets: parseOffsets(offsets as string),
    }));
    this.#checked = { register, requests };
    return requests;
  }

  /** Reads go on without the store, as long as the log itself can show what has been asked since it last answered. */
  async #search(log: Log, cause: unknown, signal: AbortSignal | undefined): Promise<readonly Named[]> {
    const { start, tail } = await log.describe({ signal });
    const since = this.#known && Math.max(0, this.#known.at - CLOCK_SPREAD_MS);
    const from = this.#searched?.to ?? (since === undefined ? start : await log.offsetAt(since, { signal }));
    if (tail - from > MOST_SEARCHED) throw cause;
    const format = new RecordFormat(log.topic);
    const requests = [...(this.#searched?.requests ?? [])];
    for await (const { records } of scanOwn(log, Math.max(from, start), tail, signal)) {
      for (const record of records) {
        const request = format.isRequest(record) && requestOf(format.decode(record));
        if (request) requests.push(request);
      }
    }
    this.#searched = { to: tail, requests };
    return requests;
  }

  #isYoungerThan({ at }: Reading, ms: number): boolean {
    const age = this.#clock.now() - at;
    return age >= 0 && age < ms;
  }
}

/**
 * Leaves out the requests that the log has lost, as after a restore: their offsets may hold other entries by now. A log
 * that holds one request holds all earlier ones, because no request is registered before the lost ones are dropped.
 */
export async function heldBy(
  log: Log,
  requests: readonly Registered[],
  signal: AbortSignal | undefined,
): Promise<readonly Registered[]> {
  let end = requests.length;
  while (end > 0 && (await findRecord(log, (requests[end - 1] as Registered).record, signal)) === "lost")
    end--;
  return requests.slice(0, end);
}

export class HidingLog extends LogWrapper {
  readonly #hiding: Hiding;

  constructor(log: Log, hiding: Hiding) {
    super(log);
    this.#hiding = hiding;
  }

  override async read(from: number, options?: ReadOptions): Promise<Page<StoredRecord>> {
    // A long poll mostly ends with nothing, and must cost an idle journal no request to the store.
    if (!options?.waitMs) this.#hiding.prefetch();
    const page = await this.log.read(from, options);
    const records = await this.#hiding.records(this.log, page.records, options?.signal);
    return records === page.records ? page : { ...page, records };
  }

  async readAt(offsets: readonly number[], options?: Abortable): Promise<StoredRecord[]> {
    this.#hiding.prefetch();
    const records = (await this.log.readAt?.(offsets, options)) ?? [];
    return this.#hiding.records(this.log, records, options?.signal);
  }
}
