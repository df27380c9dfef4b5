// Replay erases from a sink when it meets the request. These copies only find out whether it has.
import type { Copy, CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { UnavailableError } from "../../journal/errors.ts";
import type { Abortable } from "../../journal/log.ts";
import { hasErased } from "../../journal/replay/erasing.ts";
import type { NamedSink } from "../../journal/replay/follower.ts";
import { CLEARED, isRebuiltSince, rebuildNote, settleCleared } from "../../journal/replay/rebuild-note.ts";
import { includes } from "../../portable/offsets.ts";
import { INDEX_NAME } from "../../portable/replay.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { probeSinks } from "../tasks/sink-positions.ts";
import { openSinks } from "../tasks/sinks.ts";

export async function sinkCopies(runtime: Runtime): Promise<Copy[]> {
  const sinks = await (await runtime.use(openSinks)).list();
  return sinks
    .filter(({ name }) => name !== INDEX_NAME)
    .map((sink) => ({
      name: `sink ${sink.name}`,
      place: sink.url,
      hasLateWriters: true,
      settle: (requests, options) => settle(runtime, sink, requests, options),
    }));
}

async function settle(
  runtime: Runtime,
  { name, open, skips }: NamedSink,
  requests: readonly Settling[],
  { signal }: Abortable,
): Promise<CopyStatus[]> {
  const { probes, journal } = await probeSinks(runtime, { signal, only: name });
  const [probe] = probes;
  if (!probe || !journal || probe.failure)
    throw new UnavailableError(probe?.failure?.detail ?? `JOURNAL_SINKS no longer names ${name}.`);
  const state = probe.state ?? { format: 0, journal: journal.id, generation: 0, position: 0 };
  const sink = await open();
  // An entry that was superseded and then trimmed has no known key, and leaves the sink only when its successor comes.
  const isTrimmed = ({ offsets }: Settling): boolean => (offsets[0]?.[0] ?? Infinity) < journal.start;
  const { snapshots, history } = await runtime.use(openParts);
  const latest = requests.some(isTrimmed) ? await snapshots?.latest({ signal }) : undefined;
  // If the sink has skipped that successor, it never comes.
  const needsKeys = latest && !sink.erasesByOffset;
  const lastMissed = (needsKeys && (await skips?.lastMissed(state, { signal }))) || 0;
  const keysFrom = lastMissed > 0 ? (await history.describe({ signal })).start : 0;

  const skipped = runtime.settings.JOURNAL_SKIP_OFFSETS ?? [];

  const statuses = requests.map((request): CopyStatus | undefined => {
    const { offset, previous } = request;
    const note = rebuildNote(state, previous);
    if (previous?.note === CLEARED || isRebuiltSince(note, state)) return undefined;
    const needed = Math.max(offset, (isTrimmed(request) && latest?.offset) || 0);
    if (state.rebuild) return { state: "pending", detail: "The sink is being rebuilt.", note };
    if (state.position <= needed) {
      const detail = `The sink is at offset ${state.position}, and must pass ${needed}. If it stays there, \`journal status\` says why.`;
      return { state: "pending", detail, note };
    }
    const isSkipped = skipped.some(([first, last]) => includes(request.offsets, first, last));
    const mayBeStale = (request.offsets[0]?.[0] ?? Infinity) < Math.min(lastMissed, keysFrom);
    // Once the offsets are no longer listed, a request that was kept for a skipped entry looks like any other.
    if (hasErased(state, offset) && previous?.state === "kept" && previous.note) return { ...previous, note };
    if (hasErased(state, offset) && !isSkipped && !mayBeStale) return undefined;
    const cause = isSkipped
      ? "Some of the entries are skipped, and the sink cannot be told their names"
      : !sink.erase
        ? "The sink has no `erase` hook"
        : hasErased(state, offset)
          ? "The sink has skipped an entry that may have replaced one of these"
          : "The sink passed the request without erasing";
    const detail = `${cause}, so it may hold the values. Run \`journal replay ${name} --rebuild\`, and the next checkpoint run sees that.`;
    return { state: "kept", detail, note };
  });
  return settleCleared(requests, statuses, (cleared) => sink.settleErasures?.(cleared, { signal }));
}
