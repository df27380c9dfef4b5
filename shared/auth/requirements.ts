// What an operator demands of every token's claims.
import { claimAt, valuesAt } from "./claim-paths.ts";
import { isObject, type JsonObject } from "./compact.ts";
import { must, quote, TokenRefusedError } from "./errors.ts";

/** By claim: `true` if it must be present, `false` if it must be absent, or the values that it may have. */
export type Requirements = Readonly<Record<string, boolean | readonly (string | number | boolean)[]>>;

/** OpenID Connect puts these in every ID token. */
const IN_EVERY_ID_TOKEN = ["iss", "sub", "aud", "exp", "iat"];

export function checkRequirements(requirements: unknown): asserts requirements is Requirements {
  const isValue = (value: unknown): boolean => ["string", "number", "boolean"].includes(typeof value);
  const isDemand = (demand: unknown): boolean =>
    typeof demand === "boolean" || (Array.isArray(demand) && demand.length > 0 && demand.every(isValue));
  must(
    isObject(requirements) && Object.values(requirements).every(isDemand),
    'Requirements must look like {"scp":true,"at_hash":false,"token_use":["access"]}',
  );
}

/** Only the issuer's documentation can say whether they do. This catches those that cannot. */
export function mayExcludeIdTokens(requirements: Requirements = {}): boolean {
  return Object.entries(requirements).some(
    ([name, demand]) => demand !== true || !IN_EVERY_ID_TOKEN.includes(name),
  );
}

export function meetRequirements(claims: JsonObject, requirements: Requirements = {}): void {
  for (const [path, demand] of Object.entries(requirements)) {
    const fault = faultOf(claims, path, demand);
    if (fault) throw new TokenRefusedError("requirement_unmet", `The token's ${quote(path)} ${fault}.`);
  }
}

/** `null` meets neither `true` nor `false`. */
function faultOf(claims: JsonObject, path: string, demand: Requirements[string]): string | false {
  const claim = claimAt(claims, path);
  if (demand === true) return (claim === undefined || claim === null) && "is absent, and is required";
  if (demand === false) return claim !== undefined && "is present, and must not be";
  const isAllowed = valuesAt(claims, path).some((value) => demand.includes(value as string));
  return !isAllowed && `is ${quote(claim)}, and must be one of ${quote(demand)}`;
}
