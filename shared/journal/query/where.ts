// The filter `where`: conditions on the fields of an entry's JSON.
import { invalidField } from "../errors.ts";
import {
  canonical,
  compareValues,
  type FieldReader,
  type FieldValue,
  fieldReader,
  isJson,
  valueIn,
} from "../json/fields.ts";
import { stepsOf } from "../json/pointer.ts";
import { childrenOf, faultIn, OPEN_ARRAY, OPEN_OBJECT, type Span, wholeValue } from "../json/scan.ts";
import { LIMITS } from "../limits.ts";

/** One operator at one pointer. */
export interface Condition {
  readonly pointer: string;
  readonly read: FieldReader;
  readonly test: (value: FieldValue | undefined) => boolean;
  /** For equality and `in`: the canonical forms of the values that pass. */
  readonly oneOf?: ReadonlySet<string>;
}

const COMPARISONS = new Map<string, (order: number) => boolean>([
  ["gt", (order) => order > 0],
  ["gte", (order) => order >= 0],
  ["lt", (order) => order < 0],
  ["lte", (order) => order <= 0],
]);
const OPERATORS = "in, gt, gte, lt, lte and exists";
const EXAMPLE = '{"/type": "refund", "/amount": {"gt": 1000}}';

export function meetsAll(conditions: readonly Condition[], value: Buffer): boolean {
  return conditions.every(({ read, test }) => test(read(value))) && isJson(value);
}

/** Reads the text itself, since `JSON.parse` would round a number and drop a repeated pointer. */
export function parseWhere(text: string): Condition[] {
  const bytes = Buffer.from(text);
  if (bytes.length > LIMITS.whereBytes)
    throw invalidField("where", `has ${bytes.length} bytes, and the limit is ${LIMITS.whereBytes}`);
  const fault = faultIn(bytes);
  if (fault) {
    const rule = `must be JSON, such as ${EXAMPLE}. At byte ${fault.at + 1} it needs ${fault.message}`;
    throw invalidField("where", rule);
  }
  const whole = wholeValue(bytes);
  if (bytes[whole.start] !== OPEN_OBJECT)
    throw invalidField("where", `must be a JSON object, such as ${EXAMPLE}`);
  const conditions = membersOf(bytes, whole, "").flatMap(({ name: pointer, ...span }) => {
    const read = fieldReader(stepsIn(pointer));
    return testsOf(bytes, span, ` at ${quoted(pointer)}`).map((test) => ({ pointer, read, ...test }));
  });
  if (conditions.length <= LIMITS.whereConditions) return conditions;
  throw invalidField(
    "where",
    `has ${conditions.length} conditions, and the limit is ${LIMITS.whereConditions}`,
  );
}

function stepsIn(pointer: string): string[] {
  try {
    return stepsOf(pointer, "that", "/type or /actor/id");
  } catch (error) {
    throw invalidField("where", `names ${quoted(pointer)}, and ${(error as Error).message.slice(0, -1)}`);
  }
}

type Test = Pick<Condition, "test" | "oneOf">;

/** `place` names the pointer, for errors. */
function testsOf(bytes: Buffer, span: Span, place: string): Test[] {
  const refuse = (rule: string): never => {
    throw invalidField("where", `${place.trimStart()} ${rule}`);
  };
  const equalsAny = (spans: readonly Span[], rule: string): Test => {
    const oneOf = new Set(spans.map((each) => canonical(valueIn(bytes, each)) ?? refuse(rule)));
    return { oneOf, test: (value) => value !== undefined && oneOf.has(canonical(value) as string) };
  };
  if (bytes[span.start] !== OPEN_OBJECT)
    return [equalsAny([span], 'has a list. For any one of its values, write {"in": […]}')];
  const operators = membersOf(bytes, span, place);
  if (operators.length === 0) refuse(`has no operator. There are ${OPERATORS}`);
  return operators.map(({ name, ...operand }): Test => {
    const [given, passes] = [valueIn(bytes, operand), COMPARISONS.get(name)];
    if (passes) {
      if (given.type !== "number" && given.type !== "string")
        refuse(`needs a number or a string for ${name}`);
      return { test: (value) => value !== undefined && passes(compareValues(value, given)) };
    }
    if (name === "exists") {
      if (given.type !== "literal" || given.text === "null") refuse("needs true or false for exists");
      return { test: (value) => (value !== undefined) === (given.text === "true") };
    }
    if (name !== "in") {
      refuse(`has the operator ${quoted(name)}. There are ${OPERATORS}, and a nested field is written /a/b`);
    }
    const rule = `needs a list of at most ${LIMITS.whereValues} strings, numbers, booleans or nulls for in`;
    const values = [...childrenOf(bytes, operand)];
    if (bytes[operand.start] !== OPEN_ARRAY || values.length > LIMITS.whereValues) refuse(rule);
    return equalsAny(values, rule);
  });
}

function membersOf(bytes: Buffer, object: Span, place: string): (Span & { name: string })[] {
  const members = [...childrenOf(bytes, object)];
  const repeat = members.find(({ name }, at) => members.findIndex((other) => other.name === name) < at);
  if (repeat) throw invalidField("where", `has ${quoted(repeat.name)} twice${place}`);
  return members;
}

function quoted(name: string): string {
  return JSON.stringify(name.slice(0, 64));
}
