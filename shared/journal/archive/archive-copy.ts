// Erases values from the archive, by writing the segments that hold them again.
//
// The archive may be the only copy, so a segment is deleted for one reason alone: it holds a value at an offset where a
// head, in both the ledger and the archive, has a tombstone. No later head can need it. A sealer adds only higher
// offsets, an eraser keeps each tombstone, and a run that began from an earlier head cannot commit.
import { includes } from "../../portable/offsets.ts";
import { damaged, type ReadContext } from "../checkpoint/files.ts";
import type { Copy, CopyStatus, Settling, Slice } from "../erasure/copy.ts";
import { erasedRecord } from "../erasure/tombstone.ts";
import { CorruptDataError, UnavailableError } from "../errors.ts";
import { checkCopy } from "../ledger/custody.ts";
import { FileWriter, readBody } from "../ledger/files.ts";
import { RowTree, rowsOf } from "../ledger/row-tree.ts";
import type { ArchiveState, SignedHead, SignedHeads } from "../ledger/signed-head.ts";
import type { Abortable, StoredRecord } from "../log.ts";
import { RecordFormat } from "../record.ts";
import { archiveToExtend } from "./archive-writer.ts";
import {
  decodeSegment,
  encodeSegment,
  fileNameOf,
  rowFor,
  SEGMENT_FILE,
  SEGMENT_INDEX,
  weightOf,
} from "./segment.ts";

const FILES_AT_ONCE = 8;
const SEGMENT_NAME = /\/[\da-f]{64}$/;

type ArchivedHead = SignedHead & { readonly archive: ArchiveState };

export class ArchiveCopy implements Copy {
  readonly name = "archive";
  readonly place: string;
  readonly hasLateWriters = true;
  readonly #ledger: SignedHeads;
  readonly #archive: SignedHeads;
  readonly #topic: string;
  readonly #format: RecordFormat;

  constructor(ledger: SignedHeads, archive: SignedHeads, topic: string) {
    this.place = archive.store.location;
    this.#ledger = ledger;
    this.#archive = archive;
    this.#topic = topic;
    this.#format = new RecordFormat(topic);
  }

  async erase(slice: Slice, { signal }: Abortable): Promise<void> {
    const context = { store: this.#archive.store, signal };
    // By the old segment's name, so that a run which a seal has overtaken does not start again.
    const rewritten = new Map<string, Buffer | undefined>();
    for (;;) {
      const head = await this.#headPast(slice.by, context);
      try {
        if (await this.#replace(head, slice, rewritten, context)) return;
      } catch (error) {
        if (!(error instanceof CorruptDataError) || (await this.#isNewest(head, context))) throw error;
      }
    }
  }

  /** Finds what killed and overtaken runs have left. Only the names of the other segments are read. */
  async settle(requests: readonly Settling[], { signal }: Abortable): Promise<CopyStatus[]> {
    const { store } = this.#archive;
    const context = { store, signal };
    const last = Math.max(...requests.map(({ offset }) => offset));
    const newest = async (): Promise<Set<string>> => segmentsOf(await this.#headPast(last, context), context);
    let needed = await newest();
    const found = new Set<Settling>();
    if (requests.some(({ offsets }) => offsets.length > 0)) {
      const names = await store.list(SEGMENT_FILE.folder, { signal });
      const orphans = names.filter((name) => SEGMENT_NAME.test(name) && !needed.has(name));
      for (const some of groupsOf(orphans))
        for (const request of await this.#destroyOrphans(some, requests, context)) found.add(request);
      if (found.size > 0) needed = await newest();
    }
    // The old versions of a segment that is needed are what brings it back, if someone deletes or overwrites it.
    const detail = await store.purge?.(SEGMENT_FILE.folder, { signal, except: needed });
    return requests.map((request) => {
      const wasGone = request.previous?.state === "erased" && !found.has(request);
      return detail && !wasGone ? { state: "kept", detail } : { state: "erased" };
    });
  }

  /** The newest head, once the archive has its copy. */
  async #headPast(offset: number, context: ReadContext): Promise<ArchivedHead> {
    const copy = await this.#archive.newest(context);
    const head = await this.#ledger.newest(context);
    checkCopy(head, copy);
    const archive = await archiveToExtend(context, head?.archive, copy?.archive);
    if (head && archive !== head.archive && !(await this.#isNewest(head, context)))
      return this.#headPast(offset, context);
    if (!head || !archive || archive !== head.archive || archive.position <= offset)
      throw new UnavailableError("The archive does not reach the request yet. The next seal extends it.");
    if (head.generation !== copy?.generation) await this.#copyToArchive(head, context);
    return { ...head, archive };
  }

  /** False if another run has committed first. */
  async #replace(
    head: ArchivedHead,
    slice: Slice,
    rewritten: Map<string, Buffer | undefined>,
    context: ReadContext,
  ): Promise<boolean> {
    const tree = new RowTree(SEGMENT_INDEX, head.archive.edge, context);
    const names = new Map<number, string>();
    for (const offset of slice.offsets) {
      const index = await tree.rowAt(offset);
      if (index >= 0 && !names.has(index)) names.set(index, fileNameOf(await tree.row(index)));
    }
    const named = new Set(slice.offsets);
    for (const some of groupsOf([...names.values()].filter((name) => !rewritten.has(name)))) {
      const rows = await Promise.all(some.map((name) => this.#rewrite(name, named, slice.by, context)));
      for (const [at, name] of some.entries()) rewritten.set(name, rows[at]);
    }
    const changed = [...names].filter(([, name]) => rewritten.get(name));
    if (changed.length === 0) return true;
    const files = new FileWriter(context);
    const rows = new Map(changed.map(([index, name]) => [index, rewritten.get(name) as Buffer]));
    const edge = await tree.replacing(rows, files);
    await files.finish();
    // No leaf changes, so the signed note stays as it is.
    const next = { ...head, generation: head.generation + 1, archive: { ...head.archive, edge } };
    if (!(await this.#ledger.write(next, context))) return false;
    await this.#copyToArchive(next, context);
    await context.store.delete(
      changed.map(([, name]) => name),
      context,
    );
    return true;
  }

  /** Resolves to the new segment's row, or to undefined if this one holds none of the values. */
  async #rewrite(
    name: string,
    named: ReadonlySet<number>,
    by: number,
    context: ReadContext,
  ): Promise<Buffer | undefined> {
    const old = await this.#read(name, context);
    const records = old.map((each) => (named.has(each.offset) ? erasedRecord(this.#format, each, by) : each));
    if (records.every((each, at) => each === old[at])) return undefined;
    const files = new FileWriter(context);
    const file = await files.write(SEGMENT_FILE, ...(await encodeSegment(this.#topic, records)));
    await files.finish();
    const weight = records.reduce((sum, each, at) => sum + weightOf(each, records[at - 1]), 0);
    return rowFor(records, weight, file);
  }

  /** Deletes those that hold one of the values, and resolves to the requests that name those. */
  async #destroyOrphans(
    names: readonly string[],
    requests: readonly Settling[],
    context: ReadContext,
  ): Promise<Settling[]> {
    const values = new Map<Settling, number[]>();
    const doomed: string[] = [];
    const look = async (name: string): Promise<void> => {
      const records = await this.#read(name, context).catch(async (error) => {
        if (await context.store.get(name, context)) throw error;
        return [];
      });
      for (const request of requests) {
        const { offset: by, offsets } = request;
        const held = records.find(
          (each) => includes(offsets, each.offset) && erasedRecord(this.#format, each, by) !== each,
        );
        if (!held) continue;
        values.set(request, [...(values.get(request) ?? []), held.offset]);
        if (!doomed.includes(name)) doomed.push(name);
      }
    };
    await Promise.all(names.map(look));
    // Proves the one reason for a delete. It mostly finds the tombstones there.
    for (const [{ offset: by }, offsets] of values)
      await this.erase({ by, offsets: offsets.sort((a, b) => a - b) }, context);
    if (doomed.length > 0) await context.store.delete(doomed, context);
    return [...values.keys()];
  }

  async #read(name: string, context: ReadContext): Promise<StoredRecord[]> {
    return decodeSegment(this.#topic, await readBody(context, name));
  }

  async #copyToArchive(head: SignedHead, context: ReadContext): Promise<void> {
    if (!(await this.#archive.write(head, context)))
      throw damaged(context.store, `of generation ${head.generation}`, "is not the ledger's");
  }

  async #isNewest({ generation }: SignedHead, context: ReadContext): Promise<boolean> {
    return (await this.#ledger.newest(context))?.generation === generation;
  }
}

async function segmentsOf({ archive }: ArchivedHead, context: ReadContext): Promise<Set<string>> {
  const tree = new RowTree(SEGMENT_INDEX, archive.edge, context);
  const names = new Set<string>();
  for (let index = 0; ; index++) {
    const rows = rowsOf(SEGMENT_INDEX, await tree.page(0, index), 0);
    if (rows.length === 0) return names;
    for (const row of rows) names.add(fileNameOf(row));
  }
}

function* groupsOf(names: readonly string[]): Generator<string[]> {
  for (let at = 0; at < names.length; at += FILES_AT_ONCE) yield names.slice(at, at + FILES_AT_ONCE);
}
