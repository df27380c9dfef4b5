import { commonFix } from "../../shared/client/display/stuck.ts";
import { messageOf } from "../../shared/journal/errors.ts";
import { failureOf } from "../../shared/journal/replay/failure.ts";

export interface Finding {
  readonly check: string;
  readonly level: "ok" | "skipped" | "warning" | "error";
  readonly message: string;
  /** Cases of what the message reports, a line each. */
  readonly examples?: readonly string[] | undefined;
  /** Absent if the message already says what to do. */
  readonly fix?: string | undefined;
  /** Lines of `NAME=value` that the fix speaks of. */
  readonly settings?: readonly string[] | undefined;
}

export function ok(check: string, message: string): Finding {
  return { check, level: "ok", message };
}

export function skipped(check: string, message: string): Finding {
  return { check, level: "skipped", message };
}

export function warning(check: string, message: string, fix: string): Finding {
  return { check, level: "warning", message, fix };
}

export function failed(check: string, error: unknown, fix: string): Finding {
  return { check, level: "error", message: messageOf(error), fix };
}

/** Runs one check, which says what it found or throws. */
export async function attempt(
  check: string,
  fix: string,
  run: (signal: AbortSignal) => Promise<string | Finding>,
): Promise<Finding> {
  try {
    const found = await run(AbortSignal.timeout(20_000));
    return typeof found === "string" ? ok(check, found) : found;
  } catch (error) {
    return failed(check, error, commonFix(failureOf(error, "internal")) ?? fix);
  }
}
