// A subscription as its callers see it.
import type { Subscription } from "../../portable/subscriptions/types.ts";
import { LIMITS } from "../limits.ts";
import type { LogState } from "../log.ts";
import { positionOf, type State } from "./state.ts";

/** `history` goes on in the archive. */
export function describe(
  name: string,
  state: State,
  history: LogState,
  now: number,
  targets?: readonly string[],
): Subscription {
  const { filters, to, from, maxAttempts, leaseSeconds } = state;
  const position = positionOf(state);
  const [error, errorDetail] = troubleOf(state, position, history, targets) ?? [];
  return {
    name,
    filters,
    ...(to !== undefined && { to }),
    from,
    maxAttempts,
    leaseSeconds,
    position,
    lag: Math.max(0, history.tail - position),
    parked: Object.keys(state.parked).length,
    failing: Object.keys(state.attempts).length,
    leases: Object.values(state.leases).filter((endsAt) => endsAt > now).length,
    ...(error && { error, errorDetail }),
  };
}

function troubleOf(
  { journal, to, lanes, outage, parked }: State,
  position: number,
  { id, start }: LogState,
  targets: readonly string[] | undefined,
): [code: string, detail: string] | undefined {
  const startAgain = "Delete it, and create it again.";
  if (journal !== id)
    return [
      "journal_mismatch",
      `It belongs to journal ${journal}, and the log is journal ${id}. If this log was restored to replace that one, adopt the stores. If that one is in use, give this one stores of its own. Otherwise delete the subscription, and create it again.`,
    ];
  if (position < start)
    return [
      "offset_trimmed",
      `It needs offset ${position}, and the history starts at ${start}. ${startAgain}`,
    ];
  if (to !== undefined && targets && !targets.includes(to))
    return ["target_unavailable", `JOURNAL_TARGETS no longer has ${to}. Add it, or delete the subscription.`];
  const [stall] = lanes.flatMap(({ stall }) => stall ?? []).sort((a, b) => a.since - b.since);
  const since = ({ since }: { since: number }): string => new Date(since).toISOString();
  if (stall)
    return ["target_unavailable", `${stall.detail} Offset ${stall.offset} has waited since ${since(stall)}.`];
  if (outage) return ["target_unavailable", `${outage.detail} It has been so since ${since(outage)}.`];
  if (Object.keys(parked).length < LIMITS.parkedEntries) return undefined;
  return [
    "too_many_parked",
    `${LIMITS.parkedEntries} entries are parked, so one that fails now holds up its lane. Retry or discard them.`,
  ];
}
