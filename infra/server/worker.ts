// One background function, with its schedules.
import * as checkpoint from "../../functions/checkpoint.ts";
import * as replay from "../../functions/replay.ts";
import { pause, systemClock } from "../../shared/journal/clock.ts";
import { UnavailableError } from "../../shared/journal/errors.ts";
import type { SinkState } from "../../shared/journal/replay/sink.ts";
import { withTimeout } from "../../shared/journal/signals.ts";
import { openParts } from "../../shared/server/journal.ts";
import { openInvoker, type WorkerName } from "../../shared/server/lambda/invoker.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { type DueEvent, SNAPSHOT_EVENT } from "../../shared/server/tasks/checkpoints.ts";
import { openFailureNotes } from "../../shared/server/tasks/failure-notes.ts";
import type { PushEvent } from "../../shared/server/tasks/pushes.ts";
import { SEAL_EVENT } from "../../shared/server/tasks/sealing.ts";
import { POSITION_TIMEOUT_MS, readSinkState } from "../../shared/server/tasks/sink-positions.ts";
import { openSinks } from "../../shared/server/tasks/sinks.ts";
import type { UnstoredNotes } from "../../shared/stores/failure-notes.ts";
import { Background } from "./background.ts";
import { invokeLocally } from "./lambda-context.ts";

const REPLAY_EVERY_MS = 10_000;
const PUSH_EVERY_MS = 1000;
/** Long enough to build a new journal's index, which the first commit to a stream needs. */
const FIRST_REPLAY_MS = 2000;

export interface Schedules {
  readonly checkpointEveryMs: number;
  readonly sealEveryMs: number;
}

export interface WorkerOptions {
  readonly schedules: Schedules;
  onUnstored(name: WorkerName, notes: UnstoredNotes): void;
}

/** A request for one of the function's routes, or a question for a sink's state. */
export type WorkerCall = { event: unknown; timeoutMs: number } | { sink: string };

export interface Worker {
  call(call: WorkerCall): Promise<unknown>;
  /** Work under way is cut short, which it survives as it would a crash. */
  stop(): Promise<void>;
}

/**
 * Every replica runs both workers. Runs may overlap, as they do on Lambda, so none needs to be the leader.
 * The worker takes `runtime` for its own, and closes it.
 */
export async function startWorker(
  name: WorkerName,
  runtime: Runtime,
  { schedules, onUnstored }: WorkerOptions,
): Promise<Worker> {
  (await runtime.use(openFailureNotes)).watchUnstored((notes) => onUnstored(name, notes));
  const handler = { checkpoint, replay }[name].createHandler(runtime);
  const background = new Background({ [name]: handler }, runtime.logger);
  runtime.provide(openInvoker, async (name, event) => void background.invoke(name, event));
  if (name === "replay") await scheduleReplay(background, runtime);
  else scheduleCheckpoints(background, runtime, schedules);
  return {
    call(call) {
      if (!("sink" in call)) return invokeLocally(name, handler, call.event, call.timeoutMs);
      background.hurry();
      return stateOf(runtime, call.sink);
    },
    stop() {
      background.stop();
      return runtime.close();
    },
  };
}

async function stateOf(runtime: Runtime, name: string): Promise<SinkState | undefined> {
  const sinks = await runtime.use(openSinks);
  try {
    const sink = (await sinks.list()).find((each) => each.name === name);
    if (!sink) throw new UnavailableError(`Replay does not know the sink ${name} yet.`);
    return await withTimeout(systemClock, POSITION_TIMEOUT_MS, undefined, (signal) =>
      readSinkState(sink, signal),
    );
  } catch (error) {
    sinks.noteFailure();
    throw error;
  }
}

async function scheduleReplay(background: Background, runtime: Runtime): Promise<void> {
  const { log } = await runtime.use(openParts);
  const { tail } = await log.describe().catch(() => ({ tail: 0 }));
  const first = new AbortController();
  void background.invoke("replay", {}).then(() => first.abort());
  void background.trigger(log, tail);
  void background.schedule("replay", REPLAY_EVERY_MS);
  // Waiting costs nothing here, so the pusher stays, and needs neither the trigger nor the schedule that sinks can hold up.
  if (runtime.settings.JOURNAL_TARGETS)
    void background.schedule("replay", PUSH_EVERY_MS, { push: "stay" } satisfies PushEvent);
  await pause(systemClock, FIRST_REPLAY_MS, first.signal);
}

function scheduleCheckpoints(
  background: Background,
  { settings }: Runtime,
  { checkpointEveryMs, sealEveryMs }: Schedules,
): void {
  void background.schedule("checkpoint", sealEveryMs, SEAL_EVENT);
  if (!settings.JOURNAL_SNAPSHOTS) return;
  // Whatever the last run left unfinished, and later the trims, which go on while the log is idle.
  void background.invoke("checkpoint", SNAPSHOT_EVENT);
  void background.schedule("checkpoint", checkpointEveryMs, SNAPSHOT_EVENT);
  // The log says when a checkpoint is due, since a timer would not outlive a restart, and each replica would have one.
  // The period varies, so that replicas that started together do not all find one due at once.
  const askEveryMs = Math.min(checkpointEveryMs, 60_000) * (0.75 + Math.random() / 4);
  void background.schedule("checkpoint", askEveryMs, {
    dueAfterSeconds: checkpointEveryMs / 1000,
  } satisfies DueEvent);
}
