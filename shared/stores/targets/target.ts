// Where a subscription pushes to.

export interface Message {
  /** The same on every try. */
  readonly id: string;
  readonly subscription: string;
  /** The entry's key or stream. */
  readonly name: string | undefined;
  /** The record, as JSON. */
  readonly body: string;
}

/** No `detail` has a URL, or any text of the target's answer. */
export type Result =
  | { readonly kind: "accepted" }
  /** The target works, and will not have this message. With `isFinal`, it never will. */
  | { readonly kind: "refused"; readonly detail: string; readonly isFinal: boolean }
  | {
      readonly kind: "unavailable";
      readonly detail: string;
      /** The message itself can cause such a failure, as it can a crash or a timeout. */
      readonly mayBeEntry: boolean;
      readonly retryAfterMs?: number | undefined;
    };

export interface Target {
  /** The most messages for one `send`. */
  readonly batchSize: number;
  /** Resolves to a result for each message, and never rejects. Any may fail alone, so no two may need an order. */
  send(messages: readonly Message[], signal: AbortSignal): Promise<Result[]>;
  close?(): void;
}

export const ACCEPTED: Result = { kind: "accepted" };

/** An error's message can quote the URL, the request or the answer, and its code cannot. */
export function codeOf(error: unknown): string {
  const { cause, code, name } = (error ?? {}) as {
    cause?: { code?: unknown };
    code?: unknown;
    name?: unknown;
  };
  const isCode = (each: unknown): each is string => typeof each === "string" && /^[\w.]{1,80}$/.test(each);
  return [cause?.code, code, name].find(isCode) ?? "unknown";
}
