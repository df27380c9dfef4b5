// Refuses headers that ask for something unsupported, where ignoring them would give a wrong result.
import { invalidField } from "../../journal/errors.ts";
import type { HttpEvent } from "./request.ts";

/** RFC 9110's and WebDAV's, and the expected versions of event stores. */
const CONDITION = /^(x-)?if(-|$)|(^|-)expected-?(version|revision|offset|last|stream)|^content-range$/;
/** Caches send these with a read. A route may ignore them, since a full response is always correct. */
const REVALIDATION = /^if-(none-match|modified-since|range)$/;
const OTHER_IDEMPOTENCY_KEY = /^(x-)?idempoten(cy|ce|t)[-_]?(key|id|token)$/;
const ENTRY_FIELD = /^(?:x-)?journal-(key|op|stream)$/;
const METHOD_OVERRIDE = /^x-(http-)?method(-override)?$/;

export function refuseIgnoredHeaders(
  { headers = {}, routeKey }: HttpEvent,
  query: Record<string, string>,
): void {
  const isRead = routeKey.startsWith("GET ");
  const isCommit = routeKey === "POST /v1/entries" || routeKey === "POST /v1/batches";
  for (const name in headers) {
    if (CONDITION.test(name) && !(isRead && REVALIDATION.test(name))) {
      throw refusal(
        name,
        "is a condition that the journal does not read. Use stream= and expect= in the query, and Idempotency-Key to retry safely",
      );
    }
    if (isRead) continue;
    if (METHOD_OVERRIDE.test(name) && headers[name]?.toUpperCase() !== routeKey.split(" ")[0]) {
      throw refusal(name, "is not honoured. Send the method itself; to remove a key, POST with op=delete");
    }
    if (!isCommit) continue;
    if (OTHER_IDEMPOTENCY_KEY.test(name) && headers["idempotency-key"] === undefined) {
      throw refusal(name, "is not read. The header is Idempotency-Key");
    }
    if (/^(x-)?journal-(stream-version|expect)$/.test(name))
      throw refusal(name, "is not read. Use expect= in the query");
    const field = ENTRY_FIELD.exec(name)?.[1];
    if (field && headers[name] !== (query[field] ?? (field === "op" ? "put" : undefined))) {
      throw refusal(
        name,
        `is not read. An entry's ${field} goes in the query of POST /v1/entries, as ${field}=`,
      );
    }
  }
}

/** The gateway lowercases names. The message restores the usual form, such as `If-Match`. */
function refusal(name: string, rule: string): Error {
  return invalidField(
    name.slice(0, 64).replace(/\b[a-z]/g, (letter) => letter.toUpperCase()),
    rule,
  );
}
