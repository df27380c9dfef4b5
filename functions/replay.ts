// Keeps the sinks and the index equal to the log: when it has advanced, on the schedule, and on request.
// It also pushes, in an invocation that does nothing else.

import type { DynamoDBStreamEvent } from "aws-lambda";
import { deliveredUpTo, isKafkaEvent } from "../shared/kafka/lambda-event.ts";
import { isHttpEvent } from "../shared/server/http/request.ts";
import type { Response } from "../shared/server/http/response.ts";
import { openLog } from "../shared/server/journal.ts";
import { type Handler, lambda, taskHandler } from "../shared/server/lambda/handler.ts";
import { journalHandler } from "../shared/server/routes/journal-handler.ts";
import { startReplay } from "../shared/server/routes/replays.ts";
import type { Runtime } from "../shared/server/runtime.ts";
import { isPushEvent, runPusher, wakePusher } from "../shared/server/tasks/pushes.ts";
import { type ReplayEvent, runReplay } from "../shared/server/tasks/replay.ts";
import { feedSecondaryIndexes } from "../shared/server/tasks/secondary-indexes.ts";
import { reportSubscriptions } from "../shared/server/tasks/subscription-metrics.ts";

export function createHandler(runtime: Runtime): Handler<unknown, Response | undefined> {
  const api = journalHandler<"replay">(runtime, {
    "POST /v1/replays": (request) => startReplay(runtime, request),
  });

  const task = taskHandler(runtime, async (event: unknown, { signal, reserveMs }): Promise<undefined> => {
    if (isPushEvent(event)) return void (await runPusher(runtime, event, { signal, reserveMs }));
    const reason = await reasonOf(event, runtime);
    // Beside the sinks' work, which may fail or take the whole invocation.
    const reporting = isScheduled(reason) && reportSubscriptions(runtime, { signal });
    const waking = reason.sink === undefined && wakePusher(runtime);
    try {
      await runReplay(runtime, reason, signal);
      await feedSecondaryIndexes(runtime, reason, signal);
    } finally {
      await Promise.all([reporting, waking]);
    }
  });

  return (event, context) => (isHttpEvent(event) ? api(event, context) : task(event, context));
}

function isScheduled(reason: ReplayEvent): boolean {
  return reason.advancedTo === undefined && reason.sink === undefined;
}

async function reasonOf(event: unknown, runtime: Runtime): Promise<ReplayEvent> {
  if (isKafkaEvent(event)) return { advancedTo: deliveredUpTo(event, (await runtime.use(openLog)).topic) };
  // A read of the table sees all that its stream has shown, so there is no offset to wait for.
  if ((event as DynamoDBStreamEvent | null)?.Records?.[0]?.eventSource === "aws:dynamodb")
    return { advancedTo: 0 };
  return event ?? {};
}

export const handler = lambda(createHandler);
