// Gathers entries into batches. One batch is on its way at a time, which is what keeps their order.
import { LIMITS } from "../portable/limits.ts";
import {
  ForbiddenError,
  InvalidInputError,
  invalidInput,
  JournalClientError,
  OutcomeUnknownError,
  SchemaViolationError,
  TooLargeError,
} from "./errors.ts";
import { checkAppenderOptions, checkAppendOptions } from "./option-checks.ts";
import { batchMember, bytesOf, type Outgoing, outgoing } from "./outgoing.ts";
import { isTooLargeForProxy } from "./problem.ts";
import type { Appended, AppenderOptions, CommittedBatch, InDoubt, NewEntry } from "./types.ts";

const MiB = 1024 * 1024;
/** In characters, of which each is at most three bytes: within a batch's 4 MiB. */
const BATCH_LENGTH = MiB;
const DEFAULT_QUEUED_BYTES = 64 * MiB;
/** What a queued entry costs besides its text, so that empty ones fill the queue too. */
const ENTRY_COST = 400;

/** Commits the members of a batch's `entries` under a new idempotency key. */
type Send = (members: readonly string[], signal: AbortSignal | undefined) => Promise<CommittedBatch>;

interface Queued {
  readonly entry: Outgoing;
  readonly member: string;
  readonly done: Promise<Appended>;
  resolve(appended: Appended): void;
  reject(error: unknown): void;
}

export class Appender {
  readonly #send: Send;
  readonly #signal: AbortSignal | undefined;
  readonly #maxQueuedBytes: number;
  /** It begins with the batch that is on its way. */
  readonly #queue: Queued[] = [];
  readonly #waitingForRoom: { resolve(): void; reject(error: unknown): void }[] = [];
  #queuedBytes = 0;
  /** Halved when a batch is refused for what it holds, until the entry at fault goes alone. */
  #maxBatchEntries: number = LIMITS.batchEntries;
  /** Lowered for good when a proxy refuses a batch for its size. */
  #maxBatchLength = BATCH_LENGTH;
  #running = false;
  /** Why it takes no more entries. */
  #refusal: JournalClientError | undefined;
  #inDoubt: (InDoubt & { readonly error: OutcomeUnknownError }) | undefined;

  constructor(send: Send, options: AppenderOptions) {
    checkAppenderOptions(options);
    const { maxQueuedBytes = DEFAULT_QUEUED_BYTES, signal } = options;
    if (!Number.isSafeInteger(maxQueuedBytes) || maxQueuedBytes < 1)
      throw invalidInput("maxQueuedBytes", "must be a whole number above 0");
    this.#send = send;
    this.#signal = signal;
    this.#maxQueuedBytes = maxQueuedBytes;
  }

  /** The batch that may or may not be written, once there is one. `commitBatch` settles it. */
  get inDoubt(): InDoubt | undefined {
    return this.#inDoubt && { entries: this.#inDoubt.entries, idempotencyKey: this.#inDoubt.idempotencyKey };
  }

  /** Resolves once the entry is durable. Offsets follow the order of the calls. */
  append(entry: NewEntry): Promise<Appended>;
  append(entry: NewEntry, options?: unknown): Promise<Appended> {
    let queued: Queued;
    try {
      this.#checkOpen();
      if (typeof options === "object") checkAppendOptions(options);
      if (this.#isFull()) {
        throw new JournalClientError(
          "queue_full",
          `The appender's queue is full (${this.#maxQueuedBytes} bytes), and the entry was not sent. Await ready() before each append.`,
        );
      }
      queued = queuedOf(entry);
    } catch (error) {
      return Promise.reject(error);
    }
    this.#queue.push(queued);
    this.#queuedBytes += costOf(queued);
    if (!this.#running) void this.#run();
    return queued.done;
  }

  /** Resolves when there is room for one more entry. Callers that wait are let in one by one, in order. */
  ready(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#waitingForRoom.push({ resolve, reject }) === 1) this.#admitSoon();
    });
  }

  /** Waits for every entry that is queued now. It rejects if one of them fails, or any is in doubt. */
  async flush(): Promise<void> {
    const outcomes = await Promise.allSettled(this.#queue.map(({ done }) => done));
    const failed = outcomes.find((outcome) => outcome.status === "rejected");
    if (failed || this.#inDoubt) throw this.#inDoubt?.error ?? failed?.reason;
  }

  /** Takes no more entries, and flushes. */
  close(): Promise<void> {
    this.#refuseWith(new JournalClientError("closed", "The appender is closed."));
    return this.flush();
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (this.#queue.length > 0) {
      await nextTurn();
      await this.#write(this.#gather());
      this.#admitSoon();
    }
    this.#running = false;
  }

  #gather(): Queued[] {
    const streams = new Set<string>();
    let [count, length] = [0, 0];
    for (const { entry, member } of this.#queue) {
      length += member.length + 1;
      if (entry.stream !== undefined) streams.add(entry.stream);
      const isOver =
        count === this.#maxBatchEntries ||
        length > this.#maxBatchLength ||
        streams.size > LIMITS.commitStreams;
      if (isOver && count > 0) break;
      count++;
    }
    return this.#queue.slice(0, count);
  }

  /** Never throws. A batch that it leaves in the queue was not written. */
  async #write(batch: Queued[]): Promise<void> {
    try {
      const members = batch.map(({ member }) => member);
      const { firstOffset, versions, journal } = await this.#send(members, this.#signal);
      this.#maxBatchEntries = Math.min(2 * this.#maxBatchEntries, LIMITS.batchEntries);
      const version = versions && versionCounter(batch, versions);
      let offset = firstOffset;
      for (const { entry, resolve } of this.#take(batch.length)) {
        const { stream } = entry;
        resolve(
          version && stream !== undefined
            ? { offset, version: version(stream), journal }
            : { offset, journal },
        );
        offset++;
      }
    } catch (error) {
      if (batch.length > 1 && isTooLargeForProxy(error)) {
        this.#maxBatchLength = batch.reduce((sum, { member }) => sum + member.length, 0) / 2;
        return;
      }
      if (batch.length > 1 && mayBeOneEntrysFault(error)) {
        this.#maxBatchEntries = Math.ceil(batch.length / 2);
        return;
      }
      for (const { reject } of this.#take(batch.length)) reject(error);
      if (error instanceof OutcomeUnknownError) this.#stop(error, batch);
    }
  }

  /** A batch in doubt can still land, and would then come after whatever was sent next. */
  #stop(error: OutcomeUnknownError, batch: Queued[]): void {
    const entries = batch.map(({ entry }) => entryOf(entry));
    this.#inDoubt = { entries, idempotencyKey: error.idempotencyKey as string, error };
    const message =
      "The entry was not sent, since an earlier batch may or may not be written. Settle inDoubt, and use a new appender.";
    const refusal = new JournalClientError("not_sent", message, { cause: error });
    for (const { reject } of this.#take(this.#queue.length)) reject(refusal);
    this.#refuseWith(refusal);
  }

  #take(count: number): Queued[] {
    const taken = this.#queue.splice(0, count);
    for (const queued of taken) this.#queuedBytes -= costOf(queued);
    return taken;
  }

  #refuseWith(refusal: JournalClientError): void {
    this.#refusal ??= refusal;
    this.#admitSoon();
  }

  /** In a microtask of its own, so that the caller who was let in last has appended by then. */
  #admitSoon(): void {
    void Promise.resolve().then(() => {
      if (this.#isFull() && !this.#refusal) return;
      const waiter = this.#waitingForRoom.shift();
      if (this.#refusal) waiter?.reject(this.#refusal);
      else waiter?.resolve();
      if (this.#waitingForRoom.length > 0) this.#admitSoon();
    });
  }

  #isFull(): boolean {
    return this.#queuedBytes >= this.#maxQueuedBytes;
  }

  #checkOpen(): void {
    if (this.#refusal) throw this.#refusal;
    this.#signal?.throwIfAborted();
  }
}

/** What the caller does with the entry afterwards changes nothing. */
function queuedOf(given: NewEntry): Queued {
  const sent = outgoing(given, {});
  checkSize("value", sent.value, LIMITS.entryBytes);
  checkSize("key", sent.key, LIMITS.keyBytes);
  checkSize("stream", sent.stream, LIMITS.keyBytes);
  checkSize("contentType", sent.contentType, LIMITS.contentTypeLength);
  const entry = typeof sent.value === "string" ? sent : { ...sent, value: bytesOf(sent.value) };
  let resolve!: Queued["resolve"];
  let reject!: Queued["reject"];
  const done = new Promise<Appended>((fulfil, fail) => {
    [resolve, reject] = [fulfil, fail];
  });
  return { entry, member: batchMember(entry), done, resolve, reject };
}

/** Checked before sending, since a server may hang up on a huge request and leave it in doubt. */
function checkSize(field: string, value: string | Uint8Array | undefined, limit: number): void {
  if (!value || !(3 * value.length > limit)) return;
  const { length } = typeof value === "string" ? bytesOf(value) : value;
  if (length <= limit) return;
  throw new TooLargeError("too_large", `The entry's ${field} has ${length} bytes; the limit is ${limit}.`, {
    details: { field, limit },
  });
}

function costOf({ entry, member }: Queued): number {
  return ENTRY_COST + member.length + (entry.form === "json" ? 0 : entry.value.length);
}

/** An entry with exactly the bytes that were sent, so that a retry matches its idempotency key. */
function entryOf({ form: _, value, ...fields }: Outgoing): NewEntry {
  return typeof value === "string" ? { ...fields, text: value } : { ...fields, bytes: value };
}

/** Gives each stream's versions in turn, from those that the streams had after the batch. */
function versionCounter(
  batch: Queued[],
  after: Readonly<Record<string, number>>,
): (stream: string) => number {
  const versions = new Map(Object.entries(after));
  const step = (stream: string, by: number): number =>
    versions.set(stream, (versions.get(stream) ?? 0) + by).get(stream) as number;
  for (const { entry } of batch) if (entry.stream !== undefined) step(entry.stream, -1);
  return (stream) => step(stream, 1);
}

function mayBeOneEntrysFault(error: unknown): boolean {
  if (error instanceof ForbiddenError) return error.code === "insufficient_scope";
  return [TooLargeError, InvalidInputError, SchemaViolationError].some((kind) => error instanceof kind);
}

/** Lets the callers that the last batch released join the next. A timer would cost a millisecond or more. */
async function nextTurn(): Promise<void> {
  if (typeof setImmediate === "function") return new Promise((resolve) => setImmediate(resolve));
  for (let steps = 0; steps < 16; steps++) await undefined;
}
