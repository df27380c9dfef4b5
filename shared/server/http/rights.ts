// Authorizes a request by the caller's scopes, which cover either the whole journal or the names with a prefix.
import { type Caller, prefixesOf, type Scope } from "../../auth/caller.ts";
import { InsufficientScopeError } from "./problem.ts";
import type { Route } from "./routes.ts";

/** A prefix scope is enough only for a route that goes on to check the names in the request. */
export function checkScope({ scopes }: Caller, scope: Scope, { names, orScope }: Route): void {
  if (scopes.includes(scope) || (orScope && scopes.includes(orScope))) return;
  if (prefixesOf(scopes, scope).length === 0) throw new InsufficientScopeError(scope);
  if (!names)
    throw new InsufficientScopeError(scope, "It is about the whole journal, and this token is for a prefix.");
}

/** Every filter must be within a prefix, since a page reveals its stream's version whatever the other filters. */
export function checkQueryNames(caller: Caller, { key, stream, prefix }: Record<string, string>): void {
  const given = [key, stream, prefix].filter((name) => name !== undefined);
  checkNames(
    caller,
    "journal:read",
    given.length > 0 ? given : [undefined],
    "Ask for a key, stream or prefix",
  );
}

/** A conflict reveals a stream's version, so the streams in `expect` are checked too. */
export function checkCommitNames(
  caller: Caller,
  entries: readonly { readonly key?: unknown; readonly stream?: unknown }[],
  expect: object | undefined,
): void {
  if (caller.scopes.includes("journal:write")) return;
  const names = [...entries.map(({ key, stream }) => key ?? stream), ...Object.keys(expect ?? {})];
  checkNames(caller, "journal:write", names, "Give each entry and expectation a key or stream");
}

function checkNames({ scopes }: Caller, scope: Scope, names: readonly unknown[], advice: string): void {
  if (scopes.includes(scope)) return;
  const prefixes = prefixesOf(scopes, scope);
  if (names.every((name) => typeof name === "string" && prefixes.some((each) => name.startsWith(each))))
    return;
  const allowed = prefixes.map((each) => JSON.stringify(each)).join(" or ");
  throw new InsufficientScopeError(
    scope,
    `${advice} that starts with ${allowed}, which is all that this token allows.`,
  );
}
