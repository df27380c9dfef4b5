// Conditions as a person types them, such as `/amount>1000`, for the command and the console.

const CONDITION = /^(!?)(\/[^=<>!]*?)\s*(?:([=<>!]+)\s*(.*?))?$/s;
const OPERATORS: Record<string, string> = { "=": "in", ">": "gt", ">=": "gte", "<": "lt", "<=": "lte" };
const JSON_SCALAR = /^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?|".*)$/s;
const FORMS =
  "Write /type=refund, /amount>1000, /email for a field that exists, or !/email for one that does not";

/**
 * The JSON text of `where`. A value is JSON if it reads as JSON, and otherwise a string. Several `=` for one field
 * mean any of those values. One condition that begins with `{` is that text already.
 */
export function whereOf(conditions: readonly string[]): string {
  const typed = conditions.map((each) => each.trim());
  if (typed.length === 1 && typed[0]?.startsWith("{")) return typed[0];
  const fields = new Map<string, Map<string, string[]>>();
  for (const condition of typed) {
    const [pointer, operator, operand] = partsOf(condition);
    const operators = fields.get(pointer) ?? new Map<string, string[]>();
    const earlier = operators.get(operator) ?? [];
    if (earlier.length > 0 && operator !== "in")
      throw refusal(condition, "repeats an operator of that field");
    fields.set(pointer, operators.set(operator, [...earlier, operand]));
  }
  const members = Array.from(fields, ([pointer, operators]) => {
    const tests = Array.from(operators, ([name, all]) => `"${name}":${name === "in" ? `[${all}]` : all}`);
    return `${JSON.stringify(pointer)}:{${tests}}`;
  });
  return `{${members}}`;
}

function partsOf(condition: string): [pointer: string, operator: string, operand: string] {
  const [, not, pointer, sign, value = ""] = CONDITION.exec(condition) ?? [];
  if (pointer === undefined || (not && sign)) throw refusal(condition, `is not a condition. ${FORMS}`);
  if (sign === undefined) return [pointer, "exists", String(!not)];
  const operator = OPERATORS[sign];
  if (!operator) throw refusal(condition, `has the operator ${sign}. There are =, >, >=, < and <=`);
  if (value === "" || /^[[{]/.test(value))
    throw refusal(condition, "needs a string, a number, true, false or null. Put a string in double quotes");
  if (!JSON_SCALAR.test(value)) return [pointer, operator, JSON.stringify(value)];
  try {
    JSON.parse(value);
  } catch {
    throw refusal(condition, "has a quote that does not begin one JSON string");
  }
  return [pointer, operator, value];
}

function refusal(condition: string, problem: string): Error {
  return new Error(`${JSON.stringify(condition)} ${problem}.`);
}
