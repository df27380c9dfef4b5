// Handles JSON objects with a duplicate name. SQLite reads the first value, and nearly every other parser the last.
import { mayRepeatNames } from "../../journal/json/prescan.ts";
import { jsonTextOf, tokensOf } from "./json.ts";

/** SQLite rejects deeper JSON. */
const MAX_DEPTH = 1000;

/** The value's JSON with only the last value of each name, or `undefined` if it repeats none. No number changes. */
export function withoutRepeatedNames(value: Buffer): string | undefined {
  const json = mayRepeatNames(value, MAX_DEPTH) ? jsonTextOf(value) : undefined;
  if (json === undefined) return undefined;
  // Each member's text by its name, or by its index in an array.
  const top = { members: new Map<string | number, string>(), isObject: false, name: "" };
  const open = [top];
  let repeats = false;
  for (const token of tokensOf(json)) {
    if (token === "{" || token === "[") {
      if (open.push({ members: new Map(), isObject: token === "{", name: "" }) > MAX_DEPTH + 1)
        return undefined;
      continue;
    }
    const closed = token === "}" || token === "]" ? open.pop() : undefined;
    const text = closed
      ? `${closed.isObject ? "{" : "["}${[...closed.members.values()].join()}${token}`
      : token;
    const parent = open.at(-1) ?? top;
    if (!parent.isObject) parent.members.set(parent.members.size, text);
    else if (parent.name === "") parent.name = token;
    else {
      const name: string = JSON.parse(parent.name);
      repeats ||= parent.members.has(name);
      parent.members.set(name, `${parent.name}:${text}`);
      parent.name = "";
    }
  }
  return repeats ? top.members.get(0) : undefined;
}
