// What takes the place of some of ajv's own checks.

/** In decimal. ajv divides doubles, and so finds that 19.99 is no multiple of 0.01. */
export function multipleOf(number: number, divisor: number): boolean {
  const [a, b] = [decimalOf(number), decimalOf(divisor)];
  const lowest = Math.min(a.exponent, b.exponent);
  const scaled = ({ digits, exponent }: typeof a): bigint => digits * 10n ** BigInt(exponent - lowest);
  return scaled(a) % scaled(b) === 0n;
}

/** In linear time. ajv compares every pair, and is misled by members such as `constructor`. */
export function uniqueItems(items: readonly unknown[], isAsked: boolean): boolean {
  return !isAsked || new Set(items.map(canonicalOf)).size === items.length;
}

/** For `const` and `enum`. ajv's own would call a member that is named `valueOf`. */
export function isEqual(a: unknown, b: unknown): boolean {
  return a === b || (typeof a === "object" && typeof b === "object" && canonicalOf(a) === canonicalOf(b));
}

function decimalOf(number: number): { digits: bigint; exponent: number } {
  const [mantissa = "", exponent] = number.toExponential().split("e");
  const [whole, fraction = ""] = mantissa.split(".");
  return { digits: BigInt(whole + fraction), exponent: Number(exponent) - fraction.length };
}

function canonicalOf(value: unknown): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonicalOf).join()}]`;
  const members = Object.entries(value).map(([name, each]) => `${JSON.stringify(name)}:${canonicalOf(each)}`);
  return `{${members.sort().join()}}`;
}
