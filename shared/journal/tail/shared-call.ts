import { abortable } from "../signals.ts";

/** One call whose result several callers await. It is aborted only when the last of them has left. */
export class SharedCall<T> {
  /** Until then, whoever joins gets a result that is newer than its own call. */
  hasBegun = false;
  callers = 0;
  readonly result: Promise<T>;
  readonly #stop = new AbortController();
  #onEnd: (() => void) | undefined;

  /** `work` begins after `turn`. `onEnd` is called once, as soon as nobody may join any more. */
  constructor(turn: Promise<unknown>, work: (signal: AbortSignal) => Promise<T>, onEnd: () => void) {
    this.#onEnd = onEnd;
    this.result = turn
      .then(() => {
        this.#stop.signal.throwIfAborted();
        this.hasBegun = true;
        return work(this.#stop.signal);
      })
      .finally(() => this.#end());
  }

  async join(signal: AbortSignal | undefined): Promise<T> {
    this.callers++;
    try {
      return await abortable(this.result, signal);
    } finally {
      if (--this.callers === 0 && this.#onEnd) {
        this.#end();
        this.#stop.abort();
      }
    }
  }

  #end(): void {
    this.#onEnd?.();
    this.#onEnd = undefined;
  }
}
