// How far each sink has come, for status and for trimming.

import { systemClock } from "../../journal/clock.ts";
import { JournalMismatchError } from "../../journal/errors.ts";
import { checkLastRecord } from "../../journal/identity.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { Abortable, LogState } from "../../journal/log.ts";
import { type Failure, failureOf } from "../../journal/replay/failure.ts";
import type { NamedSink } from "../../journal/replay/follower.ts";
import { checkSinkFormat, type SinkState } from "../../journal/replay/sink.ts";
import { abortable, withTimeout } from "../../journal/signals.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openSinks } from "./sinks.ts";

export const POSITION_TIMEOUT_MS = 5000;

export interface SinkPosition {
  readonly name: string;
  /** `null` if the sink has not started yet, or did not answer. */
  readonly position: number | null;
  readonly rebuilding?: true;
  /** A stable code, which is safe to show to any reader. */
  readonly error?: string;
}

export interface SinkProbe {
  readonly name: string;
  readonly state?: SinkState | undefined;
  /** Why the sink cannot be asked. */
  readonly failure?: Failure;
}

/** The log must be kept from each position on, and whole for a sink that has none. */
export async function sinkPositions(runtime: Runtime, options?: Abortable): Promise<SinkPosition[]> {
  return (await probeSinks(runtime, options)).probes.map(positionOf);
}

export function positionOf({ name, state, failure }: SinkProbe): SinkPosition {
  if (failure) return { name, position: null, error: failure.code };
  return { name, position: state?.position ?? null, ...(state?.rebuild && { rebuilding: true }) };
}

export function readSinkState({ open }: NamedSink, signal: AbortSignal): Promise<SinkState | undefined> {
  return open().then((sink) => sink.state({ signal }));
}

/** A server provides another, so that a user's module never runs in the process that takes commits. */
export function openStateReader(): typeof readSinkState {
  return readSinkState;
}

/** Only reads. A sink that is down is reported, not thrown. With no sink, the log is not asked. */
export async function probeSinks(
  runtime: Runtime,
  { signal, only }: Abortable & { only?: string | undefined } = {},
): Promise<{ probes: SinkProbe[]; journal?: LogState }> {
  const sinks = await runtime.use(openSinks);
  const listed = (await abortable(sinks.list(), signal)).filter(({ name }) => name === (only ?? name));
  if (listed.length === 0) return { probes: [] };
  const { log } = await runtime.use(openParts);
  const journal = await log.describe({ signal });
  allowManyListeners(signal);
  const readState = await runtime.use(openStateReader);
  const probes = listed.map(async (sink): Promise<SinkProbe> => {
    const { name } = sink;
    try {
      const state = await withTimeout(systemClock, POSITION_TIMEOUT_MS, signal, (signal) =>
        abortable(readState(sink, signal), signal),
      );
      if (!state) return { name };
      checkSinkFormat(state.format);
      if (state.journal !== journal.id)
        throw new JournalMismatchError(`Sink ${name}`, state.journal, journal.id);
      await checkLastRecord(log, `Sink ${name}`, state, signal);
      return { name, state };
    } catch (cause) {
      sinks.noteFailure();
      const { code, detail } = failureOf(cause, "unavailable");
      return { name, failure: { code, detail: sinks.redact(detail) } };
    }
  });
  return { probes: await Promise.all(probes), journal };
}
