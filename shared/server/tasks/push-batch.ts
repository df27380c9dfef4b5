// Sends the entries of one lease: the lanes side by side, and in each lane one entry after another.
import { createHash } from "node:crypto";
import { recordIdOf } from "../../journal/identity.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { Entry } from "../../journal/record.ts";
import { type Failure, laneOf } from "../../journal/subscriptions/lanes.ts";
import type { Stalled } from "../../journal/subscriptions/stalls.ts";
import { LANES } from "../../journal/subscriptions/state.ts";
import { withSignals } from "../../portable/waits.ts";
import type { Message, Result, Target } from "../../stores/targets/target.ts";
import { recordJson } from "../http/record-json.ts";

/** With the acknowledgement, it fits the 15 seconds that a task keeps back before Lambda's deadline. */
const REQUEST_TIMEOUT_MS = 10_000;

export interface Sent {
  readonly failed: Failure[];
  readonly stalled: Stalled[];
  readonly unhandled: number[];
  acceptedAt: number | undefined;
}

export interface SendOptions {
  readonly subscription: string;
  /** Asked before each request. */
  mayGoOn(): boolean;
  onRetryAfter(ms: number, detail: string): void;
  /** Ends the requests that are under way. */
  readonly signal: AbortSignal;
}

export async function sendEntries(
  target: Target,
  entries: readonly Entry[],
  options: SendOptions,
): Promise<Sent> {
  const { subscription, signal } = options;
  const sent: Sent = { failed: [], stalled: [], unhandled: [], acceptedAt: undefined };
  const answered = new Set<number>();

  /** Returns what the lane may still send. */
  function after(lane: Entry[], result: Result, sentAt: number): Entry[] {
    const [entry, ...rest] = lane as [Entry, ...Entry[]];
    const { offset } = entry;
    if (result.kind === "unavailable") {
      const { detail, mayBeEntry, retryAfterMs } = result;
      // A request that was cut short here says nothing about the target.
      if (!signal.aborted) sent.stalled.push({ offset, detail, mayBeEntry });
      if (retryAfterMs) options.onRetryAfter(retryAfterMs, detail);
      return [];
    }
    answered.add(offset);
    if (result.kind === "accepted") {
      sent.acceptedAt = Math.max(sent.acceptedAt ?? 0, sentAt);
      return rest;
    }
    sent.failed.push({ offset, reason: result.detail, isFinal: result.isFinal });
    return rest.filter((later) => nameOf(later) === undefined || nameOf(later) !== nameOf(entry));
  }

  // A request has only the first entry of each lane, so no order depends on which of its messages fail.
  async function sendTogether(lanes: Entry[][]): Promise<void> {
    while (lanes.length > 0 && options.mayGoOn()) {
      const sentAt = Date.now();
      const messages = lanes.map(([first]) => messageOf(subscription, first as Entry));
      const results = await sendInTime(target, messages, signal);
      lanes = lanes
        .map((lane, at) => after(lane, results[at] as Result, sentAt))
        .filter(({ length }) => length > 0);
    }
  }

  const lanes = Array.from({ length: LANES }, (): Entry[] => []);
  for (const entry of entries) lanes[laneOf(entry, LANES)]?.push(entry);
  const waiting = lanes.filter(({ length }) => length > 0);
  const requests: Promise<void>[] = [];
  while (waiting.length > 0) requests.push(sendTogether(waiting.splice(0, target.batchSize)));
  await Promise.all(requests);
  return {
    ...sent,
    unhandled: entries.map(({ offset }) => offset).filter((offset) => !answered.has(offset)),
  };
}

function sendInTime(target: Target, messages: Message[], outer: AbortSignal): Promise<Result[]> {
  return withSignals([outer], (signal, controller) => {
    allowManyListeners(signal);
    const timer = setTimeout(
      () => controller.abort(new DOMException("", "TimeoutError")),
      REQUEST_TIMEOUT_MS,
    );
    return target.send(messages, signal).finally(() => clearTimeout(timer));
  });
}

/**
 * The id differs for a new entry at an old offset, after a restore. It also differs between subscriptions, or else a
 * receiver or a FIFO queue that two of them share would drop the second one's message as a repeat.
 */
function messageOf(subscription: string, entry: Entry): Message {
  const digest = createHash("sha256")
    .update(`${subscription} ${recordIdOf(entry)}`)
    .digest("hex");
  return {
    id: `${entry.offset}-${digest.slice(0, 32)}`,
    subscription,
    name: nameOf(entry),
    body: recordJson(entry, false),
  };
}

function nameOf({ key, stream }: Entry): string | undefined {
  return key ?? stream;
}
