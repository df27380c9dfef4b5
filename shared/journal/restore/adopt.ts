// Moves a journal's stores over to the restored log, which has another id.

import { INDEX_NAME } from "../../portable/replay.ts";
import { readManifest } from "../checkpoint/manifest.ts";
import { writeSnapshotList } from "../checkpoint/snapshot-list.ts";
import type { Claim, ClaimStore } from "../claim-store.ts";
import { ClaimSearch } from "../commit/claim-search.ts";
import { FORWARDING_LIFETIME_MS, forwardingClaim, isForwarding } from "../commit/moved-claims.ts";
import { ConfigurationError, OutcomeUnknownError, UnavailableError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import { findRecord } from "../identity.ts";
import type { JournalRecord } from "../record.ts";
import type { ReplaySource } from "../replay/batches.ts";
import { Follower } from "../replay/follower.ts";
import { isSameState, type Sink, type SinkState } from "../replay/sink.ts";
import { findCommit, findMarker, type RestoredLog, readAnySnapshotList } from "./lineage.ts";

const CLAIMS_AT_ONCE = 25;

export interface Adoption extends RestoredLog {
  /** From `relativesOf`. Without `discard`, data of any other journal is left alone. */
  readonly relatives?: ReadonlySet<string>;
  /** Whether to discard data that the restored history lacks, although it may be the only copy. */
  readonly discard: boolean;
  /** For a move: the predecessor was closed for good at this offset, and the log holds all that it did. */
  readonly closedAt?: number | undefined;
  /** For a move: requests to erase from this offset on may have come after their values were copied. */
  readonly copiedLiveFrom?: number | undefined;
  /** The history's requests to erase. */
  readonly requests?: readonly JournalRecord[] | undefined;
}

export interface Adopted {
  /** `leftAlone`: it still belongs to another journal. */
  readonly outcome: "unchanged" | "moved" | "rebuilding" | "left";
  readonly detail: string;
}

export const UNCHANGED: Adopted = { outcome: "unchanged", detail: "It holds nothing of another journal." };

export async function adoptSnapshots(adoption: Adoption, store: FileStore): Promise<Adopted> {
  const { state, discard, signal } = adoption;
  const source = { store, signal };
  const list = await readAnySnapshotList(adoption, store);
  if (list.journal === state.id) return UNCHANGED;
  const found = await Promise.all(list.checkpoints.map((kept) => findMarker(adoption, kept)));
  const checkpoints = list.checkpoints.filter((_, at) => found[at] === "present");
  const drafted = list.draft ? (await readManifest(source, list.draft)).position : 0;
  const position = Math.max(drafted, (list.checkpoints[0]?.offset ?? -1) + 1);
  const isRelative = checkpoints.length > 0 || isRelated(adoption, list.journal);
  if (!discard && (!isRelative || position > state.tail || found.includes("lost")))
    return leftAlone(adoption, { journal: list.journal, position }, isRelative);
  if (state.start > 0 && checkpoints.length === 0 && list.checkpoints.length > 0) {
    throw new ConfigurationError(
      `None of them has its checkpoint in this history, and they are the only copy of what came before offset ${state.start}. ` +
        "Keep them, and give the journal another JOURNAL_SNAPSHOTS.",
    );
  }
  if (
    !(await writeSnapshotList(source, { generation: list.generation + 1, journal: state.id, checkpoints }))
  ) {
    // The runs of a closed log come to an end by themselves.
    if (adoption.closedAt !== undefined) return adoptSnapshots(adoption, store);
    throw new UnavailableError("A checkpoint run of the earlier journal is still at work. Stop it.");
  }
  const [latest] = checkpoints;
  return latest
    ? { outcome: "moved", detail: `The newest is at offset ${latest.offset}.` }
    : { outcome: "rebuilding", detail: "The next checkpoint run builds them from the log." };
}

/**
 * A key whose commit is in the log keeps its original result. One whose commit was lost is forgotten, so that a retry
 * writes it.
 */
export async function adoptClaims(adoption: Adoption, claims: ClaimStore): Promise<Adopted> {
  const { state, predecessor, closedAt, discard, signal } = adoption;
  if (closedAt !== undefined && predecessor !== undefined) {
    const now = Date.now();
    await claims.insert(forwardingClaim(predecessor, state.id, now + FORWARDING_LIFETIME_MS), now, {
      signal,
    });
    return { outcome: "moved", detail: "Every key holds on the new log." };
  }
  const counts = { moved: 0, forgotten: 0, doubtful: 0, foreign: 0 };
  const adopt = async (claim: Claim): Promise<void> => {
    const offset = await offsetOf(adoption, claim);
    if (typeof offset !== "number" && !discard && !isRelated(adoption, claim.journalId)) counts.foreign++;
    else if (offset === "doubtful") counts.doubtful++;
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
    const others = page.filter((claim) => claim.journalId !== state.id && !isForwarding(claim));
    for (let at = 0; at < others.length; at += CLAIMS_AT_ONCE) {
      await Promise.all(others.slice(at, at + CLAIMS_AT_ONCE).map(adopt));
    }
  }
  const { moved, forgotten, doubtful, foreign } = counts;
  if (moved + forgotten + doubtful + foreign === 0) return UNCHANGED;
  const detail = [
    `Keys moved: ${moved}. Forgotten, since their commits are lost: ${forgotten}.`,
    doubtful + foreign > 0 && `In doubt, and so refused until they expire: ${doubtful + foreign}.`,
    foreign > 0 && `Nothing shows that ${foreign} of those belong to this history.`,
  ];
  return { outcome: foreign > 0 ? "left" : "moved", detail: detail.filter(Boolean).join(" ") };
}

export async function adoptSink(
  adoption: Adoption,
  name: string,
  sink: Sink,
  source: ReplaySource,
): Promise<Adopted> {
  const { state: log, discard, signal } = adoption;
  const state = await sink.state({ signal });
  if (!state || state.journal === log.id) return UNCHANGED;
  const isWithin = await isWithinHistory(adoption, state);
  const isRelative = isWithin || isRelated(adoption, state.journal);
  // The index holds no entries of its own, so rebuilding it loses nothing.
  if (!discard && !(name === INDEX_NAME ? isRelative : isWithin))
    return leftAlone(adoption, state, isRelative);
  // At the end of a closed log it can hold nothing more, and every late write names a lower position.
  const isAtEnd = state.position === adoption.closedAt;
  // Otherwise a store with no transactions can hold more than its position says.
  const canResume = isWithin && !state.rebuild && (isAtEnd || !sink.sweep);
  // Start a new generation, or a late write from the old log's replay would undo the move. A store that sweeps finds
  // its data by the generation, and so must keep it.
  const moved = { ...state, journal: log.id, generation: state.generation + (sink.sweep ? 0 : 1) };
  if (canResume && (await sink.apply([], state, moved, { signal }))) {
    return { outcome: "moved", detail: `It goes on from offset ${state.position}.` };
  }
  if (canResume && !isSameState(state, await sink.state({ signal })))
    return adoptSink(adoption, name, sink, source);
  await new Follower(name, sink, source).prepare({ rebuild: true, adopt: true, signal });
  return { outcome: "rebuilding", detail: "Replay fills it again." };
}

export function isRelated({ predecessor, relatives }: Adoption, journal: string): boolean {
  return journal === predecessor || relatives?.has(journal) === true;
}

/** Whether the history has everything in the sink, judged by its last record or else by its journal id. */
async function isWithinHistory(adoption: Adoption, sink: SinkState): Promise<boolean> {
  const { log, state, predecessor, signal } = adoption;
  if (sink.position > state.tail) return false;
  const presence = sink.lastRecord ? await findRecord(log, sink.lastRecord, signal) : "unknown";
  if (presence !== "unknown") return presence === "present";
  return sink.position <= state.start ? isRelated(adoption, sink.journal) : sink.journal === predecessor;
}

function leftAlone(
  { state }: Adoption,
  { journal, position }: Pick<SinkState, "journal" | "position">,
  isRelative: boolean,
): Adopted {
  const how =
    position > state.tail
      ? `It reaches offset ${position}, and the history only ${state.tail}, so it may hold the only copy of the entries between.`
      : "It is not known to hold only what this history does, so it may hold the only copy of other entries.";
  const detail = isRelative
    ? how
    : `It belongs to journal ${journal}, and nothing shows that to be this history.`;
  return { outcome: "left", detail };
}

/** Where the claim's commit is, or `undefined` if it is certainly not in the history. */
async function offsetOf(adoption: Adoption, claim: Claim): Promise<number | undefined | "doubtful"> {
  const { log, state, predecessor, signal } = adoption;
  const presence = await findCommit(adoption, claim);
  if (presence === "present") return claim.offset;
  if (presence === "lost" || (claim.offset ?? claim.searchFrom) >= state.tail) return undefined;
  // Safe, because a retry compares its first entry with the log's before it returns this offset.
  if (claim.offset !== undefined) return isRelated(adoption, claim.journalId) ? claim.offset : "doubtful";
  try {
    const found = await new ClaimSearch(log, { ...claim, journalId: state.id }).find(signal);
    // Commit ids are known to be preserved only if the history was copied from the claim's own log.
    return found ?? (claim.journalId === predecessor ? undefined : "doubtful");
  } catch (error) {
    if (error instanceof OutcomeUnknownError) return "doubtful";
    throw error;
  }
}
