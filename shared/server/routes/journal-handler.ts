import { checkJournal } from "../../journal/identity.ts";
import { type HttpHandler, httpHandler, type RouteHandler } from "../http/api.ts";
import { withReadLog } from "../http/read-log.ts";
import type { RouteKeyOf } from "../http/routes.ts";
import type { Runtime } from "../runtime.ts";
import { withParts } from "./as-caller.ts";

/**
 * An `httpHandler` that first compares `Journal-Id` with the log's id. Commits leave that to the writer, which
 * must look for an earlier attempt before it refuses.
 */
export function journalHandler<Name extends string>(
  runtime: Runtime,
  handlers: Record<RouteKeyOf<Name>, RouteHandler>,
): HttpHandler {
  const handler = httpHandler<Name>(runtime, handlers, async (request) => {
    const { journal } = request;
    if (journal !== undefined)
      await withParts(runtime, request, ({ log }) => checkJournal(log, { journal, signal: request.signal }));
  });
  return runtime.settings.JOURNAL_LOG_READS ? withReadLog(runtime.logger, handler) : handler;
}
