// All that decides what a subscription delivers next. It is one document, so every step is atomic.
import type { StoredFilters } from "../../portable/subscriptions/types.ts";

/** So also the most workers that can be busy at once. */
export const LANES = 32;

export interface Definition {
  readonly filters: StoredFilters;
  readonly to?: string | undefined;
  readonly maxAttempts: number;
  readonly leaseSeconds: number;
}

/** The entries whose names hash alike. Below `next`, each is handled, parked, or in one of the two lists. */
export interface Lane {
  next: number;
  /** Offsets to deliver again, in order, before any from `next` on. */
  pending?: number[] | undefined;
  leased?: { readonly lease: string; offsets: number[] } | undefined;
  /** The end of its back-off. */
  notBefore?: number | undefined;
  /** A worker went silent with these entries, so they go out one at a time, which shows if one is to blame. */
  isSuspect?: true | undefined;
  stall?: Stall | undefined;
}

/** The entry at which a push's target has failed, and for which its lane waits. */
export interface Stall {
  readonly offset: number;
  readonly detail: string;
  /** Its first failure, and its last. */
  readonly since: number;
  readonly failedAt: number;
  /** The target has accepted a message that was sent after the last failure. */
  isOvertaken?: true | undefined;
}

/** A target that takes nothing for now. No entry is to blame. */
export interface Outage {
  readonly detail: string;
  readonly since: number;
  readonly until: number;
}

export interface State extends Definition {
  readonly from: number;
  /** The log that the offsets belong to, and those that they belonged to before a restore or a move. */
  journal: string;
  formerJournals?: string[] | undefined;
  /** Random, and new whenever the lanes move back. What was read under another epoch may be of another history. */
  epoch: string;
  /** Record ids, oldest first, that show where a restored log parts from this one. */
  marks: string[];
  lanes: Lane[];
  /** When each lease ends. */
  leases: Record<string, number>;
  /** By offset, the failures of entries that are pending or leased. */
  attempts: Record<number, number>;
  /** By offset, each one's lane. */
  parked: Record<number, number>;
  outage?: Outage | undefined;
  /** Rises to end every wait that is under way. Lambda does not tell a long poll that its caller has gone. */
  cancels: number;
}

export function positionOf({ lanes }: State): number {
  return Math.min(
    ...lanes.map(({ next, pending, leased }) =>
      Math.min(next, pending?.[0] ?? next, leased?.offsets[0] ?? next),
    ),
  );
}

/** In order. */
export function parkedOf({ parked }: State): number[] {
  return Object.keys(parked).map(Number).sort(ascending);
}

export function ascending(a: number, b: number): number {
  return a - b;
}
