// Checks a map of prefixes to schemas, and compiles it into the source of its validators.
//
// Loading ajv and compiling one schema takes longer than a cold start may grow. So a deploy runs this ahead, and
// the commit function loads only the result. Everywhere else the two steps follow each other, on the same source.
import { _, Ajv2020, type CodeKeywordDefinition, MissingRefError, str } from "ajv/dist/2020.js";
import standalone from "ajv/dist/standalone/index.js";
import { ConfigurationError, messageOf } from "../../journal/errors.ts";
import { parseStrictly } from "../../journal/json/strict.ts";
import { causeOf } from "../../journal/violations.ts";
import { mayTakeLong } from "./time-limit.ts";
import { FORMATS } from "./validators.ts";

const DRAFT = "https://json-schema.org/draft/2020-12/schema";
/** ajv takes these, but would accept some values that they forbid. With `$async`, it would accept all. */
const UNSUPPORTED = ["$async", "$dynamicRef", "$recursiveRef", "unevaluatedItems", "unevaluatedProperties"];
const INHERITED = Object.getOwnPropertyNames(Object.prototype);
const SHAPE = 'must map each prefix to a schema, as in {"orders/": {"type": "object"}}';

/** `setting` names the source of `json`, for errors. */
export function compileSchemas(json: string, setting: string): string {
  const wrong = (problem: string): Error => new ConfigurationError(`${setting} ${problem}.`);
  const schemas = schemasIn(json, wrong);
  const ajv = newAjv(schemas.some(([, text]) => INHERITED.some((name) => text.includes(`"${name}"`))));
  // Equal schemas are added once, since an `$id` can be. All are added first, since one may refer to another's.
  const ids = new Map<string, string>();
  const steps = [
    (text: string): void => {
      if (ids.has(text)) return;
      ids.set(text, `schema${ids.size}`);
      ajv.addSchema(checkedSchema(ajv, text), ids.get(text));
    },
    (text: string): void => void ajv.getSchema(ids.get(text) as string),
  ];
  for (const step of steps) {
    for (const [prefix, text] of schemas) {
      try {
        step(text);
      } catch (error) {
        throw wrong(`has a bad schema for the prefix ${JSON.stringify(prefix)}: ${reasonOf(error)}`);
      }
    }
  }
  const source = standalone.default(ajv, Object.fromEntries([...ids.values()].map((id) => [id, id])));
  const table = schemas.map(
    ([prefix, text]) => `{prefix:${JSON.stringify(prefix)},validate:exports.${ids.get(text)}}`,
  );
  const mayBeSlow = schemas.some(([, text]) => mayTakeLong(text));
  return `${source};return {table:[${table.join()}],mayBeSlow:${mayBeSlow}};`;
}

/** Each prefix with the JSON of its schema, the longest prefix first. */
function schemasIn(json: string, wrong: (problem: string) => Error): [prefix: string, text: string][] {
  const bytes = Buffer.from(json);
  const parsed = parseStrictly(bytes);
  if (parsed.flaw) {
    const { pointer, rule, at } = parsed.flaw;
    const line = bytes.toString("utf8", 0, at).split("\n").length;
    throw wrong(
      `is wrong at line ${line}: ${causeOf({ pointer, message: rule.replace(/ at byte \d+$/, "") })}`,
    );
  }
  if (!isObject(parsed.value)) throw wrong(SHAPE);
  const schemas = Object.entries(parsed.value).map(([prefix, schema]): [string, string] => {
    if (isObject(schema) || typeof schema === "boolean") return [prefix, JSON.stringify(schema)];
    throw wrong(`${SHAPE}. The value of ${JSON.stringify(prefix)} is no schema`);
  });
  return schemas.sort(([a], [b]) => b.length - a.length);
}

function checkedSchema(ajv: Ajv2020, text: string): object {
  // ajv passes over a member of this name in `properties`.
  if (text.includes('"__proto__":')) throw new Error("no member may be named __proto__");
  const schema = JSON.parse(text);
  if (![DRAFT, `${DRAFT}#`].includes(schema.$schema ?? DRAFT)) throw new Error(`$schema must be ${DRAFT}`);
  if (ajv.validateSchema(schema)) return schema;
  const { instancePath = "", message = "" } = ajv.errors?.[0] ?? {};
  throw new Error(causeOf({ pointer: instancePath, message }));
}

/** Without `ownProperties`, every object seems to have a `constructor`. It is slow, so only such a name turns it on. */
function newAjv(ownProperties: boolean): Ajv2020 {
  const ajv = new Ajv2020({
    // Unknown keywords and formats are refused. The other strict checks would refuse schemas that are valid.
    strictTypes: false,
    strictTuples: false,
    allowMatchingProperties: true,
    ownProperties,
    validateSchema: false,
    logger: false,
    formats: FORMATS,
    code: { source: true, formats: _`require("formats")` },
  });
  // The meta-schema needs some of what is removed below, so it is compiled first.
  ajv.getSchema(DRAFT);
  ajv.opts.unevaluated = false;
  const contains = ajv.getKeyword("contains") as CodeKeywordDefinition;
  const prefixItems = ajv.getKeyword("prefixItems") as CodeKeywordDefinition;
  for (const keyword of [...UNSUPPORTED, "multipleOf", "uniqueItems", "contains", "prefixItems"])
    ajv.removeKeyword(keyword);
  return (
    ajv
      .addKeyword("$anchor")
      .addKeyword({
        keyword: "multipleOf",
        type: "number",
        code: (cxt) => cxt.pass(_`require("keywords").multipleOf(${cxt.data}, ${cxt.schema})`),
        error: { message: ({ schemaCode }) => str`must be a multiple of ${schemaCode}` },
      })
      .addKeyword({
        keyword: "uniqueItems",
        type: "array",
        code: (cxt) => cxt.pass(_`require("keywords").uniqueItems(${cxt.data}, ${cxt.schema})`),
        error: { message: "must not have the same item twice" },
      })
      .addKeyword({
        ...contains,
        code(cxt) {
          // For an empty array, ajv's own repeats its verdict on the array before.
          cxt.setParams({ min: cxt.parentSchema.minContains ?? 1 });
          if (cxt.parentSchema.minContains !== 0) cxt.pass(_`${cxt.data}.length > 0`);
          contains.code(cxt);
        },
      })
      // Last, because for an array that is shorter than the tuple, ajv skips the keywords that follow.
      .addKeyword({ keyword: "prefixItems", type: "array", code: prefixItems.code })
  );
}

function reasonOf(error: unknown): string {
  if (error instanceof MissingRefError)
    return `the $ref ${JSON.stringify(error.missingRef)} leads to none of these schemas, and nothing is fetched`;
  const message = messageOf(error).replace(/^strict mode: /, "");
  const keyword = UNSUPPORTED.find((each) => message === `unknown keyword: "${each}"`);
  return keyword ? `${keyword} is not supported` : message.replace(" ignored in schema", "");
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
