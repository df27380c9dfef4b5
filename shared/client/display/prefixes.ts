import type { Caller } from "../types.ts";

/** The prefixes for which the caller holds `scope`, with none inside another. `undefined` stands for the whole journal. */
export function grantedPrefixes({ scopes }: Caller, scope: string): string[] | undefined {
  if (scopes.includes(scope)) return undefined;
  const granted = scopes.flatMap((each) =>
    each.startsWith(`${scope}:`) ? each.slice(scope.length + 1) : [],
  );
  return [...new Set(granted)].filter(
    (prefix) => !granted.some((other) => other !== prefix && prefix.startsWith(other)),
  );
}
