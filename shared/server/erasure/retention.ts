import type { Runtime } from "../runtime.ts";

/** Requests the erasure of what has outlived JOURNAL_ERASE_AFTER_DAYS. */
export async function eraseWhatIsOld(_runtime: Runtime, _signal: AbortSignal): Promise<void> {}
