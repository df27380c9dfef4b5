// GET /v1/sinks/{name}: whether a sink has the entry at an offset, as a long poll.
import { invalidField } from "../../journal/errors.ts";
import { LIMITS } from "../../journal/limits.ts";
import { wholeNumber } from "../http/query.ts";
import type { Request } from "../http/request.ts";
import { json, type Response } from "../http/response.ts";
import { confinementOf } from "../http/rights.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { hasReached, openSinkWatch } from "../tasks/sink-watch.ts";
import { openSinks, sinkNamed } from "../tasks/sinks.ts";
import { checkCallerMayRead } from "./as-caller.ts";
import { longPoll } from "./long-poll.ts";

export async function readSinkProgress(runtime: Runtime, request: Request): Promise<Response> {
  const { query, caller } = request;
  if (query.offset === undefined) throw invalidField("offset", "is required");
  const offset = wholeNumber("offset", query.offset, 0);
  const seconds = wholeNumber("wait", query.wait ?? "0", 0, LIMITS.waitSeconds);
  await checkCallerMayRead(runtime, request);
  const isConfined = confinementOf(caller) !== undefined;
  const sinks = await (await runtime.use(openSinks)).list();
  const sink = sinkNamed(request.event.pathParameters?.name ?? "", sinks, { listsNames: !isConfined });
  const watch = await runtime.use(openSinkWatch);
  const health = await longPoll(request, seconds, (waitMs, signal) =>
    watch.wait(sink, offset, waitMs, signal),
  );
  const { name, position, rebuilding, failure } = health;
  return json(200, {
    journal: (await runtime.use(openParts)).log.id,
    name,
    reached: hasReached(health, offset),
    rebuilding,
    error: failure?.code,
    // A tenant is not told of another's entry.
    ...(!isConfined && { position, errorOffset: failure?.offset }),
    errorDetail: caller.scopes.includes("journal:admin") ? failure?.detail : undefined,
  });
}
