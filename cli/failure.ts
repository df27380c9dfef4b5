// Reports a command's failure: one message, and an exit code that a script can act on.
import { CommanderError } from "commander";
import { commonFix } from "../shared/client/display/stuck.ts";
import { explainError } from "../shared/stores/disk.ts";
import { notice } from "./terminal/output.ts";

const EXIT_CODES: Record<string, number> = {
  invalid_input: 2,
  too_large: 2,
  invalid_configuration: 2,
  idempotency_key_reused: 2,
  schema_violation: 2,
  subscription_conflict: 2,
  unauthorized: 3,
  insufficient_scope: 3,
  access_denied: 3,
  unavailable: 4,
  outcome_unknown: 5,
  not_found: 6,
  erased: 6,
  offset_trimmed: 6,
  version_conflict: 7,
  interrupted: 130,
};

export class CommandError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

/** An error with the same code and a new message. */
export function reworded(error: unknown, reword: (message: string) => string): CommandError {
  return new CommandError(codeOf(error) ?? "failed", reword(describeError(error)));
}

/** Checks the disk only after `mkdir`. Any other call may have been a read, which a full disk does not fail. */
function describeError(error: unknown): string {
  const { syscall, path } = (error ?? {}) as NodeJS.ErrnoException;
  return explainError(error, syscall === "mkdir" ? path : undefined);
}

export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}

/** Prints the failure, and returns the exit code. */
export function reportFailure(error: unknown): number {
  // Commander has printed its own.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const code = codeOf(error);
  const isBug = code === undefined && error instanceof Error;
  const offset = (error as { details?: { offset?: number } } | undefined)?.details?.offset;
  const fix = code && offset !== undefined && commonFix({ code, offset });
  notice(`journal: ${isBug ? error.stack : describeError(error)}${fix ? ` ${fix}` : ""}`);
  if (code === "unauthorized") notice("`journal doctor` says why a token is refused.");
  return EXIT_CODES[code ?? ""] ?? 1;
}
