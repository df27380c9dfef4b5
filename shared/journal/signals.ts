import { withSignals } from "../portable/waits.ts";
import type { Clock } from "./clock.ts";
import { UnavailableError } from "./errors.ts";

export { withSignals };

/** Runs `work` with a signal that aborts with `outer`, or after `ms` with an `UnavailableError`. */
export function withTimeout<T>(
  clock: Clock,
  ms: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return withSignals([outer], (signal, controller) => {
    const cancel = clock.after(ms, () =>
      controller.abort(new UnavailableError(`No answer within ${ms} ms.`)),
    );
    return work(signal).finally(cancel);
  });
}

/** Stops waiting for `promise` on abort. The work behind it continues. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
