// Retention by age: makes ordinary requests to erase what is old. Runs may overlap, and may crash at any point.
//
// Each age has a cursor in the register, which moves only after the requests are registered. A cursor saves reading and
// nothing else: whoever starts again from offset 0 passes over what is erased or already named.
import { formatOffsets, includes, joined, parseOffsets, rangesOf } from "../../portable/offsets.ts";
import { sha256 } from "../checkpoint/files.ts";
import type { FileStore } from "../file-store.ts";
import { findRecord, recordIdOf } from "../identity.ts";
import { LIMITS } from "../limits.ts";
import type { JournalRecord } from "../record.ts";
import { type Ages, agedIn, cutoffOf, type Holdings, heldFrom } from "./ageing.ts";
import type { Erasures } from "./erasures.ts";
import { type RetentionCursor, updateRegister } from "./register.ts";

interface RetentionBounds {
  /** In one request. */
  readonly offsets: number;
  /** In one request. With offsets of any length, its entry stays below the largest size. */
  readonly ranges: number;
  /** For each age in one run. Every reader loads the offsets of the requests that are under way. */
  readonly requests: number;
  /** After this time no further step begins, so that the eraser gets the rest of the invocation. */
  readonly ms: number;
  /** How many offsets a step passes before it saves its cursor. */
  readonly span: number;
}

const BOUNDS: RetentionBounds = {
  offsets: LIMITS.erasureOffsets,
  ranges: 25_000,
  requests: 10,
  ms: 120_000,
  span: 1_000_000,
};

export interface RetentionOptions extends Holdings {
  readonly ages: Ages;
  readonly erasures: Pick<Erasures, "request" | "register">;
  readonly store: FileStore;
  /** Without claims, runs that overlap can make a request twice, which does no harm. */
  readonly hasClaims: boolean;
  /** Names whatever else decides which records can be read. When it or `ages` changes, the cursors start again. */
  readonly view?: string | undefined;
  readonly now: number;
  readonly bounds?: Partial<RetentionBounds> | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface RetentionOutcome {
  readonly requests: number;
  readonly entries: number;
  /** A backlog is left for the next run. */
  readonly unfinished: boolean;
}

export async function runRetention(options: RetentionOptions): Promise<RetentionOutcome> {
  const bounds = { ...BOUNDS, ...options.bounds };
  const deadline = performance.now() + bounds.ms;
  const runs = [...new Set(options.ages.values())].map((days) => new AgeRun(options, bounds, days));
  // In turns, so that one age's backlog does not hold up the others.
  for (let open = runs; open.length > 0; ) {
    for (const run of open) await run.step();
    open = runs.filter(
      (run) => !run.isDone && run.requests < bounds.requests && performance.now() < deadline,
    );
  }
  return {
    requests: runs.reduce((sum, run) => sum + run.requests, 0),
    entries: runs.reduce((sum, run) => sum + run.entries, 0),
    unfinished: runs.some((run) => !run.isDone),
  };
}

class AgeRun {
  requests = 0;
  entries = 0;
  isDone = false;
  readonly #options: RetentionOptions;
  readonly #bounds: RetentionBounds;
  readonly #days: number;
  readonly #setting: string;

  constructor(options: RetentionOptions, bounds: RetentionBounds, days: number) {
    this.#options = options;
    this.#bounds = bounds;
    this.#days = days;
    const ages = [...options.ages].map((age) => JSON.stringify(age)).sort();
    this.#setting = sha256(JSON.stringify([ages, options.view])).slice(0, 16);
  }

  get #name(): string {
    return `${this.#setting}:${this.#days}`;
  }

  /** Reads on from the cursor for about one request's worth, makes the requests, and moves the cursor. */
  async step(): Promise<void> {
    const { ages, erasures, history, now, signal } = this.#options;
    const { id } = await history.describe({ signal });
    const stored = (await erasures.register([], { signal })).retention?.[this.#name];
    const cursor =
      stored && (await findRecord(history, stored.record, signal)) !== "lost" ? stored : undefined;
    const from = cursor ? offsetOf(cursor) + 1 : 0;
    const ageing = { ages, days: this.#days, now, after: cursor?.timestamp };
    let offsets: readonly number[] = [];
    let last: JournalRecord | undefined;
    this.isDone = true;
    for await (const aged of agedIn(heldFrom(this.#options, from, signal), ageing)) {
      const more = offsets.concat(aged.offsets);
      this.isDone = !last || (more.length <= this.#bounds.offsets && last.offset - from < this.#bounds.span);
      if (!this.isDone) break;
      [offsets, last] = [more, aged.last];
    }
    if (!(await this.#request(id, offsets))) this.isDone = false;
    else if (last) await this.#save(id, stored, last);
  }

  /** Resolves to whether a registered request names each of the offsets. */
  async #request(journal: string, offsets: readonly number[]): Promise<boolean> {
    const { erasures, hasClaims, now, signal } = this.#options;
    const [days, bounds] = [this.#days, this.#bounds];
    const reason = `JOURNAL_ERASE_AFTER_DAYS: older than ${days} ${days === 1 ? "day" : "days"}`;
    for (let rest = offsets; rest.length > 0; ) {
      // Another run may have asked meanwhile, or too recently for this process to hide the values.
      const { requests } = await erasures.register([], { signal });
      const named = joined(requests.flatMap((each) => (each.offsets ? parseOffsets(each.offsets) : [])));
      rest = rest.filter((offset) => !includes(named, offset));
      const ranges = rangesOf(rest.slice(0, bounds.offsets)).slice(0, bounds.ranges);
      const end = ranges.at(-1)?.[1];
      if (end === undefined) break;
      if (this.requests >= bounds.requests) return false;
      const erasure = { offsets: formatOffsets(ranges), reason };
      const key = `retention-${sha256(JSON.stringify([journal, cutoffOf({ days, now }), erasure]))}`;
      await erasures.request(erasure, { idempotencyKey: hasClaims ? key : undefined, journal, signal });
      const count = rest.indexOf(end) + 1;
      rest = rest.slice(count);
      this.requests++;
      this.entries += count;
    }
    return true;
  }

  async #save(journal: string, begunAt: RetentionCursor | undefined, last: JournalRecord): Promise<void> {
    const { store, signal } = this.#options;
    const cursor = { record: recordIdOf(last), timestamp: last.timestamp };
    await updateRegister({ store, signal }, (register) => {
      const current = register.retention?.[this.#name];
      // The cursor was dropped under this run, as by a restore, which may have lost requests for earlier entries.
      const isReset = (register.journal ?? journal) !== journal || (begunAt && !current);
      const isOvertaken = current && current.record !== begunAt?.record && offsetOf(current) >= last.offset;
      if (isReset || isOvertaken) return register;
      const same = Object.entries(register.retention ?? {}).filter(([name]) =>
        name.startsWith(this.#setting),
      );
      return { ...register, journal, retention: { ...Object.fromEntries(same), [this.#name]: cursor } };
    });
  }
}

function offsetOf({ record }: RetentionCursor): number {
  return Number.parseInt(record, 10);
}
