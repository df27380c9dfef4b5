// Hooks for asynchronous work that is aborted when its view unmounts.
import { useEffect, useRef, useState } from "preact/hooks";

export const POLL_MS = 5000;

interface TaskState<T> {
  readonly value?: T | undefined;
  readonly error?: Error | undefined;
  readonly busy: boolean;
}

type Work<T> = (signal: AbortSignal, show: (value: T) => void) => Promise<T>;

/** Work that a person starts. Starting again, or leaving the view, aborts it. */
export function useAction<T>(): TaskState<T> & { run(work: Work<T>, keep?: boolean): void; cancel(): void } {
  const [state, setState] = useState<TaskState<T>>({ busy: false });
  const running = useRef<AbortController | undefined>(undefined);
  useEffect(() => () => running.current?.abort(), []);
  return {
    ...state,
    run(work, keep = false) {
      running.current?.abort();
      running.current = new AbortController();
      const { signal } = running.current;
      let shown: T | undefined;
      const update = (next: TaskState<T>): void => void (signal.aborted || setState(next));
      const show = (value: T, busy = true): void => {
        shown = value;
        update({ value, busy });
      };
      setState((last) => ({ value: keep ? last.value : undefined, busy: true }));
      work(signal, show).then(
        (value) => show(value, false),
        (error: Error) => update({ value: shown, error, busy: false }),
      );
    },
    cancel() {
      running.current?.abort();
      setState({ busy: false });
    },
  };
}

/** Runs `work` whenever `key` changes. The last value stays until there is a new one. */
export function useTask<T>(key: unknown, work: Work<T>): TaskState<T> {
  const { run, value, error, busy } = useAction<T>();
  useEffect(() => run(work, true), [key]);
  return { value, error, busy };
}

/** Runs `ask` at once when `key` changes, and then at each poll, with its last answer. That stays through a failure. */
export function usePolled<T>(
  key: unknown,
  ask: (signal: AbortSignal, last: T | undefined) => Promise<T>,
): Omit<TaskState<T>, "busy"> {
  const polled = useTask<Omit<TaskState<T>, "busy">>(key, async (signal, show) => {
    for (let value: T | undefined; ; await sleepUntilVisible(POLL_MS, signal)) {
      try {
        value = await ask(signal, value);
        show({ value });
      } catch (error) {
        show({ value, error: error as Error });
      }
    }
  });
  return polled.value ?? {};
}

/** Sleeps, and goes on sleeping while the tab is hidden, where requests would cost money and show nothing. */
export async function sleepUntilVisible(ms: number, signal: AbortSignal): Promise<void> {
  do {
    await new Promise((resolve) => setTimeout(resolve, ms));
    signal.throwIfAborted();
  } while (document.hidden);
}
