// Shares a stream among the writers that update it at once. It affects speed and fairness, and never safety.
import { sleep, within } from "../waits.ts";

/** A turn is several wins, since handing the stream to another writer costs a few tries that fail. */
const TURN = { wins: 12, longestMs: 200 };
/**
 * The longest back-off, as a multiple of what the try took. Most conflicts are single, so the first is short. In a
 * crowd it shrinks with each loss, so that whoever has waited longest tries most often.
 */
const BACK_OFF = { first: 8, inCrowd: 32, decay: 0.7, least: 12 };
/** A turn's conflicts add to the rest, which so grows with the crowd. Without conflicts it decays ever faster. */
const REST = { mostTurnsAdded: 5, decay: 0.8 };
/** By then even the longest rest has decayed to nothing. */
const CALM_AFTER_TURNS = 10;
const LONGEST_PAUSE_MS = 1000;
/** A try that takes longer holds up the queue no further. Its `decide` may even be waiting for a call in the queue. */
const SLOW_TRY_MS = 250;
/** Tries that commit nothing cannot conflict. After each run of this many, one more may go at a time. */
const HARMLESS_TRIES = 8;
const REMEMBERED_STREAMS = 1000;

const newTurn = () => ({ wins: 0, losses: 0, wonMs: 0, idleMs: 0 });

/** The streams on which one journal or client has met a conflict lately. On any other, nothing waits. */
export class Contention {
  readonly #streams = new Map<string, ContendedStream>();

  /** Waits, for `limitMs` at most, until a try may start. Call the result when that try has ended. */
  enter(stream: string, limitMs: number, signal: AbortSignal | undefined): Promise<() => void> | undefined {
    return this.#streams.get(stream)?.enter(limitMs, signal);
  }

  /** Here and in `lost`, `began` is the `performance.now()` at which the try started. */
  won(stream: string, began: number): void {
    if (this.#streams.get(stream)?.won(began) === "calm") this.#streams.delete(stream);
  }

  lost(stream: string, began: number): void {
    const contended = this.#streams.get(stream) ?? new ContendedStream();
    contended.lost(began);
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
  #lostAt = -Infinity;
  #backOff = BACK_OFF.first;
  #restMs = 0;
  #turnsSinceLoss = 0;
  #turn = newTurn();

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

  lost(began: number): void {
    const now = performance.now();
    // Callers that lose together count as one, since the queue will keep them apart.
    if (began < this.#lostAt) return;
    const spanMs = Math.min(LONGEST_PAUSE_MS, this.#backOff * Math.max(1, now - began));
    this.#nextTryAt = now + Math.random() * spanMs;
    const { inCrowd, decay, least } = BACK_OFF;
    // The first conflict is no sign of a crowd. It may even have been with another caller of this journal.
    const isFirst = this.#lostAt === -Infinity;
    this.#backOff = isFirst ? inCrowd : Math.max(least, this.#backOff * decay);
    if (!isFirst) this.#turn.losses++;
    this.#lostAt = now;
    this.#triesSinceCommit = 0;
    this.#turnsSinceLoss = 0;
  }

  won(began: number): "calm" | "contended" {
    this.#nextTryAt = performance.now();
    this.#backOff = BACK_OFF.inCrowd;
    this.#triesSinceCommit = 0;
    this.#turn.wonMs += performance.now() - began;
    if (++this.#turn.wins < TURN.wins && this.#turn.wonMs < TURN.longestMs) return "contended";
    this.#endTurn();
    return this.#turnsSinceLoss > CALM_AFTER_TURNS && this.#queue.size === 0 ? "calm" : "contended";
  }

  #endTurn(): void {
    const { wonMs, losses, idleMs } = this.#turn;
    const addedMs = losses === 0 ? 0 : wonMs * Math.min(1 + losses, REST.mostTurnsAdded);
    const dueMs = this.#restMs * REST.decay ** Math.max(1, this.#turnsSinceLoss) + addedMs;
    // A writer that pauses by itself has had that much of its rest.
    this.#restMs = Math.floor(Math.max(0, Math.min(dueMs - idleMs, LONGEST_PAUSE_MS)));
    this.#nextTryAt += this.#restMs;
    this.#turnsSinceLoss++;
    this.#turn = newTurn();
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
