import { setMaxListeners } from "node:events";

/** For a signal that many sinks or requests share. Node 20 warns of a leak above ten listeners. */
export function allowManyListeners(signal: AbortSignal | undefined): void {
  if (signal) setMaxListeners(0, signal);
}
