// Stops synchronous work that runs too long, even inside a regular expression. Only `vm` can.
import { createContext, Script } from "node:vm";

const call = new Script("work()");
let context: { work?: (() => void) | undefined } | undefined;

/** Returns whether `work` finished. Each call starts a thread, which costs about a tenth of a millisecond. */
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
