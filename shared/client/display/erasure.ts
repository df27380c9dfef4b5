// Erasure in words, for the command and the console.
import type { Erased, Erasure } from "../index.ts";
import { shownName } from "./visible.ts";

/** It stands where the value would. `request` adds who asked, when and why. */
export function erasedNote({ by }: Erased, request?: Erasure): string {
  const who = request?.principal ? ` by ${shownName(request.principal.subject)}` : "";
  const origin = request ? `, made${who} at ${new Date(request.timestamp).toJSON()}: ${request.reason}` : "";
  return `(erased by the request at offset ${by}${origin})`;
}

export function isFinished({ hidden, done }: Erasure): boolean {
  return hidden && done;
}

/** It says "erased" alone only if no copy is left. */
export function progressOf({ hidden, copies }: Erasure): string {
  const lists = (["pending", "kept"] as const).flatMap((state) => {
    const names = copies.filter((copy) => copy.state === state).map(({ name }) => name);
    return names.length > 0 ? `${state} in ${names.join(", ")}` : [];
  });
  return [...(hidden ? [] : ["not hidden yet"]), ...lists].join("; ") || "erased";
}
