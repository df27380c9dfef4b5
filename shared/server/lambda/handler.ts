// What every function's entry point shares.
import middy from "@middy/core";
import type { Context } from "aws-lambda";
import { systemClock } from "../../journal/clock.ts";
import { withTimeout } from "../../journal/signals.ts";
import { Runtime } from "../runtime.ts";
import { isKeepActive } from "./keep-active.ts";

export type Handler<Event, Result> = (event: Event, context: Context) => Promise<Result>;

/** A function's `handler`. On Lambda it is built during init, so that a bad setting fails the start. */
export function lambda<Event, Result>(
  create: (runtime: Runtime) => Handler<Event, Result>,
): Handler<Event, Result> {
  const build = (): Handler<Event, Result> => create(new Runtime(process.env));
  let handler = process.env.AWS_LAMBDA_FUNCTION_NAME ? build() : undefined;
  return async (event, context) => {
    if (isKeepActive(event)) return undefined as Result;
    handler ??= build();
    return handler(event, context);
  };
}

export interface Task {
  /** Aborts with time left to save progress and hand over to the next invocation. */
  readonly signal: AbortSignal;
  /** How much time that is. */
  readonly reserveMs: number;
}

/** A handler for events that are not HTTP requests. A failure is logged and thrown, so that Lambda retries. */
export function taskHandler<Event, Result>(
  { logger }: Runtime,
  work: (event: Event, task: Task) => Promise<Result>,
): Handler<Event, Result> {
  return middy<Event, Result>({ timeoutEarlyInMillis: 100 })
    .onError(({ error, context }) => logger.error("task failed", { requestId: context.awsRequestId, error }))
    .handler((event, context) => {
      const remaining = context.getRemainingTimeInMillis?.() ?? 900_000;
      const reserveMs = Math.min(15_000, remaining / 4);
      return withTimeout(systemClock, remaining - reserveMs, undefined, (signal) =>
        work(event, { signal, reserveMs }),
      );
    });
}
