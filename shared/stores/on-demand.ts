import { ClosedError, ConfigurationError } from "../journal/errors.ts";
import type { Abortable } from "../journal/log.ts";
import { abortable } from "../journal/signals.ts";

interface Closable {
  close(): Promise<void>;
}

export interface OnDemand<T> extends Closable {
  opened(options?: Abortable): Promise<T>;
}

export interface StoreKind<T> {
  /** How errors name this store, and any of its kind: "The index" and "An index". */
  readonly what: string;
  readonly any: string;
  sqlite(path: string): Promise<T>;
  dynamodb(table: string): Promise<T>;
}

/** The table that `dynamodb://table` names. */
export function tableOf(url: string | undefined): string | undefined {
  return /^dynamodb:\/\/([\w.-]{3,255})$/.exec(url ?? "")?.[1];
}

function openerOf<T>(url: string, kind: StoreKind<T>): () => Promise<T> {
  const path = /^sqlite:(.+)$/s.exec(url)?.[1];
  if (path) return () => kind.sqlite(path);
  const table = tableOf(url);
  if (table) return () => kind.dynamodb(table);
  // The value is left out: a mistaken one can be a database URL with a password.
  throw new ConfigurationError(`${kind.any} must be dynamodb://table or sqlite:path.`);
}

/** The store at `sqlite:path` or `dynamodb://table`. Its driver is loaded on first use, and again after a failure. */
export function onDemand<T extends Closable>(url: string, kind: StoreKind<T>): OnDemand<T> {
  const open = openerOf(url, kind);
  let opening: Promise<T> | undefined;
  let store: T | undefined;
  let closed = false;
  return {
    async opened(options) {
      if (closed) throw new ClosedError(`${kind.what} is closed.`);
      if (store && !options?.signal?.aborted) return store;
      opening ??= open().catch((error: unknown) => {
        opening = undefined;
        throw error;
      });
      store = await abortable(opening, options?.signal);
      return store;
    },
    async close() {
      if (closed) return;
      closed = true;
      await (await opening?.catch(() => undefined))?.close();
    },
  };
}
