// Finds the list in a value such as {"Records": [ … ]}, for a hint.
import {
  childrenOf,
  OPEN_ARRAY,
  OPEN_OBJECT,
  type Span,
  wholeValue,
} from "../../shared/journal/json/scan.ts";

const MAX_DEPTH = 4;

export interface WrappedList {
  readonly steps: string[];
  readonly length: number;
  /** The wrapper holds nothing else. */
  readonly isAlone: boolean;
}

/** Finds an array of objects that takes up more than half of `value`, which is valid JSON. */
export function wrappedList(value: Buffer): WrappedList | undefined {
  const steps: string[] = [];
  let span: Span = wholeValue(value);
  let isAlone = true;
  while (value[span.start] === OPEN_OBJECT && steps.length < MAX_DEPTH) {
    const members = [...childrenOf(value, span)];
    const main = members.find(({ start, end }) => members.length === 1 || 2 * (end - start) > value.length);
    if (!main) return undefined;
    steps.push(main.name);
    isAlone &&= members.length === 1;
    span = main;
  }
  if (steps.length === 0 || value[span.start] !== OPEN_ARRAY) return undefined;
  const elements = [...childrenOf(value, span)];
  const isList = elements.length > 0 && elements.every(({ start }) => value[start] === OPEN_OBJECT);
  return isList ? { steps, length: elements.length, isAlone } : undefined;
}
