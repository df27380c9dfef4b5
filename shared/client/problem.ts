// An HTTP failure as a typed error, with what it says about trying again.
import { rootCause } from "../portable/root-cause.ts";
import {
  ForbiddenError,
  IdempotencyKeyReusedError,
  InvalidInputError,
  JournalChangedError,
  JournalClientError,
  LeaseLostError,
  NotFoundError,
  OffsetTrimmedError,
  SchemaViolationError,
  SubscriptionConflictError,
  TooLargeError,
  UnauthorizedError,
  UnavailableError,
  VersionConflictError,
} from "./errors.ts";

export interface Failure {
  readonly error: unknown;
  /** The same request may succeed later. */
  readonly retryable?: boolean;
  /** If the request was a commit, it may be written. */
  readonly doubtful?: boolean;
  readonly retryAfterMs?: number;
}

/** The gateway's own answers have no `code`, so each status has a default. */
const REFUSALS: Record<number, [typeof JournalClientError, string]> = {
  400: [InvalidInputError, "invalid_input"],
  401: [UnauthorizedError, "unauthorized"],
  403: [ForbiddenError, "access_denied"],
  404: [NotFoundError, "not_found"],
  410: [OffsetTrimmedError, "offset_trimmed"],
  413: [TooLargeError, "too_large"],
  422: [IdempotencyKeyReusedError, "idempotency_key_reused"],
};
const BY_CODE = new Map<unknown, typeof JournalClientError>([
  ["version_conflict", VersionConflictError],
  ["schema_violation", SchemaViolationError],
  ["journal_changed", JournalChangedError],
  ["lease_lost", LeaseLostError],
  ["subscription_conflict", SubscriptionConflictError],
]);
const LASTING_FAULTS = ["invalid_version", "journal_mismatch", "corrupt_data"];
/** A certificate that is not trusted, a port that does not speak TLS or is barred, and Deno without `--allow-net`. */
const LASTING_CODES = /CERT|^ERR_SSL_WRONG_VERSION|^UNABLE_TO_VERIFY/;
const LASTING_WORDS =
  /^bad port$|^Requires net access|invalid peer certificate|corrupt message of type InvalidContentType|Does the server speak TLS/;

export function failureOfAnswer({ status, headers }: Response, body: string): Failure {
  const { type: _type, title: _title, status: _status, code, detail, ...details } = objectIn(body) ?? {};
  const message = String(
    detail ?? `The server answered ${status}${status === 401 ? ": it refused the token" : ""}.`,
  );
  const options = { status, details };
  const OwnError = BY_CODE.get(code);
  if (OwnError) return { error: new OwnError(String(code), message, options) };
  if (status === 413 && code !== "too_large") {
    const words = "A proxy or gateway in front of the journal refused the request as too large (413).";
    return {
      error: new TooLargeError("too_large", words, { status, details: { ...details, refusedBy: "proxy" } }),
    };
  }
  const refusal = REFUSALS[status];
  if (refusal) return { error: new refusal[0](String(code ?? refusal[1]), message, options) };
  // Only the journal's own 503 promises that nothing was written. A gateway's may follow a write.
  const doubtful =
    status === 408 || (status >= 500 && code !== "unavailable" && !LASTING_FAULTS.includes(`${code}`));
  if (doubtful || status === 429 || code === "unavailable") {
    // Only an answer that names a setting has a cause of its own.
    const cause = "setting" in details ? ` ${message}` : "";
    const error = new UnavailableError(
      "unavailable",
      `The journal is unavailable (${status}).${cause}`,
      options,
    );
    return { error, retryable: true, doubtful, retryAfterMs: retryAfterMs(headers.get("retry-after")) };
  }
  if (code !== undefined) return { error: new JournalClientError(String(code), message, options) };
  return unexpectedAnswer(status);
}

/** With no `status`, it was a redirect that `fetch` refused. */
export function unexpectedAnswer(status?: number): Failure {
  const message = `The server's answer (${status ?? "a redirect"}) is not a journal's. Check the URL.`;
  const error = new JournalClientError("unexpected_answer", message, { status });
  return { error, doubtful: status === undefined || status < 400 };
}

/**
 * When a kept connection closes with no answer, Deno sends the request again by itself, and reports only how that ended.
 * "Connection refused" can then follow a write. It does not repeat a body that is a `Blob`.
 */
export function sentOnce(body: Uint8Array | string): Uint8Array | string | Blob {
  return "Deno" in globalThis ? new Blob([body as string]) : body;
}

/**
 * `body` is what `fetch` was given. Deno and workerd have no codes, only words. workerd has the same ones for a refused
 * connection as for a broken one, and old releases of Bun repeat a request as Deno does, so those stay in doubt.
 */
export function failureOfNetwork(origin: string, cause: unknown, body?: unknown): Failure {
  const { code = "", syscall, message } = rootCause(cause);
  if (message === "unexpected redirect") return unexpectedAnswer();
  const lasting = LASTING_CODES.test(code) || LASTING_WORDS.test(message);
  const unsent =
    lasting ||
    syscall === "connect" ||
    syscall === "getaddrinfo" ||
    code === "UND_ERR_CONNECT_TIMEOUT" ||
    (body instanceof Blob && message.includes("client error (Connect)"));
  const error = new UnavailableError("unavailable", `No answer from ${origin} (${message}).`, { cause });
  return { error, retryable: !lasting, doubtful: !unsent };
}

/** Whether something before the journal refused a request for its size. The journal then knows nothing of it. */
export function isTooLargeForProxy(error: unknown): boolean {
  return error instanceof TooLargeError && error.details.refusedBy === "proxy";
}

export function objectIn(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

function retryAfterMs(header: string | null): number {
  const ms = /^\d+$/.test(header ?? "") ? Number(header) * 1000 : Date.parse(header ?? "") - Date.now();
  return Math.max(ms || 0, 0);
}
