// Warnings about an input that is still committed.

import { pointerTo } from "../../shared/journal/json/pointer.ts";
import { childrenOf, QUOTE, skipSpace, wholeValue } from "../../shared/journal/json/scan.ts";
import { notice } from "../terminal/output.ts";
import { clip, count, shellWord } from "../terminal/text.ts";
import type { ItemGroup, ParseOptions } from "./groups.ts";
import { type WrappedList, wrappedList } from "./wrapped-list.ts";

/** Returns a function to call with each group of the input, before its entries are sent. */
export function inputWarner(name: string, { each, format }: ParseOptions): (group: ItemGroup) => void {
  let seen = 0;
  let beganWithString = false;
  let list: WrappedList | undefined;
  return ({ items, isLast, detected: { table, guessed } }) => {
    const [first] = items;
    if (first && seen === 0) {
      beganWithString = first.value[skipSpace(first.value, 0)] === QUOTE;
      if (!table && each === undefined && format === undefined) list = wrappedList(first.value);
      if (!table) warnIfJournalRecord(name, first.value);
      else if (table.header && (guessed || table.hasTitle || process.stderr.isTTY)) {
        const { line, names } = table.header;
        const above = table.hasTitle ? " What is above that line is left out." : "";
        notice(
          `${name}: read as a table, whose header on line ${line} is: ${clip(names.join(", "), 200)}.${above}`,
        );
      }
    }
    if (guessed && beganWithString && seen < 2 && seen + items.length >= 2) {
      notice(
        `Warning: ${name} is read as JSON strings, so its first line is an entry too. For a table of one column, ` +
          "use --format csv. --format json turns this warning off.",
      );
    }
    seen += items.length;
    // Among many entries, one with a list beside other members is more likely an order with its items.
    if (list && (list.isAlone || (isLast && seen === 1 && list.length > 1))) {
      notice(
        `Warning: ${name} looks like a wrapper around a list of ${count(list.length, "object")}, and the wrapper is taken as one entry. ` +
          `For an entry from each object, add --each ${shellWord(clip(pointerTo(list.steps), 200))}. --format json turns this warning off.`,
      );
      list = undefined;
    }
  };
}

/** Warns if `value`, which is valid JSON, looks like a line of `journal read`. */
export function warnIfJournalRecord(name: string, value: Buffer): void {
  const members = new Map<string, string>();
  for (const { name, start, end } of childrenOf(value, wholeValue(value))) {
    if (/^(type|offset|timestamp)$/.test(name)) members.set(name, value.toString("utf8", start, end));
  }
  if (members.size < 3 || !/^"(entry|checkpoint)"$/.test(members.get("type") ?? "")) return;
  notice(
    `Warning: ${name} looks like the output of \`journal read\`. Each record is being wrapped in a new entry, so its ` +
      "key, its delete and its checkpoint have no effect. `journal read --raw` prints the values alone.",
  );
}
