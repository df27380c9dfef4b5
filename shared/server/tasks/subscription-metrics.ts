// What the alarms on subscriptions watch. Each metric is one value for all of them, so that a thousand subscriptions
// cost no more than one. Its line names the worst one, and status has the rest.
import { systemClock } from "../../journal/clock.ts";
import type { Abortable, Log } from "../../journal/log.ts";
import { readPage } from "../../journal/read.ts";
import { abortable, withTimeout } from "../../journal/signals.ts";
import { Catalog } from "../../journal/subscriptions/catalog.ts";
import type { SubscriptionProgress } from "../../portable/subscriptions/types.ts";
import { openParts, openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { targetNames } from "../settings/targets.ts";

const TIMEOUT_MS = 20_000;

/** Whether this instance's last values were of any subscription. */
function openLastReport(): { hadAny: boolean } {
  return { hadAny: false };
}

/** It never throws, so that it cannot fail the run that it is part of. */
export async function reportSubscriptions(runtime: Runtime, { signal }: Abortable = {}): Promise<void> {
  const last = await runtime.use(openLastReport).catch(() => undefined);
  if (!last) return;
  try {
    const report = (signal: AbortSignal): Promise<boolean> =>
      abortable(emit(runtime, last.hadAny, signal), signal);
    last.hadAny = await withTimeout(systemClock, TIMEOUT_MS, signal, report);
  } catch (error) {
    runtime.logger.warn("subscriptions not measured", { error });
    runtime.metric("SubscriptionErrors", 1);
    last.hadAny = true;
  }
}

async function emit(runtime: Runtime, hadAny: boolean, signal: AbortSignal): Promise<boolean> {
  const { subscriptions: store } = await runtime.use(openStores);
  if (!store) return false;
  const { source } = await runtime.use(openParts);
  const parts = { store, source, clock: systemClock, targets: () => targetNames(runtime) };
  const all = await new Catalog(parts).list({ signal });
  // A journal with no subscription pays for no metric. After the last one, zeros reset Prometheus's gauges.
  if (all.length === 0 && !hadAny) return false;
  const named = (worst: SubscriptionProgress | undefined) => worst && { subscription: worst.name };

  const parking = all.filter(({ parked }) => parked > 0).sort((a, b) => b.parked - a.parked);
  const parked = parking.reduce((sum, each) => sum + each.parked, 0);
  runtime.metric("SubscriptionParked", parked, named(parking[0]));
  // The log is in the order of time, so one read finds the longest wait.
  const [slowest] = all.filter(isWaiting).sort((a, b) => a.position - b.position);
  const age = slowest ? await waitedSeconds(firstIn(source.log, signal), slowest.position) : 0;
  runtime.metric("SubscriptionAge", age, age > 0 ? named(slowest) : undefined);
  const failing = all.filter(({ error }) => error !== undefined);
  runtime.metric("SubscriptionErrors", failing.length, named(failing[0]));
  return all.length > 0;
}

/** Whether it is behind, at a position that can still be read. */
export function isWaiting({ lag, error }: SubscriptionProgress): boolean {
  return lag > 0 && error !== "journal_mismatch" && error !== "offset_trimmed";
}

/**
 * The age of the first entry from `position` on, or 0 if only markers follow. It need not match the filters: a worker
 * passes the other entries as they come, so an old one shows that none is running.
 */
export async function waitedSeconds(read: FirstRecord, position: number): Promise<number> {
  for (let from = position; ; ) {
    const { records, next } = await read(from);
    const entry = records.find(({ type }) => type === "entry");
    if (entry) return Math.max(0, Math.round((Date.now() - entry.timestamp) / 1000));
    if (next <= from) return 0;
    from = next;
  }
}

type FirstRecord = (
  from: number,
) => Promise<{ records: readonly { type: string; timestamp: number }[]; next: number }>;

export function firstIn(log: Log, signal: AbortSignal): FirstRecord {
  return (from) => readPage(log, from, { limit: 1, maxBytes: 1, signal });
}
