import type { Violation } from "../portable/violation.ts";

export interface ClientErrorOptions extends ErrorOptions {
  status?: number | undefined;
  details?: Record<string, unknown> | undefined;
}

/** The base of the client's errors. `code` is stable; `message` is not. */
export class JournalClientError extends Error {
  readonly code: string;
  /** The HTTP status, if there was an answer. */
  readonly status: number | undefined;
  /** The problem's other members, such as `line`, `field`, `limit`, `scope` and `requestId`. */
  readonly details: Record<string, unknown>;

  constructor(code: string, message: string, options: ClientErrorOptions = {}) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
    this.status = options.status;
    this.details = options.details ?? {};
  }
}

export class InvalidInputError extends JournalClientError {}

/** The journal refused the token, or the issuer refused to give one. */
export class UnauthorizedError extends JournalClientError {}

export class ForbiddenError extends JournalClientError {}

export class NotFoundError extends JournalClientError {}

export class TooLargeError extends JournalClientError {}

export class IdempotencyKeyReusedError extends JournalClientError {}

export interface Conflict {
  readonly stream: string;
  readonly expected: number;
  readonly actual: number;
}

/** A stream did not have the version that the commit expected. Nothing was written. */
export class VersionConflictError extends JournalClientError {
  readonly conflicts = (this.details.conflicts ?? []) as readonly Conflict[];
}

/** An entry breaks the schema of its prefix. Nothing was written. */
export class SchemaViolationError extends JournalClientError {
  readonly violations = (this.details.violations ?? []) as readonly Violation[];
}

/** The call relied on what was read from another log, as after a restore. Nothing was written. */
export class JournalChangedError extends JournalClientError {
  /** The log's id now. */
  readonly journal = this.details.journal as string;
}

/** Every try failed for a transient reason. None of them wrote an entry. */
export class UnavailableError extends JournalClientError {}

export class OffsetTrimmedError extends JournalClientError {
  /** The log's first offset. */
  readonly start = this.details.start as number;
  /** The offset of a checkpoint whose snapshot covers what is gone. */
  readonly checkpoint = this.details.checkpoint as number | undefined;
}

/** The commit may be written, now or later. Repeat it with `idempotencyKey` to have it exactly once. */
export class OutcomeUnknownError extends JournalClientError {
  readonly idempotencyKey = this.details.idempotencyKey as string | undefined;
}

/** An entry's value was needed, and has been erased. `details` has its `offset`, and the request's as `by`. */
export class ErasedError extends JournalClientError {}

/** A worker's lease has ended, so its entries may be with another worker. */
export class LeaseLostError extends JournalClientError {}

/** A subscription of that name exists, and is not what the caller means. */
export class SubscriptionConflictError extends JournalClientError {}

/**
 * `waitForSink` has given up: with the code `sink_failed` since the sink is stuck, or with `sink_behind` since the time
 * is over. `details` has what the server last said of the sink.
 */
export class SinkBehindError extends JournalClientError {}

export function invalidInput(field: string, rule: string): InvalidInputError {
  return new InvalidInputError("invalid_input", `${field} ${rule}.`, { details: { field } });
}

export function inexactNumber(message: string): JournalClientError {
  return new JournalClientError("inexact_number", message);
}
