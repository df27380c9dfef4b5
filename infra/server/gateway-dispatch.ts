// One request's way through the authorizer to its function.
import type { APIGatewayAuthorizerResult } from "aws-lambda";
import { AccessDeniedError, TooLargeError } from "../../shared/journal/errors.ts";
import { problemCodeOf, problemResponse, UnauthorizedError } from "../../shared/server/http/problem.ts";
import { callerOf, type HttpEvent } from "../../shared/server/http/request.ts";
import { originOf, unauthorized } from "../../shared/server/http/resource.ts";
import type { Response } from "../../shared/server/http/response.ts";
import { checkScope, isAllowed } from "../../shared/server/http/rights.ts";
import { ROUTES, type Route, type RouteKey } from "../../shared/server/http/routes.ts";
import type { Logger } from "../../shared/server/lambda/logger.ts";
import { authorizerEvent, bodyFields, type GatewayRequest, httpEvent } from "./gateway-event.ts";
import { invokeLocally, type LocalFunction } from "./lambda-context.ts";

// AWS's limits, so that what works here works there.
export const LAMBDA_PAYLOAD_BYTES = 6 * 1024 * 1024;
const ROOM_FOR_HEADERS = 512 * 1024;
const AUTHORIZER_TIMEOUT_MS = 10_000;
const INTEGRATION_TIMEOUT_MS = 30_000;

export interface DispatchOptions {
  /** By name, as in the route table, and `authorizer`. */
  functions: Readonly<Record<string, LocalFunction>>;
  /** AUTH_RESOURCE. */
  resource?: string | undefined;
  /**
   * Set by `journal serve`. Otherwise a body is decoded and measured as API Gateway does it, so that a program that
   * would fail on AWS fails here too.
   */
  isProduction?: boolean | undefined;
  /** Told of the refusals that no function sees. */
  logger?: Logger | undefined;
}

export interface GatewayResponse extends Pick<Response, "statusCode" | "headers"> {
  readonly body: Buffer | string;
  /** Absent if the request matched none. */
  readonly route?: RouteKey | undefined;
}

export async function dispatch(request: GatewayRequest, options: DispatchOptions): Promise<GatewayResponse> {
  let event: ReturnType<typeof httpEvent> | undefined;
  let response: Response;
  try {
    event = httpEvent(request);
    response = await answer(request, event, options);
  } catch (error) {
    response = refusal(error, request, event, options);
  }
  const { statusCode, headers, body, isBase64Encoded } = response;
  const sent = isBase64Encoded ? Buffer.from(body, "base64") : body;
  return { statusCode, headers, body: sent, route: event?.routeKey };
}

async function answer(
  request: GatewayRequest,
  event: HttpEvent,
  options: DispatchOptions,
): Promise<Response> {
  const route: Route = ROUTES[event.routeKey as RouteKey];
  let caller = "anonymous";
  let readsBody = request.method !== "GET";
  const { scope } = route;
  if (scope !== null) {
    // Anyone can send tokens, and each may have to wait for the issuer.
    request.admit?.("unverified");
    await authorize(event, options);
    const { principal, scopes } = callerOf(event);
    // The function checks this too, but only once the body has been read. `read` must see what it refuses, to log it.
    const check = (): void => checkScope({ principal, scopes }, scope, route);
    if (route.function === "read") readsBody &&= isAllowed(check);
    else check();
    caller = `${principal.issuer} ${principal.subject}`;
  }
  request.admit?.(caller);
  if (readsBody) {
    const body = await request.body();
    Object.assign(
      event,
      options.isProduction ? { rawBody: body } : bodyFields(body, event.headers["content-type"]),
    );
    if (isOverPayloadLimit(event)) throw tooLarge();
  }
  const name = route.function;
  const handler = options.functions[name] as LocalFunction;
  const response = (await invokeLocally(
    name,
    handler,
    event,
    INTEGRATION_TIMEOUT_MS,
    request.stopWaiting,
  )) as Response;
  if (!options.isProduction && isOverPayloadLimit(response)) {
    throw new Error("The response is larger than Lambda allows.");
  }
  return response;
}

async function authorize(event: HttpEvent, { functions, isProduction }: DispatchOptions): Promise<void> {
  const asked = authorizerEvent(event);
  // A token may name the API's own origin as its audience. In production that name is only what the caller says.
  if (isProduction)
    Object.assign(asked, { requestContext: { ...asked.requestContext, domainName: undefined } });
  const authorizer = functions.authorizer as LocalFunction;
  const verdict = await invokeLocally("authorizer", authorizer, asked, AUTHORIZER_TIMEOUT_MS).catch(
    (cause: unknown) => {
      // Whatever an authorizer throws is a plain 500 on AWS.
      throw new Error("The authorizer failed.", { cause });
    },
  );
  const { errorMessage, policyDocument, context } = verdict as APIGatewayAuthorizerResult & {
    errorMessage?: string;
  };
  if (errorMessage === "Unauthorized") throw new UnauthorizedError("A valid access token is required.");
  const effects = policyDocument.Statement.map((statement) => statement.Effect);
  if (!effects.includes("Allow") || effects.includes("Deny")) {
    throw new AccessDeniedError("Denied by the authorizer.");
  }
  event.requestContext.authorizer = { lambda: context };
}

function refusal(
  error: unknown,
  { host, headers }: GatewayRequest,
  event: HttpEvent | undefined,
  { resource = originOf(host), logger }: DispatchOptions,
): Response {
  const requestId = event?.requestContext.requestId;
  // The authorizer has logged the reason.
  if (error instanceof UnauthorizedError) return unauthorized(resource, headers.authorization, requestId);
  const response = problemResponse(error, requestId);
  const fields = {
    requestId,
    route: event?.routeKey,
    status: response.statusCode,
    code: problemCodeOf(error),
  };
  if (response.statusCode < 500) logger?.info("request refused", fields);
  else logger?.error("request failed", { ...fields, error });
  return response;
}

function isOverPayloadLimit(payload: { body?: string | undefined; isBase64Encoded?: boolean }): boolean {
  // No escape makes a character longer than six bytes, and base64 has none, so most payloads need no measuring.
  const most = (payload.body?.length ?? 0) * (payload.isBase64Encoded ? 1 : 6);
  const mayBe = most + ROOM_FOR_HEADERS > LAMBDA_PAYLOAD_BYTES;
  return mayBe && Buffer.byteLength(JSON.stringify(payload)) > LAMBDA_PAYLOAD_BYTES;
}

export function tooLarge(): TooLargeError {
  return new TooLargeError(
    `The request is over Lambda's limit of ${LAMBDA_PAYLOAD_BYTES} bytes, as encoded. ` +
      "An entry holds up to 1 MiB, and a batch 4 MiB.",
  );
}
