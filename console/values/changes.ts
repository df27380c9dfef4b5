// What differs between two values: by member for JSON, and by line for text.
import { diffLines } from "diff";
import type { Entry } from "../../shared/client/index.ts";
import { contentOf, tokensOf } from "./content.ts";

export interface Change {
  /** A member's path, or a line's number. */
  readonly where: string;
  readonly before?: string | undefined;
  readonly after?: string | undefined;
}

const DEEPEST = 64;
/** Each leaf has its whole path, so long names above many leaves would take gigabytes. */
const PATH_CHARACTERS = 20_000_000;
const MOST_EDITS = 500;

/** Nothing if the two cannot be compared in parts. */
export function changesBetween(before: Entry, after: Entry): Change[] | undefined {
  const [old, now] = [contentOf(before), contentOf(after)];
  if (old.kind === "binary" || now.kind === "binary") return undefined;
  if (old.kind === "text" || now.kind === "text") return changedLines(old.text, now.text);
  const [was, is] = [leavesOf(old.text), leavesOf(now.text)];
  if (!was || !is) return undefined;
  return [...new Set([...is.keys(), ...was.keys()])]
    .filter((where) => was.get(where) !== is.get(where))
    .map((where) => ({ where, before: was.get(where), after: is.get(where) }));
}

/** The source of each scalar and each empty container, by its path. Nothing if a name is repeated. */
function leavesOf(json: string): Map<string, string> | undefined {
  const leaves = new Map<string, string>();
  const open: { path: string; index: number | undefined; names?: Set<string> }[] = [];
  let [path, last, characters] = ["", "", 0];
  for (const token of tokensOf(json)) {
    const inner = open.at(-1);
    const isFirst = last === "{" || last === "[";
    if (token === "}" || token === "]") {
      if (isFirst && inner) leaves.set(inner.path, last + token);
      open.pop();
    } else if (inner?.names && (isFirst || last === ",")) {
      const name: string = JSON.parse(token);
      if (inner.names.size === inner.names.add(name).size) return undefined;
      path =
        inner.path +
        (/^[A-Za-z_]\w*$/.test(name) ? `${inner.path && "."}${name}` : `[${JSON.stringify(name)}]`);
    } else if (token !== "," && token !== ":") {
      if (inner?.index !== undefined) path = `${inner.path}[${inner.index++}]`;
      if (token === "{") open.push({ path, index: undefined, names: new Set() });
      else if (token === "[") open.push({ path, index: 0 });
      else leaves.set(path, token);
      characters += path.length;
      if (open.length > DEEPEST || characters > PATH_CHARACTERS) return undefined;
    }
    last = token;
  }
  return leaves;
}

function changedLines(before: string, after: string): Change[] | undefined {
  let line = 1;
  return diffLines(before, after, { maxEditLength: MOST_EDITS })?.flatMap(
    ({ added, removed, value, count }) => {
      const where = `line ${line}`;
      if (!removed) line += count;
      return added || removed ? { where, [added ? "after" : "before"]: value.replace(/\n$/, "") } : [];
    },
  );
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, at) => byte === b[at]);
}
