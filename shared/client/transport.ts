// One call to the API, however many tries it takes.

import { digest, toBase64 } from "../portable/bytes.ts";
import { wellFormed } from "../portable/entries/entry.ts";
import { isLoopback } from "../portable/oauth/urls.ts";
import { warn } from "../portable/options/checker.ts";
import { ACCEPT_PACKED, PACKED_PAGE_TYPE } from "../portable/pages/packed-page.ts";
import { sleep, within } from "../portable/waits.ts";
import {
  invalidInput,
  OutcomeUnknownError,
  UnauthorizedError,
  UnavailableError,
  VersionConflictError,
} from "./errors.ts";
import { unpack } from "./pages.ts";
import {
  type Failure,
  failureOfAnswer,
  failureOfNetwork,
  objectIn,
  sentOnce,
  unexpectedAnswer,
} from "./problem.ts";
import { httpUrl } from "./text-checks.ts";
import type { ClientOptions } from "./types.ts";

export interface Call {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  /** A member that the answer's JSON must have, or its media type, so that another server's 200 is not accepted. */
  readonly successMarker: string | { readonly mediaType: string };
  /** Whether the answer is a page of records, which may come packed. */
  readonly isPage?: boolean;
  readonly sharesBuffer?: boolean;
  readonly query?: Record<string, string | number | undefined>;
  readonly body?: Uint8Array | string;
  /** How long the server may hold the request, if the query does not say. */
  readonly waitSeconds?: number;
  readonly contentType?: string | undefined;
  /** Set for a commit: `false` if it has no key, and so may not be repeated once in doubt. */
  readonly idempotencyKey?: string | false;
  readonly journal?: string | undefined;
  readonly anonymous?: boolean;
  readonly signal?: AbortSignal | undefined;
}

export interface Answer<T> {
  readonly body: T;
  readonly headers: Headers;
}

const DEFAULT_RETRY_FOR_MS = 30_000;
/** Just above API Gateway's own limit, so that the gateway's timeout is the one reported. */
const DEFAULT_TIMEOUT_MS = 35_000;
const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 5000;
const { navigator } = globalThis as { navigator?: { userAgent?: string } };
const IS_NODE = navigator?.userAgent?.startsWith("Node.js/");
/**
 * Without these, `fetch` copies each body in case it must send it again, which is a third of its work in Node.
 * workerd refuses them, and other runtimes do not tell a redirect from a network's failure.
 */
const NO_COPY = { redirect: "error", window: null };

export class Transport {
  readonly #options: ClientOptions;
  readonly #base: URL;
  readonly #timeoutMs: number;
  readonly #retryForMs: number;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#base = httpUrl(options.url, "url");
    this.#timeoutMs = duration("timeoutMs", options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    this.#retryForMs = duration("retryForMs", options.retryForMs ?? DEFAULT_RETRY_FOR_MS);
  }

  async send<T>(call: Call): Promise<Answer<T>> {
    const { signal, idempotencyKey } = call;
    const url = this.#urlOf(call);
    const headers = headersOf(call);
    if (call.isPage) this.#setAcceptHeaders(headers);
    // U+FFFD is also what a gateway leaves of bytes that are not UTF-8. The digest shows that this one was sent.
    if (typeof call.body === "string" && call.body.includes("\ufffd"))
      headers.set("content-digest", `sha-256=:${toBase64(await digest(call.body))}:`);
    let deadline: number | undefined;
    let inDoubt = false;
    let rejected: string | undefined;
    try {
      for (let failures = 0; ; ) {
        const token = call.anonymous ? undefined : await this.#token(rejected, signal);
        signal?.throwIfAborted();
        if (typeof token === "string") {
          warnIfInTheClear(this.#base);
          headers.set("authorization", `Bearer ${token}`);
        }
        const result = typeof token === "object" ? token : await this.#attempt<T>(url, headers, call);
        if ("body" in result) return result;
        inDoubt ||= idempotencyKey !== undefined && result.doubtful === true;
        signal?.throwIfAborted();

        const refreshable = typeof token === "string" && typeof this.#options.token === "function";
        if (result.error instanceof UnauthorizedError && refreshable && rejected === undefined) {
          rejected = token;
          continue;
        }
        if (!result.retryable || (inDoubt && idempotencyKey === false)) throw result.error;
        // Allows another refresh, since the new token can expire during an outage too.
        if (typeof token === "string") rejected = undefined;
        const backoff = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** failures++);
        const delayMs = Math.ceil((result.retryAfterMs ?? 0) + backoff * (0.5 + Math.random() / 2));
        // Counted from the first failure, which can itself take half a minute.
        deadline ??= Date.now() + this.#retryForMs;
        if (Date.now() + delayMs > deadline) throw result.error;
        this.#options.onRetry?.({ error: result.error as Error, failures, delayMs });
        await sleep(delayMs, signal);
      }
    } catch (error) {
      // A later refusal, or an abort, says nothing about the try that may have been written.
      throw inDoubt && !(idempotencyKey && isFinalConflict(error))
        ? unknownOutcome(error, idempotencyKey || undefined)
        : error;
    }
  }

  #setAcceptHeaders(headers: Headers): void {
    // A caller's own `fetch` may look into the answers, and expects JSON there.
    if (!this.#options.fetch) headers.set("accept", ACCEPT_PACKED);
    // On one machine, compression only costs time.
    if (isLoopback(this.#base.origin)) headers.set("accept-encoding", "identity");
  }

  async #attempt<T>(url: string, headers: Headers, call: Call): Promise<Answer<T> | Failure> {
    const { fetch: send = fetch } = this.#options;
    // A caller's own `fetch` may look into the body.
    const sent = call.body === undefined || this.#options.fetch ? call.body : sentOnce(call.body);
    const redirects =
      sent !== undefined && !this.#options.fetch && IS_NODE ? NO_COPY : { redirect: "manual" };
    const init = { method: call.method, headers, body: sent ?? null, ...redirects } as RequestInit;
    try {
      return await within(
        this.#timeoutMs + Number(call.waitSeconds ?? call.query?.wait ?? 0) * 1000,
        call.signal,
        async (signal) => {
          const response = await send(url, { ...init, signal });
          const { successMarker } = call;
          if (response.ok && typeof successMarker !== "string") {
            const body = new Uint8Array(await response.arrayBuffer());
            const isRight = response.headers.get("content-type")?.startsWith(successMarker.mediaType);
            return isRight
              ? { body: body as T, headers: response.headers }
              : unexpectedAnswer(response.status);
          }
          if (response.ok && call.isPage && response.headers.get("content-type") === PACKED_PAGE_TYPE) {
            return {
              body: unpack(new Uint8Array(await response.arrayBuffer()), call.sharesBuffer === true) as T,
              headers: response.headers,
            };
          }
          const text = await response.text();
          if (!response.ok) return failureOfAnswer(response, text);
          const body = objectIn(text);
          if (!body || !((successMarker as string) in body)) return unexpectedAnswer(response.status);
          return { body: body as T, headers: response.headers };
        },
      );
    } catch (cause) {
      return failureOfNetwork(this.#base.origin, cause, sent);
    }
  }

  async #token(rejected: string | undefined, outer: AbortSignal | undefined): Promise<string | Failure> {
    const { token: source } = this.#options;
    try {
      const token =
        typeof source === "string"
          ? source
          : await within(this.#timeoutMs, outer, (signal) =>
              typeof source === "function" ? source({ rejected, signal }) : source,
            );
      // Checked here because `Headers` would quote a bad value in its error.
      if (typeof token === "string" && /^[\x21-\x7e]+$/.test(token.trim())) return token.trim();
      throw new UnauthorizedError("unauthorized", "The token is empty, or has characters that no token has.");
    } catch (cause) {
      const late = (cause as Error | undefined)?.name === "TimeoutError";
      const error = late
        ? new UnavailableError("unavailable", "The token provider timed out.", { cause })
        : cause;
      return { error, retryable: error instanceof UnavailableError };
    }
  }

  #urlOf({ path, query = {} }: Call): string {
    const pairs = Object.entries(query).flatMap(([name, value]) =>
      value === undefined || value === null ? [] : `${name}=${encodeURIComponent(queryText(name, value))}`,
    );
    const search = pairs.length > 0 ? `?${pairs.join("&")}` : "";
    return this.#base.origin + this.#base.pathname.replace(/\/+$/, "") + path + search;
  }
}

const warnedOf = new Set<string>();

function warnIfInTheClear({ protocol, origin }: URL): void {
  if (protocol !== "http:" || warnedOf.has(origin)) return;
  warnedOf.add(origin);
  if (isLoopback(origin)) return;
  warn(
    `The token goes to ${origin} unencrypted, so anyone on the way can use it. Use https.`,
    "JOURNAL_INSECURE_URL",
  );
}

/** The stream is past the expected version and no earlier try with this key was written, so none ever can be. */
function isFinalConflict(error: unknown): boolean {
  return (
    error instanceof VersionConflictError && error.conflicts.some(({ expected, actual }) => actual > expected)
  );
}

/** Digits from an environment variable count as their number. */
function duration(field: string, ms: number): number {
  if (Number.isNaN(Number(ms))) throw invalidInput(field, "must be a number of milliseconds");
  return Number(ms);
}

/** Refuses an object, which would be sent as "[object Object]". */
function queryText(field: string, value: unknown): string {
  const text = String(value);
  if (typeof value === "object" && /^\[object \w+\]$/.test(text))
    throw invalidInput(field, "cannot be an object");
  return wellFormed(field, text, invalidInput);
}

function headersOf({ contentType, idempotencyKey, journal }: Call): Headers {
  const headers = new Headers();
  for (const [name, value] of Object.entries({
    "Content-Type": contentType,
    "Idempotency-Key": idempotencyKey,
    // Programs pass shared objects as options, in which `journal` can be the client itself.
    "Journal-Id": typeof journal === "string" ? journal : undefined,
  })) {
    if (value === undefined || value === false) continue;
    if (typeof value !== "string" || !/^[\t\x20-\x7e]+$/.test(value)) {
      throw invalidInput(name, "must be a string of printable ASCII");
    }
    headers.set(name, value);
  }
  return headers;
}

function unknownOutcome(cause: unknown, idempotencyKey: string | undefined): OutcomeUnknownError {
  const reason = cause instanceof Error ? ` ${cause.message}` : "";
  return new OutcomeUnknownError("outcome_unknown", `The commit may or may not be written.${reason}`, {
    cause,
    details: { idempotencyKey },
  });
}
