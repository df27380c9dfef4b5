// How the end of a sink's run reaches status.

import { RepeatedVersionError } from "../../journal/index/index-errors.ts";
import { repeatIn } from "../../journal/index/index-store.ts";
import type { Abortable, Log } from "../../journal/log.ts";
import { readPage } from "../../journal/read.ts";
import { type Failure, failureOf } from "../../journal/replay/failure.ts";
import type { RunEnd } from "../../journal/replay/replayer.ts";
import type { SinkState } from "../../journal/replay/sink.ts";
import { INDEX_NAME, isUnreadableRecord } from "../../portable/replay.ts";
import { openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openFailureNotes } from "./failure-notes.ts";
import { positionOf, probeSinks, type SinkPosition } from "./sink-positions.ts";
import { openSinks } from "./sinks.ts";

export interface SinkHealth extends Pick<SinkPosition, "name" | "position" | "rebuilding"> {
  readonly failure: Failure | undefined;
}

const subjectOf = (sink: string): string => (sink === INDEX_NAME ? "index" : `sink-${sink}`);
const progressOf = (state: SinkState | null | undefined): string =>
  state ? `${state.generation}/${state.position}` : "new";

/**
 * Call it before the runs begin. With `own`, a run that works removes only this process's notes, and so a
 * healthy delivery asks the store nothing. The schedule removes the rest.
 */
export async function noteSinkRuns(
  runtime: Runtime,
  removes: "own" | "all",
): Promise<(end: RunEnd) => Promise<void>> {
  const [notes, sinks] = await Promise.all([runtime.use(openFailureNotes), runtime.use(openSinks)]);
  const earlier = removes === "own" ? notes.own() : notes.list();
  return async ({ name, error, state }) => {
    const names = await earlier;
    if (error === undefined) return notes.remove(subjectOf(name), names);
    const failure = failureOf(error, "unavailable");
    await notes.write(subjectOf(name), {
      ...failure,
      detail: sinks.redact(failure.detail),
      progress: state === undefined ? undefined : progressOf(state),
    });
  };
}

/** For a replay on request: whoever waits for it must not take an earlier failure for its result. */
export async function forgetSinkFailure(runtime: Runtime, name: string): Promise<void> {
  const notes = await runtime.use(openFailureNotes);
  await notes.remove(subjectOf(name), await notes.list());
}

/** Each sink's position, and why it cannot be asked or is stuck. `names` is a listing of the notes. */
export async function sinkHealth(
  runtime: Runtime,
  log: Log,
  names: Promise<string[]>,
  { signal, only }: Abortable & { only?: string | undefined } = {},
): Promise<SinkHealth[]> {
  const { probes, journal } = await probeSinks(runtime, { signal, only });
  if (!journal) return [];
  const notes = await runtime.use(openFailureNotes);
  const { snapshotStore } = await runtime.use(openStores);
  const healths = probes.map(async (probe): Promise<SinkHealth> => {
    const { name, state } = probe;
    if (probe.failure) return { name, position: null, failure: probe.failure };
    const repeat = repeatIn(state);
    if (repeat)
      return {
        name,
        position: state?.position ?? null,
        failure: failureOf(new RepeatedVersionError(repeat), ""),
      };
    if (state && !state.rebuild && state.position === journal.tail) {
      return { ...positionOf(probe), failure: undefined };
    }
    const noted = await notes.read(subjectOf(name), await names, journal.id);
    let failure: Failure | undefined = noted.find(
      ({ progress }) => progress === undefined || progress === progressOf(state),
    );
    // Without a store for notes, another process's failure is invisible. An unreadable record can still be found here.
    if (!failure && state && !snapshotStore) {
      failure = await unreadableAt(log, state.position, signal);
    }
    return { ...positionOf(probe), failure };
  });
  return Promise.all(healths);
}

async function unreadableAt(
  log: Log,
  offset: number,
  signal: AbortSignal | undefined,
): Promise<Failure | undefined> {
  try {
    await readPage(log, offset, { limit: 1, maxBytes: 1, signal });
    return undefined;
  } catch (error) {
    const failure = failureOf(error, "unavailable");
    return isUnreadableRecord(failure) ? failure : undefined;
  }
}
