// The ways in which the index can answer a filter.
import { type SecondaryIndex, type SecondaryIndexes, term } from "../index/terms.ts";
import type { Entry } from "../record.ts";
import { type Filter, filterCount } from "./filter.ts";

/** Terms that together list every match of a filter. */
export interface Lookup {
  readonly terms: readonly string[];
  /** Absent for the index's own terms. */
  readonly secondary?: SecondaryIndex;
  /** Whether all that the terms list is a match. */
  readonly isExact: boolean;
  termsOf(entry: Entry): string[];
}

/** A tenant gets only terms that list nothing but its own entries, or a cursor or a 410 would reveal others. */
export function lookupsFor(filter: Filter, secondaries: SecondaryIndexes | undefined): Lookup[] {
  const { key, stream, subject, prefix = "", where = [], inStreams, confinedTo } = filter;
  const count = filterCount(filter);
  const own = (kind: string, name: string, nameOf: (entry: Entry) => string | undefined): Lookup => ({
    terms: [term(kind, name)],
    isExact: count === 1,
    termsOf: (entry) => [nameOf(entry) ?? []].flat().map((each) => term(kind, each)),
  });
  const through = (secondary: SecondaryIndex, terms: string[], answers: number): Lookup => ({
    terms,
    secondary,
    isExact: count === answers,
    termsOf: (entry) => secondary.termsOf(entry),
  });
  const [prefixes, ...fields] = secondaries ?? [];
  const lookups: Lookup[] = [];
  if (stream !== undefined) lookups.push(own("stream", stream, (entry) => entry.stream));
  else if (key !== undefined) lookups.push(own("key", key, (entry) => entry.key));
  else if (prefixes) {
    const [indexed, firstsOnly] = [prefixes.prefixesOf(prefix).at(-1) ?? "", inStreams === "first"];
    const answers = Number(firstsOnly) + Number(prefix !== "" && indexed === prefix);
    if ((indexed !== "" || firstsOnly) && confinedTo?.some((each) => indexed.startsWith(each)) !== false)
      lookups.push(through(prefixes, [prefixes.termFor(indexed, firstsOnly)], answers));
  }
  if (confinedTo) return lookups;
  if (subject !== undefined) lookups.push(own("subject", subject, (entry) => entry.principal?.subject));
  for (const { pointer, oneOf } of where) {
    const field = fields.find((each) => each.pointer === pointer);
    if (!field || !oneOf) continue;
    const terms = Array.from(oneOf, (value) => field.termFor(value));
    lookups.push(through(field, terms, 1));
  }
  return lookups;
}
