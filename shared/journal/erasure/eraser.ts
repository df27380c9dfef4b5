// Takes each registered request through the journal's copies. Runs may overlap, and may crash at any point.
import { offsetsIn, parseOffsets } from "../../portable/offsets.ts";
import { type ReadContext, sha256 } from "../checkpoint/files.ts";
import { pause, systemClock } from "../clock.ts";
import { messageOf, UnavailableError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import type { Copy, CopyStatus, Settling } from "./copy.ts";
import type { Erasures } from "./erasures.ts";
import {
  type CopyProgress,
  type Register,
  type Registered,
  updateRegister,
  writeFinished,
} from "./register.ts";

/** No invocation, and no reader's cache, lives this long. Values stay hidden for this time after they are destroyed. */
export const LATE_MS = 60 * 60_000;
const SLICE_OFFSETS = 4096;
/** Offsets that are far apart are in different files, so a slice is also bounded by the areas that it touches. */
const SLICE_AREAS = 128;
const AREA_OFFSETS = 1024;
/** How many finished requests stay in the register, so that one read of it lists them. */
const RECENT = 100;

export interface EraserOptions {
  readonly erasures: Erasures;
  readonly store: FileStore;
  /** In the order in which to erase them. */
  copies(): Promise<readonly Copy[]>;
  /** Seals the log through this offset if it can, and resolves to the first offset that is not sealed. */
  seal(offset: number): Promise<number>;
  /** Also asks again about the copies that are `kept`, and looks for what a late writer has left. */
  readonly recheck?: boolean | undefined;
  onSlice?(): void;
  onFailure(copy: string, error: unknown): void;
  readonly now?: (() => number) | undefined;
  readonly signal: AbortSignal | undefined;
}

export interface EraserOutcome {
  readonly hasRequests: boolean;
  /** No copy is pending. */
  readonly done: boolean;
  /** The time of the oldest request that is not done. */
  readonly oldestPending: number | undefined;
}

/** An abort rejects, and the next run resumes from the last slice. */
export function runEraser(options: EraserOptions): Promise<EraserOutcome> {
  return new EraserRun(options).run();
}

class EraserRun {
  readonly #options: EraserOptions;
  readonly #context: ReadContext;
  readonly #now: () => number;
  #register!: Register;

  constructor(options: EraserOptions) {
    this.#options = options;
    this.#context = { store: options.store, signal: options.signal };
    this.#now = options.now ?? Date.now;
  }

  async run(): Promise<EraserOutcome> {
    const { erasures, recheck, signal } = this.#options;
    this.#register = await erasures.register([], { signal });
    const open = this.#register.requests.filter((each) => (recheck ? isOpen(each) : isPending(each)));
    if (open.length > 0) await this.#advance(open);
    const pending = this.#register.requests.find(isPending);
    return { hasRequests: this.#register.generation > 0, done: !pending, oldestPending: pending?.timestamp };
  }

  async #advance(open: readonly Registered[]): Promise<void> {
    const copies = await this.#options.copies();
    const obstacles = await this.#obstacles(open);
    await this.#begin(open, copies, obstacles);
    let ready = open.map(({ record }) => record).filter((record) => !obstacles.has(record));
    for (const [at, copy] of copies.entries()) {
      const passed = await this.#takeThrough(copy, ready);
      if (!copy.needsValues || passed.length === ready.length) continue;
      const waiting = { state: "pending", detail: `It waits for the ${copy.name}.` } as const;
      const held = new Map(ready.filter((each) => !passed.includes(each)).map((each) => [each, waiting]));
      for (const later of copies.slice(at + 1)) await this.#report(later, held);
      ready = passed;
    }
    await this.#retire();
  }

  /** Why nothing may be destroyed for a request, by its record. */
  async #obstacles(open: readonly Registered[]): Promise<Map<string, string>> {
    const { erasures, seal, onFailure, signal } = this.#options;
    let unsealed = "The request is not sealed yet.";
    const sealed = await seal((open.at(-1) as Registered).offset).catch((error: unknown) => {
      signal?.throwIfAborted();
      onFailure("ledger", error);
      unsealed += ` ${messageOf(error)}`;
      return 0;
    });
    const obstacles = new Map<string, string>();
    for (const request of open) {
      if (request.offset >= sealed) obstacles.set(request.record, unsealed);
      else if (!(await erasures.isGenuine(request, { signal })))
        obstacles.set(
          request.record,
          "The log holds no such request. It is skipped, or the register was altered.",
        );
    }
    return obstacles;
  }

  /** Waits until the requests are hidden, and lists their copies. */
  async #begin(
    open: readonly Registered[],
    copies: readonly Copy[],
    obstacles: ReadonlyMap<string, string>,
  ): Promise<void> {
    const { erasures, signal } = this.#options;
    await pause(systemClock, Math.max(...open.map((each) => erasures.hiddenInMs(each))), signal);
    const records = new Set(open.map(({ record }) => record));
    await this.#change((request) => {
      if (!records.has(request.record)) return request;
      const used = copies.filter(({ name, isUnused }) => !isUnused || name in request.copies);
      const listed = used.map((copy): [string, CopyProgress] => {
        const [place, known] = [placeOf(copy), request.copies[copy.name]];
        const isKnown = known && (known.place === place || request.offsets === undefined);
        const progress = isKnown ? known : ({ state: "pending", place } as const);
        if (progress.state !== "pending") return [copy.name, progress];
        return [
          copy.name,
          { ...progress, detail: obstacles.get(request.record) ?? (request.hidden && progress.detail) },
        ];
      });
      const current = listed.filter(([name]) => request.offsets !== undefined || name in request.copies);
      return { ...request, hidden: true, copies: { ...abandoned(request), ...Object.fromEntries(current) } };
    });
  }

  /** Resolves to the requests of which the copy has had every slice. */
  async #takeThrough(copy: Copy, records: readonly string[]): Promise<string[]> {
    const { signal } = this.#options;
    const passed: string[] = [];
    for (const record of records) {
      if (await this.#attempt(copy, [record], () => this.#eraseSlices(copy, record))) passed.push(record);
    }
    const due = this.#register.requests.filter(
      (each) => passed.includes(each.record) && this.#isDue(copy, each),
    );
    if (due.length === 0) return passed;
    const settling = due.map(
      ({ offset, offsets, reason, copies }): Settling => ({
        offset,
        offsets: offsets === undefined ? [] : parseOffsets(offsets),
        reason,
        previous: copies[copy.name],
      }),
    );
    const dueRecords = due.map(({ record }) => record);
    await this.#attempt(copy, dueRecords, async () => {
      const statuses = await copy.settle(settling, { signal });
      await this.#report(copy, new Map(dueRecords.map((record, at) => [record, statuses[at] as CopyStatus])));
    });
    return passed;
  }

  async #eraseSlices(copy: Copy, record: string): Promise<void> {
    for (;;) {
      const request = this.#register.requests.find((each) => each.record === record);
      const progress = request?.copies[copy.name];
      if (!copy.erase || !request?.offsets || progress?.state !== "pending") return;
      const offsets = sliceOf(offsetsIn(parseOffsets(request.offsets), progress.next));
      if (offsets.length === 0) return;
      await copy.erase({ by: request.offset, offsets }, { signal: this.#options.signal });
      await this.#report(
        copy,
        new Map([[record, { state: "pending", next: (offsets.at(-1) as number) + 1 }]]),
      );
      this.#options.onSlice?.();
    }
  }

  #isDue(copy: Copy, request: Registered): boolean {
    const state = request.copies[copy.name]?.state;
    if (state === "pending" || state === undefined) return state === "pending";
    const mayBeLate = copy.hasLateWriters === true && request.offsets !== undefined;
    return this.#options.recheck === true && (state === "kept" || mayBeLate);
  }

  /** One copy's failure stops no other. */
  async #attempt(copy: Copy, records: readonly string[], work: () => Promise<void>): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      this.#options.signal?.throwIfAborted();
      this.#options.onFailure(copy.name, error);
      const failed = { state: "pending", detail: messageOf(error) } as const;
      await this.#report(copy, new Map(records.map((record) => [record, failed])));
      return false;
    }
  }

  /** A slower run never takes back what a faster one has reported. */
  #report(copy: Copy, reports: ReadonlyMap<string, CopyProgress>): Promise<void> {
    const place = placeOf(copy);
    return this.#change((request) => {
      const [known, report] = [request.copies[copy.name], reports.get(request.record)];
      if (!known || !report || (known.place !== place && request.offsets !== undefined)) return request;
      const isUnsettled = report.state === "pending";
      if (isUnsettled && known.state !== "pending") return request;
      const next = isUnsettled ? Math.max(known.next ?? 0, report.next ?? 0) || undefined : undefined;
      return { ...request, copies: { ...request.copies, [copy.name]: { ...report, next, place } } };
    });
  }

  /** Stops hiding what has long been destroyed, and moves old requests out, so that readers have little to read. */
  async #retire(): Promise<void> {
    const now = this.#now();
    await this.#change((request) => {
      const isDestroyed = !isPending(request) && !Object.values(request.copies).some((each) => each.readable);
      const destroyedAt = isDestroyed ? (request.destroyedAt ?? now) : undefined;
      const isOver = destroyedAt !== undefined && now - destroyedAt > LATE_MS;
      return { ...request, destroyedAt, offsets: isOver ? undefined : request.offsets };
    });
    const old = this.#register.requests.slice(0, -RECENT).filter(({ offsets }) => offsets === undefined);
    for (const request of old) await writeFinished(this.#context, request);
    if (old.length > 0)
      await this.#change((each) => (old.some(({ record }) => record === each.record) ? [] : each));
  }

  async #change(change: (request: Registered) => Registered | []): Promise<void> {
    const { journal } = this.#register;
    this.#register = await updateRegister(this.#context, (register) => {
      if (register.journal !== journal)
        throw new UnavailableError("The journal was restored during an erasure.");
      return { ...register, requests: register.requests.flatMap(change) };
    });
  }
}

function isPending({ copies }: Registered): boolean {
  return Object.values(copies).some(({ state }) => state === "pending");
}

function isOpen({ offsets, copies }: Registered): boolean {
  return offsets !== undefined || Object.values(copies).some(({ state }) => state !== "erased");
}

/** The request's copies, as they are to be shown if the settings no longer name them. */
function abandoned({ copies }: Registered): Record<string, CopyProgress> {
  const detail = "It was taken out of the settings before it was erased. Delete it yourself.";
  return Object.fromEntries(
    Object.entries(copies).map(([name, progress]) => [
      name,
      progress.state === "pending" ? { state: "kept", detail, place: "none" } : progress,
    ]),
  );
}

/** Hashed, since a place can be a URL with a password. */
function placeOf({ place }: Copy): string | undefined {
  return place && sha256(place).slice(0, 16);
}

function sliceOf(offsets: Iterable<number>): number[] {
  const slice: number[] = [];
  const areas = new Set<number>();
  for (const offset of offsets) {
    if (slice.length === SLICE_OFFSETS || areas.add(Math.floor(offset / AREA_OFFSETS)).size > SLICE_AREAS)
      break;
    slice.push(offset);
  }
  return slice;
}
