import { describeViolations, type Violation } from "./violations.ts";

export interface JournalErrorOptions extends ErrorOptions {
  /** Facts for a program to act on. They are sent to HTTP callers, so they never hold a secret. */
  details?: Record<string, unknown>;
}

/** The base of every error that the journal raises on purpose. `code` is stable; `message` is not. */
export abstract class JournalError extends Error {
  abstract readonly code: string;
  readonly details: Record<string, unknown>;

  constructor(message: string, options?: JournalErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.details = options?.details ?? {};
  }
}

/** The caller's input is wrong; `details` names the `field` or `line`. Nothing was written. */
export class InvalidInputError extends JournalError {
  readonly code = "invalid_input";
}

/** The input is over a stated limit. Nothing was written. */
export class TooLargeError extends JournalError {
  readonly code = "too_large";
}

export class NotFoundError extends JournalError {
  readonly code = "not_found";
}

/** A transient failure. A commit that fails with it is certainly not written. */
export class UnavailableError extends JournalError {
  readonly code = "unavailable";
}

/** The log was closed for good, so that the journal can move. A retry can succeed only on the new log. */
export class LogClosedError extends UnavailableError {}

/** The commit may be written, now or later. Only a retry with the same idempotency key is safe. */
export class OutcomeUnknownError extends JournalError {
  readonly code = "outcome_unknown";
}

/** A setting, credential, right or topic is wrong. Retrying will not help; the message has the fix. */
export class ConfigurationError extends JournalError {
  readonly code: string = "invalid_configuration";
}

/** The log's store has no way to delete records, as on MSK Serverless. */
export class CannotTrimError extends ConfigurationError {}

/** The broker refused the caller's own identity, as opposed to the service's. */
export class AccessDeniedError extends JournalError {
  readonly code = "access_denied";
}

export class IdempotencyKeyReusedError extends JournalError {
  readonly code = "idempotency_key_reused";
}

export interface Conflict {
  readonly stream: string;
  readonly expected: number;
  readonly actual: number;
}

/** A stream did not have the version that the commit expected. Nothing was written. */
export class VersionConflictError extends JournalError {
  readonly code = "version_conflict";
  readonly conflicts: readonly Conflict[];

  constructor(conflicts: readonly Conflict[]) {
    const each = conflicts.map(
      ({ stream, expected, actual }) =>
        `Stream ${JSON.stringify(stream)} is at version ${actual}, not ${expected}.`,
    );
    super(`${each.join(" ")} Nothing was written.`, { details: { conflicts } });
    this.conflicts = conflicts;
  }
}

/** An entry breaks the schema of its prefix. Nothing was written. */
export class SchemaViolationError extends JournalError {
  readonly code = "schema_violation";
  readonly violations: readonly Violation[];

  constructor(violations: readonly Violation[], isBatch = true) {
    super(`${describeViolations(violations, isBatch)} Nothing was written.`, { details: { violations } });
    this.violations = violations;
  }
}

/** The ticket is fenced, or is neither its producer's next ticket nor a recent one that the log can deduplicate. */
export class TicketOutOfOrderError extends JournalError {
  readonly code = "ticket_out_of_order";
}

export class OffsetTrimmedError extends JournalError {
  readonly code = "offset_trimmed";
  readonly start: number;

  constructor(offset: number, start: number) {
    super(`Offset ${offset} has been trimmed; the log now starts at ${start}.`, { details: { start } });
    this.start = start;
  }
}

export class NoMoreMessageError extends JournalError {
  readonly code = "no_more_message";
}

/** Something stored was written by a newer release. */
export class InvalidVersionError extends JournalError {
  readonly code = "invalid_version";
}

/** Stored bytes fail their checksum, cannot be parsed or are missing. The message names them. */
export class CorruptDataError extends JournalError {
  readonly code = "corrupt_data";
}

/** A store or claim belongs to another journal id, because the log was deleted and created again. */
export class JournalMismatchError extends JournalError {
  readonly code = "journal_mismatch";

  constructor(what: string, expected: string, actual: string) {
    super(
      `${what} belongs to journal ${expected}, but the log is now journal ${actual}. ` +
        "The log was deleted and made again, or a setting names another one; two histories are never mixed.",
      { details: { expected, actual } },
    );
  }
}

/** The caller relies on what it read from another log, as after a restore. Nothing was written. */
export class JournalChangedError extends JournalError {
  readonly code = "journal_changed";

  constructor(journal: string) {
    super(
      `The log is now journal ${journal}, as after a restore. Offsets, versions and terms that were read from ` +
        "another may name other entries here. Nothing was written.",
      { details: { journal } },
    );
  }
}

/** The log is not what the ledger sealed. `details.offset` is the first record that differs. */
export class LedgerMismatchError extends JournalError {
  readonly code = "ledger_mismatch";
}

/** An entry's value was needed, and has been erased. `details` has its `offset`, and the request's as `by`. */
export class ErasedError extends JournalError {
  readonly code = "erased";
}

/** A worker's lease has ended, so its entries may be with another worker. */
export class LeaseLostError extends JournalError {
  readonly code = "lease_lost";
}

/** A subscription of that name exists, and is not what the caller means. */
export class SubscriptionConflictError extends JournalError {
  readonly code = "subscription_conflict";
}

export class ClosedError extends JournalError {
  readonly code = "closed";
}

export function invalidField(field: string, rule: string): InvalidInputError {
  return new InvalidInputError(`${field} ${rule}.`, { details: { field } });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
