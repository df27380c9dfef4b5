// What the writer needs of schemas, and how their violations are put into words.
import type { Violation } from "../portable/violation.ts";

export type { Violation };

export interface CheckedEntry {
  readonly key?: string | undefined;
  readonly stream?: string | undefined;
  readonly op?: string | undefined;
  readonly value: Buffer;
}

export interface Schemas {
  /** The first violation of each entry that has one, in order. It stops at the hundredth, or at one that takes too long. */
  violationsOf(entries: readonly CheckedEntry[]): Violation[];
}

/** Such as `"/amount" must be number`. The pointer is quoted, since it holds the caller's own text. */
export function causeOf({ pointer, message }: Pick<Violation, "pointer" | "message">): string {
  return `${pointer === "" ? "the value" : JSON.stringify(pointer)} ${message}`;
}

/** Describes the first violation, and lists where the next few are. */
export function describeViolations(violations: readonly Violation[], isBatch: boolean): string {
  const [first, ...others] = violations;
  if (!first) return "An entry breaks its schema.";
  const [one, many] = first.line === undefined ? ["Entry", "entries"] : ["Line", "lines"];
  const placeOf = ({ entry, line }: Violation): number => line ?? entry;
  const subject = isBatch ? `${one} ${placeOf(first)}` : "The entry";
  const sentence = `${subject} breaks its schema: ${causeOf(first)}.`;
  if (others.length === 0) return sentence;
  const places = others.slice(0, 5).map(placeOf).join(", ");
  if (others.length === 1) return `${sentence} So does ${one.toLowerCase()} ${places}.`;
  return `${sentence} So do ${many} ${places}${others.length > 5 ? " and more" : ""}.`;
}

/** `lines` has the line of each entry of the commit. */
export function withLines(violations: readonly Violation[], lines: readonly number[]): Violation[] {
  return violations.map(({ entry, pointer, message }) => ({ entry, line: lines[entry], pointer, message }));
}
