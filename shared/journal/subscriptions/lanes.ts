// How entries move through a subscription's lanes. Each function changes the state that it is given, and does no I/O.
import { LIMITS } from "../limits.ts";
import type { Entry } from "../record.ts";
import { ascending, type Lane, type State } from "./state.ts";

/** Bounds the offsets that the state lists, and so its size. */
const LANE_BATCH = 256;
const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 300_000;
const SILENT = "Its worker died or stopped answering.";

export interface Failure {
  readonly offset: number;
  readonly reason: string;
  /** Another attempt cannot help. */
  readonly isFinal?: boolean | undefined;
}

/** The entries that a step has parked. */
export type Parkings = Map<number, { readonly reason: string; readonly attempts: number }>;

/** All matches in `[from, next)`. */
export interface Matches {
  readonly entries: readonly Entry[];
  readonly from: number;
  readonly next: number;
}

/** The entries at `offsets`, which have been delivered before. */
export interface Reread {
  readonly entries: readonly Entry[];
  readonly offsets: readonly number[];
}

export interface LeaseRequest {
  readonly id: string;
  readonly now: number;
  readonly limit: number;
  /** How many of these entries the answer has room for. */
  readonly fit?: ((entries: readonly Entry[]) => number) | undefined;
}

/** FNV-1a of the name's UTF-16 units, folded. It is part of the stored format. Entries with no name have no order. */
export function laneOf(
  { key, stream, offset }: Pick<Entry, "key" | "stream" | "offset">,
  lanes: number,
): number {
  const name = key ?? stream;
  if (name === undefined) return offset % lanes;
  let hash = 0x811c9dc5;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name.charCodeAt(at), 0x01000193);
  return ((hash ^ (hash >>> 16)) >>> 0) % lanes;
}

export function readyLanes({ lanes, outage }: State, now: number): Lane[] {
  if (outage && outage.until > now) return [];
  return lanes.filter(({ leased, notBefore = 0 }) => !leased && notBefore <= now);
}

/** When time alone next makes a lane ready. */
export function dueAt({ lanes, leases, outage }: State, now: number): number {
  const times = [
    ...Object.values(leases),
    ...lanes.map(({ notBefore = 0 }) => notBefore),
    outage?.until ?? 0,
  ];
  return Math.min(...times.filter((time) => time > now));
}

/** The pending offsets that may go out now, in order. */
export function dueOffsets(state: State, now: number): number[] {
  const ready = readyLanes(state, now);
  const suspect = ready.find(({ isSuspect, pending }) => isSuspect && pending);
  return suspect?.pending?.slice(0, 1) ?? ready.flatMap(({ pending = [] }) => pending).sort(ascending);
}

/** Leases some of what was found, and moves each lane past what holds nothing for it. */
export function lease(state: State, found: Matches | Reread, request: LeaseRequest): Entry[] {
  const laneFor = (entry: Entry): Lane => state.lanes[laneOf(entry, state.lanes.length)] as Lane;
  const isScan = "next" in found;
  const waiting = isScan
    ? found.entries.filter(
        (entry) => laneFor(entry).next >= found.from && entry.offset >= laneFor(entry).next,
      )
    : stillDue(state, found, request.now);
  const ready = new Set(readyLanes(state, request.now).filter(({ pending }) => !(isScan && pending)));
  const chosen = share(
    waiting.filter((entry) => ready.has(laneFor(entry))),
    laneFor,
    request.limit,
  );
  const entries = chosen.slice(0, request.fit?.(chosen));

  for (const entry of entries) {
    const lane = laneFor(entry);
    lane.leased ??= { lease: request.id, offsets: [] };
    lane.leased.offsets.push(entry.offset);
    lane.notBefore = undefined;
    if (!isScan) setPending(lane, lane.pending?.slice(1));
  }
  if (entries.length > 0) state.leases[request.id] = request.now + state.leaseSeconds * 1000;
  if (isScan) {
    const taken = new Set(entries);
    const left = waiting.filter((entry) => !taken.has(entry)).reverse();
    const firstLeft = new Map(left.map((entry) => [laneFor(entry), entry.offset]));
    for (const lane of state.lanes)
      if (lane.next >= found.from) lane.next = Math.max(lane.next, firstLeft.get(lane) ?? found.next);
  }
  return entries;
}

/** The entries that are next among the pending ones. An offset at which the log has none is skipped, and is dropped. */
function stillDue(state: State, { entries, offsets }: Reread, now: number): Entry[] {
  const read = new Map(entries.map((entry) => [entry.offset, entry]));
  const gaps = new Set(offsets.filter((offset) => !read.has(offset)));
  if (gaps.size > 0) forget(state, (offset) => gaps.has(offset));
  const due = dueOffsets(state, now).map((offset) => read.get(offset));
  const unread = due.indexOf(undefined);
  return due.slice(0, unread < 0 ? undefined : unread) as Entry[];
}

/**
 * The oldest entries of half the lanes that have any. The other half is left for other workers, so their shares even
 * out although nobody knows how many there are.
 */
function share(entries: readonly Entry[], laneFor: (entry: Entry) => Lane, limit: number): Entry[] {
  const lanes = [...new Set(entries.map(laneFor))];
  const room = new Map(lanes.slice(0, Math.ceil(lanes.length / 2)).map((lane) => [lane, LANE_BATCH]));
  const chosen: Entry[] = [];
  for (const entry of entries) {
    const lane = laneFor(entry);
    const left = room.get(lane);
    if (!left) continue;
    room.set(lane, left - 1);
    if (chosen.push(entry) === limit) break;
  }
  return chosen;
}

export function offsetsOf({ lanes }: State, id: string): number[] {
  return lanes.flatMap(({ leased }) => (leased?.lease === id ? leased.offsets : [])).sort(ascending);
}

export interface Outcome {
  readonly failed: readonly Failure[];
  readonly unhandled: readonly number[];
  /** By offset, the key or stream of the lease's entries. Needed only if either list has any. */
  readonly names: ReadonlyMap<number, string | undefined>;
}

/** Ends a lease. An entry that follows an unfinished one of its name comes again too, which keeps their order. */
export function settle(state: State, id: string, outcome: Outcome, now: number, parkings: Parkings): void {
  const failures = new Map(outcome.failed.map((failure) => [failure.offset, failure]));
  const unhandled = new Set(outcome.unhandled);
  const blocked = new Set<string | undefined>();
  for (const lane of state.lanes) {
    if (lane.leased?.lease !== id) continue;
    const again = lane.leased.offsets.filter((offset) => {
      const [name, failure] = [outcome.names.get(offset), failures.get(offset)];
      if (blocked.has(name)) return true;
      if (!failure && !unhandled.has(offset)) {
        delete state.attempts[offset];
        return false;
      }
      if (name !== undefined) blocked.add(name);
      return !failure || !countFailure(state, lane, failure, now, parkings);
    });
    release(lane, again);
  }
  delete state.leases[id];
}

/**
 * Takes back the leases that have run out. Only an entry that went out as a suspect is blamed: a batch does not show
 * which entry it was, and a long poll can lease to a worker that has just left.
 */
export function expire(state: State, now: number, parkings: Parkings): void {
  for (const [id, endsAt] of Object.entries(state.leases)) {
    if (endsAt > now) continue;
    const lanes = state.lanes.filter(({ leased }) => leased?.lease === id);
    const blamed = lanes.some(({ isSuspect }) => isSuspect);
    const offsets = offsetsOf(state, id);
    const failed = blamed ? offsets.map((offset) => ({ offset, reason: SILENT })) : [];
    for (const lane of lanes) lane.isSuspect = true;
    settle(state, id, { failed, unhandled: offsets, names: new Map() }, endsAt, parkings);
  }
}

/** Whether that parked it. With no room among the parked, it stays in its lane. */
function countFailure(state: State, lane: Lane, failure: Failure, now: number, parkings: Parkings): boolean {
  const { offset, reason, isFinal } = failure;
  const attempts = (state.attempts[offset] ?? 0) + 1;
  if ((isFinal || attempts >= state.maxAttempts) && Object.keys(state.parked).length < LIMITS.parkedEntries) {
    delete state.attempts[offset];
    state.parked[offset] = state.lanes.indexOf(lane);
    parkings.set(offset, { reason, attempts });
    return true;
  }
  state.attempts[offset] = attempts;
  const backOffMs = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (attempts - 1));
  lane.notBefore = Math.max(lane.notBefore ?? 0, now + backOffMs);
  return false;
}

/** Takes entries off the parked ones. No lane waits any longer, since one may have waited for that room. */
export function unpark(state: State, offsets: readonly number[], how: "retry" | "discard"): void {
  for (const offset of offsets) {
    const lane = state.lanes[state.parked[offset] as number] as Lane;
    if (how === "retry") setPending(lane, [...(lane.pending ?? []), offset].sort(ascending));
    delete state.parked[offset];
  }
  for (const lane of state.lanes) lane.notBefore = undefined;
  state.outage &&= { ...state.outage, until: 0 };
}

/** Forgets all that happened from `offset` on, and ends every lease. */
export function rewind(state: State, offset: number): void {
  for (const lane of state.lanes) {
    release(lane, lane.leased?.offsets ?? []);
    lane.next = Math.min(lane.next, offset);
    lane.notBefore = undefined;
  }
  state.leases = {};
  forget(state, (each) => each >= offset);
  for (const each of Object.keys(state.parked).map(Number)) if (each >= offset) delete state.parked[each];
}

function forget(state: State, isGone: (offset: number) => boolean): void {
  for (const lane of state.lanes)
    setPending(
      lane,
      lane.pending?.filter((offset) => !isGone(offset)),
    );
  for (const each of Object.keys(state.attempts).map(Number)) if (isGone(each)) delete state.attempts[each];
}

function release(lane: Lane, again: readonly number[]): void {
  lane.leased = undefined;
  setPending(lane, [...again, ...(lane.pending ?? [])].sort(ascending));
}

function setPending(lane: Lane, offsets: number[] | undefined): void {
  lane.pending = offsets?.length ? offsets : undefined;
  if (!lane.pending && !lane.leased) lane.isSuspect = lane.stall = undefined;
}
