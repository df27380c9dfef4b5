import { DEFAULT_SCOPES } from "../../auth/caller.ts";
import type { IssuerOptions } from "../../auth/options.ts";

/** At Cognito a scope's name starts with its resource server's. The audiences may also list app clients, by their ids. */
export function scopesToAskOf({
  profile,
  audience,
}: Pick<IssuerOptions, "profile" | "audience">): readonly string[] {
  if (profile !== "cognito") return DEFAULT_SCOPES;
  const server = [audience].flat().find((name) => !/^[a-z\d]{25,26}$/.test(name));
  return server === undefined ? [] : DEFAULT_SCOPES.map((scope) => `${server}/${scope}`);
}
