// Authorizes a request by the caller's scopes, which cover either the whole journal or the names with a prefix.
import { type Caller, prefixesOf, type Scope } from "../../auth/caller.ts";
import type { StoredFilters } from "../../portable/subscriptions/types.ts";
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
export function checkQueryNames(caller: Caller, { key, stream, prefix }: StoredFilters): void {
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

/** The prefixes of a token that may not read the whole journal. */
export function confinementOf({ scopes }: Caller): string[] | undefined {
  return scopes.includes("journal:read") ? undefined : prefixesOf(scopes, "journal:read");
}

/** An administrator can operate any subscription, but only a worker's scope takes its entries. */
export type SubscriptionUse = "see" | "change" | "work";

export function checkSubscriptionName(caller: Caller, name: string, use: SubscriptionUse): void {
  if (use === "work" || !caller.scopes.includes("journal:admin"))
    checkNames(caller, "journal:subscribe", [name], "Use a name");
}

/** Its entries, and the reasons that may quote them, are for those who may read all that its filters match. */
export function checkSubscription(
  caller: Caller,
  { filters, to }: { readonly filters: StoredFilters; readonly to?: string | undefined },
  use: SubscriptionUse,
): void {
  if (to !== undefined && use === "change" && !caller.scopes.includes("journal:admin"))
    throw new InsufficientScopeError("journal:admin", "The subscription pushes to a target.");
  if (confinementOf(caller)?.length === 0)
    throw new InsufficientScopeError("journal:read", "A subscription is for those who may read its entries.");
  checkQueryNames(caller, filters);
}

export function isAllowed(check: () => void): boolean {
  try {
    check();
    return true;
  } catch (error) {
    if (error instanceof InsufficientScopeError) return false;
    throw error;
  }
}

function checkNames({ scopes }: Caller, scope: Scope, names: readonly unknown[], advice: string): void {
  if (scopes.includes(scope)) return;
  const prefixes = prefixesOf(scopes, scope);
  if (names.every((name) => typeof name === "string" && prefixes.some((each) => name.startsWith(each))))
    return;
  if (prefixes.length === 0) throw new InsufficientScopeError(scope);
  const allowed = prefixes.map((each) => JSON.stringify(each)).join(" or ");
  throw new InsufficientScopeError(
    scope,
    `${advice} that starts with ${allowed}, which is all that this token allows.`,
  );
}
