// From a token's claims to what its holder may do.
import { type PrefixScope, parsePrefixScope, SCOPES, type Scope } from "./caller.ts";
import { valuesAt } from "./claim-paths.ts";
import { isObject, type JsonObject } from "./compact.ts";
import { must, quote } from "./errors.ts";
import { isName } from "./names.ts";

/** By claim, then by value: `{ groups: { auditors: ["journal:read"] } }`. */
export type Rules = Readonly<Record<string, Readonly<Record<string, readonly (Scope | PrefixScope)[]>>>>;

const VALUE = "{value}";

/** The prefix of a scope with `{value}`, on either side of it. */
interface Template {
  readonly head: string;
  readonly tail: string;
}

export function checkRules(rules: unknown): asserts rules is Rules {
  const isGrant = (scopes: unknown): boolean =>
    Array.isArray(scopes) && scopes.every((scope) => SCOPES.includes(scope) || isPrefixScope(scope));
  must(
    isObject(rules) && Object.values(rules).every((by) => isObject(by) && Object.values(by).every(isGrant)),
    `Rules must look like {"groups":{"auditors":["journal:read"]}}, and grant only ${SCOPES.join(", ")}, ` +
      "journal:read:PREFIX or journal:write:PREFIX, with no space in a prefix",
  );
  for (const scope of grantedBy(rules as Rules)) {
    const [, tail, ...more] = scope.split(VALUE);
    must(
      tail !== "" && more.length === 0,
      `${quote(scope)} must have ${VALUE} once, and then a separator such as /. With none, "acme" would reach into "acme2"`,
    );
  }
}

/** The journal's scopes, whole and by prefix, among those that the token states and those that the rules add. */
export function scopesOf(claims: JsonObject, stated: readonly string[], rules: Rules = {}): string[] {
  const held = [...stated];
  // Most rules have no template, and those tokens need not pay for a walk through all of them.
  let templates: Template[] | undefined;
  for (const [path, grants] of Object.entries(rules)) {
    const forAny = grants["*"]?.filter(templateOf) ?? [];
    for (const value of valuesAt(claims, path)) {
      const named = typeof value === "string" && Object.hasOwn(grants, value) ? (grants[value] ?? []) : [];
      // A tenant's id is often a number.
      const text = Number.isSafeInteger(value) ? String(value) : value;
      for (const scope of [...named, ...forAny]) {
        const template = templateOf(scope);
        if (!template) {
          held.push(scope);
          continue;
        }
        templates ??= grantedBy(rules).flatMap((each) => templateOf(each) ?? []);
        if (isName(text) && staysApart(text, template, templates)) held.push(scope.split(VALUE).join(text));
      }
    }
  }
  return [...SCOPES.filter((scope) => held.includes(scope)), ...new Set(held.filter(isPrefixScope))];
}

/** Scopes travel joined by spaces, so a prefix with one would turn into a second scope. */
function isPrefixScope(scope: unknown): boolean {
  const prefix = typeof scope === "string" ? parsePrefixScope(scope)?.prefix : undefined;
  return isName(prefix) && !/\s/.test(prefix);
}

function grantedBy(rules: Rules): string[] {
  return Object.values(rules).flatMap((grants) => Object.values(grants).flat());
}

function templateOf(scope: string): Template | undefined {
  const [head = "", tail] = parsePrefixScope(scope)?.prefix.split(VALUE) ?? [];
  return tail === undefined ? undefined : { head, tail };
}

/** Whether this value's prefix is clear of every prefix that the rules can make of another value. */
function staysApart(value: string, own: Template, templates: readonly Template[]): boolean {
  const prefix = own.head + value + own.tail;
  return templates.every(({ head, tail }) => {
    // Under `{value}/`, "acme/x" would lie within the prefix of "acme".
    if (head === own.head) return !(value + own.tail).slice(0, value.length + tail.length - 1).includes(tail);
    // Beside `shared/{value}/`, "shared" would cover everybody's. The longer head keeps its ground.
    return head.length < own.head.length || !(prefix.startsWith(head) || head.startsWith(prefix));
  });
}
