// Extends the ledger, and its archive, by what is new in the log. Runs may overlap, and may crash at any point.

import { randomBytes } from "node:crypto";
import { isUnreadableRecord } from "../../portable/replay.ts";
import { ArchiveWriter, archiveToExtend } from "../archive/archive-writer.ts";
import type { RunOutcome } from "../checkpoint/checkpointer.ts";
import { OvertakenError } from "../checkpoint/files.ts";
import { SAVE_MS } from "../checkpoint/tuning.ts";
import { systemClock } from "../clock.ts";
import { ConfigurationError, OffsetTrimmedError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Abortable, Log, LogState, StoredRecord } from "../log.ts";
import { readingAhead, scanStored } from "../read.ts";
import { isReadable, type JournalRecord, RecordFormat } from "../record.ts";
import { failureOf } from "../replay/failure.ts";
import { withTimeout } from "../signals.ts";
import type { OffsetRange } from "../skipping-log.ts";
import { Audit } from "./audit.ts";
import { COMPARED_BYTES, compareSome, requestsIn } from "./compare.ts";
import { checkCopy, checkKey, verifiedTree } from "./custody.ts";
import { FileWriter } from "./files.ts";
import { leavesOf } from "./hashes.ts";
import { asCorruption, LEAVES, StoredTiles } from "./ledger.ts";
import { RowTreeWriter } from "./row-tree.ts";
import { originOf, type SignedHead, type SignedHeads } from "./signed-head.ts";
import type { Signer } from "./signer.ts";
import { Tree } from "./tree.ts";

/** None is part of the format; tests shrink them. */
const SEAL_TUNING = {
  /** A run signs after this long, and then after twice as long each time. A kill loses what it has not signed. */
  firstSaveMs: 500,
  longestSaveMs: 30_000,
  comparedOffsets: 10_000,
  segmentWeight: 2 * 2 ** 20,
};

/** With this share, a seal every minute compares about as much in total as a full run every 15 minutes. */
const BRIEF_SHARE = 1 / 16;

/** Bounds the search for a commit's end, since another program can give any number of records one timestamp. */
const LONGEST_BATCH = 10 * LIMITS.batchEntries;

export interface SealOptions extends Abortable {
  readonly log: Log;
  readonly ledger: SignedHeads;
  readonly archive?: SignedHeads | undefined;
  readonly signer: Signer;
  /** The verifier key of an earlier signer, whose tree this one may extend. */
  readonly takeOver?: string | undefined;
  readonly skipped?: readonly OffsetRange[] | undefined;
  /** The records below this offset are known to be gone. */
  readonly from?: number | undefined;
  /** For frequent runs: it compares only a small part of what is sealed already. */
  readonly brief?: boolean | undefined;
  /** After a restore: writes a head that names this log, even if it has nothing new. */
  readonly rebind?: boolean | undefined;
  readonly tuning?: Partial<typeof SEAL_TUNING> | undefined;
}

/** An abort before any progress rejects with its reason, so that a stuck run does not keep invoking a successor. */
export async function seal(options: SealOptions): Promise<RunOutcome> {
  let progressed = false;
  for (let timesOvertaken = 0; timesOvertaken < 2; ) {
    const pass = new SealPass(options);
    try {
      await asCorruption(() => pass.toTail());
      // After a long pass, make another: the runs that it overtook rely on it to seal what was committed meanwhile.
      if (pass.saves < 2) return "done";
    } catch (error) {
      if (options.signal?.aborted && (progressed || pass.saves > 0)) return "unfinished";
      if (!(error instanceof OvertakenError)) throw error;
      timesOvertaken++;
    }
    progressed ||= pass.saves > 0;
  }
  return "overtaken";
}

/** One pass, from the newest signed head to the tail as it was when the pass began. */
class SealPass {
  saves = 0;
  readonly #options: SealOptions;
  readonly #tuning: typeof SEAL_TUNING;
  readonly #decode: (record: StoredRecord) => JournalRecord;
  readonly #files: FileWriter;
  #head: SignedHead | undefined;
  #origin = "";
  #journal = "";
  #position = 0;
  #compareFrom = 0;
  #leaves: RowTreeWriter;
  #archive: ArchiveWriter | undefined;
  #isUnsaved = false;

  constructor(options: SealOptions) {
    this.#options = options;
    this.#tuning = { ...SEAL_TUNING, ...options.tuning };
    const format = new RecordFormat(options.log.topic);
    this.#decode = (record) => format.decode(record);
    this.#files = new FileWriter({ store: options.ledger.store, signal: options.signal });
    this.#leaves = new RowTreeWriter(LEAVES, [], this.#files);
  }

  async toTail(): Promise<void> {
    const { log, ledger, archive, signal } = this.#options;
    // Read in this order: the archive can only lag the ledger, and the ledger the log.
    const copy = await archive?.newest({ signal });
    const head = await ledger.newest({ signal });
    const state = await log.describe({ signal });
    checkCopy(head, copy);
    this.#head = head;
    this.#journal = state.id;
    // A random origin, so that heads of different ledgers never conflict, even if one key signs them all.
    this.#origin = head ? originOf(head) : `serverless-journal/${randomBytes(12).toString("hex")}`;
    this.#isUnsaved = !head;
    const tree = head && (await this.#resume(head, state));
    try {
      if (archive) {
        this.#archive = await this.#resumeArchive(archive, copy, state);
        if (tree) await this.#archiveSealed(this.#archive, tree, state);
      }
      await this.#process(this.#firstUnsealed(state), state.tail, (records) => this.#addLeaves(records));
    } catch (error) {
      const isTrimmed = error instanceof OffsetTrimmedError || error instanceof ConfigurationError;
      if (isTrimmed && (await ledger.newest({ signal }))?.generation !== this.#head?.generation)
        throw new OvertakenError();
      throw error;
    }
    await this.#save();
  }

  async #resume(head: SignedHead, state: LogState): Promise<Tree> {
    const { log, ledger, signer, takeOver, skipped, brief, rebind, signal } = this.#options;
    const own = await signer.verifierKey(this.#origin);
    const keys = takeOver === undefined ? [own] : [own, takeOver];
    checkKey(head, keys);
    const tree = await verifiedTree(head, keys, { store: ledger.store, signal });
    const position = tree.size === 0 ? 0 : (await tree.offsetOf(tree.size - 1)) + 1;
    const comparison = { log, state, tree, position, skipped, signal };
    const share = brief ? BRIEF_SHARE : 1;
    const offsets = Math.ceil(this.#tuning.comparedOffsets * share);
    this.#compareFrom = await compareSome(comparison, head.compareFrom, offsets, COMPARED_BYTES * share);
    this.#position = position;
    this.#leaves = new RowTreeWriter(LEAVES, head.edge, this.#files);
    this.#isUnsaved = head.key !== own || (rebind === true && head.journal !== state.id);
    return tree;
  }

  /** `copy` is the newest head that the archive holds. */
  async #resumeArchive(
    archive: SignedHeads,
    copy: SignedHead | undefined,
    { start }: LogState,
  ): Promise<ArchiveWriter> {
    const { log, signal } = this.#options;
    const head = this.#head;
    const source = { store: archive.store, signal };
    const earlier = await archiveToExtend(source, head?.archive, copy?.archive);
    const writer = new ArchiveWriter(source, earlier, start, log.topic, this.#tuning.segmentWeight);
    this.#isUnsaved ||= earlier !== head?.archive;
    // The run that wrote the head may have crashed before it made the copy.
    if (head?.archive && !this.#isUnsaved && head.generation !== copy?.generation)
      await archive.write(head, { signal });
    return writer;
  }

  /** Archives records that are already sealed, for an archive that was added after its ledger. */
  async #archiveSealed(archive: ArchiveWriter, tree: Tree, { start }: LogState): Promise<void> {
    const from = archive.position;
    if (from < start) {
      throw new ConfigurationError(
        `The log starts at offset ${start}, but the archive ends at ${from}, so it would lack records. ` +
          "Keep it for its history, and point JOURNAL_ARCHIVE at an empty place.",
        { details: { setting: "JOURNAL_ARCHIVE" } },
      );
    }
    if (from >= this.#position) return;
    const audit = await Audit.from(tree, from, this.#options.skipped);
    await this.#process(from, this.#position, async (records) => {
      await audit.check(records.map(this.#decode));
      await audit.checkTombstones(requestsIn(this.#options.log, this.#options.signal));
    });
    await audit.reach(this.#position);
  }

  #firstUnsealed({ start }: LogState): number {
    const { from = 0 } = this.#options;
    if (this.#position >= start) return this.#position;
    if (this.#position === 0 || from >= start) return start;
    throw new ConfigurationError(
      `The log starts at offset ${start}, but is sealed only up to ${this.#position}. If the records between are ` +
        `gone for good, set JOURNAL_CHECKPOINTS_FROM=${start}.`,
      { details: { setting: "JOURNAL_CHECKPOINTS_FROM", offset: this.#position } },
    );
  }

  async #addLeaves(records: readonly StoredRecord[]): Promise<void> {
    await this.#leaves.add(leavesOf(records, this.#decode));
    this.#position = (records.at(-1) as StoredRecord).offset + 1;
  }

  /** Gives the records to `consume` and to the archive, and saves from time to time. */
  async #process(
    from: number,
    to: number,
    consume: (records: StoredRecord[]) => Promise<void>,
  ): Promise<void> {
    const { log, signal } = this.#options;
    const add = async (records: StoredRecord[]): Promise<void> => {
      const unreadable = records.find((record) => !isReadable(record));
      const readable = unreadable ? records.slice(0, records.indexOf(unreadable)) : records;
      if (readable.length > 0) {
        await consume(readable);
        await this.#archive?.add(readable);
        this.#isUnsaved = true;
      }
      // Throws the error that tells the operator what to do.
      if (unreadable) this.#decode(unreadable);
    };
    let last: number | undefined;
    let [saveAt, overdue] = [Date.now() + this.#tuning.firstSaveMs, 0];
    try {
      for await (const { records } of readingAhead(scanStored(log, from, to, { signal }))) {
        // A head must not end inside a commit, or a restore would bring back half. A commit's records share a
        // timestamp.
        const isDue = last !== undefined && Date.now() >= saveAt;
        let cut = isDue ? records.findIndex(({ timestamp }) => timestamp !== last) : -1;
        overdue = isDue ? overdue + records.length : 0;
        if (cut < 0 && overdue > LONGEST_BATCH) cut = 0;
        if (cut >= 0) {
          await add(records.slice(0, cut));
          await this.#save();
          const { firstSaveMs, longestSaveMs } = this.#tuning;
          saveAt = Date.now() + Math.min(longestSaveMs, firstSaveMs * 2 ** Math.min(this.saves, 16));
        }
        await add(cut > 0 ? records.slice(cut) : records);
        last = records.at(-1)?.timestamp ?? last;
        // The embedded log is synchronous, so a scan must yield to the event loop for commits and timers to run.
        await new Promise(setImmediate);
      }
    } catch (error) {
      // Seal the records before an unreadable one, which would otherwise wait for an operator.
      if (isUnreadableRecord(failureOf(error, "internal"))) await this.#save();
      throw error;
    }
  }

  /** Writes the files, then the signed head that commits them, then the archive's copy of that head. */
  async #save(): Promise<void> {
    if (!this.#isUnsaved) return;
    const { ledger, archive, signer } = this.#options;
    const [edge, archived] = await Promise.all([this.#leaves.edge(), this.#archive?.state()]);
    await this.#files.finish();
    const tiles = new StoredTiles(edge, { store: ledger.store, signal: undefined });
    const { size } = tiles;
    const root = await (await Tree.of(tiles, size)).rootAt(size);
    const head: SignedHead = {
      generation: (this.#head?.generation ?? 0) + 1,
      journal: this.#journal,
      checkpoint: await signer.note({ origin: this.#origin, size, root }),
      key: await signer.verifierKey(this.#origin),
      position: this.#position,
      compareFrom: this.#compareFrom,
      edge,
      archive: archived ?? this.#head?.archive,
    };
    await withTimeout(systemClock, SAVE_MS, undefined, async (signal) => {
      if (!(await ledger.write(head, { signal }))) throw new OvertakenError();
      [this.#head, this.#isUnsaved] = [head, false];
      this.saves++;
      await archive?.write(head, { signal });
    });
  }
}
