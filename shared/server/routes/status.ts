// The answer of GET /v1/journal.

import { systemClock } from "../../journal/clock.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { Log } from "../../journal/log.ts";
import { type Failure, failureOf } from "../../journal/replay/failure.ts";
import { abortable, withTimeout } from "../../journal/signals.ts";
import { Catalog } from "../../journal/subscriptions/catalog.ts";
import { INDEX_NAME } from "../../portable/replay.ts";
import type { Request } from "../http/request.ts";
import { openParts, openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { targetNames } from "../settings/targets.ts";
import { checkpointFailure } from "../tasks/checkpoint-failures.ts";
import { openFailureNotes } from "../tasks/failure-notes.ts";
import { sinkHealth } from "../tasks/sink-failures.ts";
import { POSITION_TIMEOUT_MS } from "../tasks/sink-positions.ts";
import { openSinks } from "../tasks/sinks.ts";
import { withSource } from "./as-caller.ts";
import { latestCheckpoint } from "./entries.ts";
import { ledgerProgress } from "./ledger.ts";

export async function journalStatus(runtime: Runtime, request: Request, log: Log): Promise<object> {
  const { signal } = request;
  allowManyListeners(signal);
  const notes = (await runtime.use(openFailureNotes)).list();
  const [checkpoint, healths, sealed, secondary, subscriptions, skipped] = await Promise.all([
    latestCheckpoint(runtime, request),
    sinkHealth(runtime, log, notes, { signal }),
    ledgerProgress(runtime, notes, signal),
    // The index's own health says why it cannot be asked.
    withTimeout(systemClock, POSITION_TIMEOUT_MS, signal, (limit) =>
      abortable(secondaryPositions(runtime, limit), limit),
    ).catch(() => []),
    subscriptionStatus(runtime, request),
    skippedOffsets(runtime, log, signal),
  ]);
  // Last, so that the tail is not behind a position or a checkpoint.
  const { id, start, tail } = await log.describe({ signal });
  const stopped = await checkpointFailure(runtime, await notes, id, checkpoint);
  // A cause can name hosts and paths, and quote an entry.
  const told = ({ detail }: Failure): string | undefined =>
    request.caller.scopes.includes("journal:admin") ? detail : undefined;
  const lagAt = (position: number | null): number | null =>
    position === null ? null : Math.max(0, tail - position);
  const followers = healths.map(({ name, position, rebuilding, failure }) => {
    if (failure && position === null) {
      runtime.logger.warn("sink has no position", { sink: name, code: failure.code, detail: failure.detail });
    }
    return {
      name,
      position,
      lag: lagAt(position),
      rebuilding,
      skipped: skipped.get(name),
      error: failure?.code,
      errorOffset: failure?.offset,
      errorDetail: failure && told(failure),
    };
  });
  const sinks = followers.filter(({ name }) => name !== INDEX_NAME);
  const index = followers.find(({ name }) => name === INDEX_NAME);
  const checkpointError = stopped && { code: stopped.code, offset: stopped.offset, detail: told(stopped) };
  const unsealable = await sealed?.failure(id);
  const ledger = sealed && {
    size: sealed.size,
    position: sealed.position,
    error: unsealable?.code,
    errorOffset: unsealable?.offset,
    errorDetail: unsealable && told(unsealable),
  };
  return {
    journal: id,
    start,
    tail,
    checkpoint: checkpoint ?? null,
    checkpointError,
    sinks,
    ...subscriptions,
    index: index && {
      ...index,
      secondary: secondary.map((each) => ({ ...each, lag: lagAt(each.position) })),
    },
    ledger,
    archive: sealed?.archive,
  };
}

/** By sink, for those that skip any entry. A list that cannot be read stops its sink, whose error then says why. */
async function skippedOffsets(
  runtime: Runtime,
  log: Log,
  outer: AbortSignal,
): Promise<Map<string, number[]>> {
  const sinks = await abortable((await runtime.use(openSinks)).list(), outer);
  const skipped = new Map<string, number[]>();
  await Promise.allSettled(
    sinks.map(async ({ name, skips }) => {
      if (!skips) return;
      const offsets = await withTimeout(systemClock, POSITION_TIMEOUT_MS, outer, (signal) =>
        abortable(skips.offsets(log, { signal }), signal),
      );
      if (offsets.length > 0) skipped.set(name, offsets);
    }),
  );
  return skipped;
}

/** It leaves out their filters, which are for those who may subscribe. */
async function subscriptionStatus(runtime: Runtime, request: Request): Promise<object> {
  const { subscriptions: store } = await runtime.use(openStores);
  if (!store) return {};
  const isAdmin = request.caller.scopes.includes("journal:admin");
  try {
    const all = await withTimeout(systemClock, POSITION_TIMEOUT_MS, request.signal, (signal) =>
      withSource(runtime, request, (source) =>
        new Catalog({ store, source, clock: systemClock, targets: () => targetNames(runtime) }).list({
          signal,
        }),
      ),
    );
    const subscriptions = all.map(
      ({ name, to, position, lag, parked, failing, leases, error, errorDetail }) => ({
        ...{ name, to, position, lag, parked, failing, leases, error },
        errorDetail: isAdmin ? errorDetail : undefined,
      }),
    );
    return { subscriptions };
  } catch (error) {
    runtime.logger.warn("subscriptions not listed", { error });
    return { subscriptionsError: failureOf(error, "internal").code };
  }
}

/** How far each secondary index has come, or `null` if it has not begun. It is empty while the index has no state. */
async function secondaryPositions(
  runtime: Runtime,
  signal: AbortSignal,
): Promise<{ name: string; position: number | null }[]> {
  const { index, source } = await runtime.use(openParts);
  const main = await index?.state({ signal });
  if (!index || !main) return [];
  const positions = source.secondaries.map(async ({ name }) => {
    const state = await index.state({ signal, secondary: { generation: main.generation, name } });
    return { name, position: state?.position ?? null };
  });
  return Promise.all(positions);
}
