// Takes requests to erase, and reports on them.
import type { Erasure, ErasureList, ErasureListOptions, NewErasure } from "../../portable/erasure.ts";
import { countOf, formatOffsets, parseOffsets } from "../../portable/offsets.ts";
import type { ReadContext } from "../checkpoint/files.ts";
import { readSnapshotList } from "../checkpoint/snapshot-list.ts";
import {
  ConfigurationError,
  invalidField,
  NotFoundError,
  OffsetTrimmedError,
  OutcomeUnknownError,
} from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import { checkJournal, lostRecords, recordIdOf } from "../identity.ts";
import type { Abortable, Log, Page, ReadOptions, StoredRecord } from "../log.ts";
import { LogWrapper } from "../log-wrapper.ts";
import { readRecord } from "../read.ts";
import { type Entry, type JournalRecord, RecordFormat } from "../record.ts";
import { type CommitOptions, type Committed, Writer } from "../writer.ts";
import { HIDING_MS, type Hiding, heldBy } from "./hiding.ts";
import {
  finishedOffsets,
  type Register,
  type Registered,
  readFinished,
  readRegister,
  updateRegister,
} from "./register.ts";
import { checkErasure, type ErasureRequest, encodeRequest, lastOffsetOf, requestOf } from "./request.ts";

const PAGE = 100;
/** Beyond this many, offsets that are named one by one are passed over like those of a range. */
const MOST_CHECKED = 100;
const NOT_BEGUN = { log: { state: "pending", detail: "No checkpoint run has taken it up yet." } } as const;

interface ErasuresOptions {
  readonly store: FileStore;
  /** With its archive, and with nothing hidden. */
  readonly log: Log;
  readonly writer: Writer;
  readonly hiding: Hiding;
}

export function noErasures(): never {
  throw new ConfigurationError("Erasure needs the snapshots' store: set `snapshots`, or JOURNAL_SNAPSHOTS.", {
    details: { setting: "JOURNAL_SNAPSHOTS" },
  });
}

export class Erasures {
  readonly #options: ErasuresOptions;
  /** When this process first saw each request that is not yet marked as hidden. */
  readonly #seenAt = new Map<string, number>();

  constructor(options: ErasuresOptions) {
    this.#options = options;
  }

  /** Commits the request, and registers it. If only the commit succeeds, the next checkpoint run registers it. */
  async request(erasure: NewErasure, options: CommitOptions = {}): Promise<Committed> {
    const { log, writer } = this.#options;
    const { signal } = options;
    const asked = checkErasure(erasure);
    await checkJournal(log, options);
    await this.#checkTargets(asked, signal);
    // Nothing is committed that cannot be hidden.
    const stored = await readRegister(this.#context(signal));
    await this.#checkMayChange(stored, await this.#forThisLog(stored, signal), signal);
    const committed = await Writer.commitRequest(writer, encodeRequest(asked), options);
    const offset = committed.firstOffset;
    try {
      const record = await this.#recordAt(offset, signal);
      await this.register(record ? [record] : [], { signal });
    } catch (cause) {
      throw new OutcomeUnknownError(
        `The request is at offset ${offset}, but its values may not be hidden until the next checkpoint run. ` +
          "Repeat it to hide them now.",
        { cause },
      );
    }
    return committed;
  }

  /** Adds the requests among `records` that the register lacks. With `again`, those that it has start afresh. */
  async register(
    records: readonly JournalRecord[],
    { signal, again }: Abortable & { again?: boolean } = {},
  ): Promise<Register> {
    const context = this.#context(signal);
    const found = records.flatMap((record) => registrationOf(record) ?? []);
    const register = await updateRegister(context, async (stored) => {
      const current = await this.#forThisLog(stored, signal);
      const requests = current.requests.filter(
        ({ offset }) => !again || !found.some((each) => each.offset === offset),
      );
      for (const request of found) {
        if (requests.some(({ offset }) => offset === request.offset)) continue;
        if (again || (await readFinished(context, request.offset))?.record !== request.record)
          requests.push(request);
      }
      if (stored.generation === 0 && requests.length === 0) return stored;
      await this.#checkMayChange(stored, current, signal);
      return { ...current, requests: requests.sort((a, b) => a.offset - b.offset) };
    });
    if (found.length > 0) this.#options.hiding.refresh();
    // Starts the wait for each, so that it passes while the request is being sealed.
    for (const request of register.requests) this.hiddenInMs(request);
    return register;
  }

  async status(offset: number, { signal }: Abortable = {}): Promise<Erasure> {
    const { requests } = await this.#read(signal);
    const request = requests.find((each) => each.offset === offset) ?? (await this.#finished(offset, signal));
    if (request) return this.#statusOf(request);
    const record = await this.#recordAt(offset, signal);
    const unregistered = record && registrationOf(record);
    if (unregistered) return this.#statusOf(unregistered, false);
    throw new NotFoundError(`There is no request to erase at offset ${offset}.`);
  }

  async list({ before = Infinity, signal }: ErasureListOptions = {}): Promise<ErasureList> {
    const register = await this.#read(signal);
    const current = new Map(register.requests.map((each) => [each.offset, this.#statusOf(each)]));
    const finished = register.generation > 0 ? await finishedOffsets(this.#context(signal)) : [];
    const offsets = [...new Set([...current.keys(), ...finished])]
      .filter((offset) => offset < before)
      .sort((a, b) => b - a);
    const erasures: Erasure[] = [];
    for (const offset of offsets.slice(0, PAGE)) {
      const old = current.has(offset) ? undefined : await this.#finished(offset, signal);
      const erasure = old ? this.#statusOf(old) : current.get(offset);
      if (erasure) erasures.push(erasure);
    }
    const all = [...current.values()];
    return {
      erasures,
      next: offsets.length > PAGE ? (offsets[PAGE - 1] as number) : null,
      hidden: all.every(({ hidden }) => hidden),
      done: all.every(({ done }) => done),
    };
  }

  async #read(signal: AbortSignal | undefined): Promise<Register> {
    return this.#forThisLog(await readRegister(this.#context(signal)), signal);
  }

  /** A restored log keeps the requests that it holds. Its copies are new ones, so their progress starts again. */
  async #forThisLog(register: Register, signal: AbortSignal | undefined): Promise<Register> {
    const { log } = this.#options;
    const [{ id }, requests] = await Promise.all([
      log.describe({ signal }),
      heldBy(log, register.requests, signal),
    ]);
    if (register.journal === id && requests.length === register.requests.length) return register;
    const restarted = requests.map((each) =>
      each.offsets === undefined ? each : { ...each, destroyedAt: undefined, copies: NOT_BEGUN },
    );
    return { generation: register.generation, journal: id, requests: restarted };
  }

  /** To drop a request would serve its values again, which only a restore that took the snapshots over may cause. */
  async #checkMayChange(stored: Register, current: Register, signal: AbortSignal | undefined): Promise<void> {
    const journal = current.journal as string;
    if (stored.journal !== journal) await readSnapshotList(this.#context(signal), journal);
    const lost = stored.requests[current.requests.length];
    if (lost && stored.journal === journal)
      throw lostRecords("The register of erasures", journal, lost.offset);
  }

  /** Whether the log bears out what the register says, so that a right to write files is no right to destroy entries. */
  async isGenuine({ offset, offsets }: Registered, { signal }: Abortable = {}): Promise<boolean> {
    if (offsets === undefined) return true;
    const record = await this.#recordAt(offset, signal);
    if (record) return registrationOf(record)?.offsets === offsets;
    // Below the history's start, only the snapshots and the sinks have entries.
    const { start } = await this.#options.log.describe({ signal });
    return Math.max(offset, lastOffsetOf({ offsets: parseOffsets(offsets) })) < start;
  }

  async #finished(offset: number, signal: AbortSignal | undefined): Promise<Registered | undefined> {
    const request = await readFinished(this.#context(signal), offset);
    return request && (await heldBy(this.#options.log, [request], signal))[0];
  }

  #statusOf(request: Registered, hidden = this.hiddenInMs(request) === 0): Erasure {
    const { offset, timestamp, principal, reason, count } = request;
    const copies = Object.entries(request.copies).map(([name, { state, detail }]) => ({
      name,
      state,
      ...(detail !== undefined && { detail }),
    }));
    const done = copies.every(({ state }) => state !== "pending");
    return { offset, timestamp, ...(principal && { principal }), reason, count, hidden, done, copies };
  }

  /** How long until every reader has seen the request. It is timed on this process's clock alone. */
  hiddenInMs({ hidden, record }: Registered): number {
    if (hidden) {
      this.#seenAt.delete(record);
      return 0;
    }
    const seenAt = this.#seenAt.get(record) ?? performance.now();
    this.#seenAt.set(record, seenAt);
    return Math.max(0, Math.ceil(seenAt + HIDING_MS - performance.now()));
  }

  async #checkTargets(
    asked: Pick<ErasureRequest, "offsets">,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const { tail } = await this.#options.log.describe({ signal });
    const last = lastOffsetOf(asked);
    if (last >= tail) throw invalidField("offsets", `names ${last}, but the log's next offset is ${tail}`);
    for (const [offset] of asked.offsets.filter(([first, last]) => first === last).slice(0, MOST_CHECKED)) {
      const record = await this.#recordAt(offset, signal);
      const kind =
        record?.type === "checkpoint" ? "a marker" : record?.op === "erase" && "a request to erase";
      if (kind) throw invalidField("offsets", `names ${offset}, which is ${kind} and cannot be erased`);
    }
  }

  async #recordAt(offset: number, signal: AbortSignal | undefined): Promise<JournalRecord | undefined> {
    try {
      return await readRecord(this.#options.log, offset, signal);
    } catch (error) {
      if (error instanceof OffsetTrimmedError) return undefined;
      throw error;
    }
  }

  #context(signal: AbortSignal | undefined): ReadContext {
    return { store: this.#options.store, signal };
  }
}

/** For the checkpointer, which reads every record before any is trimmed: registers each request that is read. */
export class RegisteringLog extends LogWrapper {
  readonly #erasures: Erasures;

  constructor(log: Log, erasures: Erasures) {
    super(log);
    this.#erasures = erasures;
  }

  override async read(from: number, options?: ReadOptions): Promise<Page<StoredRecord>> {
    const page = await this.log.read(from, options);
    const format = new RecordFormat(this.topic);
    const requests = page.records.filter((each) => format.isRequest(each)).map((each) => format.decode(each));
    if (requests.length > 0) await this.#erasures.register(requests, options);
    return page;
  }
}

function registrationOf(record: JournalRecord): Registered | undefined {
  const request = requestOf(record);
  if (!request) return undefined;
  const { offset, timestamp, principal } = record as Entry;
  const { reason, offsets } = request;
  const named = { count: countOf(offsets), offsets: formatOffsets(offsets) };
  return { offset, record: recordIdOf(record), timestamp, principal, reason, ...named, copies: NOT_BEGUN };
}
