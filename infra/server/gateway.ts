// The HTTP server before the functions. It does what API Gateway does on AWS.
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { pause, systemClock } from "../../shared/journal/clock.ts";
import { problemResponse } from "../../shared/server/http/problem.ts";
import { plainText } from "../../shared/server/http/response.ts";
import { corsHeadersFor, isPreflight } from "./gateway-cors.ts";
import { type DispatchOptions, dispatch, type GatewayResponse } from "./gateway-dispatch.ts";
import type { GatewayRequest } from "./gateway-event.ts";
import { type Listening, listen } from "./listen.ts";
import { DEFAULT_BUFFER_MIB, MemoryBudget, type Reservation } from "./memory-budget.ts";
import { readBody } from "./read-body.ts";

/** What a request holds besides its body and its answer. It bounds their number. */
const REQUEST_BYTES = 16 * 1024;
const MAX_CONNECTIONS = 10_000;
const TRANSFER_TIMEOUT_MS = 30_000;
/** Above the 60 s of most load balancers, so that they close an idle connection, and never send on one that we close. */
const KEEP_ALIVE_MS = 75_000;

export interface GatewayOptions extends DispatchOptions {
  port: number;
  host?: string | undefined;
  /** STACK_CORS_ORIGINS. */
  corsOrigins?: readonly string[] | undefined;
  /** The time for a request to arrive whole, or for its answer to be taken. Then its connection is closed. */
  transferTimeoutMs?: number | undefined;
  budget?: MemoryBudget | undefined;
  /** With this, there are /healthz and /readyz. */
  isReady?: (() => Promise<boolean>) | undefined;
  onAnswer?: ((answer: GatewayResponse, seconds: number) => void) | undefined;
}

export interface Gateway extends Listening {
  /**
   * Fails /readyz, and serves for `graceMs` more, while load balancers notice. Then it takes no new connection, and
   * resolves once every request has been answered.
   */
  drain(graceMs: number): Promise<void>;
}

export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { corsOrigins, transferTimeoutMs = TRANSFER_TIMEOUT_MS } = options;
  const { budget = new MemoryBudget(DEFAULT_BUFFER_MIB * 2 ** 20) } = options;
  const reads = new Set<AbortController>();
  let isDraining = false;

  async function probe({ method, url = "" }: IncomingMessage): Promise<GatewayResponse | undefined> {
    const path = /^\/(healthz|readyz)(\?|$)/.exec(url)?.[1];
    if (!path || !options.isReady || (method !== "GET" && method !== "HEAD")) return undefined;
    const isUp = path === "healthz" || (!isDraining && (await options.isReady()));
    return isUp ? plainText("up\n") : { ...plainText("down\n"), statusCode: 503 };
  }

  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const cors = corsOrigins && corsHeadersFor(request, corsOrigins);
    const send = ({ statusCode, headers, body }: GatewayResponse): void => {
      // A refusal leaves the body unread, and the connection cannot go on until it has passed.
      request.resume();
      const length = statusCode !== 304 &&
        statusCode !== 204 && { "content-length": Buffer.byteLength(body) };
      response.writeHead(statusCode, {
        ...cors,
        ...headers,
        ...length,
        ...(isDraining && { connection: "close" }),
      });
      response.end(body);
    };
    if (cors && isPreflight(request)) return send({ statusCode: 204, headers: {}, body: "" });
    const probed = await probe(request);
    if (probed) return send(probed);

    const began = performance.now();
    const read = isRead(request) ? new AbortController() : undefined;
    if (read) reads.add(read);
    if (!server.listening) read?.abort();
    const closed = whenClosed(request, response).then(() => read && reads.delete(read) && read.abort());
    let memory: Reservation | undefined;
    let answer = await dispatch(
      {
        ...partsOf(request, options),
        stopWaiting: read?.signal,
        admit(caller) {
          memory?.release();
          memory = budget.reserve(caller);
          memory.add(REQUEST_BYTES);
        },
        body: () => readBody(request, response, memory as Reservation),
      },
      options,
    );
    if (read) {
      reads.delete(read);
      answer = heldIn(memory, answer);
    }
    send(answer);
    options.onAnswer?.(answer, (performance.now() - began) / 1000);
    const timer = setTimeout(() => request.socket.destroy(), transferTimeoutMs);
    await closed;
    clearTimeout(timer);
    memory?.release();
  }

  const server = createServer({
    // Roomier than AWS's 10,240 bytes, so that the authorizer's own limit on tokens can be tried.
    maxHeaderSize: 64 * 1024,
    requestTimeout: transferTimeoutMs,
    // Node looks for late requests only this often, by default twice a minute.
    connectionsCheckingInterval: 1000,
    keepAliveTimeout: KEEP_ALIVE_MS,
  });
  server.maxConnections = MAX_CONNECTIONS;
  // With a listener for `checkContinue`, Node does not ask for a body that we may refuse.
  for (const event of ["request", "checkContinue"]) {
    server.on(event, (request: IncomingMessage, response: ServerResponse) => {
      handle(request, response).catch((error) => {
        options.logger?.error("request failed", { error });
        request.socket.destroy();
      });
    });
  }

  async function drain(graceMs: number): Promise<void> {
    isDraining = true;
    for (const read of reads) read.abort();
    await pause(systemClock, graceMs);
    const closed = once(server.close(), "close");
    for (const read of reads) read.abort();
    // A closed server no longer times requests out, so a caller who stalls could keep it for ever.
    const timer = setTimeout(() => server.closeAllConnections(), transferTimeoutMs);
    await closed;
    clearTimeout(timer);
  }

  return { ...(await listen(server, options.port, options.host)), drain };
}

/** Whether it may wait for records, and be answered with a page of them. */
function isRead({ method, url = "" }: IncomingMessage): boolean {
  return method === "GET" || /^[^?]*\/receive(\?|$)/.test(url);
}

/** A response that is queued behind another on its connection has no event of its own when that ends. */
function whenClosed({ socket }: IncomingMessage, response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    if (socket.destroyed) return resolve();
    const closed = (): void => {
      socket.off("close", closed);
      resolve();
    };
    response.once("close", closed);
    if (!response.socket) socket.setMaxListeners(0).once("close", closed);
  });
}

/** A page stays in memory until its caller has taken it. */
function heldIn(memory: Reservation | undefined, answer: GatewayResponse): GatewayResponse {
  try {
    if (answer.body.length > REQUEST_BYTES) memory?.add(Buffer.byteLength(answer.body));
    return answer;
  } catch (error) {
    return { ...problemResponse(error, undefined), route: answer.route };
  }
}

function partsOf(request: IncomingMessage, { isProduction }: GatewayOptions): Omit<GatewayRequest, "body"> {
  const { method = "", url = "", headersDistinct, socket } = request;
  const headers = Object.entries(headersDistinct).map(([name, values = []]) => [name, values.join(",")]);
  const { host = "" } = request.headers;
  const isNamed = isProduction && /^[\w.:[\]-]+$/.test(host) && URL.canParse(`http://${host}`);
  return {
    method,
    target: url,
    headers: Object.fromEntries(headers),
    host: isNamed ? host : `127.0.0.1:${socket.localPort}`,
    sourceIp: socket.remoteAddress ?? "",
  };
}
