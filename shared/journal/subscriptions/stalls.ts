// What a push does when its target fails. From one answer it cannot tell a target that is down from one that breaks on
// a single entry. So only the entry's lane waits, and the entry is blamed only once others have got through meanwhile.
import { type Failure, type Outcome, type Parkings, settle } from "./lanes.ts";
import type { State } from "./state.ts";

const SHORTEST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 30_000;

export interface Stalled {
  readonly offset: number;
  readonly detail: string;
  /** The entry itself can cause such a failure, as it can a crash or a timeout. */
  readonly mayBeEntry: boolean;
}

export interface PushReport {
  /** At most one for each lane. They are also among the unhandled. */
  readonly stalled: readonly Stalled[];
  /** When the last message that the target accepted was sent. */
  readonly acceptedAt: number | undefined;
}

/** `settle`, for a push. */
export function settlePush(
  state: State,
  id: string,
  { stalled, acceptedAt = 0, ...outcome }: Outcome & PushReport,
  now: number,
  parkings: Parkings,
): void {
  // Not while an entry is being tried again: that try may have begun before the target came back.
  for (const { stall, leased } of state.lanes)
    if (stall && !leased && acceptedAt > stall.failedAt) stall.isOvertaken = true;

  const lanes = state.lanes.filter(({ leased }) => leased?.lease === id);
  const blamed: Failure[] = [];
  for (const lane of lanes) {
    const { stall: last } = lane;
    const found = stalled.find(({ offset }) => lane.leased?.offsets.includes(offset));
    if (!found) continue;
    const { offset, detail, mayBeEntry } = found;
    if (mayBeEntry && last?.isOvertaken && last.offset === offset)
      blamed.push({ offset, reason: `${detail} It took other entries meanwhile.` });
    lane.stall = { offset, detail, since: last?.offset === offset ? last.since : now, failedAt: now };
  }
  settle(state, id, { ...outcome, failed: [...outcome.failed, ...blamed] }, now, parkings);

  const refused = new Set(outcome.failed.map(({ offset }) => offset));
  for (const lane of lanes) {
    const { stall, pending, notBefore = 0 } = lane;
    if (!stall || !pending?.includes(stall.offset) || refused.has(stall.offset)) lane.stall = undefined;
    else {
      // To wait as long as it has failed doubles the wait each time.
      const waitMs = Math.min(Math.max(now - stall.since, SHORTEST_WAIT_MS), LONGEST_WAIT_MS);
      lane.notBefore = Math.max(notBefore, stall.failedAt + waitMs);
    }
  }
}
