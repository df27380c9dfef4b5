import { checkpointAt, isCheckpoint } from "../shared/journal/record.ts";
import { commitOptionsOf } from "../shared/server/http/commit-headers.ts";
import { isHttpEvent } from "../shared/server/http/request.ts";
import { json, type Response } from "../shared/server/http/response.ts";
import { type Handler, lambda, taskHandler } from "../shared/server/lambda/handler.ts";
import { openInvoker } from "../shared/server/lambda/invoker.ts";
import { withParts } from "../shared/server/routes/as-caller.ts";
import { requestErasure } from "../shared/server/routes/erasures.ts";
import { journalHandler } from "../shared/server/routes/journal-handler.ts";
import type { Runtime } from "../shared/server/runtime.ts";
import {
  type DueEvent,
  isCheckpointDue,
  prepareMarker,
  reportAge,
  runCheckpoints,
  SNAPSHOT_EVENT,
} from "../shared/server/tasks/checkpoints.ts";
import { ERASE_EVENT, eraseWhatIsAsked, eraseWhatIsPending } from "../shared/server/tasks/erasing.ts";
import { runSeal, SEAL_EVENT } from "../shared/server/tasks/sealing.ts";

export function createHandler(runtime: Runtime): Handler<unknown, Response | undefined> {
  const start = (event: { task: string }, offset: number, signal: AbortSignal): Promise<void> =>
    runtime
      .use(openInvoker)
      .then((invoke) => invoke("checkpoint", event, { signal }))
      .catch((error) => runtime.logger.warn(`${event.task} left to the schedule`, { offset, error }));

  const api = journalHandler<"checkpoint">(runtime, {
    async "POST /v1/checkpoints"(request) {
      const { signal } = request;
      const last = await prepareMarker(runtime, signal);
      const options = commitOptionsOf(request, runtime.settings.JOURNAL_COMMIT_TIMEOUT_MS);
      const { offset } = isCheckpoint(last)
        ? last
        : await withParts(runtime, request, ({ writer }) => writer.checkpoint(options));
      await start(SNAPSHOT_EVENT, offset, signal);
      return json(202, checkpointAt(offset));
    },

    "POST /v1/erasures": (request) =>
      requestErasure(runtime, request, (offset) => start(ERASE_EVENT, offset, request.signal)),
  });

  const task = taskHandler<unknown, undefined>(runtime, async (event, { signal }) => {
    const { task: asked, dueAfterSeconds } = (event ?? {}) as { task?: unknown } & Partial<DueEvent>;
    if (asked === ERASE_EVENT.task) return void (await eraseWhatIsAsked(runtime, signal));
    if (asked === SEAL_EVENT.task) {
      await runSeal(runtime, signal);
      return void (await eraseWhatIsPending(runtime, signal));
    }
    if (dueAfterSeconds && !(await isCheckpointDue(runtime, { dueAfterSeconds }, signal))) return undefined;
    const scheduled = asked !== SNAPSHOT_EVENT.task;
    try {
      await runCheckpoints(runtime, scheduled, signal);
    } finally {
      if (scheduled) await reportAge(runtime);
    }
    return undefined;
  });

  return (event, context) => (isHttpEvent(event) ? api(event, context) : task(event, context));
}

export const handler = lambda(createHandler);
