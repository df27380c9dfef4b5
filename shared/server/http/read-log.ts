// JOURNAL_LOG_READS: one log line for each request to a route that reads, whether it was answered or refused.
import { fromAuthorizerContext } from "../../auth/caller.ts";
import type { Logger } from "../lambda/logger.ts";
import type { HttpHandler } from "./api.ts";
import { parseQuery } from "./query.ts";
import type { HttpEvent } from "./request.ts";
import { ROUTES, type Route, type RouteKey } from "./routes.ts";
import { Served } from "./served.ts";

/** It goes by the route table, so a new route or filter is logged with no change here. */
export function withReadLog(logger: Logger, handler: HttpHandler): HttpHandler {
  return async (event, context) => {
    const route: Route | undefined = ROUTES[event.routeKey as RouteKey];
    const servesEntries = route?.query.includes("encoding");
    if (!route || (route.scope !== "journal:read" && !servesEntries)) return handler(event, context);
    const served = new Served();
    const response = await handler({ ...event, served }, context);
    logger.audit("read", {
      requestId: event.requestContext?.requestId,
      ...fromAuthorizerContext(event.requestContext?.authorizer?.lambda)?.principal,
      route: event.routeKey,
      parameters: { ...event.pathParameters, ...queryOf(event, route) },
      status: response.statusCode,
      ...(response.statusCode === 200 ? served : { records: 0 }),
    });
    return response;
  };
}

/** A query that the route refuses is left out, since an unknown parameter may be a token. */
function queryOf(event: HttpEvent, route: Route): Record<string, string> {
  try {
    return parseQuery(event, route.query);
  } catch {
    return {};
  }
}
