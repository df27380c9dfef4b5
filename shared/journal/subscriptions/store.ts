import type { Abortable } from "../log.ts";

export interface StoredDocument {
  readonly text: string;
  /** Random, so that no revision ever comes twice, even after a delete. */
  readonly revision: string;
}

export interface WriteOptions extends Abortable {
  /** A power cut may undo the write, since that would only deliver some entries again. */
  readonly mayLose?: boolean | undefined;
}

/**
 * Strongly consistent documents of up to 390,000 bytes, each replaced by compare-and-set. A write resolves to `false` if
 * the stored revision is not `expected`, where `undefined` means absent. After a failure inside the store, a write
 * that resolves to `false` may have been applied and then replaced.
 */
export interface SubscriptionStore {
  get(id: string, options?: Abortable): Promise<StoredDocument | undefined>;
  put(
    id: string,
    next: StoredDocument,
    expected: string | undefined,
    options?: WriteOptions,
  ): Promise<boolean>;
  delete(id: string, expected: string, options?: Abortable): Promise<boolean>;
  close(): Promise<void>;
}
