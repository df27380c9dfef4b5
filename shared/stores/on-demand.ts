import { ClosedError } from "../journal/errors.ts";
import type { Abortable } from "../journal/log.ts";
import { abortable } from "../journal/signals.ts";

interface Closable {
  close(): Promise<void>;
}

export interface OnDemand<T> extends Closable {
  opened(options?: Abortable): Promise<T>;
}

/** Loads a store's driver on first use, and again after a failure. `what` names the store in an error. */
export function onDemand<T extends Closable>(what: string, open: () => Promise<T>): OnDemand<T> {
  let opening: Promise<T> | undefined;
  let closed = false;
  return {
    async opened(options) {
      if (closed) throw new ClosedError(`${what} is closed.`);
      opening ??= open().catch((error: unknown) => {
        opening = undefined;
        throw error;
      });
      return abortable(opening, options?.signal);
    },
    async close() {
      if (closed) return;
      closed = true;
      await (await opening?.catch(() => undefined))?.close();
    },
  };
}

/** What `sqlite:path` or `dynamodb://table` names. */
export function storeAddress(url: string): { path?: string; table?: string } {
  return /^(?:sqlite:(?<path>.+)|dynamodb:\/\/(?<table>[\w.-]{3,255}))$/s.exec(url)?.groups ?? {};
}
