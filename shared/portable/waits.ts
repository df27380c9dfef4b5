/** Timers fire at once above this. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** Runs `work` with a signal that aborts with `outer` or after `ms`, and stops waiting for it then. */
export async function within<T>(
  ms: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => T | Promise<T>,
): Promise<T> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const { signal } = controller;
  const forward = (): void => controller.abort(outer?.reason);
  const expire = (): void => controller.abort(new DOMException(`timed out after ${ms} ms`, "TimeoutError"));
  const timer = setTimeout(expire, Math.min(ms, MAX_DELAY_MS));
  outer?.addEventListener("abort", forward);
  try {
    const aborted = new Promise<never>((_, reject) =>
      signal.addEventListener("abort", () => reject(signal.reason)),
    );
    return await Promise.race([aborted, (async () => work(signal))()]);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener("abort", forward);
  }
}

/** Rejects with the signal's reason on abort. */
export async function sleep(ms: number, signal: AbortSignal | undefined): Promise<void> {
  await within(ms, signal, () => new Promise(() => {})).catch(() => signal?.throwIfAborted());
}

/** Like `AbortSignal.any` for the duration of `work`, but leaves nothing attached to a long-lived signal. */
export async function withSignals<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal, controller: AbortController) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const abort = (): void => controller.abort(signals.find((signal) => signal?.aborted)?.reason);
  for (const signal of signals) {
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
  }
  try {
    return await work(controller.signal, controller);
  } finally {
    for (const signal of signals) signal?.removeEventListener("abort", abort);
  }
}

/** Runs `work` with a signal that aborts `ms` after any of `signals` does. */
export async function withGrace<T>(
  ms: number,
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const [late, ended] = [new AbortController(), new AbortController()];
  for (const signal of signals) {
    const abortLater = (): Promise<void> => sleepInBackground(ms).then(() => late.abort(signal?.reason));
    if (signal?.aborted) void abortLater();
    signal?.addEventListener("abort", abortLater, { signal: ended.signal });
  }
  return work(late.signal).finally(() => ended.abort());
}

/** A sleep that does not keep the process alive. */
export function sleepInBackground(ms: number): Promise<void> {
  return new Promise((resolve) => (setTimeout(resolve, ms) as { unref?(): void }).unref?.());
}

/** Stops waiting for `work` on abort. The work goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return within(MAX_DELAY_MS, signal, () => work);
}
