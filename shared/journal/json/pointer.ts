// JSON Pointer (RFC 6901).
import { invalidField } from "../errors.ts";

/** Each step scans the value that it enters. */
const MAX_STEPS = 32;

/** The pointer's reference tokens, unescaped. `field` is the option's name, for errors. */
export function stepsOf(pointer: string, field: string, examples: string): string[] {
  const steps = pointer.split("/").slice(1);
  if (!pointer.startsWith("/") || /~(?![01])/.test(pointer) || steps.length > MAX_STEPS) {
    throw invalidField(field, `must be a JSON Pointer of at most ${MAX_STEPS} steps, such as ${examples}`);
  }
  return steps.map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
}

export function pointerTo(steps: readonly string[]): string {
  return steps.map((step) => `/${step.replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");
}
