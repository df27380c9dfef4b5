// Maps a token's claims to scopes.
import { type PrefixScope, parsePrefixScope, SCOPES, type Scope } from "./caller.ts";
import { valuesAt } from "./claim-paths.ts";
import { isObject, type JsonObject } from "./compact.ts";
import { quote, requireConfig } from "./errors.ts";
import { isName } from "./names.ts";

/** By claim, then by value: `{ groups: { auditors: ["journal:read"] } }`. */
export type Rules = Readonly<Record<string, Readonly<Record<string, readonly (Scope | PrefixScope)[]>>>>;

const PLACEHOLDER = "{value}";

/** A scope's prefix that contains `{value}`: the text on each side of it. */
interface PrefixTemplate {
  readonly before: string;
  readonly after: string;
}

export function checkRules(rules: unknown): asserts rules is Rules {
  const isGrant = (scopes: unknown): boolean =>
    Array.isArray(scopes) && scopes.every((scope) => SCOPES.includes(scope) || isPrefixScope(scope));
  requireConfig(
    isObject(rules) && Object.values(rules).every((by) => isObject(by) && Object.values(by).every(isGrant)),
    `Rules must look like {"groups":{"auditors":["journal:read"]}}, and grant only ${SCOPES.join(", ")}, ` +
      "journal:read:PREFIX, journal:write:PREFIX or journal:subscribe:PREFIX, with no space in a prefix",
  );
  for (const scope of grantedBy(rules as Rules)) {
    const [, after, ...more] = scope.split(PLACEHOLDER);
    requireConfig(
      after !== "" && more.length === 0,
      `${quote(scope)} must have ${PLACEHOLDER} once, and then a separator such as /. With none, "acme" would reach into "acme2"`,
    );
  }
}

/** The journal's scopes, whole and by prefix, among those that the token states and those that the rules add. */
export function scopesOf(
  claims: JsonObject,
  stated: readonly string[],
  rules: Rules = {},
): { scopes: Scope[]; prefixScopes: PrefixScope[] } {
  const held = [...stated];
  // Computed on first need, because most rules have no template.
  let templates: PrefixTemplate[] | undefined;
  for (const [path, grants] of Object.entries(rules)) {
    const wildcard = grants["*"]?.filter(templateOf) ?? [];
    for (const value of valuesAt(claims, path)) {
      const named = typeof value === "string" && Object.hasOwn(grants, value) ? (grants[value] ?? []) : [];
      // A tenant's id is often a number.
      const text = Number.isSafeInteger(value) ? String(value) : value;
      for (const scope of [...named, ...wildcard]) {
        const template = templateOf(scope);
        if (!template) {
          held.push(scope);
          continue;
        }
        templates ??= grantedBy(rules).flatMap((each) => templateOf(each) ?? []);
        if (isName(text) && isDisjoint(text, template, templates))
          held.push(scope.split(PLACEHOLDER).join(text));
      }
    }
  }
  return {
    scopes: SCOPES.filter((scope) => held.includes(scope)),
    prefixScopes: [...new Set(held.filter(isPrefixScope))],
  };
}

/** Scopes are joined with spaces, so a prefix with a space would turn into a second scope. */
function isPrefixScope(scope: unknown): scope is PrefixScope {
  const prefix = typeof scope === "string" ? parsePrefixScope(scope)?.prefix : undefined;
  return isName(prefix) && !/\s/.test(prefix);
}

function grantedBy(rules: Rules): string[] {
  return Object.values(rules).flatMap((grants) => Object.values(grants).flat());
}

function templateOf(scope: string): PrefixTemplate | undefined {
  const [before = "", after] = parsePrefixScope(scope)?.prefix.split(PLACEHOLDER) ?? [];
  return after === undefined ? undefined : { before, after };
}

/** Whether this value's prefix overlaps no prefix that the rules can make from another value. */
function isDisjoint(value: string, own: PrefixTemplate, templates: readonly PrefixTemplate[]): boolean {
  const prefix = own.before + value + own.after;
  return templates.every(({ before, after }) => {
    // Under `{value}/`, "acme/x" would lie within the prefix of "acme".
    if (before === own.before)
      return !(value + own.after).slice(0, value.length + after.length - 1).includes(after);
    // With `shared/{value}/` also there, the value "shared" would cover everybody's. The longer `before` wins.
    return before.length < own.before.length || !(prefix.startsWith(before) || before.startsWith(prefix));
  });
}
