import type { ReadContext } from "../checkpoint/files.ts";
import { FileWriter, nameOf } from "../ledger/files.ts";
import { RowTreeWriter, rowsOf } from "../ledger/row-tree.ts";
import type { ArchiveState } from "../ledger/signed-head.ts";
import type { StoredRecord } from "../log.ts";
import {
  encodeSegment,
  fileHashOf,
  fileNameOf,
  rowFor,
  SEGMENT_FILE,
  SEGMENT_INDEX,
  weightOf,
} from "./segment.ts";

/** Adds records to an archive. They become part of it when a signed head records `state()`. */
export class ArchiveWriter {
  position: number;
  readonly #start: number;
  readonly #topic: string;
  readonly #segmentWeight: number;
  readonly #files: FileWriter;
  readonly #rows: RowTreeWriter;
  #count: number;
  #pending: StoredRecord[] = [];
  #weight = 0;
  /** One segment is compressed while the next is gathered. */
  #writing: Promise<void> | undefined;

  /** An archive that has no record yet begins where the log does. */
  constructor(
    context: ReadContext,
    earlier: ArchiveState | undefined,
    logStart: number,
    topic: string,
    segmentWeight: number,
  ) {
    const state = earlier?.count ? earlier : { start: logStart, position: logStart, count: 0, edge: [] };
    this.#start = state.start;
    this.position = state.position;
    this.#count = state.count;
    this.#topic = topic;
    this.#segmentWeight = segmentWeight;
    this.#files = new FileWriter(context);
    this.#rows = new RowTreeWriter(SEGMENT_INDEX, state.edge, this.#files);
  }

  async add(records: readonly StoredRecord[]): Promise<void> {
    for (const record of records) {
      this.#weight += weightOf(record, this.#pending.at(-1));
      this.#pending.push(record);
      this.position = record.offset + 1;
      this.#count++;
      if (this.#weight >= this.#segmentWeight) await this.#closeSegment();
    }
  }

  /** Resolves once all that it refers to is durable. */
  async state(): Promise<ArchiveState> {
    await this.#closeSegment();
    await this.#writing;
    const edge = await this.#rows.edge();
    await this.#files.finish();
    return { start: this.#start, position: this.position, count: this.#count, edge };
  }

  async #closeSegment(): Promise<void> {
    const [records, weight] = [this.#pending, this.#weight];
    if (records.length === 0) return;
    [this.#pending, this.#weight] = [[], 0];
    await this.#writing;
    this.#writing = encodeSegment(this.#topic, records).then(async (parts) =>
      this.#rows.add(rowFor(records, weight, await this.#files.write(SEGMENT_FILE, ...parts))),
    );
    // Avoids an unhandled rejection. The next call awaits it.
    this.#writing.catch(() => {});
  }
}

/**
 * The archive state in the ledger's signed head, if this store has the files by which that differs from `own`, the state
 * in its own newest head. Otherwise the store is a different one or an older copy, and `own` applies.
 */
export async function archiveToExtend(
  { store, signal }: ReadContext,
  sealed: ArchiveState | undefined,
  own: ArchiveState | undefined,
): Promise<ArchiveState | undefined> {
  const [files, ownFiles] = [filesAtEdge(sealed), new Set(filesAtEdge(own))];
  if (files.length === 0) return ownFiles.size === 0 ? sealed : own;
  // A seal changes the newest file, and an erasure any other. One of those it has changed stands for all.
  const name = files.findLast((each) => !ownFiles.has(each));
  return name === undefined || (await store.get(name, { signal })) ? sealed : own;
}

/** In the order of their offsets. */
function filesAtEdge(state: ArchiveState | undefined): string[] {
  const levels = (state?.edge ?? []).map((page, level) =>
    // Above level 0, a row ends with the file's hash and one byte for the page's position in that file.
    rowsOf(SEGMENT_INDEX, page, level).map((row) =>
      level === 0 ? fileNameOf(row) : nameOf(SEGMENT_INDEX, fileHashOf(row.subarray(0, -1))),
    ),
  );
  return levels.reverse().flat();
}
