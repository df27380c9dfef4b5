// Erasing: after each request, as a part of each checkpoint run, and on the seal schedule while a copy is pending.
import { pause, systemClock } from "../../journal/clock.ts";
import { runEraser } from "../../journal/erasure/eraser.ts";
import { UnavailableError } from "../../journal/errors.ts";
import { openParts } from "../journal.ts";
import { openInvoker } from "../lambda/invoker.ts";
import type { Runtime } from "../runtime.ts";
import { openFailureNotes } from "./failure-notes.ts";
import { sealWhatIsNew } from "./sealing.ts";

/** Asks the checkpoint function to take up the requests to erase. */
export const ERASE_EVENT = { task: "erase" } as const;

/** Sinks erase by themselves, mostly within these pauses. After them, the schedules ask. */
const PAUSES_MS = [250, 500, 1000, 2000, 4000, 8000];

/** What this process last saw. */
export function openErasureState(): { isPending: boolean } {
  return { isPending: false };
}

export async function eraseWhatIsAsked(runtime: Runtime, signal: AbortSignal): Promise<void> {
  for (const ms of PAUSES_MS) {
    if (await erase(runtime, signal)) return;
    await pause(systemClock, ms, signal);
  }
}

export async function eraseWhatIsPending(runtime: Runtime, signal: AbortSignal): Promise<void> {
  if ((await runtime.use(openErasureState)).isPending) await erase(runtime, signal);
}

/** Resolves to whether this invocation has nothing left to do. */
export async function erase(runtime: Runtime, signal: AbortSignal, recheck = false): Promise<boolean> {
  const { erasures, snapshotStore: store } = await runtime.use(openParts);
  if (!erasures || !store) return true;
  const state = await runtime.use(openErasureState);
  let hasAdvanced = false;
  try {
    const { done, oldestPending, hasRequests } = await runEraser({
      erasures,
      store,
      copies: async () => (await import("../erasure/copies.ts")).copiesOf(runtime, { signal }),
      seal: (needed) => sealUpTo(runtime, needed, signal),
      recheck,
      onSlice() {
        hasAdvanced = true;
      },
      onFailure: (copy, error) => runtime.logger.warn("copy not erased yet", { copy, error }),
      signal,
    });
    state.isPending = !done;
    const age = Math.max(0, Date.now() - (oldestPending ?? Infinity));
    if (hasRequests) runtime.metric("ErasureAge", Math.round(age / 1000));
    return done;
  } catch (error) {
    state.isPending = true;
    // A run that got nowhere must not keep invoking a successor.
    if (!signal.aborted || !hasAdvanced) throw error;
    await (await runtime.use(openInvoker))("checkpoint", ERASE_EVENT);
    return true;
  }
}

/** Resolves to the first offset that is not sealed. A journal with no ledger has nothing to wait for. */
async function sealUpTo(runtime: Runtime, needed: number, signal: AbortSignal): Promise<number> {
  const { log, ledger, archive } = await runtime.use(openParts);
  if (!ledger && !archive) return Infinity;
  const { id } = await log.describe({ signal });
  const position = async (): Promise<number> => {
    const heads = await Promise.all([ledger, archive].flatMap((each) => each?.newest({ signal }) ?? []));
    return Math.min(...heads.map((head) => (head?.journal === id ? head.position : 0)));
  };
  const sealed = await position();
  if (sealed > needed) return sealed;
  const notes = await (await runtime.use(openFailureNotes)).list();
  if ((await sealWhatIsNew(runtime, notes, signal, { rebind: true })) === "unfinished")
    throw new UnavailableError("Sealing has a backlog.");
  return position();
}
