// JSON in both directions, with no number changed in silence.

/** Makes a value of a number that a double cannot hold, from its text. `BigInt`, `String` and `Number` fit. */
export type InexactNumber = (source: string) => unknown;

/** A double holds any 15 digits, unless the exponent is extreme. Only where a number can begin, or ids in hex would match. */
const SUSPECT = /(?:^|[:,[])\s*-?(?:[\d.]{16}|[\d.]+[eE][-+]?\d{3})/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** With no `inexact`, such a number gets the error that `refusal` makes. */
export function parseExactly(
  source: string,
  inexact: InexactNumber | undefined,
  refusal: (message: string) => Error,
): unknown {
  const text = source.replace(/^\ufeff/, "");
  const value = JSON.parse(text);
  if (!SUSPECT.test(text)) return value;
  // Older runtimes do not show a reviver the source, so each such number travels as a marked string.
  const mark = crypto.randomUUID();
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    token.startsWith('"') || survives(token) ? token : `"${mark}${token}"`,
  );
  if (marked.length === text.length) return value;
  return JSON.parse(marked, (_, member) => {
    if (typeof member !== "string" || !member.startsWith(mark)) return member;
    const number = member.slice(mark.length);
    if (inexact) return inexact(number);
    throw refusal(
      `The number ${number.slice(0, 40)} would lose digits. Use json({ inexact: String }), or text().`,
    );
  });
}

/** Several times faster than `stringifyExactly`. Gives `undefined` if the value may hold something that JSON cannot. */
export function plainJson(value: unknown): string | undefined {
  try {
    const text = JSON.stringify(value);
    return text.includes("null") ? undefined : text;
  } catch {
    return undefined;
  }
}

export function stringifyExactly(value: unknown, invalid: (rule: string) => Error): string {
  const text = JSON.stringify(value, (_, member) => {
    if (typeof member !== "bigint" && (typeof member !== "number" || Number.isFinite(member))) return member;
    throw invalid(`holds ${member}, which JSON.stringify cannot write. Pass the entry as text`);
  });
  if (text === undefined) throw invalid("is not a JSON value");
  return text;
}

/** Whether a double holds this JSON number. */
export function survives(source: string): boolean {
  const number = Number(source);
  const digits = digitsOf(source);
  if (!Number.isFinite(number)) return false;
  if (digits === digitsOf(String(number))) return true;
  // Some programs print a double with 17 digits where fewer would do.
  return (
    /[.e]/i.test(source) && digits.length <= 17 && digits === digitsOf(number.toPrecision(digits.length))
  );
}

function digitsOf(number: string): string {
  return /[1-9](\d*[1-9])?/.exec(number.replace(/e.*|\./gi, ""))?.[0] ?? "";
}
