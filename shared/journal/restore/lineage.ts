// Decides by content which stores belong to a restored history. Journal ids are not enough: a file names no log, a
// journal can have been restored before, and a log that was written to after a backup has the same id as the backup.
import { type KeptCheckpoint, readSnapshotList, type SnapshotList } from "../checkpoint/snapshot-list.ts";
import type { Claim, ClaimStore } from "../claim-store.ts";
import { fingerprintOf } from "../commit/claim-hashes.ts";
import { JournalMismatchError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import { findRecord, type Presence, presenceAt, recordIdOf } from "../identity.ts";
import { LIMITS } from "../limits.ts";
import type { Log, LogState, StoredRecord } from "../log.ts";
import { readPage } from "../read.ts";
import { COMMIT_ID_HEADER, type Entry } from "../record.ts";
import type { SinkState } from "../replay/sink.ts";
import { inNameOrder } from "../streams/conditions.ts";

/** Commits that share a millisecond cannot be told apart in a file, so each of these lengths is tried. */
const SHORT_COMMITS = 32;

export interface RestoredLog {
  readonly log: Log;
  /** The restored log, which holds the history and no more. */
  readonly state: LogState;
  /** The id of the log that the history was copied from. A file does not say, and has no commit ids either. */
  readonly predecessor: string | undefined;
  readonly signal: AbortSignal;
}

interface JournalStores {
  readonly snapshots?: FileStore | undefined;
  readonly claims?: ClaimStore | undefined;
  readonly sinks: readonly (() => Promise<SinkState | undefined>)[];
}

/** The ids of the journals whose stores share a record with this history. A store that fails is ignored. */
export async function relativesOf(
  restored: RestoredLog,
  { snapshots, claims, sinks }: JournalStores,
): Promise<Set<string>> {
  const { log, state, predecessor = state.id, signal } = restored;
  const relatives = new Set([state.id, predecessor]);
  const addIfShared = async (journal: string, find: () => Promise<Presence>): Promise<void> => {
    if (!relatives.has(journal) && (await find()) === "present") relatives.add(journal);
  };
  const inSnapshots = async (): Promise<void> => {
    if (!snapshots) return;
    const { journal, checkpoints } = await readAnySnapshotList(restored, snapshots);
    for (const kept of checkpoints) await addIfShared(journal, () => findMarker(restored, kept));
  };
  const inSinks = sinks.map((stateOf) => async (): Promise<void> => {
    const { journal = state.id, lastRecord } = (await stateOf()) ?? {};
    if (lastRecord) await addIfShared(journal, () => findRecord(log, lastRecord, signal));
  });
  const inClaims = async (): Promise<void> => {
    for await (const page of claims?.all(Date.now(), { signal }) ?? [])
      for (const claim of page) await addIfShared(claim.journalId, () => findCommit(restored, claim));
  };
  for (const search of [inSnapshots, ...inSinks, inClaims])
    await search().catch(() => signal?.throwIfAborted());
  return relatives;
}

/** Reads the snapshot list, whichever journal it belongs to. */
export function readAnySnapshotList({ state, signal }: RestoredLog, store: FileStore): Promise<SnapshotList> {
  return readSnapshotList({ store, signal }, state.id).catch((error) => {
    if (!(error instanceof JournalMismatchError)) throw error;
    return readSnapshotList({ store, signal }, String(error.details.expected));
  });
}

export function findMarker(
  { log, signal }: RestoredLog,
  { offset, timestamp }: KeptCheckpoint,
): Promise<Presence> {
  return findRecord(log, recordIdOf({ type: "checkpoint", offset, timestamp }), signal);
}

/** Whether a confirmed commit is where its claim says. */
export async function findCommit(restored: RestoredLog, claim: Claim): Promise<Presence> {
  const { offset } = claim;
  if (offset === undefined) return "unknown";
  let commitId: string | undefined;
  const isSame = ({ headers }: StoredRecord): boolean => {
    commitId = headers[COMMIT_ID_HEADER];
    return (commitId ?? claim.commitId) === claim.commitId;
  };
  const presence = await presenceAt(restored.log, offset, isSame, restored.signal);
  if (presence !== "present" || commitId !== undefined) return presence;
  // A history restored from a file has no commit ids, so compare the claim's hash of the entries.
  const entries = await entriesWithSameTimestamp(restored, offset);
  const lengths = [entries.length, ...entries.slice(0, SHORT_COMMITS).map((_, at) => at + 1)];
  if (lengths.some((length) => matchesClaim(entries.slice(0, length), claim))) return "present";
  const wasEveryLengthTried = entries.length <= SHORT_COMMITS && !claim.fingerprint.includes(".");
  return wasEveryLengthTried ? "lost" : "unknown";
}

/** The entries from `offset` on that have its time, as those of one commit do. */
async function entriesWithSameTimestamp({ log, signal }: RestoredLog, offset: number): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (let from = offset; entries.length < LIMITS.batchEntries; ) {
    const { records, next } = await readPage(log, from, { limit: SHORT_COMMITS + entries.length, signal });
    for (const record of records) {
      if (record.type !== "entry" || record.timestamp !== (entries[0] ?? record).timestamp) return entries;
      entries.push(record);
    }
    if (records.length === 0) break;
    from = next;
  }
  return entries;
}

/** The log does not store a commit's expectations, so two are tried: none, and each stream's previous version. */
function matchesClaim(entries: readonly Entry[], { fingerprint }: Claim): boolean {
  const [hash, versions] = fingerprint.split(".");
  if (versions === undefined) return fingerprintOf(entries) === hash;
  const before = new Map<string, number>();
  for (const { stream, version = 0 } of entries.toReversed())
    if (stream !== undefined) before.set(stream, version - 1);
  return [new Map(), inNameOrder([...before])].some((expected) => fingerprintOf(entries, expected) === hash);
}
