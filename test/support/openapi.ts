// Holds real answers to docs/openapi.yaml.
import assert from "node:assert/strict";
import { join } from "node:path";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";

const validator = new Validator();
export const validity = await validator.validate(join(import.meta.dirname, "../../docs/openapi.yaml"));
export const openapi = validator.resolveRefs();

const ajv = new Ajv({ strict: false, validateFormats: false });

export const conforms = (schema, value) => ajv.validate(schema, value);

/** By route key, as in the route table. */
export const operations = Object.fromEntries(
  Object.entries(openapi.paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => [
      `${method.toUpperCase()} ${path.replace("{path}", "{path+}")}`,
      operation,
    ]),
  ),
);

/** The file leaves room for later members. Today's answers must have none that it does not list. */
function closed(schema, whole = true) {
  const copy = { ...schema };
  if (schema.properties) {
    copy.properties = Object.fromEntries(
      Object.entries(schema.properties).map(([name, each]) => [name, closed(each)]),
    );
  }
  if (schema.items) copy.items = closed(schema.items);
  for (const list of ["allOf", "oneOf"]) copy[list] &&= schema[list].map((each) => closed(each, false));
  return whole && (schema.properties || schema.allOf || schema.oneOf)
    ? { ...copy, unevaluatedProperties: false }
    : copy;
}

/** Throws unless the file describes this answer. Returns the route's key. */
export function checkAnswer(method, target, { status, contentType, body }) {
  const asked = `${method} ${target.split("?")[0]}`;
  const key =
    asked in operations
      ? asked
      : asked
          .replace(/(?<=(?:checkpoints|erasures)\/)[^/]+/, "{offset}")
          .replace(/(?<=(?:subscriptions|sinks)\/)[^/]+/, "{name}")
          .replace(/(?<=tile\/).+/, "{path+}")
          .replace(/(?<=console\/).+/, "{file}");
  const { responses } = operations[key];
  const schema = (responses[status] ?? responses[`${String(status)[0]}XX`])?.content[
    contentType.split(";")[0]
  ]?.schema;
  assert.ok(schema, `${key} is not documented to answer ${status} with ${contentType}`);
  assert.ok(ajv.validate(closed(schema), body), `${key} ${status}: ${JSON.stringify(ajv.errors)}`);
  return key;
}
