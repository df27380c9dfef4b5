// What the authorizer tells the handlers about a caller.
import type { Principal } from "../journal/record.ts";

/**
 * What an issuer is asked for when nobody names a scope. It never grows, since an issuer may refuse a whole sign-in
 * over a scope that it does not know. Nobody should hold the right to erase by default in any case.
 */
export const DEFAULT_SCOPES = ["journal:read", "journal:write", "journal:admin"] as const;

export const SCOPES = [...DEFAULT_SCOPES, "journal:erase", "journal:subscribe"] as const;

export type Scope = (typeof SCOPES)[number];

/** Allows only the keys, streams or subscriptions that start with what follows the second colon. */
export type PrefixScope = `journal:${"read" | "write" | "subscribe"}:${string}`;

export interface Caller {
  readonly principal: Principal;
  readonly scopes: readonly string[];
}

export function parsePrefixScope(text: string): { scope: Scope; prefix: string } | undefined {
  const [, scope, prefix] = /^(journal:(?:read|write|subscribe)):(.+)$/s.exec(text) ?? [];
  return prefix === undefined ? undefined : { scope: scope as Scope, prefix };
}

/** The prefixes for which `scopes` hold `scope`. */
export function prefixesOf(scopes: readonly string[], scope: Scope): string[] {
  return scopes.map(parsePrefixScope).flatMap((each) => (each?.scope === scope ? each.prefix : []));
}

/** The gateway passes on only flat strings. */
export function toAuthorizerContext({ principal, scopes }: Caller): Record<string, string> {
  const { issuer, subject, clientId, actor } = principal;
  return { issuer, subject, ...(clientId && { clientId }), ...(actor && { actor }), scope: scopes.join(" ") };
}

/** `undefined` unless the context is one that our authorizer wrote. */
export function fromAuthorizerContext(context: unknown): Caller | undefined {
  const { issuer, subject, clientId, actor, scope } = (context ?? {}) as Record<string, unknown>;
  if (!isText(issuer) || !isText(subject) || typeof scope !== "string") return undefined;
  return {
    principal: {
      issuer,
      subject,
      clientId: isText(clientId) ? clientId : undefined,
      ...(isText(actor) && { actor }),
    },
    scopes: scope.split(" "),
  };
}

function isText(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}
