// Copies a log that is still being written, and trimmed, in passes that each begin where the last one ended.
import { OffsetTrimmedError } from "../errors.ts";
import type { SignedHeads } from "../ledger/signed-head.ts";
import type { Log } from "../log.ts";
import { isFiller } from "../record.ts";
import type { OffsetRange } from "../skipping-log.ts";
import { erasing, RequestSearch } from "./erased.ts";
import { restore } from "./restore.ts";
import { checkedAgainst, logHistory, RESTORE_PAGE, sealedIn } from "./sources.ts";

interface CopierOptions {
  /** With its archive, and with gaps at the skipped offsets. */
  readonly source: Log;
  readonly target: Log;
  /** Whether all that the target holds is known to be a copy. If not, the first pass compares it with the source. */
  readonly isResumed: boolean;
  readonly ledger: SignedHeads | undefined;
  readonly skipped: readonly OffsetRange[];
  readonly signal: AbortSignal;
  readonly onProgress?: (position: number, end: number) => void;
}

export class Copier {
  readonly #options: CopierOptions;
  /** The target is known to be a copy up to here. */
  #copiedTo: number;

  constructor(options: CopierOptions) {
    this.#options = options;
    this.#copiedTo = options.isResumed ? Infinity : 0;
  }

  /** Copies until at most a page is left, or until the writers turn out to be faster. */
  async approach(): Promise<void> {
    const { source, signal } = this.#options;
    for (let before = Infinity; ; ) {
      const end = await this.toTail();
      const left = (await source.describe({ signal })).tail - end;
      if (left <= RESTORE_PAGE.limit || left >= before) return;
      before = left;
    }
  }

  /** Copies what the source holds now, and resolves to where that ends. */
  async toTail(): Promise<number> {
    const { source, target, ledger, skipped, signal } = this.#options;
    const { topic } = target;
    for (;;) {
      // Before the source's tail, so that nothing beyond that is sealed.
      const sealed = ledger && (await sealedIn(ledger, undefined, { signal }));
      const history = await logHistory(source, topic, { from: await this.#nextFrom(), signal });
      const { range } = history;
      const checked = sealed
        ? checkedAgainst(history, sealed.tree, { topic, skipped, isLive: true })
        : history;
      const onProgress = (position: number): void => {
        this.#copiedTo = Math.max(this.#copiedTo, position);
        this.#options.onProgress?.(position, range.end);
      };
      try {
        const search = new RequestSearch(topic);
        for await (const _ of search.through(checked)) signal.throwIfAborted();
        const pages = erasing(checked.pages(), search.found, topic);
        return (await restore(target, pages, { range, skipped, signal, erasesLater: true, onProgress })).end;
      } catch (error) {
        // A trim has overtaken the copy. The next pass trims the target as far.
        if (!(error instanceof OffsetTrimmedError && (await source.describe({ signal })).start > range.start))
          throw error;
      }
    }
  }

  async #nextFrom(): Promise<number> {
    const { source, target, signal } = this.#options;
    const [{ start }, copy] = await Promise.all([source.describe({ signal }), target.describe({ signal })]);
    // From 0, a target whose records all lie below the source's start is refused: nothing shows whose they are.
    if (copy.tail > this.#copiedTo) return copy.tail > start ? start : 0;
    if (copy.tail === copy.start) return copy.tail;
    // The last record is taken again. That shows if something else has written, and trims fillers that a kill left.
    const last = copy.tail - 1;
    if (last >= start) return last;
    const { records } = await target.read(last, { limit: 1, maxBytes: 1, signal });
    return records.some(isFiller) ? last : copy.tail;
  }
}
