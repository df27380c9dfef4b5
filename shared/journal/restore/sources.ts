// An archive or a log as a history to restore, and any history checked against a ledger.
import { Archive } from "../archive/archive.ts";
import { archiveToExtend } from "../archive/archive-writer.ts";
import { ConfigurationError, LedgerMismatchError } from "../errors.ts";
import { Audit } from "../ledger/audit.ts";
import { recordIn } from "../ledger/compare.ts";
import { checkCopy, verifiedTree } from "../ledger/custody.ts";
import type { SignedHead, SignedHeads } from "../ledger/signed-head.ts";
import type { Tree } from "../ledger/tree.ts";
import type { Abortable, Log, StoredRecord } from "../log.ts";
import { isFiller, type JournalRecord, keyOnTopic, RecordFormat } from "../record.ts";
import type { OffsetRange } from "../skipping-log.ts";
import type { CopiedRange } from "./gaps.ts";

/** With the largest headers, still about one Kafka batch. */
export const RESTORE_PAGE = { limit: 2000, maxBytes: 2 * 2 ** 20 };

export interface RestoreSource {
  /** In rising order of offset. Each call begins again. */
  pages(): AsyncGenerator<StoredRecord[]>;
  /** A file cannot look a record up. */
  recordAt?: ((offset: number) => Promise<JournalRecord | undefined>) | undefined;
  /** Where it ends, and the id of its log. A file of printed records gives neither. */
  readonly end?: number;
  readonly journal?: string;
  /** Only a log gives it. */
  readonly range?: CopiedRange;
  /** An archive holds only what is sealed. */
  readonly isArchive?: true;
}

export interface Sealed {
  readonly head: SignedHead;
  readonly tree: Tree;
}

/** With no `key`, it trusts the one that the ledger names. */
export async function sealedIn(
  ledger: SignedHeads,
  key: string | undefined,
  { signal }: Abortable,
): Promise<Sealed | undefined> {
  const head = await ledger.newest({ signal });
  return head && { head, tree: await verifiedTree(head, [key ?? head.key], { store: ledger.store, signal }) };
}

/**
 * What the archive holds from `from` on. `copy` is its newest head. The ledger's can be one later, if a run crashed
 * between the two.
 */
export async function archiveHistory(
  { store }: SignedHeads,
  copy: SignedHead | undefined,
  head: SignedHead | undefined,
  topic: string,
  { from: first = 0, signal }: Abortable & { from?: number },
): Promise<RestoreSource & { readonly end: number; readonly start: number }> {
  if (head) checkCopy(head, copy);
  const state = head ? await archiveToExtend({ store, signal }, head.archive, copy?.archive) : copy?.archive;
  if (!state?.count) throw new ConfigurationError(`There is no archive with records in ${store.location}.`);
  if (head && state.position < head.position) {
    throw new LedgerMismatchError(
      `The archive ends at offset ${state.position}, but the ledger has sealed the log up to ${head.position}. ` +
        "To restore what there is, and begin a new ledger, add --no-ledger.",
      { details: { offset: state.position } },
    );
  }
  const archive = new Archive(store, topic);
  return {
    async *pages() {
      for (let from = Math.max(first, state.start); from < state.position; ) {
        const { records, next } = await archive.read(state, from, { ...RESTORE_PAGE, signal });
        // An erasure meanwhile makes it read from a newer head.
        const within =
          next > state.position ? records.filter(({ offset }) => offset < state.position) : records;
        if (within.length > 0) yield within;
        from = next;
      }
    },
    async recordAt(offset) {
      const record = await archive.recordAt(state, offset, { signal });
      return record && new RecordFormat(topic).decode(record);
    },
    start: state.start,
    end: state.position,
    journal: ((head ?? copy) as SignedHead).journal,
    isArchive: true,
  };
}

/** What `log` holds now, from `from` on, with the keys that it would have on `topic`. */
export async function logHistory(
  log: Log,
  topic: string,
  { from = 0, signal }: Abortable & { from?: number },
): Promise<RestoreSource & { readonly range: CopiedRange }> {
  const { id, start, tail: end } = await log.describe({ signal });
  return {
    async *pages() {
      for (let position = Math.max(from, start); position < end; ) {
        const { records, next } = await log.read(position, { ...RESTORE_PAGE, signal });
        const kept = records.filter((record) => record.offset < end && !isFiller(record));
        if (kept.length > 0)
          yield kept.map((each) => ({ ...each, key: keyOnTopic(each.key, log.topic, topic) }));
        position = next;
      }
    },
    recordAt: (offset) => recordIn(log, offset, signal),
    end,
    range: { from, start, end },
    journal: id,
  };
}

/** Yields each page only after it has matched the ledger. `onEnd` is called with the counts. */
export function checkedAgainst(
  history: RestoreSource,
  tree: Tree,
  {
    topic,
    skipped,
    onEnd,
    isLive = false,
  }: {
    topic: string;
    skipped: readonly OffsetRange[];
    onEnd?: (audit: Audit) => void;
    /** The log is in use, so it hides the values of a request that is not sealed yet. */
    isLive?: boolean;
  },
): RestoreSource {
  const format = new RecordFormat(topic);
  const requests = { recordAt: history.recordAt, acceptsUnsealed: () => isLive };
  async function* pages(): AsyncGenerator<StoredRecord[]> {
    let audit: Audit | undefined;
    for await (const records of history.pages()) {
      audit ??= await Audit.from(tree, records[0]?.offset ?? 0, skipped);
      await audit.check(records.map((record) => format.decode(record)));
      const unsealed = history.isArchive && records[records.length - audit.unsealed];
      if (unsealed) {
        const { offset } = unsealed;
        throw new LedgerMismatchError(`The archive's record at offset ${offset} was never sealed.`, {
          details: { offset },
        });
      }
      if (history.recordAt) await audit.checkTombstones(requests);
      yield records;
    }
    await audit?.reach(Infinity);
    await audit?.checkTombstones(requests);
    if (audit) onEnd?.(audit);
  }
  return { ...history, pages };
}
