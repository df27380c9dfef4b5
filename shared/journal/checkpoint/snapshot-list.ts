// The snapshot list says which checkpoints exist. It changes only by creating the next generation's file in `heads/`.
import { JournalMismatchError } from "../errors.ts";
import type { OffsetRange } from "../skipping-log.ts";
import {
  checkSnapshotFormat,
  createIdempotently,
  damaged,
  type FileRef,
  padGeneration,
  type ReadContext,
  SNAPSHOT_FORMAT,
  withChecksum,
} from "./files.ts";

const NAME = /^heads\/\d{12}$/;

export interface KeptCheckpoint {
  readonly offset: number;
  readonly timestamp: number;
  readonly manifest: FileRef;
  /** The offsets that were skipped when it was built. An entry that it still stores at one of them must be ignored. */
  readonly skipped?: readonly OffsetRange[] | undefined;
}

export interface SnapshotList {
  /** 0 while the store is empty. */
  readonly generation: number;
  readonly journal: string;
  /** Newest first. */
  readonly checkpoints: readonly KeptCheckpoint[];
  /** The manifest of unfinished work: beyond the newest checkpoint, or part of rebuilding it. */
  readonly draft?: FileRef | undefined;
  readonly draftSkipped?: KeptCheckpoint["skipped"];
  /** An erasure wrote this list. Unlike a checkpoint run, it does not finish the work of the runs that it overtakes. */
  readonly isErasure?: true | undefined;
}

/** The log may still be on its way to giving its `id`, which is needed only at the end. */
export async function readSnapshotList(
  context: ReadContext,
  id: string | Promise<string>,
): Promise<SnapshotList> {
  const { store, signal } = context;
  for (let missing: string | undefined; ; ) {
    const name = (await listNames(context)).at(-1);
    if (name === undefined) return { generation: 0, journal: await id, checkpoints: [] };
    if (name === missing) throw damaged(store, name, "is missing");
    const bytes = await store.get(name, { signal });
    if (bytes) {
      const list = parseList(context, name, bytes);
      const journal = await id;
      if (list.journal !== journal) {
        throw new JournalMismatchError("The snapshot store", list.journal, journal);
      }
      return list;
    }
    // A run has replaced it since the listing.
    missing = name;
  }
}

/** False if another run got there first. */
export async function writeSnapshotList(context: ReadContext, list: SnapshotList): Promise<boolean> {
  const json = JSON.stringify({ format: SNAPSHOT_FORMAT, ...list });
  const bytes = Buffer.from(withChecksum(json));
  // A very late run can reuse the name of a deleted generation, so it must check that its list is the newest.
  return (await createIdempotently(context, nameOf(list), bytes)) && isCurrent(context, list);
}

export async function isCurrent(context: ReadContext, list: SnapshotList): Promise<boolean> {
  return (await replacedSnapshotLists(context, list)) !== undefined;
}

/** The file names of the lists before `list`, or undefined if there is a later one. */
export async function replacedSnapshotLists(
  context: ReadContext,
  list: SnapshotList,
): Promise<string[] | undefined> {
  const names = await listNames(context);
  return (names.pop() ?? nameOf({ generation: 0 })) === nameOf(list) ? names : undefined;
}

function nameOf({ generation }: Pick<SnapshotList, "generation">): string {
  return `heads/${padGeneration(generation)}`;
}

async function listNames({ store, signal }: ReadContext): Promise<string[]> {
  return (await store.list("heads", { signal })).filter((name) => NAME.test(name));
}

function parseList({ store }: ReadContext, name: string, bytes: Buffer): SnapshotList {
  const [json = ""] = bytes.toString().split("\n", 1);
  let parsed: SnapshotList & { format: number };
  try {
    parsed = JSON.parse(json) ?? {};
  } catch {
    throw damaged(store, name, "is not JSON");
  }
  // Before the checksum, which a later format may compute differently.
  checkSnapshotFormat(name, parsed.format);
  if (bytes.toString() !== withChecksum(json)) throw damaged(store, name, "fails its checksum");
  if (nameOf(parsed) !== name) throw damaged(store, name, `holds generation ${parsed.generation}`);
  const { generation, journal, checkpoints, draft, draftSkipped, isErasure } = parsed;
  return { generation, journal, checkpoints, draft, draftSkipped, ...(isErasure && { isErasure }) };
}
