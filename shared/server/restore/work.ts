// One invocation's share of a stack's restore. Every step can be repeated, so any invocation carries on from any other.
import { pause, systemClock } from "../../journal/clock.ts";
import { InvalidInputError, JournalError, messageOf, UnavailableError } from "../../journal/errors.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { StoredRecord } from "../../journal/log.ts";
import type { JournalRecord } from "../../journal/record.ts";
import { erasing, RequestSearch } from "../../journal/restore/erased.ts";
import { OtherHistoryError, restore } from "../../journal/restore/restore.ts";
import { withSignals } from "../../journal/signals.ts";
import { openLog, openParts } from "../journal.ts";
import { withSmallHeap } from "../lambda/small-heap.ts";
import { Runtime } from "../runtime.ts";
import { openFunctions, type StackFunctions } from "./functions.ts";
import { isWhole, type SealedHistory, sealedHistory } from "./history.ts";
import { Lease } from "./lease.ts";
import { openLogAdmin } from "./log-admin.ts";
import { HELD_FUNCTIONS, isRestoring, openRestoreNotes, type Problem, type RestoreNote } from "./notes.ts";
import { replaceLog } from "./replace.ts";
import { isTransient, retrying } from "./retrying.ts";
import { adoptStores, whyNotMoved } from "./stores.ts";

/** Added to the commit timeout, for Lambda to act on the hold and for a commit's last append to arrive. */
const DRAIN_MARGIN_MS = 5000;
const REQUESTS_AT_ONCE = 8;

export interface Timing {
  /** Below the minute after which Lambda repeats an invocation that has crashed. */
  readonly leaseMs: number;
  /** How long the commits in flight are given once the hold has begun. */
  readonly drainMs: number;
  /** A restore stops after this many invocations in a row that got no further. */
  readonly attempts: number;
}

export function openTiming({ settings }: Runtime): Timing {
  return { leaseMs: 45_000, drainMs: settings.JOURNAL_COMMIT_TIMEOUT_MS + DRAIN_MARGIN_MS, attempts: 20 };
}

class NotMovedError extends JournalError {
  readonly code = "not_moved";
}

export function problemOf(error: unknown): Problem {
  return { code: error instanceof JournalError ? error.code : "internal", message: messageOf(error) };
}

/** A log is bound to the first id that it sees, so a restore opens its own each time. */
export function withOwnRuntime<T>(shared: Runtime, work: (runtime: Runtime) => Promise<T>): Promise<T> {
  const runtime = new Runtime(shared.environment, { logger: shared.logger, metric: shared.metric });
  return work(runtime).finally(() => runtime.close());
}

/** `deadline` aborts with time left to hand over to the next invocation. */
export async function workOnRestore(runtime: Runtime, deadline: AbortSignal): Promise<void> {
  const [functions, timing] = [await runtime.use(openFunctions), await runtime.use(openTiming)];
  const lease = await Lease.take(await runtime.use(openRestoreNotes), timing.leaseMs);
  if (!lease) return;
  let last: Partial<RestoreNote> = { step: "ended", owner: undefined, warning: undefined };
  try {
    await withSignals([deadline, lease.signal], (signal) => {
      allowManyListeners(signal);
      return new Work({ runtime, functions, timing, lease, signal }).run();
    });
  } catch (error) {
    const isOutOfTime = deadline.aborted && error === deadline.reason;
    const isStuck = lease.note.attempts >= timing.attempts;
    if (isOutOfTime && !isStuck) last = { owner: undefined };
    // The lease is left to run out. That is the back-off, and outlasts an append whose outcome is unknown.
    else if (isTransient(error) && !isStuck) last = { warning: messageOf(error) };
    else
      last = { owner: undefined, warning: undefined, failure: problemOf(isOutOfTime ? noProgress() : error) };
    if (!isOutOfTime) runtime.logger[last.failure ? "error" : "warn"]("restore interrupted", { error });
  }
  const isStored = await lease.end(last).then(
    () => true,
    () => false,
  );
  const { step, position, end } = lease.note;
  runtime.logger.info("restore run ended", { step, position, end });
  // If the lease was lost, the next invocation finds out whether anyone has it.
  if (!isStored || !(last.failure || last.step)) await functions.wake();
}

function noProgress(): UnavailableError {
  return new UnavailableError("One invocation after another has run out of time without getting further.");
}

interface WorkContext {
  readonly runtime: Runtime;
  readonly functions: StackFunctions;
  readonly timing: Timing;
  readonly lease: Lease;
  /** Aborts at the deadline, or when the lease is lost. */
  readonly signal: AbortSignal;
}

class Work {
  readonly #context: WorkContext;

  constructor(context: WorkContext) {
    this.#context = context;
  }

  async run(): Promise<void> {
    const { runtime, functions, timing, lease, signal } = this.#context;
    // Invocations that crash never reach the check at their end.
    if (lease.note.attempts > timing.attempts) throw noProgress();
    if (isRestoring(lease.note)) await this.#hold();
    while (isRestoring(lease.note))
      await withSmallHeap(() => withOwnRuntime(runtime, (own) => this.#restore(own)));
    if (lease.note.step === "restarting") {
      // A warm instance is bound to the old log, and would refuse this one for as long as it lives.
      await Promise.all(HELD_FUNCTIONS.map((name) => functions.restart(name, signal)));
      await lease.save({ step: "releasing" });
    }
    for (const name of HELD_FUNCTIONS.toReversed()) {
      const before = lease.note.concurrency[name];
      // Any value but 0 was set since, as by a deploy.
      if (before !== undefined && (await functions.concurrency(name, signal)) === 0)
        await functions.setConcurrency(name, before, signal);
    }
  }

  /** Every invocation checks the hold, since a deploy or an operator may have lifted it. */
  async #hold(): Promise<void> {
    const { functions, timing, lease, signal } = this.#context;
    for (const name of HELD_FUNCTIONS) {
      const count = await functions.concurrency(name, signal);
      const { concurrency } = lease.note;
      if (count === 0 && name in concurrency) continue;
      // Stored first, or a kill would leave 0 as the only value known.
      await lease.save({ step: "holding", concurrency: { ...concurrency, [name]: count } });
      await functions.setConcurrency(name, 0, signal);
    }
    if (lease.note.step !== "holding") return;
    await pause(systemClock, timing.drainMs, signal);
    signal.throwIfAborted();
    await lease.save({ step: "filling" });
  }

  /** Moves on to a later step, or else must be called again. */
  async #restore(runtime: Runtime): Promise<void> {
    const { lease, signal } = this.#context;
    const { key } = lease.note;
    await (await runtime.use(openLogAdmin)).prepare(signal);
    const state = await (await runtime.use(openLog)).describe({ signal });
    // Asked again, since a broker that lags can have reported the topic as missing.
    if (await isWhole(runtime, await sealedHistory(runtime, { key, signal }), lease.note, signal))
      return lease.save({ step: "releasing", abandoned: "log is whole", journal: state.id });
    const position = state.id === lease.note.journal ? lease.note.position : 0;
    const history = await sealedHistory(runtime, {
      key,
      from: position > state.start ? position : 0,
      signal,
    });
    const { head, range } = history;
    await lease.save({ step: "filling", journal: state.id, position, end: range.end, warning: undefined });
    let requests: JournalRecord[];
    try {
      // Filled in place, it would keep its id, and no follower could tell that entries are lost.
      if (state.id === head.journal)
        throw new OtherHistoryError("The log has lost sealed records, and kept its id.");
      requests = await this.#search(runtime, range.end);
      await this.#fill(runtime, history, requests);
    } catch (error) {
      if (!(error instanceof OtherHistoryError)) throw error;
      if (lease.note.replace) return replaceLog(runtime, lease, signal);
      throw new InvalidInputError(
        `${error.finding} It may hold acknowledged entries. Stop every program that uses the library on it, and ` +
          "add --replace to save those entries and restore into a new log.",
      );
    }
    const { log, ledger } = await runtime.use(openParts);
    // A run that was sealing the old log when the hold began may have added to the history.
    if ((await ledger?.newest({ signal }))?.position !== head.position) return;

    await lease.save({ step: "adopting" });
    const restored = { log, state: { ...(await log.describe({ signal })), tail: range.end } };
    const discard = lease.note.discard === true;
    const adoption = { ...restored, predecessor: head.journal, requests, discard, signal };
    const stores = await adoptStores(runtime, adoption, (work) => retrying(signal, work));
    lease.update({ stores });
    const why = whyNotMoved(stores);
    if (why) throw new NotMovedError(why);
    await lease.save({ step: "restarting" });
  }

  /** The history's requests to erase, below `end`. A long search goes on in the next invocation. */
  async #search(runtime: Runtime, end: number): Promise<JournalRecord[]> {
    const { lease, signal } = this.#context;
    const { key, searched = { position: 0, requests: [] } } = lease.note;
    const history = await sealedHistory(runtime, { key, from: searched.position, signal });
    const search = new RequestSearch((await runtime.use(openLog)).topic);
    for (let at = 0; at < searched.requests.length; at += REQUESTS_AT_ONCE) {
      const some = searched.requests.slice(at, at + REQUESTS_AT_ONCE);
      for (const record of await Promise.all(some.map((offset) => history.recordAt?.(offset))))
        if (record?.type === "entry") search.found.push({ ...record, value: Buffer.from(record.value) });
    }
    for await (const records of search.through(history)) {
      const position = (records.at(-1) as StoredRecord).offset + 1;
      lease.update({
        searched: { position, requests: search.found.map(({ offset }) => offset) },
        attempts: 0,
      });
      signal.throwIfAborted();
    }
    return search.found.filter(({ offset }) => offset < end);
  }

  async #fill(runtime: Runtime, { pages, range }: SealedHistory, requests: JournalRecord[]): Promise<void> {
    const { lease, signal } = this.#context;
    const log = await runtime.use(openLog);
    await restore(log, erasing(pages(), requests, log.topic), {
      range,
      skipped: runtime.settings.JOURNAL_SKIP_OFFSETS,
      // The deadline ends it only between pages. An append that it cut off could land after the next run's first.
      signal: lease.signal,
      onProgress(position) {
        if (position > lease.note.position) lease.update({ position, attempts: 0 });
        signal.throwIfAborted();
      },
    });
  }
}
