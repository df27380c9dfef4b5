// Stops synchronous work that runs too long, even inside a regular expression. Only `vm` can.
import { createContext, Script } from "node:vm";

const call = new Script("work()");
let context: { work?: (() => void) | undefined } | undefined;

/** Anchored at the start, with no group, no alternative and at most one repeat. */
const LINEAR_PATTERN = /^\^[^(|*+?{]*([*+?]|\{[\d,]+\})?[^(|*+?{]*$/;
const LINEAR_FORMATS = ["date-time", "date", "time", "uuid", "ipv4"];

/** Whether a schema, given as JSON, may have a regular expression that backtracks, or a recursion that branches. */
export function mayTakeLong(schema: string): boolean {
  let may = false;
  JSON.parse(schema, (name, value) => {
    if (name === "$ref" || name === "patternProperties") may = true;
    else if (name === "pattern" && typeof value === "string") may ||= !LINEAR_PATTERN.test(value);
    else if (name === "format" && typeof value === "string") may ||= !LINEAR_FORMATS.includes(value);
    return value;
  });
  return may;
}

/** Returns whether `work` finished. Each call waits for a new thread: 0.2 ms, and several when the cores are busy. */
export function finishesWithin(timeout: number, work: () => void): boolean {
  context ??= createContext({});
  context.work = work;
  try {
    call.runInContext(context, { timeout });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_SCRIPT_EXECUTION_TIMEOUT") return false;
    throw error;
  } finally {
    context.work = undefined;
  }
}
