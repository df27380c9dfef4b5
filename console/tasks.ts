// Work that a view starts, and that must end with it.
import { useEffect, useRef, useState } from "preact/hooks";

export interface Outcome<T> {
  readonly value?: T | undefined;
  readonly error?: Error | undefined;
  readonly busy: boolean;
}

export type Work<T> = (signal: AbortSignal, show: (value: T) => void) => Promise<T>;

/** Work that a person starts. Starting again, or leaving the view, aborts it. */
export function useAction<T>(): Outcome<T> & { run(work: Work<T>, keep?: boolean): void; cancel(): void } {
  const [outcome, setOutcome] = useState<Outcome<T>>({ busy: false });
  const running = useRef<AbortController | undefined>(undefined);
  useEffect(() => () => running.current?.abort(), []);
  return {
    ...outcome,
    run(work, keep = false) {
      running.current?.abort();
      running.current = new AbortController();
      const { signal } = running.current;
      let shown: T | undefined;
      const update = (next: Outcome<T>): void => void (signal.aborted || setOutcome(next));
      const show = (value: T, busy = true): void => {
        shown = value;
        update({ value, busy });
      };
      setOutcome((last) => ({ value: keep ? last.value : undefined, busy: true }));
      work(signal, show).then(
        (value) => show(value, false),
        (error: Error) => update({ value: shown, error, busy: false }),
      );
    },
    cancel() {
      running.current?.abort();
      setOutcome({ busy: false });
    },
  };
}

/** Runs `work` whenever `key` changes. The last value stays until there is a new one. */
export function useTask<T>(key: unknown, work: Work<T>): Outcome<T> {
  const { run, value, error, busy } = useAction<T>();
  useEffect(() => run(work, true), [key]);
  return { value, error, busy };
}

/** Also waits while the tab is hidden, where requests would cost money and show nothing. */
export async function rest(ms: number, signal: AbortSignal): Promise<void> {
  do {
    await new Promise((resolve) => setTimeout(resolve, ms));
    signal.throwIfAborted();
  } while (document.hidden);
}
