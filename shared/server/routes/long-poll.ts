import { withSignals } from "../../journal/signals.ts";
import type { Request } from "../http/request.ts";

/** Reserved after a long poll, so that it ends with an empty page before Lambda's deadline. */
const ANSWER_MS = 500;

/** A wait that is stopped ends as one that ran out does, with a page and no error. */
export async function longPoll<T>(
  { signal, stopWaiting, remainingMs }: Request,
  seconds: number,
  read: (waitMs: number, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const waitMs = Math.max(0, Math.min(seconds * 1000, remainingMs - ANSWER_MS));
  if (waitMs === 0 || !stopWaiting) return read(waitMs, signal);
  try {
    return await withSignals([signal, stopWaiting], (either) => read(waitMs, either));
  } catch (error) {
    if (!stopWaiting.aborted) throw error;
    return read(0, signal);
  }
}
