import type { APIGatewayProxyEventV2, Context } from "aws-lambda";
import { type Caller, fromAuthorizerContext } from "../../auth/caller.ts";
import { UnavailableError } from "../../journal/errors.ts";
import { LIMITS } from "../../journal/limits.ts";
import { decodeBody } from "./body.ts";
import { UnauthorizedError } from "./problem.ts";
import type { Served } from "./served.ts";

export type HttpEvent = APIGatewayProxyEventV2 & {
  requestContext: { authorizer?: { lambda?: unknown } };
  /** From `journal serve`, in place of `body`: the bytes as they were sent. */
  rawBody?: Buffer;
  /** Present while reads are logged. */
  served?: Served;
};

/** A server gives `stopWaiting`, which aborts when it drains or the caller has gone. Lambda has no such thing. */
export type RequestContext = Context & { stopWaiting?: AbortSignal | undefined };

/** API Gateway gives up on a function after this long, whatever the function's own timeout. */
const GATEWAY_TIMEOUT_MS = 30_000;
/** Reserved before the deadline, for a commit's last step and for the response. */
const MARGIN_MS = 1500;

export function isHttpEvent(event: unknown): event is HttpEvent {
  return typeof (event as HttpEvent | null)?.routeKey === "string";
}

export class Request {
  readonly event: HttpEvent;
  readonly query: Readonly<Record<string, string | undefined>>;
  /** When this aborts, a long poll answers with what it has. */
  readonly stopWaiting: AbortSignal | undefined;
  /** Whatever puts a record in the answer adds its offset here. */
  readonly served: Served | undefined;
  readonly #deadline: number;
  #caller: Caller | undefined;
  #abort: { signal: AbortSignal; timer: NodeJS.Timeout } | undefined;

  constructor(event: HttpEvent, context: RequestContext, query: Record<string, string>) {
    this.event = event;
    this.query = query;
    this.served = event.served;
    this.stopWaiting = context.stopWaiting;
    const budget = Math.min(context.getRemainingTimeInMillis?.() ?? Infinity, GATEWAY_TIMEOUT_MS);
    this.#deadline = Date.now() + budget - Math.min(MARGIN_MS, budget / 2);
  }

  get caller(): Caller {
    this.#caller ??= callerOf(this.event);
    return this.#caller;
  }

  /** The time left for work. */
  get remainingMs(): number {
    return Math.max(0, Math.floor(this.#deadline - Date.now()));
  }

  /** Aborts with an `UnavailableError` when no time is left. */
  get signal(): AbortSignal {
    if (!this.#abort) {
      const controller = new AbortController();
      const abort = (): void => controller.abort(new UnavailableError("The request ran out of time."));
      this.#abort = { signal: controller.signal, timer: setTimeout(abort, this.remainingMs) };
    }
    return this.#abort.signal;
  }

  /** The id of the log that the caller has read earlier, and relies on. */
  get journal(): string | undefined {
    return this.header("journal-id")?.trim();
  }

  /** `name` is in lower case, as the gateway delivers it. */
  header(name: string): string | undefined {
    return this.event.headers?.[name];
  }

  /** The decompressed body, of at most `maxBytes`. */
  body(maxBytes: number = LIMITS.batchBytes): Buffer {
    const { rawBody, body, isBase64Encoded, headers } = this.event;
    const arrived = rawBody ?? (isBase64Encoded ? Buffer.from(body ?? "", "base64") : (body ?? ""));
    return decodeBody(arrived, headers ?? {}, maxBytes);
  }

  end(): void {
    clearTimeout(this.#abort?.timer);
  }
}

/** Fails closed: a route that was deployed without the authorizer lets nobody in. */
export function callerOf(event: HttpEvent): Caller {
  const caller = fromAuthorizerContext(event.requestContext?.authorizer?.lambda);
  if (!caller) throw new UnauthorizedError("A valid access token is required.");
  return caller;
}
