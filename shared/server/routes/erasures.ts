// /v1/erasures: asks for values to be erased, and tells how far that has come.
import { type Erasures, noErasures } from "../../journal/erasure/erasures.ts";
import type { Erasure, NewErasure } from "../../portable/erasure.ts";
import { commitOptionsOf, committedHeaders } from "../http/commit-headers.ts";
import { wholeNumber } from "../http/query.ts";
import type { Request } from "../http/request.ts";
import { json, type Response } from "../http/response.ts";
import type { Runtime } from "../runtime.ts";
import { withParts } from "./as-caller.ts";

export async function requestErasure(
  runtime: Runtime,
  request: Request,
  onRegistered: (offset: number) => Promise<void>,
): Promise<Response> {
  const options = commitOptionsOf(request, runtime.settings.JOURNAL_COMMIT_TIMEOUT_MS);
  const erasure = parsedOrNothing(request.body()) as NewErasure;
  const committed = await withErasures(runtime, request, (erasures) =>
    erasures.request(erasure, { ...options, signal: request.signal }),
  );
  await onRegistered(committed.firstOffset);
  return json(202, { offset: committed.firstOffset }, committedHeaders(committed));
}

export async function readErasure(runtime: Runtime, request: Request): Promise<Response> {
  const offset = wholeNumber("offset", request.event.pathParameters?.offset ?? "", 0);
  const { signal } = request;
  const erasure = await withErasures(runtime, request, (erasures) => erasures.status(offset, { signal }));
  return json(200, shownTo(request, erasure));
}

export async function listErasures(runtime: Runtime, request: Request): Promise<Response> {
  const { query, signal } = request;
  const before = query.before === undefined ? undefined : wholeNumber("before", query.before, 0);
  const list = await withErasures(runtime, request, (erasures) => erasures.list({ before, signal }));
  return json(200, { ...list, erasures: list.erasures.map((each) => shownTo(request, each)) });
}

function withErasures<T>(
  runtime: Runtime,
  request: Request,
  work: (erasures: Erasures) => Promise<T>,
): Promise<T> {
  return withParts(runtime, request, ({ erasures }) => work(erasures ?? noErasures()));
}

/** Why a copy is pending can name hosts and paths, which a mere reader does not get. */
function shownTo({ caller: { scopes } }: Request, erasure: Erasure): Erasure {
  if (scopes.includes("journal:erase") || scopes.includes("journal:admin")) return erasure;
  const copies = erasure.copies.map((copy) =>
    copy.state === "pending" ? { ...copy, detail: undefined } : copy,
  );
  return { ...erasure, copies };
}

function parsedOrNothing(body: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(body));
  } catch {
    return undefined;
  }
}
