import type { Scope } from "../../auth/caller.ts";

export interface Route {
  /** The file in `functions/` that answers. */
  readonly function: string;
  /** `null` for a route that needs no token. */
  readonly scope: Scope | null;
  /** Another scope that is enough. */
  readonly orScope?: Scope;
  /** Where the request names keys and streams. A route without this refuses a prefix scope. */
  readonly names?: "query" | "entries" | "record" | "subscription" | "nowhere";
  /** The query parameters that it takes. Any other is refused. */
  readonly query: readonly string[];
  /** A page for a browser. Its query is not checked, since an issuer's redirect can add any parameter. */
  readonly isPage?: true;
}

const WORK = { function: "read", scope: "journal:subscribe", names: "subscription", query: [] } as const;
const OPERATE = { ...WORK, orScope: "journal:admin" } as const;

/** The API, by API Gateway's route keys. The handlers, the local gateway and the stack all read this table. */
export const ROUTES = {
  "POST /v1/entries": {
    function: "commit",
    scope: "journal:write",
    names: "entries",
    query: ["key", "op", "stream", "expect"],
  },
  "POST /v1/batches": {
    function: "commit",
    scope: "journal:write",
    names: "entries",
    query: ["keyFrom", "delimiter", "headerLine", "stream", "expect"],
  },
  "GET /v1/entries": {
    function: "read",
    scope: "journal:read",
    names: "query",
    query: [
      "from",
      "limit",
      "wait",
      "encoding",
      "key",
      "stream",
      "subject",
      "prefix",
      "where",
      "since",
      "until",
      "before",
      "order",
    ],
  },
  "GET /v1/state": {
    function: "read",
    scope: "journal:read",
    names: "query",
    query: ["key", "before", "encoding"],
  },
  "GET /v1/streams": {
    function: "read",
    scope: "journal:read",
    names: "query",
    query: ["prefix", "from", "limit"],
  },
  "GET /v1/journal": { function: "read", scope: "journal:read", query: [] },
  "GET /v1/caller": { function: "read", scope: "journal:read", names: "nowhere", query: [] },
  "POST /v1/checkpoints": { function: "checkpoint", scope: "journal:admin", query: [] },
  "GET /v1/checkpoints": { function: "read", scope: "journal:read", query: [] },
  "GET /v1/checkpoints/latest": { function: "read", scope: "journal:read", query: [] },
  "GET /v1/checkpoints/{offset}": { function: "read", scope: "journal:read", query: [] },
  "GET /v1/checkpoints/{offset}/entries": {
    function: "read",
    scope: "journal:read",
    query: ["from", "limit", "encoding"],
  },
  "GET /v1/ledger/checkpoint": { function: "read", scope: "journal:read", names: "nowhere", query: [] },
  "GET /v1/ledger/tile/{path+}": { function: "read", scope: "journal:read", query: ["origin"] },
  "GET /v1/ledger/key": { function: "read", scope: "journal:read", names: "nowhere", query: [] },
  "GET /v1/ledger/proof": { function: "read", scope: "journal:read", names: "record", query: ["offset"] },
  "POST /v1/erasures": { function: "checkpoint", scope: "journal:erase", query: [] },
  "GET /v1/erasures": {
    function: "read",
    scope: "journal:read",
    orScope: "journal:erase",
    query: ["before"],
  },
  "GET /v1/erasures/{offset}": {
    function: "read",
    scope: "journal:read",
    orScope: "journal:erase",
    query: [],
  },
  "GET /v1/subscriptions": OPERATE,
  "PUT /v1/subscriptions/{name}": OPERATE,
  "GET /v1/subscriptions/{name}": OPERATE,
  "DELETE /v1/subscriptions/{name}": OPERATE,
  "POST /v1/subscriptions/{name}/receive": { ...WORK, query: ["encoding"] },
  "POST /v1/subscriptions/{name}/renew": WORK,
  "POST /v1/subscriptions/{name}/ack": WORK,
  "GET /v1/subscriptions/{name}/parked": { ...OPERATE, query: ["from", "encoding"] },
  "POST /v1/subscriptions/{name}/retry": OPERATE,
  "POST /v1/subscriptions/{name}/discard": OPERATE,
  "GET /v1/sinks/{name}": {
    function: "read",
    scope: "journal:read",
    names: "nowhere",
    query: ["offset", "wait"],
  },
  "POST /v1/replays": { function: "replay", scope: "journal:admin", query: [] },
  "GET /.well-known/oauth-protected-resource": { function: "metadata", scope: null, query: [] },
  "GET /console": { function: "console", scope: null, query: [], isPage: true },
  "GET /console/{file}": { function: "console", scope: null, query: [], isPage: true },
} as const satisfies Record<string, Route>;

export type RouteKey = keyof typeof ROUTES;

export type RouteKeyOf<Name extends string> = {
  [Key in RouteKey]: (typeof ROUTES)[Key]["function"] extends Name ? Key : never;
}[RouteKey];

/**
 * On AWS these catch what no route matches, so that it gets our 404 or 405. They need no token, and go to the
 * function `metadata`. `ANY` would also catch OPTIONS, which the gateway must answer itself for CORS.
 */
export const FALLBACK_ROUTES = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"].map(
  (method) => `${method} /{proxy+}`,
);
