// Errors as RFC 9457 problem details.
import { JournalError } from "../../journal/errors.ts";
import { json, type Response } from "./response.ts";

export class UnauthorizedError extends JournalError {
  readonly code = "unauthorized";
}

export class InsufficientScopeError extends JournalError {
  readonly code = "insufficient_scope";

  constructor(scope: string, why?: string) {
    super(why ? `This request needs the scope ${scope}. ${why}` : `This route needs the scope ${scope}.`, {
      details: { scope },
    });
  }
}

/** Like a gateway's throttle, it says nothing of earlier attempts with the same idempotency key. A 503 would. */
export class OverloadedError extends JournalError {
  readonly code = "overloaded";
}

export class MethodNotAllowedError extends JournalError {
  readonly code = "method_not_allowed";
  readonly allowed: string;

  constructor(methods: readonly string[]) {
    super(`This path takes only ${methods.join(" and ")}.`);
    this.allowed = methods.join(", ");
  }
}

export class UnsupportedEncodingError extends JournalError {
  readonly code = "unsupported_encoding";
  readonly accepted: string;

  constructor(codings: readonly string[]) {
    const accepted = codings.join(", ");
    super(`Content-Encoding must be one of ${accepted}, or absent.`, {
      details: { field: "Content-Encoding" },
    });
    this.accepted = accepted;
  }
}

/** A `detail` here replaces the error's message, which can name hosts and settings and so is only logged. */
export const PROBLEMS = {
  invalid_input: { status: 400, title: "Bad Request" },
  unauthorized: { status: 401, title: "Unauthorized" },
  insufficient_scope: { status: 403, title: "Forbidden" },
  access_denied: { status: 403, title: "Forbidden", detail: "The broker refused this caller." },
  not_found: { status: 404, title: "Not Found" },
  method_not_allowed: { status: 405, title: "Method Not Allowed" },
  version_conflict: { status: 409, title: "Conflict" },
  lease_lost: { status: 409, title: "Conflict" },
  subscription_conflict: { status: 409, title: "Conflict" },
  journal_changed: { status: 412, title: "Precondition Failed" },
  offset_trimmed: { status: 410, title: "Gone" },
  too_large: { status: 413, title: "Content Too Large" },
  unsupported_encoding: { status: 415, title: "Unsupported Media Type" },
  idempotency_key_reused: { status: 422, title: "Unprocessable Content" },
  schema_violation: { status: 422, title: "Unprocessable Content" },
  overloaded: { status: 429, title: "Too Many Requests" },
  invalid_version: { status: 500, title: "Internal Server Error" },
  journal_mismatch: { status: 500, title: "Internal Server Error" },
  corrupt_data: { status: 500, title: "Internal Server Error" },
  internal: {
    status: 500,
    title: "Internal Server Error",
    detail: "The request failed. The log has the cause.",
  },
  unavailable: {
    status: 503,
    title: "Service Unavailable",
    detail: "The journal is unavailable. Nothing was written.",
  },
  outcome_unknown: {
    status: 504,
    title: "Gateway Timeout",
    detail: "The commit may be written. A retry with the same Idempotency-Key writes it at most once.",
  },
} as const satisfies Record<string, { status: number; title: string; detail?: string }>;

export type ProblemCode = keyof typeof PROBLEMS;

export function problemCodeOf(error: unknown): ProblemCode {
  if (!(error instanceof JournalError)) return "internal";
  // Any other code (a bad setting, a closed journal) means that nothing was written, and is not the caller's fault.
  return error.code in PROBLEMS ? (error.code as ProblemCode) : "unavailable";
}

export function problemResponse(
  error: unknown,
  requestId: string | undefined,
  code = problemCodeOf(error),
): Response {
  const problem: { status: number; title: string; detail?: string } = PROBLEMS[code];
  // An error that names a setting reveals nothing sensitive, and tells the caller that a retry cannot fix it.
  const isPublic =
    error instanceof JournalError && (problem.detail === undefined || "setting" in error.details);
  const details = isPublic ? { detail: error.message, ...error.details } : {};
  const headers: Record<string, string> = { "content-type": "application/problem+json" };
  if (problem.status > 500 || problem.status === 429) headers["retry-after"] = "1";
  if (error instanceof UnauthorizedError) headers["www-authenticate"] = "Bearer";
  if (error instanceof InsufficientScopeError) {
    headers["www-authenticate"] = `Bearer error="insufficient_scope", scope="${error.details.scope}"`;
  }
  if (error instanceof MethodNotAllowedError) headers.allow = error.allowed;
  if (error instanceof UnsupportedEncodingError) headers["accept-encoding"] = error.accepted;
  return json(problem.status, { type: "about:blank", ...problem, code, ...details, requestId }, headers);
}
