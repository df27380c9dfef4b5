// JSON numbers by their text, since a double holds only about 16 digits.

/** The number is `sign * 0.digits * 10^exponent`. */
interface Decimal {
  readonly sign: number;
  /** With no zero at either end. */
  readonly digits: string;
  readonly exponent: bigint;
}

/** An exponent is cut to more digits than a query can hold, since a million of them would take a second to read. */
const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?)0*(\d{1,4096}))?/i;

function decimalOf(text: string): Decimal {
  const [, minus, whole = "", fraction = "", direction = "", exponent = "0"] = NUMBER.exec(text) ?? [];
  const all = whole + fraction;
  const first = all.search(/[1-9]/);
  if (first < 0) return { sign: 0, digits: "", exponent: 0n };
  // `/0+$/` would take quadratic time.
  let end = all.length;
  while (all[end - 1] === "0") end--;
  return {
    sign: minus ? -1 : 1,
    digits: all.slice(first, end),
    exponent: BigInt(direction + exponent) + BigInt(whole.length - first),
  };
}

/** The same text for every spelling of a number: 150, 150.0 and 1.5e2 all give `0.15e3`. */
export function canonicalNumber(text: string): string {
  const { sign, digits, exponent } = decimalOf(text);
  return sign === 0 ? "0" : `${sign < 0 ? "-" : ""}0.${digits}e${exponent}`;
}

export function compareNumbers(a: string, b: string): number {
  // Rounding keeps the order, so only a tie needs the digits.
  const rounded = compare(Number(a), Number(b));
  if (rounded !== 0) return rounded;
  const [x, y] = [decimalOf(a), decimalOf(b)];
  return compare(x.sign, y.sign) || x.sign * (compare(x.exponent, y.exponent) || compare(x.digits, y.digits));
}

function compare<T>(a: T, b: T): number {
  return a < b ? -1 : Number(a > b);
}
