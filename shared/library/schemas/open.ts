// The way in. The rest of this folder, and ajv, are loaded only by a journal that has schemas.
import { ConfigurationError } from "../../journal/errors.ts";
import type { Schemas } from "../../journal/violations.ts";
import { stringifyExactly } from "../../portable/entries/exact-json.ts";

/** A JSON Schema (2020-12) for each prefix of a key or a stream's name. */
export type SchemasByPrefix = Readonly<Record<string, object | boolean>>;

/** `setting` names the source of `json`, for errors. */
export async function schemasFromJson(json: string, setting: string): Promise<Schemas> {
  const { compileSchemas } = await import("./compile.ts");
  return schemasFromSource(compileSchemas(json, setting));
}

export async function schemasFromSource(source: string): Promise<Schemas> {
  return (await import("./check.ts")).schemasOf(source);
}

/** For the option `schemas`. */
export async function schemasFromOption(given: SchemasByPrefix | undefined): Promise<Schemas | undefined> {
  if (given === undefined || given === null) return undefined;
  const wrong = (rule: string): Error => new ConfigurationError(`schemas ${rule}.`);
  // JSON would turn a `Map` into `{}`, and drop a schema that is `undefined` or a function.
  const isPlain = (value: unknown): boolean => Object.prototype.toString.call(value) === "[object Object]";
  if (!isPlain(given) || !Object.values(given).every((each) => isPlain(each) || typeof each === "boolean"))
    throw wrong('must be an object with a schema for each prefix, such as { "orders/": { type: "object" } }');
  const json = stringifyExactly(given, (rule) => wrong(rule.replace(/\. Pass .*/, "")));
  return schemasFromJson(json, "schemas");
}
