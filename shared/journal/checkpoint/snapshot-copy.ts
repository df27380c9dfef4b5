// Erases values from the snapshots, by writing the segments that hold them again.
import type { Copy, CopyStatus, Settling, Slice } from "../erasure/copy.ts";
import { erasedEntry } from "../erasure/tombstone.ts";
import { CorruptDataError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import type { Abortable, Log } from "../log.ts";
import { cleanUp } from "./clean-up.ts";
import { FILES, type FileRef, type ReadContext, type WriteContext } from "./files.ts";
import { readManifest, writeManifest } from "./manifest.ts";
import { readStoredEntries, type Segment, writeData } from "./segment.ts";
import { isCurrent, readSnapshotList, type SnapshotList, writeSnapshotList } from "./snapshot-list.ts";

export class SnapshotCopy implements Copy {
  readonly name = "snapshots";
  readonly hasLateWriters = true;
  readonly #log: Log;
  readonly #store: FileStore;

  constructor(log: Log, store: FileStore) {
    this.#log = log;
    this.#store = store;
  }

  /** It writes a new list even if no segment changes, which stops any run that read the values before they were hidden. */
  erase(slice: Slice, { signal }: Abortable): Promise<void> {
    return this.#onNewestList(signal, async (context, list) => {
      const writing = { ...context, generation: list.generation + 1 };
      return writeSnapshotList(writing, await erasedList(writing, list, slice));
    });
  }

  async settle(requests: readonly Settling[], { signal }: Abortable): Promise<CopyStatus[]> {
    await this.#onNewestList(signal, async (context, list) => {
      await cleanUp(context, list);
      return isCurrent(context, list);
    });
    const detail = await this.#store.purge?.(FILES, { signal });
    return requests.map(() => (detail ? { state: "kept", detail } : { state: "erased" }));
  }

  /** Repeats `work` until it resolves to true, as long as other runs replace the list under it. */
  async #onNewestList(
    signal: AbortSignal | undefined,
    work: (context: ReadContext, list: SnapshotList) => Promise<boolean>,
  ): Promise<void> {
    const context = { store: this.#store, signal };
    const { id } = await this.#log.describe({ signal });
    for (;;) {
      const list = await readSnapshotList(context, id);
      try {
        if (await work(context, list)) return;
      } catch (error) {
        if (!(error instanceof CorruptDataError) || (await isCurrent(context, list))) throw error;
      }
    }
  }
}

async function erasedList(context: WriteContext, list: SnapshotList, slice: Slice): Promise<SnapshotList> {
  // Snapshots share most of their data files, and go on sharing them.
  const rewritten = new Map<string, FileRef>();
  const erasedManifest = async (file: FileRef): Promise<FileRef> => {
    const manifest = await readManifest(context, file);
    const segments: Segment[] = [];
    for (const segment of manifest.segments) {
      const start = segments.at(-1)?.end ?? 0;
      const { name } = segment.data;
      if (!rewritten.has(name) && slice.offsets.some((offset) => offset >= start && offset < segment.end))
        rewritten.set(name, await erasedData(context, segment, slice));
      segments.push({ ...segment, data: rewritten.get(name) ?? segment.data });
    }
    const isSame = segments.every(({ data }, at) => data.name === manifest.segments[at]?.data.name);
    return isSame ? file : writeManifest(context, list.journal, { ...manifest, segments });
  };
  const checkpoints = [];
  for (const kept of list.checkpoints)
    checkpoints.push({ ...kept, manifest: await erasedManifest(kept.manifest) });
  const draft = list.draft && (await erasedManifest(list.draft));
  return { ...list, generation: context.generation, checkpoints, draft, isErasure: true };
}

/** Superseded entries are erased too. Each entry keeps its place, so the files of keys and of dead entries stay good. */
async function erasedData(context: WriteContext, segment: Segment, { by, offsets }: Slice): Promise<FileRef> {
  const named = new Set(offsets);
  const stored = await readStoredEntries(context, segment, () => true);
  const entries = stored.map((entry) => (named.has(entry.offset) ? erasedEntry(entry, by) : entry));
  return entries.some((entry, at) => entry !== stored[at]) ? writeData(context, entries) : segment.data;
}
