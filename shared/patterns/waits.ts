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
