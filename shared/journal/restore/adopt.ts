// Gives a journal's stores to the log that it was restored into, which has another id.
import { type Head, type KeptCheckpoint, readHead, writeHead } from "../checkpoint/head.ts";
import { readManifest } from "../checkpoint/manifest.ts";
import type { SnapshotStore } from "../checkpoint/snapshot-store.ts";
import type { Claim, ClaimStore } from "../claim-store.ts";
import { ClaimSearch } from "../commit/claim-search.ts";
import {
  ConfigurationError,
  JournalMismatchError,
  OutcomeUnknownError,
  UnavailableError,
} from "../errors.ts";
import type { Log, LogState } from "../log.ts";
import { readPage } from "../read.ts";
import type { Source } from "../replay/batches.ts";
import { Follower } from "../replay/follower.ts";
import type { Sink } from "../replay/sink.ts";
import { INDEX_NAME } from "../streams/index-sink.ts";

const CLAIMS_AT_ONCE = 25;

export interface Adoption {
  readonly log: Log;
  /** The restored log, which holds the history and no more. */
  readonly state: LogState;
  /** The id of the history's log. A file does not say, and has no commit ids either. */
  readonly predecessor: string | undefined;
  /** Whether to give up what a store has beyond the history, which may be the only copy. */
  readonly discard: boolean;
  readonly signal: AbortSignal;
}

export interface Adopted {
  /** `left`: it still belongs to another journal. */
  readonly outcome: "unchanged" | "moved" | "rebuilding" | "left";
  readonly detail: string;
}

const UNCHANGED: Adopted = { outcome: "unchanged", detail: "It holds nothing of another journal." };

export async function adoptSnapshots(adoption: Adoption, store: SnapshotStore): Promise<Adopted> {
  const { state, discard, signal } = adoption;
  const source = { store, signal };
  const head: Head = await readHead(source, state.id).catch((error) => {
    if (!(error instanceof JournalMismatchError)) throw error;
    return readHead(source, String(error.details.expected));
  });
  if (head.journal === state.id) return UNCHANGED;
  const checkpoints: KeptCheckpoint[] = [];
  for (const kept of head.checkpoints) if (await hasMarker(adoption, kept)) checkpoints.push(kept);
  const newest = head.draft ?? head.checkpoints[0]?.manifest;
  const position = newest ? (await readManifest(source, newest)).position : 0;
  const isOwn = checkpoints.length > 0 || isPredecessor(adoption, head.journal);
  const refusal = discard ? undefined : refusalOf(adoption, isOwn ? undefined : head.journal, position);
  if (refusal) return refusal;
  if (state.start > 0 && checkpoints.length === 0 && head.checkpoints.length > 0) {
    throw new ConfigurationError(
      `None of them has its checkpoint in this history, and they are the only copy of what came before offset ${state.start}. ` +
        "Keep them, and give the journal another JOURNAL_SNAPSHOTS.",
    );
  }
  if (!(await writeHead(source, { generation: head.generation + 1, journal: state.id, checkpoints }))) {
    throw new UnavailableError("A checkpoint run of the earlier journal is still at work. Stop it.");
  }
  const [latest] = checkpoints;
  return latest
    ? { outcome: "moved", detail: `The newest is at offset ${latest.offset}.` }
    : { outcome: "rebuilding", detail: "The next checkpoint run builds them from the log." };
}

/** A key whose commit is in the log still gets its first answer. One whose commit was lost is forgotten, so that a retry writes it. */
export async function adoptClaims(adoption: Adoption, claims: ClaimStore): Promise<Adopted> {
  const { state, signal } = adoption;
  const counts = { moved: 0, forgotten: 0, left: 0 };
  const adopt = async (claim: Claim): Promise<void> => {
    const offset = isPredecessor(adoption, claim.journalId) ? await offsetOf(adoption, claim) : "unknown";
    if (offset === "unknown") counts.left++;
    else if (offset === undefined) {
      await claims.update(claim, { expiresAt: 0 }, { signal });
      counts.forgotten++;
    } else {
      if (claim.offset === undefined) await claims.update(claim, { offset }, { signal });
      await claims.update(claim, { journalId: state.id }, { signal });
      counts.moved++;
    }
  };
  for await (const page of claims.all(Date.now(), { signal })) {
    const others = page.filter(({ journalId }) => journalId !== state.id);
    for (let at = 0; at < others.length; at += CLAIMS_AT_ONCE) {
      await Promise.all(others.slice(at, at + CLAIMS_AT_ONCE).map(adopt));
    }
  }
  const { moved, forgotten, left } = counts;
  if (moved + forgotten + left === 0) return UNCHANGED;
  const doubt = left > 0 ? ` In doubt, and so refused until they expire: ${left}.` : "";
  return {
    outcome: "moved",
    detail: `Keys moved: ${moved}. Forgotten, since their commits are lost: ${forgotten}.${doubt}`,
  };
}

export async function adoptSink(
  adoption: Adoption,
  name: string,
  sink: Sink,
  source: Source,
): Promise<Adopted> {
  const { state: log, discard, signal } = adoption;
  const state = await sink.state({ signal });
  if (!state || state.journal === log.id) return UNCHANGED;
  const refusal = refusalOf(
    adoption,
    isPredecessor(adoption, state.journal) ? undefined : state.journal,
    state.position,
  );
  // The index holds no entry.
  if (refusal && !discard && name !== INDEX_NAME) return refusal;
  // A store with no transactions can hold more than its position says.
  const canGoOn = !refusal && !state.rebuild && !sink.sweep;
  if (canGoOn && (await sink.apply([], state, { ...state, journal: log.id }, { signal }))) {
    return { outcome: "moved", detail: `It goes on from offset ${state.position}.` };
  }
  await new Follower(name, sink, source).prepare({ rebuild: true, adopt: true, signal });
  return { outcome: "rebuilding", detail: "Replay fills it again." };
}

function isPredecessor({ predecessor }: Adoption, journal: string): boolean {
  return (predecessor ?? journal) === journal;
}

function refusalOf({ state }: Adoption, stranger: string | undefined, position: number): Adopted | undefined {
  if (stranger !== undefined)
    return { outcome: "left", detail: `It belongs to journal ${stranger}, and not to this history.` };
  if (position <= state.tail) return undefined;
  return {
    outcome: "left",
    detail: `It reaches offset ${position}, and the history only ${state.tail}, so it may hold the only copy of the entries between.`,
  };
}

async function hasMarker(
  { log, state, signal }: Adoption,
  { offset, timestamp }: KeptCheckpoint,
): Promise<boolean> {
  if (offset < state.start || offset >= state.tail) return false;
  const [record] = (await readPage(log, offset, { limit: 1, maxBytes: 1, signal })).records;
  return record?.type === "checkpoint" && record.offset === offset && record.timestamp === timestamp;
}

async function offsetOf(
  { log, state, predecessor, signal }: Adoption,
  claim: Claim,
): Promise<number | undefined | "unknown"> {
  if ((claim.offset ?? claim.searchFrom) >= state.tail) return undefined;
  if (claim.offset !== undefined || predecessor === undefined) return claim.offset ?? "unknown";
  return new ClaimSearch(log, { ...claim, journalId: state.id }).find(signal).catch((error) => {
    if (error instanceof OutcomeUnknownError) return "unknown";
    throw error;
  });
}
