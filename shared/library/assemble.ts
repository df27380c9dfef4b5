// The one place where a log and its stores become a journal, for the library and for the functions alike.
import { ArchivedLog, ArchiveReader } from "../journal/archive/archived-log.ts";
import { Snapshots } from "../journal/checkpoint/snapshots.ts";
import { Erasures } from "../journal/erasure/erasures.ts";
import { Hiding, HidingLog } from "../journal/erasure/hiding.ts";
import { ClosedError, ConfigurationError } from "../journal/errors.ts";
import { IndexFeeder } from "../journal/index/index-feeder.ts";
import { type IndexOptions, type SecondaryIndexes, secondaryIndexes } from "../journal/index/terms.ts";
import type { Log } from "../journal/log.ts";
import type { QuerySource } from "../journal/query/view.ts";
import type { ReplaySource } from "../journal/replay/batches.ts";
import { type OffsetRange, skipping } from "../journal/skipping-log.ts";
import { SharedTailLog } from "../journal/tail/shared-tail-log.ts";
import { DEFAULT_COMMIT_TIMEOUT_MS, Writer, type WriterOptions } from "../journal/writer.ts";
import type { Stores } from "./stores.ts";

export interface AssemblyOptions
  extends IndexOptions,
    Pick<WriterOptions, "claimLifetimeMs" | "commitTimeoutMs" | "onWarning" | "onIndexWarning" | "schemas"> {
  /** The offsets to treat as gaps. */
  skipped?: readonly OffsetRange[] | undefined;
  /** The records below this offset are gone for good. */
  checkpointsFrom?: number | undefined;
  /** Set where no replay runs, so that the journal must keep its index up to date by itself. */
  feedsIndex?: boolean | undefined;
  /** Set where the log must decide on every read whether its caller may make it. Readers then share none. */
  authorizesReads?: boolean | undefined;
}

export interface JournalParts extends Omit<Stores, "close"> {
  /** The log, with gaps at the skipped offsets. It hides no erased value, so nothing is served from it. */
  readonly log: Log;
  /** The same for those who only read: it goes on below its start, in the archive, and hides what is being erased. */
  readonly history: Log;
  /** The history with nothing hidden. */
  readonly storedHistory: Log;
  /** Present with snapshots, beside which the requests are registered. */
  readonly erasures: Erasures | undefined;
  readonly snapshots: Snapshots | undefined;
  /** What queries and replay read. */
  readonly source: QuerySource & ReplaySource & { readonly secondaries: SecondaryIndexes };
  readonly writer: Writer;
  /** Present with `feedsIndex`, if there is an index. */
  readonly indexFeeder: IndexFeeder | undefined;
  /** The history as seen through another connection to the log. */
  historyOf(log: Log): Log;
  /** Waits for the commits in flight. The log and the stores stay open, for whoever opened them to close. */
  close(): Promise<void>;
}

export function assemble(wholeLog: Log, stores: Stores, options: AssemblyOptions): JournalParts {
  const { claims, index, snapshotStore, archive } = stores;
  const { skipped, checkpointsFrom, feedsIndex, authorizesReads, ...rest } = options;
  const { indexFields, indexSeparators, ...writerOptions } = rest;
  const log = skipping(wholeLog, skipped);

  const archiveReader = archive && new ArchiveReader(archive, log.topic);
  const withArchive = (log: Log): Log =>
    archiveReader ? skipping(new ArchivedLog(log, archiveReader), skipped) : log;
  const hiding = snapshotStore && new Hiding(snapshotStore);
  const historyOf = (log: Log): Log => (hiding ? new HidingLog(withArchive(log), hiding) : withArchive(log));
  const storedHistory = withArchive(log);
  // Below the hiding, so that each reader hides what is being erased when it gets its page.
  const history = historyOf(authorizesReads ? log : new SharedTailLog(log));
  const snapshots = snapshotStore && new Snapshots(log, snapshotStore, storedHistory, hiding);
  const secondaries = secondaryIndexes({ indexFields, indexSeparators });
  if (!index && secondaries.length > 1) {
    throw new ConfigurationError("Indexed fields need an index: set `index`, or JOURNAL_INDEX.", {
      details: { setting: "JOURNAL_INDEX" },
    });
  }
  const source = { log: history, snapshots, index, secondaries, goneBelow: checkpointsFrom };

  const { commitTimeoutMs = DEFAULT_COMMIT_TIMEOUT_MS } = options;
  const indexFeeder = feedsIndex && index ? new IndexFeeder(index, source, commitTimeoutMs) : undefined;
  const catchUpIndex = indexFeeder?.catchUp.bind(indexFeeder);
  const writer = new Writer(log, { ...writerOptions, claims, index, catchUpIndex });
  const erasures = hiding && new Erasures({ store: snapshotStore, log: storedHistory, writer, hiding });

  async function close(): Promise<void> {
    await writer.close();
    await indexFeeder?.close(new ClosedError("The journal is closed."));
  }
  return {
    ...stores,
    log,
    history,
    storedHistory,
    erasures,
    snapshots,
    source,
    writer,
    indexFeeder,
    historyOf,
    close,
  };
}
