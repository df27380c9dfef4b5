// The JSON body of a request about a subscription.
import { invalidField } from "../../journal/errors.ts";
import { isJson } from "../../journal/json/fields.ts";
import { childrenOf, type Span, wholeValue } from "../../journal/json/scan.ts";
import type { Request } from "./request.ts";

/** No body counts as `{}`. `filters.where` stays the text that was sent, since parsing it would round its numbers. */
export function bodyOf(request: Request): unknown {
  const bytes = request.body();
  if (bytes.length === 0) return {};
  if (!isJson(bytes)) throw invalidField("body", "must be JSON in UTF-8");
  const body = JSON.parse(bytes.toString());
  if (typeof body?.filters?.where === "object") {
    const member = (parent: Span, name: string): Span =>
      [...childrenOf(bytes, parent)].findLast((child) => child.name === name) as Span;
    const { start, end } = member(member(wholeValue(bytes), "filters"), "where");
    body.filters.where &&= bytes.toString("utf8", start, end);
  }
  return body;
}
