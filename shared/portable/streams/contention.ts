// Shares a stream among the writers that update it at once. It affects speed and fairness, and never safety.
import { sleep, within } from "../waits.ts";

/** A turn is several wins, since handing the stream to another writer costs a few tries that fail. */
const TURN = { wins: 8, longestMs: 200 };
/**
 * The longest back-off, as a multiple of what the try took. Most conflicts are single, so the first is short. In a
 * crowd it shrinks with each loss, so that whoever has waited longest tries most often.
 */
const BACK_OFF = { first: 4, inCrowd: 24, decay: 0.7, least: 8 };
/** Each turn that met a conflict adds to the rest, which so grows with the crowd. Without conflicts it decays ever faster. */
const REST = { addedTurns: 2, decay: 0.8 };
const LONGEST_PAUSE_MS = 1000;
/** A try that takes longer holds up the queue no further. Its `decide` may even be waiting for a call in the queue. */
const SLOW_TRY_MS = 250;
/** Tries that commit nothing cannot conflict. After each run of this many, one more may go at a time. */
const HARMLESS_TRIES = 8;
const REMEMBERED_STREAMS = 1000;

/** The streams on which one journal or client has met a conflict lately. On any other, nothing waits. */
export class Contention {
  readonly #streams = new Map<string, ContendedStream>();

  /** Waits, for `limitMs` at most, until a try may start. Call the result when that try has ended. */
  enter(stream: string, limitMs: number, signal: AbortSignal | undefined): Promise<() => void> | undefined {
    return this.#streams.get(stream)?.enter(limitMs, signal);
  }

  won(stream: string, tookMs: number): void {
    if (this.#streams.get(stream)?.won(tookMs) === "calm") this.#streams.delete(stream);
  }

  lost(stream: string, tookMs: number): void {
    const contended = this.#streams.get(stream) ?? new ContendedStream();
    contended.lost(tookMs);
    this.#streams.delete(stream);
    this.#streams.set(stream, contended);
    if (this.#streams.size > REMEMBERED_STREAMS)
      this.#streams.delete(this.#streams.keys().next().value as string);
  }
}

/**
 * The callers of one journal or client queue, and so make one writer. Writers know nothing of each other, and the one
 * that has just won would win again, since it is the first to know the new version. So it rests after each turn.
 */
class ContendedStream {
  readonly #queue = new Set<() => void>();
  #running = 0;
  #triesSinceCommit = 0;
  #nextTryAt = 0;
  #backOff = BACK_OFF.first;
  #restMs = 0;
  #turnsSinceLoss = 0;
  #turn = { wins: 0, wonMs: 0, idleMs: 0 };

  async enter(limitMs: number, signal: AbortSignal | undefined): Promise<() => void> {
    const until = performance.now() + limitMs;
    let isRunning = false;
    let slow: ReturnType<typeof setTimeout> | undefined;
    let admit = (): void => {};
    const admitted = new Promise<void>((resolve) => {
      admit = () => {
        isRunning = true;
        resolve();
      };
    });
    const leave = (): void => {
      clearTimeout(slow);
      this.#queue.delete(admit);
      if (isRunning) this.#running--;
      isRunning = false;
      this.#admitNext();
    };
    this.#queue.add(admit);
    this.#admitNext();
    try {
      if (!isRunning) await within(limitMs, signal, () => admitted).catch(() => signal?.throwIfAborted());
      this.#queue.delete(admit);
      await this.#pause(until, signal);
    } catch (error) {
      leave();
      throw error;
    }
    this.#triesSinceCommit++;
    slow = setTimeout(leave, SLOW_TRY_MS);
    return leave;
  }

  lost(tookMs: number): void {
    const spanMs = Math.min(LONGEST_PAUSE_MS, this.#backOff * Math.max(1, tookMs));
    this.#nextTryAt = performance.now() + Math.random() * spanMs;
    const { first, inCrowd, decay, least } = BACK_OFF;
    this.#backOff = this.#backOff === first ? inCrowd : Math.max(least, this.#backOff * decay);
    this.#triesSinceCommit = 0;
    this.#turnsSinceLoss = 0;
  }

  won(tookMs: number): "calm" | "contended" {
    this.#nextTryAt = performance.now();
    this.#backOff = BACK_OFF.inCrowd;
    this.#triesSinceCommit = 0;
    this.#turn.wonMs += tookMs;
    if (++this.#turn.wins < TURN.wins && this.#turn.wonMs < TURN.longestMs) return "contended";
    this.#endTurn();
    return this.#restMs === 0 && this.#queue.size === 0 ? "calm" : "contended";
  }

  #endTurn(): void {
    const { wonMs, idleMs } = this.#turn;
    const addedMs = this.#turnsSinceLoss === 0 ? wonMs * REST.addedTurns : 0;
    const dueMs = this.#restMs * REST.decay ** Math.max(1, this.#turnsSinceLoss) + addedMs;
    // A writer that pauses by itself has had that much of its rest.
    this.#restMs = Math.floor(Math.max(0, Math.min(dueMs - idleMs, LONGEST_PAUSE_MS)));
    this.#nextTryAt += this.#restMs;
    this.#turnsSinceLoss++;
    this.#turn = { wins: 0, wonMs: 0, idleMs: 0 };
  }

  async #pause(until: number, signal: AbortSignal | undefined): Promise<void> {
    const now = performance.now();
    if (now >= this.#nextTryAt) {
      this.#turn.idleMs += now - this.#nextTryAt;
      this.#nextTryAt = now;
    } else if (now < until) await sleep(Math.min(this.#nextTryAt, until) - now, signal);
  }

  #admitNext(): void {
    for (const admit of this.#queue) {
      if (this.#running > Math.floor(this.#triesSinceCommit / HARMLESS_TRIES)) return;
      this.#queue.delete(admit);
      this.#running++;
      admit();
    }
  }
}
