// Erases from the indexes of fields, which list each entry under a hash of a part of its value.
import { includes, type OffsetRange, offsetsIn } from "../../portable/offsets.ts";
import type { Copy, CopyStatus, Settling, Slice } from "../erasure/copy.ts";
import { isErasable } from "../erasure/tombstone.ts";
import { UnavailableError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import { type EntrySource, entriesNamed } from "../query/entries-named.ts";
import { CLEARED, isRebuiltSince, rebuildNote, settleCleared } from "../replay/rebuild-note.ts";
import { SINK_FORMAT } from "../replay/sink.ts";
import type { IndexState, IndexStore, SecondaryId } from "./index-store.ts";
import { PostingsBuilder } from "./postings.ts";
import { FieldIndex, pointerIn } from "./terms.ts";

const WAY_OUT = "Run `journal reindex`, and the next checkpoint run sees that.";

interface IndexCopyOptions extends EntrySource {
  readonly store: IndexStore;
  readonly place?: string | undefined;
  /** Joined. The log hides what these offsets hold, though the index may have seen it. */
  readonly skipped?: readonly OffsetRange[] | undefined;
  /** Whether another run has settled this request by now, and so may have gone on to destroy its values. */
  isSettled?(by: number, options: Abortable): Promise<boolean>;
}

export class IndexCopy implements Copy {
  readonly name = "index";
  readonly needsValues = true;
  readonly place: string | undefined;
  readonly #options: IndexCopyOptions;

  /** The log and the snapshots must hide nothing. */
  constructor(options: IndexCopyOptions) {
    this.place = options.place;
    this.#options = options;
  }

  /** A field or a generation that begins after this call reads tombstones, since the values are hidden by now. */
  async erase({ offsets }: Slice, { signal }: Abortable): Promise<void> {
    const { store, log } = this.#options;
    const main = await store.state({ signal });
    const fields = main ? await this.#fieldsOf(main, signal) : [];
    if (!main || fields.length === 0 || main.journal !== (await log.describe({ signal })).id) return;
    const postings = new PostingsBuilder();
    for await (const entry of entriesNamed(this.#options, offsets, signal)) {
      if (!isErasable(entry)) continue;
      for (const field of fields) for (const term of field.termsOf(entry)) postings.add(term, entry.offset);
    }
    if (postings.all.length === 0) return;
    for (const { name } of fields)
      await this.#fence({ generation: main.generation, name }, offsets.at(-1) as number, signal);
    await store.erase(postings.all, main.generation, { signal });
  }

  async settle(requests: readonly Settling[], { signal }: Abortable): Promise<CopyStatus[]> {
    const { store, log } = this.#options;
    const main = await store.state({ signal });
    if (!main) return requests.map(() => ({ state: "erased" }));
    const hasFields = (await this.#fieldsOf(main, signal)).length > 0;
    const { id } = await log.describe({ signal });

    const statusOf = async ({ offset, offsets, previous }: Settling): Promise<CopyStatus | undefined> => {
      const note = rebuildNote(main, previous);
      if (previous?.note === CLEARED || isRebuiltSince(note, main)) return undefined;
      const kept = (cause: string): CopyStatus => ({ state: "kept", detail: `${cause} ${WAY_OUT}`, note });
      if (previous?.state === "kept") return { ...previous, note };
      if (main.rebuild) {
        const detail = "The index is being rebuilt, and its earlier rows go when that ends.";
        return { state: "pending", detail, note };
      }
      if (!hasFields) return undefined;
      if (main.journal !== id) return kept("The index belongs to another journal.");
      if (await this.#hasAllValues(offsets, signal)) return undefined;
      if (await this.#options.isSettled?.(offset, { signal })) return { state: "pending" };
      return kept(
        "Some of the entries were trimmed or skipped, so the hashes of their fields cannot be found in the index.",
      );
    };
    const statuses: (CopyStatus | undefined)[] = [];
    for (const request of requests) statuses.push(await statusOf(request));
    const mayHaveHadHashes = hasFields || requests.some(({ previous }) => previous?.note !== undefined);
    // The next try could no longer tell that the rows are cleared, since the values may be destroyed by then.
    const later = (cleared: Settling[], error: unknown): CopyStatus[] => {
      if (signal?.aborted || !(error instanceof UnavailableError)) throw error;
      return cleared.map(() => ({ state: "pending", detail: error.message }));
    };
    return settleCleared(requests, statuses, (cleared) =>
      mayHaveHadHashes
        ? store.settleErasures(cleared, { signal }).catch((error) => later(cleared, error))
        : undefined,
    );
  }

  /** Those that have rows, whether or not the settings still name them. */
  async #fieldsOf({ generation }: IndexState, signal: AbortSignal | undefined): Promise<FieldIndex[]> {
    const { store } = this.#options;
    const fields: FieldIndex[] = [];
    for (const name of await store.secondaryNames(generation, { signal })) {
      const pointer = pointerIn(name);
      if (pointer !== undefined && (await store.state({ signal, secondary: { generation, name } })))
        fields.push(new FieldIndex(pointer));
    }
    return fields;
  }

  /** A run that read the values before they were hidden may be about to store them. This makes it read again. */
  async #fence(secondary: SecondaryId, last: number, signal: AbortSignal | undefined): Promise<void> {
    const { store } = this.#options;
    for (;;) {
      const state = await store.state({ signal, secondary });
      if (!state || state.position > last) return;
      const from = { ...state, format: SINK_FORMAT };
      if (await store.feed([], from, { ...from, generation: from.generation + 1 }, { signal, secondary }))
        return;
    }
  }

  /**
   * A trimmed offset that the snapshot lacks may have held a marker, but nothing shows that. And a snapshot that was
   * made while the values were hidden has only their tombstones.
   */
  async #hasAllValues(offsets: readonly OffsetRange[], signal: AbortSignal | undefined): Promise<boolean> {
    const { log, skipped = [] } = this.#options;
    if (offsets.some(([first, last]) => includes(skipped, first, last))) return false;
    const { start } = await log.describe({ signal });
    const trimmed = [...offsetsIn(offsets)].filter((offset) => offset < start);
    let found = 0;
    for await (const { erased } of entriesNamed(this.#options, trimmed, signal)) if (!erased) found++;
    return found === trimmed.length;
  }
}
