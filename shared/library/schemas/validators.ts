// Loads the validators that compile.ts wrote. Of ajv, it needs only one helper and the formats.
import { compileFunction } from "node:vm";
import type { ErrorObject, Format } from "ajv";
import ucs2length from "ajv/dist/runtime/ucs2length.js";
import formats from "ajv-formats/dist/formats.js";
import * as keywords from "./keywords.ts";

export interface Validator {
  (value: unknown): boolean;
  /** Those of the last call. */
  readonly errors?: readonly ErrorObject[] | null;
}

export interface Validators {
  /** The longest prefix comes first. */
  readonly table: readonly { readonly prefix: string; readonly validate: Validator }[];
  readonly mayBeSlow: boolean;
}

/** The formats of JSON Schema that ajv-formats has. Its others, such as `password` and `float`, check little or nothing. */
export const FORMATS: Record<string, Format> = Object.fromEntries(
  (
    [
      ...["date-time", "date", "time", "duration", "email", "hostname", "ipv4", "ipv6", "uuid", "regex"],
      ...["uri", "uri-reference", "uri-template", "json-pointer", "relative-json-pointer"],
    ] as (keyof typeof formats.fullFormats)[]
  ).map((name) => [name, formats.fullFormats[name]]),
);

/** What the source may `require`. */
const MODULES: Record<string, unknown> = {
  "ajv/dist/runtime/equal": { default: keywords.isEqual },
  "ajv/dist/runtime/ucs2length": ucs2length,
  formats: FORMATS,
  keywords,
};

export function validatorsOf(source: string): Validators {
  return compileFunction(source, ["exports", "require"])({}, (name: string) => MODULES[name]);
}
