// The filter `where` as a caller gives it, and as the JSON text that the journal takes.

type Scalar = string | number | bigint | boolean | null;
type Bound = string | number | bigint;

/** All that are given must hold. A comparison passes only a value of its own type. */
export interface Operators {
  in?: readonly Scalar[];
  gt?: Bound;
  gte?: Bound;
  lt?: Bound;
  lte?: Bound;
  exists?: boolean;
}

/** By JSON Pointer, the value that each field must equal, or operators. */
export type Where = Readonly<Record<string, Scalar | Operators>>;

/** `JSON.stringify` would drop a condition that is `undefined`, and so widen the search in silence. */
export function whereText(
  where: unknown,
  invalid: (field: string, rule: string) => Error,
): string | undefined {
  const textOf = (value: unknown, depth: number): string => {
    if (typeof value === "string") return JSON.stringify(value);
    if (value === null || Number.isFinite(value) || ["bigint", "boolean"].includes(typeof value))
      return String(value);
    if (depth > 2) throw invalid("where", "is nested too deeply. A nested field is written /a/b");
    if (Array.isArray(value)) return `[${Array.from(value, (each) => textOf(each, depth + 1))}]`;
    const kind = Object.prototype.toString.call(value).slice(8, -1);
    if (kind !== "Object") {
      const what = kind === "Number" || kind === "Undefined" ? value : `a ${kind}`;
      throw invalid("where", `holds ${what}, which is not JSON`);
    }
    const members = Object.entries(value as object);
    return `{${members.map(([name, each]) => `${JSON.stringify(name)}:${textOf(each, depth + 1)}`)}}`;
  };
  if (where === undefined || where === null || where === false) return undefined;
  return typeof where === "string" ? where : textOf(where, 0);
}
